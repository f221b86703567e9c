"""Showing on a terminal what takes long."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from proofmass.cli.plain_text import printable

if TYPE_CHECKING:
    from proofmass.plugin.context import Progress

DELAY_SECONDS = 1.0  # shorter work shows nothing
_REFRESH_SECONDS = 0.2
_BAR_WIDTH = 30


@dataclass(eq=False)
class _Loop:
    label: str
    total: int | None
    done: int = 0
    start: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """Give the function through which loops pass. On a terminal, a long one gets a bar.

    A thread draws them, so they also move while a single item takes long.
    """
    loops: list[_Loop] = []

    def follow(items: Iterable[Any], label: str, total: int | None) -> Iterator[Any]:
        loop = _Loop(label, len(items) if total is None and isinstance(items, Sized) else total)
        loops.append(loop)
        try:
            for item in items:
                yield item
                loop.done += 1
        finally:
            loops.remove(loop)

    ended = threading.Event()
    drawing = threading.Thread(target=_draw, args=(loops, ended), daemon=True)
    if sys.stderr.isatty():
        drawing.start()
    try:
        yield follow
    finally:
        ended.set()
        if drawing.is_alive():
            drawing.join()


def _long(loops: list[_Loop]) -> list[_Loop]:
    """Give, for each label, the outermost long loop that can say how far it is, or else any."""
    chosen: dict[str, _Loop] = {}
    for loop in [loop for loop in list(loops) if loop.seconds > DELAY_SECONDS]:
        if loop.label not in chosen or (chosen[loop.label].total or 0) < 2:
            chosen[loop.label] = loop
    return list(chosen.values())


def _draw(loops: list[_Loop], ended: threading.Event) -> None:
    while not _long(loops):
        if ended.wait(_REFRESH_SECONDS):
            return
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True)
    # A step's own print() must still reach a redirected standard output.
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        while not ended.is_set():
            live.update(_bars(_long(loops)), refresh=True)
            ended.wait(_REFRESH_SECONDS)


def _bars(loops: list[_Loop]) -> Any:
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 1))
    for loop in loops:
        total = loop.total if (loop.total or 0) > 1 else None
        share = f"{min(100 * loop.done // total, 99)} %" if total else ""
        bar = ProgressBar(total, loop.done, width=_BAR_WIDTH)
        table.add_row(Text(printable(loop.label)), bar, share, str(timedelta(0, int(loop.seconds))))
    return table

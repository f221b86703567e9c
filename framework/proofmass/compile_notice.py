"""Telling the user, once, that a wait is for the compiler. It is no part of any result."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

KEPT = "compiling the numerical code for this machine; this happens only on first use"
NOT_KEPT = (
    "compiling the numerical code, which cannot be kept for the next run; "
    "set NUMBA_CACHE_DIR to a folder that you can write to"
)

_tell: list[Callable[[str], object]] = [logging.getLogger("proofmass").info]  # empty once told


def announce(kept: bool) -> None:
    """Say that compiling starts, unless that has been said."""
    if _tell:
        _tell.pop()(KEPT if kept else NOT_KEPT)


def print_when_compiling(marker: Path | None = None) -> None:
    """Have the notice printed, not logged: by only one of the processes with this ``marker``."""

    def tell(message: str) -> None:
        with suppress(OSError):
            if marker:
                marker.touch(exist_ok=False)
            print(f"note: {message}", file=sys.stderr, flush=True)

    _tell[:] = [tell]

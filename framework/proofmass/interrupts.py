"""Ctrl-C and SIGTERM during a run: never lost, and held back where they would do harm.

Python raises an interrupt wherever the main thread happens to be. In a callback from a C library
or in a finaliser it is swallowed, and the run would go on to publish what it has half written.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from types import FrameType
from typing import Any


class _State(threading.local):
    """Only the main thread gets signals, so in any other this stays as it is."""

    watching = False
    holding = False
    interrupt: BaseException | None = None


_state = _State()


@contextmanager
def watched() -> Iterator[None]:
    """Note an interrupt within the block, and raise it at the end if it was swallowed."""
    if _state.watching:
        yield
        return
    try:
        _state.watching = True
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    stack.enter_context(_handled(number, partial(_note, handler)))
            yield
    finally:
        interrupt, _state.interrupt, _state.watching = _state.interrupt, None, False
        if interrupt:
            raise interrupt


def check() -> None:
    """Raise an interrupt that was held back or swallowed."""
    if _state.interrupt:
        raise _state.interrupt


@contextmanager
def held(holding: bool = True) -> Iterator[None]:
    """Hold interrupts back until `check` or the end of the block; with False, let them through."""
    with watched():
        before = _state.holding
        try:
            _state.holding = holding
            yield
        finally:
            _state.holding = before
        if not before:
            check()


def sigterm_as_ctrl_c() -> AbstractContextManager[None]:
    """Have a job scheduler's SIGTERM unwind the program, which then cleans up."""
    return _handled(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def _handled(number: int, handler: Callable[..., Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.getsignal(number)
    try:
        signal.signal(number, handler)
        yield
    finally:
        signal.signal(number, before)


def _note(handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as interrupt:
        _state.interrupt = interrupt
        if not _state.holding:
            raise

"""Sharing work among the cores, with a result that does not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, TypeVar

from proofmass.errors import UsageError

Item = TypeVar("Item")
Value = TypeVar("Value")
CORES_VARIABLE = "PROOFMASS_CORES"
_MOST_THREADS = 8  # more would wait for the interpreter's lock, and each holds an item in memory
_WAIT_SECONDS = 0.5  # on Windows, Ctrl-C cannot end a wait without limit

_in_thread: ContextVar[bool] = ContextVar("in_thread", default=False)
_deferred: ContextVar[list[Callable[[], object]] | None] = ContextVar("deferred", default=None)


def usable_cores() -> int:
    """Count the cores that this process may use, which under SLURM are not all there are."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    stated = os.environ.get(CORES_VARIABLE, "").strip() or str(cores)
    if not stated.isdecimal() or not int(stated):
        raise UsageError(
            f"{CORES_VARIABLE} is '{stated}', which is no number of cores",
            "set it to 1 or more, or remove it to use all",
        )
    return min(int(stated), cores)


def in_parallel(
    function: Callable[[Item], Value], items: Iterable[Item], *, most: int = _MOST_THREADS
) -> Iterator[Value]:
    """Give what ``map(function, items)`` gives, from a thread on each core that the run may use.

    Values, errors, and the warnings and figures given to the context all come in the order of
    that loop. Threads gain only while NumPy, SciPy, pyarrow or compiled code does the work.

    Parameters
    ----------
    function
        It must change nothing that another call reads, and so must not draw from ``ctx.rng``.
        Within it, this function is a plain loop.
    items
        They are taken as threads come free, one more than there are threads.
    most
        The largest number of threads, for work that needs much memory.
    """
    threads = 1 if _in_thread.get() else min(usable_cores(), most, _MOST_THREADS)
    if threads < 2:
        return map(function, items)
    return _in_threads(function, iter(items), threads)


def in_turn(action: Callable[[], object]) -> None:
    """Do something now or, within `in_parallel`, when a plain loop would have come to it."""
    if (waiting := _deferred.get()) is None:
        action()
    else:
        waiting.append(action)


@dataclass
class _Task:
    """One item on its way to a value, with what was put off meanwhile."""

    value: Any = None
    error: Exception | None = None
    actions: list[Callable[[], object]] = field(default_factory=list)

    def advance(self, function: Callable[[Any], Any], in_thread: bool = False) -> "_Task":
        """Replace the value by the function's, unless an earlier one failed."""
        tokens = _deferred.set(self.actions), _in_thread.set(in_thread)
        try:
            if self.error is None:
                self.value = function(self.value)
        except Exception as error:
            self.error = error
        finally:
            _deferred.reset(tokens[0])
            _in_thread.reset(tokens[1])
        return self

    def finish(self) -> Any:
        """Do what was put off, and give up the value or raise the error."""
        for action in self.actions:
            in_turn(action)
        if self.error is not None:
            raise self.error
        value, self.value = self.value, None
        return value


def _tasks(items: Iterator[Any], end: _Task) -> Iterator[_Task]:
    """Take the items. ``end`` receives what their source does after the last, or its error."""
    while (task := _Task(items).advance(next)).error is None:
        yield task
    end.actions = task.actions
    end.error = None if isinstance(task.error, StopIteration) else task.error


def _in_threads(function: Callable[[Any], Any], items: Iterator[Any], count: int) -> Iterator[Any]:
    end = _Task()
    tasks = _tasks(items, end)
    first = list(islice(tasks, 2))
    if len(first) < 2:
        yield from (task.advance(function).finish() for task in first)
    else:
        yield from _pooled(function, chain(first, tasks), count)
    end.finish()


def _pooled(function: Callable[[Any], Any], tasks: Iterator[_Task], count: int) -> Iterator[Any]:
    pool = ThreadPoolExecutor(count)
    waiting: deque[Future[_Task]] = deque()
    try:
        for task in tasks:
            # The context carries NumPy's `errstate`.
            waiting.append(pool.submit(copy_context().run, task.advance, function, True))
            if len(waiting) > count:
                yield _finished(waiting.popleft())
        while waiting:
            yield _finished(waiting.popleft())
    finally:
        pool.shutdown(cancel_futures=True)


def _finished(future: "Future[_Task]") -> Any:
    while not future.done():
        wait([future], _WAIT_SECONDS)
    return future.result().finish()

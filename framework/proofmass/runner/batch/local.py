"""Workers on this machine."""

import pickle
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from proofmass.runner.batch.worker import Setup, Worker, WorkerLost, WorkerRefused


class Pool(Protocol):
    """Somewhere to run tasks."""

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each item with ``function(plan, registry, item)`` or `WorkerLost`, when done."""

    def close(self) -> None:
        """Stop all work."""


def unpickled(answer: bytes | WorkerLost) -> Any:
    """Unpack a worker's answer."""
    return answer if isinstance(answer, WorkerLost) else pickle.loads(answer)


class LocalPool:
    """A thread waits on each worker. Neither starts before there is a task for it.

    The workers share ``cores`` evenly, so a batch of one dataset is as quick as a single run.
    """

    def __init__(self, setup: Setup, cores: int, tasks: int) -> None:
        jobs = min(cores, tasks)
        self._workers = [Worker(setup, cores // jobs) for _ in range(jobs)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(jobs)

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        finished: queue.SimpleQueue[Future[tuple[Any, Any]]] = queue.SimpleQueue()
        running = 0
        for item in items:
            self._threads.submit(self._call, function, item).add_done_callback(finished.put)
            running += 1
            # Tasks wait ready, so that no worker is idle while a result is being published.
            while running > 2 * len(self._workers) or not finished.empty():
                yield _next(finished).result()
                running -= 1
        for _ in range(running):
            yield _next(finished).result()

    def _call(self, function: Callable[..., Any], item: Any) -> tuple[Any, Any]:
        worker = self._idle.get()
        try:
            return item, unpickled(worker.call(pickle.dumps((function, item))))
        except WorkerRefused as error:
            error.hints += ("if a plugin or package changed meanwhile, run the same command again",)
            raise
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()


def _next(finished: "queue.SimpleQueue[Any]") -> Any:
    while True:
        try:
            return finished.get(timeout=0.5)  # on Windows, Ctrl-C cannot end a wait without limit
        except queue.Empty:
            continue

"""What runs inside a Dask worker.

It only passes tasks to processes of its own, as a local batch does. So a dataset that crashes or
hangs costs the cluster no worker, and the cluster's thread settings cannot change a result.
"""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from proofmass.runner.batch.worker import Setup, Worker, WorkerLost, WorkerRefused

_IDLE_SECONDS = 120  # a batch that was killed never stops its workers

_lock = threading.Lock()
_batch_of: dict[Worker, str] = {}
_idle: dict[Worker, threading.Timer] = {}


@contextmanager
def _borrowed(setup: Setup) -> Iterator[Worker]:
    with _lock:
        worker = next((w for w in _idle if _batch_of[w] == setup["staging"]), None)
        if worker:
            _idle.pop(worker).cancel()
        else:
            _batch_of[worker := Worker(setup)] = setup["staging"]
    try:
        yield worker
    finally:
        with _lock:
            if worker in _batch_of:
                timer = _idle[worker] = threading.Timer(_IDLE_SECONDS, _expire, [worker])
                timer.daemon = True
                timer.start()


def _expire(worker: Worker) -> None:
    with _lock:
        if _idle.pop(worker, None) is None:
            return
        del _batch_of[worker]
    worker.close()


def run_task(setup: Setup, task: bytes) -> tuple[str, bytes | WorkerLost | list[str]]:
    """Give this Dask worker's address, and the task's answer or the reasons to refuse it."""
    from distributed import get_worker

    address = get_worker().address
    try:
        with _borrowed(setup) as worker:
            return address, worker.call(task)
    except WorkerRefused as error:
        return address, list(error.hints or [error.message])


async def check_worker(setup: Setup) -> list[str]:
    """Give the reasons to refuse this Dask worker, if any."""
    try:
        with _borrowed(setup) as worker:
            await asyncio.to_thread(worker.start)
    except WorkerRefused as error:
        return list(error.hints)
    return []


def stop_workers(staging: str) -> None:
    """End the processes of one batch."""
    with _lock:
        workers = [worker for worker, batch in _batch_of.items() if batch == staging]
        for worker in workers:
            del _batch_of[worker]
            if timer := _idle.pop(worker, None):
                timer.cancel()
    for worker in workers:
        worker.close()

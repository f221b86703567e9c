"""Workers on an existing Dask cluster."""

import pickle
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from proofmass.errors import ProofmassError, UsageError
from proofmass.runner.batch import dask_worker
from proofmass.runner.batch.local import unpickled
from proofmass.runner.batch.worker import Setup, WorkerLost, WorkerRefused

_MOST_QUEUED = 1000
_CONNECT_SECONDS = 10


class ClusterPool:
    """Sends tasks to the workers that have the batch's versions, and to no others."""

    def __init__(
        self, setup: Setup, address: str, jobs: int | None, warn: Callable[[str], None]
    ) -> None:
        self._setup, self._most, self._warn = setup, jobs or _MOST_QUEUED, warn
        self._client = _connect(address)
        self._checked = False
        self._refused: dict[str, str] = {}
        self._running: dict[Any, tuple[Any, bytes, bool]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def map(self, function: Callable[..., Any], items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        try:
            for item in items:
                if not self._checked:
                    self._check_workers()
                self._submit(item, pickle.dumps((function, item)))
                while len(self._running) >= self._most or not self._finished.empty():
                    yield from self._collect()
            while self._running:
                yield from self._collect()
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise _scheduler_lost() from error
            raise

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            if self._checked and self._client.status == "running":
                self._client.cancel(list(self._running))
                self._client.run(
                    dask_worker.stop_workers, self._setup["staging"], on_error="ignore"
                )
        with suppress(Exception):
            self._client.close()

    def _check_workers(self) -> None:
        """Check the workers that are there now. One that joins later is checked by its tasks."""
        self._checked = True
        answers = self._client.run(dask_worker.check_worker, self._setup, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, ImportError | AttributeError):
                answer = [f"it lacks this version of proofmass ({answer})"]
            if answer and isinstance(answer, list):
                self._refuse(address, answer)
        if not answers:
            self._warn("the cluster has no workers yet; waiting for one")

    def _refuse(self, address: str, faults: list[str]) -> None:
        if address not in self._refused:
            self._refused[address] = f"the worker {address} was refused: {'; '.join(faults[:6])}"
            self._warn(self._refused[address])

    def _accepted(self) -> list[str]:
        """List the workers that are not refused, and stop if only refused ones are left."""
        present = list(self._client.nthreads())
        accepted = [address for address in present if address not in self._refused]
        if present and not accepted:
            raise WorkerRefused(
                "every worker of the cluster was refused",
                self._refused[present[0]],
                "give the workers the same environment and storage as this machine",
            )
        return accepted

    def _submit(self, item: Any, task: bytes, retried: bool = False) -> None:
        # A loose restriction, so that a task does not wait for ever on a worker that has left.
        accepted = self._accepted() if self._refused else []
        where = {"workers": accepted, "allow_other_workers": True} if accepted else {}
        future = self._client.submit(dask_worker.run_task, self._setup, task, pure=False, **where)
        self._running[future] = (item, task, retried)
        future.add_done_callback(self._finished.put)

    def _collect(self) -> Iterator[tuple[Any, Any]]:
        future = self._wait()
        item, task, retried = self._running.pop(future)
        address, answer = self._result(future)
        future.release()
        if isinstance(answer, list):
            self._refuse(address, answer)
            self._submit(item, task, retried)
        elif isinstance(answer, WorkerLost) and answer.killed and not retried:
            # The end of a SLURM job looks like this, and is no fault of the dataset.
            self._submit(item, task, retried=True)
        else:
            yield item, unpickled(answer)

    def _result(self, future: Any) -> tuple[str, bytes | WorkerLost | list[str]]:
        try:
            return future.result()
        except Exception as error:
            if self._client.status != "running":
                raise _scheduler_lost() from error
            return "", WorkerLost(
                f"the cluster could not run it: {type(error).__name__}: {error}", True
            )

    def _wait(self) -> Any:
        """Give the next finished future, unless the cluster stays without workers too long."""
        last_seen = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return self._finished.get(timeout=1)
            if self._client.status != "running":
                raise _scheduler_lost()
            if self._accepted():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._setup["timeout"]:
                raise ProofmassError(
                    f"the cluster has had no workers for {self._setup['timeout']:g} s",
                    "start some, then run the same command to complete the batch",
                )


def _scheduler_lost() -> ProofmassError:
    return ProofmassError(
        "the connection to the scheduler was lost",
        "finished results are kept; run the same command to complete the batch",
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError(
            "--scheduler needs Dask", 'install it with: pip install "proofmass[cluster]"'
        ) from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(
            f"no Dask scheduler answers at {address}",
            str(error),
            "give the address that `dask scheduler` printed, such as tcp://HOST:8786",
        ) from error

"""A worker: a fresh Python process that does one task at a time, and may crash or hang alone.

Messages are pickles, but only ever on the pipes between a process and the worker it started.
"""

import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from proofmass.cores import CORES_VARIABLE
from proofmass.errors import UsageError
from proofmass.runner.threads import ONE_THREAD

# Ctrl-C is for the batch to act on. With -P, nothing in the working folder can be imported.
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from proofmass.runner.batch.worker_process import serve; serve()"
)
_START_SECONDS = 600
Setup = dict[str, Any]


class WorkerRefused(UsageError):
    """A worker that cannot give the same results as this process."""


@dataclass(frozen=True)
class WorkerLost:
    """The answer of a task that ended its worker. ``killed`` is by a signal from outside."""

    reason: str
    killed: bool = False


def relay(stream: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Queue each message from a pipe, and None at its end."""
    with suppress(Exception), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


class Worker:
    """Starts its process at the first task, and again after one that ended it."""

    def __init__(self, setup: Setup, cores: int = 1) -> None:
        self._setup = setup
        self._limits = ONE_THREAD | {"OMP_NUM_THREADS": "1", CORES_VARIABLE: str(cores)}
        self._process: subprocess.Popen[bytes] | None = None
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._closed = False
        self._faults: list[str] = []

    def start(self) -> None:
        """Have a process ready, or raise `WorkerRefused`."""
        with self._lock:
            if self._closed:
                raise WorkerRefused("the batch has ended")
            if self._faults:
                raise WorkerRefused("a worker was refused", *self._faults)
            if self._process and self._process.poll() is None:
                return
            self._stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, json.dumps([*map(os.fspath, sys.path)])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | self._limits,
            )
            self._answers = queue.SimpleQueue()
            pipe = (self._process.stdout, self._answers)
            threading.Thread(target=relay, args=pipe, daemon=True).start()
        faults = self._ask(self._setup, _START_SECONDS)
        if faults:
            self._stop()
            self._faults = (
                [f"at its start, {faults.reason}"] if isinstance(faults, WorkerLost) else faults
            )
            raise WorkerRefused("a worker was refused", *self._faults)

    def call(self, task: bytes) -> bytes | WorkerLost:
        """Run a pickled task, and give its pickled answer."""
        self.start()
        return self._ask(task, self._setup["timeout"])

    def close(self) -> None:
        """End the process, from any thread, for good."""
        with self._lock:
            self._closed = True
            self._stop()

    def _ask(self, message: Any, seconds: float) -> Any:
        process = self._process
        assert process and process.stdin
        with suppress(OSError, ValueError):  # it has ended, which its answer will show
            pickle.dump(message, process.stdin)
            process.stdin.flush()
        try:
            answer = self._answers.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except queue.Empty:
            self._stop()
            return WorkerLost(
                f"it timed out after {seconds:g} s; if it needs longer, raise --timeout"
            )
        if answer is not None:
            return answer
        with suppress(subprocess.TimeoutExpired):
            process.wait(5)
        self._stop()
        return _ended(process.returncode)

    def _stop(self) -> None:
        if process := self._process:
            process.kill()
            # A process that waits on a dead network drive cannot be killed.
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            with suppress(OSError):
                assert process.stdin
                process.stdin.close()


def _ended(status: int | None) -> WorkerLost:
    name = next((each.name for each in signal.Signals if -each == status), f"exit status {status}")
    if name in ("SIGKILL", "SIGTERM"):
        return WorkerLost(f"its worker was killed ({name}); if memory ran out, lower --jobs", True)
    return WorkerLost(f"its worker crashed ({name}); `proofmass run --debug` on it may show more")

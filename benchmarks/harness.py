"""What every benchmark uses. A benchmark is a module whose ``measure(scratch)`` yields figures."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Figure:
    """A measured value beside its target: a minimum, or with ``at_most`` a maximum.

    A figure without a target is for information, and cannot fail.
    """

    what: str
    value: float
    target: float | None
    unit: str = "×"
    at_most: bool = False
    detail: str = ""

    @property
    def missed(self) -> bool:
        """Whether there is a target, and the value does not meet it."""
        if self.target is None:
            return False
        return not (self.value <= self.target if self.at_most else self.value >= self.target)


def assert_close(ours: ArrayLike, theirs: ArrayLike, rtol: float = 1e-7, atol: float = 0) -> None:
    """Check that the timed work was done. NaN equals nothing, and there must be a value."""
    assert np.size(ours), "nothing was computed"
    np.testing.assert_allclose(ours, theirs, rtol, atol, equal_nan=False)


def best_times(*contenders: Callable[[], object], repeats: int = 3) -> list[float]:
    """Time each in turn, round after round, and give each one's best in seconds."""
    best = [float("inf")] * len(contenders)
    for _ in range(repeats):
        for index, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def faster(what: str, ours: float, theirs: float, target: float | None) -> Figure:
    """State how many times faster ours is."""
    return Figure(what, theirs / ours, target, detail=f"{ours:.3g} s against {theirs:.3g} s")


# A child's peak counts its parent's memory at the fork, so a small process stands in between.
_WATCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
if done.returncode:
    sys.exit(done.stderr.decode(errors="replace"))
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
print(json.dumps([time.perf_counter() - start, megabytes]))
"""


def python_process(*arguments: object, cwd: Path | None = None) -> tuple[float, float]:
    """Run Python with these arguments. Give its seconds and its peak memory in MB (POSIX only)."""
    command = [sys.executable, "-c", _WATCHER, sys.executable, *map(str, arguments)]
    seconds, megabytes = json.loads(subprocess.check_output(command, cwd=cwd))
    return seconds, megabytes


def best_runs(
    *contenders: Sequence[object], repeats: int = 5, cwd: Path | None = None
) -> list[tuple[float, float]]:
    """Run processes in turn, round after round. Give each one's best time and highest peak."""
    rounds = np.array([[python_process(*c, cwd=cwd) for c in contenders] for _ in range(repeats)])
    return list(zip(rounds[..., 0].min(axis=0), rounds[..., 1].max(axis=0), strict=True))

"""Where the poses of one recording lie: in its rows, its label runs, its rests, or all of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.runs import label_runs

MIN_DURATION = 1.0  # seconds: one default for all recipes, so that they number a log's rests alike
POSE_JUMP = 0.05  # of the readings' extent, or about 6°: rows this far apart are different poses
_MOST_MEANS = 60  # an untimed table up to this long may be a table of means
_JUMPING_ROWS = 0.25  # most rows of a table jump; in a log only the few between poses do
_FEWEST_RESTS, _POSES_APART = 3, 20.0  # a log has this many rests, this many noise levels apart


@dataclass(frozen=True)
class Place:
    """Where a pose lies, in samples. A "pose" was marked out by a label or a file, and may move."""

    kind: Literal["row", "rest", "pose"]
    label: str
    start: int
    stop: int


def jumps_between_poses(values: Array, extent: float) -> bool:
    """Say whether readings, shape (n, channels), jump from row to row, as in a table of poses."""
    jumps = np.abs(np.diff(values, axis=0)).max(axis=1)
    return bool(np.mean(jumps > POSE_JUMP * extent) > _JUMPING_ROWS)


@dataclass(frozen=True)
class Layout:
    """Finds the poses in one recording's readings, shape (samples, channels)."""

    values: Array
    rate: float | None
    min_duration: float = MIN_DURATION

    @cached_property
    def lsb(self) -> Array:
        """Each channel's converter step, or 0."""
        return lsbs(self.values)

    def is_table(self) -> bool:
        """Tell a short list of means, which jump from row to row, from a short log."""
        if self.rate or not 1 < len(self.values) <= _MOST_MEANS:
            return False
        return jumps_between_poses(self.values, np.ptp(self.values, axis=0).max())

    def rows(self) -> list[Place]:
        """Take each row as a pose."""
        return [Place("row", "", row, row + 1) for row in range(len(self.values))]

    def rests(self, label: str = "", start: int = 0, stop: int | None = None) -> list[Place]:
        """Find the rests of the recording, or of a part of it."""
        found = find_rests(self.values[start:stop], self.rate, self.min_duration)
        return [Place("rest", label, start + first, start + last) for first, last in found]

    def group(self, label: str, start: int, stop: int) -> list[Place]:
        """Give the rests of a part if it is plainly a log of many poses, and otherwise none."""
        rests = self.rests(label, start, stop)
        if len(rests) < _FEWEST_RESTS:
            return []
        parts = [self.values[rest.start : rest.stop] for rest in rests]
        apart = np.ptp([part.mean(axis=0) for part in parts], axis=0).max()
        return rests if apart >= _POSES_APART * max(p.std(axis=0).max() for p in parts) else []

    def among_files(self) -> list[Place]:
        """Take one of several files as one pose, unless it is plainly a log of many."""
        count = len(self.values)
        return self.group("", 0, count) or [Place("pose", "", 0, count)]

    def labelled(self, labels: Sequence[NDArray[Any]], groups: bool) -> list[Place]:
        """Take each run of labels as a pose or, with ``groups``, perhaps as several."""
        places = []
        for text, start, stop in label_runs(*labels):
            rests = self.group(text, start, stop) if groups else []
            whole = Place("pose", text if len(labels) == 1 else "", start, stop)
            places += rests or ([whole] if text else [])
        return places

    def still_part(self, samples: NDArray[np.intp]) -> NDArray[np.intp]:
        """Keep all samples if they are still, else their longest rest if that is much of them."""
        part = self.values[samples]
        whole = [(0, len(part))]
        if not np.isfinite(part).all() or find_rests(part, self.rate, 0, settle=False) == whole:
            return samples
        first, last = max(find_rests(part, self.rate, 0), key=np.ptp, default=(0, 0))
        return samples[first:last] if last - first >= len(part) / 3 else samples

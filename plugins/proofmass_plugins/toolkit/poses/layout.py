"""Where the poses of one recording lie: in its rows, its label runs, its rests, or all of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from proofmass import Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.converter import FINE_STEP, lsbs
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.detection.runs import recorded_label_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes

MIN_DURATION = 1.0  # seconds: one default for all recipes, so that they number a log's rests alike
POSE_JUMP = 0.05  # of the readings' extent, or about 6°: rows this far apart are different poses
_MOST_MEANS = 60  # an untimed table up to this long may be a table of means
_JUMPING_ROWS = 0.25  # most rows of a table jump; in a log only the few between poses do
_FEWEST_RESTS, _POSES_APART = 3, 20.0  # a log has this many rests, this many noise levels apart
_COARSEST_STEP = 0.05  # of the poses' extent: a larger flicker of a constant reading is a spike


@dataclass(frozen=True)
class Place:
    """Where a pose lies, in samples. A "pose" was marked out by a label or a file, and may move."""

    kind: Literal["row", "rest", "pose"]
    label: str
    start: int
    stop: int


def jumps_between_poses(values: Array, extent: float) -> bool:
    """Say whether readings, shape (n, channels), jump from row to row, as in a table of poses."""
    jumps = sum(
        np.count_nonzero(np.abs(np.diff(values[chunk], axis=0)).max(axis=1) > POSE_JUMP * extent)
        for chunk in chunks(len(values), overlap=1)
    )
    return bool(jumps > _JUMPING_ROWS * max(len(values) - 1, 0))


def extent_of(values: Array) -> float:
    """Give the widest range of any channel, shape (samples, channels), but for missing values."""
    extent = 0.0
    for column in values.T:
        low, high = np.fmin.reduce(column, initial=np.inf), np.fmax.reduce(column, initial=-np.inf)
        if low == -np.inf or high == np.inf:
            extent = max(extent, extent_of(column[np.isfinite(column), None]))
        else:
            extent = max(extent, float(high - low))
    return extent


def finite_rows(values: Array) -> Array:
    """Keep the rows that hold only numbers. If all do, no copy is made."""
    finite = np.isfinite(values)
    return values if finite.all() else values[finite.all(axis=1)]


@dataclass(frozen=True)
class Layout:
    """Finds the poses in one recording's readings, shape (samples, channels).

    ``extent`` is the range of the readings over the poses of all files, if there are several. It
    tells a converter's step from a change of pose, which one quiet file cannot.
    """

    values: Array
    rate: float | None
    min_duration: float = MIN_DURATION
    extent: float = 0.0

    @cached_property
    def lsb(self) -> Array:
        """Each channel's converter step, or 0."""
        if not self.extent:
            return lsbs(self.values, FINE_STEP * extent_of(self.values))
        steps = lsbs(self.values, FINE_STEP * self.extent)
        return np.where(steps < _COARSEST_STEP * self.extent, steps, 0)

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
        found = find_rests(self.values[start:stop], self.rate, self.min_duration, lsb=self.lsb)
        return [Place("rest", label, start + first, start + last) for first, last in found]

    def group(self, label: str, start: int, stop: int) -> list[Place]:
        """Give the rests of a part if it is plainly a log of many poses, and otherwise none."""
        rests = self.rests(label, start, stop)
        if len(rests) < _FEWEST_RESTS:
            return []
        parts = (without_spikes(self.values[r.start : r.stop], self.lsb)[0] for r in rests)
        means, stds = np.array([(p.mean(axis=0), p.std(axis=0)) for p in parts]).swapaxes(0, 1)
        apart, noise = np.ptp(means, axis=0).max(), max(self.lsb.max() / np.sqrt(12), stds.max())
        return rests if apart >= _POSES_APART * noise else []

    def among_files(self) -> list[Place]:
        """Take one of several files as one pose, unless it is plainly a log of many."""
        count = len(self.values)
        return self.group("", 0, count) or [Place("pose", "", 0, count)]

    def labelled(self, recording: Recording, labels: Sequence[str], groups: bool) -> list[Place]:
        """Take each run of labels as a pose or, with ``groups``, perhaps as several."""
        places = []
        for text, start, stop in recorded_label_runs(recording, labels):
            rests = self.group(text, start, stop) if groups else []
            whole = Place("pose", text if len(labels) == 1 else "", start, stop)
            places += rests or ([whole] if text else [])
        return places

    def still_part(self, part: Array) -> tuple[int, int] | None:
        """Give the longest rest of readings that are not all still, if that is much of them."""
        rests = partial(find_rests, part, self.rate, 0, lsb=self.lsb)
        if not np.isfinite(part).all() or rests(settle=False) == [(0, len(part))]:
            return None
        first, last = max(rests(), key=np.ptp, default=(0, 0))
        return (first, last) if len(part) / 3 <= last - first < len(part) else None

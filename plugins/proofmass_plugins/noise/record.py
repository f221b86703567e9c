"""One channel of a record at rest, with its gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array

Indices = NDArray[np.int64]
CHUNK = 1 << 18
_FEWEST_ROWS = 2  # the FFT does two in little more than the time of one


def batches(rows: int, width: int) -> list[slice]:
    """Cut rows of ``width`` samples into batches of about `CHUNK`, which stay in the cache."""
    count = max(CHUNK // width, _FEWEST_ROWS)
    return [slice(first, min(first + count, rows)) for first in range(0, rows, count)]


@dataclass(frozen=True)
class Record:
    """One channel's finite samples minus their ``mean``, end to end.

    ``padded`` holds a zero and then the samples, so that it can be integrated in place. Before
    the sample ``gaps[k]``, ``lost[k]`` samples are missing. It is filtered above ``top_hz``.
    """

    name: str
    unit: str | None
    rate: float
    mean: float
    padded: Array
    gaps: Indices
    lost: Indices
    top_hz: float | None = None

    @property
    def values(self) -> Array:
        """The samples."""
        return self.padded[1:]

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last, with the gaps."""
        return float(len(self.values) + self.lost[self.gaps > 0].sum()) / self.rate

    @cached_property
    def _lost_before(self) -> Indices:
        return np.r_[0, np.cumsum(self.lost)]

    def ticks(self, indices: NDArray[np.number]) -> Array:
        """Give the times of these samples, in sample intervals since the recording began."""
        if not len(self.gaps):
            return indices.astype(float)
        lost = self._lost_before[np.searchsorted(self.gaps, indices, "right")]
        return np.add(indices, lost, dtype=float)

    def runs(self, longest_gap: float) -> Indices:
        """Give the start and stop, shape (runs, 2), of the stretches with no longer gap."""
        edges = np.r_[0, self.gaps[(self.lost > longest_gap) & (self.gaps > 0)], len(self.values)]
        return np.column_stack([edges[:-1], edges[1:]])

    def mean_ticks(self, starts: Indices, width: int) -> Array:
        """Give the mean of the `ticks` of ``width`` samples from each start."""
        moments = np.r_[0, np.cumsum(self.lost * self.gaps)]

        def lost_up_to(stop: Indices) -> Indices:
            passed = np.searchsorted(self.gaps, stop)
            return stop * self._lost_before[passed] - moments[passed]

        return starts + (width - 1) / 2 + (lost_up_to(starts + width) - lost_up_to(starts)) / width

    def between(self, start: int, stop: int) -> "Record":
        """Keep these samples at their times, and centre them again in place."""
        padded, inside = self.padded[start : stop + 1], (self.gaps > start) & (self.gaps < stop)
        mean = float(padded[1:].mean())
        padded -= mean
        padded[0] = 0
        gaps, lost = self.gaps[inside] - start, self.lost[inside]
        if lead := int(self.ticks(np.array(start))):
            gaps, lost = np.r_[0, gaps], np.r_[lead, lost]
        return replace(self, mean=self.mean + mean, padded=padded, gaps=gaps, lost=lost)

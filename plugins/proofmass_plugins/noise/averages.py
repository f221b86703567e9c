"""A record averaged down, and what the same averaging makes of a decay or a sine."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.noise.record import Record
from proofmass_plugins.toolkit.arrays import Array

_MOST_AVERAGES = 4096


@dataclass(frozen=True)
class Averages:
    """Means of ``width`` samples, ``interval`` seconds apart, at their mean times."""

    time: Array
    values: Array
    width: int
    interval: float

    @classmethod
    def of(cls, record: Record) -> "Averages":
        """Average a record down to a few thousand values, none of which spans a long gap."""
        width = -(-len(record.values) // _MOST_AVERAGES)
        if record.top_hz:  # shorter averages of filtered noise would be correlated
            width = max(width, min(round(record.rate / record.top_hz), len(record.values) // 20))
        runs = record.runs(width)
        if 2 * np.sum(np.ptp(runs, axis=1) // width * width) < len(record.values):
            runs = record.runs(np.inf)
        starts = np.concatenate([np.arange(a, b - width + 1, width) for a, b in runs])
        ends = np.column_stack([starts, starts + width]).ravel()
        sums = np.add.reduceat(record.values, ends[ends < len(record.values)])[::2]
        time = record.mean_ticks(starts, width) / record.rate
        return cls(time, sums / width, width, 1 / record.rate)

    def decay(self, log_time: float) -> Array:
        """Give the means of exp(-t / T), for T the exponential of ``log_time``."""
        step = self.interval / np.exp(log_time)
        gain = np.expm1(-step * self.width) / np.expm1(-step) / self.width
        return gain * np.exp(-self.time / np.exp(log_time) + step * (self.width - 1) / 2)

    def jacobian(self, log_time: float) -> Array:
        """Give the decay and its derivative by ``log_time``, shape (2, averages)."""
        change = (self.decay(log_time + 1e-4) - self.decay(log_time - 1e-4)) / 2e-4
        return np.array([self.decay(log_time), change])

    def waves(self, hz: float) -> Array:
        """Give the means of a cosine and a sine, shape (2, averages)."""
        gain = np.sinc(hz * self.interval * self.width) / np.sinc(hz * self.interval)
        phase = 2 * np.pi * hz * self.time
        return gain * np.array([np.cos(phase), np.sin(phase)])

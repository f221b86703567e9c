"""Filters that give the position's second derivative and the sensor one frequency response."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.kernels import apply_kernel, savgol_kernel


@dataclass(frozen=True)
class MatchedFilters:
    """A differentiator that is ``smoother`` followed by a central second difference."""

    smoother: Array
    rate: float

    @property
    def reach(self) -> int:
        """The samples each way on which a value of either filter depends."""
        return len(self.smoother) // 2 + 2

    def acceleration(self, position: Array) -> Array:
        """Differentiate twice. NaN where the filter overhangs."""
        steps = np.r_[0, np.diff(position, 2), 0] * self.rate**2
        return apply_kernel(steps, np.pad(self.smoother, 1))

    def sensed(self, readings: Array) -> Array:
        """Filter an acceleration as `acceleration` filters the true one."""
        # A second difference is itself a mean over two steps, which Numerov's weights reproduce.
        return apply_kernel(readings, np.convolve(self.smoother, [1 / 12, 10 / 12, 1 / 12]))


def savitzky_golay(samples: int, rate: float) -> MatchedFilters:
    """Match the curvature of a parabola fitted to an odd number of samples."""
    return MatchedFilters(np.cumsum(np.cumsum(savgol_kernel(samples, 2, 2)))[:-2], rate)


def butterworth(cutoff_hz: float, rate: float) -> MatchedFilters:
    """Match a third-order Butterworth filter run forward and back, then a central difference."""
    reach = round(4 * rate / cutoff_hz) + 8
    ratio = np.tan(np.pi * np.fft.rfftfreq(8 * reach)) / np.tan(np.pi * cutoff_hz / rate)
    kernel = np.roll(np.fft.irfft(1 / (1 + ratio**6)), reach)[: 2 * reach + 1]
    return MatchedFilters(kernel / kernel.sum(), rate)

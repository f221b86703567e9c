"""Peaks by their prominence, without the second that importing ``scipy.signal`` takes."""

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array


def prominent_peaks(values: Array, least: float) -> NDArray[np.intp]:
    """Index the peaks of finite values, as ``find_peaks(values, prominence=least)`` does."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    rises = values[changes + 1] > values[changes]
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = (changes[tops] + 1 + changes[tops + 1]) // 2  # the middle of a flat top
    heights, valleys = values[peaks], np.minimum.reduceat(values, np.r_[0, peaks])
    left, right = _bases(heights, valleys[:-1]), _bases(heights[::-1], valleys[:0:-1])[::-1]
    return peaks[heights - np.maximum(left, right) >= least]


def _bases(heights: Array, valleys: Array) -> Array:
    """Give the lowest value since the last higher peak, from the valley before each peak."""
    bases = []
    higher: list[tuple[float, float]] = []
    for height, base in zip(heights.tolist(), valleys.tolist(), strict=True):
        while higher and higher[-1][0] <= height:
            base = min(base, higher.pop()[1])
        higher.append((height, base))
        bases.append(base)
    return np.array(bases)


def extent_above(values: Array, peak: int, level: float) -> slice:
    """Give the samples from the last one below ``level`` before a peak to the first one after."""
    before, after = _first_below(values[peak::-1], level), _first_below(values[peak:], level)
    return slice(max(peak - before, 0), peak + after)


def _first_below(values: Array, level: float) -> int:
    """Search ever further, so that the work is that of the distance and not of the record."""
    reach = 256
    while not (below := values[:reach] < level).any():
        if reach >= len(values):
            return len(values)
        reach *= 4
    return int(below.argmax())

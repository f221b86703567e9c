"""Means over windows, without the quarter of a second that importing ``scipy.ndimage`` takes."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array

_CHUNK = 1 << 13  # samples in one running sum, whose rounding error grows with its length


def window_means(values: Array, width: int) -> Array:
    """Give the means of consecutive whole windows. For short ones this is quicker than ``mean``."""
    return np.einsum("ij->i", values[: len(values) // width * width].reshape(-1, width)) / width


def moving_mean(values: Array, width: int) -> Array:
    """Average ``width`` rows about each, with the ends mirrored, as ``uniform_filter1d`` does."""
    count, means, chunk = len(values), np.empty(values.shape), max(_CHUNK, 4 * width)
    for start in range(0, count, chunk):
        stop = min(start + chunk, count)
        first, last = start - width // 2 - 1, stop + (width - 1) // 2
        if first < 0 or last > count:
            rows = np.arange(first, last) % (2 * count)
            part = values[np.minimum(rows, 2 * count - 1 - rows)]
        else:
            part = values[first:last]
        sums = np.cumsum(part - part[0], axis=0)
        means[start:stop] = (sums[width:] - sums[:-width]) / width + part[0]
    return means

"""Recursive filters in second-order sections, run forwards or both ways."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.kernels import extended

_AT_ONCE = 1 << 13  # samples, so that the band stays in the cache


def settling_samples(sections: Array, remainder: float) -> int:
    """Count the samples in which the slowest pole dies down to ``remainder``."""
    radius = max(np.abs(np.roots(section[3:])).max() for section in sections)
    decay = -np.log(np.clip(radius, 1e-3, 1 - 1e-15))
    return int(-np.log(remainder) / decay) + 2 * len(sections) + 1


def steady_gain(sections: Array) -> float:
    """Give the gain at 0 Hz."""
    return float(np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1)))


def all_pole(values: Array, denominator: Array, before: Array | None = None) -> Array:
    """Give ``lfilter([1], denominator, values)`` for a denominator that starts with 1.

    The recursion is a banded triangular system, which BLAS solves without `scipy.signal`.
    ``before`` holds the last results of the block before, as many as the order.
    """
    from scipy.linalg.blas import dtbsv

    order = len(denominator) - 1
    band = np.tile(denominator[::-1], (min(len(values), _AT_ONCE) + order, 1))
    band[:order, :-1] = 0  # these rows pass on the results of the block before
    result = np.concatenate([np.zeros(order) if before is None else before, values])
    for start in range(0, len(values), _AT_ONCE):
        block = result[start : start + _AT_ONCE + order]
        block[:] = dtbsv(order, band[: len(block)].T, block, trans=1, diag=1)
    return result[order:]


class Causal:
    """Filters one channel in consecutive blocks, as if it had always been at ``level``.

    Only the change from that level goes through the recursion, so that a large offset costs no
    digits.
    """

    def __init__(self, sections: Array, level: float) -> None:
        self.sections, self.level = sections, level
        self.state = np.zeros((len(sections), 2))

    def __call__(self, values: Array) -> Array:
        from scipy.signal import sosfilt

        result, self.state = sosfilt(self.sections, values - self.level, zi=self.state)
        return result + self.level * steady_gain(self.sections)


def filter_both_ways(values: Array, sections: Array, reach: int, fitted: int) -> Array:
    """Filter one finite channel forwards and backwards, which squares the gain.

    The record is first `extended` by up to ``reach`` samples, from ``fitted`` at each end.
    """
    pad = min(reach, len(values) - 1)
    result = extended(values, pad, fitted)
    for _ in range(2):
        result = Causal(sections, result[:fitted].mean())(result)[::-1]
    return result[pad : pad + len(values)]

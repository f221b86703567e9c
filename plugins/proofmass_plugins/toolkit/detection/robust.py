"""Noise levels that outliers do not disturb, and the trimming of unsettled ends."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proofmass_plugins.toolkit.arrays import Array

# Of a normal distribution: the standard deviation over the median absolute deviation (MAD).
MAD_TO_STD = 1.482602218505602
# Beyond three standard deviations lies one settled window in 370, and trimming it costs little.
SETTLED_STDS = 3.0
_FEW_VALUES = 4096  # are sorted in less time than `np.median` takes to start


def median(values: Array) -> Any:
    """Give ``np.median(values, axis=0)``, several times sooner for a short stretch."""
    if 0 < values.size <= _FEW_VALUES and values.dtype == float:
        ordered, middle = np.sort(values, axis=0), len(values) // 2
        if not np.isnan(ordered[-1]).any():
            return (
                ordered[middle] if len(values) % 2 else (ordered[middle - 1] + ordered[middle]) / 2
            )
    return np.median(values, axis=0)


def quantile(values: Array, share: float) -> Any:
    """Give ``np.quantile(values, share, axis=0)`` of finite values, without its overhead."""
    below, beyond = divmod(share * (len(values) - 1), 1)
    ends = np.sort(values, axis=0)[int(below) :][:2]
    return ends[0] + beyond * (ends[-1] - ends[0])


def robust_std(deviations: ArrayLike) -> Any:
    """Estimate the standard deviation along axis 0 from the MAD, given deviations from a centre."""
    return MAD_TO_STD * median(np.abs(deviations))


def settled_span(
    means: Array, least_std: ArrayLike, most_std: ArrayLike = np.inf
) -> tuple[int, int]:
    """Give the start and stop of what is left once the unsettled ends are trimmed; (0, 0) if none.

    Parameters
    ----------
    means
        Of consecutive windows, shape (windows,) or (windows, channels).
    least_std, most_std
        Bounds on the standard deviation of a settled window's mean, for each channel. Within them
        it is estimated from the means themselves.
    """
    deviations = np.abs(means - median(means))
    limit = SETTLED_STDS * np.clip(robust_std(deviations), least_std, most_std)
    steady = (deviations <= limit).reshape(len(means), -1).all(axis=1)
    # Ringing passes through the settled level, so one steady window proves nothing.
    twice = np.flatnonzero(steady[1:] & steady[:-1])
    return (int(twice[0]), int(twice[-1]) + 2) if len(twice) else (0, 0)

"""Values between samples: band-limited for even sampling, and local cubics for uneven."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.delay import SHIFT_REACH, sinc_weights
from proofmass_plugins.toolkit.kernels import extended
from proofmass_plugins.toolkit.streams import SAME_TIME

PASS_BAND = 0.4  # of the new rate; the stop band begins at 0.5
_REACH = 38  # new samples on each side
_KAISER = 11.6  # the window's beta, for a stop band more than 100 dB down
_SAME_RATE = 1.001  # a ratio of rates this near to 1 aliases too little to need a filter
_DEGREE = 11  # of the polynomials that give each weight between two samples
_LONGEST_CUBIC = 1.9  # sample intervals; a longer span has lost a sample, and gets a straight line
GAP_INTERVALS = 1.5  # an interval this many times the usual one has lost a sample


def lowers_rate(ratio: float) -> bool:
    """Say whether taking every ``ratio``-th sample calls for an anti-aliasing filter."""
    return ratio > _SAME_RATE


def reach(ratio: float) -> int:
    """Count the old samples, on each side, from which a new one is made."""
    return int(np.ceil(_REACH * max(ratio, 1)))


def _weights(distances: Array, ratio: float) -> Array:
    if not lowers_rate(ratio):
        return sinc_weights(distances) * (np.abs(distances) < SHIFT_REACH + 1)
    inside = 1 - (distances / (_REACH * ratio)) ** 2
    window = np.where(inside > 0, np.i0(_KAISER * np.sqrt(np.abs(inside))), 0)
    return np.sinc((PASS_BAND + 0.5) * distances / ratio) * window


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=4)
def _phases(factor: int) -> Array:
    """Give the anti-aliasing kernel in rows of ``factor`` weights."""
    distances = np.arange(-_REACH * factor, _REACH * factor, dtype=float)
    return _normalised(_weights(distances, factor)).reshape(-1, factor)


@lru_cache(maxsize=4)
def _polynomials(ratio: float) -> Array:
    """Give each weight as a Chebyshev series in the position between two samples."""
    nodes = chebyshev.chebpts1(2 * _DEGREE)
    distances = np.arange(-reach(ratio), reach(ratio) + 1) - (nodes[:, None] + 1) / 2
    weights = _normalised(_weights(distances, ratio))
    return np.asarray(chebyshev.chebfit(nodes, weights, _DEGREE), float)


def band_limited_values(values: Array, positions: Array, ratio: float) -> Array:
    """Give one finite channel at ``positions``, in samples, which lie ``ratio`` apart.

    The pass band, up to 0.4 of the lower rate, is flat to 1e-5. If the rate falls, frequencies
    above the new Nyquist frequency are attenuated by 100 dB.
    """
    below = np.floor(positions).astype(np.intp)
    on_samples = float(ratio).is_integer() and np.array_equal(below, positions)
    if on_samples and ratio == 1:
        return values[np.clip(below, 0, len(values) - 1)]
    spare = 2  # a position may lie up to a sample beyond either end
    wide, below = extended(values, reach(ratio) + spare, int(ratio)), below + spare
    if on_samples:
        return _decimated(wide[below[0] :], int(ratio), len(below))
    series = _polynomials(ratio) @ sliding_window_view(wide, 2 * reach(ratio) + 1)[below].T
    between = 2 * (positions - np.floor(positions)) - 1
    return np.asarray(chebyshev.chebval(between, series, tensor=False), float)


def _decimated(wide: Array, factor: int, count: int) -> Array:
    """Compute only the samples that are kept, as one matrix product."""
    phases = _phases(factor)
    rows = wide[: (count + len(phases) - 1) * factor].reshape(-1, factor)
    products = phases @ rows.T
    result = np.zeros(count)
    for lag, row in enumerate(products):
        result += row[lag : lag + count]
    return result


def interpolated(
    time: Array, values: Array, grid: Array, interval: float, max_gap: float, cubic: bool = True
) -> Array:
    """Give one channel at the times ``grid``, skipping its missing samples.

    Neighbouring samples are joined by a cubic, and the two sides of a gap by a straight line, which
    cannot overshoot. In a gap longer than ``max_gap``, or beyond the ends, the result is NaN.

    Parameters
    ----------
    time
        Increasing, in seconds.
    interval
        The nominal sample interval, in seconds.
    """
    known = np.isfinite(values)
    time, values = time[known], values[known]
    if len(time) < 2:
        return np.where(np.isin(grid, time), values.sum(), np.nan)
    at = np.clip(np.searchsorted(time, grid, "right") - 1, 0, len(time) - 2)
    span, rise = time[at + 1] - time[at], values[at + 1] - values[at]
    x = (grid - time[at]) / span
    result = values[at] + x * rise
    if cubic:
        first, last = (
            _derivatives(time, values, at + side, interval) * span - rise for side in (0, 1)
        )
        result += np.where(
            span > _LONGEST_CUBIC * interval, 0, x * (1 - x) * ((1 - x) * first - x * last)
        )
    inside = (
        (x > 0) & (x < 1) & (span <= max(max_gap, GAP_INTERVALS * interval) + SAME_TIME * interval)
    )
    on_sample = np.minimum(np.abs(x), np.abs(1 - x)) * span <= SAME_TIME * interval
    return np.where(inside | on_sample, result, np.nan)


def _derivatives(time: Array, values: Array, at: NDArray[np.intp], interval: float) -> Array:
    """Take the slope of the parabola through a sample and its neighbours, where that is safe."""
    before, after = np.maximum(at - 1, 0), np.minimum(at + 1, len(time) - 1)
    back, on = time[at] - time[before], time[after] - time[at]
    chord = (values[after] - values[before]) / (back + on)
    # Two samples at nearly one time would turn their noise into a steep slope.
    apart = np.minimum(back, on) > interval / 4
    back, on = np.where(apart, back, 1), np.where(apart, on, 1)
    slopes = (values[at] - values[before]) / back, (values[after] - values[at]) / on
    return np.where(apart, (on * slopes[0] + back * slopes[1]) / (back + on), chord)

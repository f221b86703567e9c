"""Aligning a signal with its reference, and measuring the difference."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.motion.compare.peaks import extent_above, prominent_peaks
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.fourier import convolve_full
from proofmass_plugins.toolkit.moving_mean import moving_mean

_MOST_POINTS = 200_000
_PROMINENT = 0.25  # of the range: the least prominence of a peak
_EXCLUDED = 3.0  # the cost of a lag that is not allowed; a mismatch is at most 2
_DIP = 0.2  # the least prominence of a minimum of the mismatch; ripple from noise has less
_AS_GOOD = 1.2  # a minimum within this factor of the lowest fits equally well
_LEAST_OVERLAP = 0.5  # of the shorter record; a short overlap can match by chance
_SLOW_ERRORS = 0.5  # the correlation of neighbouring errors above which they count as drift
_STILL_ALIKE = 0.9  # smoothing over a lag at which the correlation is this high keeps the motion
_GAP_INTERVALS = 5  # a difference over more usual intervals than this is no derivative


@dataclass(frozen=True)
class Trace:
    """Values, shape (samples, channels), at increasing times."""

    time: Array
    values: Array

    def at(self, time: Array) -> Array:
        """Interpolate. Outside the record and inside its gaps the result is NaN."""
        return interpolate(self.time, self.values, time)

    @property
    def varies(self) -> bool:
        """Whether any channel changes, and each has a value."""
        return bool(np.max(np.fmax.reduce(self.values) - np.fmin.reduce(self.values)) > 0)

    @property
    def step(self) -> float:
        """The usual interval."""
        return float(np.median(np.diff(self.time[:10_000])))


def rotated(values: Array, angle: float) -> Array:
    """Rotate the first two columns anticlockwise."""
    if not angle:
        return values
    level = (values[:, 0] + 1j * values[:, 1]) * np.exp(1j * angle)
    return np.column_stack([level.real, level.imag, values[:, 2:]])


def best_rotation(values: Array, reference: Array) -> float:
    """Give the angle about z that takes a path closest to the reference, whatever their origins."""
    path, target = ((part - part.mean(axis=0))[:, :2] @ [1, 1j] for part in (values, reference))
    return float(np.angle(np.vdot(path, target)))


def paired(signal: Trace, reference: Trace, delay: float) -> tuple[Array, Array, Array]:
    """Give the reference's times, and both values there, wherever both exist."""
    values = signal.at(reference.time + delay)
    both = np.isfinite(values + reference.values).all(axis=1)
    return reference.time[both], values[both], reference.values[both]


def mismatch(values: Array, reference: Array, turn: bool) -> float:
    """Give the variance of the difference over the sum of both variances: 0 alike, 1 unrelated."""
    if len(values) < 3:
        return 2.0
    values = rotated(values, best_rotation(values, reference)) if turn else values
    total = values.var(axis=0).sum() + reference.var(axis=0).sum()
    return float((values - reference).var(axis=0).sum() / (total + 1e-300))


def find_delay(
    signal: Trace, reference: Trace, turn: bool, max_delay: float | None
) -> tuple[float, bool]:
    """Give how much later the signal's clock reads, and whether another delay fits as well.

    The two must share half of the shorter one. Of equal fits, the smallest delay is taken.
    """
    if not (signal.varies and reference.varies):
        return np.nan, False
    spans = np.ptp(signal.time), np.ptp(reference.time)
    step = max(min(signal.step, reference.step), max(spans) / _MOST_POINTS)
    even = [
        t.at(t.time[0] + np.arange(int(s / step) + 1) * step)
        for t, s in zip((signal, reference), spans, strict=True)
    ]
    costs, apart = _all_mismatches(even[0], even[1], turn), signal.time[0] - reference.time[0]
    delays = apart + step * np.arange(1 - len(even[1]), len(even[0]))
    costs[np.abs(delays) > (np.inf if max_delay is None else max_delay + step)] = _EXCLUDED
    dips = prominent_peaks(-np.r_[_EXCLUDED, costs, _EXCLUDED], _DIP) - 1
    if not len(dips):
        return np.nan, False
    alike = dips[costs[dips] <= _AS_GOOD * costs.min() + 1e-3]
    expected = apart if abs(apart) > max(spans) else 0.0  # the clocks have different origins
    coarse = delays[alike[np.abs(delays[alike] - expected).argmin()]]

    def cost(more: float) -> float:
        return mismatch(*paired(signal, reference, coarse + more * step)[1:], turn)

    best = minimize_scalar(cost, bounds=(-2, 2), method="bounded", options={"xatol": 1e-4}).x
    return _unbiased(signal, reference, float(coarse + best * step), turn), len(alike) > 1


def _unbiased(signal: Trace, reference: Trace, delay: float, turn: bool) -> float:
    """Correct a delay of least variance by a Gauss-Newton step with an instrumental variable.

    Interpolation smooths the signal's noise most between its samples, which draws the least there.
    """
    time, values, wanted = paired(signal, reference, delay)
    if len(time) < 3:
        return delay
    values = rotated(values, best_rotation(values, wanted)) if turn else values
    slopes, errors = _slopes(time, values, wanted), values - wanted
    change = float(np.sum(slopes * errors))
    return delay - change if abs(change) < max(signal.step, reference.step) else delay


def _slopes(time: Array, values: Array, reference: Array) -> Array:
    """Give the reference's smoothed slope, scaled so that its sum with an error is a delay."""
    ours, theirs = values - values.mean(axis=0), reference - reference.mean(axis=0)
    lag, alike = 1, _STILL_ALIKE * np.sum(ours * theirs)
    while 32 * lag < len(time) and np.sum(ours[2 * lag :] * theirs[: -2 * lag]) > alike:
        lag *= 2
    for _ in range(2):
        theirs = moving_mean(theirs, lag + 1 - lag % 2)
    slopes = np.gradient(theirs, axis=0)
    # The offset is fitted too, so a steady speed says nothing of the delay.
    slopes -= slopes.mean(axis=0)
    # Taking one slope from each side keeps their noise out of the product.
    return slopes / (np.sum(slopes * np.gradient(values, time, axis=0)) + 1e-300)


def derivative(time: Array, values: Array) -> Array:
    """Differentiate along the first axis. Beside a gap the result is NaN."""
    steps = np.diff(time)
    gaps = steps > _GAP_INTERVALS * np.median(steps)
    beside = np.r_[gaps, False] | np.r_[False, gaps]
    return np.where(beside[:, None], np.nan, np.gradient(values, time, axis=0))


def correlate(first: Array, second: Array) -> Array:
    """Give ``np.correlate(first, second, "full")``, by the FFT."""
    if not np.iscomplexobj(first) and not np.iscomplexobj(second):
        return convolve_full(first, second[::-1])
    count = len(first) + len(second) - 1
    size = fft.next_fast_len(count)
    return fft.ifft(fft.fft(first, size) * fft.fft(second[::-1].conj(), size))[:count]


def _all_mismatches(first: Array, second: Array, turn: bool) -> Array:
    """Give `mismatch` at every whole lag, from running sums. Short overlaps are excluded."""
    present = [np.isfinite(part.sum(axis=1)).astype(float) for part in (first, second)]
    a, b = (
        np.nan_to_num(p - np.nanmean(p, axis=0)) * m[:, None]
        for p, m in zip((first, second), present, strict=True)
    )
    columns = list(zip(a.T, b.T, strict=True))
    if turn:
        columns[:2] = [(a[:, :2] @ [1, 1j], b[:, :2] @ [1, 1j])]
    count = np.maximum(correlate(*present), 0.5)
    total, shared = np.zeros((2, len(count)))
    for x, y in columns:
        sum_x, sum_y = correlate(x, present[1]), correlate(present[0], y)
        total += correlate(abs(x) ** 2, present[1]) + correlate(present[0], abs(y) ** 2)
        total -= (abs(sum_x) ** 2 + abs(sum_y) ** 2) / count
        both = correlate(x, y) - sum_x * sum_y / count
        shared += abs(both) if np.iscomplexobj(both) else both
    enough = count >= _LEAST_OVERLAP * min(part.sum() for part in present)
    enough &= total > 1e-3 * total.max()
    return np.where(enough, 1 - 2 * shared / np.maximum(total, 1e-300), _EXCLUDED)


def delay_uncertainty(time: Array, values: Array, reference: Array) -> float:
    """Give a fitted delay's standard uncertainty, allowing for errors that are correlated."""
    derivatives, errors = _slopes(time, values, reference), values - reference
    errors -= errors.mean(axis=0)
    score_u = float(mean_uncertainty(np.sum(derivatives * errors, axis=1))[0])
    if _are_slow(errors, np.sum(derivatives**2, axis=1) + 1e-300):
        # The fit has absorbed the part of a slow error that looks like a delay. Shifting the errors
        # through all lags shows how large that part may be.
        score_u = max(score_u, float(circular_correlation(errors, derivatives).std()) / len(time))
    return score_u * len(time)


def circular_correlation(first: Array, second: Array) -> Array:
    """Give it at every lag from 0, summed over the columns.

    It is folded from the linear one: an FFT of a length with a large prime factor is far dearer.
    """
    count, found = len(first), np.zeros(len(first))
    for x, y in zip(first.T, second.T, strict=True):
        linear = correlate(x, y)
        found += linear[count - 1 :]
        found[1:] += linear[: count - 1]
    return found


def _are_slow(errors: Array, weights: Array) -> bool:
    """Say whether neighbouring errors are alike, where the weights show motion."""
    weighted = (errors - np.average(errors, 0, weights)) * np.sqrt(weights)[:, None]
    return bool(np.sum(weighted[1:] * weighted[:-1]) > _SLOW_ERRORS * np.sum(weighted**2))


def peak_heights(time: Array, values: Array, reference: Array) -> Array:
    """Give each of the reference's peaks: its time, its height, and the signal's, shape (peaks, 3).

    A height counts from the lowest tenth of the stretch since the last peak, so no offset enters.
    """
    peaks = prominent_peaks(reference, _PROMINENT * np.ptp(reference))
    rows = []
    for before, peak in zip(np.r_[0, peaks], peaks, strict=False):
        rise = reference[before : peak + 1]
        base = before + np.flatnonzero(rise <= np.quantile(rise, 0.1))
        top = extent_above(reference, peak, reference[peak] - 0.2 * np.ptp(rise))
        rows.append(
            [time[peak], *(part[top].max() - part[base].mean() for part in (reference, values))]
        )
    return np.reshape(rows, (-1, 3))

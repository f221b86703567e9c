"""Double integration with high-pass filters. Arrays have shape (samples, axes), in SI."""

from collections.abc import Callable

import numpy as np

from proofmass_plugins.motion.displacement.fit import Spans, Track
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.high_pass import high_pass_in_place, high_pass_sections
from proofmass_plugins.toolkit.paged import paged_zeros, pages

Ends = tuple[float, float]
_ORDER, _RIPPLE_DB = 3, 0.01  # an odd order has no loss at high frequency
_NOISE_DRAWS = 400
_EXTENSION_PERIODS = 6  # of the cut-off: the filters settle this far beyond each end


def high_passed(values: Array, rate: float, cutoff_hz: float, resting: Ends = (0, 0)) -> Array:
    """High-pass, integrate, high-pass, integrate. Gives position and velocity, (samples, 2, axes).

    The filters are Chebyshev's of type I, run both ways, and the integrals are trapezoids. All
    four are linear, so their order matters only at the ends. Integrating first keeps the step of
    a record that starts in motion out of the integrals. ``resting`` gives the seconds for which
    each end is known to rest.
    """
    reach = round(rate / cutoff_hz)
    first, last = (
        min(max(round(seconds * rate), 4) if seconds else reach, reach) for seconds in resting
    )
    beyond = _EXTENSION_PERIODS * reach
    wide = paged_zeros(2, values.shape[1], len(values) + 2 * beyond).transpose(2, 0, 1)
    found = wide[beyond:-beyond]
    _integrate(values, rate, found[:, 1], level=values.mean(axis=0))
    _integrate(found[:, 1], rate, found[:, 0])
    for order in range(2):
        wide[:beyond, order] = _extrapolated(found[:first, order], beyond)
        wide[-beyond:, order] = _extrapolated(found[::-1, order][:last], beyond)[::-1]
        high_pass_in_place(wide[:, order], _sections(rate, cutoff_hz))
    return found


def _integrate(values: Array, rate: float, out: Array, level: Array | float = 0.0) -> None:
    """Integrate the values minus a level by the trapezoidal rule."""
    first, total = values[0] - level, np.zeros((1, values.shape[1]))
    for rows in pages(len(values)):
        part = values[rows] - level
        total = np.cumsum(np.concatenate([total[-1:], part]), axis=0)[1:]
        out[rows] = (total - (part + first) / 2) / rate


def _sections(rate: float, cutoff_hz: float) -> Array:
    one = high_pass_sections(_ORDER, cutoff_hz, rate, _RIPPLE_DB)
    return np.vstack([one, one])


def _extrapolated(values: Array, beyond: int) -> Array:
    """Extrapolate ``beyond`` samples backwards, along the parabola that fits the values."""
    fitted, outside = (
        np.vander(np.arange(*ends) / len(values), 3) for ends in ([len(values)], [-beyond, 0])
    )
    weights = np.hanning(len(values) + 2)[1:-1, None] ** 0.5
    return outside @ np.linalg.lstsq(weights * fitted, weights * values)[0]


def chebyshev(
    time: Array,
    values: Array,
    cutoff_hz: float,
    rests: Spans,
    white: Array,
    scales: list[Array],
    rng: np.random.Generator,
) -> Track:
    """Apply `high_passed`, with zero at the first rest, or else at the mean.

    The uncertainty is that of the noise, the scales and the ends. What the filters remove of the
    motion itself is not in it.
    """
    rate = 1 / float(np.median(np.diff(time), overwrite_input=True))
    origin = slice(*rests[0]) if len(rests) else slice(None)
    first, last = (
        sum(np.ptp(time[a:b]) for a, b in rests if a <= at < b) for at in (0, len(time) - 1)
    )
    resting = float(first), float(last)
    track = _on_even_times(time, values, rate, cutoff_hz, resting)
    value = track.value
    zero = value[origin, 0].mean(axis=0)
    for rows in pages(len(time)):
        value[rows, 0] -= zero
    gain = _noise_gain(time, cutoff_hz, origin, resting, rng)
    # Beyond an end in motion, that motion is unknown, and the filters reach that far.
    open_ends = [
        (end, np.var(value[np.abs(time - end) < 0.5 / cutoff_hz], axis=0))
        for end, seconds in zip(time[[0, -1]], resting, strict=True)
        if not seconds
    ]
    for rows in pages(len(time)):
        variance = gain(time[rows])[:, :, None] ** 2 * white**2
        for axis, covariance in enumerate(scales):
            variance[:, :, axis] += np.sum(value[rows] @ covariance * value[rows], axis=2)
        for end, near_end in open_ends:
            variance += near_end * np.exp(-4 * cutoff_hz * np.abs(time[rows] - end))[:, None, None]
        track.u[rows] = np.sqrt(variance)
    return track


def _on_even_times(
    time: Array, values: Array, rate: float, cutoff_hz: float, resting: Ends
) -> Track:
    """Resample evenly for `high_passed`, and give its result at the samples' own times."""
    even = np.linspace(time[0], time[-1], round((time[-1] - time[0]) * rate) + 1)
    resampled = _resample(time, values, even, paged_zeros(len(even), values.shape[1]))
    found, track = high_passed(resampled, rate, cutoff_hz, resting), Track.zeros(*values.shape)
    for order in range(2):
        _resample(even, found[:, order], time, track.value[:, order])
    return track


def _resample(time: Array, values: Array, wanted: Array, out: Array) -> Array:
    for rows in pages(len(wanted)):
        first, last = np.searchsorted(time, [wanted[rows].min(), wanted[rows].max()])
        near = slice(max(first - 1, 0), last + 1)
        for column, found in zip(values[near].T, out[rows].T, strict=True):
            found[:] = np.interp(wanted[rows], time[near], column)
    return out


def _noise_gain(
    time: Array, cutoff_hz: float, origin: slice, resting: Ends, rng: np.random.Generator
) -> Callable[[Array], Array]:
    """Simulate, coarsely, the standard deviations of position and velocity for unit white noise."""
    periods = min((time[-1] - time[0]) * cutoff_hz, 40)  # a long record's middle is stationary
    coarse = np.arange(int(40 * periods) + 4) / (40 * cutoff_hz)
    draws = np.sqrt(40 * cutoff_hz) * rng.standard_normal((len(coarse), _NOISE_DRAWS))
    found = high_passed(draws, 40 * cutoff_hz, cutoff_hz, resting)

    def mapped(times: Array) -> Array:
        since, left, half = times - time[0], time[-1] - times, coarse[-1] / 2
        return np.where(since < left, np.minimum(since, half), coarse[-1] - np.minimum(left, half))

    first, last = np.searchsorted(coarse, mapped(time[origin][[0, -1]])).clip(0, len(coarse) - 1)
    found[:, 0] -= found[first : last + 1, 0].mean(axis=0)
    stds = found.std(axis=2)
    return lambda times: _resample(coarse, stds, mapped(times), np.empty((len(times), 2)))

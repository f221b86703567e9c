"""Two methods of double integration. Arrays have shape (samples, axes), in SI."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion import drift
from proofmass_plugins.motion.disturbances import Impulses
from proofmass_plugins.motion.drift import DriftModel, NoiseLevels, TunedLevels
from proofmass_plugins.motion.integrals import Integrals
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.dsp.high_pass import high_pass_both_ways, high_pass_sections

Spans = NDArray[np.intp]
Ends = tuple[float, float]
_SETTLED = 0.005  # seconds: the velocity at rest is what the noise gives in this time
_ORDER, _RIPPLE_DB = 3, 0.01  # an odd order has no loss at high frequency
_NOISE_DRAWS = 400
_SWEPT = 0.5  # of a held level's error: across the motion, the input sweeps over part of a step
_HELD = 0.05  # seconds: a reading that moves by one step at most in this time is held


@dataclass(frozen=True)
class Track:
    """Position and velocity with their standard uncertainties, each (samples, 2, axes)."""

    value: Array
    u: Array

    def withheld(self, first: int) -> "Track":
        """Give no uncertainty from a sample on."""
        u = self.u.copy()
        u[first:] = np.nan
        return Track(self.value, u)

    def delayed(self, time: Array, delay: float) -> "Track":
        """Allow for an unknown delay of about so many seconds."""
        if not delay:
            return self
        return Track(self.value, np.hypot(self.u, delay * np.gradient(self.value, time, axis=0)))


@dataclass(frozen=True)
class SensorErrors:
    """What is known of the errors, with an entry for each axis.

    Attributes
    ----------
    scales
        The covariance of the axis's response to the channels.
    lost
        What gaps and clipping hide of the velocity.
    rounding
        The standard uncertainty that a steady reading keeps from rounding, in m/s².
    """

    noise: list[NoiseLevels]
    scales: list[Array]
    lost: Impulses
    rounding: Array


def smoothed(
    time: Array, values: Array, rests: Spans, errors: SensorErrors, origin: int = 0
) -> tuple[Track, list[TunedLevels]]:
    """Integrate with zero-velocity updates (ZUPT) in the rests, and smooth.

    Gives the track, and the noise levels, with the bias random walk and the extra noise in motion
    tuned to the rests. The position is zero at the sample ``origin``, and has no band before it.
    """
    still = np.zeros(len(time), dtype=bool)
    for start, stop in rests:
        still[start:stop] = True
    centred = values - values[still].mean(axis=0)
    ends = time[rests - np.arange(2)]
    points = drift.grid(time[origin], time[-1], ends.ravel())
    resting, moving = (
        _within(at, ends) for at in (points, (points + np.r_[points[1:], np.inf]) / 2)
    )
    # At rest the reading is only noise, which says nothing of the scale.
    in_motion = centred * ~still[:, None]
    sensed = Integrals(time, in_motion)(points)
    inertial, value = map(Integrals(time, centred), (points, time))
    del centred
    if origin:
        inertial, value = (
            _from_rest(at, part, time[origin], value[origin])
            for at, part in ((points, inertial), (time, value))
        )
    u, found = np.full(value.shape, np.nan), []
    for axis, (levels, covariance) in enumerate(zip(errors.noise, errors.scales, strict=True)):
        measured, white = np.full((len(points), 2), np.nan), levels.white_noise
        measured[resting, 1] = -inertial[resting, 1, axis]
        speed = white if still[origin] else 10 * np.ptp(inertial[:, 1, axis]) + white
        first = drift.first_covariance([0, speed, 0, 1e3 * white, 0], covariance)
        variances = np.full(measured.shape, white**2 * _SETTLED)
        impulses = errors.lost.time, errors.lost.variance[:, axis]
        problem = DriftModel(points, measured, variances, sensed, first, ~moving, impulses)
        if errors.rounding[axis]:
            problem = _with_rounding(problem, time, in_motion, axis, errors.rounding[axis])
        found.append(_with_extra_noise(problem.sparse(), levels))
        solution = problem.smooth(found[-1].levels)[1]
        drift.add_errors(
            points, solution, time[origin:], value[origin:, :, axis], u[origin:, :, axis]
        )
    return Track(value, u), found


def _from_rest(time: Array, motion: Array, start: float, at_start: Array) -> Array:
    """Make position and velocity, shape (times, 2, axes), zero at the time ``start``."""
    shifted = motion - at_start
    shifted[:, 0] -= np.outer(time - start, at_start[1])
    return shifted


def _with_rounding(
    problem: DriftModel, time: Array, motion: Array, axis: int, u: float
) -> DriftModel:
    """Add the rounding that no noise dithers, given the readings minus their level at rest.

    That level is itself rounded, which shifts all other readings alike. Any other level that is
    held has an error of its own for as long as it lasts, also in an axis across the motion.
    """
    step, reach = np.sqrt(12) * u, max(round(_HELD * len(time) / np.ptp(time) / 2), 1)
    away, own = np.abs(motion).max(axis=1) > step / 2, motion[:, axis]
    held = away & (np.abs(np.roll(own, reach) - np.roll(own, -reach)) < 1.5 * step)
    held[1:] &= np.sum(motion[1:] * motion[:-1], axis=1) > 0  # the force reverses
    runs = true_runs(held)
    ends, across = time[runs - np.arange(2)], np.abs(own[runs.sum(axis=1) // 2]) < step
    sizes = u * np.diff(ends)[:, 0] * np.where(across, _SWEPT, 1)
    times, variances = problem.impulses or ((), ())
    first = np.pad(problem.first, (0, 1))
    first[-1, -1] = u**2
    shift = Integrals(time, away[:, None].astype(float))(problem.time)
    return replace(
        problem,
        integrals=np.concatenate([problem.integrals, shift], axis=2),
        first=first,
        impulses=(
            np.r_[times, ends.mean(axis=1)],
            np.r_[variances, sizes**2],
        ),
    )


def _within(times: Array, ends: Array) -> NDArray[np.bool_]:
    latest = np.searchsorted(ends[:, 0], times, "right") - 1
    return (latest >= 0) & (times <= ends[latest, 1])


def _with_extra_noise(problem: DriftModel, levels: NoiseLevels) -> TunedLevels:
    """Tune the noise in motion and the bias random walk to the velocities at the rests."""

    def cost(tried: NoiseLevels) -> float:
        return -problem.filter(tried).log_likelihood

    walk = max(levels.random_walk, levels.white_noise / 60)
    start = replace(levels, motion_noise=levels.white_noise, random_walk=walk)
    least = {"random_walk": levels.random_walk}
    return drift.tune(cost, start, ["motion_noise", "random_walk"], least, with_covariance=False)


def high_passed(values: Array, rate: float, cutoff_hz: float, resting: Ends = (0, 0)) -> Array:
    """High-pass, integrate, high-pass, integrate. Gives position and velocity, (samples, 2, axes).

    The filters are Chebyshev's of type I, run both ways, and the integrals are trapezoids. All
    four are linear, so their order matters only at the ends. Integrating first keeps the step of
    a record that starts in motion out of the integrals. ``resting`` gives the seconds for which
    each end is known to rest.
    """
    velocity = _integrated(values - values.mean(axis=0), rate)
    filters = _sections(rate, cutoff_hz)
    reach = round(rate / cutoff_hz)
    counts = [
        min(max(round(seconds * rate), 4) if seconds else reach, reach) for seconds in resting
    ]
    found = np.stack([_integrated(velocity, rate), velocity], axis=1)
    del velocity
    for order in range(2):
        found[:, order] = _filtered(found[:, order], filters, counts, 6 * reach)
    return found


def _integrated(values: Array, rate: float) -> Array:
    return (np.cumsum(values, axis=0) - (values + values[0]) / 2) / rate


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


def _filtered(values: Array, sections: Array, counts: list[int], beyond: int) -> Array:
    """Filter both ways, with each end extrapolated from the drift of its ``counts`` samples."""
    first, last = (
        _extrapolated(values[: counts[0]], beyond),
        _extrapolated(values[::-1][: counts[1]], beyond),
    )
    whole = np.concatenate([first, values, last[::-1]])
    return high_pass_both_ways(whole, sections)[beyond:-beyond]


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
    rate = 1 / float(np.median(np.diff(time)))
    even = np.linspace(time[0], time[-1], round((time[-1] - time[0]) * rate) + 1)
    origin = slice(*rests[0]) if len(rests) else slice(None)
    first, last = (
        sum(np.ptp(time[a:b]) for a, b in rests if a <= at < b) for at in (0, len(time) - 1)
    )
    resting = float(first), float(last)
    value = high_passed(_resampled(time, values, even), rate, cutoff_hz, resting)
    value = _resampled(even, value, time)
    del even
    value[:, 0] -= value[origin, 0].mean(axis=0)
    gain, variance = _noise_gain(time, cutoff_hz, origin, resting, rng), np.empty(value.shape)
    for rows in chunks(len(time)):
        variance[rows] = gain(time[rows])[:, :, None] ** 2 * white**2
        for axis, covariance in enumerate(scales):
            variance[rows, :, axis] += np.sum(value[rows] @ covariance * value[rows], axis=2)
    # Beyond an end in motion, that motion is unknown, and the filters reach that far.
    for end, seconds in zip(time[[0, -1]], resting, strict=True):
        if not seconds:
            distance = np.abs(time - end)
            near_end = np.var(value[distance < 0.5 / cutoff_hz], axis=0)
            variance += near_end * np.exp(-4 * cutoff_hz * distance)[:, None, None]
    return Track(value, np.sqrt(variance, out=variance))


def _resampled(time: Array, values: Array, wanted: Array) -> Array:
    flat = values.reshape(len(time), -1)
    found = np.empty((len(wanted), flat.shape[1]))
    for rows in chunks(len(wanted)):
        first, last = np.searchsorted(time, [wanted[rows].min(), wanted[rows].max()])
        near = slice(max(first - 1, 0), last + 1)
        for column, out in zip(flat[near].T, found[rows].T, strict=True):
            out[:] = np.interp(wanted[rows], time[near], column)
    return found.reshape(len(wanted), *values.shape[1:])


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
    return lambda times: _resampled(coarse, stds, mapped(times))

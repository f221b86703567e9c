"""Relating the clocks of an accelerometer and a gyroscope that have a logger each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from proofmass import Context, Estimate, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate, on_times_of, start_offset
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.fourier import convolve_full
from proofmass_plugins.toolkit.moving_mean import window_means
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.uncertainty.draws import CovariancePart

if TYPE_CHECKING:  # it imports SciPy, which a single logger does not need
    from proofmass_plugins.toolkit.clock_match import ClockMatch

_CLOCK = "clock_match"  # in a paired recording's metadata
_SMOOTHING = 0.1  # seconds, a Gaussian's standard deviation: a turn by hand takes ten times as long
_EXTREME = 0.01  # of the samples: those beyond are shocks, not gravity
_COARSE_STEP = 0.2  # seconds between the lags that are tried first
_RIDGE = 1e-6  # keeps the fit defined at lags where the records share little motion
_AS_GOOD = 0.95  # of the most that a lag explains: half a coarse step can cost the difference
_REFINEMENTS = 2
# A longer log is first averaged down to no less than this rate in Hz, which is far above what the
# smoothing leaves. At its own rate the work would grow as the square of that rate.
_LONGEST_UNAVERAGED, _AVERAGED_RATE = 200_000, 50
_ALIKE = 0.7  # correlation of the two turn rates; the hand's own acceleration keeps it below 1


@dataclass(frozen=True)
class _Motion:
    """A sensor's smoothed readings, shape (n, 3), on an even grid of its own clock."""

    time: Array
    values: Array

    @classmethod
    def of(cls, time: Array, values: Array) -> _Motion:
        from scipy.ndimage import gaussian_filter1d

        grid = np.linspace(np.nanmin(time), np.nanmax(time), len(time))
        even = interpolate(time, without_spikes(values)[0], grid)
        return cls(grid, gaussian_filter1d(even, _SMOOTHING / (grid[1] - grid[0]), axis=0))

    @property
    def slope(self) -> Array:
        return np.gradient(self.values, self.time[1] - self.time[0], axis=0)


def on_gyro_clock(
    accel: Recording, readings: Array, gyro: Recording, rates: Array, ctx: Context
) -> tuple[Array, dict[str, Any]]:
    """Give an accelerometer's readings at a gyroscope's samples, and metadata for the pair.

    By that metadata, stated and reported times count from the accelerometer's first sample.
    """
    if not (accel.rate and gyro.rate):
        return on_times_of(gyro, accel, readings, ctx), {}
    shift = start_offset(accel, gyro, ctx)
    time, wanted = accel.time() + shift, gyro.time()
    if np.array_equal(time, wanted):
        return readings, {}
    timeline = Timeline(accel)
    zero, metadata = timeline.zero + shift, {}
    if match := match_sensors(time, readings, wanted, rates):
        match.warn_if_ambiguous(ctx)
        moved = _nearest(match.on_other_clock(time), readings, wanted)
        zero = match.on_other_clock(zero)
        metadata[_CLOCK] = asdict(match) | {"covariance": match.covariance.tolist()}
    else:
        moved = on_times_of(gyro, accel, readings, ctx)
        ctx.warn(
            "clocks_unmatched",
            f"the turns in {accel.name} and {gyro.name} could not be matched, so their times were "
            "taken to come from one clock; check that they are of one session",
        )
    origin = {
        **Timeline(gyro).origin,
        "time": zero,
        "sample": round((np.nanmin(wanted) - zero) * gyro.rate),
        "rate": timeline.origin.get("rate", accel.rate),
    }
    return moved, {**metadata, ORIGIN: origin}


def _nearest(time: Array, readings: Array, wanted: Array) -> Array:
    """Give the nearest readings. Interpolation would hide their rounding, and smear spikes."""
    rows = interpolate(time, np.arange(float(len(time)))[:, None], wanted)
    return np.where(np.isnan(rows), np.nan, readings[np.nan_to_num(rows[:, 0]).round().astype(int)])


def match_sensors(time: Array, accel: Array, gyro_time: Array, gyro: Array) -> ClockMatch | None:
    """Relate the clocks of two uncalibrated sensors by the rate at which gravity turns.

    The accelerometer's clock is the first. With a rough offset, a rough calibration gives
    the gyroscope's rate across gravity, which is what the accelerometer sees.
    """
    from proofmass_plugins.toolkit.clock_match import match_clocks

    (time, accel), (gyro_time, gyro) = _averaged(time, accel), _averaged(gyro_time, gyro)
    if min(np.isfinite(values).all(axis=1).sum() for values in (accel, gyro)) < 2:
        return None
    low, high = np.nanquantile(accel, [_EXTREME, 1 - _EXTREME], axis=0)
    if not np.all(high > low):
        return None
    up = _Motion.of(time, (2 * accel - low - high) / (high - low))
    spin = _Motion.of(gyro_time, gyro - np.nanmedian(gyro, axis=0))
    turning = np.linalg.norm(up.slope, axis=1)
    lag = _rough_offset(up, spin)
    moved = up.time + lag
    for _ in range(_REFINEMENTS):
        across = _across_gravity(up, moved, spin)
        match = match_clocks(up.time + lag, turning, spin.time, across)
        if match is None or match.correlation < _ALIKE:
            return None
        moved = match.on_other_clock(up.time + lag)
    return match and replace(match, offset=match.offset + lag, centre=match.centre - lag)


def _averaged(time: Array, values: Array) -> tuple[Array, Array]:
    """Average a long log's times and readings in blocks, which delays nothing."""
    seconds = np.nanmax(time) - np.nanmin(time) if len(time) > _LONGEST_UNAVERAGED else 0
    width = round(len(time) / seconds) // _AVERAGED_RATE if seconds > 0 else 1
    if not 1 < width < len(time):
        return time, values

    mended = (without_spikes(column[:, None])[0][:, 0] for column in values.T)
    return window_means(time, width), np.array([window_means(one, width) for one in mended]).T


def _rough_offset(up: _Motion, spin: _Motion) -> float:
    """Give the lag at which ``du/dt = u x (A w)`` explains the most, with A fitted at each lag."""

    def coarse(motion: _Motion, values: Array) -> Array:
        grid = np.arange(motion.time[0], motion.time[-1], _COARSE_STEP)
        return np.nan_to_num(interpolate(motion.time, values, grid))

    def at_each_lag(own: Array, other: Array) -> Array:
        return convolve_full(other[:, None, :], own[::-1, :, None])

    u, slope, w = coarse(up, up.values), coarse(up, up.slope), coarse(spin, spin.values)
    across = np.sum(u**2, axis=1)[:, None, None] * np.eye(3) - u[:, :, None] * u[:, None, :]
    normal = at_each_lag(across.reshape(-1, 9), (w[:, :, None] * w[:, None, :]).reshape(-1, 9))
    normal = normal.reshape(-1, 3, 3, 3, 3).transpose(0, 1, 3, 2, 4).reshape(-1, 9, 9)
    normal += (_RIDGE * normal.max() or 1) * np.eye(9)
    right = at_each_lag(np.cross(slope, u), w).reshape(-1, 9, 1)
    explained = np.sum(right * np.linalg.solve(normal, right), axis=(1, 2))
    lags = spin.time[0] - up.time[0] + _COARSE_STEP * (np.arange(len(explained)) - len(u) + 1)
    # If the motion repeats, the files' own times decide.
    return float(min(lags[explained >= _AS_GOOD * explained.max()], key=abs))


def _across_gravity(up: _Motion, time: Array, spin: _Motion) -> Array:
    """Fit ``du/dt = u x (A w)``, with the accelerometer at these times of the gyroscope's clock.

    Give its size at the gyroscope's samples.
    """
    both = interpolate(time, np.hstack([up.values, up.slope]), spin.time)
    direction, slope = both[:, :3], both[:, 3:]
    known = np.flatnonzero(np.isfinite(both).all(axis=1) & np.isfinite(spin.values).all(axis=1))
    known = known[:: max(int(_SMOOTHING / (spin.time[1] - spin.time[0])), 1)]
    crosses = np.cross(direction[known, None, :], np.eye(3)).transpose(0, 2, 1)
    design = (crosses[..., None] * spin.values[known, None, None, :]).reshape(-1, 9)
    matrix = np.linalg.lstsq(design, slope[known].ravel())[0]
    across = np.cross(direction, spin.values @ matrix.reshape(3, 3).T)
    return np.linalg.norm(across, axis=1)


def clock_of(recordings: Sequence[Recording]) -> ClockMatch | None:
    """Give how `on_gyro_clock` related the clocks of a pair, if it had to."""
    if not (stored := recordings[0].metadata.get(_CLOCK)):
        return None
    from proofmass_plugins.toolkit.clock_match import ClockMatch

    return ClockMatch(**stored | {"covariance": np.array(stored["covariance"])})


def skew_error(clock: ClockMatch, matrix: Array, size: int) -> CovariancePart:
    """Give what the skew adds to the covariance of ``size`` parameters, of which A comes first.

    A is in the seconds of the gyroscope's logger. Either clock may be the wrong one, so each is
    taken to have half of the skew's mean square as its own variance.
    """
    variance = (clock.skew**2 + clock.covariance[1, 1]) / 2
    by_scale = np.r_[matrix.ravel(), np.zeros(size - matrix.size)]
    return CovariancePart(variance * np.outer(by_scale, by_scale), clock.dof, "clock")


def with_clock(estimate: Estimate, clock: ClockMatch | None) -> Estimate:
    """Report `clock_offset` and `clock_skew` with a gyroscope's calibration."""
    if clock is None:
        return estimate
    return replace(estimate, derived={**estimate.derived, **clock.quantities()})

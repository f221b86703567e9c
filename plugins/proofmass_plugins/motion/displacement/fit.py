"""Double integration with a smoother. Arrays have shape (samples, axes), in SI."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion import drift
from proofmass_plugins.motion.disturbances import Impulses
from proofmass_plugins.motion.drift import DriftModel, NoiseLevels
from proofmass_plugins.motion.integrals import Integrals
from proofmass_plugins.motion.tuning import TunedLevels, tune
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.paged import paged_copy, paged_zeros, pages

Spans = NDArray[np.intp]
_SETTLED = 0.005  # seconds: the velocity at rest is what the noise gives in this time
_SWEPT = 0.5  # of a held level's error: across the motion, the input sweeps over part of a step
_HELD = 0.05  # seconds: a reading that moves by one step at most in this time is held


@dataclass(frozen=True)
class Track:
    """Position and velocity with their standard uncertainties, each (samples, 2, axes)."""

    value: Array
    u: Array

    @classmethod
    def zeros(cls, samples: int, axes: int) -> "Track":
        """Make room for a track, with each column contiguous."""
        return cls(*paged_zeros(2, 2, axes, samples).transpose(0, 3, 1, 2))

    def withhold(self, part: slice) -> None:
        """Give no uncertainty for some samples."""
        u = self.u[part]
        for rows in pages(len(u)):
            u[rows] = np.nan

    def allow_for_delay(self, time: Array, delay: float) -> None:
        """Widen the band for an unknown delay of about so many seconds."""
        for rows in pages(len(time) if delay else 0):
            wide = slice(max(rows.start - 1, 0), rows.stop + 1)
            rates = np.gradient(self.value[wide], time[wide], axis=0)
            own = rates[rows.start - wide.start : rows.stop - wide.start]
            self.u[rows] = np.hypot(self.u[rows], delay * own)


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
    centred = paged_copy(values, minus=values[still].mean(axis=0))
    ends = time[rests - np.arange(2)]
    points = drift.grid(time[origin], time[-1], ends.ravel())
    resting, moving = (
        _within(at, ends) for at in (points, (points + np.r_[points[1:], np.inf]) / 2)
    )
    track, inertial = _integrated(time, centred, points, origin)
    # At rest the reading is only noise, which says nothing of the scale.
    in_motion = centred
    for rows in pages(len(time)):
        in_motion[rows] *= ~still[rows, None]
    sensed, found = Integrals(time, in_motion)(points), []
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
        solution = problem.smooth(found[-1].levels).smoothed
        value, u = track.value[origin:, :, axis], track.u[origin:, :, axis]
        drift.add_errors(points, solution, time[origin:], value, u)
    track.withhold(slice(origin))
    return track, found


def _integrated(time: Array, values: Array, points: Array, origin: int) -> tuple[Track, Array]:
    """Integrate twice from rest at the sample ``origin``, to each sample and to the ``points``."""
    integrals, track = Integrals(time, values), Track.zeros(*values.shape)
    start = time[origin], integrals(time[[origin]])[0]
    for rows in pages(len(time)):
        track.value[rows] = _from_rest(time[rows], integrals(time[rows]), *start)
    return track, _from_rest(points, integrals(points), *start)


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
        return -problem.log_likelihood(tried)

    walk = max(levels.random_walk, levels.white_noise / 60)
    start = replace(levels, motion_noise=levels.white_noise, random_walk=walk)
    least = {"random_walk": levels.random_walk}
    return tune(cost, start, ["motion_noise", "random_walk"], least, with_covariance=False)

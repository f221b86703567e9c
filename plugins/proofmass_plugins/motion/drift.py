"""The drift of a twice-integrated acceleration along one axis, as a linear model.

The acceleration is integrated in advance. The filter estimates only the integral's error, which
is smooth, so it runs at the fixes or rests and not at the sensor's rate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import (
    Filtered,
    StateSpace,
    discretise,
    kalman_filter,
    kalman_smooth,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.paged import pages

# The states: the errors of position and velocity, the Gauss-Markov and the constant bias, the
# acceleration if it is measured and not integrated, then the error of each channel's scale.
POSITION, VELOCITY, MARKOV, BIAS, ACCELERATION, SCALES = range(6)
_GRID, _MOST_POINTS = 0.02, 50_000  # seconds between the points at which the error is kept
_SAME_TIME = 1e-8  # seconds; closer points would make the spline ill-conditioned
_BLOCK = 2500  # about as many points' matrices are held at a time


@dataclass(frozen=True)
class NoiseLevels:
    """The noise levels in SI. Densities are two-sided.

    Attributes
    ----------
    white_noise, motion_noise
        The acceleration's noise density: always present, and added outside rests.
    markov_noise, markov_time
        The standard deviation and correlation time of the Gauss-Markov bias.
    random_walk
        Of the bias, per √s.
    jerk_noise
        The density of the true motion's jerk.
    fix_u
        The standard uncertainty of a fix.
    """

    white_noise: float = 0.0
    motion_noise: float = 0.0
    markov_noise: float = 0.0
    markov_time: float = 1.0
    random_walk: float = 0.0
    jerk_noise: float = 0.0
    fix_u: float = 0.0


@dataclass(frozen=True)
class Estimated:
    """States and their variances at each point, both of shape (n, states)."""

    states: Array
    variances: Array

    def widened(self, response: "Estimated", variance: float) -> "Estimated":
        """Allow for an error of this variance, given the states' response to one of unit size."""
        return Estimated(self.states, self.variances + variance * response.states**2)


@dataclass(frozen=True)
class Solution:
    """The filter's position and velocity, all smoothed states, and the filter's innovations."""

    filtered: Estimated
    smoothed: Estimated
    innovations: Array
    innovation_variances: Array


@dataclass(frozen=True)
class DriftModel:
    """What is known of the error on a grid of n times.

    Attributes
    ----------
    measured, variances
        Shape (n, 2): the errors of position and velocity, NaN where unknown. A third column is
        an acceleration, whose variance is in units of the squared white noise. A position's
        variance that is NaN is the squared ``fix_u``.
    integrals
        Of the channels whose scale factor is uncertain, shape (n, 2, channels).
    first
        The covariance of all states at the start. The Gauss-Markov bias's own is added.
    moving
        Whether the interval after each time is outside a rest, or its multiple of that noise.
    impulses
        The times and variances of sudden errors in the velocity, as where samples are lost.
    """

    time: Array
    measured: Array
    variances: Array
    integrals: Array
    first: Array
    moving: NDArray[np.bool_] | Array | None = None
    impulses: tuple[Array, Array] | None = None

    @cached_property
    def _impulse_noise(self) -> Array:
        """The covariance that the impulses add to position and velocity in each interval."""
        times, variances = self.impulses or (np.zeros(0), np.zeros(0))
        inside = (self.time[0] < times) & (times <= self.time[-1])
        ends = np.searchsorted(self.time, times[inside])
        ages = self.time[ends] - times[inside]
        sums = [
            np.bincount(ends - 1, variances[inside] * ages**n, len(self.time)) for n in range(3)
        ]
        return np.array([[sums[2], sums[1]], [sums[1], sums[0]]]).T

    @cached_property
    def _steps(self) -> tuple[Array, NDArray[np.intp]]:
        """The distinct intervals, and which of them follows each time."""
        return np.unique(np.round(np.diff(self.time, append=self.time[-1]), 9), return_inverse=True)

    @cached_property
    def _scale_effects(self) -> Array:
        """What a unit error of each scale adds to position and velocity in each interval."""
        effects = np.diff(self.integrals, axis=0)
        effects[:, POSITION] -= self.integrals[:-1, 1] * np.diff(self.time)[:, None]
        return effects

    def sparse(self) -> "DriftModel":
        """Keep only the times that have a measurement, which is all that a likelihood needs."""
        kept = np.isfinite(self.measured).any(axis=1) | (self.time == self.time[0])
        if self.moving is not None:
            kept[1:] |= self.moving[1:] != self.moving[:-1]
        return self[kept]

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "DriftModel":
        moving = None if self.moving is None else self.moving[rows]
        parts = self.time, self.measured, self.variances, self.integrals
        time, measured, variances, integrals = (part[rows] for part in parts)
        return DriftModel(time, measured, variances, integrals, self.first, moving, self.impulses)

    def model(self, levels: NoiseLevels, without: Sequence[int] = ()) -> StateSpace:
        """Discretise the model exactly, ``without`` some of the biases or the acceleration."""
        (steps, which), inertial = self._steps, self.measured.shape[1] == 2
        dynamics, rows = np.zeros((SCALES, SCALES)), np.eye(self.measured.shape[1], len(self.first))
        dynamics[POSITION, VELOCITY] = 1
        if levels.markov_noise:
            dynamics[MARKOV, MARKOV] = -1 / levels.markov_time
        dynamics[VELOCITY, [MARKOV, BIAS] if inertial else ACCELERATION] = 1
        drive = levels.markov_noise * np.sqrt(2 / levels.markov_time)
        white = levels.white_noise if inertial else 0.0
        densities = [0, white, drive, levels.random_walk, levels.jerk_noise]
        dynamic_part, process_noise, _ = discretise(dynamics, np.square(densities), steps)
        kept = np.delete(np.arange(SCALES), list(without))
        size = len(kept)
        transition = np.tile(np.eye(len(self.first) - len(without)), (len(steps), 1, 1))
        noise = np.zeros_like(transition)
        transition[:, :size, :size] = dynamic_part[:, kept[:, None], kept]
        noise[:, :size, :size] = process_noise[:, kept[:, None], kept]
        transition, noise = transition.take(which, axis=0), noise.take(which, axis=0)
        transition[:-1, :2, size:] = self._scale_effects
        if self.moving is not None:
            shape = np.array([[steps**3 / 3, steps**2 / 2], [steps**2 / 2, steps]])
            noise[:, :2, :2] += (levels.motion_noise**2 * shape[:, :, which] * self.moving).T
        if self.impulses:
            noise[:, :2, :2] += self._impulse_noise
        variances = np.nan_to_num(self.variances, nan=levels.fix_u**2)
        if not inertial:
            rows[2, MARKOV:SCALES] = 1
            variances[:, 2] *= levels.white_noise**2
        return StateSpace(transition, noise, np.delete(rows, list(without), axis=1), variances)

    def log_likelihood(self, levels: NoiseLevels) -> float:
        """Give that of the measurements."""
        # States that reach no measurement only cost time.
        idle = [] if levels.markov_noise or self.first[MARKOV, MARKOV] else [MARKOV]
        idle += [ACCELERATION] if self.measured.shape[1] == 2 else []
        return sum(block.log_likelihood for block in self._forwards(levels, idle))

    def innovations(self, levels: NoiseLevels) -> Array:
        """Give the filter's innovations, in the shape of ``measured``."""
        return np.concatenate([block.innovations for block in self._forwards(levels)])

    def last_state(self, levels: NoiseLevels) -> Array:
        """Give the states at the last point."""
        return [block.states[-1].copy() for block in self._forwards(levels)][-1]

    def smooth(self, levels: NoiseLevels) -> Solution:
        """Filter and smooth the blocks from last to first, each from the filter's state there."""
        forwards = islice(self._forwards(levels), len(self._blocks) - 1)
        starts = [self._start(levels), *((b.next_state, b.next_covariance) for b in forwards)]
        filtered, smoothed = (np.empty((2, len(self.time), n)) for n in (2, len(self.first)))
        innovations, later = np.empty((2, *self.measured.shape)), None
        for (rows, block), start in zip(self._blocks[::-1], starts[::-1], strict=True):
            model = _first_steps(block.model(levels), rows.stop - rows.start)
            found = kalman_filter(model, self.measured[rows], *start)
            later = kalman_smooth(model, found, later)
            filtered[:, rows] = found.states[:, :2], found.covariances.diagonal(0, 1, 2)[:, :2]
            smoothed[:, rows] = later.states, later.covariances.diagonal(0, 1, 2)
            innovations[:, rows] = found.innovations, found.innovation_variances
        return Solution(Estimated(*filtered), Estimated(*smoothed), *innovations)

    @cached_property
    def _blocks(self) -> list[tuple[slice, "DriftModel"]]:
        """Each block's rows, and its model with the point that follows."""
        count = len(self.time)
        edges = np.linspace(0, count, max(round(count / _BLOCK), 1) + 1).astype(int).tolist()
        return [(slice(first, stop), self[first : stop + 1]) for first, stop in pairwise(edges)]

    def _start(self, levels: NoiseLevels, without: Sequence[int] = ()) -> tuple[Array, Array]:
        first, kept = self.first.copy(), np.delete(np.arange(len(self.first)), list(without))
        first[MARKOV, MARKOV] += levels.markov_noise**2
        return np.zeros(len(kept)), first[kept[:, None], kept]

    def _forwards(self, levels: NoiseLevels, without: Sequence[int] = ()) -> Iterator[Filtered]:
        start = self._start(levels, without)
        for rows, block in self._blocks:
            model = _first_steps(block.model(levels, without), rows.stop - rows.start)
            found = kalman_filter(model, self.measured[rows], *start, keep_covariances=False)
            start = found.next_state, found.next_covariance
            yield found


def _first_steps(model: StateSpace, count: int) -> StateSpace:
    varying = "transition", "process_noise", "measurement_variance"
    return replace(model, **{name: getattr(model, name)[:count] for name in varying})


def first_covariance(u: Sequence[float], scales: Array) -> Array:
    """Give the initial covariance, from five states' uncertainties and the scales' covariance."""
    covariance = np.diag(np.r_[np.square(u), np.zeros(len(scales))])
    covariance[SCALES:, SCALES:] = scales
    return covariance


def scale_covariance(errors: Array | None, axis: int, axes: int, scale_u: float) -> Array:
    """Give the covariance of one axis's response to each channel, from a calibration's if any."""
    if errors is None:
        return scale_u**2 * np.eye(axes)
    row = slice(axis * (axes + 1), axis * (axes + 1) + axes)
    return errors[row, row]


def grid(start: float, stop: float, *times: Array) -> Array:
    """Give an even grid fine enough for the error, with further times among its points."""
    count = min(int((stop - start) / _GRID) + 2, _MOST_POINTS)
    return np.unique(np.concatenate([np.linspace(start, stop, max(count, 200)), *times]))


def add_errors(points: Array, found: Estimated, time: Array, motion: Array, u: Array) -> None:
    """Add the errors to position and velocity, shape (times, 2), and fill in ``u`` likewise."""
    from scipy.interpolate import CubicHermiteSpline

    kept = np.r_[True, np.diff(points) > _SAME_TIME]
    curve = CubicHermiteSpline(points[kept], *found.states[kept, :2].T)
    at_points = [np.sqrt(np.maximum(found.variances[:, at], 0)) for at in (POSITION, VELOCITY)]
    for rows in pages(len(time)):
        for order in (POSITION, VELOCITY):
            motion[rows, order] += curve(time[rows], order)
            u[rows, order] = np.interp(time[rows], points, at_points[order])

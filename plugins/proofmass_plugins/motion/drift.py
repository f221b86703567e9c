"""The drift of a twice-integrated acceleration along one axis, as a linear model.

The acceleration is integrated in advance. The filter estimates only the integral's error, which
is smooth, so it runs at the fixes or rests and not at the sensor's rate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import minimize

from proofmass.fitting import (
    Filtered,
    Smoothed,
    StateSpace,
    discretise,
    kalman_filter,
    kalman_smooth,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks

# The states: the errors of position and velocity, the Gauss-Markov and the constant bias, the
# acceleration if it is measured and not integrated, then the error of each channel's scale.
POSITION, VELOCITY, MARKOV, BIAS, ACCELERATION, SCALES = range(6)
_GRID, _MOST_POINTS = 0.02, 50_000  # seconds between the points at which the error is kept
_PRIOR_STD = 5.0  # of a tuned level's logarithm: a factor of 150, so the prior is weak
_SAME_TIME = 1e-8  # seconds; closer points would make the spline ill-conditioned
_OUT_OF_EVALUATIONS = 1  # the status that L-BFGS-B then gives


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

    def sparse(self) -> "DriftModel":
        """Keep only the times that have a measurement, which is all that a likelihood needs."""
        kept = np.isfinite(self.measured).any(axis=1) | (self.time == self.time[0])
        if self.moving is not None:
            kept[1:] |= self.moving[1:] != self.moving[:-1]
        moving = None if self.moving is None else self.moving[kept]
        parts = self.time, self.measured, self.variances, self.integrals
        time, measured, variances, integrals = (part[kept] for part in parts)
        return DriftModel(time, measured, variances, integrals, self.first, moving, self.impulses)

    def model(self, levels: NoiseLevels) -> StateSpace:
        """Discretise the model exactly."""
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
        transition = np.tile(np.eye(len(self.first)), (len(steps), 1, 1))
        noise = np.zeros_like(transition)
        transition[:, :SCALES, :SCALES], noise[:, :SCALES, :SCALES] = dynamic_part, process_noise
        transition, noise = transition[which], noise[which]
        transition[:-1, :2, SCALES:] = np.diff(self.integrals, axis=0)
        transition[:-1, POSITION, SCALES:] -= self.integrals[:-1, 1] * np.diff(self.time)[:, None]
        if self.moving is not None:
            shape = np.array([[steps**3 / 3, steps**2 / 2], [steps**2 / 2, steps]])
            noise[:, :2, :2] += (levels.motion_noise**2 * shape[:, :, which] * self.moving).T
        if self.impulses:
            noise[:, :2, :2] += self._impulse_noise
        variances = np.nan_to_num(self.variances, nan=levels.fix_u**2)
        if not inertial:
            rows[2, MARKOV:SCALES] = 1
            variances[:, 2] *= levels.white_noise**2
        return StateSpace(transition, noise, rows, variances)

    def filter(self, levels: NoiseLevels, gate: float = np.inf) -> Filtered:
        """Run the filter alone."""
        return self._filtered(self.model(levels), levels, gate, keep=False)

    def smooth(self, levels: NoiseLevels) -> tuple[Filtered, Smoothed]:
        """Run the filter and the smoother."""
        model = self.model(levels)
        filtered = self._filtered(model, levels, np.inf, keep=True)
        return filtered, kalman_smooth(model, filtered)

    def _filtered(
        self, model: StateSpace, levels: NoiseLevels, gate: float, keep: bool
    ) -> Filtered:
        first = self.first.copy()
        first[MARKOV, MARKOV] += levels.markov_noise**2
        start = np.zeros(len(first))
        return kalman_filter(model, self.measured, start, first, gate=gate, keep_covariances=keep)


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


def add_errors(points: Array, found: Smoothed, time: Array, motion: Array, u: Array) -> None:
    """Add the errors to position and velocity, shape (times, 2), and fill in ``u`` likewise."""
    kept = np.r_[True, np.diff(points) > _SAME_TIME]
    curve = CubicHermiteSpline(points[kept], *found.states[kept, :2].T)
    for order in (POSITION, VELOCITY):
        at_points = np.sqrt(np.maximum(found.covariances[:, order, order], 0))
        for rows in chunks(len(time)):
            motion[rows, order] += curve(time[rows], order)
            u[rows, order] = np.interp(time[rows], points, at_points)


@dataclass(frozen=True)
class TunedLevels:
    """Noise levels that minimise a cost, and the covariance of the logarithms of those named."""

    levels: NoiseLevels
    names: tuple[str, ...]
    covariance: Array
    cost: float
    converged: bool


def tune(
    cost: Callable[[NoiseLevels], float],
    start: NoiseLevels,
    names: Sequence[str],
    least: Mapping[str, float] | None = None,
    with_covariance: bool = True,
) -> TunedLevels:
    """Minimise a negative log-likelihood over some levels, none below its ``least``.

    A weak prior about ``start`` bounds those that the data do not determine. Without
    ``with_covariance`` the covariance is NaN.
    """
    centre = np.array([getattr(start, name) for name in names])

    def levels(logs: Array) -> NoiseLevels:
        return replace(start, **dict(zip(names, centre * np.exp(logs), strict=True)))

    def total(logs: Array) -> float:
        return cost(levels(logs)) + 0.5 * float(logs @ logs) / _PRIOR_STD**2

    best, converged = np.zeros(len(names)), True
    if len(names):
        lowest = [(least or {}).get(name, 0) for name in names] / centre
        bounds = [(np.log(max(low, 1e-6)), 16) for low in lowest]
        # The first step is as long as the gradient, so the cost is scaled to make that about 1.
        size = max(abs(total(move) - total(best)) for move in 0.5 * np.eye(len(names))) + 1
        options = {"eps": 1e-4, "ftol": 1e-9, "gtol": 0.03 / size, "maxfun": 400}
        found = minimize(
            lambda x: total(x) / size, best, method="L-BFGS-B", bounds=bounds, options=options
        )
        best, converged = found.x, found.status != _OUT_OF_EVALUATIONS
    covariance = (
        _inverse_curvature(total, best) if with_covariance else np.full((len(best),) * 2, np.nan)
    )
    return TunedLevels(levels(best), tuple(names), covariance, total(best), converged)


def _inverse_curvature(cost: Callable[[Array], float], at: Array, step: float = 0.1) -> Array:
    moves, middle = step * np.eye(len(at)), cost(at)
    curvature = np.diag([cost(at + move) + cost(at - move) - 2 * middle for move in moves])
    for one, other in zip(*np.tril_indices(len(at), -1), strict=True):
        both = moves[one] + moves[other]
        along = cost(at + both) + cost(at - both) - 2 * middle
        curvature[one, other] = (along - curvature[one, one] - curvature[other, other]) / 2
    values, axes = np.linalg.eigh(curvature.reshape(len(at), len(at)) / step**2)
    return axes / np.maximum(values, 1 / _PRIOR_STD**2) @ axes.T

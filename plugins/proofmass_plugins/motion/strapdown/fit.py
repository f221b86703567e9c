"""The strapdown equations with zero-velocity updates (ZUPT), and their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from proofmass import Context
from proofmass.fitting import in_parallel
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.strapdown import loops
from proofmass_plugins.motion.strapdown.loops import DYNAMIC, ERRORS, LENGTH, ROUGH, TILT, WALK
from proofmass_plugins.motion.strapdown.mechanisation import (
    DELTA_ANGLE,
    STEP,
    VELOCITY,
)
from proofmass_plugins.motion.strapdown.passes import Checkpoint, Filter
from proofmass_plugins.motion.strapdown.stance import ROLLING, Mask
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs

_AT_REST, _IN_MOTION = 0.05, 0.1  # seconds between epochs
_MOST_A_REST, _MOST_IN_MOTION = 200, 10_000  # epochs
_TUNED_ON = 60.0  # seconds of motion; more would only slow the tuning
# A weak prior on the bias random walk and roughness, in SI: its median, and a factor of 30.
_PRIOR_MEDIAN, _PRIOR_STD = np.array([1e-4, 1e-5, 1e-3, 1e-4]), np.log(30)
CREEP = 0.01  # m/s: the velocity that a rolling stance may hide, as OpenShoe allows


@dataclass(frozen=True)
class Aiding:
    """What a report needs of a `NavigationProblem`. ``rests`` numbers the rest of each epoch."""

    still: Mask
    rests: NDArray[np.int64]
    densities: Array
    gravity: float


@dataclass(frozen=True)
class Disturbances:
    """The variances that gaps, clipping and rounding add in the increments ``rows``.

    They are of the velocity, the attitude and the two biases, shape (rows, 4).
    """

    rows: NDArray[np.intp]
    variances: Array

    def within(self, edges: NDArray[np.int64]) -> Array:
        """Sum them up to each of the states ``edges`` from the one before, shape (edges, 4)."""
        sums = np.zeros((len(edges) + 1, self.variances.shape[1]))
        np.add.at(sums, np.searchsorted(edges, self.rows, "right"), self.variances)
        return sums[:-1]


@dataclass(frozen=True)
class NavigationProblem:
    """The inputs of the filter.

    Attributes
    ----------
    steps
        The increments.
    still, zupt_u
        For each increment: whether it is at rest, and its velocity's standard deviation if so.
    start, covariance
        The first state, and the covariance of all errors there.
    densities
        Of both sensors' white noise, bias random walk and roughness: two-sided, and squared.
        Roughness is white noise in proportion to the acceleration or the rate.
    """

    steps: Array
    still: Mask
    zupt_u: Array
    earth: Earth
    start: Array
    covariance: Array
    densities: Array
    disturbances: Disturbances

    @property
    def first(self) -> Checkpoint:
        """The filter at the start."""
        return Checkpoint(self.start, np.zeros(ERRORS), self.covariance)

    @property
    def aiding(self) -> Aiding:
        """The rests and the noise, without the increments."""
        return Aiding(self.still, self.epochs[2], self.densities, self.earth.gravity)

    def filter(self, densities: Array) -> Filter:
        """Give the filter with these noise densities."""
        added = self._epoch_sums + self._epoch_sums[:, :1] * np.r_[0, densities[:ROUGH]]
        roughness = float(densities[ROUGH]), float(densities[ROUGH + 1])
        return Filter(self.steps, self.still, self.earth.site, roughness, self.epochs, added)

    @cached_property
    def _epoch_sums(self) -> Array:
        """The time and the sums of the disturbances up to each epoch from the one before."""
        return np.column_stack([self.durations, self.disturbances.within(self.epochs[0])])

    @cached_property
    def durations(self) -> Array:
        """The time up to each epoch from the one before."""
        return np.r_[0, np.add.reduceat(self.steps[:, STEP], self.epochs[0][:-1])]

    @cached_property
    def epochs(self) -> loops.Epochs:
        """Where the filter runs. Rest 0 is the one that the record starts with, if any."""
        count, step = len(self.steps), float(np.median(self.steps[:, STEP]))
        numbers = np.full(count + 1, -1, np.int32)
        chosen = np.zeros(count + 1, dtype=bool)
        chosen[:: max(round(_IN_MOTION / step), count // _MOST_IN_MOTION, 1)] = True
        for number, (start, stop) in enumerate(true_runs(self.still), int(not self.still[0])):
            points = min(int((stop - start) * step / _AT_REST) + 2, _MOST_A_REST)
            numbers[start : stop + 1], chosen[start : stop + 1] = number, False
            chosen[np.linspace(start, stop, points).round().astype(int)] = True
        chosen[-1] = True
        edges = np.flatnonzero(chosen).astype(np.int64)
        before, after = (self.steps[np.clip(edges + side, 0, count - 1)] for side in (-1, 0))
        rates = (before + after)[:, DELTA_ANGLE : DELTA_ANGLE + 3] / (before + after)[:, [STEP]]
        # A slower rate is mostly noise, which would be taken for information on the pivot.
        rolls = (np.linalg.norm(rates, axis=1) > ROLLING) & (numbers[edges] > 0)
        zupt_u = self.zupt_u[np.minimum(edges, count - 1)]
        variances = np.where(numbers[edges] < 0, np.nan, zupt_u**2)
        return edges, variances, numbers[edges].astype(np.int64), rates * rolls[:, None]


@dataclass(frozen=True)
class NavigationSolution:
    """The smoothed states, with the covariances of position, velocity, tilt and length at epochs.

    ``constants`` and ``covariance`` are of all errors at the end. ``scores`` has a row an epoch:
    the squared innovation (NaN in motion), its log variance, and whether it was used. So has
    ``filtered``, from before smoothing: both tilts' variances, the speed and its correction.
    """

    states: Array
    edges: NDArray[np.int64]
    covariances: Array
    constants: Array
    covariance: Array
    scores: Array
    filtered: Array


def solve(problem: NavigationProblem, states: Array, ctx: Context) -> NavigationSolution:
    """Filter forward and smooth back. Nothing is assumed of where the path ends.

    ``states`` are filled in. They may be the array whose rows hold the increments until then.
    """
    running = problem.filter(problem.densities)
    solution, checkpoints = _filtered(running, problem.first, states, ctx)
    # After the last ZUPT there is nothing to smooth with.
    last = np.flatnonzero(solution.scores[:, 2] == 1).max(initial=0)
    count = sum(block.start <= last for block in running.blocks)
    for block, start in zip(running.blocks[count:], checkpoints[count:], strict=False):
        if running.may_be_smoothed(block):
            running.store(block, running.run(block, start).states, states)
    smoothed = running.smooth(checkpoints[: count + 1], solution.states, solution.covariances)
    for _ in ctx.progress(smoothed, count):
        pass
    covariances = solution.covariances
    own = [0, 1, 2, LENGTH]
    covariances[:, own, own] += _creep(problem, solution.states[solution.edges, :3]) ** 2
    solution.covariance[own, own] = covariances[-1, own, own]
    return solution


def _filtered(
    running: Filter, first: Checkpoint, states: Array, ctx: Context
) -> tuple[NavigationSolution, list[Checkpoint]]:
    """Give the solution before smoothing, and the filter at the start and after each block.

    Of the ``states`` only those are filled in whose increments will not be needed again.
    """
    edges, checkpoints = running.epochs[0], [first]
    velocities, scores = np.empty((2, len(edges), 3))
    covariances, corrections = np.empty((len(edges), DYNAMIC, DYNAMIC)), np.empty((len(edges), 3))
    for block in ctx.progress(running.blocks):
        found = running.run(block, checkpoints[-1])
        if not running.may_be_smoothed(block):
            running.store(block, found.states, states)
        rows = edges[block] - edges[max(block.start - 1, 0)]
        velocities[block] = found.states[rows, VELOCITY : VELOCITY + 3]
        scores[block] = found.scores
        covariances[block] = found.history[0].reshape(-1, ERRORS, ERRORS)[:, :DYNAMIC, :DYNAMIC]
        corrections[block] = found.history[3][:, VELOCITY : VELOCITY + 3]
        checkpoints.append(found.end)
    states[-1] = checkpoints[-1].state
    speeds = np.linalg.norm([velocities, corrections], axis=2)
    filtered = np.column_stack([covariances[:, [TILT, TILT + 1], [TILT, TILT + 1]], *speeds])
    end = checkpoints[-1].constants, checkpoints[-1].covariance.copy()
    return NavigationSolution(states, edges, covariances, *end, scores, filtered), checkpoints


def _creep(problem: NavigationProblem, position: Array) -> Array:
    """Give the uncertainty of x, y, z and length at each epoch, from a foot's creep.

    A foot sinks and slides alike in every stance. No innovation shows that, and it does not
    average out. Its horizontal part follows the heading, so that it cancels round a loop.
    """
    _, _, numbers, rates = problem.epochs
    latest = np.maximum.accumulate(numbers)
    turning = np.bincount(numbers + 1, rates.any(axis=1)) > np.bincount(numbers + 1) / 2
    crept = CREEP * np.cumsum(problem.durations * turning[latest + 1])
    walked = np.r_[0, np.cumsum(np.linalg.norm(np.diff(position, axis=0), axis=1))]
    horizontal = crept * np.hypot(*position[:, :2].T) / (walked + 1e-9)
    return np.column_stack([horizontal, horizontal, crept, crept])


def tuned(problem: NavigationProblem) -> NavigationProblem:
    """Add the bias random walk and roughness that make the velocities at the rests most likely.

    Roughness stands for all that the model leaves out, such as shocks between samples.
    """
    moving = problem.steps[:, STEP] * ~problem.still
    part = slice(np.searchsorted(np.cumsum(moving, out=moving), _TUNED_ON) + 1)
    early = replace(
        problem,
        steps=problem.steps[part],
        still=problem.still[part],
        zupt_u=problem.zupt_u[part],
    )

    def densities(logs: Array) -> Array:
        return problem.densities + np.r_[np.zeros(WALK), (_PRIOR_MEDIAN * np.exp(logs)) ** 2]

    def cost(logs: Array) -> float:
        every_epoch = slice(0, len(early.epochs[0]))
        scores = early.filter(densities(logs)).run(every_epoch, early.first, keep=False).scores
        return float(np.nansum(scores[:, :2]) + np.sum((logs / _PRIOR_STD) ** 2))

    best = _pattern_search(cost, len(_PRIOR_MEDIAN))
    return replace(problem, densities=densities(best))


def _pattern_search(cost: Callable[[Array], float], size: int) -> Array:
    """Minimise along each axis with shrinking steps. The prior bounds the number of steps."""
    best, lowest = np.zeros(size), cost(np.zeros(size))
    moves = [move for length in (2.4, 1.2, 0.6) for move in length * np.eye(size)]
    steps = [sign * move for move in moves for sign in (-1, 1)]
    # Each step is tried down and then up. One that succeeds is repeated, and not taken back.
    while (found := _first_lower(cost, [best + step for step in steps], lowest)) is not None:
        at, lowest = found
        best = best + steps[at]
        steps = [step for step in steps[at:] if not np.array_equal(step, -steps[at])]
    return best


def _first_lower(
    cost: Callable[[Array], float], points: list[Array], lowest: float
) -> tuple[int, float] | None:
    """Give the index and cost of the first point below ``lowest``.

    A spare core looks one point ahead. Any further would have to be waited for after a success.
    """
    pairs = (in_parallel(cost, points[at : at + 2]) for at in range(0, len(points), 2))
    costs = enumerate(chain.from_iterable(pairs))
    return next(((at, tried) for at, tried in costs if tried < lowest), None)

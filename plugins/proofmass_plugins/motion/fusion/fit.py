"""Fusing one axis: the error models, their tuning, and the rejection of outliers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion.drift import SCALES, DriftModel, Estimated, NoiseLevels, Solution
from proofmass_plugins.motion.fusion.problem import FEWEST_TO_CHECK
from proofmass_plugins.motion.tuning import TunedLevels, tune
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std

Mask = NDArray[np.bool_]
Model = Literal["auto", "white", "gauss-markov", "both", "pva", "fixes"]
_MARKOV = ("markov_noise", "markov_time")
TERMS = {
    "white": ("white_noise",),
    "gauss-markov": _MARKOV,
    "both": ("white_noise", *_MARKOV),
    "pva": ("white_noise", "jerk_noise", *_MARKOV),
    "fixes": _MARKOV,
}
# The log-likelihood that the Gauss-Markov bias must gain. For its two parameters that is p < 0.02.
_MARKOV_GAIN = 4.0
_SCALE_GAIN = 20.0  # what a free scale factor must gain; far more, since that can stop the run
_SCALE_UNCHANGED = 0.03  # a smaller error of the scale factor is not worth two more tunings
_MOST_ROUNDS = 6  # of outlier rejection
_MOST_TUNED = 5000  # fixes; more would only slow the tuning
FEWEST_TO_REJECT = 9  # fixes; fewer cannot show which of them is wrong
_ALWAYS_KEPT = 0.75  # of the fixes; if more seem to be outliers, the model is wrong
_SUSPECT_STDS = 3  # a larger score suggests that outliers have inflated the first tuning
# Where `auto` looks for noise that the fixes leave possible: multiples of the tuned white noise,
# and bias random walks in units of the one that equals it over the record, with their prior.
_WHITE_FACTORS = np.array([0.6, 1.0, 1.6, 2.6])
_WALKS, _WALK_PRIOR = np.r_[0, np.geomspace(3, 300, 5)], np.r_[0.5, np.full(5, 0.1)]


@dataclass(frozen=True)
class NoisePrior:
    """What is known beforehand: levels that are ``stated``, and a ``floor`` under the others."""

    floor: NoiseLevels
    stated: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FusedAxis:
    """One axis's solution. ``fixes`` index the grid, and ``outliers`` marks those rejected.

    ``settled`` says whether the last round of rejection confirmed them.
    """

    model: str
    tuned: TunedLevels
    solution: Solution
    fixes: NDArray[np.intp]
    outliers: Mask
    settled: bool


class Likelihood:
    """A problem's likelihood, from as much of a long record as tuning needs."""

    def __init__(self, problem: DriftModel) -> None:
        problem = problem.sparse()
        fixes = np.flatnonzero(np.isfinite(problem.measured[:, 0]))
        self.problem = problem[: min(fixes[:_MOST_TUNED][-1] + 1, 10 * _MOST_TUNED)]
        self._costs: dict[NoiseLevels, float] = {}

    def cost(self, levels: NoiseLevels) -> float:
        """Give the negative log-likelihood. It is remembered, since tunings repeat their trials."""
        if levels not in self._costs:
            self._costs[levels] = -self.problem.log_likelihood(levels)
        return self._costs[levels]


def local_std(time: Array, errors: Array) -> float:
    """Estimate the noise of slowly changing values, from each one's distance to its neighbours."""
    if len(time) < 3:
        return 0.0
    weight = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    residuals = errors[1:-1] - (1 - weight) * errors[:-2] - weight * errors[2:]
    return float(robust_std(residuals / np.sqrt(1 + weight**2 + (1 - weight) ** 2)))


def most_likely(
    likelihood: Likelihood, model: str, noise: NoisePrior, with_covariance: bool = True
) -> tuple[str, TunedLevels]:
    """Tune a model's levels by likelihood. Gives the model too, which `auto` chooses."""
    if model == "auto":
        plain, richer = (
            most_likely(likelihood, name, noise, with_covariance) for name in ("white", "both")
        )
        asked = any(name in noise.stated for name in _MARKOV)
        return richer if asked or richer[1].cost < plain[1].cost - _MARKOV_GAIN else plain
    problem, cost = likelihood.problem, likelihood.cost
    names = [name for name in (*TERMS[model], "fix_u") if name not in noise.stated]
    least = {"white_noise": noise.floor.white_noise, "fix_u": noise.floor.fix_u}
    starts = {replace(start, **noise.stated) for start in _starts(problem, model, noise.floor)}
    start = min(sorted(starts, key=repr), key=cost)
    return model, tune(cost, start, names, least, with_covariance)


def _starts(problem: DriftModel, model: str, floor: NoiseLevels) -> list[NoiseLevels]:
    """List first guesses that span the sizes a level may have."""
    fixes = np.isfinite(problem.measured[:, 0])
    fix_u = max(local_std(problem.time[fixes], problem.measured[fixes, 0]), floor.fix_u)
    white = floor.white_noise
    base = replace(floor, fix_u=fix_u, white_noise=white if "white_noise" in TERMS[model] else 0.0)
    if model == "white":
        return [replace(base, white_noise=white * factor) for factor in (1, 10, 100, 1e3, 1e4)]
    if model == "pva":
        sensed = np.isfinite(problem.measured[:, 2])
        changes = np.diff(problem.measured[sensed, 2]) / np.sqrt(np.diff(problem.time[sensed]))
        base = replace(base, jerk_noise=float(changes.std()) + white)
    return [
        replace(base, markov_noise=white * factor, markov_time=seconds)
        for factor in (1, 10, 100, 1e3, 1e4)
        for seconds in (0.03, 1.0, 30.0)
    ]


def fuse(
    problem: DriftModel,
    fixes: NDArray[np.intp],
    model: str,
    noise: NoisePrior,
    gate: float,
    with_covariance: bool = True,
) -> FusedAxis:
    """Tune and smooth, without the ``fixes`` that lie ``gate`` standard deviations off the path."""
    outliers, settled = np.zeros(len(fixes), dtype=bool), True
    simple = "fixes" if model == "fixes" else "white" if model == "auto" else model
    (at_fixes, rows), likelihood = sparse(problem, fixes), Likelihood(problem)
    solutions: dict[NoiseLevels, Solution] = {}  # at the fixes, without the present outliers
    for attempt in range(_MOST_ROUNDS if gate and len(fixes) >= FEWEST_TO_REJECT else 0):
        levels = most_likely(likelihood, simple, noise, with_covariance=False)[1].levels
        solutions[levels] = without(at_fixes, rows[outliers]).smooth(levels)
        scores = _scores(at_fixes, rows, outliers, solutions[levels].smoothed, levels)
        # Outliers inflate the first tuning, but not the median.
        inflated = attempt == 0 and scores.max() > _SUSPECT_STDS
        size = min(robust_std(scores), 1) if inflated else 1
        limit = max(gate * size, np.quantile(scores, _ALWAYS_KEPT))
        if settled := np.array_equal(scores > limit, outliers):
            break
        outliers = scores > limit
        likelihood, solutions = Likelihood(without(problem, fixes[outliers])), {}
    chosen, tuned = most_likely(likelihood, model, noise, with_covariance)
    levels = tuned.levels
    if model == "auto" and len(fixes) >= FEWEST_TO_CHECK and not noise.floor.random_walk:
        levels = _marginal_levels(likelihood.problem, levels, noise)
    if levels not in solutions or len(at_fixes.time) < len(problem.time):
        solutions = {levels: without(problem, fixes[outliers]).smooth(levels)}
    return FusedAxis(chosen, tuned, solutions[levels], fixes, outliers, settled)


def sparse(problem: DriftModel, fixes: NDArray[np.intp]) -> tuple[DriftModel, NDArray[np.intp]]:
    """Keep only the times that have a measurement, and give the fixes' rows among those."""
    kept = problem.sparse()
    return kept, np.searchsorted(kept.time, problem.time[fixes])


def _marginal_levels(problem: DriftModel, best: NoiseLevels, noise: NoisePrior) -> NoiseLevels:
    """Give the posterior mean squares of the white noise and of a bias random walk.

    The band's variance is about linear in those, so it then allows for how little they are known.
    """
    fixes = np.isfinite(problem.measured[:, 0])
    seconds, scatter = (
        np.ptp(problem.time),
        local_std(problem.time[fixes], problem.measured[fixes, 0]),
    )
    # A tuned level may lie far below the least that the fixes could show: one period of the record.
    visible = scatter * np.sqrt(seconds / fixes.sum()) * (2 * np.pi / seconds) ** 2
    walks = _WALKS * max(best.white_noise, visible) / seconds
    whites = np.maximum(_WHITE_FACTORS * best.white_noise, noise.floor.white_noise)
    whites = np.array([best.white_noise]) if "white_noise" in noise.stated else whites
    logs = np.array(
        [
            [problem.log_likelihood(replace(best, white_noise=w, random_walk=k)) for k in walks]
            for w in whites
        ]
    )
    weights = _WALK_PRIOR * np.exp(logs - logs.max())
    weights /= weights.sum()
    white, walk = np.sqrt([weights.sum(axis=1) @ whites**2, weights.sum(axis=0) @ walks**2])
    return replace(best, white_noise=white, random_walk=walk)


def without(problem: DriftModel, rows: NDArray[np.intp]) -> DriftModel:
    """Leave out the fixes at some rows of the grid."""
    measured = problem.measured.copy()
    measured[rows, 0] = np.nan
    return replace(problem, measured=measured)


def _scores(
    problem: DriftModel,
    fixes: NDArray[np.intp],
    outliers: Mask,
    smoothed: Estimated,
    levels: NoiseLevels,
) -> Array:
    """Give each fix's distance, in standard deviations, from the smoother's estimate without it."""
    own = np.nan_to_num(problem.variances[fixes, 0], nan=levels.fix_u**2)
    shared = smoothed.variances[fixes, 0]
    variance = np.where(outliers, own + shared, np.maximum(own - shared, 1e-6 * own))
    return np.abs(problem.measured[fixes, 0] - smoothed.states[fixes, 0]) / np.sqrt(variance)


def against_reference(
    problem: DriftModel, fused: FusedAxis, noise: NoisePrior, time: Array, errors: Array
) -> FusedAxis:
    """Tune again, so that the smoothed error comes closest to the true ``errors`` at ``time``.

    Only the ratios of the levels move the smoother, so the fixes' noise is measured directly.
    """
    kept, rows = without(problem, fused.fixes[fused.outliers]), fused.fixes[~fused.outliers]
    start = fused.tuned.levels
    rows = rows[(problem.time[rows] >= time[0]) & (problem.time[rows] <= time[-1])]
    if "fix_u" in fused.tuned.names and len(rows) > 1:
        residuals = problem.measured[rows, 0] - np.interp(problem.time[rows], time, errors)
        start = replace(start, fix_u=max(float(residuals.std()), noise.floor.fix_u))

    def cost(levels: NoiseLevels) -> float:
        found = np.interp(time, kept.time, kept.smooth(levels).smoothed.states[:, 0])
        return 50 * float(np.log(np.var(found - errors) + 1e-30))

    names = [name for name in fused.tuned.names if name != "fix_u"]
    tuned = tune(
        cost, start, names, {"white_noise": noise.floor.white_noise}, with_covariance=False
    )
    return replace(fused, tuned=tuned, solution=kept.smooth(tuned.levels))


def scale_factor(problem: DriftModel, axis: int, noise: NoisePrior, levels: NoiseLevels) -> float:
    """Give how far the fixes move per metre of integrated acceleration; 1 if not significant."""
    first, at, free = problem.first.copy(), SCALES + axis, NoisePrior(noise.floor)
    first[at, at] = 10.0**2
    strict, loose = problem.sparse(), replace(problem, first=first).sparse()
    if abs(loose.last_state(levels)[at]) < _SCALE_UNCHANGED:
        return 1.0
    held, freed = (
        most_likely(Likelihood(one), "white", free, with_covariance=False)[1]
        for one in (strict, loose)
    )
    if freed.cost < held.cost - _SCALE_GAIN:
        return 1 + float(loose.last_state(freed.levels)[at])
    return 1.0

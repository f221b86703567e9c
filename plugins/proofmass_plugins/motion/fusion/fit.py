"""Fusing one axis: the error models, their tuning, and the rejection of wild fixes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import Filtered, Smoothed
from proofmass_plugins.motion import drift
from proofmass_plugins.motion.drift import SCALES, Drift, Levels, Tuned

Array = NDArray[np.float64]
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
_WORTH_IT = (
    4.0  # log-likelihood that the Gauss-Markov bias must gain; chance does so 2 % of the time
)
_MOST_ROUNDS, _MOST_TUNED = 6, 5000


@dataclass(frozen=True)
class Noise:
    """What is known beforehand: levels that are ``stated``, and a ``floor`` under the others."""

    floor: Levels
    stated: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Fused:
    """One axis's solution. ``fixes`` index the grid, and ``wild`` marks those rejected."""

    model: str
    tuned: Tuned
    filtered: Filtered
    smoothed: Smoothed
    fixes: NDArray[np.intp]
    wild: Mask


def scatter(time: Array, errors: Array) -> float:
    """Guess the noise of slowly changing values, from how far each is off its neighbours."""
    if len(time) < 3:
        return 0.0
    share = (time[1:-1] - time[:-2]) / (time[2:] - time[:-2])
    off = errors[1:-1] - (1 - share) * errors[:-2] - share * errors[2:]
    return 1.48 * float(np.median(np.abs(off) / np.sqrt(1 + share**2 + (1 - share) ** 2)))


def most_likely(problem: Drift, model: str, noise: Noise, spread: bool = True) -> tuple[str, Tuned]:
    """Tune a model's levels by likelihood. Gives the model too, which `auto` chooses."""
    if model == "auto":
        plain, richer = (most_likely(problem, name, noise, spread) for name in ("white", "both"))
        asked = any(name in noise.stated for name in _MARKOV)
        return richer if asked or richer[1].cost < plain[1].cost - _WORTH_IT else plain
    sparse = _early(problem.sparse())
    names = [name for name in (*TERMS[model], "fix_u") if name not in noise.stated]
    least = {"white_noise": noise.floor.white_noise, "fix_u": noise.floor.fix_u}

    def cost(levels: Levels) -> float:
        return -sparse.filter(levels).log_likelihood

    starts = {replace(start, **noise.stated) for start in _starts(sparse, model, noise.floor)}
    start = min(sorted(starts, key=repr), key=cost)
    return model, drift.tune(cost, start, names, least, spread)


def _early(problem: Drift) -> Drift:
    """Keep as much of a long record as tuning needs."""
    fixes = np.flatnonzero(np.isfinite(problem.measured[:, 0]))
    part = slice(min(fixes[:_MOST_TUNED][-1] + 1, 10 * _MOST_TUNED))
    arrays = {n: getattr(problem, n)[part] for n in ("time", "measured", "variances", "integrals")}
    return replace(problem, **arrays)


def _starts(problem: Drift, model: str, floor: Levels) -> list[Levels]:
    """List first guesses that span the sizes a level may have."""
    fixes = np.isfinite(problem.measured[:, 0])
    fix_u = max(scatter(problem.time[fixes], problem.measured[fixes, 0]), floor.fix_u)
    white = floor.white_noise
    base = replace(floor, fix_u=fix_u, white_noise=white * ("white_noise" in TERMS[model]))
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


def fuse(problem: Drift, fixes: NDArray[np.intp], model: str, noise: Noise, gate: float) -> Fused:
    """Tune and smooth, leaving out the ``fixes`` that lie ``gate`` deviations from all the rest."""
    wild = np.zeros(len(fixes), dtype=bool)
    simple = "fixes" if model == "fixes" else "white" if model == "auto" else model
    for attempt in range(_MOST_ROUNDS if gate and len(fixes) > 8 else 0):
        kept = without(problem, fixes[wild])
        levels = most_likely(kept, simple, noise, spread=False)[1].levels
        scores = _scores(problem, fixes, wild, kept.smooth(levels)[1], levels)
        # Wild fixes inflate the first tuning, but not the median.
        size = min(1.48 * np.median(scores), 1) if attempt == 0 and scores.max() > 3 else 1
        limit = max(gate * size, np.quantile(scores, 0.75))
        if np.array_equal(scores > limit, wild):
            break
        wild = scores > limit
    kept = without(problem, fixes[wild])
    model, tuned = most_likely(kept, model, noise)
    return Fused(model, tuned, *kept.smooth(tuned.levels), fixes, wild)


def without(problem: Drift, rows: NDArray[np.intp]) -> Drift:
    """Leave out the fixes at some rows of the grid."""
    measured = problem.measured.copy()
    measured[rows, 0] = np.nan
    return replace(problem, measured=measured)


def _scores(
    problem: Drift, fixes: NDArray[np.intp], wild: Mask, smoothed: Smoothed, levels: Levels
) -> Array:
    """Give each fix's distance, in standard deviations, from what all the others say."""
    own = np.nan_to_num(problem.variances[fixes, 0], nan=levels.fix_u**2)
    shared = smoothed.covariances[fixes, 0, 0]
    variance = np.where(wild, own + shared, np.maximum(own - shared, 1e-6 * own))
    return np.abs(problem.measured[fixes, 0] - smoothed.states[fixes, 0]) / np.sqrt(variance)


def against_reference(
    problem: Drift, fused: Fused, noise: Noise, time: Array, errors: Array
) -> Fused:
    """Tune again, so that the smoothed error comes closest to the true ``errors`` at ``time``.

    Only the ratios of the levels move the smoother, so the fixes' noise is measured directly.
    """
    kept, rows = without(problem, fused.fixes[fused.wild]), fused.fixes[~fused.wild]
    start = fused.tuned.levels
    rows = rows[(problem.time[rows] >= time[0]) & (problem.time[rows] <= time[-1])]
    if "fix_u" in fused.tuned.names and len(rows) > 1:
        off = problem.measured[rows, 0] - np.interp(problem.time[rows], time, errors)
        start = replace(start, fix_u=max(float(off.std()), noise.floor.fix_u))

    def cost(levels: Levels) -> float:
        found = np.interp(time, kept.time, kept.smooth(levels)[1].states[:, 0])
        return 50 * float(np.log(np.var(found - errors) + 1e-30))

    names = [name for name in fused.tuned.names if name != "fix_u"]
    tuned = drift.tune(cost, start, names, {"white_noise": noise.floor.white_noise}, spread=False)
    filtered, smoothed = kept.smooth(tuned.levels)
    return replace(fused, tuned=tuned, filtered=filtered, smoothed=smoothed)


def gain(problem: Drift, axis: int, noise: Noise, levels: Levels) -> float:
    """Give how far the fixes move for each metre of the accelerometer's; 1 unless clearly other."""
    first, at, free = problem.first.copy(), SCALES + axis, Noise(noise.floor)
    first[at, at] = 10.0**2
    strict, loose = problem.sparse(), replace(problem, first=first).sparse()
    if abs(loose.filter(levels).states[-1, at]) < 0.03:
        return 1.0
    held, freed = (most_likely(one, "white", free, spread=False)[1] for one in (strict, loose))
    clear = freed.cost < held.cost - 5 * _WORTH_IT
    return 1 + clear * float(loose.filter(freed.levels).states[-1, at])

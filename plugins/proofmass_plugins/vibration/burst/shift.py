"""The shift of the mean between vibration and rest, which checks the polynomial's VRE."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.burst.weights import Mask

# A rest stays this near its level, as a share of the amplitude or in standard deviations of noise.
_REST_SHARE, _REST_STDS = 0.05, 5.0
_SHORTEST_REST = 0.5  # periods; a sine passes its level in far less
_FEWEST_PERIODS = 4  # of vibration in a mean, so that harmonics that are left average out
_LENGTHS = 8


@dataclass(frozen=True)
class Shift:
    """The shift that compensation leaves at the largest amplitude, and its uncertainty, in m/s²."""

    left: float
    u: float


def measure_shift(errors: SensorErrors) -> Shift | None:
    """Compare each rest with the vibration beside it. None if there is no rest.

    Long means average the noise and short ones the drift, so the length with the least variance
    is taken. That does not depend on the shift itself.
    """
    fit, plan = errors.fit, errors.rows.plan
    deviation, error = _to_the_ends(errors)
    near = max(_REST_SHARE * errors.amplitude, _REST_STDS * np.sqrt(fit.noise.white))
    runs = true_runs(np.abs(deviation) < min(near, errors.amplitude / 2))
    runs = runs[runs[:, 1] - runs[:, 0] >= max(_SHORTEST_REST * plan.period, 4)]
    power = uniform_filter1d(np.nan_to_num(deviation) ** 2, round(2 * plan.period))
    trusted = _trusted(errors) & np.isfinite(error)
    best = None
    shortest = _FEWEST_PERIODS * plan.period
    for length in np.geomspace(shortest, max(len(error), shortest), _LENGTHS).astype(int):
        weights = _contrast(runs, trusted, fit.weights, power, length, shortest)
        if (sensitivity := weights @ power / (errors.amplitude**2 / 2)) > 0:
            u = np.hypot(np.sqrt(fit.noise.variance(weights)) / sensitivity, errors.rounding)
            if best is None or u < best.u:
                best = Shift(weights @ np.nan_to_num(error) / sensitivity, u)
    return best


def _to_the_ends(errors: SensorErrors) -> tuple[Array, Array]:
    """Give the motion and the sensor's error, also in the first and last rows, if at rest there."""
    rows, solution = errors.rows, errors.full_order
    plan, reach, pad = rows.plan, rows.plan.reach, 2 * rows.plan.reach
    sensed = solution.compensated(rows)
    for end, terms in zip((sensed, sensed[::-1]), rows.ends, strict=True):
        mirrored = np.pad(solution.series[1:] @ terms[: solution.order], (reach, 0), "reflect")
        end[:reach] = solution.series[0] + plan.filtered(mirrored)[reach : 2 * reach]
    wide = replace(rows, reference=np.pad(rows.reference, pad, "reflect"))
    error = sensed - wide.acceleration(solution.delay)[pad:-pad] - errors.fit.mismatch
    return sensed - errors.level, error + errors.fit.fast_drift


def _trusted(errors: SensorErrors) -> Mask:
    """Mark the rows that the fit used, and those that only its filter lost at the ends."""
    trusted, ends = errors.fit.weights > 0, errors.rows.plan.reach + 4
    trusted[:ends] = trusted[-ends:] = True
    return trusted & ~errors.survey.handled


def _contrast(
    rests: NDArray[np.intp], trusted: Mask, taper: Array, power: Array, length: int, shortest: float
) -> Array:
    """Give weights for up to ``length`` rows of vibration minus the rest beside them, summed."""
    weights = np.zeros(len(trusted))
    edges = np.r_[0, rests.ravel(), len(trusted)].astype(int)
    stretches = [start + np.flatnonzero(trusted[start:stop]) for start, stop in pairwise(edges)]
    for at in range(len(stretches) - 1):
        before, after = stretches[at][-length:], stretches[at + 1][:length]
        rest, moving = (before, after) if at % 2 else (after, before)
        if len(rest) < 2 or taper[moving].sum() < shortest / 2:
            continue
        still, shaken = _window(rest), _window(moving) * taper[moving]
        still, shaken = still / still.sum(), shaken / shaken.sum()
        worth = shaken @ power[moving] / (still @ still + shaken @ shaken)
        weights[moving] += worth * shaken
        weights[rest] -= worth * still
    return weights


def _window(rows: Array) -> Array:
    """Give a Hann window on each unbroken part, so that differentiated noise does not leak in."""
    parts = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return np.concatenate(
        [np.sin(np.pi * (np.arange(len(part)) + 0.5) / len(part)) ** 2 for part in parts]
    )

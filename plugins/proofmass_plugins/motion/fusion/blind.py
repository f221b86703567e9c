"""Stretches in which the acceleration is unknown, or is not that of what the fixes follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context
from proofmass_plugins.motion.drift import NoiseLevels
from proofmass_plugins.motion.fusion import fit
from proofmass_plugins.motion.fusion.problem import FEWEST_TO_CHECK, BlindStretch, FusionInputs
from proofmass_plugins.toolkit.arrays import Array

_GAP_INTERVALS = 5.5  # the spline of the integration spans fewer lost samples well
_PROBES = 2000  # places at which a bridge is tried on the record itself
_STILL_STDS = 5.0  # fixes that keep within this of the first have not moved
_LONGEST_END = 0.2  # of the record
_WINDOW_S = 0.1  # means over this long leave out ringing and hum, but not a hand's shaking
_LEAST_SHAKE, _SHAKE_STDS = 0.03, 5.0  # m/s², and times the noise of those means
_SHAKE_S = 1.0  # a hand's acceleration keeps its sign for up to about this long
_HANDLING_GAIN = 10.0  # in log-likelihood


def bridged(time: Array, values: Array, ctx: Context) -> tuple[Array, Array, list[BlindStretch]]:
    """Fill each gap in the accelerations by a straight line, and say how wrong that may be."""
    steps = np.diff(time)
    usual = float(np.median(steps))
    if not len(gaps := np.flatnonzero(steps > _GAP_INTERVALS * usual)):
        return time, values, []

    def at(times: Array) -> Array:
        return np.column_stack([np.interp(times, time, column) for column in values.T])

    stretches, added, probes = [], [time], time[:: len(time) // _PROBES + 1]
    for start, stop in zip(time[gaps], time[gaps + 1], strict=True):
        half = (stop - start) / 2
        errors = at(probes) - (at(probes - half) + at(probes + half)) / 2
        stretches.append(BlindStretch(start, stop, 2 * half * np.mean(errors**2, axis=0)))
        added.append(np.linspace(start, stop, round(2 * half / usual) + 1)[1:-1])
    ctx.warn(
        "gaps",
        f"the acceleration is missing for {steps[gaps].sum():.3g} s in all; there the path rests "
        "on the fixes alone, and its band is wider",
    )
    whole = np.sort(np.concatenate(added))
    return whole, at(whole), stretches


def without_handling(
    experiment: FusionInputs, scales: Sequence[Array], floors: Sequence[NoiseLevels], ctx: Context
) -> FusionInputs:
    """Distrust an end at which the sensor is shaken while the fixes stand still."""
    if np.isfinite(experiment.fixes.value).sum(axis=0).min() < FEWEST_TO_CHECK:
        return experiment
    ends = [end for last in (False, True) if (end := _shaken_end(experiment, floors, last))]
    if not ends:
        return experiment

    def cost(stretches: list[BlindStretch]) -> float:
        other, total = experiment.with_blind(stretches), 0.0
        for axis, floor in enumerate(floors):
            problem, noise = other.drift(axis, scales[axis])[0], fit.NoisePrior(floor)
            total += fit.most_likely(
                fit.Likelihood(problem), "white", noise, with_covariance=False
            )[1].cost
        return total

    both = cost(ends)
    ends = [end for end in ends if cost([e for e in ends if e is not end]) > both + _HANDLING_GAIN]
    if ends:
        times = " and ".join(f"from {end.start:.6g} to {end.stop:.6g} s" for end in ends)
        ctx.warn(
            "disturbed",
            f"{times} the sensor is shaken while the fixes stand still, as if it were handled; "
            "there the path rests on the fixes alone; cut that off with `during`",
        )
    return experiment.with_blind(ends)


def _shaken_end(
    experiment: FusionInputs, floors: Sequence[NoiseLevels], last: bool
) -> BlindStretch | None:
    """Give the still stretch at one end of the fixes, if the acceleration is lively in it."""
    fixes = experiment.fixes[np.isfinite(experiment.fixes.value.sum(axis=1))]
    if len(fixes.time) < FEWEST_TO_CHECK:
        return None
    edge = float(experiment.time[-1 if last else 0])
    fixes = replace(fixes, time=fixes.time[::-1], value=fixes.value[::-1]) if last else fixes
    noise = np.array([fit.local_std(fixes.time, column) for column in fixes.value.T])
    away = np.abs(fixes.value - np.median(fixes.value[:3], axis=0)) > _STILL_STDS * noise
    moved = away.any(axis=1) | (np.abs(fixes.time - edge) > _LONGEST_END * np.ptp(experiment.time))
    inner = float(fixes.time[moved.argmax()])
    # The motion sets in before the fixes show it, so only the outer half counts.
    start, stop = sorted([edge, (edge + inner) / 2])
    marks = np.arange(start, stop, _WINDOW_S)
    if len(marks) < 4:
        return None
    shake = np.std(np.diff(experiment.integrals(marks)[:, 1], axis=0) / _WINDOW_S, axis=0)
    quiet = np.array([floor.white_noise for floor in floors]) / np.sqrt(_WINDOW_S)
    if np.all(shake < np.maximum(_LEAST_SHAKE, _SHAKE_STDS * quiet)):
        return None
    return BlindStretch(min(edge, inner), max(edge, inner), _SHAKE_S * shake**2)

"""Fusing one axis with the user's options, and checking its scale factor."""

from dataclasses import dataclass

import numpy as np

from proofmass import (
    Context,
    DataError,
)
from proofmass_plugins.motion import inputs
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.drift import NoiseLevels
from proofmass_plugins.motion.fusion import clock, fit
from proofmass_plugins.motion.fusion.fit import NoisePrior
from proofmass_plugins.motion.fusion.problem import FEWEST_TO_CHECK, Fixes, FusionInputs
from proofmass_plugins.motion.noise_floor import passed_density, quiet_density
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match import ClockMatch
from proofmass_plugins.toolkit.uncertainty.verdicts import is_wrong_unit

_FINEST = 1e-6  # of the path's extent and of the signal's rms: the least noise of perfect data
_LEAST_MOTION = 2  # times their noise: fixes that move less do not check the scale factor
_SCALE_MISMATCH = 0.1  # ten times the default uncertainty of a scale factor


@dataclass(frozen=True)
class FitOptions:
    """The error model, the noise levels that are stated, and the outlier gate.

    With a ``target``, the noise is tuned to fit that. An ``alignment`` adds its uncertainty.
    """

    model: str
    stated: dict[str, float]
    gate: float
    target: Fixes | None = None
    alignment: ClockMatch | None = None


def fuse_axis(
    experiment: FusionInputs,
    axis: int,
    name: str,
    scales: Array,
    floor: NoiseLevels,
    options: FitOptions,
    ctx: Context,
) -> fit.FusedAxis:
    """Fuse one axis and check its scale."""
    problem, rows = experiment.drift(axis, scales)
    stated = options.stated
    if not np.isnan(problem.variances[rows, 0]).any():  # every fix has its own uncertainty
        stated = stated | {"fix_u": 0.0}
    prior = NoisePrior(floor, stated)
    fused = fit.fuse(problem, rows, options.model, prior, options.gate)
    if experiment.acceleration is not None:
        _check_scale(experiment, fused, axis, name, prior, ctx)
    if options.target is not None:
        fused = fit.against_reference(
            problem, fused, prior, *experiment.error(axis, options.target)
        )
    if not (fused.tuned.converged and fused.settled):
        what = "rejection of outliers" if fused.tuned.converged else "tuning of the noise"
        ctx.warn(
            "not_converged",
            f"along {name} the {what} did not converge, so its last iteration is used; check the "
            f"innovations, or state `white_noise` and `fix_u`",
        )
    if options.alignment:
        return clock.widened(experiment, problem, fused, axis, options.alignment)
    return fused


def noise_floors(
    experiment: FusionInputs, known: inputs.SensorNoise | None, band: Band, lag: float = 0.0
) -> list[NoiseLevels]:
    """Give the least noise of each axis: a saved model's, or that of the record's quiet bands.

    A sensor that is late by ``lag`` seconds may have a filter, above which the bands are too quiet.
    """
    values, least = experiment.acceleration, _FINEST * experiment.extent
    if values is None:
        return [NoiseLevels(experiment.extent * 1e-3, fix_u=least)] * experiment.ends.shape[1]
    rate = len(values) / np.ptp(experiment.time)
    white = known.white if known else quiet_density(values, rate, band)
    if lag and not known:
        white = np.maximum(white, passed_density(values, rate, lag))
    white = np.maximum(white, _FINEST * experiment.stds.max() + 1e-9)
    walks = known.walk if known else 0 * white
    return [
        # Each blind stretch states its own multiple of the motion's noise.
        NoiseLevels(w, motion_noise=1.0, random_walk=k, fix_u=least)
        for w, k in zip(white, walks, strict=True)
    ]


def _check_scale(
    experiment: FusionInputs,
    fused: fit.FusedAxis,
    axis: int,
    name: str,
    noise: NoisePrior,
    ctx: Context,
) -> None:
    count = experiment.ends.shape[1]
    as_input = experiment.with_fixes(experiment.fixes, measured=False)
    problem, all_rows = as_input.drift(axis, np.zeros((count, count)))
    rows = all_rows[~fused.outliers]
    positions = problem.measured[rows, 0] + experiment.integrals(problem.time[rows])[:, 0, axis]
    if len(rows) < FEWEST_TO_CHECK:
        return
    if positions.std() < _LEAST_MOTION * fit.local_std(problem.time[rows], positions):
        return
    kept = fit.without(problem, all_rows[fused.outliers])
    gain = fit.scale_factor(kept, axis, noise, fused.tuned.levels)
    if abs(gain - 1) > _SCALE_MISMATCH:
        found = (
            f"along {name} the fixes move {gain:.3g} times as far as the integrated acceleration"
        )
        remedy = "check the units of both, the axes' order and signs, and the fixes' `delay`"
        if gain < 0 or is_wrong_unit(gain):
            raise DataError(
                "the acceleration and the fixes do not show the same motion", found, remedy
            )
        ctx.warn("scale_mismatch", f"{found}; {remedy}")

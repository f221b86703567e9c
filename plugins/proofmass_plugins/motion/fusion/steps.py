"""The ``position_fusion`` step."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs, tracks, unused
from proofmass_plugins.motion.band import Band
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.motion.drift import NoiseLevels, scale_covariance
from proofmass_plugins.motion.fusion import fit, report, sources
from proofmass_plugins.motion.fusion.fit import TERMS, Model, NoisePrior
from proofmass_plugins.motion.fusion.problem import Fixes, FusionInputs
from proofmass_plugins.motion.noise_floor import quiet_density
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.uncertainty.verdicts import is_wrong_unit

_FINEST = 1e-6  # of the path's extent and of the signal's rms: the least noise of perfect data
# The scale factor is checked only with this many fixes, which move by this many times their noise.
_FEWEST_TO_CHECK, _LEAST_MOTION = 20, 2
_SCALE_MISMATCH = 0.1  # ten times the default uncertainty of a scale factor
_SCALE_U, _GATE = 0.01, 4.5  # the defaults


@dataclass(frozen=True)
class _FitOptions:
    """The error model, the noise levels that are stated, and the outlier gate."""

    model: str
    stated: dict[str, float]
    gate: float


@step(version=2)
def position_fusion(
    data: Dataset,
    ctx: Context,
    *,
    options: sources.ChannelOptions,
    model: Model = "auto",
    tune: Literal["likelihood", "reference"] = "likelihood",
    calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    white_noise: Positive | None = None,
    markov_noise: Positive | None = None,
    markov_time: Positive | None = None,
    fix_u: Positive | None = None,
    scale_u: NonNegative = _SCALE_U,
    start: list[float] | None = None,
    end: list[float] | None = None,
    outages: list[tuple[float, float]] | None = None,
    delay: float = 0.0,
    gate: NonNegative = _GATE,
    stretches: Stretches,
) -> Estimate:
    """Fuse one to three accelerations with position fixes along the same axes.

    The sensor keeps its attitude. The fixes may be in another file, on a time base of their own.

    Parameters
    ----------
    model
        The accelerometer's error: `white`, `gauss-markov`, `both`, or `auto` for the likelier of
        white and both. `pva` has the acceleration as a state, beside a warm-up bias. `fixes` uses
        no accelerometer.
    tune
        Choose the noise that is not stated by the fixes' likelihood, or to fit the reference.
    calibration, warm_up, noise
        The accelerometer's saved calibration, warm-up model and noise model.
    white_noise
        The accelerometer's two-sided noise density in m/s²/√Hz.
    markov_noise, markov_time
        The Gauss-Markov process's standard deviation in m/s², and correlation time in seconds.
    fix_u
        A fix's standard uncertainty in metres, where no channel `<name>_u` gives it.
    scale_u
        The standard uncertainty of scale factors and cross-axis terms without a calibration.
    start, end
        Where the sensor rests at the first and at the last sample, in metres.
    outages
        Start and stop in seconds of stretches whose fixes are withheld, to test the bridging.
    delay
        The seconds by which the fixes' times are late.
    gate
        Reject a fix this many standard deviations from the path through the others; 0 keeps all.
    """
    chosen = sources.choose_channels(data, options, model != "fixes", bool(start and end), ctx)
    if tune == "reference" and chosen.reference is None:
        raise UsageError(
            "there is no reference to tune against", "name both `fixes` and `reference`"
        )
    given = {"white_noise": white_noise, "markov_noise": markov_noise, "markov_time": markov_time}
    filtered_u = fix_u and fix_u * sources.noise_ratio(chosen.fixes)
    fit_options = _FitOptions(model, _stated(given, filtered_u, model), gate)
    names, band = tracks.axis_names(chosen.names), Band.of(chosen.clock)
    _check_band(band, bool(start or end), ctx)
    found = sources.positions(chosen.fixes, chosen, "fix_unit", ctx, delay)
    files = {"calibration": calibration, "warm_up": warm_up, "noise": noise}
    time, values, errors, noise_model = _accelerations(chosen, found, files, scale_u, ctx)
    counting = Counting.of(chosen.clock, stretches, ctx)
    ends = sources.known_ends(start, end, len(names))
    true = sources.positions(chosen.reference, chosen, "reference_unit", ctx)
    found, withheld = sources.usable(found, time, outages or [], counting, ends, ctx)
    _note_ignored(found, fit_options, delay, stretches, ctx)
    experiment = FusionInputs(time, values, found, ends, model == "pva")
    true = sources.within(true, time, "reference's positions")
    target = true if tune == "reference" else None
    axes = []
    for axis, floor in enumerate(ctx.progress(_floors(experiment, noise_model, band))):
        scales = scale_covariance(errors, axis, len(names), 0 if values is None else scale_u)
        fused = _fuse_axis(experiment, axis, names[axis], scales, floor, fit_options, target, ctx)
        axes.append(fused)
    checks = report.Checks(withheld, true if chosen.reference else None, counting)
    return report.estimate(experiment, axes, names, checks, ctx)


def _check_band(band: Band, has_ends: bool, ctx: Context) -> None:
    if band.low and has_ends:
        raise UsageError(
            "`start` and `end` cannot hold a path that `band_hz` has high-pass filtered",
            "make the band's low edge 0, or leave them out",
        )
    if band.low:
        ctx.warn(
            "high_passed",
            f"motion slower than {band.low:g} Hz, and with it any lasting shift, is removed from "
            "the path, which also lacks the ends where the filter has not settled",
        )


def _accelerations(
    chosen: sources.FusionChannels,
    fixes: Fixes,
    files: dict[str, InputFile | None],
    scale_u: float,
    ctx: Context,
) -> tuple[Array, Array | None, Array | None, inputs.SensorNoise | None]:
    """Give the path's times, and any accelerations with their covariance and noise model."""
    scale_given = {"scale_u": scale_u != _SCALE_U}
    if not (picked := chosen.accelerometer):
        unused.warn_if_given(files | scale_given, sources.NO_ACCELEROMETER, ctx)
        return sources.even_times(fixes), None, None, None
    time, sensor, model = inputs.accelerometer(
        picked.recording, ctx, **files, channels=picked.channels
    )
    if sensor.errors is not None:
        unused.warn_if_given(scale_given, "the calibration states its own uncertainty", ctx)
    band = Band.of(picked.recording)
    kept = band.settled(time, picked.recording.name) if band.low else slice(None)
    return time[kept], sensor.values[kept], sensor.errors, model


def _note_ignored(
    fixes: Fixes, options: _FitOptions, delay: float, stretches: Stretches, ctx: Context
) -> None:
    """Warn of the settings that these fixes give no use."""
    fix_u, gate = {"fix_u": "fix_u" in options.stated}, {"gate": options.gate not in (0, _GATE)}
    if not len(fixes.time):
        others = {"delay": delay, "sections": stretches.sections, "exclude": stretches.exclude}
        unused.warn_if_given(fix_u | gate | others, sources.NO_FIXES, ctx)
        return
    if np.all(fixes.u[np.isfinite(fixes.value)] > 0):
        unused.warn_if_given(fix_u, "every fix has its own uncertainty", ctx)
    if len(fixes.time) < fit.FEWEST_TO_REJECT:
        unused.warn_if_given(gate, "so few fixes cannot show which of them is wrong", ctx)


def _fuse_axis(
    experiment: FusionInputs,
    axis: int,
    name: str,
    scales: Array,
    floor: NoiseLevels,
    options: _FitOptions,
    target: Fixes | None,
    ctx: Context,
) -> fit.FusedAxis:
    """Fuse one axis and check its scale. With a ``target``, tune the noise to fit that."""
    problem, rows = experiment.drift(axis, scales)
    stated = options.stated
    if not np.isnan(problem.variances[rows, 0]).any():  # every fix has its own uncertainty
        stated = stated | {"fix_u": 0.0}
    prior = NoisePrior(floor, stated)
    fused = fit.fuse(problem, rows, options.model, prior, options.gate)
    if experiment.acceleration is not None:
        _check_scale(experiment, fused, axis, name, prior, ctx)
    if target is not None:
        fused = fit.against_reference(problem, fused, prior, *experiment.error(axis, target))
    if not (fused.tuned.converged and fused.settled):
        what = "rejection of outliers" if fused.tuned.converged else "tuning of the noise"
        ctx.warn(
            "not_converged",
            f"along {name} the {what} did not converge, so its last iteration is used; check the "
            f"innovations, or state `white_noise` and `fix_u`",
        )
    return fused


def _stated(given: dict[str, float | None], fix_u: float | None, model: str) -> dict[str, float]:
    stated = {name: value for name, value in given.items() if value}
    if unused := [name for name in stated if name not in TERMS.get(model, TERMS["both"])]:
        raise UsageError(
            f"the model {model} has no {unused[0]}", "leave it out, or use the model both"
        )
    return stated | ({"fix_u": fix_u} if fix_u else {})


def _floors(
    experiment: FusionInputs, known: inputs.SensorNoise | None, band: Band
) -> list[NoiseLevels]:
    """Give the least noise of each axis: a saved model's, or that of the record's quiet bands."""
    values, least = experiment.acceleration, _FINEST * experiment.extent
    if values is None:
        return [NoiseLevels(experiment.extent * 1e-3, fix_u=least)] * experiment.ends.shape[1]
    white = (
        known.white if known else quiet_density(values, len(values) / np.ptp(experiment.time), band)
    )
    white = np.maximum(white, _FINEST * values.std(axis=0).max() + 1e-9)
    walks = known.walk if known else 0 * white
    return [NoiseLevels(w, random_walk=k, fix_u=least) for w, k in zip(white, walks, strict=True)]


def _check_scale(
    experiment: FusionInputs,
    fused: fit.FusedAxis,
    axis: int,
    name: str,
    noise: NoisePrior,
    ctx: Context,
) -> None:
    count = experiment.ends.shape[1]
    problem, all_rows = replace(experiment, measured=False).drift(axis, np.zeros((count, count)))
    rows = all_rows[~fused.outliers]
    positions = problem.measured[rows, 0] + problem.integrals[rows, 0, axis]
    if len(rows) < _FEWEST_TO_CHECK:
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

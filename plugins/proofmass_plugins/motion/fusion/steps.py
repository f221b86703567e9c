"""The ``position_fusion`` step."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Unit,
    UsageError,
    step,
)
from proofmass_plugins.motion import inputs, tracks
from proofmass_plugins.motion.drift import Levels, scale_covariance
from proofmass_plugins.motion.fusion import fit as one_axis
from proofmass_plugins.motion.fusion import sources
from proofmass_plugins.motion.fusion.fit import TERMS, Model, Noise
from proofmass_plugins.motion.fusion.problem import Experiment
from proofmass_plugins.motion.fusion.report import fusion
from proofmass_plugins.motion.noise_floor import quiet_density

Array = NDArray[np.float64]
_FINEST = 1e-6  # of the path's extent and of the signal's rms: the least noise of perfect data


@step(version=1)
def position_fusion(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    fixes: list[str] | None = None,
    reference: list[str] | None = None,
    rate: Positive | None = None,
    unit: Unit | None = None,
    fix_unit: Unit | None = None,
    reference_unit: Unit | None = None,
    model: Model = "auto",
    tune: Literal["likelihood", "reference"] = "likelihood",
    calibration: InputFile | None = None,
    warm_up: InputFile | None = None,
    noise: InputFile | None = None,
    white_noise: Positive | None = None,
    markov_noise: Positive | None = None,
    markov_time: Positive | None = None,
    fix_u: Positive | None = None,
    scale_u: NonNegative = 0.01,
    start: list[float] | None = None,
    end: list[float] | None = None,
    outages: list[tuple[float, float]] | None = None,
    delay: float = 0.0,
    gate: NonNegative = 4.5,
) -> Estimate:
    """Fuse one to three accelerations with position fixes along the same axes.

    The sensor keeps its attitude. The fixes may be in another file, on a time base of their own.

    Parameters
    ----------
    channels
        The accelerometer's channels, by name or position.
    fixes
        The fixes' channels. By default those in a unit of length.
    reference
        The channels of a true position, to judge or tune by. If there are no others, the fixes.
    rate
        The accelerometer's sample rate in Hz, if its file does not say.
    unit, fix_unit, reference_unit
        The unit of those channels, if their file does not say.
    model
        The accelerometer's error: `white`, `gauss-markov`, `both`, or `auto` for the likelier of
        white and both. `pva` has the acceleration as a state, beside a warm-up bias. `fixes` uses
        no accelerometer.
    tune
        Choose the noise that is not stated by the fixes' likelihood, or to fit the reference.
    calibration, warm_up, noise
        The accelerometer's saved calibration, warm-up model and noise model.
    white_noise
        The accelerometer's white noise in m/s²/√Hz.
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
        Reject a fix this many standard deviations from what the others say; 0 keeps all.
    """
    placed, truth = sources.find_fixes(data, fixes, reference, bool(start and end))
    placed = placed and placed.stated(fix_unit or (None if truth else reference_unit))
    if tune == "reference" and truth is None:
        raise UsageError(
            "there is no reference to tune against", "name both `fixes` and `reference`"
        )
    given = {"white_noise": white_noise, "markov_noise": markov_noise, "markov_time": markov_time}
    stated = _stated(given, model) | ({"fix_u": fix_u} if fix_u else {})
    names, known, clock, values, errors = placed.names if placed else [], None, None, None, None
    if model != "fixes":
        picked = sources.find_sensor(data, channels, [placed, truth]).stated(unit, rate)
        clock = picked.recording
        time, sensor, known = inputs.accelerometer(
            clock, ctx, calibration, warm_up, noise, picked.channels
        )
        values, errors, names = sensor.values, sensor.errors, sources.paired(picked.names, names)
    found = sources.positions(placed, clock, len(names), "fix_unit", delay)
    if values is None:
        time, scale_u = sources.even_times(found), 0.0
    ends = sources.known_ends(start, end, len(names))
    found, withheld = sources.usable(found, time, outages or [], ends, ctx)
    experiment, true = Experiment(time, values, found, ends, model == "pva"), None
    if truth:
        true = sources.positions(truth.stated(reference_unit), clock, len(names), "reference_unit")
        true = sources.within(true, time, "reference's positions")
    axes, names = [], tracks.axis_names(names)
    for axis, floor in enumerate(ctx.progress(_floors(experiment, known))):
        problem, rows = experiment.drift(axis, scale_covariance(errors, axis, len(names), scale_u))
        unknown = np.isnan(problem.variances[rows, 0]).any()
        told = Noise(floor, stated if unknown else stated | {"fix_u": 0.0})
        fused = one_axis.fuse(problem, rows, model, told, gate)
        if values is not None:
            _check_gain(experiment, fused, axis, names[axis], told, ctx)
        if true and tune == "reference":
            fused = one_axis.against_reference(problem, fused, told, *experiment.error(axis, true))
        axes.append(fused)
    return fusion(experiment, axes, names, withheld, true, ctx)


def _stated(given: dict[str, float | None], model: str) -> dict[str, float]:
    stated = {name: value for name, value in given.items() if value}
    if unused := [name for name in stated if name not in TERMS.get(model, TERMS["both"])]:
        raise UsageError(
            f"the model {model} has no {unused[0]}", "leave it out, or use the model both"
        )
    return stated


def _floors(experiment: Experiment, known: inputs.Noise | None) -> list[Levels]:
    """Give the least noise of each axis: a saved model's, or that of the record's quiet bands."""
    values, least = experiment.acceleration, _FINEST * experiment.extent
    if values is None:
        return [Levels(experiment.extent * 1e-3, fix_u=least)] * experiment.ends.shape[1]
    white = known.white if known else quiet_density(values, len(values) / np.ptp(experiment.time))
    white = np.maximum(white, _FINEST * values.std(axis=0).max() + 1e-9)
    walks = known.walk if known else 0 * white
    return [Levels(w, random_walk=k, fix_u=least) for w, k in zip(white, walks, strict=True)]


def _check_gain(
    experiment: Experiment, fused: one_axis.Fused, axis: int, name: str, noise: Noise, ctx: Context
) -> None:
    count = experiment.ends.shape[1]
    problem, all_rows = replace(experiment, measured=False).drift(axis, np.zeros((count, count)))
    rows = all_rows[~fused.wild]
    places = problem.measured[rows, 0] + problem.integrals[rows, 0, axis]
    if len(rows) < 20 or places.std() < 2 * one_axis.scatter(problem.time[rows], places):
        return
    gain = one_axis.gain(
        one_axis.without(problem, all_rows[fused.wild]), axis, noise, fused.tuned.levels
    )
    if abs(gain - 1) > 0.1:
        found = f"along {name} the fixes move {gain:.3g} times as far as the acceleration says"
        remedy = "check the units of both, the axes' order and signs, and the fixes' `delay`"
        if not 0.5 < gain < 2:
            raise DataError(
                "the acceleration and the fixes do not show the same motion", found, remedy
            )
        ctx.warn("scale_mismatch", f"{found}; {remedy}")

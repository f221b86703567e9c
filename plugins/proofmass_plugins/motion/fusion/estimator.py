"""The ``position_fusion`` step."""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Positive,
    Recording,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.channels import kind_of
from proofmass_plugins.motion import inputs, tracks
from proofmass_plugins.motion.choosing import Picked, pick
from proofmass_plugins.motion.drift import Drift, Levels, scale_covariance
from proofmass_plugins.motion.fusion import axis as one_axis
from proofmass_plugins.motion.fusion.axis import TERMS, Model, Noise
from proofmass_plugins.motion.fusion.problem import Experiment, Fixes
from proofmass_plugins.motion.fusion.results import fusion
from proofmass_plugins.motion.noise import quiet_density

Array = NDArray[np.float64]
_FINEST = 1e-6  # of the path's extent and of the signal's rms: the least noise of perfect data
_POSITION = re.compile(r"pos|fix|^p?[ _]?[xyz]$", re.IGNORECASE)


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
    truth = (
        pick(data, reference, "reference", _is_length).stated(reference_unit) if reference else None
    )
    placed, truth = _find_fixes(data, fixes, truth, bool(start and end))
    placed = placed and placed.stated(fix_unit)
    if tune == "reference" and truth is None:
        raise UsageError(
            "there is no reference to tune against", "name both `fixes` and `reference`"
        )
    sensor = known = clock = None
    if model != "fixes":
        taken = {key for picked in (placed, truth) if picked for key in picked.keys}
        picked = _find_sensor(data, channels, taken).stated(unit, rate)
        clock = picked.recording
        time, sensor, known = inputs.accelerometer(
            clock, ctx, calibration, warm_up, noise, picked.channels
        )
    count = len(sensor.names) if sensor else len(placed.names if placed else start or ())
    found = _positions(placed, clock, count, "fix_unit", delay)
    if sensor is None:
        time = _even_times(found)
    found, withheld = _usable(found, time, outages or [], _ends(start, end, count), ctx)
    experiment = Experiment(
        time, sensor and sensor.values, found, _ends(start, end, count), model == "pva"
    )
    true = (
        None
        if truth is None
        else _inside(
            _positions(truth, clock, count, "reference_unit"), time, "reference's positions"
        )
    )

    given = {"white_noise": white_noise, "markov_noise": markov_noise, "markov_time": markov_time}
    stated = _stated(given, model) | ({"fix_u": fix_u} if fix_u else {})
    names, axes = tracks.axis_names(placed.names if placed else sensor.names if sensor else []), []
    for axis, floor in enumerate(ctx.progress(_floors(experiment, known))):
        scales = scale_covariance(sensor and sensor.errors, axis, count, scale_u * bool(sensor))
        problem, rows = experiment.drift(axis, scales)
        unknown = np.isnan(problem.variances[rows, 0]).any()
        told = Noise(floor, stated if unknown else stated | {"fix_u": 0.0})
        fused = one_axis.fuse(problem, rows, model, told, gate)
        if sensor and model != "pva":
            _check_gain(problem, fused, axis, names[axis], told, ctx)
        if tune == "reference" and true is not None:
            own = true[np.isfinite(true.value[:, axis])]
            errors = own.value[:, axis] - experiment.inertial(own.time)[:, 0, axis]
            fused = one_axis.against_reference(problem, fused, told, own.time, errors)
        axes.append(fused)
    return fusion(experiment, axes, names, withheld, true, ctx)


def _is_length(channel: Channel) -> bool:
    if channel.unit is None:
        return bool(_POSITION.search(channel.name))
    return units.compatible(channel.unit, "m")


def _find_fixes(
    data: Dataset, keys: list[str] | None, truth: Picked | None, optional: bool
) -> tuple[Picked | None, Picked | None]:
    """Give the fixes and the reference. A reference with no fixes beside it is the fixes."""
    taken = truth.keys if truth else set()
    others = [
        c for r in data for c in r.channels if _is_length(c) and (r.name, c.name) not in taken
    ]
    if (
        keys is None
        and not [c for c in others if not c.name.endswith("_u")]
        and (truth or optional)
    ):
        return (None, truth) if optional else (truth, None)
    return pick(data, keys, "fixes", _is_length, taken), truth


def _find_sensor(data: Dataset, keys: list[str] | None, taken: set[tuple[str, str]]) -> Picked:
    kinds = {kind_of(c) for r in data for c in r.channels if (r.name, c.name) not in taken}
    kind = "accelerometer" if "accelerometer" in kinds else None
    return pick(
        data,
        keys,
        "channels",
        lambda c: kind_of(c) == kind and not (c.unit and _is_length(c)),
        taken,
    )


def _positions(
    picked: Picked | None, clock: Recording | None, count: int, option: str, delay: float = 0.0
) -> Fixes:
    if picked is None:
        return Fixes(np.zeros(0), np.zeros((0, count)), np.zeros((0, count)))
    if odd := [c for c in picked.channels if not units.compatible(c.unit, "m")]:
        raise DataError(
            f"'{odd[0].name}' is in {odd[0].unit or 'an unknown unit'}, which is no length",
            f"if it is a position, state its unit, such as --set {option}=mm",
        )
    if len(picked.names) != count:
        raise DataError(
            f"{count} acceleration channels do not pair with the positions "
            f"{', '.join(picked.names)}",
            "name as many `channels` as there are positions, in the same order",
        )
    time, value, u = picked.samples("m", clock)
    return Fixes(time - delay, value, u)


def _even_times(fixes: Fixes) -> Array:
    if len(fixes.time) < 4:
        raise DataError(f"{len(fixes.time)} fixes alone make no path", "give at least four")
    count = 10 * np.ptp(fixes.time) / np.median(np.diff(fixes.time))
    return np.linspace(fixes.time[0], fixes.time[-1], round(min(count, 1e6)) + 1)


def _ends(start: list[float] | None, end: list[float] | None, count: int) -> Array:
    if any(place and len(place) != count for place in (start, end)):
        raise UsageError(f"`start` and `end` need {count} coordinates", "give one for each channel")
    return np.array([place or [np.nan] * count for place in (start, end)])


def _inside(found: Fixes, time: Array, what: str) -> Fixes:
    inside = found[(found.time >= time[0]) & (found.time <= time[-1])]
    if len(found.time) and not len(inside.time):
        raise DataError(
            f"the {what} do not overlap the acceleration in time",
            f"they run from {found.time[0]:.12g} to {found.time[-1]:.12g} s, and the acceleration "
            f"from {time[0]:.12g} to {time[-1]:.12g} s",
            "check the unit of both time columns, or state how late the fixes' clock is with "
            "--set delay=...",
        )
    return inside


def _usable(
    found: Fixes, time: Array, outages: list[tuple[float, float]], ends: Array, ctx: Context
) -> tuple[Fixes, Fixes]:
    """Give the fixes to use, and those withheld."""
    inside = _inside(found, time, "fixes")
    if len(inside.time) < len(found.time) / 2:
        ctx.warn(
            "little_overlap",
            f"only {len(inside.time)} of {len(found.time)} fixes fall within the acceleration's "
            f"record; check that both count time from the same moment",
        )
    out = np.zeros(len(inside.time), dtype=bool)
    for first, last in outages:
        out |= (inside.time > first) & (inside.time < last)
    facts = np.isfinite(inside.value[~out]).sum(axis=0) + 2 * np.isfinite(ends).sum(axis=0)
    if facts.min() < 4:
        raise DataError(
            "too few fixes overlap the acceleration to find its velocity and bias",
            "give at least four on each axis, or both `start` and `end`",
        )
    return inside[~out], inside[out]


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
    problem: Drift, fused: one_axis.Fused, axis: int, name: str, noise: Noise, ctx: Context
) -> None:
    rows = fused.fixes[~fused.wild]
    places = problem.measured[rows, 0] + problem.integrals[rows, 0, axis]
    if len(rows) < 20 or places.std() < 2 * one_axis.scatter(problem.time[rows], places):
        return
    gain, u = one_axis.gain(one_axis.without(problem, fused.fixes[fused.wild]), axis, noise)
    if abs(gain - 1) > max(0.1, 6 * u):
        found = f"along {name} the fixes move {gain:.3g} times as far as the acceleration says"
        remedy = "check the units of both, the axes' order and signs, and the fixes' `delay`"
        if not 0.5 < gain < 2:
            raise DataError(
                "the acceleration and the fixes do not show the same motion", found, remedy
            )
        ctx.warn("scale_mismatch", f"{found}; {remedy}")

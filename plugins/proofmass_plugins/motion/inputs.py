"""From a recording and saved files to a sensor's readings in SI, and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Estimate, InputFile, Quantity, Recording, units
from proofmass_plugins.motion.band import GAP_INTERVALS
from proofmass_plugins.motion.unit_check import unit_mistake
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.models.calibrated import calibrated
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.models.matching import sensor_channels
from proofmass_plugins.toolkit.reading.selection import MASKED
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings
from proofmass_plugins.toolkit.sensors.loading import load

_PROBES = 2000  # samples on which a calibration's uncertainty is evaluated
PERTURBATION = 0.01  # standard deviations: small enough for a model to respond linearly
# A gap longer than both of these hides too much of the motion to be bridged.
_LONGEST_GAP, _LONGEST_GAP_INTERVALS = 0.25, 5  # seconds, usual intervals
_FEWEST_SAMPLES = 20  # fewer give no estimate of the noise
_UNIT_TOLERANCE = 0.05  # tight, since one or two axes may see only a part of gravity
# Per √s: the random walk whose Allan deviation equals a unit bias instability's at 10 s.
_FLICKER_AS_WALK = 0.36


@dataclass(frozen=True)
class Readings:
    """One sensor's samples, shape (samples, axes), in ``unit``.

    ``errors`` is the covariance that a calibration leaves in ``error = M @ values + b``, with
    ``[M, b]`` flattened by rows. ``gains`` take each channel's ``raw_unit`` to ``unit``.
    """

    names: Sequence[str]
    values: Array
    unit: str
    raw_unit: str | None
    gains: Array
    errors: Array | None = None


@dataclass(frozen=True)
class SensorNoise:
    """The two-sided white noise density and the bias random walk in SI, one value per axis."""

    white: Array
    walk: Array


def saved(file: InputFile | None, ctx: Context) -> Estimate | None:
    """Read a calibration, a warm-up model or a noise model."""
    if file is not None and file.members is not None:
        raise DataError(f"{file.name} is a folder", "name the .json file that a recipe saved in it")
    return None if file is None else read_calibration(ctx.path(file))


def readings(
    recording: Recording,
    channels: Sequence[Channel],
    wanted: Sequence[str],
    ctx: Context,
    calibration: Estimate | None = None,
    warm_up: Estimate | None = None,
) -> Readings:
    """Correct a sensor's channels, and convert them to the first ``wanted`` unit that fits."""
    names, role = [channel.name for channel in channels], GYRO if "rad" in wanted[0] else SENSOR
    check_readings(load(recording, channels, None), channels, recording, ctx)
    models = [model for model in (warm_up, calibration) if model]
    if len(models) == 2 and units.compatible(models[0].settings.get("input_unit"), wanted[0]):
        models = models if units.compatible(channels[0].unit, wanted[0]) else models[::-1]
    corrected = _corrected(recording, names, role, models, ctx)
    unit, scales = _scales([corrected.channel(name) for name in names], wanted, role, ctx)
    values = load(corrected, [corrected.channel(name) for name in names], unit)
    found = Readings(names, values, unit, channels[0].unit, scales)
    return _with_errors(found, recording, role, models, ctx) if calibration else found


def accelerometer(
    recording: Recording,
    ctx: Context,
    calibration: InputFile | None,
    warm_up: InputFile | None,
    noise: InputFile | None,
    channels: Sequence[Channel] = (),
    long_gaps: bool = False,
) -> tuple[Array, Readings, SensorNoise | None]:
    """Give the times, readings and noise model of one to three axes that keep their attitude."""
    models = [saved(file, ctx) for file in (calibration, warm_up, noise)]
    if not channels and models[0] and models[0].model:
        channels = sensor_channels(recording, models[0], ctx)
    channels = channels or find_channels(recording, counts=(1, 2, 3))
    recording = recording.loaded()
    sensor, time = readings(recording, channels, ["m/s^2"], ctx, *models[:2]), recording.time()
    kept = usable_samples(time, [sensor.values], recording, ctx, long_gaps)
    sensor = replace(sensor, values=sensor.values[kept])
    if mistake := unit_mistake(sensor.values.mean(axis=0, keepdims=True), _UNIT_TOLERANCE):
        found = f"the mean acceleration is {np.linalg.norm(sensor.values.mean(axis=0)):.3g} m/s²"
        if len(channels) == 3:
            raise DataError("the acceleration is in the wrong unit", f"{found}, not 9.8", mistake)
        ctx.warn("unit_doubtful", f"{found}; if that is all of gravity, {mistake}")
    known = noise_of(models[2], sensor)
    warn_if_unused(models[2], [known], ctx)
    return time[kept], sensor, known


def _corrected(
    recording: Recording, names: Sequence[str], role: str, models: Sequence[Estimate], ctx: Context
) -> Recording:
    for model in models:
        # Without a covariance a model skips each sample's uncertainty, which is most of its work.
        exact = replace(model, covariance=np.zeros_like(model.covariance))
        own = model.settings.get("channels", ())
        fitted = own if set(names) < set(own) <= set(recording.names) else names
        recording = calibrated(recording, exact, ctx, role=role, channels=fitted, uncertainty=False)
    return recording


def _scales(
    channels: Sequence[Channel], wanted: Sequence[str], role: str, ctx: Context
) -> tuple[str, Array]:
    for unit in wanted:
        if all(units.compatible(channel.unit, unit) for channel in channels):
            return unit, np.array([units.factor(channel.unit, unit) for channel in channels])
    wrong = next(c for c in channels if not units.compatible(c.unit, wanted[0]))
    prefix, example = ("gyro_", "deg/s") if role == GYRO else ("", "g")
    raise DataError(
        f"'{wrong.name}' is in {wrong.unit or 'an unknown unit'}, not in one like {wanted[0]}",
        f"if it is a raw reading, give its calibration with --set {prefix}calibration=FILE",
        f"otherwise state its unit, such as --set {prefix}unit={example}",
    )


def _with_errors(
    found: Readings, recording: Recording, role: str, models: Sequence[Estimate], ctx: Context
) -> Readings:
    """Propagate the models' covariances to a linear error: perturb each, and fit the change."""
    picked = np.unique(np.linspace(0, len(found.values) - 1, _PROBES).astype(int))
    picked = picked[np.isfinite(found.values[picked]).all(axis=1)]
    probes = _probes(recording, picked)
    raw, values = probes.array(found.names), found.values[picked]
    models = [replace(m, settings={**m.settings, "range": None}) for m in models]

    def apply(changed: Sequence[Estimate]) -> Array:
        return _corrected(probes, found.names, role, changed, ctx).array(found.names) * found.gains

    jacobian = np.linalg.lstsq(raw - raw.mean(axis=0), values - values.mean(axis=0))[0]
    gains = np.linalg.norm(jacobian, axis=1)
    # A channel that holds one code shows no gain, and is taken to be like the others.
    result = replace(found, gains=np.where(np.ptp(raw, axis=0) > 0, gains, gains.max() or 1.0))
    if any(np.isnan(model.covariance).any() for model in models):
        return result
    design, nominal = np.column_stack([values, np.ones(len(values))]), apply(models)
    fit, lines = np.linalg.pinv(design, 1e-7), [np.zeros(design.shape[1] * values.shape[1])]
    for at, model in enumerate(models):
        for perturbed in perturbed_models(model):
            change = apply([*models[:at], perturbed, *models[at + 1 :]]) - nominal
            lines.append((fit @ np.nan_to_num(change / PERTURBATION)).T.ravel())
    return replace(result, errors=np.transpose(lines) @ np.array(lines))


def _probes(recording: Recording, picked: NDArray[np.intp]) -> Recording:
    block = recording.read([*recording.names, Recording.TIME])
    small = Recording.from_arrays(
        {name: block[name][picked] for name in recording.names},
        time=block[Recording.TIME][picked],
        name=recording.name,
    )
    return small.replace(channels=recording.channels)


def perturbed_models(model: Estimate) -> list[Estimate]:
    """Give the model perturbed by `PERTURBATION` along each principal axis of its covariance."""
    u = np.sqrt(np.maximum(np.diag(model.covariance), 0))
    sizes = np.where(u > 0, u, 1)
    variances, axes = np.linalg.eigh(model.covariance / np.outer(sizes, sizes))
    moves = (PERTURBATION * u[:, None] * axes * np.sqrt(np.maximum(variances, 0))).T[
        variances > 1e-14
    ]
    return [
        replace(
            model,
            parameters={
                name: Quantity(
                    q.value + move[model.indices(name)].reshape(q.value.shape),
                    q.unit,
                    labels=q.labels,
                )
                for name, q in model.parameters.items()
            },
        )
        for move in moves
    ]


def noise_of(model: Estimate | None, sensor: Readings) -> SensorNoise | None:
    """Find a sensor's channels in a noise model, by name or else by unit."""
    if model is None:
        return None
    if "white_noise" not in model.parameters:
        raise DataError(
            f"'{model.title or 'this file'}' is not a noise model",
            "use the noise.json that the `noise` recipe wrote",
        )
    names, stated = list(model.settings["channels"]), model.settings["units"]
    rows = [names.index(name) for name in sensor.names if name in names]
    if len(rows) < len(sensor.names):
        kinds = (sensor.unit, sensor.raw_unit)
        rows = [at for at, u in enumerate(stated) if any(units.compatible(u, k) for k in kinds)]
    if len(rows) not in (1, len(sensor.names)):
        return None
    unit = stated[rows[0]]
    if units.compatible(unit, sensor.unit):
        gains = np.array([units.factor(stated[row], sensor.unit) for row in rows])
    else:
        known = units.compatible(unit, sensor.raw_unit) and sensor.raw_unit
        gains = sensor.gains * (units.factor(unit, known) if known else 1.0)

    def term(name: str) -> Array:
        """Give a term's value or, if it was not detected, its upper bound."""
        quantity = model[name]
        bound = quantity.interval95[1] if quantity.interval95 else 0.0
        value = np.nan_to_num(np.where(np.isnan(quantity.value), bound, quantity.value), posinf=0)
        return np.broadcast_to(value[rows] * gains, len(sensor.names))

    return SensorNoise(
        term("white_noise"),
        np.hypot(term("random_walk"), _FLICKER_AS_WALK * term("bias_instability")),
    )


def warn_if_unused(
    model: Estimate | None, found: Sequence[SensorNoise | None], ctx: Context
) -> None:
    """Say so if a noise model fits none of the sensors."""
    if model is not None and not any(found):
        ctx.warn(
            "noise_unused",
            f"the noise model is for {', '.join(model.settings['channels'])}, which match these "
            f"channels in neither name nor unit; the noise is taken from the record instead",
        )


def usable_samples(
    time: Array,
    values: Sequence[Array],
    recording: Recording,
    ctx: Context,
    long_gaps: bool = False,
) -> slice | NDArray[np.intp]:
    """Index the samples that are complete and later than all before, and warn of the others.

    ``long_gaps`` are refused unless allowed, or if they make up most of the record.
    """
    name = recording.name
    if recording.metadata.get(MASKED):
        raise DataError(
            f"stretches were cut out of {name} as it was read, so it cannot be integrated",
            "give `sections` and `exclude` to the recipe, not to one file or to the step `read`",
        )
    complete, kept, back = _complete_and_later(time, values)
    if kept.sum() < _FEWEST_SAMPLES:
        raise DataError(
            f"{name} has only {kept.sum()} usable samples",
            "check that these are the sensor's channels, and that its time column advances",
        )
    steps = np.diff(time if kept.all() else time[kept])
    usual = float(np.median(steps[:: len(steps) // 100_000 + 1]))
    gap = 0.0 if long_gaps and steps.sum() < 2 * usual * len(steps) else steps.max()
    del steps
    _refuse_long_gaps(back, gap, usual, name)
    if not complete.all():
        ctx.warn(
            "missing_samples",
            f"{name} has {np.sum(~complete):,} samples with missing values, which are bridged",
        )
    # The reader has already warned of a file's uneven times.
    if not (recording.timebase.uneven and "file" in recording.metadata):
        _warn_of_uneven(time, usual, name, ctx)
    return slice(None) if kept.all() else np.flatnonzero(kept)


def _complete_and_later(
    time: Array, values: Sequence[Array]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], float]:
    """Mark the complete samples, and those later than all before. Give how far time goes back."""
    (complete, later), latest, back = np.empty((2, len(time)), dtype=bool), -np.inf, 0.0
    for rows in chunks(len(time)):
        times = time[rows]
        own = np.isfinite(times + sum(part[rows] @ np.ones(part.shape[1]) for part in values))
        reached = np.maximum.accumulate(np.r_[latest, np.where(own, times, -np.inf)])
        complete[rows], later[rows], latest = own, own & (times > reached[:-1]), reached[-1]
        back = np.max(reached[1:] - times, where=own, initial=back)
    return complete, later, back


def _warn_of_uneven(time: Array, usual: float, name: str, ctx: Context) -> None:
    steps = np.diff(np.fmax.accumulate(time))
    listed = []
    if repeats := np.sum(steps == 0):
        listed.append(f"{repeats:,} times that do not increase, whose samples are left out")
    if gaps := np.sum(steps > GAP_INTERVALS * usual):
        listed.append(f"{gaps:,} gaps of up to {1e3 * np.nanmax(steps):.3g} ms, which are bridged")
    if listed:
        ctx.warn(
            "uneven_time",
            f"{name} has {'; '.join(listed)}. Its times are taken as they are; if the sampling "
            f"was even and only the clock is coarse, state the `rate`",
        )


def _refuse_long_gaps(back: float, gap: float, usual: float, name: str) -> None:
    if max(back, gap) > max(_LONGEST_GAP, _LONGEST_GAP_INTERVALS * usual):
        what = f"goes back by {back:.3g} s" if back > gap else f"has a gap of {gap:.3g} s"
        raise DataError(
            f"the time in {name} {what}",
            "what the sensor did meanwhile is unknown, so nothing can be integrated across it",
            "keep to one side of it with `during`, or state the `rate` if the clock is wrong",
        )

"""Matching a calibration to a recording: which channels, in which unit, with which extras."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from proofmass import Channel, Context, DataError, Estimate, Recording, units
from proofmass_plugins.toolkit.sensors.channels import (
    EXTRA,
    GYRO,
    KIND,
    SENSOR,
    Kind,
    candidates,
    find_channels,
    kind_of,
)
from proofmass_plugins.toolkit.sensors.choosing import listed, measured, measured_in, with_role
from proofmass_plugins.toolkit.sensors.loading import with_stated_unit
from proofmass_plugins.toolkit.sensors.names import QUANTITIES

LINEAR_MODELS = ("linear", "linear_g")
_KINDS: dict[str, Kind] = {"rad/s": "gyroscope", "T": "magnetometer"}
_UNSTATED = (None, "raw")
_MOST_GAIN = 2  # a calibration of readings that are already in physical units is nearer to 1


def sensor_kind(calibration: Estimate) -> Kind:
    """Tell from its stated kind, or else its output unit, which sensor a calibration is for."""
    if stated := calibration.settings.get("kind"):
        return stated
    output = calibration.settings.get("output_unit")
    found = (kind for unit, kind in _KINDS.items() if units.compatible(output, unit))
    return next(found, "accelerometer")


def names_sensor(calibration: Estimate) -> bool:
    """Say whether a calibration's output unit tells which sensor it is for."""
    output = calibration.settings.get("output_unit")
    return any(units.compatible(output, unit) for unit in QUANTITIES.values())


def require_applicable(calibration: Estimate) -> None:
    """Refuse an estimate without a sensor model, or an undetermined linear one."""
    if calibration.model is None or not calibration.settings.get("channels"):
        raise DataError(
            f"'{calibration.title or 'this estimate'}' has no sensor model, so cannot be applied",
            "use the calibration.json of a calibration recipe",
        )
    lost = int(np.isnan(calibration.vector).sum())
    if lost and calibration.model in LINEAR_MODELS:
        raise DataError(
            f"this calibration leaves {lost} of its {calibration.vector.size} values "
            f"undetermined, so it cannot correct a reading",
            "its report says which poses or mountings to add",
        )


def holds_sensor(recording: Recording, calibration: Estimate, role: str = SENSOR) -> bool:
    """Say whether a recording has channels that a calibration could apply to."""
    kind = sensor_kind(calibration)
    if _gyro_file(recording):
        return kind == "gyroscope"
    return bool(candidates(recording, kind, role) or _same_names(recording, calibration, role))


def _gyro_file(recording: Recording) -> bool:
    """Say whether only its file's name tells that a recording is a gyroscope's."""
    name = str(recording.metadata.get("file", "")).rpartition("/")[2].lower()
    untold = all(kind_of(channel) in (None, "other", "angle") for channel in recording.channels)
    return untold and "gyr" in name and "acc" not in name


def _same_names(recording: Recording, calibration: Estimate, role: str) -> list[Channel]:
    # Both of an IMU's recordings may have x, y and z.
    others = QUANTITIES.keys() - {sensor_kind(calibration)} if names_sensor(calibration) else ()
    by_name = {
        c.name: c
        for c in recording.channels
        if c.role in (None, role) and not c.text and c.metadata.get(KIND) not in others
    }
    names = calibration.settings["channels"]
    return [by_name[name] for name in names] if set(names) <= by_name.keys() else []


def sensor_channels(
    recording: Recording, calibration: Estimate, ctx: Context, role: str = SENSOR
) -> list[Channel]:
    """Find the channels to correct: those named, else the calibration's own, else by kind."""
    names, kind = list(calibration.settings["channels"]), sensor_kind(calibration)
    if kind == "gyroscope" and not with_role(recording, role) and with_role(recording, GYRO):
        role = GYRO
    elif _gyro_file(recording) and not with_role(recording, role):
        role = SENSOR
    if not with_role(recording, role) and (same := _same_names(recording, calibration, role)):
        return same
    found = find_channels(recording, kind, (len(names),), role)
    given = [channel.name for channel in found]
    if given != names and sorted(given) == sorted(names):
        ctx.warn(
            "channel_order",
            f"the calibration was made from {', '.join(names)} but is applied to "
            f"{', '.join(given)}, in that order; check `channels`",
        )
    other = {kind_of(c) for c in found} & ({"accelerometer", *_KINDS.values()} - {kind})
    if other and given != names and calibration.model in LINEAR_MODELS:
        ctx.warn(
            "other_sensor",
            f"{', '.join(given)} look like {min(map(str, other))} channels, but the calibration "
            f"is for the {kind}; check `channels` and `calibration`",
        )
    return found


def input_scale(channel: Channel, calibration: Estimate, ctx: Context, option: str) -> float:
    """Give the factor from a channel's unit to the calibration's, or refuse the unit."""
    have, wanted = channel.unit, calibration.settings.get("input_unit")
    if channel.text:
        raise DataError(f"the channel '{channel.name}' holds text", "name the sensor's channels")
    if {have, wanted} <= {*_UNSTATED, "count"}:
        return 1.0
    if have in _UNSTATED:
        raise DataError(
            f"the calibration takes readings in {wanted}, but '{channel.name}' has no unit",
            f'if it is in {wanted}, say so with --set "{option}={wanted}"',
        )
    if wanted in _UNSTATED and not _already_physical(have, calibration):
        ctx.warn(
            "unit_unchecked",
            f"the calibration does not say which unit it takes, so {have} could not be checked; "
            f"make sure that it was made from readings in {have}",
        )
        return 1.0
    if wanted is None or not units.compatible(have, wanted):
        takes = "raw readings" if wanted in _UNSTATED else f"readings in {wanted}"
        raise DataError(
            f"the calibration takes {takes}, but '{channel.name}' is in {have}",
            "check that it is this sensor's calibration, and that the data are not yet calibrated",
            f"if the file states the wrong unit, give the right one with --set {option}=...",
        )
    return units.factor(have, wanted)


def _already_physical(unit: str | None, calibration: Estimate) -> bool:
    """Say whether readings claim to be the output, while the scale says they cannot be."""
    output = calibration.settings.get("output_unit")
    if not output or calibration.model not in LINEAR_MODELS or not units.compatible(unit, output):
        return False
    gain = np.abs(calibration["A"].value).max() / units.factor(unit, output)
    return not 1 / _MOST_GAIN < gain < _MOST_GAIN


def extra_channels(
    recording: Recording,
    calibration: Estimate,
    named: Mapping[str, Sequence[str]],
    stated_units: Mapping[str, str | None],
    ctx: Context,
) -> dict[str, list[Channel]]:
    """Find the channels of each further input that the model needs, except time."""
    found = {}
    for need, unit in (calibration.settings.get("needs") or {}).items():
        if need == "time":
            continue
        channels = [recording.channel(key) for key in named.get(need, ())]
        channels = channels or _guess_extra(recording, need, unit)
        found[need] = [
            with_stated_unit(recording, c, stated_units.get(need), ctx) for c in channels
        ]
        for channel in found[need]:
            if not units.compatible(channel.unit, unit):
                raise DataError(
                    f"the calibration needs the {need} in {unit}, but '{channel.name}' is in "
                    f"{channel.unit or 'no stated unit'}",
                    _REMEDIES.get(need, "name the right channel"),
                )
    return found


_REMEDIES = {
    "acceleration": "give the accelerometer's calibration as `calibration` and the gyroscope's "
    "as `gyro_calibration`, on a recording that holds both",
    "temperature": "name the channel with --set temperature=..., and if the file gives it no "
    "unit, add --set temperature_unit=degC",
}


def _guess_extra(recording: Recording, need: str, unit: str) -> list[Channel]:
    numeric = measured(recording)
    by_unit = list(filter(measured_in(unit), numeric))
    count = 3 if need == "acceleration" else 1
    guesses = [
        [c for c in by_unit if c.role == (SENSOR if count == 3 else EXTRA)],
        candidates(recording) if count == 3 else [],
        by_unit,
        [c for c in numeric if re.search(re.escape(need[:4]), c.name, re.IGNORECASE)],
    ]
    for guess in guesses:
        if len(guess) == count:
            return guess
    raise DataError(
        f"the calibration needs the {need}, but {recording.name} has "
        f"{len(by_unit) or 'no'} channels in {unit}",
        f"its channels are {listed(recording)}",
        _REMEDIES.get(need, f'name the channel with --set "ID.extras={{{need}: NAME}}"'),
    )

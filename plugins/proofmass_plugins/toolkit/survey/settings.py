"""The settings that point a recipe to surveyed sensors, and those that only the user can give."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from proofmass import Channel, Dataset
from proofmass_plugins.toolkit.sensors.channels import quantity_of
from proofmass_plugins.toolkit.sensors.checks import WRAPPED
from proofmass_plugins.toolkit.survey.sensor import Sensor

_UNITS = {
    "channels": ("unit", "the sensor's unit"),
    "gyro_channels": ("gyro_unit", "the gyroscope's unit, such as deg/s"),
    "reference": ("reference_unit", "the reference's unit, such as g, mm/s or mm"),
    "fixes": ("fix_unit", "the positions' unit, such as mm"),
}
_PLAIN = re.compile(r"(?!column )[A-Za-z_][\w ./-]*")


def keys_of(channels: Sequence[Channel]) -> list[str | int]:
    """Name channels in a way that needs no quoting: by name, or else by position."""
    plain = all(_PLAIN.fullmatch(channel.name) for channel in channels)
    return [c.name if plain or not c.position else c.position for c in channels]


def naming(sensors: Mapping[str, Sensor], data: Dataset) -> dict[str, Any]:
    """Give the settings that name each sensor, by option, unless a recipe will find them all."""
    known = all(quantity_of(c) and not c.role for s in sensors.values() for c in s.channels)
    if (known and "reference" not in sensors) or _is_only(list(sensors.values()), data):
        return {}
    keys = {option: keys_of(sensor.channels) for option, sensor in sensors.items()}
    by_file = [key for key in ("channels", "gyro_channels", "reference") if key in sensors]
    files: dict[str, dict[str, Any]] = {}
    if any(_clashes(sensors[option], keys[option], data) for option in by_file):
        for option in by_file:
            del keys[option]
            for trace in sensors[option].traces:
                files.setdefault(trace.file, {})[option] = keys_of(trace.channels)
    named = {key: own if key in _UNITS else own[0] for key, own in keys.items()}
    return named | ({"files": files} if files else {})


def _is_only(sensors: Sequence[Sensor], data: Dataset) -> bool:
    """Say whether there is one sensor, with no other channel beside it."""
    numbers = sum(not channel.text for recording in data for channel in recording.channels)
    return len(sensors) == 1 and numbers == sensors[0].axes * len(sensors[0].traces)


def _clashes(sensor: Sensor, keys: Sequence[str | int], data: Dataset) -> bool:
    """Say whether a sensor's keys would also pick channels in a file that does not hold it."""
    own = {trace.file for trace in sensor.traces}
    others = [recording for recording in data if recording.metadata.get("file") not in own]
    return not sensor.doubts and any(recording.find(key) for recording in others for key in keys)


def signs(sensors: Sequence[Sensor]) -> dict[str, int]:
    """Give the setting that undoes a wrap, if signed readings were logged as unsigned."""
    bits = max(sensor.channels[0].metadata.get(WRAPPED) or 0 for sensor in sensors)
    return {"signed_bits": bits} if bits else {}


def missing_units(sensors: Mapping[str, Sensor], options: Sequence[str]) -> dict[str, str]:
    """Ask for the unit of each of these options' sensors that has none."""
    return dict(_UNITS[key] for key in options if key in sensors and not sensors[key].unit)


def missing_rate(sensors: Sequence[Sensor]) -> dict[str, str]:
    """Ask for the rate if a recording has none, or for the unit of its timestamps."""
    untimed = [t.recording for sensor in sensors for t in sensor.traces if not t.recording.rate]
    if not untimed:
        return {}
    if stamps := [name for name in untimed[0].names if re.search(r"(?i)time|stamp", name)]:
        return {"time_unit or rate": f"the unit of '{stamps[0]}', such as ms or us, or else Hz"}
    return {"rate": "the sample rate in Hz"}

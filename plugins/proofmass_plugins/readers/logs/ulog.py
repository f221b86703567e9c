"""PX4 ULog files. They state no units: those are in PX4's message definitions."""

import io
import re
import struct
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from proofmass import Context, Recording
from proofmass_plugins.readers.errors import damage_in
from proofmass_plugins.readers.logs.clocks import Clock
from proofmass_plugins.readers.logs.groups import instance_name, is_named, no_group
from proofmass_plugins.readers.logs.topics import (
    Topic,
    as_rows,
    column,
    to_recordings,
    warn_cut,
    warn_damaged,
)
from proofmass_plugins.readers.stored_table import Array, Column, Options

_ACCELEROMETER, _GYRO = ("accelerometer", "m/s^2"), ("gyro", "rad/s")
_MAGNETOMETER, _POSITION = ("magnetometer", "gauss"), ("position", "m")
# What a topic's x, y and z are.
_XYZ = {
    "sensor_accel": _ACCELEROMETER,
    "sensor_gyro": _GYRO,
    "sensor_mag": _MAGNETOMETER,
    "vehicle_acceleration": _ACCELEROMETER,
    "vehicle_angular_velocity": _GYRO,
    "vehicle_local_position": _POSITION,
    "vehicle_local_position_groundtruth": _POSITION,
    "vehicle_visual_odometry": _POSITION,
}
_VECTORS = {
    "accelerometer_m_s2": _ACCELEROMETER,
    "gyro_rad": _GYRO,
    "magnetometer_ga": _MAGNETOMETER,
    "position": _POSITION,
    "delta_angle": ("delta_angle", "rad"),
    "delta_velocity": ("delta_velocity", "m/s"),
}
_SENSORS = ("sensor_combined", "sensor_accel", "sensor_gyro", "sensor_mag", "vehicle_magnetometer")
# For each need, the first of these sets of topics that the log has is read by default.
_DEFAULTS = (
    (["sensor_combined"], ["sensor_accel", "sensor_gyro"]),
    (["vehicle_magnetometer"], ["sensor_combined_magnetometer"], ["sensor_mag"]),
    (["vehicle_local_position"],),
)
_NO_READING = re.compile(r"timestamp|_padding|device_id|count|covariance|variance")
_INVALID = 2**31 - 1  # a relative timestamp that marks its sensor's values as invalid
_FILE_HEADER, _MESSAGE_HEADER = 16, struct.Struct("<HB")
_MOST_RETRIES = 1000

Fields = Mapping[str, Array]


class _Stream(io.BufferedReader):
    """Ends pyulog's search for the next message, which can circle at the end of a damaged file."""

    size = retries = 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        self.retries += self.tell() == self.size
        if self.retries > _MOST_RETRIES:
            raise EOFError("no further message is found")
        return super().seek(offset, whence)


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the topic that ``group`` names, or else the IMU, magnetometer and position."""
    with damage_in(path, "ULog"):
        logged = dict(_logged(_parsed(path, ctx)))
    instances = Counter(name for name, _ in logged)
    groups = {
        (name, number): instance_name(name, number) if instances[name] > 1 else name
        for name, number in logged
    }
    if wanted := options.get("group"):
        chosen = [key for key in logged if is_named(instance_name(*key), wanted)]
    else:
        names = [name for need in _DEFAULTS for name in _first_present(need, instances)]
        chosen = [key for name in names for key in logged if key[0] == name]
    columns = {key: _columns(key[0], logged[key], everything=bool(wanted)) for key in chosen}
    others = [groups[key] for key in logged if not columns.get(key)]
    if not wanted and (key := _selected_accelerometer(logged)) and key not in columns:
        columns[key] = [column("temperature", "temperature", "degC")]
    topics = [_topic(groups[key], logged[key], found) for key, found in columns.items() if found]
    if not topics:
        raise no_group(path.name, wanted, others, ctx)
    return to_recordings(path.name, topics, others, options, ctx)


def _parsed(path: Path, ctx: Context) -> Any:
    with _Stream(io.FileIO(path)) as stream, redirect_stdout(io.StringIO()):
        stream.size = path.stat().st_size
        log = ULog(stream)
    if log.file_corruption:
        warn_damaged(path.name, "the messages that could not be read were", ctx)
    elif not log.has_data_appended and _is_cut(path):
        warn_cut(path.name, ctx)
    return log


def _is_cut(path: Path) -> bool:
    """Say whether the file ends within a message, which pyulog passes over in silence."""
    with path.open("rb") as stream:
        stream.seek(_FILE_HEADER)
        while header := stream.read(_MESSAGE_HEADER.size):
            if len(header) < _MESSAGE_HEADER.size:
                return True
            size = _MESSAGE_HEADER.unpack(header)[0]
            if len(stream.read(size)) < size:
                return True
    return False


def _logged(log: Any) -> Iterator[tuple[tuple[str, int], Fields]]:
    """Yield the fields of each instance of each topic."""
    for data in log.data_list:
        fields = dict(data.data)
        if "timestamp" not in fields:
            continue
        if data.name == "sensor_combined":
            if magnetometer := _split_magnetometer(fields):
                yield ("sensor_combined_magnetometer", data.multi_id), magnetometer
            invalid = fields.get("accelerometer_timestamp_relative", 0) == _INVALID
            for key in [key for key in fields if key.startswith("accelerometer_m_s2")]:
                fields[key] = np.where(invalid, np.nan, fields[key])
        yield (data.name, data.multi_id), fields


def _split_magnetometer(fields: dict[str, Array]) -> Fields:
    """Take out the slower magnetometer, whose last sample older versions repeat in each message."""
    relative = fields.get("magnetometer_timestamp_relative")
    if relative is None:
        return {}
    own = {key: fields.pop(key) for key in list(fields) if key.startswith("magnetometer_ga")}
    own["timestamp"] = fields["timestamp"].astype(np.int64) + relative
    valid = np.flatnonzero(relative != _INVALID)
    new = valid[np.diff(own["timestamp"][valid], prepend=-1) != 0]
    return {key: values[new] for key, values in own.items()} if len(new) else {}


def _first_present(choices: tuple[list[str], ...], present: Mapping[str, int]) -> list[str]:
    return next((names for names in choices if any(name in present for name in names)), [])


def _selected_accelerometer(logged: Mapping[tuple[str, int], Fields]) -> tuple[str, int] | None:
    """Find the one accelerometer that feeds sensor_combined, if it logs its temperature."""
    found = [key for key in logged if key[0] == "sensor_accel" and "temperature" in logged[key]]
    selected = logged.get(("sensor_selection", 0), {}).get("accel_device_id", np.zeros(0))
    if len(found) > 1:
        found = [key for key in found if np.isin(logged[key].get("device_id", []), selected).any()]
    return found[0] if len(found) == 1 else None


def _columns(topic: str, fields: Fields, everything: bool) -> list[Column]:
    """Describe the readings. Other fields are given only of a named topic that is no sensor's."""
    columns = []
    for key in (key for key in fields if not _NO_READING.search(key)):
        element = re.fullmatch(r"(\w+)\[([012])\]", key)
        stem, axis = (element[1], "xyz"[int(element[2])]) if element else ("xyz", key)
        known = _XYZ.get(topic) if stem == "xyz" else _VECTORS.get(stem)
        if known and axis in ("x", "y", "z"):
            columns.append(column(key, f"{known[0]}.{axis}", known[1]))
        elif key == "temperature":
            if not np.isnan(fields[key]).all():
                columns.append(column(key, key, "degC"))
        elif everything and not topic.startswith("sensor_combined") and topic not in _SENSORS:
            columns.append(column(key, key, None))
    return columns


def _topic(group: str, fields: Fields, columns: list[Column]) -> Topic:
    arrival, stamp = (
        Clock(name, fields[name].astype(np.int64) * 1000) if name in fields else None
        for name in ("timestamp", "timestamp_sample")
    )
    assert arrival is not None
    return Topic(group, columns, as_rows({c.key: fields[c.key] for c in columns}), arrival, stamp)

"""Noting on each channel what its suffix, its group and its data say of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from proofmass import Channel, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.reading.rows import first_block
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import (
    GYRO,
    KIND,
    REFERENCE,
    SENSOR,
    of_kind,
    quantity_of,
    sensors_in,
)
from proofmass_plugins.toolkit.sensors.choosing import measured, unassigned, with_role
from proofmass_plugins.toolkit.sensors.names import (
    QUANTITIES,
    axis_of,
    sensor_named,
    unit_in_suffix,
)

LABEL = "sensor"  # in a channel's metadata: the sensor that it belongs to, which `inspect` shows
_JUDGED_ROWS, _FEWEST_ROWS = 4096, 20
_MOST_JUDGED = 64  # channels; a wider table is a scanner's, and has no counter among them
# A counter or a clock rises by about the same step in this share of its rows, which allows for
# wraps and lost rows. The step may vary by this much of itself, as a clock's does.
_STEADY_SHARE, _STEP_JITTER = 0.85, 0.3
_FLAG_LEVELS = 4  # beside channels with more levels than this, one of only 0 and 1 is a flag


def identified(recordings: Sequence[Recording]) -> list[Recording]:
    """Give channels the units of their suffixes, and the kinds that their names do not tell."""
    stems = [PurePosixPath(recording.metadata["file"]).stem for recording in recordings]
    # One file's name may be that of the experiment. Two that differ so tell the sensors apart.
    by_file = len(set(map(sensor_named, stems)) - {None}) > 1
    found = []
    for recording, stem in zip(recordings, stems, strict=True):
        kind = sensor_named(str(recording.metadata.get("group") or ""))
        own = _without_counters(_with_suffix_units(recording))
        found.append(_as_kind(own, kind or (sensor_named(stem) if by_file else None)))
    return found


def noted(recording: Recording, key: str, values: Mapping[str, Any]) -> Recording:
    """Add an entry to the metadata of the channels that ``values`` names."""
    channels = [
        replace(c, metadata={**c.metadata, key: values[c.name]}) if c.name in values else c
        for c in recording.channels
    ]
    return recording.replace(channels=channels) if values else recording


def _with_suffix_units(recording: Recording) -> Recording:
    names = recording.names
    channels = [
        replace(c, unit=unit)
        if not (c.unit or c.text) and (unit := unit_in_suffix(c.name, names))
        else c
        for c in recording.channels
    ]
    return recording.replace(channels=channels)


def _without_counters(recording: Recording) -> Recording:
    channels = measured(recording)
    doubtful = [c for c in of_kind(channels, None) if not c.unit and axis_of(c.name) is None]
    if not doubtful or not 1 < len(channels) <= _MOST_JUDGED:
        return recording
    block = first_block(recording, [channel.name for channel in channels])
    head = {name: values[:_JUDGED_ROWS] for name, values in block.items()}
    if len(head[channels[0].name]) < _FEWEST_ROWS:
        return recording
    counters = [c.name for c in doubtful if _counts(head[c.name])]
    flags = [c.name for c in doubtful if np.array_equal(np.unique(head[c.name]), [0, 1])]
    rest = [values for name, values in head.items() if name not in (*counters, *flags)]
    if not any(len(np.unique(values)) > _FLAG_LEVELS for values in rest):
        flags = []
    return noted(recording, KIND, dict.fromkeys([*counters, *flags] if rest else (), "other"))


def _counts(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return False
    return bool(np.mean(np.abs(steps - usual) < _STEP_JITTER * usual) > _STEADY_SHARE)


def _as_kind(recording: Recording, kind: str | None) -> Recording:
    """Take a recording's one nameless triad, or its only axes, as the sensor it is named for."""
    if kind is None or sensors_in(recording):
        return recording
    unknown = of_kind(measured(recording), None)
    sensors = grouping.split([c for c in unknown if axis_of(c.name) is not None] or unknown)
    sensor = grouping.sole_triad(sensors)
    if len(sensors) == 1 and axis_of(sensors[0][0].name) is not None:
        sensor = sensors[0]
    return noted(recording, KIND, {channel.name: kind for channel in sensor})


def labelled(recording: Recording) -> Recording:
    """Note which sensor each channel belongs to. Two of a kind are numbered."""
    free = unassigned(recording)
    sensors: list[tuple[str, Sequence[Channel]]] = []
    if named := with_role(recording, SENSOR):
        kinds = {quantity_of(channel) for channel in named}
        sensors.append(
            (
                str(min(kinds, key=str))
                if len(kinds) == 1 and kinds <= set(QUANTITIES)
                else "sensor",
                named,
            )
        )
    sensors.append(("gyroscope", with_role(recording, GYRO)))
    sensors += [(kind, each) for kind in QUANTITIES for each in grouping.split(of_kind(free, kind))]
    unknown = grouping.split(of_kind(free, None))
    alone = not any(channels for _, channels in sensors)
    sensors += [("unidentified", each) for each in unknown if alone or len(each) == grouping.AXES]
    sensors.append(("reference", with_role(recording, REFERENCE) or of_kind(free, "reference")))
    sensors += [("temperature", [c]) for c in free if quantity_of(c) == "temperature"]
    total, seen = Counter(kind for kind, channels in sensors if channels), Counter[str]()
    labels: dict[str, str] = {}
    for kind, channels in (sensor for sensor in sensors if sensor[1]):
        seen[kind] += 1
        labels |= {c.name: f"{kind} {seen[kind]}" if total[kind] > 1 else kind for c in channels}
    return noted(recording, LABEL, labels)

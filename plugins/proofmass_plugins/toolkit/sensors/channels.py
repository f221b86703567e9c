"""Finding a sensor's channels from their roles, names and units."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Literal

from proofmass import Channel, Dataset, Recording, units
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.choosing import (
    Guess,
    first_guess,
    measured,
    require,
    unassigned,
    with_role,
)
from proofmass_plugins.toolkit.sensors.names import QUANTITIES, kind_named
from proofmass_plugins.toolkit.sensors.names import axis_of as axis_of

Kind = Literal["accelerometer", "gyroscope", "magnetometer"]
SENSOR, GYRO, REFERENCE, EXTRA = "sensor", "gyro", "reference", "extra"
KIND = "kind"  # in a channel's metadata: what it measures, where its group or its data tell
_OPTION = {SENSOR: "channels", GYRO: "gyro_channels"}
_UNITS = {**QUANTITIES, "temperature": "K", "angle": "rad"}
_G_FORCE = re.compile(r"(?i)g[ _.-]?[xyz]")


def quantity_of(channel: Channel) -> str | None:
    """Like `kind_of`, but it tells a "temperature" from what is "other"."""
    if channel.text or KIND in channel.metadata:
        return str(channel.metadata.get(KIND, "other"))
    by_name = kind_named(channel.name)
    by_unit = next((kind for kind, u in _UNITS.items() if units.compatible(channel.unit, u)), None)
    # `pitch` in deg/s is a rate, and `gx` in g an acceleration.
    unit_decides = by_name == "angle" or _G_FORCE.fullmatch(channel.name)
    return by_unit if unit_decides and by_unit in QUANTITIES else by_name or by_unit


def kind_of(channel: Channel) -> str | None:
    """Tell what a channel measures: a `Kind`, "reference" or "angle". "other" is no sensor."""
    kind = quantity_of(channel)
    return "other" if kind == "temperature" else kind


def of_kind(channels: Iterable[Channel], kind: str | None) -> list[Channel]:
    """Keep the channels of one kind, or with ``None`` those whose kind is unknown."""
    return [channel for channel in channels if kind_of(channel) == kind]


def sensors_in(recording: Recording) -> list[tuple[str, list[Channel]]]:
    """List a recording's inertial sensors, each with its kind. A named reference is none."""
    channels = [channel for channel in measured(recording) if channel.role != REFERENCE]
    return [
        (kind, sensor) for kind in QUANTITIES for sensor in grouping.split(of_kind(channels, kind))
    ]


def candidates(
    recording: Recording, kind: Kind = "accelerometer", role: str = SENSOR
) -> list[Channel]:
    """List the channels that may be the sensor's: by role, else by kind, else those of no kind.

    They may be those of several sensors, which `find_channels` refuses.
    """
    if named := with_role(recording, role):
        return named
    free = unassigned(recording)
    found = of_kind(free, kind) or (of_kind(free, None) if role == SENSOR else [])
    return [channel for sensor in grouping.split(found) for channel in sensor]


def find_channels(
    recording: Recording,
    kind: Kind = "accelerometer",
    counts: Collection[int] = (3,),
    role: str = SENSOR,
) -> list[Channel]:
    """Give one sensor's channels in x, y, z order, or say how to name them.

    ``role`` is `SENSOR` for the recipe's ``channels``, and `GYRO` for its ``gyro_channels``.
    """
    found = candidates(recording, kind, role)
    sensors = [found] if with_role(recording, role) else grouping.split(found)
    fitting = [sensor for sensor in sensors if len(sensor) in counts]
    if len(fitting) == 1 and len(fitting[0]) == max(map(len, sensors)):
        return fitting[0]
    if len(sensors) > 1 and len(fitting) > 1 and max(counts) > 1:
        raise grouping.several_sensors(fitting, recording, kind, _OPTION[role])
    if len(sensors) > 1 and len(found) in counts:
        raise grouping.several_sensors(sensors, recording, kind, _OPTION[role])
    return require(found, recording, kind, _OPTION[role], counts)


def reference_candidates(recording: Recording, *guesses: Guess) -> list[Channel]:
    """List the channels that may be the reference: by role, else by name, else by these guesses."""
    return with_role(recording, REFERENCE) or first_guess(
        unassigned(recording), lambda channel: kind_of(channel) == "reference", *guesses
    )


def holding(dataset: Dataset, kind: Kind = "accelerometer", role: str = SENSOR) -> list[Recording]:
    """Keep the recordings that hold a sensor's channels, dropping a file's other time bases.

    It stops the run where one file holds two such sensors.
    """
    found = [(r, channels) for r in dataset if (channels := candidates(r, kind, role))]
    if sizes := {len(channels) for _, channels in found if channels[0].role}:
        # `files` may name the channels of only those files that need it.
        named = {
            r.metadata.get("file") for r in dataset if any(channel.role for channel in r.channels)
        }
        found = [
            (r, c)
            for r, c in found
            if c[0].role or (len(c) in sizes and r.metadata.get("file") not in named)
        ]
    certain = [recording for recording, channels in found if of_kind(channels, kind)]
    found = [(r, c) for r, c in found if r in certain or not outranked(r, certain)]
    grouping.require_one_a_file(found, kind)
    return [recording for recording, _ in found] or list(dataset)


def outranked(recording: Recording, certain: Sequence[Recording]) -> bool:
    """Say whether channels of no known kind give way to recordings that surely hold the sensor.

    They do within one file, beside another sensor, and where files are named for their sensors.
    """
    named = any(channel.role == SENSOR for channel in recording.channels)
    return any(
        _file(other) == _file(recording)
        or (not named and bool(sensors_in(recording)))
        or any(channel.metadata.get(KIND) in QUANTITIES for channel in other.channels)
        for other in certain
    )


def _file(recording: Recording) -> object:
    return grouping.source_of(recording) or recording

"""Finding a sensor's channels from their roles, names and units."""

import re
from collections.abc import Collection
from typing import Literal

from proofmass import Channel, Dataset, Recording, units
from proofmass_plugins.toolkit.sensors.choosing import (
    Guess,
    first_guess,
    require,
    unassigned,
    with_role,
)

Kind = Literal["accelerometer", "gyroscope", "magnetometer"]
SENSOR, GYRO, REFERENCE, EXTRA = "sensor", "gyro", "reference", "extra"
KIND = "kind"  # in a channel's metadata: what it measures, where more than its name tells
_OPTION = {SENSOR: "channels", GYRO: "gyro_channels"}
_NAMES = {
    "reference": r"(^|[^a-z])(ref|true|truth)",
    "gyroscope": r"gyr|angular|omega|^[wg][ _.-]?[xyz]$",
    "magnetometer": r"(^|[^a-z])mag|^[mbh][ _.-]?[xyz]$",
    "accelerometer": r"acc|^a[ _.-]?[xyz]$",
    "other": r"temp|^t$|time|^counter|^samples?$|index|packet|quat|supply|^vcc|^vdd|label|^pose",
}
_UNITS = {"accelerometer": "m/s^2", "gyroscope": "rad/s", "magnetometer": "T", "other": "K"}
_AXIS = re.compile(r"(?:^|[^a-z]|^[avgwmbh]|acc|accel|gyro?|mag)([xyz])(?:$|[^a-z]|out|axis|acc)")


def kind_of(channel: Channel) -> str | None:
    """Tell from its name, else its unit, what a channel measures. "other" is no inertial sensor."""
    if channel.text or KIND in channel.metadata:
        return str(channel.metadata.get(KIND, "other"))
    name = channel.name.rpartition("/")[2].strip().lower()
    by_name = (kind for kind, pattern in _NAMES.items() if re.search(pattern, name))
    by_unit = (kind for kind, unit in _UNITS.items() if units.compatible(channel.unit, unit))
    return next(by_name, None) or next(by_unit, None)


def axis_of(name: str) -> int | None:
    """Give 0, 1 or 2 for a name that says x, y or z."""
    match = _AXIS.search(re.sub(r"(?<=[a-z])(?=[XYZ])", " ", name.rpartition("/")[2]).lower())
    return "xyz".index(match[1]) if match else None


def candidates(
    recording: Recording, kind: Kind = "accelerometer", role: str = SENSOR
) -> list[Channel]:
    """List the channels that may be the sensor's: by role, else by kind, else those of no kind."""
    if named := with_role(recording, role):
        return named
    free = unassigned(recording)
    found = [channel for channel in free if kind_of(channel) == kind]
    if not found and role == SENSOR:
        found = [channel for channel in free if kind_of(channel) is None]
    axes = [axis_of(channel.name) for channel in found]
    if None not in axes and len(set(axes)) == len(axes):
        found.sort(key=lambda channel: axis_of(channel.name) or 0)
    return found


def find_channels(
    recording: Recording,
    kind: Kind = "accelerometer",
    counts: Collection[int] = (3,),
    role: str = SENSOR,
) -> list[Channel]:
    """Give a sensor's channels in x, y, z order, or say how to name them.

    ``role`` is `SENSOR` for the recipe's ``channels``, and `GYRO` for its ``gyro_channels``.
    """
    return require(candidates(recording, kind, role), recording, kind, _OPTION[role], counts)


def reference_candidates(recording: Recording, *guesses: Guess) -> list[Channel]:
    """List the channels that may be the reference: by role, else by name, else by these guesses."""
    return with_role(recording, REFERENCE) or first_guess(
        unassigned(recording), lambda channel: kind_of(channel) == "reference", *guesses
    )


def holding(dataset: Dataset, kind: Kind = "accelerometer", role: str = SENSOR) -> list[Recording]:
    """Keep the recordings that hold a sensor's channels, dropping a file's other time bases."""
    by_role = [recording for recording in dataset if with_role(recording, role)]
    return by_role or [r for r in dataset if candidates(r, kind, role)] or list(dataset)

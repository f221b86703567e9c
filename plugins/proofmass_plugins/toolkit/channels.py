"""Finding a sensor's channels from their roles, names and units."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

from proofmass import Channel, DataError, Dataset, Recording, units

Kind = Literal["accelerometer", "gyroscope", "magnetometer"]
SENSOR, GYRO, REFERENCE, EXTRA = "sensor", "gyro", "reference", "extra"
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
_UNCERTAINTY = re.compile(r"(.+)_u|u_(.+)|u\((.+)\)", re.IGNORECASE)


def kind_of(channel: Channel) -> str | None:
    """Tell from its name, else its unit, what a channel measures. "other" is no inertial sensor."""
    if channel.text:
        return "other"
    name = channel.name.rpartition("/")[2].strip().lower()
    by_name = (kind for kind, pattern in _NAMES.items() if re.search(pattern, name))
    by_unit = (kind for kind, unit in _UNITS.items() if units.compatible(channel.unit, unit))
    return next(by_name, None) or next(by_unit, None)


def axis_of(name: str) -> int | None:
    """Give 0, 1 or 2 for a name that says x, y or z."""
    match = _AXIS.search(re.sub(r"(?<=[a-z])(?=[XYZ])", " ", name.rpartition("/")[2]).lower())
    return "xyz".index(match[1]) if match else None


def uncertainty_of(recording: Recording, name: str) -> Channel | None:
    """Find the channel that holds another's standard uncertainty: ``x_u``, ``u_x`` or ``u(x)``."""
    return next((c for c in recording.channels if _subject(c.name) == name.casefold()), None)


def _subject(name: str) -> str | None:
    match = _UNCERTAINTY.fullmatch(name.strip())
    return next(group for group in match.groups() if group).casefold() if match else None


def with_role(recording: Recording, role: str) -> list[Channel]:
    """List the channels that the ``read`` step was given for a role, in the order given."""
    return [channel for channel in recording.channels if channel.role == role]


def candidates(
    recording: Recording, kind: Kind = "accelerometer", role: str = SENSOR
) -> list[Channel]:
    """List the channels that may be the sensor's: by role, else by kind, else those of no kind."""
    if named := with_role(recording, role):
        return named
    names = {name.casefold() for name in recording.names}
    free = [c for c in recording.channels if c.role is None and _subject(c.name) not in names]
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
    found = candidates(recording, kind, role)
    if len(found) in counts:
        return found
    wanted = " or ".join(map(str, sorted(counts)))
    listed = ", ".join(
        f"{c.position}: {c.name}" if c.position else c.name for c in recording.channels[:20]
    )
    raise DataError(
        f"{wanted} {kind} channel{'s are' if max(counts) > 1 else ' is'} needed, but "
        f"{recording.name} has {len(found) or 'none'} that could be meant",
        f"its channels are {listed}",
        f'name them with --set "{_OPTION[role]}=[{", ".join("XYZ"[: max(counts)])}]", by name or '
        f"position",
    )


def holding(dataset: Dataset, kind: Kind = "accelerometer", role: str = SENSOR) -> list[Recording]:
    """Keep the recordings that hold a sensor's channels, dropping a file's other time bases."""
    by_role = [recording for recording in dataset if with_role(recording, role)]
    return by_role or [r for r in dataset if candidates(r, kind, role)] or list(dataset)


def common_unit(channels: Sequence[Channel]) -> str | None:
    """Give the first channel's unit, if all the others convert to it. ``None`` if all lack one."""
    first = channels[0]
    for other in channels:
        if other.unit != first.unit and not units.compatible(other.unit, first.unit):
            raise DataError(
                f"'{first.name}' is in {first.unit or 'an unknown unit'}, "
                f"but '{other.name}' is in {other.unit or 'an unknown unit'}",
                "check that these are the sensor's channels, or state one unit with --set unit=...",
            )
    return first.unit

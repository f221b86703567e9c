"""Choosing the channels of a record at rest, without pooling two sensors."""

from collections.abc import Sequence
from dataclasses import dataclass

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.reading.stated_units import UNPLACED
from proofmass_plugins.toolkit.sensors import grouping
from proofmass_plugins.toolkit.sensors.channels import (
    GYRO,
    SENSOR,
    Kind,
    holding,
    kind_of,
    of_kind,
    sensors_in,
)
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.toolkit.sensors.choosing import measured, unassigned, with_role
from proofmass_plugins.toolkit.sensors.names import QUANTITIES

_IMU: dict[Kind, tuple[str, str]] = {
    "accelerometer": (SENSOR, "channels"),
    "gyroscope": (GYRO, "gyro_channels"),
}


@dataclass(frozen=True)
class Stream:
    """Channels on one time base, and the recordings that hold them one after the other."""

    parts: list[Recording]
    channels: list[Channel]


def sensor_channels(recording: Recording, integrated: bool = False) -> list[Channel]:
    """List the channels that were named, or else every numeric one that may be a sensor's."""
    gyro = with_role(recording, GYRO)
    if named := with_role(recording, SENSOR):
        return named + gyro
    left_out = {"other", "reference", "gyroscope" if gyro else "", "" if integrated else "angle"}
    free = [c for c in unassigned(recording) if kind_of(c) not in left_out]
    return [channel for channel in recording.channels if channel in gyro or channel in free]


def find_streams(data: Dataset, ctx: Context, integrated: bool, imu: bool) -> list[Stream]:
    """Choose what to analyse, and say what is left out.

    For an ``imu`` there is at most one accelerometer and one gyroscope, perhaps on two time bases.
    """
    holders = _imu_holders(data)
    leaders = holders or [max(data, key=lambda r: len(sensor_channels(r, integrated)))]
    streams = [_stream(leader, data, integrated) for leader in (leaders if imu else leaders[:1])]
    for stream in streams:
        _require_one_unit(stream.parts[0])
        if imu:
            _require_one_of_each(stream)
        if len(stream.parts) > 1:
            ctx.warn(
                "files_joined",
                f"the {len(stream.parts)} files were taken as consecutive parts of one record; for "
                "a result from each, use `proofmass batch`",
            )
    used = [part for stream in streams for part in stream.parts]
    note_unused(data, [channel for stream in streams for channel in stream.channels], ctx)
    for other in (r for r in data if r not in used and not sensors_in(r)):
        # Beside an IMU, the other topics of a log are not expected to be analysed.
        beside = holders and grouping.source_of(other) in map(grouping.source_of, holders)
        if (left := sensor_channels(other)) and not beside:
            ctx.warn(
                "channel_skipped",
                f"{', '.join(c.name for c in left)} of {other.name} are on another time base, and "
                "were left out; name them in `channels` for a run of their own",
            )
    return streams


def _imu_holders(data: Dataset) -> list[Recording]:
    """Give the first recording of the accelerometer, and that of the gyroscope if it is another."""
    found = []
    for kind, (role, _) in _IMU.items():
        own = [r for r in data if with_role(r, role)]
        own = own or [r for r in data if of_kind(unassigned(r), kind)]
        # One that holds the accelerometer too is the IMU, whatever other gyroscopes there are.
        if own and not any(recording in found for recording in own):
            found.append(
                max(holding(Dataset(own), kind, role), key=lambda r: len(sensor_channels(r)))
            )
    return found


def _stream(leader: Recording, data: Dataset, integrated: bool) -> Stream:
    channels = sensor_channels(leader, integrated) or sensor_channels(leader, integrated=True)
    channels = channels or measured(leader)
    if not channels or any(channel.text for channel in channels):
        raise DataError(
            f"{leader.name} holds text where numbers are needed",
            "name numeric `channels`; `proofmass inspect FILE` lists them",
        )
    wanted = {(channel.name, kind_of(channel)) for channel in channels}
    names = {channel.name for channel in channels}
    parts = [
        recording
        for recording in data
        if names <= set(recording.names)
        and (not sensors_in(leader) or wanted <= {(c.name, kind_of(c)) for c in recording.channels})
    ]
    grouping.require_one_a_file([(part, channels) for part in parts], "sensor")
    return Stream(parts, channels)


def _require_one_unit(recording: Recording) -> None:
    if unit := recording.metadata.get(UNPLACED):
        sensors = grouping.split(of_kind(unassigned(recording), None))
        more = "name a gyroscope's with `gyro_channels`, and its unit with `gyro_unit`"
        raise grouping.several_sensors(sensors, recording, f"sensor in {unit}", "channels", more)


def _require_one_of_each(stream: Stream) -> None:
    """Refuse two sensors of a kind, as Kalibr's file would hold the average of both."""
    found = {kind: grouping.split(_measuring(stream.channels, kind)) for kind in _IMU}
    for kind, (_, setting) in _IMU.items():
        if len(found[kind]) > 1:
            gyros = found["gyroscope"] if kind == "accelerometer" else []
            more = [f"and for the gyroscope, {grouping.naming('gyro_channels', g)}" for g in gyros]
            raise grouping.several_sensors(found[kind], stream.parts[0], kind, setting, *more)


def _measuring(channels: Sequence[Channel], kind: Kind) -> list[Channel]:
    return [
        channel
        for channel in channels
        if units.compatible(channel.unit, QUANTITIES[kind])
        or (not channel.role and kind_of(channel) == kind)
    ]

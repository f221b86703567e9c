"""What every method says of its input: sensors that it left unused, and faulty channels."""

from collections.abc import Iterable, Sequence

import numpy as np

from proofmass import Channel, Context, DataError, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors import faults
from proofmass_plugins.toolkit.sensors.channels import EXTRA, KIND, sensors_in

# In a recording's metadata: a description of each sensor that `channels` dropped.
DROPPED = "dropped_sensors"
# In a channel's metadata: the bits of the word in which it wraps, or 0 if the user stated its sign.
WRAPPED = "wrapped_bits"


def describe_sensor(kind: str, channels: Sequence[Channel], recording: Recording) -> str:
    """Name a sensor for a message, alike in each file that holds it."""
    group = recording.metadata.get("group")
    return f"{kind} ({', '.join(c.name for c in channels)}{f' of {group}' if group else ''})"


def note_unused(data: Iterable[Recording], used: Iterable[Channel], ctx: Context) -> None:
    """Name each inertial sensor of the data of which no channel is among those ``used``."""
    keys = {(channel.name, channel.metadata.get(KIND)) for channel in used}
    for recording in data:
        unused = [
            describe_sensor(kind, sensor, recording)
            for kind, sensor in sensors_in(recording)
            if not any(
                c.role == EXTRA or keys & {(c.name, None), (c.name, c.metadata.get(KIND))}
                for c in sensor
            )
        ]
        for sensor in [*unused, *recording.metadata.get(DROPPED, ())]:
            ctx.warn("sensor_unused", f"the {sensor} was not used")


def check_readings(
    values: Array, channels: Sequence[Channel], recording: Recording, ctx: Context
) -> None:
    """Name a faulty channel among one sensor's readings, shape (samples, channels).

    One that is dead or stuck gets a warning. One that wraps or holds an overload marker stops the
    run, since no mean of it is right.
    """
    check_columns(list(values.T), channels, recording, ctx)


def check_columns(
    columns: Sequence[Array], channels: Sequence[Channel], recording: Recording, ctx: Context
) -> None:
    """Do as `check_readings`, given an array for each channel."""
    require_unwrapped(channels, recording, columns)
    for channel, samples in zip(channels, columns, strict=True):
        _require_no_overload(channel, samples, recording)
    for at in faults.dead(columns):
        ctx.warn(
            "dead_channel",
            f"{_dead(channels[at], columns[at], recording.name)}; check its wiring",
        )
    for at, (channel, samples) in enumerate(zip(channels, columns, strict=True)):
        if held := faults.stuck(samples, [*columns[:at], *columns[at + 1 :]]):
            ctx.warn(
                "stuck_channel",
                f"'{channel.name}' of {recording.name} is stuck or saturated at "
                f"{samples[held[0]]:.6g} {_when(*held, recording)}; leave that out with `exclude`",
            )


def require_alive(recordings: Sequence[Recording], channels: Sequence[Sequence[Channel]]) -> None:
    """Refuse a sensor of which a channel is dead in every recording: no pose can calibrate it."""
    names = [[channel.name for channel in own] for own in channels]
    head = next(recordings[0].blocks(names[0]), {})
    for at in faults.dead(list(head.values())):
        columns = (recording[own[at]] for recording, own in zip(recordings, names, strict=True))
        value = head[names[0][at]]
        if all(faults.is_constant(np.r_[value, samples]) for samples in columns):
            where = recordings[0].name if len(recordings) == 1 else f"all {len(recordings)} files"
            raise DataError(
                _dead(channels[0][at], value, where),
                "check its wiring, and that `channels` names the right columns",
            )


def _dead(channel: Channel, samples: Array, where: str) -> str:
    value = np.fmax.reduce(samples)
    reads = "has no values" if np.isnan(value) else f"reads {value:.6g} throughout"
    return (
        f"'{channel.name}' of {where} is dead or saturated: it {reads}, while the sensor's other "
        "channels show noise"
    )


def wrap_and_remedy(channels: Sequence[Channel], bits: int) -> tuple[str, str]:
    """Say that a sensor wraps, and how to undo it."""
    return (
        f"the readings of {', '.join(c.name for c in channels)} wrap at {bits} bits: signed "
        f"integers were logged as unsigned, so -1 reads {2**bits - 1}",
        f"undo that with --set signed_bits={bits}",
    )


def require_unwrapped(
    channels: Sequence[Channel], recording: Recording, columns: Sequence[Array] = ()
) -> None:
    """Refuse a sensor that wraps, as the ``read`` step found or these samples show."""
    known = [channel.metadata[WRAPPED] for channel in channels if WRAPPED in channel.metadata]
    if bits := max(known) if known else columns and faults.wrapped_bits(columns):
        fault, remedy = wrap_and_remedy(channels, bits)
        raise DataError(f"in {recording.name}, {fault}", remedy)


def _require_no_overload(channel: Channel, samples: Array, recording: Recording) -> None:
    if (
        max(np.fmax.reduce(samples, initial=0), -np.fmin.reduce(samples, initial=0))
        > faults.OVERLOAD
    ):
        at = np.flatnonzero(np.isfinite(samples) & (np.abs(samples) > faults.OVERLOAD))
        if len(at):
            raise DataError(
                f"'{channel.name}' of {recording.name} is overloaded: it holds the marker "
                f"{samples[at[0]]:.3g} {_when(at[0], at[-1] + 1, recording)}",
                "leave that out with `exclude`, or record it again with a wider range",
            )


def _when(start: int, stop: int, recording: Recording) -> str:
    timeline = Timeline(recording)
    if not timeline.is_timed:
        return f"in samples {start + 1} to {stop}"
    return f"from {timeline.seconds(start):.6g} to {timeline.seconds(stop):.6g} s"

"""What every method says of its input: sensors that it left unused, and faulty channels."""

from collections.abc import Iterable, Sequence

import numpy as np

from proofmass import Channel, Context, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import kind_of
from proofmass_plugins.toolkit.sensors.choosing import measured


def note_unused(data: Iterable[Recording], used: Iterable[Channel], ctx: Context) -> None:
    """Name each inertial sensor of the data of which no channel is among those ``used``."""
    names = {channel.name for channel in used}
    for recording in data:
        for kind in ("accelerometer", "gyroscope", "magnetometer"):
            own = [c.name for c in measured(recording) if kind_of(c) == kind]
            if own and not names.intersection(own):
                ctx.warn("sensor_unused", f"the {kind} ({', '.join(own)}) was not used")


def check_readings(
    values: Array, channels: Sequence[Channel], recording: Recording, ctx: Context
) -> None:
    """Warn of a faulty channel among one sensor's readings, shape (samples, channels)."""
    constant = np.fmax.reduce(values, initial=-np.inf) == np.fmin.reduce(values, initial=np.inf)
    for channel, column, dead in zip(channels, values.T, constant, strict=True):
        if dead and not constant.all() and not np.nansum(column):
            ctx.warn("dead_channel", f"'{channel.name}' of {recording.name} reads 0 throughout")

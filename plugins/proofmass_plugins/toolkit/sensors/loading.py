"""Loading channels in one unit, and giving them the unit that the user states."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import SENSOR, Kind, find_channels, holding
from proofmass_plugins.toolkit.sensors.checks import require_alive, require_unwrapped
from proofmass_plugins.toolkit.sensors.choosing import uncertainty_of

Order = Literal["C", "F"]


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


def load(
    recording: Recording, channels: Sequence[Channel], unit: str | None, order: Order = "C"
) -> Array:
    """Load channels in ``unit``, shape (samples, channels), with NaN for what is not finite.

    Without a unit the values stay as they are. With the ``order`` "F" each channel is contiguous,
    which makes work along the samples several times quicker.
    """
    factors = [units.factor(channel.unit, unit) if unit else 1.0 for channel in channels]
    values, done = np.empty((recording.samples, len(channels)), order=order), 0
    for block in recording.blocks([channel.name for channel in channels]):
        part = values[done : done + len(block[channels[0].name])]
        for column, channel, factor in zip(part.T, channels, factors, strict=True):
            np.multiply(block[channel.name], factor, out=column)
        part[np.isinf(part)] = np.nan
        done += len(part)
    return values[:done]


def load_uncertainties(
    recording: Recording, channels: Sequence[Channel], unit: str | None
) -> Array:
    """Load the standard uncertainties that stand beside channels, likewise; NaN where none does."""
    u = np.full((recording.samples, len(channels)), np.nan)
    for column, channel in enumerate(channels):
        if beside := uncertainty_of(recording, channel.name):
            u[:, [column]] = load(
                recording, [replace(beside, unit=beside.unit or channel.unit)], unit
            )
    return u


@dataclass(frozen=True)
class SensorData:
    """One sensor's channels in each recording that holds it.

    Attributes
    ----------
    recordings, channels
        For each recording, the sensor's channels in x, y, z order.
    unit
        That of the first channel, in which all are loaded. ``None`` if unknown.
    """

    recordings: list[Recording]
    channels: list[list[Channel]]
    unit: str | None

    @property
    def names(self) -> list[str]:
        """The channels' names in the first recording."""
        return [channel.name for channel in self.channels[0]]

    def readings(self, index: int, order: Order = "C") -> Array:
        """Load one recording's readings, shape (samples, channels), with NaN where missing."""
        return load(self.recordings[index], self.channels[index], self.unit, order)


def find_sensor(
    data: Dataset, kind: Kind = "accelerometer", counts: Collection[int] = (3,), role: str = SENSOR
) -> SensorData:
    """Find a sensor in a dataset, or raise a `DataError` that says how to name its channels.

    Parameters
    ----------
    kind
        "accelerometer", "gyroscope" or "magnetometer". It serves where the user named no channels.
    counts
        The numbers of axes that will do.
    role
        "sensor" for the recipe's ``channels``, "gyro" for its ``gyro_channels``.
    """
    recordings = holding(data, kind, role)
    axes = len(find_channels(recordings[0], kind, counts, role))
    found = [find_channels(recording, kind, [axes], role) for recording in recordings]
    require_unwrapped(found[0], recordings[0])
    # A method that takes any number of axes may do without one, and gets only a warning.
    if kind != "gyroscope" and axes > 1 and not {1, 2, 3} <= set(counts):
        require_alive(recordings, found)
    return SensorData(recordings, found, common_unit([c for channels in found for c in channels]))


def with_stated_unit(
    recording: Recording, channel: Channel, unit: str | None, ctx: Context
) -> Channel:
    """Give a channel the unit that the user states, with a warning if the file says another."""
    if unit and units.normalise(channel.unit) not in (None, unit):
        ctx.warn(
            "unit_overridden",
            f"{recording.name} has '{channel.name}' in {channel.unit}; it is taken as {unit}, "
            "as stated",
        )
    return replace(channel, unit=unit) if unit else channel


def with_channels(recording: Recording, first: Sequence[Channel]) -> Recording:
    """Put channels at the front of a recording, in place of their namesakes."""
    changed = {channel.name for channel in first}
    rest = [channel for channel in recording.channels if channel.name not in changed]
    return recording.replace(channels=[*first, *rest])


def recording_of_sensor(data: Recording | Dataset, ctx: Context) -> Recording:
    """Give the one recording that holds the accelerometer, such as a bag's topic."""
    recordings = [data] if isinstance(data, Recording) else holding(data)
    if len(recordings) > 1:
        raise DataError(
            f"one recording is needed, but the data hold {len(recordings)}",
            ", ".join(recording.name for recording in recordings[:8]),
            "give one file, name its `channels` or `group`, join them with a `concatenate` step, "
            "or use `proofmass batch` for a result from each",
        )
    if isinstance(data, Dataset):
        others = [other.name for other in data if other is not recordings[0]]
        if others:
            ctx.warn(
                "sensor_unused", f"only {recordings[0].name} is used, not {', '.join(others[:8])}"
            )
    return recordings[0]

"""Finding the thermometer that goes with a sensor, in its own recording or in another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.clocks import start_offset
from proofmass_plugins.toolkit.sensors.channels import EXTRA, quantity_of
from proofmass_plugins.toolkit.sensors.choosing import listed, measured
from proofmass_plugins.toolkit.sensors.loading import with_stated_unit
from proofmass_plugins.toolkit.streams import Block


def is_thermometer(channel: Channel) -> bool:
    """Say whether a channel's name or unit is that of a temperature."""
    return quantity_of(channel) == "temperature"


def with_thermometer(
    recording: Recording, data: Dataset, name: str | None, hint: str, ctx: Context
) -> tuple[Recording, Channel]:
    """Give the recording with a temperature channel, and that channel.

    Its own comes first. One from another recording is interpolated to its times. Among several,
    the one with ``hint`` in its name or its recording's is taken, such as "gyr".
    """
    found = _thermometers([recording], name) or _thermometers(data, name)
    hinted = [(r, c) for r, c in found if hint in f"{r.metadata.get('group')} {c.name}".lower()]
    if len(found) != 1 and len(hinted) != 1:
        choices = ", ".join(dict.fromkeys(f"{c.name} of {r.name}" for r, c in found[:8]))
        raise DataError(
            f"one temperature channel is needed for {recording.name}, but there are "
            f"{len(found) or 'none'}",
            f"they are {choices}" if found else f"its channels are {listed(recording)}",
            "name it with --set temperature=..., by name or position, or choose with `group`",
        )
    home, channel = found[0] if len(found) == 1 else hinted[0]
    return (recording, channel) if home is recording else _borrowed(recording, home, channel, ctx)


def _thermometers(data: Sequence[Recording], name: str | None) -> list[tuple[Recording, Channel]]:
    if name:
        return [(recording, c) for recording in data if (c := recording.find(name))]
    return [(r, channel) for r in data for channel in measured(r) if is_thermometer(channel)]


def _borrowed(
    recording: Recording, home: Recording, channel: Channel, ctx: Context
) -> tuple[Recording, Channel]:
    times, values = home.time() + start_offset(home, recording, ctx), home[channel.name]
    known = np.isfinite(times + values)
    times, first = np.unique(times[known], return_index=True)
    values = values[known][first]
    if len(times) < 2:
        raise DataError(f"'{channel.name}' of {home.name} holds no readings", "name another")
    # A slow thermometer's first and last readings hold for one of its intervals.
    reach = np.median(np.diff(times))
    times, values = np.r_[times[0] - reach, times, times[-1] + reach], np.pad(values, 1, "edge")
    name = channel.name if channel.name not in recording.names else f"{channel.name} (borrowed)"
    added = replace(channel, name=name, position=None, role=EXTRA)

    def source(names: Sequence[str]) -> Iterator[Block]:
        for block in recording.blocks([*(n for n in names if n != name), Recording.TIME]):
            yield {**block, name: np.interp(block[Recording.TIME], times, values, np.nan, np.nan)}

    return recording.replace(channels=[*recording.channels, added], source=source), added


def with_temperature_unit(
    recording: Recording, channel: Channel, unit: str | None, ctx: Context
) -> Channel:
    """Give a thermometer its stated unit. Refuse one that measures something else."""
    channel = with_stated_unit(recording, channel, unit, ctx)
    if channel.unit and not units.compatible(channel.unit, "K"):
        raise DataError(
            f"'{channel.name}' of {recording.name} is in {channel.unit}, which is no temperature",
            "name the thermometer with --set temperature=..., or correct `temperature_unit`",
        )
    return channel

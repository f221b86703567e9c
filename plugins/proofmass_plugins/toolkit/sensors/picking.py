"""Picking channels from files that each have a time base of their own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.sensors.choosing import uncertainty_of

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Picked:
    """Channels of one recording."""

    recording: Recording
    channels: Sequence[Channel]

    @property
    def names(self) -> list[str]:
        """The channels' names."""
        return [channel.name for channel in self.channels]

    @property
    def keys(self) -> set[tuple[str, str]]:
        """What tells them from their namesakes in other files."""
        return {(self.recording.name, name) for name in self.names}

    def stated(self, unit: str | None, rate: float | None = None) -> "Picked":
        """Give them a unit, and their recording a rate, if these are stated."""
        channels = [replace(c, unit=unit or c.unit) for c in self.channels]
        by_name = {channel.name: channel for channel in channels}
        recording = self.recording.replace(
            channels=[by_name.get(c.name, c) for c in self.recording.channels]
        )
        if rate:
            even = replace(recording.timebase, rate=rate, stamped=False, uneven="")
            recording = recording.replace(timebase=even)
        return Picked(recording, channels)

    def samples(
        self, unit: str | None, clock: Recording | None = None
    ) -> tuple[Array, Array, Array]:
        """Give the times in order, and the values and their uncertainties in ``unit``.

        The times count as those of ``clock`` do, if both say when they start. Rows with no value
        are left out. An uncertainty that no channel holds is NaN.
        """
        values, u = [], []
        for channel in self.channels:
            scale = units.factor(channel.unit, unit) if unit else 1.0
            values.append(self.recording[channel.name] * scale)
            beside = uncertainty_of(self.recording, channel.name)
            scale = units.factor(beside.unit, unit) if beside and beside.unit and unit else scale
            u.append(self.recording[beside.name] * scale if beside else values[-1] * np.nan)
        time, table = self.recording.time() + _later(self.recording, clock), np.column_stack(values)
        rows = np.flatnonzero(np.isfinite(time) & np.isfinite(table).any(axis=1))
        rows = rows[np.unique(time[rows], return_index=True)[1]]
        return (
            time[rows],
            np.where(np.isfinite(table), table, np.nan)[rows],
            np.column_stack(u)[rows],
        )


def _later(recording: Recording, clock: Recording | None) -> float:
    if clock is None or not (recording.timebase.start and clock.timebase.start):
        return 0.0
    one, other = (datetime.fromisoformat(str(r.timebase.start)) for r in (recording, clock))
    if None in (one.tzinfo, other.tzinfo):
        one, other = one.replace(tzinfo=None), other.replace(tzinfo=None)
    return (one - other).total_seconds()


def pick(
    dataset: Dataset,
    keys: Sequence[str] | None,
    option: str,
    fits: Callable[[Channel], bool],
    taken: Collection[tuple[str, str]] = (),
) -> Picked:
    """Give the channels that ``keys`` name, or else the one to three that ``fits`` accepts.

    Where several recordings have those keys, as with column positions, ``fits`` decides.
    """
    found = []
    for recording in dataset:
        free = [
            c for c in recording.channels if (recording.name, c.name) not in taken and not c.text
        ]
        if keys is None:
            spreads = [uncertainty_of(recording, channel.name) for channel in free]
            chosen = [channel for channel in free if fits(channel) and channel not in spreads]
            chosen.sort(key=lambda channel: axis_of(channel.name) or 0)
        else:
            chosen = [
                channel for key in keys if (channel := recording.find(key)) and channel in free
            ]
        if len(chosen) == len(keys) if keys else 0 < len(chosen) <= 3:
            found.append(Picked(recording, chosen))
    if len(found) > 1:
        found = [picked for picked in found if all(map(fits, picked.channels))] or found
    if len(found) == 1:
        return found[0]
    listed = "; ".join(f"{r.name} has {', '.join(r.names[:12])}" for r in dataset[:6])
    raise DataError(
        f"several files have channels that could be the `{option}`"
        if found
        else f"no file has {' and '.join(keys)}"
        if keys
        else f"cannot tell which channels are the `{option}`",
        listed,
        f'name them with --set "{option}=[...]", and give only the files of one experiment',
    )

"""Picking channels from files that each have a time base of their own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import start_offset
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.sensors.choosing import Guess, first_guess, listed, measured
from proofmass_plugins.toolkit.sensors.loading import (
    load,
    load_uncertainties,
    with_channels,
    with_stated_unit,
)

Keys = Collection[tuple[str, str]]  # each a recording's name and a channel's
_MOST_LISTED = 6  # recordings, in a message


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
        """What distinguishes them from channels of the same name in other files."""
        return {(self.recording.name, name) for name in self.names}

    def with_unit(self, unit: str | None, ctx: Context) -> "Picked":
        """Give them the unit that the user states, if any. Overriding the file's unit warns."""
        channels = [with_stated_unit(self.recording, c, unit, ctx) for c in self.channels]
        return Picked(with_channels(self.recording, channels), channels)

    def samples(self, unit: str | None) -> tuple[Array, Array, Array]:
        """Give the times in order, and the values and their uncertainties in ``unit``.

        Rows with no value are left out. An uncertainty that no channel holds is NaN.
        """
        time, values = self.recording.time(), load(self.recording, self.channels, unit)
        rows = np.flatnonzero(np.isfinite(time) & np.isfinite(values).any(axis=1))
        rows = rows[np.unique(time[rows], return_index=True)[1]]
        u = load_uncertainties(self.recording, self.channels, unit)
        return time[rows], values[rows], u[rows]

    def offset_to(self, clock: Recording, delay: float, ctx: Context) -> float:
        """Give their `start_offset`, where the user states that their times are ``delay`` late.

        The delay counts in the test for overlap, since it may correct a clock that was set wrong.
        """
        recording = self.recording
        if delay and recording.timebase.start:
            time = recording.time() - delay
            moved = Recording.from_arrays({"t": time}, time=time, name=recording.name)
            recording = moved.replace(
                timebase=replace(moved.timebase, start=recording.timebase.start)
            )
        return start_offset(recording, clock, ctx)


def with_rate(recording: Recording, rate: float | None) -> Recording:
    """Give a recording the even sample rate that the user states, if any."""
    if not rate:
        return recording
    even = replace(recording.timebase, rate=rate, stamped=False, uneven="")
    return recording.replace(timebase=even)


def free_channels(recording: Recording, taken: Keys) -> list[Channel]:
    """List the measured channels that are not ``taken``."""
    return [c for c in measured(recording) if (recording.name, c.name) not in taken]


def pick(
    dataset: Dataset, keys: Sequence[str] | None, option: str, *guesses: Guess, taken: Keys = ()
) -> Picked:
    """Give the channels that ``keys`` name, or else the one to three that fit the first guess.

    Where several recordings have those keys, as with column positions, the guesses decide.
    """
    likely = first_guess([c for r in dataset for c in free_channels(r, taken)], *guesses)
    found = []
    for recording in dataset:
        if keys:
            named = [c for key in keys if (c := recording.find(key)) and not c.text]
            chosen = [c for c in named if (recording.name, c.name) not in taken]
        else:
            chosen = [c for c in free_channels(recording, taken) if c in likely]
            chosen.sort(key=lambda channel: axis_of(channel.name) or 0)
        if len(chosen) in ([len(keys)] if keys else [1, 2, 3]):
            found.append(Picked(recording, chosen))
    if len(found) > 1:
        found = [picked for picked in found if all(c in likely for c in picked.channels)] or found
    if len(found) == 1:
        return found[0]
    if found:
        fault = f"several files have channels that could be the `{option}`"
    elif keys:
        fault = f"no file has {' and '.join(keys)}"
    else:
        fault = f"cannot tell which channels are the `{option}`"
    raise DataError(
        fault,
        "; ".join(f"{r.name} has {listed(r)}" for r in dataset[:_MOST_LISTED]),
        f'name them with --set "{option}=[...]", and give only the files of one experiment',
    )

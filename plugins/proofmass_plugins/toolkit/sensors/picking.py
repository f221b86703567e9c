"""Picking channels from files that each have a time base of their own."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import rows_in_order, start_offset
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, SENSOR, axis_of
from proofmass_plugins.toolkit.sensors.choosing import (
    Guess,
    first_guess,
    listed,
    measured,
    with_role,
)
from proofmass_plugins.toolkit.sensors.loading import (
    load,
    load_uncertainties,
    with_channels,
    with_stated_unit,
)

Keys = Collection[tuple[str, str]]  # each a recording's name and a channel's
_MOST_LISTED = 6  # recordings, in a message
_ROLES = {"channels": SENSOR, "reference": REFERENCE}
_MOST_AXES = 3
_DIRECTION = re.compile(
    r"east|north|up|down|height|alt|depth|vert|horiz|lat|long|forward|roll|pitch|yaw|^[enu]$",
    re.IGNORECASE,
)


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
        rows = rows_in_order(time, np.asarray(np.isfinite(values).any(axis=1)))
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


def is_named(dataset: Dataset, option: str) -> bool:
    """Say whether reading gave any channel the role of an option, as `files` does for one file."""
    return option in _ROLES and any(with_role(recording, _ROLES[option]) for recording in dataset)


def pick(
    dataset: Dataset, keys: Sequence[str] | None, option: str, *guesses: Guess, taken: Keys = ()
) -> Picked:
    """Give the channels that ``keys`` name, else those with the option's role, else guess.

    A guess is the one to three channels of one sensor that fit the first of ``guesses``. Where
    several recordings have the keys, as with column positions, roles and then guesses decide.
    """
    role = _ROLES.get(option)
    free = [(recording, free_channels(recording, taken)) for recording in dataset]
    every = [channel for _, channels in free for channel in channels]
    named = [channel for channel in every if role and channel.role == role]
    unclaimed = [channel for channel in every if channel.role not in _ROLES.values()]
    likely = named or first_guess(unclaimed, *guesses) or first_guess(every, *guesses)
    found = []
    for recording, channels in free:
        if keys:
            spelled = [c for key in keys if (c := recording.find(key)) and not c.text]
            chosen = [c for c in spelled if (recording.name, c.name) not in taken]
        else:
            chosen = [channel for channel in channels if _is_among(channel, likely)]
            if not named:
                chosen.sort(key=lambda channel: axis_of(channel.name) or 0)
        if chosen and (not keys or len(chosen) == len(keys)):
            found.append(Picked(recording, chosen))
    if len(found) > 1:
        found = [p for p in found if all(_is_among(c, likely) for c in p.channels)] or found
    if len(found) == 1 and (keys or named or _is_one_sensor(found[0].names)):
        return found[0]
    if len(found) == 1:
        fault = (
            f"cannot tell which channels are the `{option}`: "
            f"{', '.join(found[0].names[:12])} may be of several sensors"
        )
    elif found:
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


def _is_among(channel: Channel, channels: Sequence[Channel]) -> bool:
    """Go by identity, since two files may have channels that are equal in every field."""
    return any(channel is other for other in channels)


def _is_one_sensor(names: Sequence[str]) -> bool:
    """Tell from their names whether channels of one quantity are the axes of a single sensor."""
    labelled = [name for name in names if axis_of(name) is not None]
    if len(names) > _MOST_AXES or len({axis_of(name) for name in labelled}) < len(labelled):
        return False
    # `imu1_x` and `imu2_y` differ in more than the axis. A number in each may be a column's.
    stems = {re.sub("[xyz]", "", name.casefold()) for name in labelled}
    if len(stems) > 1 and (len(labelled) < _MOST_AXES or len(stems) < _MOST_AXES):
        return False
    # Three channels that name no axis are a triad; two may as well be two sensors.
    others = [name for name in names if name not in labelled and not _DIRECTION.search(name)]
    return not others or len(names) == 1 or (len(names) == _MOST_AXES and not labelled)

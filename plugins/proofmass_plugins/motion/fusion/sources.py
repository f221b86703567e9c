"""Finding the accelerometer, the fixes and the reference among a dataset's files."""

import re

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Dataset, Recording, UsageError, units
from proofmass_plugins.motion.fusion.problem import Fixes
from proofmass_plugins.toolkit.sensors.channels import kind_of
from proofmass_plugins.toolkit.sensors.picking import Picked, pick

Array = NDArray[np.float64]
_POSITION = re.compile(r"pos|fix|^p?[ _]?[xyz]$", re.IGNORECASE)


def is_length(channel: Channel) -> bool:
    """Say whether a channel holds a position, by its unit or else by its name."""
    if channel.unit is None:
        return bool(_POSITION.search(channel.name))
    return units.compatible(channel.unit, "m")


def find_fixes(
    data: Dataset, keys: list[str] | None, reference: list[str] | None, optional: bool
) -> tuple[Picked | None, Picked | None]:
    """Give the fixes and the reference. A reference with no fixes beside it is the fixes."""
    truth = pick(data, reference, "reference", is_length) if reference else None
    taken = truth.keys if truth else set()
    others = [c for r in data for c in r.channels if is_length(c) and (r.name, c.name) not in taken]
    if (
        keys is None
        and not [c for c in others if not c.name.endswith("_u")]
        and (truth or optional)
    ):
        return (None, truth) if optional else (truth, None)
    return pick(data, keys, "fixes", is_length, taken), truth


def paired(channels: list[str], positions: list[str]) -> list[str]:
    """Give the names for the axes, if each channel has its position."""
    if positions and len(positions) != len(channels):
        raise DataError(
            f"the channels {', '.join(channels)} do not pair with the fixes {', '.join(positions)}",
            "name as many `channels` as `fixes`, in the same order",
        )
    return positions or channels


def find_sensor(data: Dataset, keys: list[str] | None, others: list[Picked | None]) -> Picked:
    """Give the accelerometer's channels, from those that the others leave."""
    taken = {key for picked in others if picked for key in picked.keys}
    kinds = {kind_of(c) for r in data for c in r.channels if (r.name, c.name) not in taken}
    kind = "accelerometer" if "accelerometer" in kinds else None
    return pick(
        data,
        keys,
        "channels",
        lambda c: kind_of(c) == kind and not (c.unit and is_length(c)),
        taken,
    )


def positions(
    picked: Picked | None, clock: Recording | None, count: int, option: str, delay: float = 0.0
) -> Fixes:
    """Load ``count`` channels in metres, on the clock of another recording."""
    if picked is None:
        return Fixes(np.zeros(0), np.zeros((0, count)), np.zeros((0, count)))
    if odd := [c for c in picked.channels if not units.compatible(c.unit, "m")]:
        raise DataError(
            f"'{odd[0].name}' is in {odd[0].unit or 'an unknown unit'}, which is no length",
            f"if it is a position, state its unit, such as --set {option}=mm",
        )
    if len(picked.names) != count:
        raise DataError(
            f"{count} axes do not pair with the positions {', '.join(picked.names)}",
            "name one for each axis, in the same order",
        )
    time, value, u = picked.samples("m", clock)
    return Fixes(time - delay, value, u)


def even_times(fixes: Fixes) -> Array:
    """Give times for a path through fixes alone, ten to each."""
    if len(fixes.time) < 4:
        raise DataError(f"{len(fixes.time)} fixes alone make no path", "give at least four")
    count = 10 * np.ptp(fixes.time) / np.median(np.diff(fixes.time))
    return np.linspace(fixes.time[0], fixes.time[-1], round(min(count, 1e6)) + 1)


def known_ends(start: list[float] | None, end: list[float] | None, count: int) -> Array:
    """Give the first and the last position, shape (2, count), NaN where unknown."""
    if any(place and len(place) != count for place in (start, end)):
        raise UsageError(f"`start` and `end` need {count} coordinates", "give one for each channel")
    return np.array([place or [np.nan] * count for place in (start, end)])


def within(found: Fixes, time: Array, what: str) -> Fixes:
    """Keep the positions within the span of ``time``, or refuse if there are none."""
    inside = found[(found.time >= time[0]) & (found.time <= time[-1])]
    if len(found.time) and not len(inside.time):
        raise DataError(
            f"the {what} do not overlap the acceleration in time",
            f"they run from {found.time[0]:.12g} to {found.time[-1]:.12g} s, and the acceleration "
            f"from {time[0]:.12g} to {time[-1]:.12g} s",
            "check the unit of both time columns, or state how late the fixes' clock is with "
            "--set delay=...",
        )
    return inside


def usable(
    found: Fixes, time: Array, outages: list[tuple[float, float]], ends: Array, ctx: Context
) -> tuple[Fixes, Fixes]:
    """Give the fixes to use, and those withheld."""
    inside = within(found, time, "fixes")
    if len(inside.time) < len(found.time) / 2:
        ctx.warn(
            "little_overlap",
            f"only {len(inside.time)} of {len(found.time)} fixes fall within the acceleration's "
            f"record; check that both count time from the same moment",
        )
    out = np.zeros(len(inside.time), dtype=bool)
    for first, last in outages:
        out |= (inside.time > first) & (inside.time < last)
    facts = np.isfinite(inside.value[~out]).sum(axis=0) + 2 * np.isfinite(ends).sum(axis=0)
    if facts.min() < 4:
        raise DataError(
            "too few fixes overlap the acceleration to find its velocity and bias",
            "give at least four on each axis, or both `start` and `end`",
        )
    return inside[~out], inside[out]

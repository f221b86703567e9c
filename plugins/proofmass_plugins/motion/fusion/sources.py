"""Finding the accelerometer, the fixes and the reference among a dataset's files."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    OptionGroup,
    Positive,
    Recording,
    Unit,
    UsageError,
    units,
)
from proofmass_plugins.motion import unused
from proofmass_plugins.motion.band import Band, filtered_alike
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.motion.fusion.problem import Fixes
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import kind_of
from proofmass_plugins.toolkit.sensors.choosing import Guess
from proofmass_plugins.toolkit.sensors.picking import (
    Picked,
    free_channels,
    is_named,
    pick,
    with_rate,
)

NO_ACCELEROMETER, NO_FIXES = "the model fixes uses no accelerometer", "there are no fixes"
_POSITION = re.compile(r"pos|fix|^p?[ _]?[xyz]$", re.IGNORECASE)
_FEWEST_FIXES = 4  # per axis: position, velocity and bias are unknown, and one more shows the noise


@dataclass(frozen=True, kw_only=True)
class ChannelOptions(OptionGroup):
    """Which channels are which, and what their files do not say.

    Parameters
    ----------
    channels
        The accelerometer's channels, by name or position.
    fixes
        The fixes' channels. By default those in a unit of length.
    reference
        The channels of a true position, to evaluate or tune by. If there are no others, the fixes.
    rate
        The accelerometer's sample rate in Hz, if its file does not say.
    unit, fix_unit, reference_unit
        The unit of those channels, if their file does not say.
    """

    channels: list[str] | None = None
    fixes: list[str] | None = None
    reference: list[str] | None = None
    rate: Positive | None = None
    unit: Unit | None = None
    fix_unit: Unit | None = None
    reference_unit: Unit | None = None


@dataclass(frozen=True)
class FusionChannels:
    """The channels to fuse, in their stated units. ``names`` has one name for each axis.

    ``clocks`` numbers the recordings of the accelerometer, the fixes and the reference.
    """

    accelerometer: Picked | None
    fixes: Picked | None
    reference: Picked | None
    names: list[str]
    clocks: tuple[int | None, ...] = ()

    @property
    def clock(self) -> Recording:
        """The recording whose times the path has."""
        first = self.accelerometer or self.fixes
        assert first
        return first.recording

    @property
    def has_two_clocks(self) -> bool:
        """Whether the accelerometer and the fixes lie in different recordings."""
        return None not in self.clocks[:2] and self.clocks[0] != self.clocks[1]


def choose_channels(
    data: Dataset, options: ChannelOptions, inertial: bool, fixes_optional: bool, ctx: Context
) -> FusionChannels:
    """Find the fixes, the reference and, if the model is ``inertial``, the accelerometer."""
    fixes, reference = _find_fixes(data, options.fixes, options.reference, fixes_optional)
    accelerometer, found, names = None, None, fixes.names if fixes else []
    if inertial:
        found = _find_accelerometer(data, options.channels, [fixes, reference])
        in_unit = found.with_unit(options.unit, ctx)
        accelerometer = Picked(with_rate(in_unit.recording, options.rate), in_unit.channels)
        names = _paired(accelerometer.names, names)
    elif fixes is None:
        raise UsageError("the model fixes has no fixes to use", "name them, or use another `model`")
    elif not fixes.recording.rate:
        fixes = Picked(with_rate(fixes.recording, options.rate), fixes.channels)
        options = replace(options, rate=None)
    _note_ignored(options, inertial, fixes, reference, ctx)
    unused.note_channels(data, [accelerometer, fixes, reference], ctx)
    numbers = {id(recording): number for number, recording in enumerate(data)}
    clocks = tuple(numbers.get(id(p.recording)) if p else None for p in (found, fixes, reference))
    band = Band.of(FusionChannels(accelerometer, fixes, reference, names).clock)
    if fixes:
        unit = options.fix_unit or (None if reference else options.reference_unit)
        fixes = filtered_alike(fixes, band, ctx).with_unit(unit, ctx)
    if reference:
        reference = filtered_alike(reference, band, ctx).with_unit(options.reference_unit, ctx)
    return FusionChannels(accelerometer, fixes, reference, names, clocks)


def _note_ignored(
    options: ChannelOptions,
    inertial: bool,
    fixes: Picked | None,
    reference: Picked | None,
    ctx: Context,
) -> None:
    if not inertial:
        given = {"channels": options.channels, "rate": options.rate, "unit": options.unit}
        unused.warn_if_given(given, NO_ACCELEROMETER, ctx)
    if not fixes:
        unused.warn_if_given({"fix_unit": options.fix_unit}, NO_FIXES, ctx)
    if not reference and (options.fix_unit or not fixes):
        why = "there is no reference beside the fixes"
        unused.warn_if_given({"reference_unit": options.reference_unit}, why, ctx)


def _is_length(channel: Channel) -> bool:
    """Say whether a channel holds a position, by its unit or else by its name."""
    if channel.unit is None:
        return bool(_POSITION.search(channel.name))
    return units.compatible(channel.unit, "m")


def _find_fixes(
    data: Dataset, keys: list[str] | None, reference: list[str] | None, optional: bool
) -> tuple[Picked | None, Picked | None]:
    """Give the fixes and the reference. A reference with no fixes beside it is the fixes."""
    named = reference or is_named(data, "reference")
    truth = pick(data, reference, "reference", _is_length) if named else None
    taken = truth.keys if truth else set()
    free = [channel for recording in data for channel in free_channels(recording, taken)]
    others = any(map(_is_length, free))
    if keys is None and not others and (truth or optional):
        return (None, truth) if optional else (truth, None)
    return pick(data, keys, "fixes", _is_length, taken=taken), truth


def _paired(channels: list[str], positions: list[str]) -> list[str]:
    """Give the names for the axes, if each channel has its position."""
    if positions and len(positions) != len(channels):
        raise DataError(
            f"the channels {', '.join(channels)} do not pair with the fixes {', '.join(positions)}",
            "name as many `channels` as `fixes`, in the same order",
        )
    return positions or channels


def _find_accelerometer(
    data: Dataset, keys: list[str] | None, others: list[Picked | None]
) -> Picked:
    """Give the accelerometer's channels, from those that the others leave."""
    taken = {key for picked in others if picked for key in picked.keys}

    def of_kind(kind: str | None) -> Guess:
        return lambda c: kind_of(c) == kind and not units.compatible(c.unit, "m")

    return pick(data, keys, "channels", of_kind("accelerometer"), of_kind(None), taken=taken)


def positions(
    picked: Picked | None, chosen: FusionChannels, option: str, ctx: Context, delay: float = 0.0
) -> Fixes:
    """Load one position channel per axis in metres, on the accelerometer's clock."""
    count = len(chosen.names)
    if picked is None:
        return Fixes(np.zeros(0), np.zeros((0, count)), np.zeros((0, count)))
    if wrong := [c for c in picked.channels if not units.compatible(c.unit, "m")]:
        raise DataError(
            f"'{wrong[0].name}' is in {wrong[0].unit or 'an unknown unit'}, which is not a length",
            f"if it is a position, state its unit, such as --set {option}=mm",
        )
    if len(picked.names) != count:
        raise DataError(
            f"{count} axes do not pair with the positions {', '.join(picked.names)}",
            "name one for each axis, in the same order",
        )
    time, value, u = picked.samples("m")
    if len(time) > 1:
        band, rate = Band.of(picked.recording), 1 / float(np.median(np.diff(time)))
        # Filtered positions share their errors, so only those that are independent count.
        rows = np.flatnonzero(band.settled(time, picked.recording.name))[:: band.stride(rate)]
        time, value, u = time[rows], value[rows], u[rows] * noise_ratio(picked)
    if chosen.accelerometer:
        time = time + picked.offset_to(chosen.accelerometer.recording, delay, ctx)
    return Fixes(time - delay, value, u)


def noise_ratio(picked: Picked | None) -> float:
    """Give the share of a position's noise that `band_hz` and `resample_hz` leave."""
    if picked is None or not picked.recording.rate:
        return 1.0
    return Band.of(picked.recording).noise_ratio(picked.recording.rate)


def even_times(fixes: Fixes) -> Array:
    """Give times for a path through fixes alone, ten per fix."""
    if len(fixes.time) < _FEWEST_FIXES:
        raise DataError(
            f"{len(fixes.time)} fixes alone are too few for a path", "give at least four"
        )
    count = 10 * np.ptp(fixes.time) / np.median(np.diff(fixes.time))
    return np.linspace(fixes.time[0], fixes.time[-1], round(min(count, 1e6)) + 1)


def known_ends(start: list[float] | None, end: list[float] | None, count: int) -> Array:
    """Give the first and the last position, shape (2, count), NaN where unknown."""
    if any(position and len(position) != count for position in (start, end)):
        raise UsageError(f"`start` and `end` need {count} coordinates", "give one for each channel")
    return np.array([position or [np.nan] * count for position in (start, end)])


def within(found: Fixes, time: Array, what: str) -> Fixes:
    """Keep the positions within the span of ``time``, or refuse if there are none."""
    inside = found[(found.time >= time[0]) & (found.time <= time[-1])]
    if len(found.time) and not len(inside.time):
        raise DataError(
            f"the {what} do not overlap the acceleration in time",
            f"they run from {found.time[0]:.12g} to {found.time[-1]:.12g} s, and the acceleration "
            f"from {time[0]:.12g} to {time[-1]:.12g} s",
            "check the unit of both time columns, and that both files hold the same motion; or "
            "state how late the fixes' clock is with --set delay=...",
        )
    return inside


def withheld(time: Array, outages: list[tuple[float, float]]) -> NDArray[np.bool_]:
    """Mark the times that lie in an outage."""
    out = np.zeros(len(time), dtype=bool)
    for first, last in outages:
        out |= (time > first) & (time < last)
    return out


def usable(
    found: Fixes,
    time: Array,
    outages: list[tuple[float, float]],
    counting: Counting,
    ends: Array,
    ctx: Context,
) -> tuple[Fixes, Fixes]:
    """Give the fixes to use, and those withheld. Those that do not count are in neither."""
    inside = within(found, time, "fixes")
    if len(inside.time) < len(found.time) / 2:
        ctx.warn(
            "little_overlap",
            f"only {len(inside.time)} of {len(found.time)} fixes fall within the acceleration's "
            f"record; check that both count time from the same moment",
        )
    inside = inside[counting.counts(inside.time)]
    out = withheld(inside.time, outages)
    why = f"no fix lies in them; the path's times run from {time[0]:.12g} to {time[-1]:.12g} s"
    unused.warn_if_given({"outages": outages and not out.any()}, why, ctx)
    counts = np.isfinite(inside.value[~out]).sum(axis=0) + 2 * np.isfinite(ends).sum(axis=0)
    if counts.min() < _FEWEST_FIXES:
        raise DataError(
            "too few fixes overlap the acceleration to find its velocity and bias",
            "give at least four on each axis, or both `start` and `end`",
            *(["`sections` and `exclude` may leave too few"] if counting.is_stated else []),
        )
    return inside[~out], inside[out]

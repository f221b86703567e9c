"""Steps that make one recording of several: one after another, or side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np

from proofmass import Context, DataError, Dataset, Positive, Recording, Timebase, step, units
from proofmass_plugins.toolkit.clocks import clock_offsets
from proofmass_plugins.toolkit.dsp.resampling import on_grid
from proofmass_plugins.toolkit.dsp.signals import quoted_names, signals, uncertainties
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.streams import (
    SAME_TIME,
    Block,
    Rule,
    computed,
    piece_size,
    relabelled,
    surveyed,
    time_span,
)

TIME = Recording.TIME
_SEAMLESS = 0.1  # of a sample interval: a smaller timing error at a joint is not a gap


def _metadata(recordings: Sequence[Recording]) -> dict[str, Any]:
    cutoffs = [cutoff for r in recordings if (cutoff := r.metadata.get("lowpass_hz"))]
    return {**recordings[0].metadata, **({"lowpass_hz": min(cutoffs)} if cutoffs else {})}


def _name(recordings: Sequence[Recording]) -> str:
    rest = len(recordings) - 1
    return recordings[0].name + (f" and {rest} more" if rest else "")


@step(version=1)
def concatenate(
    data: Dataset, ctx: Context, other: Dataset | None = None, *, keep_times: bool = True
) -> Recording:
    """Join recordings of the same channels, one after another, in the first one's units.

    Parameters
    ----------
    keep_times
        Keep pauses between the recordings as gaps, and order them by their clocks, where their
        times allow it. Otherwise each begins one sample after the last one's end.
    """
    parts = [*data, *(other or ())]
    parts = [_like(part, parts[0]) for part in parts]
    if not any(part.rate or part.timebase.stamped for part in parts):
        return _joined(parts, [0.0] * len(parts), Timebase())
    spans = [time_span(part) for part in parts]
    true = _true_offsets(parts, spans) if keep_times else None
    if keep_times and not true:
        ctx.warn(
            "times_assumed",
            f"the times of {_name(parts)} do not follow one another, so the recordings were "
            f"put end to end with no pause; if that is intended, set `keep_times: false`",
        )
    offsets = true or _end_to_end(parts, spans)
    order = sorted(range(len(parts)), key=lambda at: spans[at][0] + offsets[at])
    parts, shifts = [parts[at] for at in order], [offsets[at] - offsets[order[0]] for at in order]
    if _seamless(parts, shifts):
        return _joined(parts, shifts, parts[0].timebase)
    return surveyed(_joined(parts, shifts, replace(parts[0].timebase, stamped=True)))


def _like(part: Recording, first: Recording) -> Recording:
    """Give a recording the channels and units of the first."""
    rules, errors = {}, {channel.name for channel in uncertainties(first).values()}
    for wanted in first.channels:
        own = part.find(wanted.name)
        if not own or own.text != wanted.text or len(part.channels) != len(first.channels):
            raise DataError(
                f"{part.name} and {first.name} do not have the same channels",
                f"one has {quoted_names(part.channels)}; the other {quoted_names(first.channels)}",
                "`select` or `rename` them first; to put channels side by side, use `align`",
            )
        if own.unit != wanted.unit and not units.compatible(own.unit, wanted.unit):
            raise DataError(
                f"'{wanted.name}' is in {wanted.unit or 'an unknown unit'} in {first.name}, but "
                f"in {own.unit or 'an unknown unit'} in {part.name}",
                "check that it is the same channel, or state one unit with --set unit=...",
            )
        rules[wanted.name] = _conversion(own.name, own.unit, wanted.unit, wanted.name in errors)
    return computed(part, rules, first.channels)


def _conversion(name: str, unit: str | None, to: str | None, difference: bool) -> Rule:
    if to is None or unit == to:
        return Rule.of(np.asarray, name)
    if difference:
        return Rule.of(lambda values: values * units.factor(unit, to), name)
    return Rule.of(lambda values: units.convert(values, unit, to), name)


def _true_offsets(
    parts: Sequence[Recording], spans: Sequence[tuple[float, float]]
) -> list[float] | None:
    """Give the offsets that put the recordings on one time axis, unless they would overlap."""
    offsets = clock_offsets(parts)
    if offsets is None and any(part.timebase.start for part in parts):
        return None
    offsets = offsets or [0.0] * len(parts)
    moved = sorted((a + by, b + by) for (a, b), by in zip(spans, offsets, strict=True))
    return offsets if all(early[1] < late[0] for early, late in pairwise(moved)) else None


def _end_to_end(parts: Sequence[Recording], spans: Sequence[tuple[float, float]]) -> list[float]:
    lengths = [
        last - first + 1 / (part.rate or part.even_rate())
        for part, (first, last) in zip(parts, spans, strict=True)
    ]
    begins = accumulate(lengths, initial=spans[0][0])
    return [begin - first for begin, (first, _) in zip(begins, spans, strict=False)]


def _seamless(parts: Sequence[Recording], offsets: Sequence[float]) -> bool:
    """Say whether every sample lies on the first recording's grid."""
    if any(part.timebase.stamped for part in parts):
        return False
    rate, done = parts[0].even_rate(), 0
    for part, offset in zip(parts, offsets, strict=True):
        ends = (np.array(time_span(part)) + offset - parts[0].timebase.t0) * rate
        if np.abs(ends - [done, done + part.samples - 1]).max() > _SEAMLESS:
            return False
        done += part.samples
    return True


def _joined(parts: Sequence[Recording], offsets: Sequence[float], timebase: Timebase) -> Recording:
    def source(names: Sequence[str]) -> Iterator[Block]:
        for part, offset in zip(parts, offsets, strict=True):
            for block in part.blocks(names):
                yield {**block, TIME: block[TIME] + offset} if TIME in block else block

    length = sum(part.samples for part in parts)
    return Recording(parts[0].channels, source, timebase, _name(parts), length, _metadata(parts))


@step(version=2)
def align(
    data: Dataset,
    ctx: Context,
    other: Dataset | None = None,
    *,
    by: Literal["start", "time"] = "start",
    rate_hz: Positive | None = None,
) -> Recording:
    """Put recordings side by side on one time base, over the stretch that all of them cover.

    A channel whose name is taken gets its recording's number: `ax_2`.

    Parameters
    ----------
    by
        `start` goes by the clock time at which each file says that it started. `time` takes their
        time axes as one, as for a shared trigger.
    rate_hz
        By default that of the fastest recording, whose samples then stay as they are.
    """
    parts = [*data, *(other or ())]
    offsets = _alignment(parts, ctx) if by == "start" else [0.0] * len(parts)
    rates = [part.even_rate() for part in parts]
    spans = np.array([time_span(part) for part in parts]) + np.array(offsets)[:, None]
    rate, anchor = rate_hz or max(rates), spans[np.argmax(rates), 0]
    tolerance = SAME_TIME * min(rate / max(rates), 1)
    first = int(np.ceil((spans[:, 0].max() - anchor) * rate - tolerance))
    count = int(np.floor((spans[:, 1].min() - anchor) * rate + tolerance)) - first + 1
    if count < 2:
        raise DataError(
            "the recordings do not overlap in time",
            *(
                f"{p.name}: {a:.6g} s to {b:.6g} s"
                for p, (a, b) in zip(parts[:8], spans, strict=False)
            ),
            "if their clocks were not synchronised, use `by: time` and then `remove_delay`",
        )
    t0 = float(anchor + first / rate)
    moved = [
        on_grid(
            part, signals(part, None) if measured(part) else [], (rate, t0 - offset, count), ctx
        )
        for part, offset in zip(parts, offsets, strict=True)
    ]
    return _side_by_side(_named_apart(moved), Timebase(rate, t0, parts[0].timebase.start), count)


def _alignment(parts: Sequence[Recording], ctx: Context) -> list[float]:
    if offsets := clock_offsets(parts):
        return offsets
    if any(part.timebase.start for part in parts):
        raise DataError(
            "the recordings' starts cannot be compared: one lacks its clock time or its time zone",
            *(f"{part.name}: {part.timebase.start or 'no start'}" for part in parts[:8]),
            "if their time axes share a zero, use `by: time`",
        )
    ctx.warn(
        "times_assumed",
        f"{_name(parts)} do not say when they started, so their time axes were taken as one; "
        f"`by: time` says that this is meant, and `remove_delay` mends what is left",
    )
    return [0.0] * len(parts)


def _named_apart(parts: Sequence[Recording]) -> list[Recording]:
    taken: set[str] = set()
    renamed = []
    for number, part in enumerate(parts, 1):
        new = {name: f"{name}_{number}" for name in part.names if name.casefold() in taken}
        new |= {u.name: f"{new[name]}_u" for name, u in uncertainties(part).items() if name in new}
        # Column positions belong to the first file alone.
        channels = {
            c.name: replace(c, name=new.get(c.name, c.name), position=None if taken else c.position)
            for c in part.channels
        }
        renamed.append(relabelled(part, channels))
        taken |= {channel.name.casefold() for channel in channels.values()}
    return renamed


def _side_by_side(parts: Sequence[Recording], timebase: Timebase, count: int) -> Recording:
    size = min(map(piece_size, parts))

    def source(names: Sequence[str]) -> Iterator[Block]:
        shares = [(part, [name for name in part.names if name in names]) for part in parts]
        for blocks in zip(*(part.blocks(own, size) for part, own in shares if own), strict=True):
            yield {name: values for block in blocks for name, values in block.items()}

    channels = [channel for part in parts for channel in part.channels]
    return Recording(channels, source, timebase, _name(parts), count, _metadata(parts))

"""A recording with gaps, repeated times or jitter, on an even grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.interpolation import GAP_INTERVALS, interpolated
from proofmass_plugins.toolkit.dsp.signals import uncertainties
from proofmass_plugins.toolkit.streams import (
    SAME_TIME,
    Block,
    Rule,
    column,
    computed,
    piece_size,
    pieces,
)

TIME = Recording.TIME
IGNORE_STAMPS = "give `read` the `rate` and `time: none`"
_DISORDER = 10  # sample intervals by which a sample may come late; more is a restart of the clock
_WIDEST_HOLE = 1 << 16  # samples


@dataclass
class TimestampSummary:
    """The repeats, gaps and jitter that a pass over a recording's timestamps found."""

    first: float = math.nan
    last: float = -math.inf
    samples: int = 0
    repeated: int = 0
    misplaced: int = 0
    bridged: int = 0
    unbridged: int = 0
    longest: float = 0.0
    departure: float = 0.0  # the greatest from an even grid, in samples

    @classmethod
    def of(cls, recording: Recording, rate: float, max_gap: float) -> "TimestampSummary":
        """Scan a recording whose nominal rate is ``rate``."""
        found = cls()
        for times in column(recording, TIME):
            found._add(
                times, rate, max(max_gap, GAP_INTERVALS / rate) + SAME_TIME / rate, recording.name
            )
        return found

    def _add(self, times: Array, rate: float, max_gap: float, name: str) -> None:
        known = times[np.isfinite(times)]
        if math.isnan(self.first) and len(known):
            self.first = float(known[0])
        latest = np.maximum.accumulate(np.r_[self.last, known])
        steps = (known - latest[:-1])[np.isfinite(latest[:-1])]
        if steps.min(initial=0) < -_DISORDER / rate:
            raise DataError(
                f"the clock of {name} goes back by {-steps.min():.3g} s",
                "samples on either side of a restart cannot be put in order by their times",
                f"if none was lost there, {IGNORE_STAMPS}; or `trim` it to its first part",
            )
        even = self.first + (self.samples + np.arange(len(known))) / rate
        self.departure = np.abs((known - even) * rate).max(initial=self.departure)
        self.repeated += int(np.sum(steps == 0))
        self.misplaced += int(np.sum(steps < 0)) + len(times) - len(known)
        self.bridged += int(np.sum((steps > GAP_INTERVALS / rate) & (steps <= max_gap)))
        self.unbridged += int(np.sum(steps > max_gap))
        self.longest = float(steps.max(initial=self.longest))
        self.samples, self.last = self.samples + len(times), float(latest[-1])


def _ordered(recording: Recording, averaged: set[str]) -> Recording:
    """Drop the samples that come out of order, and merge those that share a time."""

    def source(names: Sequence[str]) -> Iterator[Block]:
        wanted = list(dict.fromkeys([TIME, *names]))
        held: Block = {}
        for block in recording.blocks(wanted, piece_size(recording)):
            block = {n: np.concatenate([held[n], block[n]]) for n in wanted} if held else block
            time = np.where(np.isfinite(block[TIME]), block[TIME], np.nan)
            kept = np.flatnonzero(time >= np.fmax.accumulate(time))
            # The latest time may go on into the next block.
            whole = np.searchsorted(time[kept], time[kept[-1]]) if len(kept) else 0
            held = {name: block[name][kept[whole:]] for name in wanted}
            yield _merged({name: block[name][kept[:whole]] for name in wanted}, averaged)
        if held:
            yield _merged(held, averaged)

    return recording.replace(source=source, length=None)


def _merged(block: Block, averaged: set[str]) -> Block:
    starts = np.flatnonzero(np.diff(block[TIME], prepend=-np.inf))
    if len(starts) == len(block[TIME]):
        return block

    def mean(values: Array) -> Array:
        known = np.isfinite(values)
        total, count = (np.add.reduceat(x, starts) for x in (np.where(known, values, 0), known * 1))
        return total / np.where(count, count, np.nan)

    return {name: mean(v) if name in averaged else v[starts] for name, v in block.items()}


def evened(
    recording: Recording,
    chosen: Sequence[Channel],
    grid: tuple[float, float, int],
    max_gap: float,
    ctx: Context,
) -> Recording:
    """Interpolate by the timestamps onto a ``grid``: its rate, first time and count of samples."""
    rate, t0, count = grid
    interval, size = 1 / (recording.rate or rate), piece_size(recording)
    cubic = {channel.name for channel in chosen}
    numbers = cubic | {channel.name for channel in uncertainties(recording).values()}
    ordered = _ordered(recording, numbers)

    def sample(name: str, block: Block, times: Array) -> NDArray[Any]:
        if name not in numbers:
            return _held(block[TIME], block[name], times, interval, max_gap)
        _report_holes(block[name], name, recording, max_gap, ctx)
        return interpolated(block[TIME], block[name], times, interval, max_gap, name in cubic)

    def source(names: Sequence[str]) -> Iterator[Block]:
        done = 0
        for piece in pieces(ordered, [TIME, *names], _margin(max_gap / interval)):
            beyond = piece.block[TIME][piece.stop - piece.origin :]
            stop = min(math.ceil((beyond[0] - t0) * rate), count) if len(beyond) else count
            for start in range(done, stop, size):
                times = t0 + np.arange(start, min(start + size, stop)) / rate
                yield {name: sample(name, piece.block, times) for name in names}
            done = max(done, stop)

    timebase = replace(recording.timebase, rate=rate, t0=t0, stamped=False, uneven="")
    return recording.replace(source=source, timebase=timebase, length=count)


def _margin(hole: float) -> int:
    return int(min(2 * hole, _WIDEST_HOLE)) + 4


def _held(
    time: Array, values: NDArray[Any], grid: Array, interval: float, max_gap: float
) -> NDArray[Any]:
    at = np.maximum(np.searchsorted(time, grid + SAME_TIME * interval, "right") - 1, 0)
    lost = np.isnan(interpolated(time, time, grid, interval, max_gap, cubic=False))
    return np.where(lost, "" if values.dtype.kind == "U" else np.nan, values[at])


def filled(
    recording: Recording, chosen: Sequence[Channel], max_gap: float, ctx: Context
) -> Recording:
    """Bridge the short runs of missing samples in an evenly sampled recording."""
    hole, stated = max_gap * recording.even_rate(), uncertainties(recording)

    def rule(name: str) -> Rule:
        def fill(values: Array) -> Array:
            if not _report_holes(values, name, recording, max_gap, ctx):
                return values
            index = np.arange(len(values), dtype=float)
            return interpolated(index, values, index, 1.0, hole, cubic=False)

        return Rule.of(fill, name)

    names = [c.name for c in chosen] + [stated[c.name].name for c in chosen if c.name in stated]
    return computed(recording, {name: rule(name) for name in names}, margin=_margin(hole))


def _report_holes(
    values: Array, name: str, recording: Recording, max_gap: float, ctx: Context
) -> bool:
    if holes := not np.isfinite(values).all():
        ctx.warn(
            "missing_samples",
            f"'{name}' of {recording.name} has missing samples; gaps of up to {max_gap:.3g} s "
            f"were bridged by straight lines, and longer ones stay missing",
        )
    return holes

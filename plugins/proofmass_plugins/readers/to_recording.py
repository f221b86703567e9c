"""Making a recording of a stored table: choosing its time base, and warning of its faults."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from proofmass import Context, DataError, Recording, Timebase
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.cells import number
from proofmass_plugins.readers.clocks import find_stamps
from proofmass_plugins.readers.errors import check_channels, counted
from proofmass_plugins.readers.stored_table import Array, Column, Options, StoredTable, distinct
from proofmass_plugins.readers.time_column import TimeColumns, first_times, scan_times
from proofmass_plugins.toolkit.reading.options import set_to
from proofmass_plugins.toolkit.reading.rate import SAME_RATE, SIMILAR_RATE

_RATE = re.compile(
    r"(?i)((sampl(e|ing)|update|output[ _]?(data)?|acquisition|scan)[ _]?(rate|freq(uency)?)"
    r"|(?-i:[fF]s)|odr|rate_hz)([ _]?[(\[]?hz[)\]]?)?"
)
_SAME_UNIT = 0.05  # relative; a tick this near to 1 s, 1 ms or 1 µs is that unit
_COARSE = 1.6  # largest over smallest step: 2 if a sample interval is between one and two ticks
_PROGRESS_ROWS = 100_000
_COUNTER = re.compile(r"(?i)((packet|sample|frame)[ _]?)?counter")


class _ChannelLoader:
    """Loads a recording's channels, leaving out the rows that have no time."""

    def __init__(
        self, stored: StoredTable, stamps: TimeColumns | None, untimed: int, ctx: Context
    ) -> None:
        self.stored, self.stamps, self.untimed, self.ctx = stored, stamps, untimed, ctx
        self.columns = {column.name: column for column in stored.columns}

    def __call__(self, names: Sequence[str], rows: int = 0) -> Iterator[dict[str, Array]]:
        wanted = [self.columns[name] for name in names if name != Recording.TIME]
        stamps = self.stamps if self.untimed or Recording.TIME in names else None
        blocks = self.stored.blocks([*wanted, *(stamps.columns if stamps else ())], rows)
        blocks = self._with_progress(blocks)
        if stamps is None:
            yield from (_named(wanted, block) for block in blocks)
            return
        paired = _Paired(blocks, len(wanted))
        for times in stamps.seconds(paired):
            named = {**_named(wanted, paired.rest), Recording.TIME: times}
            valid = np.isfinite(times) if self.untimed else slice(None)
            yield {name: named[name][valid] for name in names}

    def whole(self, names: Sequence[str]) -> dict[str, Array]:
        length = self.stored.length - self.untimed
        texts = {n: [np.zeros(0, str)] for n in names if n in self.columns and self._is_text(n)}
        arrays = {name: np.empty(length) for name in names if name not in texts}
        done = 0
        for block in self(names, max(self.stored.length, 1)):
            count = len(block[names[0]])
            if count == length:
                return block
            if done + count > length:
                break
            for name, values in block.items():
                if name in texts:
                    texts[name].append(values)
                else:
                    arrays[name][done : done + count] = values
            done += count
        if done != length:
            raise DataError(
                f"{self.stored.name} changed while it was read", "wait until it has been written"
            )
        return arrays | {name: np.concatenate(parts) for name, parts in texts.items()}

    def _with_progress(self, blocks: Iterator[Sequence[Array]]) -> Iterator[Sequence[Array]]:
        """Count progress in rows, since the number of blocks is not known."""
        marks = self.ctx.progress(range(0, self.stored.length, _PROGRESS_ROWS))
        done = 0
        for block in blocks:
            for _ in range(-done % _PROGRESS_ROWS, len(block[0]), _PROGRESS_ROWS):
                next(marks, None)
            done += len(block[0])
            yield block

    def _is_text(self, name: str) -> bool:
        return self.columns[name].channel().text


class _Paired:
    """Passes on each block's time columns, and holds its other columns as ``rest``."""

    def __init__(self, blocks: Iterator[Sequence[Array]], others: int) -> None:
        self.blocks, self.others = blocks, others
        self.rest: Sequence[Array] = ()

    def __iter__(self) -> Iterator[Sequence[Array]]:
        for block in self.blocks:
            self.rest = block[: self.others]
            yield block[self.others :]


def _named(columns: Sequence[Column], block: Sequence[Array]) -> dict[str, Array]:
    return {c.name: c.values(values) for c, values in zip(columns, block, strict=True)}


def declared_timebase(properties: Mapping[str, Any]) -> Timebase:
    """Read the rate, ``t0`` and ``start`` from a file's properties, where they are given."""
    rates = {number(str(value)) for key, value in properties.items() if _RATE.fullmatch(key)}
    usable = [rate for rate in rates if rate and 0 < rate < np.inf]
    start = str(properties.get("start", ""))
    first_match = dates.match(start)
    t0 = number(str(properties.get("t0", ""))) or 0.0
    return Timebase(
        usable[0] if len(usable) == 1 else None,
        t0 if np.isfinite(t0) else 0.0,
        start
        if first_match and first_match["m"] and re.match(r"\d{4}-\d\d-\d\dT", start)
        else None,
    )


def to_recording(stored: StoredTable, options: Options, ctx: Context) -> Recording:
    """Give the recording, with its time taken from a column if one holds it."""
    check_channels(stored.name, len(stored.columns))
    stored = replace(stored, columns=distinct(stored.columns))
    metadata, timebase, untimed = dict(stored.metadata), stored.timebase, 0
    if lowpass := number(str(metadata.get("properties", {}).get("lowpass_hz", ""))):
        metadata["lowpass_hz"] = lowpass
    with np.errstate(all="ignore"):
        stamps = find_stamps(stored, options, ctx)
        if stamps:
            stamps, timebase, untimed = _timed(stored, stamps, options, ctx)
        elif timebase.rate or options.get("rate"):
            _check_counter(stored, ctx)
    used = stamps.columns if stamps else ()
    if used:
        metadata.pop("rate_tolerance", None)
        metadata["time_columns"] = [
            {"name": c.name, "position": c.position, "aliases": c.metadata.get("aliases", [])}
            for c in used
        ]
    if stamps and stamps.unused:
        metadata["unused_clocks"] = [column.name for column in stamps.unused]
        used = [*used, *stamps.unused]
    channels = [c.channel() for c in stored.columns if not any(c is column for column in used)]
    if not channels:
        raise DataError(f"{stored.name} has only a time column", "check that this is the data file")
    source = _ChannelLoader(stored, stamps, untimed, ctx)
    return Recording(channels, source, timebase, stored.name, stored.length - untimed, metadata)


def _timed(
    stored: StoredTable, stamps: TimeColumns, options: Options, ctx: Context
) -> tuple[TimeColumns | None, Timebase, int]:
    found, untimed = scan_times(stored, stamps)
    name, stated = stamps.named.name, options.get("rate") or stored.timebase.rate
    if found.rate is None and stored.length - untimed > 1:
        ctx.warn(
            "time_unusable",
            f"'{name}' in {stored.name} never increases, so it is not used as the time column",
        )
        return None, stored.timebase, 0
    if stamps.hinted and stated and found.uneven and not stamps.unused:
        ctx.warn(
            "uneven_time",
            f"'{name}' in {stored.name} may be its time, and is uneven: {found.uneven}; the rate "
            f"of {stated:.6g} Hz is used, unless the column is named with {ctx.setting('time')}",
        )
        return None, stored.timebase, 0
    agrees = stated and found.rate and abs(found.rate / stated - 1) < SIMILAR_RATE
    if stamps.unit is None and not (stated and found.rate):
        ctx.warn(
            "time_unit_unknown",
            f"{stored.name} does not give the unit of '{name}', so its rate is unknown; state it "
            f"with {ctx.setting('time_unit')}, or the rate with {ctx.setting('rate')}",
        )
        return None, replace(stored.timebase, uneven=found.uneven), 0
    if (stamps.unit is None or (stamps.assumption and not agrees)) and stated and found.rate:
        stamps, found = _rescaled(stamps, found, stated)
    elif stamps.assumption and not agrees:
        ctx.warn(
            "time_assumed",
            f"{stamps.assumption}, which gives {found.rate:.6g} Hz; confirm or correct that with "
            f"{ctx.setting('time_unit')}",
        )
    _report(stored, stamps, found, untimed, ctx)
    if not found.stamped and not options.get("rate"):
        _warn_of_rounding(stored, stamps, found.rate or 0, ctx)
    if found.rate is None:
        found = replace(found, rate=stored.timebase.rate)
    return stamps, found, untimed


def _rescaled(stamps: TimeColumns, found: Timebase, rate: float) -> tuple[TimeColumns, Timebase]:
    """Infer the timestamps' unit from a stated rate, so that they still show gaps."""
    scale = (found.rate or rate) / rate
    nearest = 1000.0 ** round(np.log10(scale) / 3)
    # Timestamps in ms or µs can still contradict the rate; a counter's ticks cannot.
    scale = nearest if abs(scale / nearest - 1) < _SAME_UNIT or stamps.assumption else scale
    convert = stamps.seconds
    return (
        replace(stamps, seconds=lambda blocks: (times * scale for times in convert(blocks))),
        replace(found, rate=(found.rate or rate) / scale, t0=found.t0 * scale),
    )


def _report(
    stored: StoredTable, stamps: TimeColumns, found: Timebase, untimed: int, ctx: Context
) -> None:
    name, declared = stored.name, stored.timebase.rate
    if untimed:
        ctx.warn("rows_skipped", f"left out {counted(untimed, 'row')} without a time in {name}")
    if found.uneven:
        ctx.warn(
            "uneven_time",
            f"{name} is not evenly sampled: {found.uneven}; if only its timestamps are wrong, "
            f"give the rate and {set_to('time', 'none', ctx)}",
        )
    tolerance = max(stored.metadata.get("rate_tolerance", 0), SAME_RATE)
    if declared and found.rate and abs(found.rate / declared - 1) > tolerance:
        ctx.warn(
            "rate_contradicted",
            f"the header of {name} says {declared:.6g} Hz, but its timestamps show "
            f"{found.rate:.6g} Hz; the timestamps are used",
        )


def _warn_of_rounding(stored: StoredTable, stamps: TimeColumns, rate: float, ctx: Context) -> None:
    steps = np.diff(first_times(stored, stamps))
    steps = steps[np.isfinite(steps)]
    if len(steps) and steps.max() > _COARSE * steps.min():
        ctx.warn(
            "time_coarse",
            f"the timestamps of {stored.name} are too coarse to show a lost sample; they fit an "
            f"even {rate:.6g} Hz, which is used",
        )
    elif len(steps) and (error := np.ptp(steps) * rate / stored.length) > SAME_RATE:
        ctx.warn(
            "rate_imprecise",
            f"the timestamps of {stored.name} have so few digits that its rate of {rate:.5g} Hz "
            f"may be {100 * error:.1g} % off; state it with {ctx.setting('rate')}",
        )


def _check_counter(stored: StoredTable, ctx: Context) -> None:
    """Warn if a sample counter skips, since a rate alone would hide the loss."""
    for column in stored.columns:
        if column.kind in ("number", "integer") and _COUNTER.fullmatch(column.name):
            skips, last = 0, np.zeros(0)
            for (block,) in stored.blocks([column]):
                counts = np.concatenate([last, column.values(block)])
                wrapped = np.isin(counts[:-1], (2**8 - 1, 2**16 - 1, 2**32 - 1)) & (counts[1:] == 0)
                skips, last = skips + np.sum((np.diff(counts) != 1) & ~wrapped), counts[-1:]
            if 0 < skips < stored.length / 2:
                ctx.warn(
                    "samples_lost",
                    f"'{column.name}' in {stored.name} jumps {counted(int(skips), 'time')}, so "
                    f"samples were lost; use it as the time column with {ctx.setting('time')}",
                )


def chosen_groups(groups: Sequence[str], name: str, options: Options, ctx: Context) -> list[str]:
    """Give the groups that the option ``group`` names: all of them if it is not set."""
    if not (wanted := options.get("group")):
        return list(groups)

    def folded(text: str) -> str:
        return " ".join(text.casefold().strip("/ ").split())

    found = [group for group in groups if folded(group) == folded(wanted)]
    if not found:
        raise DataError(
            f"{name} has no group '{wanted}'",
            f"its groups are {', '.join(repr(group or '/') for group in groups[:20])}",
            f"name one with {ctx.setting('group')}",
        )
    return found

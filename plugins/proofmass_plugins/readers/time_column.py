"""Turning a column of numbers or clock times into seconds."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise, tee

import numpy as np

from proofmass import Context, DataError, Timebase, units
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array, Column, Options, StoredTable
from proofmass_plugins.readers.time_names import parts_of_second, stated_unit
from proofmass_plugins.toolkit.reading.options import set_to
from proofmass_plugins.toolkit.reading.rate import SIMILAR_RATE

Blocks = Iterable[Sequence[Array]]
_EPOCH = (9.4e8, 4.2e9)  # seconds from 1970 to about 2000 and 2100
# Microseconds since power-on look like Unix seconds after 16 minutes, but have far larger steps.
_LONGEST_EPOCH_STEP = 60  # seconds
_LONGEST_SECONDS_STEP = 0.5  # fractional steps up to this would be 2 kHz or more in milliseconds
_FIRST_ROWS = 2000
_DISORDER = 0.05  # the share of a clock's steps that may go back
# Day numbers of 2000 to 2100, and of 1970, as spreadsheets and MATLAB count them.
_DAY_NUMBERS = [(36_526, 73_051, 25_569), (730_486, 767_011, 719_529)]
_FINEST_SECONDS_STEP = 2e-5  # a time of day in seconds is not logged at over 50 kHz
_DAY_ROUNDING = 0.02  # ms; what ten decimals of a day, or a float, leave of a whole millisecond


@dataclass(frozen=True)
class TimeColumns:
    """Columns that give the time. ``seconds`` converts their blocks, with NaN for no time.

    Without a known unit it converts nothing. ``assumption`` is what had to be assumed.
    ``hinted`` if its name only hints at a time. ``unused`` are the columns of other clocks.
    """

    columns: Sequence[Column]
    seconds: Callable[[Blocks], Iterator[Array]]
    start: str | None = None
    unit: str | None = "s"
    assumption: str = ""
    hinted: bool = False
    unused: Sequence[Column] = ()

    @property
    def named(self) -> Column:
        """The column by which messages name the clock."""
        return self.columns[-1]


def first_times(stored: StoredTable, stamps: TimeColumns) -> Array:
    """Give the times of the first rows, with NaN where there is none."""
    return next(stamps.seconds([stored.first_rows(stamps.columns, _FIRST_ROWS)]))


def stamps_of(
    stored: StoredTable, column: Column, options: Options, ctx: Context, chosen: bool = False
) -> TimeColumns | None:
    """Read a column as the time, with the fraction of a second if the next column holds it."""
    stamps = _stamps(stored, column, options, ctx, chosen)
    after = [later for earlier, later in pairwise(stored.columns) if earlier is column]
    if stamps and stamps.unit in ("s", None) and after and after[0].kind in ("number", "integer"):
        return _with_fraction(stored, stamps, after[0]) or stamps
    return stamps


def _with_fraction(stored: StoredTable, whole: TimeColumns, column: Column) -> TimeColumns | None:
    if not (parts := parts_of_second(column)):
        return None
    head = column.values(stored.head(column))
    head = head[np.isfinite(head)]
    if not len(head) or head.min() < 0 or head.max() >= parts:
        return None
    origin = head[0] if whole.start else 0

    def seconds(blocks: Blocks) -> Iterator[Array]:
        own, others = tee(blocks)
        for times, block in zip(whole.seconds(b[1:] for b in own), others, strict=True):
            yield times + (column.values(block[0]) - origin) / parts

    start = whole.start
    if start and (instant := dates.instant(start)) is not None:
        start = dates.iso(instant + round(origin * dates.SECOND / parts), start.endswith("+00:00"))
    joined = TimeColumns([column, *whole.columns], seconds, start)
    coarse, steps = first_times(stored, whole), np.diff(first_times(stored, joined))
    # Any other column in milliseconds, such as a latency, would often step back within a second.
    disordered = np.sum(steps < 0) > len(steps) * _DISORDER
    untested = parts == 1000 and not np.any(np.diff(coarse) == 0)
    return None if np.any(coarse % 1 > 0) or disordered or untested else joined


def _stamps(
    stored: StoredTable, column: Column, options: Options, ctx: Context, chosen: bool = False
) -> TimeColumns | None:
    head = stored.head(column)
    if column.kind == "text":
        return _from_clock(stored, column, head, options, ctx, chosen)
    known = head[head != NO_INTEGER] if head.dtype == np.int64 else head[np.isfinite(head)]
    if not len(known):
        return None
    if column.kind in ("instant", "utc"):
        first = int(known[0])
        return _scaled(column, first, "ns", dates.iso(first, column.kind == "utc"))
    return _from_numbers(stored, column, known, options, ctx, chosen)


def _from_numbers(
    stored: StoredTable, column: Column, head: Array, options: Options, ctx: Context, chosen: bool
) -> TimeColumns | None:
    first, assumption = head[0].item(), ""
    unit = options.get("time_unit") or stated_unit(column)
    unit = unit if units.compatible(unit, "s") else None
    mean = (head[-1].item() - first) / max(len(head) - 1, 1)
    usual = abs(float(np.median(np.diff(head)))) or mean if len(head) > 1 else 0
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        size = units.factor(each, "s")
        if _EPOCH[0] < first * size < _EPOCH[1] and (unit or usual * size <= _LONGEST_EPOCH_STEP):
            start = dates.iso(_nanoseconds(first, round(size * 1e9)), True)
            return _scaled(column, first, each, start)
    rate = options.get("rate") or stored.timebase.rate
    in_days = units.factor(unit, "h") == 24 if unit else _steps_in_days(head, rate)
    if in_days and (days := _from_days(column, head)):
        assumed = f"{stored.name} gives no unit for '{column.name}'; it is taken as a day number"
        return days if unit or rate else replace(days, assumption=assumed)
    if not unit and 0 < usual <= _LONGEST_SECONDS_STEP and np.any(head % 1):
        unit = "s"
        assumption = f"{stored.name} gives no unit for '{column.name}'; it is taken as seconds"
        if stored.nameless and not chosen:
            assumption = (
                f"{stored.name} has no column names; its first column rises steadily, and is "
                f"taken as the time in seconds (if it is not, use {set_to('time', 'none', ctx)})"
            )
    if not unit and stored.nameless and not chosen:
        return None
    return _scaled(column, 0, unit, stored.timebase.start, assumption)


def _steps_in_days(head: Array, rate: float | None) -> bool:
    """Tell day numbers from seconds since midnight, by which gives the likelier rate."""
    step = (head[-1].item() - head[0].item()) / max(len(head) - 1, 1)
    if not 0 < step < np.inf:
        return False
    interval = step * dates.DAY / dates.SECOND
    if rate:
        return bool(abs(np.log(interval * rate)) < abs(np.log(step * rate)))
    whole = interval > 1 and abs(interval - round(interval)) < SIMILAR_RATE
    round_rate = abs(float(f"{1 / step:.2g}") * step - 1) < SIMILAR_RATE / 10
    round_step = abs(float(f"{step:.2g}") / step - 1) < SIMILAR_RATE / 100
    return step < _FINEST_SECONDS_STEP or (whole and not round_rate and not round_step)


def _from_days(column: Column, head: Array) -> TimeColumns | None:
    first, per_day = head[0].item(), dates.DAY / 1e6
    epoch = next((epoch for low, high, epoch in _DAY_NUMBERS if low < first < high), None)
    if epoch is None:
        return None
    elapsed = (head - first) * per_day
    digits = 3 if np.abs(elapsed - elapsed.round()).max() < _DAY_ROUNDING else 6

    def seconds(blocks: Blocks) -> Iterator[Array]:
        return (((column.values(v) - first) * per_day / 1000).round(digits) for (v,) in blocks)

    return TimeColumns(
        [column], seconds, dates.iso(round((first - epoch) * per_day) * 10**6, False)
    )


def _nanoseconds(value: float, per_unit: int) -> int:
    if isinstance(value, int):
        return value * per_unit
    return round(value * per_unit / 1000) * 1000  # a float holds no more than microseconds


def _scaled(
    column: Column, origin: float, unit: str | None, start: str | None, assumption: str = ""
) -> TimeColumns:
    per_second = units.factor("s", unit or "s")
    per_second = round(per_second) if per_second > 1 else per_second

    def seconds(blocks: Blocks) -> Iterator[Array]:
        return (_elapsed(values, origin, per_second) for (values,) in blocks)

    return TimeColumns([column], seconds, start, unit, assumption)


def _elapsed(values: Array, origin: float, per_second: float) -> Array:
    if values.dtype.kind in "iu":
        values = values.astype(np.int64, copy=False)
        return np.where(values == NO_INTEGER, np.nan, (values - int(origin)) / per_second)
    values = values.astype(float, copy=False)
    return values if (origin, per_second) == (0, 1) else (values - origin) / per_second


def _clock_match(cells: Array) -> re.Match[str] | None:
    """Match the first cell that is a date or time, if most are."""
    matches = [dates.match(cell) for cell in cells[:20].tolist() if cell]
    found = [match for match in matches if match]
    return found[0] if 2 * len(found) > len(matches) else None


def _from_clock(
    stored: StoredTable, column: Column, head: Array, options: Options, ctx: Context, chosen: bool
) -> TimeColumns | None:
    first_match = _clock_match(head)
    if not first_match or not (first_match["m"] or chosen):
        return None
    columns, dated = [column], first_match if dates.has_date(first_match) else None
    for other in stored.columns if not dated else ():
        beside = other.kind == "text" and _clock_match(stored.head(other))
        if beside and not beside["m"] and not dated:
            columns, dated = [other, column], beside

    def read(blocks: Blocks) -> Iterator[dates.ClockReadings]:
        for block in blocks:
            times = dates.readings(block[-1])
            yield times._replace(days=dates.readings(block[0]).days) if len(block) > 1 else times

    order, sure = None, False
    if dated:
        order, sure = _date_order(stored, read(stored.blocks(columns)), dated, options, ctx)
    wrap = dates.DAY if first_match["h"] else dates.DAY // 24

    def instants(blocks: Blocks) -> Iterator[Array]:
        return dates.instants(read(blocks), order, wrap)

    valid = (block[block != NO_INTEGER][:1].tolist() for block in instants(stored.blocks(columns)))
    if (first := next(chain.from_iterable(valid), None)) is None:
        return None
    return TimeColumns(
        columns,
        lambda blocks: (_elapsed(block, first, 1e9) for block in instants(blocks)),
        dates.iso(first, bool(first_match["zone"])) if sure else None,
    )


def _date_order(
    stored: StoredTable,
    readings: Iterable[dates.ClockReadings],
    first_match: re.Match[str],
    options: Options,
    ctx: Context,
) -> tuple[str, bool]:
    """Give the order of day, month and year, and whether it is certain."""
    if not first_match["a"] or len(first_match["a"]) > 2:
        return "ymd", True
    if options.get("date_order") or first_match["mark"] == ".":
        return options.get("date_order") or "dmy", True
    days: set[dates.Day] = set()
    for block in readings:
        days.update(dates.distinct_days(block.days[block.nanoseconds != NO_INTEGER])[0])
    orders = ["dmy", "mdy"]
    if len(first_match["c"]) < 3 and first_match["mark"] == "-":
        orders.append("ymd")
    meanings = {order: tuple(dates.midnight(day, order) for day in days) for order in orders}
    fewest = min(meaning.count(None) for meaning in meanings.values())
    possible = [order for order in orders if meanings[order].count(None) == fewest]
    if len({meanings[order] for order in possible}) == 1:
        return possible[0], True
    assumption = f"the date in '{first_match[0]}' in {stored.name} may be {' or '.join(possible)}"
    remedy = f"state the order of day, month and year with {ctx.setting('date_order')}"
    if len(days) > 1:
        raise DataError(assumption, remedy)
    ctx.warn("date_ambiguous", f"{assumption}, so the start is unknown; {remedy}")
    return possible[0], False


def scan_times(stored: StoredTable, stamps: TimeColumns) -> tuple[Timebase, int]:
    """Give the time base of the rows that have a time, and the number that have none."""
    untimed = 0

    def known() -> Iterator[Array]:
        nonlocal untimed
        for times in stamps.seconds(stored.blocks(stamps.columns)):
            valid = np.isfinite(times)
            untimed += len(times) - int(valid.sum())
            yield times if valid.all() else times[valid]

    return Timebase.from_stamps(known(), stamps.start), untimed

"""Finding the column that holds the time, and turning it into seconds."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from proofmass import Context, DataError, Timebase, units
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.names_and_units import unit_of
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array, Column, Options, StoredTable
from proofmass_plugins.toolkit.reading.options import set_to

Blocks = Iterable[Sequence[Array]]
_SUFFIX = r"n?s|[mu]s|[mun]?secs?|(?:milli|micro|nano)?seconds?|millis|micros|nanos|min|h"
_TIME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|unix|epoch|utc|gps|sample|sensor|system|host|local"
    r"|date|log|test) ?)?(?:t|ts|time|time ?stamps?|elapsed|epoch|zeit|zeitstempel|uhrzeit|temps"
    rf"|tiempo|tempo|tijd|tid|время|时间|時間|x value)(?: ?(?P<unit>{_SUFFIX}))?"
    r"|(?P<bare>seconds|secs?|millis|micros|(?:milli|micro|nano)seconds)(?: elapsed)?"
)
_SHORT = {"millis": "ms", "micros": "us", "nanos": "ns"}
_EPOCH = (9.4e8, 4.2e9)  # seconds from 1970 to about 2000 and 2100
# Microseconds since power-on look like Unix seconds after 16 minutes, but have far larger steps.
_LONGEST_EPOCH_STEP = 60  # seconds
_LONGEST_SECONDS_STEP = 0.5  # fractional steps up to this would be 2 kHz or more in milliseconds
# An unnamed column is the time only if it has this many rows, most steps are near the median one
# (which allows for jitter and gaps), and hardly any go back.
_FEWEST_CLOCK_ROWS, _STEP_JITTER, _REGULAR_SHARE, _BACKWARD_SHARE = 50, 0.3, 0.6, 0.01


@dataclass(frozen=True)
class TimeColumns:
    """Columns that give the time. ``seconds`` converts their blocks, with NaN for no time.

    Without a known unit it converts nothing. ``assumption`` is what had to be assumed.
    """

    columns: Sequence[Column]
    seconds: Callable[[Blocks], Iterator[Array]]
    start: str | None = None
    unit: str | None = "s"
    assumption: str = ""


def time_name(name: str) -> re.Match[str] | None:
    """Match a name that means time."""
    return _TIME.fullmatch(re.sub(r"[\s_/.-]+", " ", name.lower().replace("µ", "u")).strip())


def _stated_unit(column: Column) -> str | None:
    match = time_name(column.name)
    word = match and (match["unit"] or match["bare"])
    # The last letter of "timestamps" or "ts" is not a unit.
    if column.unit or not word or re.fullmatch(r"(?i)ts|.*(stamp|time)s", column.name):
        return column.unit
    return _SHORT.get(word) or unit_of(word)


def find_stamps(stored: StoredTable, options: Options, ctx: Context) -> TimeColumns | None:
    """Find the time by the option, the format, a column's name or its values."""
    key = str(options.get("time", "")).strip()
    if key.lower() == "none" or options.get("text") or not stored.length:
        return None
    if column := key and _chosen(stored, key, ctx):
        if stamps := _stamps(stored, column, options, ctx, chosen=True):
            return stamps
        raise DataError(
            f"'{column.name}' in {stored.name} holds no times",
            f"name a column of numbers or clock times with {ctx.setting('time')}",
        )
    if stored.time:
        return _stamps(stored, stored.time, options, ctx, chosen=True)
    found = (_stamps(stored, column, options, ctx) for column in _candidates(stored))
    ranked = [stamps for stamps in found if stamps]
    return min(ranked, key=_rank) if ranked else None


def _rank(stamps: TimeColumns) -> tuple[bool, bool, bool]:
    return stamps.unit is None, bool(stamps.assumption), stamps.columns[0].kind == "text"


def _chosen(stored: StoredTable, key: str, ctx: Context) -> Column | None:
    for column in stored.columns:
        names = [column.name, *column.metadata.get("aliases", ()), str(column.position)]
        if " ".join(key.casefold().split()) in map(str.casefold, names):
            return column
    if stored.time or stored.timebase.rate:
        return None
    raise DataError(
        f"{stored.name} has no column '{key}' to take the time from",
        f"its columns are {', '.join(column.name for column in stored.columns[:20])}",
        f"give a column's name or position, or none, with {ctx.setting('time')}",
    )


def _candidates(stored: StoredTable) -> Iterator[Column]:
    if len(stored.columns) < 2:
        return
    all_capitals = all(column.name.isupper() for column in stored.columns)
    for at, column in enumerate(stored.columns):
        if column.name == "T" and not column.unit:  # more often a temperature
            if all_capitals and _is_clock_like(stored.head(column)):
                yield column
        elif time_name(column.name):
            unit = _stated_unit(column)
            if units.compatible(unit, "s") or (unit in (None, "count") and _rises(stored, column)):
                yield column
        elif column.kind in ("text", "instant", "utc"):
            if at < 2 or re.search(r"(?i)time|date|clock", column.name):
                yield column
        elif at == 0 and stored.nameless and _is_clock_like(stored.head(column)):
            yield column


def _rises(stored: StoredTable, column: Column) -> bool:
    head = stored.head(column)
    return column.kind == "text" or int(np.sum(head[1:] < head[:-1])) <= len(head) / 4


def _is_clock_like(values: Array) -> bool:
    """Say whether numbers are clearly times: many, not negative, and rising in regular steps."""
    if len(values) < _FEWEST_CLOCK_ROWS or values.dtype.kind == "U" or not values[0] >= 0:
        return False
    steps = np.diff(values[np.isfinite(values)]).astype(float)
    usual = np.median(steps) if len(steps) else 0
    regular = np.abs(steps - usual) < _STEP_JITTER * usual
    return bool(regular.mean() > _REGULAR_SHARE and np.mean(steps < 0) < _BACKWARD_SHARE)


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
    unit = options.get("time_unit") or _stated_unit(column)
    unit = unit if units.compatible(unit, "s") else None
    mean = (head[-1].item() - first) / max(len(head) - 1, 1)
    usual = abs(float(np.median(np.diff(head)))) or mean if len(head) > 1 else 0
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        size = units.factor(each, "s")
        if _EPOCH[0] < first * size < _EPOCH[1] and (unit or usual * size <= _LONGEST_EPOCH_STEP):
            start = dates.iso(_nanoseconds(first, round(size * 1e9)), True)
            return _scaled(column, first, each, start)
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

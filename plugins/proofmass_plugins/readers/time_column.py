"""Finding the column that holds the time, and turning it into seconds."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from proofmass import Context, DataError, Timebase, units
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.column_names import unit_of
from proofmass_plugins.readers.columns import NO_INTEGER, Array, Column, Options, Stored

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


@dataclass(frozen=True)
class Stamps:
    """Columns that give the time. ``seconds`` converts their blocks, with NaN for no time.

    Without a known unit it converts nothing. ``doubt`` is what had to be assumed.
    """

    columns: Sequence[Column]
    seconds: Callable[[Blocks], Iterator[Array]]
    start: str | None = None
    unit: str | None = "s"
    doubt: str = ""


def time_name(name: str) -> re.Match[str] | None:
    """Match a name that means time."""
    return _TIME.fullmatch(re.sub(r"[\s_/.-]+", " ", name.lower().replace("µ", "u")).strip())


def _stated_unit(column: Column) -> str | None:
    match = time_name(column.name)
    word = match and (match["unit"] or match["bare"])
    # The last letter of "timestamps" or "ts" is no unit.
    if column.unit or not word or re.fullmatch(r"(?i)ts|.*(stamp|time)s", column.name):
        return column.unit
    return _SHORT.get(word) or unit_of(word)


def find_stamps(stored: Stored, options: Options, ctx: Context) -> Stamps | None:
    """Find the time by the option, the format, a column's name or the look of its values."""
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


def _rank(stamps: Stamps) -> tuple[bool, bool, bool]:
    return stamps.unit is None, bool(stamps.doubt), stamps.columns[0].kind == "text"


def _chosen(stored: Stored, key: str, ctx: Context) -> Column | None:
    for column in stored.columns:
        names = [column.name, *column.metadata.get("aliases", ()), str(column.position)]
        if " ".join(key.casefold().split()) in map(str.casefold, names):
            return column
    if stored.time or stored.timebase.rate:
        return None
    raise DataError(
        f"{stored.name} has no column '{key}' to take the time from",
        f"its columns are {', '.join(column.name for column in stored.columns[:20])}",
        f"name one, or give its position or none, with {ctx.setting('time')}",
    )


def _candidates(stored: Stored) -> Iterator[Column]:
    if len(stored.columns) < 2:
        return
    shouting = all(column.name.isupper() for column in stored.columns)
    for at, column in enumerate(stored.columns):
        if column.name == "T" and not column.unit:  # more often a temperature
            if shouting and _ticks_on(stored.head(column)):
                yield column
        elif time_name(column.name):
            unit = _stated_unit(column)
            if units.compatible(unit, "s") or (unit in (None, "count") and _rises(stored, column)):
                yield column
        elif column.kind in ("text", "instant", "utc"):
            if at < 2 or re.search(r"(?i)time|date|clock", column.name):
                yield column
        elif at == 0 and stored.nameless and _ticks_on(stored.head(column)):
            yield column


def _rises(stored: Stored, column: Column) -> bool:
    head = stored.head(column)
    return column.kind == "text" or int(np.sum(head[1:] < head[:-1])) <= len(head) / 4


def _ticks_on(values: Array) -> bool:
    """Say whether numbers are plainly a clock's: many, not negative, and rising in like steps."""
    if len(values) < 50 or values.dtype.kind == "U" or not values[0] >= 0:
        return False
    steps = np.diff(values[np.isfinite(values)]).astype(float)
    usual = np.median(steps) if len(steps) else 0
    return bool(np.mean(np.abs(steps - usual) < 0.3 * usual) > 0.6 and np.mean(steps < 0) < 0.01)


def _stamps(
    stored: Stored, column: Column, options: Options, ctx: Context, chosen: bool = False
) -> Stamps | None:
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
    stored: Stored, column: Column, head: Array, options: Options, ctx: Context, chosen: bool
) -> Stamps | None:
    first, doubt = head[0].item(), ""
    unit = options.get("time_unit") or _stated_unit(column)
    unit = unit if units.compatible(unit, "s") else None
    mean = (head[-1].item() - first) / max(len(head) - 1, 1)
    usual = abs(float(np.median(np.diff(head)))) or mean if len(head) > 1 else 0
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        size = units.factor(each, "s")
        # Microseconds since power-on pass for Unix seconds after 16 minutes, but in huge steps.
        if _EPOCH[0] < first * size < _EPOCH[1] and (unit or usual * size <= 60):
            start = dates.iso(_nanoseconds(first, round(size * 1e9)), True)
            return _scaled(column, first, each, start)
    if not unit and 0 < usual <= 0.5 and np.any(head % 1):
        unit, doubt = "s", f"{stored.name} does not give the unit of '{column.name}'; it is taken"
        if stored.nameless and not chosen:
            doubt = f"{stored.name} has no names; its first column rises steadily, and is taken"
            doubt += f" as the time ({ctx.setting('time').replace('...', 'none')} if it is not) and"
        doubt += " to be in seconds"
    if not unit and stored.nameless and not chosen:
        return None
    return _scaled(column, 0, unit, stored.timebase.start, doubt)


def _nanoseconds(value: float, per_unit: int) -> int:
    if isinstance(value, int):
        return value * per_unit
    return round(value * per_unit / 1000) * 1000  # a float holds no more than microseconds


def _scaled(
    column: Column, origin: float, unit: str | None, start: str | None, doubt: str = ""
) -> Stamps:
    per_second = units.factor("s", unit or "s")
    per_second = round(per_second) if per_second > 1 else per_second

    def seconds(blocks: Blocks) -> Iterator[Array]:
        return (_elapsed(values, origin, per_second) for (values,) in blocks)

    return Stamps([column], seconds, start, unit, doubt)


def _elapsed(values: Array, origin: float, per_second: float) -> Array:
    if values.dtype.kind in "iu":
        values = values.astype(np.int64, copy=False)
        return np.where(values == NO_INTEGER, np.nan, (values - int(origin)) / per_second)
    values = values.astype(float, copy=False)
    return values if (origin, per_second) == (0, 1) else (values - origin) / per_second


def _looks(cells: Array) -> re.Match[str] | None:
    """Match the first cell that is a date or time, if most are."""
    matches = [dates.match(cell) for cell in cells[:20].tolist() if cell]
    found = [match for match in matches if match]
    return found[0] if 2 * len(found) > len(matches) else None


def _from_clock(
    stored: Stored, column: Column, head: Array, options: Options, ctx: Context, chosen: bool
) -> Stamps | None:
    look = _looks(head)
    if not look or not (look["m"] or chosen):
        return None
    columns, dated = [column], look if dates.has_date(look) else None
    for other in stored.columns if not dated else ():
        beside = other.kind == "text" and _looks(stored.head(other))
        if beside and not beside["m"] and not dated:
            columns, dated = [other, column], beside

    def read(blocks: Blocks) -> Iterator[dates.Readings]:
        for block in blocks:
            times = dates.readings(block[-1])
            yield times._replace(days=dates.readings(block[0]).days) if len(block) > 1 else times

    order, sure = None, False
    if dated:
        order, sure = _date_order(stored, read(stored.blocks(columns)), dated, options, ctx)
    wrap = dates.DAY if look["h"] else dates.DAY // 24

    def instants(blocks: Blocks) -> Iterator[Array]:
        return dates.instants(read(blocks), order, wrap)

    valid = (block[block != NO_INTEGER][:1].tolist() for block in instants(stored.blocks(columns)))
    if (first := next(chain.from_iterable(valid), None)) is None:
        return None
    return Stamps(
        columns,
        lambda blocks: (_elapsed(block, first, 1e9) for block in instants(blocks)),
        dates.iso(first, bool(look["zone"])) if sure else None,
    )


def _date_order(
    stored: Stored,
    readings: Iterable[dates.Readings],
    look: re.Match[str],
    options: Options,
    ctx: Context,
) -> tuple[str, bool]:
    """Give the order of day, month and year, and whether it is certain."""
    if not look["a"] or len(look["a"]) > 2:
        return "ymd", True
    if options.get("date_order") or look["mark"] == ".":
        return options.get("date_order") or "dmy", True
    days: set[dates.Day] = set()
    for block in readings:
        days.update(dates.distinct_days(block.days[block.nanoseconds != NO_INTEGER])[0])
    orders = ["dmy", "mdy", *["ymd"] * (len(look["c"]) < 3 and look["mark"] == "-")]
    meanings = {order: tuple(dates.midnight(day, order) for day in days) for order in orders}
    fewest = min(meaning.count(None) for meaning in meanings.values())
    possible = [order for order in orders if meanings[order].count(None) == fewest]
    if len({meanings[order] for order in possible}) == 1:
        return possible[0], True
    doubt = f"the date in '{look[0]}' in {stored.name} may be {' or '.join(possible)}"
    remedy = f"state the order of day, month and year with {ctx.setting('date_order')}"
    if len(days) > 1:
        raise DataError(doubt, remedy)
    ctx.warn("date_ambiguous", f"{doubt}, so the start is unknown; {remedy}")
    return possible[0], False


def survey(stored: Stored, stamps: Stamps) -> tuple[Timebase, int]:
    """Give the time base of the rows that have a time, and the number that have none."""
    timeless = 0

    def known() -> Iterator[Array]:
        nonlocal timeless
        for times in stamps.seconds(stored.blocks(stamps.columns)):
            valid = np.isfinite(times)
            timeless += len(times) - int(valid.sum())
            yield times if valid.all() else times[valid]

    return Timebase.from_stamps(known(), stamps.start), timeless

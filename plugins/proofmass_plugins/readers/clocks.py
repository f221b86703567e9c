"""Choosing among the columns that may hold the time, and comparing those that do."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, DataError, units
from proofmass_plugins.readers.stored_table import Array, Column, Options, StoredTable
from proofmass_plugins.readers.time_column import TimeColumns, first_times, stamps_of
from proofmass_plugins.readers.time_names import mentions_time, remoteness, stated_unit, time_name
from proofmass_plugins.toolkit.reading.rate import SIMILAR_RATE

# An unnamed column is the time only if it has this many rows, most steps are near the median one
# (which allows for jitter and gaps), and hardly any go back.
_FEWEST_CLOCK_ROWS, _STEP_JITTER, _REGULAR_SHARE, _BACKWARD_SHARE = 50, 0.3, 0.6, 0.01
_FEWEST_HINTED_ROWS = 20  # where a name or unit hints at a time; fewer may be a table of results
_SAME_UNIT = 0.05  # relative; a tick this near to 1 s, 1 ms or 1 µs by another clock is that unit


def find_stamps(stored: StoredTable, options: Options, ctx: Context) -> TimeColumns | None:
    """Find the time by the option, the format, a column's name or its values."""
    key = str(options.get("time", "")).strip()
    if key.lower() == "none" or options.get("text") or not stored.length:
        return None
    if column := key and _chosen(stored, key, ctx):
        if not (stamps := stamps_of(stored, column, options, ctx, chosen=True)):
            raise DataError(
                f"'{column.name}' in {stored.name} holds no times",
                f"name a column of numbers or clock times with {ctx.setting('time')}",
            )
        named = [c for c in _candidates(stored) if c.kind != "text" and _is_named(c)]
        others = [found for c in named if (found := stamps_of(stored, c, {}, ctx))]
        return _with_unused(stored, stamps, others)
    if stored.time:
        return stamps_of(stored, stored.time, options, ctx, chosen=True)
    clocks = _clocks(stored, options, ctx)
    if len(clocks) < 2:
        return clocks[0] if clocks else None
    best = min(clocks, key=lambda stamps: _rank(stored, stamps))
    best = _sensor_clock(stored, best, clocks, options, ctx) or best
    for other in clocks:
        if other.unit and best.unit and other.named is not best.named:
            _compare(stored, best, other, ctx)
    return _with_unused(stored, best, clocks)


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


def _is_named(column: Column) -> bool:
    return bool(time_name(column.name)) or mentions_time(column.name)


def _candidates(stored: StoredTable) -> Iterator[Column]:
    if len(stored.columns) < 2:
        return
    all_capitals = all(column.name.isupper() for column in stored.columns)
    for at, column in enumerate(stored.columns):
        if column.name == "T" and not column.unit:  # more often a temperature
            if all_capitals and _is_clock_like(stored.head(column)):
                yield column
        elif time_name(column.name) or (_is_hinted(column) and mentions_time(column.name)):
            unit = stated_unit(column)
            if units.compatible(unit, "s") or (unit in (None, "count") and _rises(stored, column)):
                yield column
        elif column.kind in ("text", "instant", "utc"):
            if at < 2 or re.search(r"(?i)time|date|clock", column.name):
                yield column
        elif at == 0 and column.unit in ("s", "ms", "us", "ns"):  # an oscilloscope's x axis
            if _is_regular(stored.head(column), _FEWEST_HINTED_ROWS):
                yield column
        elif at == 0 and stored.nameless and _is_clock_like(stored.head(column)):
            yield column


def _is_hinted(column: Column) -> bool:
    """Say whether a column of numbers has a name that does not simply mean time."""
    return column.kind in ("number", "integer") and not time_name(column.name)


def _clocks(stored: StoredTable, options: Options, ctx: Context) -> list[TimeColumns]:
    clocks: list[TimeColumns] = []
    for column in _candidates(stored):
        if any(column is used for stamps in clocks for used in stamps.columns):
            continue
        if not (stamps := stamps_of(stored, column, options, ctx)):
            continue
        if not _is_hinted(column) or stored.nameless or column.name == "T":
            clocks.append(stamps)
        elif _advances(stored, stamps):
            clocks.append(replace(stamps, hinted=True))
    return clocks


def _rises(stored: StoredTable, column: Column) -> bool:
    head = stored.head(column)
    return column.kind == "text" or int(np.sum(head[1:] < head[:-1])) <= len(head) / 4


def _is_clock_like(values: Array) -> bool:
    """Say whether numbers are clearly times: many, not negative, and rising in regular steps."""
    return _is_regular(values, _FEWEST_CLOCK_ROWS) and bool(values[0] >= 0)


def _is_regular(values: Array, fewest: int) -> bool:
    if len(values) < fewest or values.dtype.kind == "U":
        return False
    steps = np.diff(values[np.isfinite(values)]).astype(float)
    usual = np.median(steps) if len(steps) else 0
    regular = np.abs(steps - usual) < _STEP_JITTER * usual
    return bool(regular.mean() > _REGULAR_SHARE and np.mean(steps < 0) < _BACKWARD_SHARE)


def _advances(stored: StoredTable, stamps: TimeColumns) -> bool:
    """Say whether a column runs like a clock, however unevenly. It may restart once."""
    times = first_times(stored, stamps)
    steps = np.diff(times[np.isfinite(times)])
    back, forward = np.sum(steps < 0), np.sum(steps > 0)
    enough = len(steps) + 1 >= _FEWEST_HINTED_ROWS and forward > back
    return bool(enough and back <= max(_BACKWARD_SHARE * len(steps), 1))


def _rank(stored: StoredTable, stamps: TimeColumns) -> tuple[int, ...]:
    column = stamps.named
    return (
        stamps.unit is None,
        not _advances(stored, stamps),
        remoteness(column.name),
        stamps.hinted,
        bool(stamps.assumption),
        column.kind == "text",
    )


def _spans(stored: StoredTable, one: TimeColumns, other: TimeColumns) -> tuple[float, float, float]:
    """Give the time that passes on each clock over the first rows, and their longest step."""
    times = np.array([first_times(stored, one), first_times(stored, other)])
    times = times[:, np.isfinite(times).all(axis=0)]
    if times.shape[1] < _FEWEST_HINTED_ROWS:
        return 0, 0, 0
    quarter = times.shape[1] // 4
    spans = np.median(times[:, -quarter:], axis=1) - np.median(times[:, :quarter], axis=1)
    return spans[0], spans[1], np.diff(times).max()


def _sensor_clock(
    stored: StoredTable,
    best: TimeColumns,
    clocks: Sequence[TimeColumns],
    options: Options,
    ctx: Context,
) -> TimeColumns | None:
    """Give a clock nearer to the sensor that has no unit, if the best one shows its unit."""
    for stamps in clocks if best.unit else ():
        if stamps.unit or remoteness(stamps.named.name) >= remoteness(best.named.name):
            continue
        seconds, ticks, _ = _spans(stored, best, stamps)
        for unit in ("s", "ms", "us", "ns"):
            if abs(ticks * units.factor(unit, "s") - seconds) < _SAME_UNIT * seconds:
                return stamps_of(stored, stamps.named, {**options, "time_unit": unit}, ctx)
    return None


def _compare(stored: StoredTable, used: TimeColumns, other: TimeColumns, ctx: Context) -> None:
    own, theirs, step = _spans(stored, used, other)
    # A clock that is coarse, or stamps samples in batches, is off by up to a step at each end.
    if theirs and abs(own - theirs) > max(SIMILAR_RATE * own, 2 * step):
        ctx.warn(
            "clocks_disagree",
            f"the clocks of {stored.name} disagree: while '{used.named.name}' advances "
            f"{own:.4g} s, '{other.named.name}' advances {theirs:.4g} s; the first is used, "
            f"and {ctx.setting('time')} chooses another",
        )


def _with_unused(
    stored: StoredTable, stamps: TimeColumns, clocks: Sequence[TimeColumns]
) -> TimeColumns:
    others = (other for other in clocks if other.named is not stamps.named)
    columns = [c for other in others if _advances(stored, other) for c in other.columns]
    return replace(stamps, unused=[c for c in columns if not any(c is u for u in stamps.columns)])

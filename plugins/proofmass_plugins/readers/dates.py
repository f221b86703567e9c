"""Dates and times of day, in ISO 8601 and as people write them."""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.readers.stored_table import NO_INTEGER

Integers = NDArray[np.int64]
Day = tuple[int, int, int]
SECOND = 10**9
DAY = 86_400 * SECOND
_WRAP_STEP = 0.75  # of a period: a larger step back is the clock wrapping, a smaller one disorder
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = (
    r"(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})"
    r"|(?P<day>\d\d?)[-. ]+(?P<month>[a-z]{3,9})[-., ]+(?P<year>\d{4}|\d\d)"
    r"|(?P<month2>[a-z]{3,9})\.? (?P<day2>\d\d?),? (?P<year2>\d{4})"
)
_TIME = (
    r"(?:(?P<h>\d{1,3}):)??(?P<m>\d\d?):(?P<s>\d\d?)(?:(?(h)[.,:]|[.,])(?P<f>\d+))?"
    r" ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
)
_CLOCK = re.compile(rf"(?:(?:{_DATE})(?:[t_ ]+|, ?|$))?(?:{_TIME})?", re.IGNORECASE | re.ASCII)


class ClockReadings(NamedTuple):
    """Clock readings: the date's three fields as written, and nanoseconds from midnight UTC."""

    days: Integers
    nanoseconds: Integers


def match(cell: str) -> re.Match[str] | None:
    """Match a date, a time of day or both."""
    found = _CLOCK.fullmatch(cell) if 4 < len(cell) < 50 else None
    if not found or (found["month"] or found["month2"] or "jan")[:3].lower() not in _MONTHS:
        return None
    if not found["m"]:  # 2.5.1 is a version
        return found if re.search(r"\d{4}", cell) else None
    return found if has_date(found) or found["h"] or found["f"] else None


def has_date(found: re.Match[str]) -> bool:
    """Say whether a matched cell holds a date."""
    return bool(found["a"] or found["day"] or found["day2"])


def readings(cells: NDArray[np.str_]) -> ClockReadings:
    """Read cells, all those of one layout at once. An invalid cell gives `NO_INTEGER`."""
    cells = np.ascontiguousarray(cells, f"U{min(max(cells.itemsize // 4, 1), 50)}")
    codes = cells.view(np.uint32).reshape(len(cells), cells.itemsize // 4)
    layouts = np.where(codes - 48 < 10, np.uint32(48), codes).view(cells.dtype).ravel()
    result = ClockReadings(np.zeros((len(cells), 3), np.int64), np.full(len(cells), NO_INTEGER))
    for layout, rows in _alike(layouts):
        if found := match(layout):
            result.days[rows], result.nanoseconds[rows] = _fields(found, codes[rows])
    return result


def _alike(layouts: NDArray[np.str_]) -> Iterator[tuple[str, slice | Integers]]:
    if len(layouts) and np.all(layouts == layouts[0]):
        yield str(layouts[0]), slice(None)
    elif len(layouts):
        order = np.argsort(layouts, kind="stable")
        changes = np.flatnonzero(layouts[order][1:] != layouts[order][:-1]) + 1
        yield from ((str(layouts[rows[0]]), rows) for rows in np.split(order, changes))


def _fields(found: re.Match[str], codes: NDArray[np.uint32]) -> tuple[Integers, Integers]:
    def field(name: str) -> Integers:
        start, stop = found.span(name)
        digits = codes[:, start : min(stop, start + 9)].astype(np.int64) - 48
        return digits @ 10 ** np.arange(digits.shape[1], dtype=np.int64)[::-1]

    day = [field("a"), field("b"), field("c")]
    for tail in ("", "2"):
        if name := found[f"month{tail}"]:
            year = field(f"year{tail}")
            month = np.full(len(codes), _MONTHS.index(name[:3].lower()) + 1)
            day = [np.where(year < 100, year + 2000, year), month, field(f"day{tail}")]
    hours, minutes, seconds = field("h"), field("m"), field("s")
    if not found["h"] and not found["f"]:
        hours, minutes, seconds = minutes, seconds, hours
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    ahead = (field("zh") * 60 + field("zm")) * (-1 if found["sign"] == "-" else 1)
    fraction = field("f") * 10 ** max(9 - len(found["f"] or ""), 0)
    total = ((hours * 60 + minutes - ahead) * 60 + seconds) * SECOND + fraction
    return np.column_stack(day), np.where((minutes < 60) & (seconds <= 60), total, NO_INTEGER)


def midnight(day: Day, order: str) -> int | None:
    """Give nanoseconds from 1970 for a date whose fields come in ``order``, such as "dmy"."""
    parts = dict(zip("ymd" if day[0] > 31 else order, day, strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
    try:
        days = (date(year, parts["m"], parts["d"]) - date(1970, 1, 1)).days
    except ValueError:
        return None
    return days * DAY if 1900 <= year < 2190 else None


def distinct_days(days: Integers) -> tuple[list[Day], Integers]:
    """Give the dates that occur, and each row's index among them."""
    codes, index = np.unique(days @ np.array([10**8, 10**4, 1]), return_inverse=True)
    return [(c // 10**8, c // 10**4 % 10**4, c % 10**4) for c in codes.tolist()], index


def instants(blocks: Iterable[ClockReadings], order: str | None, wrap: int) -> Iterator[Integers]:
    """Give nanoseconds from 1970. Without dates (no ``order``), unwrap the time of day."""
    last, turns = None, 0
    for days, times in blocks:
        valid = times != NO_INTEGER
        if order:
            dates, index = distinct_days(days)
            starts = [midnight(day, order) for day in dates]
            valid &= np.array([start is not None for start in starts], bool)[index]
            times = times + np.array([start or 0 for start in starts], np.int64)[index]
        elif valid.any():
            known = times[valid]
            steps = np.diff(known, prepend=known[0] if last is None else last)
            passed = turns + np.cumsum(steps < -_WRAP_STEP * wrap)
            last, turns, times = known[-1], passed[-1], times.copy()
            times[valid] += passed * wrap
        yield np.where(valid, times, NO_INTEGER)


def instant(text: str) -> int | None:
    """Read one date and time whose year comes first."""
    (value,) = next(instants([readings(np.array([text]))], "ymd", DAY)).tolist()
    return None if value == NO_INTEGER else int(value)


def iso(nanoseconds: int, utc: bool) -> str:
    """Format an instant in ISO 8601."""
    text = str(np.datetime64(nanoseconds, "ns")).rstrip("0").rstrip(".")
    return f"{text}+00:00" if utc else text

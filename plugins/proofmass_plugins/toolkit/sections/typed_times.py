"""Times as people type them into a table: 3.5, 3,5 s, 0:03.5, 10:20:33 or a sample number."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from proofmass import DataError, Recording, units
from proofmass_plugins.toolkit.sections.timeline import Timeline

IN_SECONDS = "give each section's start and stop in seconds from the first sample"
SAMPLES = r"samples?|index|idx|rows?|counts?"
_HOUR, _DAY = 3600, 86_400
_UNITS = {
    r"s|secs?|seconds?|sek": "s",
    r"ms|msecs?|milliseconds?": "ms",
    r"[uµμ]s|microseconds?": "us",
    r"mins?|minutes?": "min",
    r"h|hrs?|hours?": "h",
    SAMPLES: "samples",
    r"h+:mm?": "h:mm",
    r"(h+:)?mm?:ss?([.,][0fs]+)?": "mm:ss",
}
UNIT_WORDS = "|".join(_UNITS)
_NUMBER = re.compile(r"([-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[-+]?\d{1,2})?)(?<! ) ?([^\W\d]*)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?")
_CLOCK = re.compile(
    r"(?:(?P<date>\d{4}-\d\d-\d\d)[T ])?(?:(?P<h>\d{1,3}):)?(?P<m>\d{1,3}):"
    r"(?P<s>[0-5]?\d(?:[.,]\d+)?) ?(?P<half>[ap]m)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Time:
    """A cell's time in seconds or samples. ``where`` names the cell, for messages.

    A ``clock`` reading is the time elapsed or the time of day. ``dated`` counts from 1970.
    """

    value: float
    kind: Literal["elapsed", "samples", "clock", "of day", "dated"]
    where: str = ""

    def after(self, duration: "Time") -> "Time":
        """Give the time that lies a duration later."""
        if (self.kind == "samples") != (duration.kind == "samples"):
            raise _mixed(duration)
        return Time(self.value + duration.value, self.kind, duration.where)


def unit_named(word: str) -> str | None:
    """Give the unit of time, ``samples``, ``h:mm`` or ``mm:ss`` that a word names, if any."""
    word = word.strip("()[] ").removeprefix("in ")
    known = (unit for pattern, unit in _UNITS.items() if re.fullmatch(pattern, word, re.I))
    return next(known, word if word == "ns" else None)


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """Give the marks that these cells prove to be decimal, as 2,5 does and 2,500 does not."""
    numbers = [match[1] for cell in cells if (match := _NUMBER.fullmatch(_plain(cell)))]
    tails = [(g[2] or "") if (g := _GROUPED.fullmatch(number)) else number for number in numbers]
    return {mark for tail in tails for mark in ".," if mark in tail}


def typed_time(cell: str, unit: str | None, marks: set[str], where: str) -> Time:
    """Read a cell, in its column's ``unit`` unless it has its own."""
    text, where = _plain(cell), f"{where}: '{cell}'"
    try:
        if clock := _CLOCK.fullmatch(text):
            return _clock_time(clock, unit, where)
        if (number := _NUMBER.fullmatch(text)) and ":" not in (unit or ""):
            unit = unit_named(number[2]) if number[2] else unit or "s"
            if unit:
                value = _value(number[1], unit, marks, where)
                if unit == "samples":
                    return Time(value, "samples", where)
                return Time(value * units.factor(unit, "s"), "elapsed", where)
    except ValueError:
        pass
    raise DataError(f"{where} is not a time", IN_SECONDS)


def _plain(cell: str) -> str:
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).replace("’", "'")


def _value(text: str, unit: str, marks: set[str], where: str) -> float:
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        certain = grouped[2] or text.count(mark) > 1 or mark in "' " or unit == "samples"
        if certain or (marks and mark not in marks):
            text = text.replace(mark, "")
        elif not marks and (mark == "," or units.factor(unit, "s") < 1):
            raise DataError(
                f"{where} may have a decimal mark or a thousands separator",
                "write it with no separator, or with more or fewer than three decimals",
            )
    return float(text.replace(",", "."))


def _clock_time(clock: re.Match[str], unit: str | None, where: str) -> Time:
    hours, minutes = int(clock["h"] or 0), int(clock["m"])
    seconds = float(clock["s"].replace(",", "."))
    of_day = clock["half"] or clock["date"]
    if not clock["h"] and (of_day or unit in ("h:mm", "h")):
        hours, minutes, seconds = minutes, int(clock["s"]), 0
    elif not clock["h"]:
        return Time(minutes * 60 + seconds, "elapsed", where)
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "pm")
    value = hours * _HOUR + minutes * 60 + seconds
    if clock["date"]:
        return Time(_since_1970(datetime.fromisoformat(clock["date"])) + value, "dated", where)
    return Time(value, "of day" if of_day else "clock", where)


def _since_1970(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def _mixed(time: Time) -> DataError:
    return DataError(f"{time.where} is not in the same terms as its start", IN_SECONDS)


def are_of_day(starts: Sequence[Time], recordings: Sequence[Recording]) -> bool:
    """Say whether a table's clock readings must be times of day, since one is past every end."""
    clocks = [start.value for start in starts if start.kind == "clock"]
    return bool(clocks and recordings) and max(clocks) >= max(map(_length, recordings))


def from_first_sample(
    start: Time, stop: Time, of_day: bool, recordings: Sequence[Recording]
) -> tuple[float, float]:
    """Give a section in seconds or samples from the first sample of the recording that holds it."""
    kinds = {start.kind, stop.kind}
    if len(kinds) > 1 and kinds != {"elapsed", "clock"}:
        raise _mixed(stop)
    if kinds & {"elapsed", "samples"}:
        return start.value, stop.value
    duration = stop.value - start.value
    if start.kind != "dated" and duration < -_DAY / 2:  # it passes midnight
        duration += _DAY
    placed = [
        first
        for recording in recordings
        if (first := _by_clock(start, recording)) is not None
        and -abs(duration) <= first < _length(recording)
    ]
    if start.kind == "clock" and not of_day:
        if any(first != start.value for first in placed):
            raise DataError(f"{start.where} may be the time elapsed or a time of day", IN_SECONDS)
        return start.value, stop.value
    if placed and len(recordings) == 1:
        return placed[0], placed[0] + duration
    raise DataError(
        f"{start.where} cannot be placed in one recording as a time of day",
        *(f"{r.name} starts at {r.timebase.start or 'an unknown time'}" for r in recordings[:4]),
        "a column `file` says whose each section is" if len(recordings) > 1 else "",
        IN_SECONDS,
    )


def _length(recording: Recording) -> float:
    timeline = Timeline(recording)
    return timeline.seconds(recording.samples) if timeline.is_timed else float("inf")


def _by_clock(time: Time, recording: Recording) -> float | None:
    """Turn a reading of the recording's own clock into seconds from its first sample."""
    if not recording.timebase.start:
        return None
    first = _since_1970(datetime.fromisoformat(recording.timebase.start))
    if time.kind == "dated":
        return time.value - first
    # A time over an hour before the start is on the next day.
    return (time.value - first % _DAY + _HOUR) % _DAY - _HOUR

"""What a column's name says of it as a clock."""

import re

from proofmass_plugins.readers.names_and_units import unit_of
from proofmass_plugins.readers.stored_table import Column

_SUFFIX = r"n?s|[mu]s|[mun]?secs?|(?:milli|micro|nano)?seconds?|millis|micros|nanos|min|h"
_TIME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|unix|epoch|utc|gps|sample|sensor|system|host|local"
    r"|date|log|test) ?)?(?:t|ts|time|time ?stamps?|elapsed|epoch|zeit|zeitstempel|uhrzeit|temps"
    rf"|tiempo|tempo|tijd|tid|время|时间|時間|x value)(?: ?(?P<unit>{_SUFFIX}))?"
    r"|(?P<bare>seconds|secs?|millis|micros|(?:milli|micro|nano)seconds)(?: elapsed)?"
)
_SHORT = {"millis": "ms", "micros": "us", "nanos": "ns"}
_CLOCK_WORD = re.compile(
    r"\b(time|timestamps?|stamps?|uptime|zeit|zeitstempel)\b|^(tv|rtc|unix|utc|gps|epoch) secs?$"
)
_DURATION = re.compile(
    r"\b(delta|diff|step|interval|period|duration|constant|offset|delay|lag|latency|error|zone"
    r"|rise|fall|settling|dwell|hold|soak|exposure|integration|averaging|start|end|stop|fine)\b"
)
_ARRIVAL = re.compile(
    r"\b(host|pc|computer|phone|system|wall|rx|recv|received?|arrival|(ros)?bag|log|logging)\b"
)
_SENSOR = re.compile(r"\b(header|sensor|device|sample|imu|mcu|board|(?<!time )stamp)\b")
_FRACTION = re.compile(r"(?:.* )?(?:([mun])(?:s|secs?)|(milli|micro|nano) ?(?:s|secs?|seconds?))")


def _words(name: str) -> str:
    """Give `imuTime_us` as `imu time us`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[a-zA-Z])(?=\d)", " ", name.replace("µ", "u"))
    return re.sub(r"[\W_]+", " ", spaced).lower().strip()


def time_name(name: str) -> re.Match[str] | None:
    """Match a name that means time."""
    return _TIME.fullmatch(re.sub(r"[\s_/.-]+", " ", name.lower().replace("µ", "u")).strip())


def mentions_time(name: str) -> bool:
    """Say whether a longer name, such as `Stage.Time` or `header.stamp`, may be a clock's."""
    words = _words(name)
    return bool(_CLOCK_WORD.search(words)) and not _DURATION.search(words)


def stated_unit(column: Column) -> str | None:
    """Give a time column's unit, which may be a word of its name."""
    # The last letter of "timestamps" or "ts" is not a unit.
    if column.unit or re.fullmatch(r"(?i)ts|.*(stamp|time)s", column.name):
        return column.unit
    if match := time_name(column.name):
        word = match["unit"] or match["bare"]
    else:
        last = _words(column.name).rpartition(" ")[2]
        word = last if mentions_time(column.name) and re.fullmatch(_SUFFIX, last) else None
    return (_SHORT.get(word) or unit_of(word)) if word else None


def remoteness(name: str) -> int:
    """Rank a clock: 0 for the sensor's own, 2 for the time of arrival, and 1 for any other."""
    words = _words(name)
    if _ARRIVAL.search(words) or name in ("%time", "__time"):  # as ROS tools export it
        return 2
    return 0 if _SENSOR.search(words) else 1


def parts_of_second(column: Column) -> int | None:
    """Give 1000 for a column named like `ms`, and 10**9 for one like `stamp.nanosec`."""
    words = _words(column.name)
    match = None if _DURATION.search(words) else _FRACTION.fullmatch(words)
    prefix = match and (match[1] or match[2])
    sizes = {"m": 10**3, "milli": 10**3, "u": 10**6, "micro": 10**6, "n": 10**9, "nano": 10**9}
    return sizes.get(prefix or "")

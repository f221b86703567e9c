"""Making recordings of a log's topics, on one time axis."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from proofmass import Context, Recording, Timebase
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.errors import COPY_AGAIN
from proofmass_plugins.readers.logs.clocks import ARRIVAL, Clock, choose_clock
from proofmass_plugins.readers.logs.groups import listing
from proofmass_plugins.readers.stored_table import Array, Column, Options, StoredTable
from proofmass_plugins.readers.to_recording import to_recording
from proofmass_plugins.toolkit.ignored import warn_ignored

_YEAR_2000 = (
    946_684_800 * 10**9
)  # an earlier time counts from power-on, or from a simulation's start
_MOST_ROWS = 1 << 16  # in a block, as a row holds every column


class Rows(Protocol):
    """Messages, of which a slice is a structured array."""

    def __getitem__(self, rows: slice, /) -> Array: ...


@dataclass(frozen=True)
class Topic:
    """One sensor's messages. Each column's key is a field of ``rows``."""

    group: str
    columns: Sequence[Column]
    rows: Rows
    arrival: Clock
    stamp: Clock | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)


def column(key: str, name: str, unit: str | None) -> Column:
    """Describe a field. Its name in the log stays as an alias."""
    return Column(key, name, unit, metadata={"aliases": [key]} if key != name else {})


def as_rows(arrays: Mapping[str, Array]) -> Array:
    """Join equally long arrays to one structured array."""
    return np.rec.fromarrays(list(arrays.values()), [(k, v.dtype) for k, v in arrays.items()])


def warn_cut(file: str, ctx: Context) -> None:
    """Warn that a log ends early."""
    ctx.warn("cut_off", f"{file} is cut off or was not closed; what is whole of it was read")


def warn_damaged(file: str, what: str, ctx: Context) -> None:
    """Warn that a part of a log was passed over."""
    ctx.warn("rows_damaged", f"{file} is damaged, and {what} left out; if you can, {COPY_AGAIN}")


def to_recordings(
    file: str, topics: Sequence[Topic], others: Collection[str], options: Options, ctx: Context
) -> list[Recording]:
    """Give a recording for each topic. The first lists the ``others``, which were not read."""
    if options.get("time_unit") and len(ctx.data) == 1:
        warn_ignored("time_unit", f"the format of {file} defines the unit of its times", ctx)
    options = {key: value for key, value in options.items() if key != "time_unit"}
    topics = [_in_order(topic) for topic in topics]
    clocks = [
        choose_clock(t.stamp, t.arrival, f"{t.group} in {file}", options, ctx) for t in topics
    ]
    firsts = [int(clock.times[np.argmax(clock.times != 0)]) for clock in clocks]
    origin = min((first for first in firsts if first > _YEAR_2000), default=0)
    recordings: list[Recording] = []
    for topic, clock, first in zip(topics, clocks, firsts, strict=True):
        name = f"{file} ({topic.group})" if len(topics) > 1 else file
        stored = _stored(name, topic, clock, origin if first > _YEAR_2000 else 0)
        if str(options.get("time", "")).strip().casefold() == "none":
            stored = replace(stored, columns=stored.columns[1:], time=None)
        metadata = {
            **topic.metadata,
            "group": topic.group,
            "other_groups": sorted(others),
            "properties": {"group": topic.group, **({} if recordings else listing(others))},
        }
        recordings.append(to_recording(replace(stored, metadata=metadata), options, ctx))
    return recordings


def _in_order(topic: Topic) -> Topic:
    """Sort messages that a tool stored out of order, but not those of a clock that was set back."""
    arrival, stamp = topic.arrival, topic.stamp
    if stamp is None or _is_sorted(stamp.times) or _is_sorted(arrival.times):
        return topic
    order = np.argsort(arrival.times, kind="stable")
    if not _is_sorted(stamp.times[order]) or _overlaps(stamp.times):
        return topic
    arrival, stamp = (replace(clock, times=clock.times[order]) for clock in (arrival, stamp))
    return replace(topic, rows=topic.rows[:][order], arrival=arrival, stamp=stamp)


def _is_sorted(times: Array) -> bool:
    return bool(np.all(times[1:] >= times[:-1]))


def _overlaps(times: Array) -> bool:
    """Say whether sorting would interleave two passes over the same time, at twice the rate."""
    usual = np.median(np.diff(times))
    return bool(np.diff(np.sort(times)).min() <= usual / 2)


def _unset(times: Array) -> Array:
    """Find the zeros that are no time. A clock that starts at zero goes on with a usual step."""
    unset = times == 0
    if unset.all():
        return ~unset
    if unset[0] and 0 < times[1] <= 2 * np.median(np.diff(times)):
        unset[0] = False
    return unset


def _stored(name: str, topic: Topic, clock: Clock, origin: int) -> StoredTable:
    seconds, rows = (clock.times - origin) / 1e9, topic.rows
    seconds[_unset(clock.times)] = np.nan
    aliases = [ARRIVAL] if clock is topic.arrival else []
    time = Column(None, clock.name, "s", 1, metadata={"aliases": aliases})
    columns = [replace(each, position=at) for at, each in enumerate(topic.columns, 2)]

    def load(keys: Sequence[Any], count: int) -> Iterator[list[Array]]:
        count = min(count, _MOST_ROWS)
        for start in range(0, len(seconds), count):
            part = slice(start, start + count)
            block = rows[part] if any(keys) else np.zeros(0)
            with np.errstate(invalid="ignore"):  # a signalling NaN
                arrays = [np.array(block[key] if key else seconds[part], float) for key in keys]
            yield arrays

    timebase = Timebase(start=dates.iso(origin, True) if origin else None)
    return StoredTable(name, [time, *columns], load, len(seconds), timebase, time)

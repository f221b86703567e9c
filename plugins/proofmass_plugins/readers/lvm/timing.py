"""The time base of LVM channels, from their X column or their segment headers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from proofmass import Timebase, units
from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.lvm.headers import Header
from proofmass_plugins.readers.names_and_units import unit_of
from proofmass_plugins.readers.segment_times import (
    SHORTEST_INTERVAL,
    TIME,
    Writes,
    join_writes,
    rate_of,
    with_times,
)
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array, Column, Options, StoredTable
from proofmass_plugins.readers.text.row_parser import is_blank
from proofmass_plugins.readers.text.table_loader import TableLoader
from proofmass_plugins.readers.time_names import time_name

_ABSOLUTE = 1e9  # an X beyond this counts seconds from 1904
_IMPRECISE = 2e-5  # relative rounding of Delta_X: below this it is within a crystal's tolerance


def stated(header: Header, key: str, column: int) -> float | None:
    """Give a number of the segment header."""
    value = cells.number(header.of(key, column))
    return value if value is not None and abs(value) < 1e18 else None


def clock_readings(places: Sequence[tuple[Header, int]]) -> list[int]:
    """Give the Date and Time of each header's column, in nanoseconds or as `NO_INTEGER`."""
    texts = np.array([f"{h.of('date', at)} {h.of('time', at)}"[:45] for h, at in places], str)
    return next(dates.instants([dates.readings(texts)], "ymd", dates.DAY)).tolist()


def seconds_between(earlier: int, later: int) -> float:
    """Give the difference of two clock readings, or zero if one is unknown."""
    return 0.0 if NO_INTEGER in (earlier, later) else (later - earlier) / 1e9


class ChannelGroup:
    """Channels on one time base. ``headers`` has one for each of the loader's blocks.

    If other groups ``share`` the rows, those in which this group has no sample are not its own.
    """

    def __init__(
        self, loader: TableLoader, headers: Sequence[Header], columns: Sequence[Column], share: bool
    ) -> None:
        self.loader, self.headers, self.columns, self.share = loader, headers, columns, share
        self.header, self.ctx, self.name = headers[0], loader.file.ctx, loader.file.name
        self.own = [c.key for c in columns if c.kind != "text" and loader.filled[c.key]]
        self.lead = self.own[0] if self.own else columns[0].key
        self.counts = [count for count in loader.counts if count]
        if share:
            self.counts = [len(block[0]) for block in self._blocks([self.lead])]
        self.x = self._x_column()
        self.scale = self._seconds_per_x()
        self.writes: Writes | None = None
        self.clocks = clock_readings([(header, self.lead) for header in headers])
        self.first = next((at for at in self.header.channels if loader.filled[at]), self.lead)
        self.origin = clock_readings([(self.header, self.first)])[0]

    def _x_column(self) -> int | None:
        """Find the channels' X. A lone X column is valid only for the first channel's group."""
        earlier = [at for at in self.header.channels if at < self.lead and self.loader.filled[at]]
        at = self.lead - 1 if self.lead - 1 not in self.header.channels or earlier else 0
        usable = at not in self.header.channels and self.loader.layout.kinds[at] == "number"
        return at if usable and self.loader.filled[at] else None

    def _seconds_per_x(self) -> float | None:
        unit = unit_of(self.header.of("x_unit_label", self.lead))
        if self.header.of("x_dimension", self.lead).lower() not in ("", "time"):
            return None
        return units.factor(unit, "s") if units.compatible(unit, "s") else 1.0

    def _blocks(self, keys: Sequence[int]) -> Iterator[Sequence[Array]]:
        if not self.share:
            yield from self.loader.load(keys)
            return
        for block in self.loader.load([*keys, *self.own]):
            rows = ~np.all([is_blank(values) for values in block[len(keys) :]], axis=0)
            yield [values[rows] for values in block[: len(keys)]]

    def load(self, keys: Sequence[Any], rows: int) -> Iterator[Sequence[Array]]:
        """Yield the channels, and the time for `TIME`."""
        if self.x is None or TIME.key not in keys:
            plain = [key for key in keys if key != TIME.key] or [self.lead]
            return with_times(keys, self._blocks(plain), self.writes)
        return self._with_x(keys, self.x)

    def _with_x(self, keys: Sequence[Any], x: int) -> Iterator[Sequence[Array]]:
        """Where X restarts under a new header, that header's date and time place it."""
        blocks = self._blocks([x if key == TIME.key else key for key in keys])
        at, before = keys.index(TIME.key), None
        shift = began = last = 0.0
        began_at = NO_INTEGER
        for header, clock, block in zip(self.headers, self.clocks, blocks, strict=False):
            times = block[at] if self.scale == 1 else block[at] * self.scale
            if not len(times):
                continue
            if before is None:
                shift = self._start_delay() - (times[0] if times[0] > _ABSOLUTE else 0)
            elif header is not before and times[0] <= last and seconds_between(began_at, clock) > 0:
                shift = began + seconds_between(began_at, clock) - times[0]
            if header is not before:
                before, began, began_at = header, times[0] + shift, clock
            last = times[-1]
            yield [*block[:at], times + shift if shift else times, *block[at + 1 :]]

    def _x0(self, header: Header, column: int) -> float:
        return (stated(header, "x0", column) or 0) * (self.scale or 1)

    def _start_delay(self) -> float:
        """Give how long after the first channel this group starts, where X does not show it."""
        same = self._x0(self.header, self.lead) == self._x0(self.header, self.first)
        return seconds_between(self.origin, self.clocks[0]) if same else 0.0

    def stored(self, options: Options) -> StoredTable:
        """Describe the group, and warn if its rate is unreliable."""
        nameless = not self.header.names
        plain = StoredTable(self.name, self.columns, self.load, sum(self.counts), nameless=nameless)
        if self.scale is None:
            dimension = self.header.of("x_dimension", self.lead)
            self.ctx.warn("no_time", f"the X axis of {self.name} is {dimension}, so it has no rate")
            return plain
        text = self.header.of("delta_x", self.lead)
        interval = max(stated(self.header, "delta_x", self.lead) or 0, 0) * self.scale
        unset = bool(re.fullmatch(r"1[.,]0{6}", text))
        if unset and any(time_name(column.name) for column in self.columns):
            return plain
        tolerance = _rounding(text) * self.scale if interval > SHORTEST_INTERVAL else 0
        first = self._x0(self.header, self.first)
        t0 = self._x0(self.header, self.lead) + self._start_delay() - first * (first > _ABSOLUTE)
        if self.x is None and interval > SHORTEST_INTERVAL:
            self.writes = self._joined(t0, interval, tolerance)
            interval, tolerance = (
                self.writes.interval,
                tolerance * (self.writes.interval == interval),
            )
        stamped = self.x is not None or (self.writes is not None and not self.writes.even)
        known = interval > SHORTEST_INTERVAL and not (unset and stamped)
        if known and not options.get("rate") and (not stamped or options.get("time") == "none"):
            self._warn_of_rate(text, interval, tolerance, unset)
        timebase = Timebase(rate_of(interval) if known else None, t0, self._start(first))
        metadata = {"rate_tolerance": tolerance / interval} if known else {}
        return StoredTable(
            self.name,
            self.columns,
            self.load,
            plain.length,
            timebase,
            replace(TIME, name="X_Value") if self.x is not None else TIME if stamped else None,
            nameless,
            metadata,
        )

    def _start(self, x0: float) -> str | None:
        if self.origin == NO_INTEGER or self.origin < 0:  # 1904 means unset
            return None
        return dates.iso(self.origin - round(x0 * 1e9) * (abs(x0) <= _ABSOLUTE), utc=False)

    def _joined(self, t0: float, interval: float, tolerance: float) -> Writes:
        blocks = (b for b in zip(self.headers, self.clocks, self.counts, strict=True) if b[2])
        writes = [list(parts) for _, parts in groupby(blocks, lambda block: id(block[0]))]
        advances = [
            max(self._x0(later[0], self.lead) - self._x0(earlier[0], self.lead), 0)
            or seconds_between(earlier[1], later[1])
            for earlier, later in pairwise(parts[0] for parts in writes)
        ]
        counts = [sum(count for _, _, count in parts) for parts in writes]
        return join_writes(t0, advances, counts, interval, tolerance)

    def _warn_of_rate(self, text: str, interval: float, tolerance: float, unset: bool) -> None:
        remedy = f"state the rate with {self.ctx.setting('rate')}"
        rate, digits = 1 / interval, len(re.sub(r"^[0.,]*|[eE].*|\D", "", text))
        if unset:
            self.ctx.warn(
                "timing_unset",
                f"the timing of {self.name} looks unset: 1 s is LabVIEW's default Delta_X; "
                f"{remedy}",
            )
        elif tolerance > _IMPRECISE * interval and abs(float(f"{rate:.3g}") / rate - 1) > 1e-9:
            self.ctx.warn(
                "rate_imprecise",
                f"the rate of {self.name} is known to {digits} digits only: Delta_X is {text}, so "
                f"it lies from {1 / (interval + tolerance):.5g} to "
                f"{1 / (interval - tolerance):.5g} Hz; {remedy}",
            )


def _rounding(text: str) -> float:
    """Give half a unit of a number's last digit."""
    try:
        return 10.0 ** int(Decimal(text.replace(",", ".")).as_tuple().exponent) / 2
    except ArithmeticError:
        return 0.0

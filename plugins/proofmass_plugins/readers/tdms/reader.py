"""NI TDMS files: a recording for each group and time base."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import types
from nptdms.common import ObjectPath
from nptdms.scaling import get_scaling
from nptdms.timestamp import TdmsTimestamp

from proofmass import Context, DataError, Recording, Timebase, units
from proofmass_plugins.readers import dates
from proofmass_plugins.readers.errors import COPY_AGAIN, check_channels, damage_in
from proofmass_plugins.readers.names_and_units import name_and_unit, unit_of
from proofmass_plugins.readers.segment_times import (
    SHORTEST_INTERVAL,
    TIME,
    Writes,
    join_writes,
    rate_of,
    with_times,
)
from proofmass_plugins.readers.stored_table import (
    NO_INTEGER,
    Array,
    Column,
    Options,
    StoredTable,
    plain,
)
from proofmass_plugins.readers.tdms.index import TdmsObject, quiet, read_index
from proofmass_plugins.readers.tdms.values import Waveform, load, nanoseconds
from proofmass_plugins.readers.to_recording import chosen_groups, declared_timebase, to_recording

_SIMULTANEOUS = 0.01  # of a sample interval: starts that differ by less need no warning


@dataclass(frozen=True)
class _Timing:
    """A channel's interval in seconds, and each write's first sample, clock time and offset."""

    interval: float | None
    writes: tuple[tuple[int, int, float], ...]
    unset: bool = False

    def t0(self, origin: int, write: int = 0) -> float:
        _, clock, offset = self.writes[write]
        return offset + (0 if NO_INTEGER in (clock, origin) else (clock - origin) / 1e9)


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read each group's channels, scaled."""
    entries, cut = read_index(path)
    with damage_in(path, "TDMS"), quiet():
        groups = _groups(entries, path.name, ctx)
    check_channels(path.name, sum(map(len, groups.values())))
    if cut:
        ctx.warn("cut_off", f"{path.name} is cut off; its whole rows are kept")
    recordings = []
    for group in chosen_groups(list(groups), path.name, options, ctx):
        properties = _properties(entries, "/") | _properties(entries, str(ObjectPath(group)))
        metadata: dict[str, Any] = {"group": group, "properties": _plain(properties)}
        for stored in _by_timebase(path, groups[group], options, ctx):
            timebase = _completed(stored.timebase, declared_timebase(metadata["properties"]))
            recordings.append(
                to_recording(replace(stored, timebase=timebase, metadata=metadata), options, ctx)
            )
    if not recordings:
        raise DataError(
            f"{path.name} is cut off before its first whole row"
            if cut
            else f"{path.name} holds no samples",
            COPY_AGAIN,
        )
    return recordings


def _completed(own: Timebase, declared: Timebase) -> Timebase:
    return replace(own, rate=own.rate or declared.rate, start=own.start or declared.start)


def _properties(entries: Mapping[str, TdmsObject], path: str) -> dict[str, Any]:
    return entries[path].properties if path in entries else {}


def _clock(value: Any) -> int:
    dated = isinstance(value, TdmsTimestamp)
    return int(nanoseconds(value.seconds, value.second_fractions)) if dated else NO_INTEGER


def _plain(properties: Mapping[str, Any]) -> dict[str, Any]:
    dated = {key: _clock(v) for key, v in properties.items() if isinstance(v, TdmsTimestamp)}
    return plain(
        {**properties, **{k: dates.iso(v, True) for k, v in dated.items() if v != NO_INTEGER}}
    )


def _groups(entries: Mapping[str, TdmsObject], file: str, ctx: Context) -> dict[str, list[Column]]:
    groups: dict[str, list[Column]] = {}
    for path, entry in entries.items():
        place = ObjectPath.from_string(path)
        if not place.is_channel:
            continue
        columns = groups.setdefault(place.group, [])
        above = [_properties(entries, place.group_path()), _properties(entries, "/")]
        waveform = _waveform(entry, above, f"'{place.channel}' in {file}")
        name = place.channel.strip()
        stated = entry.properties.get("unit_string") or entry.properties.get("NI_UnitDescription")
        name, unit = (name, unit_of(str(stated), name)) if stated else _with_unit(name)
        aliases = [f"{place.group.strip()}/{place.channel.strip()}", place.channel]
        about = {"aliases": aliases, "properties": _plain(entry.properties)}
        columns.append(Column(waveform, name, unit, len(columns) + 1, waveform.kind, about))
        if entry.length and _is_complex(entry):
            ctx.warn("channel_skipped", f"'{name}' in {file} is complex, and was left out")
    return groups


def _with_unit(heading: str) -> tuple[str, str | None]:
    name, unit = name_and_unit(heading)
    return (name, unit) if unit else (heading, None)


def _is_complex(entry: TdmsObject) -> bool:
    return np.dtype(getattr(entry.data_type, "nptype", None)).kind == "c"


def _waveform(entry: TdmsObject, above: Sequence[dict[str, Any]], what: str) -> Waveform:
    """Find the channel's scale. Without one, npTDMS would silently give the raw values."""
    others = "name the other channels to use the file without it"
    if entry.changed:
        return Waveform(
            entry,
            refusal=(
                f"{what} is not one continuous series: {entry.changed}",
                "write each run to a group or file of its own",
            ),
        )
    for properties in (entry.properties, *above):
        kinds = [
            str(v)
            for k, v in properties.items()
            if k.startswith("NI_Scale[") and k.endswith("_Scale_Type")
        ]
        count, status = (
            properties.get("NI_Number_Of_Scales", len(kinds)),
            properties.get("NI_Scaling_Status"),
        )
        if status == "scaled":
            break
        if not count and status != "unscaled":
            continue
        scale = _scale(properties) if isinstance(count, int) and 0 < count < 1000 else None
        if scale is not None or (not count and not _is_raw(entry)):
            return Waveform(entry, scale)
        why = f"its scale ({', '.join(kinds) or 'none given'}) is unknown or incomplete"
        return Waveform(
            entry,
            refusal=(
                f"{what} holds unscaled values: {why}",
                f"have LabVIEW write scaled values, or {others}",
            ),
        )
    if entry.data_type is types.DaqMxRawData:
        return Waveform(
            entry, refusal=(f"{what} holds unscaled DAQmx values, and no scale", others)
        )
    return Waveform(entry)


def _is_raw(entry: TdmsObject) -> bool:
    """Say whether the values are a converter's counts, which the stated unit does not describe."""
    nptype = getattr(entry.data_type, "nptype", None)
    return entry.data_type is types.DaqMxRawData or (
        nptype is not None and nptype.kind in "iu" and bool(entry.properties.get("unit_string"))
    )


def _scale(properties: Mapping[str, Any]) -> Any:
    try:
        return get_scaling(properties, {}, {})
    except (KeyError, ValueError):
        return None


def _timing(entry: TdmsObject) -> _Timing:
    def finite(value: Any) -> float:
        return float(value) if isinstance(value, int | float) and abs(value) < 1e15 else 0.0

    unit = unit_of(str(entry.properties.get("wf_xunit_string", ""))) or "s"
    scale = units.factor(unit, "s") if units.compatible(unit, "s") else 0.0
    starts = entry.starts or {0: (None, 0.0)}
    writes = tuple((at, _clock(clock), finite(x0) * scale) for at, (clock, x0) in starts.items())
    interval = finite(entry.properties.get("wf_increment")) * scale
    unset = interval == 1 and starts[0][0] is not None and writes[0][1] == NO_INTEGER
    return _Timing(interval if interval > SHORTEST_INTERVAL and not unset else None, writes, unset)


def _by_timebase(
    path: Path, columns: Sequence[Column], options: Options, ctx: Context
) -> Iterator[StoredTable]:
    """Split a group by time base. Channels that start within half a sample stay together."""
    usable = [
        c
        for c in columns
        if (c.key.entry.length or c.key.entry.cut) and not _is_complex(c.key.entry)
    ]
    timings = {column.key: _timing(column.key.entry) for column in usable}
    origin = min(
        (t.writes[0][1] for t in timings.values() if t.writes[0][1] != NO_INTEGER),
        default=NO_INTEGER,
    )
    sets: list[list[Column]] = []
    for column in sorted(usable, key=lambda column: timings[column.key].interval is None):
        alike = (s for s in sets if _together(s[0].key, column.key, timings, origin))
        if (found := next(alike, None)) is None:
            sets.append([column])
        else:
            found.append(column)
    _check_starts(path.name, usable, timings, origin, ctx)
    for members in sets:
        timing = timings[members[0].key]
        if stored := _stored(
            path, sorted(members, key=lambda c: c.position or 0), timing, origin, ctx
        ):
            if timing.unset and not options.get("rate"):
                ctx.warn(
                    "timing_unset",
                    f"the timing of {path.name} looks unset: it starts in 1904 with an interval of "
                    f"1 s; state the rate with {ctx.setting('rate')}",
                )
            yield stored


def _together(
    first: Waveform, other: Waveform, timings: Mapping[Waveform, _Timing], origin: int
) -> bool:
    one, two = timings[first], timings[other]
    if two.interval is None:  # such as a label beside waveforms
        return first.entry.length == other.entry.length or (
            first.entry.cut and other.entry.cut and one.interval is None
        )
    same = one.interval is not None and abs(one.interval / two.interval - 1) < 1e-9
    return same and abs(one.t0(origin) - two.t0(origin)) < two.interval / 2


def _check_starts(
    name: str,
    columns: Sequence[Column],
    timings: Mapping[Waveform, _Timing],
    origin: int,
    ctx: Context,
) -> None:
    timed = [
        (timings[c.key].t0(origin), i, c.name) for c in columns if (i := timings[c.key].interval)
    ]
    if timed and (apart := max(timed)[0] - min(timed)[0]) > _SIMULTANEOUS * min(
        i for _, i, _ in timed
    ):
        separate = apart >= max(timed)[1] / 2
        ctx.warn(
            "different_starts",
            f"'{max(timed)[2]}' in {name} starts {apart:.6g} s after '{min(timed)[2]}'; "
            + ("each keeps its own time base" if separate else "they are taken as simultaneous"),
        )


def _stored(
    path: Path, columns: Sequence[Column], timing: _Timing, origin: int, ctx: Context
) -> StoredTable | None:
    lengths = [column.key.entry.length for column in columns]
    length = min((c.key.entry.length for c in columns if c.key.entry.cut), default=max(lengths))
    if not length:
        return None
    if min(lengths) < length:
        ctx.warn(
            "lengths_differ",
            f"the channels of {path.name} have {min(lengths):,} to {length:,} samples; the shorter "
            "ones end in missing samples",
        )
    writes = _writes(timing, origin, length)

    def blocks(keys: Sequence[Any], rows: int) -> Iterator[list[Array]]:
        waveforms = [key for key in keys if key != TIME.key] or [columns[0].key]
        return with_times(keys, load(path, waveforms, length, rows), writes)

    timebase = Timebase(
        rate_of(timing.interval) if timing.interval else None,
        timing.t0(origin),
        dates.iso(origin, True) if timing.writes[0][1] != NO_INTEGER else None,
    )
    return StoredTable(
        path.name, columns, blocks, length, timebase, TIME if writes and not writes.even else None
    )


def _writes(timing: _Timing, origin: int, length: int) -> Writes | None:
    firsts = [at for at, _, _ in timing.writes if at < length]
    if timing.interval is None or len(firsts) < 2:
        return None
    starts = [timing.t0(origin, write) for write in range(len(firsts))]
    counts = [later - earlier for earlier, later in pairwise([*firsts, length])]
    return join_writes(starts[0], np.diff(starts).tolist(), counts, timing.interval)

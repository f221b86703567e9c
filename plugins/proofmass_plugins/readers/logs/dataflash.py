"""ArduPilot DataFlash logs, with the units that they state."""

import mmap
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Context, Recording
from proofmass_plugins.readers.errors import counted, damage_in
from proofmass_plugins.readers.logs.clocks import Clock
from proofmass_plugins.readers.logs.dataflash_messages import Messages, index, scale_of, text
from proofmass_plugins.readers.logs.groups import instance_name, is_named, no_group
from proofmass_plugins.readers.logs.topics import (
    Topic,
    as_rows,
    column,
    to_recordings,
    warn_cut,
    warn_damaged,
)
from proofmass_plugins.readers.names_and_units import unit_of
from proofmass_plugins.readers.stored_table import Array, Options

# For each need, the messages of the first of these patterns that the log has are read by default.
_DEFAULTS = ((r"IMU\d?", r"(ACC|GYR)\d?"), (r"MAG\d?",), (r"POS",))
# The readings of those messages, with the unit and factor that hold in logs that state none.
_READINGS = {
    r"Acc[XYZ]": ("m/s^2", 1.0),
    r"Gyr[XYZ]": ("rad/s", 1.0),
    r"Mag[XYZ]": ("gauss", 1e-3),
    r"T|Temp": ("degC", 1.0),
    r"Lat|Lng": ("deg", 1.0),
    r"Alt": ("m", 1.0),
}
_NANOSECONDS = {"TimeUS": 1000, "TimeMS": 1_000_000, "SampleUS": 1000}
_SPELLINGS = {"deglatitude": "deg", "deglongitude": "deg", "degheading": "deg", "UNKNOWN": ""}
_INSTANCE = "#"  # the unit of the field that tells sensors of one kind apart


@dataclass(frozen=True)
class _Stated:
    """What the messages FMTU, UNIT and MULT say of a field."""

    unit: str | None = None
    factor: float = 1.0


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the message that ``group`` names, or else the IMUs, magnetometers and position."""
    wanted = options.get("group")
    with damage_in(path, "DataFlash"), path.open("rb") as stream:
        # Not closed here: that fails while an error's traceback holds a view of it.
        content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        found = index(content)
        types = [each for each in found.types if each.starts]
        stated = _stated(types, content)
        timed = [each for each in types if {"TimeUS", "TimeMS"} & set(each.fields)]
        chosen = _named(timed, wanted) if wanted else _defaults(timed)
        topics = [t for each in chosen for t in _topics(each, each.rows(content), stated)]
    groups = {topic.group for topic in topics} | {m.name for m in timed if m not in chosen}
    if wanted:
        topics = [topic for topic in topics if is_named(topic.metadata["instance"], wanted)]
    if not topics:
        raise no_group(path.name, wanted, groups, ctx)
    if found.skipped:
        warn_damaged(path.name, f"{counted(found.skipped, 'byte')} of it were", ctx)
    if found.cut:
        warn_cut(path.name, ctx)
    return to_recordings(path.name, topics, groups - {t.group for t in topics}, options, ctx)


def _named(types: Sequence[Messages], wanted: str) -> list[Messages]:
    return [each for each in types if is_named(each.name, wanted.partition(":")[0])]


def _defaults(types: Sequence[Messages]) -> list[Messages]:
    chosen = []
    for patterns in _DEFAULTS:
        matches = ([m for m in types if re.fullmatch(pattern, m.name)] for pattern in patterns)
        chosen += sorted(next(filter(None, matches), []), key=lambda each: each.name)
    return chosen


def _stated(types: Sequence[Messages], content: Any) -> dict[int, list[_Stated]]:
    """Give what the log states of each field, by the number of its message type."""
    tables = {m.name: m.rows(content) for m in types if m.name in ("FMTU", "UNIT", "MULT")}
    labels = {chr(int(row["Id"]) % 256): text(row["Label"]) for row in tables.get("UNIT", ())}
    # The factors are single-precision numbers, stored as doubles.
    factors = {chr(int(r["Id"]) % 256): float(f"{r['Mult']:.7g}") for r in tables.get("MULT", ())}

    def stated(unit: str, factor: str) -> _Stated:
        if unit == _INSTANCE:
            return _Stated(_INSTANCE)
        if unit not in labels or factor not in factors:
            return _Stated()
        return _Stated(unit_of(_SPELLINGS.get(labels[unit], labels[unit])), factors[factor] or 1.0)

    return {
        int(row["FmtType"]): list(map(stated, text(row["UnitIds"]), text(row["MultIds"])))
        for row in tables.get("FMTU", ())
    }


def _topics(
    messages: Messages, rows: Array, stated: Mapping[int, list[_Stated]]
) -> Iterator[Topic]:
    """Yield a topic for each instance."""
    about = dict(zip(messages.fields, stated.get(messages.number, ()), strict=False))
    standard = any(re.fullmatch(p, messages.name) for patterns in _DEFAULTS for p in patterns)
    marked = (name for name, each in about.items() if each.unit == _INSTANCE)
    # In other messages, I may be a controller's integral term.
    key = next(marked, "I" if standard and "I" in messages.fields else None)
    scales = {
        name: scale
        for name, code in zip(messages.fields, messages.codes, strict=True)
        if name != key and name not in _NANOSECONDS and rows.dtype[name].kind != "S"
        if (scale := _scale(name, code, about.get(name, _Stated()), standard))
    }
    instances = np.unique(rows[key]).tolist() if key else [0]
    for instance in instances if scales else ():
        own = rows[rows[key] == instance] if key else rows
        with np.errstate(all="ignore"):
            values = {name: own[name].astype(float) * s.factor for name, s in scales.items()}
        clocks = {
            name: Clock(name, own[name].astype(np.int64) * size)
            for name, size in _NANOSECONDS.items()
            if name in messages.fields
        }
        label = text(instance) if isinstance(instance, bytes) else instance
        full_name = instance_name(messages.name, label)
        yield Topic(
            full_name if len(instances) > 1 else messages.name,
            [column(name, name, scale.unit) for name, scale in scales.items()],
            as_rows(values),
            clocks.get("TimeUS") or clocks["TimeMS"],
            clocks.get("SampleUS"),
            {"instance": full_name},
        )


def _scale(name: str, code: str, stated: _Stated, standard: bool) -> _Stated | None:
    """Give a field's unit and factor, or nothing for a counter or flag beside a sensor's axes."""
    if standard:
        usual = next((each for key, each in _READINGS.items() if re.fullmatch(key, name)), None)
        if usual is None:
            return None
        stated = stated if stated.unit else _Stated(*usual)
    return _Stated(stated.unit, scale_of(code) or stated.factor)

"""From what a reader gives to one recording for each sensor: ``where``, tags and ``group``."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.toolkit.reading.interleaving import interleaves, part_of, separated
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.rate import with_rate
from proofmass_plugins.toolkit.reading.rows import Condition, first_block, has_stamps, only_rows
from proofmass_plugins.toolkit.sensors.grouping import ROWS

# Reads a file with a context, and with some of its options changed.
Read = Callable[[Context, Mapping[str, Any]], list[Recording]]
# What a reader says of a file's times, which is not true of the rows of each sensor.
_OF_ALL_ROWS = {"uneven_time", "time_coarse", "rate_imprecise", "rate_contradicted", "samples_lost"}
_OF_THE_UNIT = {"time_assumed", "time_unit_unknown"}
_MOST_LISTED = 12


class NoRowsError(DataError):
    """``where`` keeps no row of a file."""


class _Holding(Context):
    """Holds back a reader's warnings about time, until it is known which rows count."""

    def __init__(self, ctx: Context) -> None:
        vars(self).update(vars(ctx))
        self.held: list[tuple[str, str]] | None = []

    def warn(self, code: str, message: str) -> None:
        if self.held is not None and code in _OF_ALL_ROWS | _OF_THE_UNIT:
            self.held.append((code, message))
        else:
            Context.warn(self, code, message)

    def release(self, codes: set[str], rate: float | None = None) -> None:
        held, self.held = self.held or [], None
        for code, message in (warning for warning in held if warning[0] in codes):
            text = re.sub(r"gives \S+ Hz", f"gives {rate:.6g} Hz", message) if rate else message
            Context.warn(self, code, text)


def read_parts(read: Read, reading: Reading, ctx: Context) -> list[Recording]:
    """Read a file, keep the rows that count, and give each sensor's rows as a recording."""
    holding = _Holding(ctx)
    whole = read(holding, {})
    parts = _parts(whole, reading, ctx)
    if parts == whole:
        holding.release(_OF_ALL_ROWS | _OF_THE_UNIT)
        return parts
    if reading.rate and any(map(has_stamps, whole)) and _are_thinned(parts, reading.rate):
        # The rate is each sensor's, so it does not give the unit of all rows' stamps.
        parts = _parts(read(holding, {"rate": None}), reading, ctx)
    changed = [part for part in parts if part not in whole]
    codes = set() if reading.rate else _OF_THE_UNIT
    holding.release(codes, changed[0].rate if changed else None)
    for part in (part for part in parts if part.timebase.uneven):
        ctx.warn("uneven_time", f"{part.name} is not evenly sampled: {part.timebase.uneven}")
    return parts


def _are_thinned(parts: Sequence[Recording], rate: float) -> bool:
    """Say whether a sensor's rows come at most two thirds as often as stated."""
    return any(part.rate and part.rate < rate / 1.5 for part in parts)


def _parts(recordings: Sequence[Recording], reading: Reading, ctx: Context) -> list[Recording]:
    keys = [*(reading.channels or ()), *(reading.gyro_channels or ()), *(reading.reference or ())]
    keys += filter(None, reading.keep or ())
    parts, asked = [], []
    for recording in recordings:
        kept = recording
        if condition := _condition(recording, reading.where or {}):
            asked.append((recording, condition))
            if not (kept := _where(recording, condition, reading.rate, ctx)).samples:
                continue
        named = [channel.name for key in keys if (channel := kept.find(key))]
        own = separated(kept, named)
        parts += own if recording.metadata.get("group") else _of_group(own, reading.groups)
    if asked and not any(
        _condition(part, reading.where or {}) or part not in recordings for part in parts
    ):
        raise NoRowsError(f"`where` keeps no row of {asked[0][0].name}", _held(*asked[0]))
    return parts


def _where(
    recording: Recording, condition: Condition, rate: float | None, ctx: Context
) -> Recording:
    columns = [recording.channel(name) for name in condition]
    tags = [column for column in columns if interleaves(recording, column)]
    if not tags and not has_stamps(recording):
        recording = with_rate(recording, rate, ctx)
    kept = only_rows(recording, condition, spaced=not tags)
    for column in (c for c in tags if len(condition[c.name]) == 1 and kept.samples):
        kept = part_of(kept, column, condition[column.name][0]).replace(name=recording.name)
    return kept


def _of_group(parts: list[Recording], groups: Sequence[str]) -> list[Recording]:
    """Pick interleaved rows by their tag."""
    if not groups or ROWS not in parts[0].metadata:
        return parts
    spellings = [
        {text.casefold() for text in (part.metadata["group"], *part.metadata[ROWS].values())}
        for part in parts
    ]
    wanted = {group.casefold() for group in groups}
    for group in sorted(wanted.difference(*spellings)):
        raise DataError(
            f"{parts[0].metadata['file']} has no group '{group}'",
            f"its groups are {', '.join(repr(part.metadata['group']) for part in parts)}",
        )
    return [part for part, known in zip(parts, spellings, strict=True) if known & wanted]


def _condition(recording: Recording, where: Mapping[str, str | Sequence[str]]) -> Condition:
    condition: dict[str, Sequence[Any]] = {}
    for key, values in where.items():
        if channel := recording.find(key):
            texts = [values] if isinstance(values, str) else list(values)
            condition[channel.name] = texts if channel.text else [_number(text) for text in texts]
    return condition


def _number(text: str) -> float:
    with suppress(ValueError):
        return int(text, 16) if text.lower().startswith("0x") else float(text)
    return {"true": 1.0, "false": 0.0}.get(text.lower(), np.nan)


def _held(recording: Recording, condition: Condition) -> str:
    head = first_block(recording, list(condition))
    held = {name: np.unique(head[name])[:_MOST_LISTED].tolist() for name in condition}
    return "; ".join(
        f"'{name}' holds {', '.join(v if isinstance(v, str) else f'{v:.15g}' for v in values)}"
        for name, values in held.items()
    )

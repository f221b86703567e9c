"""Keeping some rows of a recording, and the setting ``where``."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Recording, Timebase
from proofmass_plugins.toolkit.reading.per_file import Source
from proofmass_plugins.toolkit.sensors.channels import KIND
from proofmass_plugins.toolkit.streams import Block

# For each column by name, the values that a row may have: texts, or numbers.
Condition = Mapping[str, Sequence[Any]]
_MOST_LISTED = 12


def with_rows_kept(sources: Sequence[Source], ctx: Context) -> list[Source]:
    """Apply ``where`` to each recording that has its columns."""
    for key in dict.fromkeys(k for _, settings in sources for k in settings.reading.where or {}):
        asked = [r for r, settings in sources if key in (settings.reading.where or {})]
        if not any(recording.find(key) for recording in asked):
            asked[0].channel(key)
    kept = []
    for recording, settings in sources:
        condition = _condition(recording, settings.reading.where or {})
        part = only_rows(recording, condition) if condition else recording
        if condition and not part.samples:
            raise DataError(
                f"`where` keeps no row of {recording.name}", _held(recording, condition)
            )
        kept.append(Source(part, settings))
    return kept


def only_rows(recording: Recording, condition: Condition) -> Recording:
    """Give the rows that meet a condition, on the time base that their own stamps show."""
    timebase = recording.timebase
    stamped = timebase.stamped or "time_columns" in recording.metadata
    whole = recording.replace(timebase=replace(timebase, stamped=stamped))

    def source(names: Sequence[str]) -> Iterator[Block]:
        for block in whole.blocks([*names, *condition]):
            rows = np.logical_and.reduce([np.isin(block[n], v) for n, v in condition.items()])
            yield {name: block[name][rows] for name in names}

    length = 0

    def counted(name: str) -> Iterator[NDArray[Any]]:
        nonlocal length
        for block in source([name]):
            length += len(block[name])
            yield block[name]

    if stamped:
        timebase = Timebase.from_stamps(counted(Recording.TIME), timebase.start)
    else:
        length = sum(map(len, counted(next(iter(condition)))))
    channels = [
        replace(c, metadata={**c.metadata, KIND: "other"}) if c.name in condition else c
        for c in recording.channels
    ]
    return recording.replace(channels=channels, source=source, timebase=timebase, length=length)


def _condition(recording: Recording, where: Mapping[str, str | Sequence[str]]) -> Condition:
    condition = {}
    for key, values in where.items():
        if channel := recording.find(key):
            texts = [values] if isinstance(values, str) else list(values)
            condition[channel.name] = texts if channel.text else [_number(text) for text in texts]
    return condition


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _held(recording: Recording, condition: Condition) -> str:
    block = next(recording.blocks(list(condition)))
    return "; ".join(
        f"'{name}' holds {', '.join(map(str, np.unique(block[name])[:_MOST_LISTED].tolist()))}"
        for name in condition
    )

"""Keeping some rows of a recording, and joining rows that each hold one axis."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, DataError, Recording, Timebase
from proofmass_plugins.toolkit.sections.timeline import ORIGIN
from proofmass_plugins.toolkit.sensors.channels import KIND
from proofmass_plugins.toolkit.streams import Block

# For each column by name, the values that a row may have: texts, or numbers.
Condition = Mapping[str, Sequence[Any]]


def first_block(recording: Recording, names: Sequence[str]) -> Block:
    """Read the start of some channels, from which to judge them without a pass over the file.

    If they cannot be read they are empty: that is an error only for a step that needs them.
    """
    with suppress(DataError, StopIteration):
        return next(recording.blocks(names))
    return {name: np.zeros(0) for name in names}


def has_stamps(recording: Recording) -> bool:
    """Say whether the file gives each row's time, even if its time base does without them."""
    return recording.timebase.stamped or "time_columns" in recording.metadata


def only_rows(recording: Recording, condition: Condition, spaced: bool = False) -> Recording:
    """Give the rows that meet a condition, on the time base that their own stamps show.

    Rows without stamps follow each other at the recording's rate, unless they stay ``spaced``.
    """
    whole = _with_stamps(recording)

    def source(names: Sequence[str]) -> Iterator[Block]:
        for block in whole.blocks([*names, *condition]):
            rows = np.logical_and.reduce([np.isin(block[n], v) for n, v in condition.items()])
            yield {name: block[name][rows] for name in names}

    channels = [
        replace(c, metadata={**c.metadata, KIND: "other"}) if c.name in condition else c
        for c in recording.channels
    ]
    timed = has_stamps(recording) or (spaced and recording.rate is not None)
    return _measured(recording.replace(channels=channels, source=source), timed)


def joined_axes(
    recording: Recording, column: str, tags: Sequence[str], values: Sequence[Channel]
) -> Recording:
    """Make one sample of each round of rows, in which ``column`` goes through the ``tags``.

    Each tag and channel of ``values`` gives a channel. A row that is lost leaves NaN.
    """
    whole = _with_stamps(recording)
    origins = {
        (tag if len(values) == 1 and len(tag) > 1 else f"{channel.name}_{tag}"): (channel, at)
        for channel in values
        for at, tag in enumerate(tags)
    }

    def source(names: Sequence[str]) -> Iterator[Block]:
        stored = [origins[name][0].name if name in origins else name for name in names]
        for block, place, sample in _rounds(whole.blocks([*stored, column]), column, tags):
            firsts = np.flatnonzero(np.diff(sample, prepend=-1))
            joined = {name: block[name][firsts] for name in names if name not in origins}
            for name in (name for name in names if name in origins):
                channel, at = origins[name]
                joined[name] = np.full(len(firsts), np.nan)
                joined[name][sample[place == at]] = block[channel.name][place == at]
            yield joined

    channels = [Channel(name, channel.unit) for name, (channel, _) in origins.items()]
    channels += [c for c in recording.channels if c not in values and c.name != column]
    return _measured(recording.replace(channels=channels, source=source), has_stamps(recording))


def _rounds(
    blocks: Iterator[Block], column: str, tags: Sequence[str]
) -> Iterator[tuple[Block, NDArray[Any], NDArray[Any]]]:
    """Yield whole rounds of rows, with each row's place among the tags and its round's number."""
    held: Block = {}
    block = next(blocks, None)
    while block is not None:
        rows = {n: np.concatenate([held[n], v]) if held else v for n, v in block.items()}
        place = np.argmax(rows[column][:, None] == np.array(tags), axis=1)
        sample = np.cumsum(np.diff(place, prepend=place[0] - 1) <= 0)
        block = next(blocks, None)
        stop = len(sample) if block is None else int(np.searchsorted(sample, sample[-1]))
        held = {name: values[stop:] for name, values in rows.items()}
        yield {name: values[:stop] for name, values in rows.items()}, place[:stop], sample[:stop]


def _with_stamps(recording: Recording) -> Recording:
    return recording.replace(timebase=replace(recording.timebase, stamped=has_stamps(recording)))


def _measured(recording: Recording, timed: bool) -> Recording:
    """Find the length and time base of a recording whose source has changed, in one pass."""
    name, length = Recording.TIME if timed else recording.names[0], 0

    def blocks() -> Iterator[NDArray[Any]]:
        nonlocal length
        for block in recording.source([name]):
            length += len(block[name])
            yield block[name]

    timebase = recording.timebase
    origin = {"time": timebase.t0, "cut": True, **recording.metadata.get(ORIGIN, {})}
    if timed:
        timebase = Timebase.from_stamps(blocks(), timebase.start)
    else:
        length = sum(map(len, blocks()))
    metadata = {**recording.metadata, ORIGIN: origin}
    return recording.replace(timebase=timebase, length=length, metadata=metadata)

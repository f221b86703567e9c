"""Recognising rows of several sensors or axes that take turns, and taking them apart."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.reading.rows import first_block, has_stamps, joined_axes, only_rows
from proofmass_plugins.toolkit.sensors.channels import KIND, kind_of
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.sensors.grouping import ROWS, STRETCH_NAME
from proofmass_plugins.toolkit.sensors.names import axis_of, sensor_named
from proofmass_plugins.toolkit.streams import Block

_DEVICE = r"sensor|imu|device|dev|node|chip|board|module|slave|dut"
_NUMBER = r"id|no|nr|num|number|name|type|index|idx|addr|address|instance"
# Names of a column that can only tell sensors apart, and of one that may.
_SENSOR_ID = re.compile(rf"(?i)({_DEVICE})[ _.-]?({_NUMBER})|instance")
_TAG = re.compile(
    rf"(?i){_DEVICE}|({_NUMBER})|i|tag|source|src|unit|axis|(ch|chan|channel|can|msg)([ _]?id)?"
)
_UNNAMED = re.compile(r"column \d+")
_NO_TAG = re.compile(r"(?i)label|orient|direction|status|state|flag|valid|err|event|mark|comment")
_FLAG = re.compile(r"(?i)|true|false|yes|no|on|off|ok|good|bad|err(or)?|nan")
_JUDGED_ROWS = 4096
_MOST_COLUMNS = 32  # of values, that are compared between the tags
_MOST_TAGS = 16
_FEWEST_TURNS = 5  # that a tag must take; a label of poses comes back less often
_LONGEST_TURN = 64  # rows, as when a FIFO is emptied at once
_REGULAR = 0.9  # of the rows must repeat the tag of one round before, which allows for lost ones
_DISTINCT = 6.0  # standard errors between two tags' means, which chance does not reach


def separated(recording: Recording, named: Collection[str] = ()) -> list[Recording]:
    """Give a recording for each sensor whose rows are interleaved, with one axis to a channel.

    A column that is ``named`` in a setting has another purpose.
    """
    columns = [c for c in recording.channels if c.name not in named and _may_be_tag(c)]
    if not columns or len(recording.channels) < 2:
        return [recording]
    head = first_block(recording, [channel.name for channel in columns])
    columns = [c for c in columns if _takes_turns(c, head[c.name])]
    # Sensors come apart before their axes are joined.
    columns.sort(key=lambda c: (_are_axes(head[c.name]), not _is_named_tag(c), c.name == "unit"))
    for column in columns:
        if not interleaves(recording, column) or not (tags := _all_tags(recording, column)):
            continue
        if not _are_axes(np.array(tags)):
            parts = (part_of(only_rows(recording, {column.name: [t]}), column, t) for t in tags)
            return [each for part in parts for each in separated(part, [*named, column.name])]
        if joined := _with_axes_joined(recording, column, tags):
            return [joined]
    return [recording]


def part_of(part: Recording, column: Channel, tag: Any) -> Recording:
    """Name the rows that have one tag for it. Channels that they leave empty are no sensor."""
    value = tag if column.text else f"{tag:.15g}"
    own = value if column.text else f"{column.name} {value}"
    group = " ".join(filter(None, [part.metadata.get("group"), own]))
    key = str(column.position) if _UNNAMED.fullmatch(column.name) else column.name
    rows = {**part.metadata.get(ROWS, {}), key: value}
    head = first_block(part, [channel.name for channel in measured(part)] or part.names)
    channels = [
        replace(c, metadata={**c.metadata, KIND: "other"})
        if len(head.get(c.name, ())) and not c.text and np.isnan(head[c.name]).all()
        else c
        for c in part.channels
    ]
    return part.replace(
        name=f"{part.metadata.get('file', part.name)} ({group})",
        channels=channels,
        metadata={**part.metadata, "group": group, ROWS: rows},
    )


def interleaves(recording: Recording, column: Channel) -> bool:
    """Say whether a column tells sensors or axes apart, and is no label, flag or counter."""
    values = _values(recording, column)[:_MOST_COLUMNS]
    head = first_block(recording, [column.name, *(channel.name for channel in values)])
    if not values or not _may_be_tag(column) or not _takes_turns(column, head[column.name]):
        return False
    if _names_sensors(column, head[column.name]) or (column.text and _is_named_tag(column)):
        return True
    tags = head[column.name][:_JUDGED_ROWS]
    regular = _is_regular(tags)
    if _are_axes(tags) or (regular and re.fullmatch(rf"(?i){_DEVICE}", column.name)):
        return True
    # Few levels in an unnamed column may be a coarse converter's, but those keep no order.
    return (column.text or regular or _is_named_tag(column)) and _differ(tags, head, values)


def _may_be_tag(column: Channel) -> bool:
    if column.text:
        is_label = _NO_TAG.search(column.name) or STRETCH_NAME.search(column.name)
        return not is_label and not column.metadata.get("comment")
    return not column.unit and bool(_is_named_tag(column) or _UNNAMED.fullmatch(column.name))


def _is_named_tag(column: Channel) -> bool:
    name = column.name.rpartition("/")[2].strip()
    return bool(_SENSOR_ID.fullmatch(name) or _TAG.fullmatch(name))


def _names_sensors(column: Channel, cells: NDArray[Any]) -> bool:
    """Say whether the heading or the tags leave no doubt, in whatever order the rows are."""
    if _SENSOR_ID.fullmatch(column.name):
        return True
    if not column.text:
        return False
    kinds = {sensor_named(tag) for tag in np.unique(cells).tolist()}
    return len(kinds - {None}) > 1 or bool(re.fullmatch(rf"(?i){_DEVICE}", column.name))


def _takes_turns(column: Channel, cells: NDArray[Any]) -> bool:
    some = cells[:_JUDGED_ROWS]
    if len(np.unique(some)) > _MOST_TAGS or not (column.text or np.all(some == np.floor(some))):
        return False
    tags, counts = np.unique(cells, return_counts=True)
    if not 1 < len(tags) <= _MOST_TAGS or np.sort(counts)[-2] < _FEWEST_TURNS:
        return False
    if column.text and any(all(map(test, tags)) for test in (_FLAG.fullmatch, STRETCH_NAME.search)):
        return False
    if _names_sensors(column, cells):
        return True
    starts = np.flatnonzero(np.r_[True, some[1:] != some[:-1]])
    lengths = np.diff(starts, append=len(some))
    turns = [lengths[some[starts] == tag] for tag in tags]
    recurring = [np.median(each) for each in turns if len(each) >= _FEWEST_TURNS]
    return (
        len(recurring) > 1 and bool(min(recurring) <= _LONGEST_TURN) and _is_busy(lengths, column)
    )


def _is_busy(lengths: NDArray[Any], column: Channel) -> bool:
    """Say whether turns are too short to be poses, unless the heading says that they are none."""
    return _is_named_tag(column) or bool(np.quantile(lengths, 0.25) < _FEWEST_TURNS)


def _is_regular(tags: NDArray[Any]) -> bool:
    period = len(np.unique(tags))
    repeated = np.mean(tags[period:] == tags[:-period])
    return bool(min(repeated, np.mean(tags[1:] != tags[:-1])) > _REGULAR)


def _are_axes(cells: NDArray[Any]) -> bool:
    return cells.dtype.kind == "U" and all(
        axis_of(t) is not None for t in np.unique(cells).tolist()
    )


def _values(recording: Recording, column: Channel) -> list[Channel]:
    return [c for c in measured(recording) if c.name != column.name and kind_of(c) != "other"]


def _differ(tags: NDArray[Any], head: Block, values: Sequence[Channel]) -> bool:
    """Say whether some channel has another level, or is empty, in the rows of one tag."""
    common = [tag for tag in np.unique(tags) if np.sum(tags == tag) >= _FEWEST_TURNS]
    for channel in values:
        parts = [head[channel.name][: len(tags)][tags == tag] for tag in common]
        parts = [part[np.isfinite(part)] for part in parts]
        filled = [part for part in parts if len(part) > 1]
        if filled and (len(filled) < len(parts) or _apart(filled)):
            return True
    return False


def _apart(parts: Sequence[Array]) -> bool:
    means = np.array([part.mean() for part in parts])
    errors = np.array([part.std() / np.sqrt(len(part)) for part in parts])
    return bool(
        np.ptp(means) > _DISTINCT * np.hypot(errors[means.argmax()], errors[means.argmin()])
    )


def _all_tags(recording: Recording, column: Channel) -> list[Any]:
    """List the tags of the whole file as they first appear, or none if they are too many."""
    tags: dict[Any, None] = {}
    for block in recording.blocks([column.name]):
        found, firsts = np.unique(block[column.name], return_index=True)
        tags |= dict.fromkeys(
            t for t in found[np.argsort(firsts)].tolist() if column.text or np.isfinite(t)
        )
        if len(tags) > 4 * _MOST_TAGS:  # garbled rows add a few
            return []
    return list(tags)


def _with_axes_joined(recording: Recording, column: Channel, tags: list[str]) -> Recording | None:
    values = _values(recording, column)
    # Beside channels that have axes of their own, the column says how a rig was set.
    if len(values) > 1 and (
        any(axis_of(c.name) is not None for c in values) or not has_stamps(recording)
    ):
        return None
    if [axis_of(tag) for tag in tags[:3]] != [2, 1, 0]:  # a file may start within a round
        first = next((at for at, tag in enumerate(tags) if axis_of(tag) == 0), 0)
        tags = [*tags[first:], *tags[:first]]
    return joined_axes(recording, column.name, tags, values)

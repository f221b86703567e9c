"""Finding the messages of an ArduPilot DataFlash log, and their formats.

pymavlink defines the field types. Its reader is not used: on a damaged log it prints from compiled
code, and it makes an object of every message.
"""

import re
import struct
from array import array
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymavlink.DFReader import FORMAT_TO_STRUCT

from proofmass_plugins.readers.logs.gathering import gather
from proofmass_plugins.readers.stored_table import Array

_SYNC, _HEADER = b"\xa3\x95", 3
_FMT_TYPE, _FMT = 0x80, struct.Struct("<3xBB4s16s64s")
_PADDING = re.compile(rb"[\x00\xff]*\Z")  # the unused rest of a flash page


@dataclass
class Messages:
    """The messages of one type. ``codes`` has a format character for each field."""

    number: int
    name: str
    codes: str
    dtype: np.dtype
    starts: "array[int]" = field(default_factory=lambda: array("q"))

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields' names."""
        return self.dtype.names or ()

    def rows(self, content: Any) -> Array:
        """Give the messages as a structured array."""
        starts = np.array(self.starts, np.int64) + _HEADER
        return gather(content, starts, self.dtype.itemsize).view(self.dtype)[:, 0]


@dataclass
class Index:
    """Where a log's messages lie, and how many of its bytes belong to none."""

    types: list[Messages] = field(default_factory=list)
    skipped: int = 0
    cut: bool = False


def index(content: Any) -> Index:
    """Walk a log. A message counts only if the next one, or the end, follows it."""
    found, at, end = Index(), 0, len(content)
    sizes = {_FMT_TYPE: _FMT.size}
    current: dict[int, Messages] = {}
    while at < end:
        number = content[at + 2] if at + _HEADER <= end else _FMT_TYPE
        size = sizes.get(number, 0) if _SYNC.startswith(content[at : at + 2]) else 0
        after = at + size
        if after > end:
            found.cut = True
            break
        if size and (
            _SYNC.startswith(content[after : after + 2]) or _PADDING.match(content, after)
        ):
            if number == _FMT_TYPE:
                _define(content[at:after], sizes, current, found)
            elif number in current:
                current[number].starts.append(at)
            at = after
        elif _PADDING.match(content, at):
            break
        else:
            following = content.find(_SYNC, at + 1)
            following = end if following < 0 else following
            found.skipped, at = found.skipped + following - at, following
    return found


def text(stored: bytes) -> str:
    """Decode a field of characters."""
    return stored.partition(b"\0")[0].decode("ascii", "replace")


def scale_of(code: str) -> float | None:
    """Give the factor that a format character implies, as for hundredths of a degree."""
    return FORMAT_TO_STRUCT[code][1]


def _define(
    message: bytes, sizes: dict[int, int], current: dict[int, Messages], found: Index
) -> None:
    number, size, *texts = _FMT.unpack(message)
    name, codes, labels = map(text, texts)
    if number == _FMT_TYPE or size <= _HEADER:
        return
    sizes[number] = size
    previous = current.pop(number, None)
    try:
        stored = [FORMAT_TO_STRUCT[code][0] for code in codes]
        formats = [f"S{each[:-1]}" if each.endswith("s") else f"<{each}" for each in stored]
        dtype = np.dtype(list(zip(labels.split(","), formats, strict=True)))
    except (KeyError, ValueError):
        return  # its length still lets the walk pass over it
    if dtype.itemsize != size - _HEADER:
        return
    if not previous or (previous.name, previous.codes, previous.dtype) != (name, codes, dtype):
        found.types.append(previous := Messages(number, name, codes, dtype))
    current[number] = previous

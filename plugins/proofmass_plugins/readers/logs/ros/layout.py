"""Where a serialised message has its numbers, so that many like it can be decoded at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

FRAME = "header.frame_id"
MOST_ELEMENTS = 64  # a longer array is a scan, an image or a buffer, not a set of channels
_DTYPES = {
    **{f"{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)},
    **{"float32": "f4", "float64": "f8", "bool": "u1", "char": "u1"},
}
_CDR_HEADER = 4  # bytes that give the byte order; alignment counts from their end
_CDR_PADDING = 3  # bytes that may follow a message


class NoLayoutError(Exception):
    """The message has a part that varies in shape, or does not fit its type."""


@dataclass
class Layout:
    """The offset and dtype of each number, by its path.

    It holds for every message of the same size whose bytes at ``fixed`` are the same: the byte
    order, the lengths of the strings, and the frame.
    """

    numbers: dict[str, tuple[int, str]] = field(default_factory=dict)
    fixed: list[int] = field(default_factory=list)
    frame: str = ""


def layout_of(message: bytes, name: str, types: Mapping[str, Any], cdr: bool) -> Layout:
    """Follow a message of the type ``name`` through rosbags' definitions of its fields."""
    if cdr and message[:2] not in (b"\0\0", b"\0\1"):
        raise NoLayoutError
    walk = _Walk(message, types, cdr)
    walk.visit("", (Nodetype.NAME, name))
    if len(message) - walk.at > (_CDR_PADDING if cdr else 0):
        raise NoLayoutError
    return walk.layout


class _Walk:
    def __init__(self, message: bytes, types: Mapping[str, Any], cdr: bool) -> None:
        self.message, self.types, self.cdr = message, types, cdr
        self.at = _CDR_HEADER if cdr else 0
        self.order = ">" if cdr and not message[1] else "<"
        self.layout = Layout(fixed=[0, 1] if cdr else [])

    def visit(self, path: str, description: Any) -> None:
        kind, detail = description
        if kind == Nodetype.NAME:
            for name, inner in self.types[detail][1]:
                self.visit(f"{path}.{name}" if path else name, inner)
        elif kind == Nodetype.ARRAY and detail[1] <= MOST_ELEMENTS:
            for index in range(detail[1]):
                self.visit(f"{path}[{index}]", detail[0])
        elif kind == Nodetype.BASE and detail[0] == "string":
            self._string(path)
        elif kind == Nodetype.BASE and detail[0] in _DTYPES:
            dtype = _DTYPES[detail[0]]
            size = int(dtype[1])
            self.layout.numbers[path] = self._take(size, size), self.order + dtype
        else:
            raise NoLayoutError

    def _string(self, path: str) -> None:
        at = self._take(4, 4)
        size = int(np.frombuffer(self.message, f"{self.order}u4", 1, at)[0])
        start = self._take(size, 1)
        self.layout.fixed += range(at, self.at if path == FRAME else start)
        if path == FRAME:
            self.layout.frame = self.message[start : self.at].rstrip(b"\0").decode(errors="replace")

    def _take(self, size: int, alignment: int) -> int:
        start = self.at + (-(self.at - _CDR_HEADER) % alignment if self.cdr else 0)
        self.at = start + size
        if self.at > len(self.message):
            raise NoLayoutError
        return start

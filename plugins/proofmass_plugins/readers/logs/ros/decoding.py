"""Turning a connection's serialised messages into rows of numbers."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from proofmass_plugins.readers.logs.gathering import gather, numbers
from proofmass_plugins.readers.logs.ros.container import Connection
from proofmass_plugins.readers.logs.ros.fields import short_type
from proofmass_plugins.readers.logs.ros.layout import (
    FRAME,
    MOST_ELEMENTS,
    Layout,
    NoLayoutError,
    layout_of,
)
from proofmass_plugins.readers.stored_table import Array

# Fields of a row beside the readings. No ROS field has such a name.
FRAME_NUMBER = "<frame>"
SECONDS, NANOSECONDS = "header.stamp.sec", "header.stamp.nanosec"
_MOST_LAYOUTS = 8  # in a block; messages that vary more are decoded one by one
_MOST_FRAMES = 1000
_NAME = re.compile(r"\w+(/\w+)*", re.ASCII)
_IDL_PART = re.compile(r"(?m)^=+\nIDL: .*\n")


class UnknownTypeError(Exception):
    """The messages of a connection cannot be decoded. The text says why."""


class Decoder:
    """Decodes in blocks where messages share a layout, and else with rosbags' deserialiser."""

    def __init__(self, connection: Connection) -> None:
        if connection.encoding not in ("ros1", "cdr"):
            raise UnknownTypeError(f"its messages are {connection.encoding}, not those of ROS")
        self.cdr = connection.encoding == "cdr"
        self.type = short_type(connection.type).replace("/", "/msg/", 1)
        self.store = _typestore(self.type, connection.definition, connection.is_idl, self.cdr)

    def one(self, message: bytes) -> dict[str, Any] | None:
        """Give a message's numbers and frame by their paths, or nothing if it is damaged."""
        deserialize = self.store.deserialize_cdr if self.cdr else self.store.deserialize_ros1
        try:
            return dict(_flattened("", deserialize(message, self.type)))
        except (SerdeError, AssertionError, IndexError, OverflowError):
            return None

    def fill(
        self, rows: Array, data: bytes, starts: Array, sizes: Array, frames: dict[str, int]
    ) -> Array:
        """Set the fields of ``rows`` from the messages, and give which of them were whole.

        ``frames`` numbers the frames, and gains those that are new.
        """
        done = np.zeros(len(rows), bool)
        paths = [name for name in rows.dtype.names or () if not name.startswith("<")]
        tried = done.copy()
        for _ in range(_MOST_LAYOUTS):
            if tried.all():
                break
            first = int(np.argmin(tried))
            tried[first] = True
            if layout := self._layout(data[starts[first] : starts[first] + sizes[first]], paths):
                alike = np.r_[first, np.flatnonzero(~tried & (sizes == sizes[first]))]
                records = gather(data, starts[alike], int(sizes[first]))
                same = (records[:, layout.fixed] == records[0, layout.fixed]).all(axis=1)
                alike, records = alike[same], records if same.all() else records[same]
                for path in paths:
                    rows[path][alike] = numbers(records, *layout.numbers[path])
                rows[FRAME_NUMBER][alike] = _number(layout.frame, frames)
                done[alike] = tried[alike] = True
        for at in np.flatnonzero(~done):
            if values := self.one(data[starts[at] : starts[at] + sizes[at]]):
                for path in paths:
                    rows[path][at] = values.get(path, np.nan)
                rows[FRAME_NUMBER][at] = _number(values.get(FRAME, ""), frames)
                done[at] = True
        return done

    def _layout(self, message: bytes, paths: list[str]) -> Layout | None:
        try:
            layout = layout_of(message, self.type, self.store.fielddefs, self.cdr)
        except NoLayoutError:
            return None
        return layout if all(path in layout.numbers for path in paths) else None


def _number(frame: str, frames: dict[str, int]) -> int:
    return frames.setdefault(frame, len(frames)) if len(frames) < _MOST_FRAMES else 0


def _flattened(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            name = f"{path}.{field.name}" if path else field.name
            yield from _flattened(name, getattr(value, field.name))
    elif isinstance(value, list | np.ndarray):
        for index, element in enumerate(value if len(value) <= MOST_ELEMENTS else ()):
            yield from _flattened(f"{path}[{index}]", element)
    elif path == FRAME or not isinstance(value, str):
        yield path, value


@lru_cache(maxsize=32)
def _typestore(name: str, definition: str, is_idl: bool, cdr: bool) -> Any:
    """Give the types that the bag defines, or else the standard ones."""
    if not definition.strip():
        store = get_typestore(Stores.LATEST if cdr else Stores.ROS1_NOETIC)
        if name not in store.fielddefs:
            raise UnknownTypeError(f"the bag does not define its type {short_type(name)}")
        return store
    store = get_typestore(Stores.EMPTY)
    try:
        store.register(_checked(_parsed(name, definition, is_idl)))
        store.get_msgdef(name)
    except Exception as error:
        raise UnknownTypeError(f"the definition of {short_type(name)} is damaged") from error
    return store


def _parsed(name: str, definition: str, is_idl: bool) -> dict[str, Any]:
    if not is_idl:
        return get_types_from_msg(definition, name)
    parts = (get_types_from_idl(part) for part in _IDL_PART.split(definition) if part.strip())
    return {key: value for part in parts for key, value in part.items()}


def _checked(types: Mapping[str, Any]) -> Any:
    """Allow only plain names, since rosbags generates Python classes from them."""
    for name, (constants, fields) in types.items():
        if not all(map(_NAME.fullmatch, [name, *(each[0] for each in [*constants, *fields])])):
            raise ValueError("a name is no identifier")
    return types

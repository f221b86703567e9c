"""The table that every format's reader gives: described columns that load in blocks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Timebase

Array = NDArray[Any]
Options = Mapping[str, Any]
# An integer column is exact, for timestamps; an instant is in nanoseconds from 1970.
Kind = Literal["number", "integer", "text", "instant", "utc"]
NO_INTEGER = np.iinfo(np.int64).min  # a missing integer or instant
MOST_PROPERTIES, MOST_PROPERTY_LENGTH = 200, 1000  # more is data rather than a description
_BLOCK_CELLS = 1 << 19


@dataclass(frozen=True)
class Column:
    """A column as the file has it. ``key`` is what its reader loads it by."""

    key: Any
    name: str
    unit: str | None = None
    position: int | None = None
    kind: Kind = "number"
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def channel(self) -> Channel:
        """Describe the column as a channel."""
        dated = self.kind in ("instant", "utc")
        text = dated or self.kind == "text"
        return Channel(self.name, self.unit, self.position, None, text, self.metadata)

    def values(self, stored: Array) -> Array:
        """Give stored values as a channel's: float64 or text."""
        if self.kind in ("instant", "utc"):
            zone: Literal["UTC", "naive"] = "UTC" if self.kind == "utc" else "naive"
            return np.datetime_as_string(stored.view("M8[ns]"), unit="auto", timezone=zone)
        if self.kind == "integer" and stored.dtype == np.int64:
            return np.where(stored == NO_INTEGER, np.nan, stored)
        return stored if self.kind == "text" else stored.astype(float, copy=False)


@dataclass(frozen=True)
class StoredTable:
    """Equally long columns of one file.

    Parameters
    ----------
    load
        Given columns' keys and a preferred number of rows, yields blocks: an array for each key.
    timebase
        The rate and start time that the file's header states.
    time
        The column that the format itself defines as the time.
    nameless
        Whether the file gives the columns no names.
    """

    name: str
    columns: Sequence[Column]
    load: Callable[[Sequence[Any], int], Iterable[Sequence[Array]]]
    length: int
    timebase: Timebase = field(default_factory=Timebase)
    time: Column | None = None
    nameless: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)

    def blocks(self, columns: Sequence[Column], rows: int = 0) -> Iterator[Sequence[Array]]:
        """Yield these columns in blocks of a few megabytes, or of about ``rows``."""
        rows = rows or max(_BLOCK_CELLS // max(len(columns), 4), 256)
        return iter(self.load([column.key for column in columns], rows))

    def head(self, column: Column, rows: int = 2000) -> Array:
        """Give a column's first values."""
        return self.first_rows([column], rows)[0]

    def first_rows(self, columns: Sequence[Column], rows: int) -> list[Array]:
        """Give the first values of each column, however small the file's blocks are."""
        blocks, count = [], 0
        for block in self.blocks(columns, rows):
            blocks.append([values[: rows - count] for values in block])
            if (count := count + len(block[0])) >= rows:
                break
        joined = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
        return joined or [np.zeros(0) for _ in columns]


def distinct(columns: Sequence[Column]) -> list[Column]:
    """Make names unique. A shared name stays as an alias, so using it is refused as ambiguous."""
    counts = Counter(column.name for column in columns)
    taken, named = set(counts), []
    for column in columns:
        if counts[column.name] > 1:
            name = f"{column.name} (column {column.position})"
            while name in taken:
                name += "'"
            taken.add(name)
            aliases = [column.name, *column.metadata.get("aliases", ())]
            column = replace(column, name=name, metadata={**column.metadata, "aliases": aliases})
        named.append(column)
    return named


def plain(properties: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep a file's small properties, as text and numbers that JSON can hold."""
    kept: dict[str, Any] = {}
    for key, value in list(properties.items())[:MOST_PROPERTIES]:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.ravel()[0]
        if isinstance(value, np.generic):
            value = str(value) if value.dtype.kind in "Mm" else value.item()
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if isinstance(value, str):
            value = value[:MOST_PROPERTY_LENGTH].encode(errors="replace").decode()
        if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
            kept[key.decode(errors="replace") if isinstance(key, bytes) else str(key)] = value
    return kept

"""The layout of a table's rows, and the fast parser (pyarrow) for chunks that are well formed."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate

import numpy as np
import pyarrow as pa
from pyarrow import csv

from proofmass_plugins.readers import arrow, cells
from proofmass_plugins.readers.cells import SPACE
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array, Kind
from proofmass_plugins.readers.text_file import Chunk, decode

_TYPES = {"number": pa.float64(), "integer": pa.int64(), "text": pa.binary()}
_FIRST_LINE = re.compile(rb"[^\r\n]+")
_MOST_LINES_IN_CELL = 20
FAULT_MARK = "\x01"  # in a rewritten file, the name of a line's fault follows this


@dataclass(frozen=True)
class Layout:
    """How a table's rows are written.

    Parameters
    ----------
    decimal
        The decimal mark, or "" if no number has shown it. ``stated`` if the user gave it.
    required
        The number of cells that a well-formed row has at least.
    labview
        Rows may stop short, quotes are plain characters, and there is no thousands separator.
    growing
        Whether later rows may bring more columns.
    rewritten
        Whether lines may carry `FAULT_MARK`.
    known
        The lines above the table, which an appended run repeats; ``names`` is among them.
    """

    delimiter: str
    kinds: tuple[Kind, ...]
    decimal: str = ""
    stated: bool = False
    required: int = 0
    labview: bool = False
    growing: bool = False
    rewritten: bool = False
    names: tuple[str, ...] = ()
    known: frozenset[tuple[str, ...]] = frozenset()
    clean: Callable[[str], str] = cells.unguarded

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return [at for at, kind in enumerate(self.kinds) if kind != "text"]


@dataclass
class Parsed:
    """A chunk's columns by index, and its faults: a count, and the first one's offset and text.

    ``more`` are the kinds of further columns that the rows turned out to have.
    """

    arrays: dict[int, Array] = field(default_factory=dict)
    count: int = 0
    counts: Counter[tuple[str, int]] = field(default_factory=Counter)
    firsts: dict[tuple[str, int], tuple[int, str]] = field(default_factory=dict)
    more: tuple[Kind, ...] = ()

    def note(self, fault: str, offset: int, text: str, column: int = -1) -> None:
        """Count a fault."""
        self.counts[fault, column] += 1
        self.firsts.setdefault((fault, column), (offset, text))


def parse_clean(data: bytes, layout: Layout, wanted: Sequence[int]) -> Parsed | None:
    """Parse rows that are all alike and well formed, or give ``None``. It releases the GIL."""
    if layout.kinds[0] == "text" and _has_comment(data):
        return None
    if layout.rewritten and FAULT_MARK.encode() in data:
        return None
    if b"\xe2" in data and len(layout.numeric) == len(layout.kinds):
        data = data.replace("−".encode(), b"-")
    if layout.delimiter == SPACE:
        data = _single_spaced(data)
    parsed = _parse_even(data, layout, wanted)
    if parsed is None and layout.required < len(layout.kinds) and layout.labview:
        mark, most = layout.delimiter.encode(), len(layout.kinds) - 1
        lines = (line + mark * (most - line.count(mark)) for line in data.splitlines() if line)
        return _parse_even(b"\n".join(lines), layout, wanted)
    return parsed


def _has_comment(data: bytes) -> bool:
    marks = [mark.encode() for mark in cells.COMMENTS if mark[0].encode() in data]
    return bool(marks and re.search(rb'(^|[\r\n])[ \t"]*(%s)' % b"|".join(marks), data))


def _single_spaced(data: bytes) -> bytes:
    codes = np.frombuffer(data.replace(b"\t", b" ") + b"\n", np.uint8)
    keep = codes != 32
    keep[:-1] |= codes[1:] > 32  # the last space before a cell
    codes = codes[keep]
    keep = codes != 32
    keep[1:] |= codes[:-1] > 32  # but not before a line's first
    return codes[keep].tobytes()


def _parse_even(data: bytes, layout: Layout, wanted: Sequence[int]) -> Parsed | None:
    first = _FIRST_LINE.search(data)
    quoted = not layout.labview and b'"' in data
    width = len(cells.split(decode(first[0]), layout.delimiter, quoted)) if first else 0
    if not max(layout.required, 1) <= width <= len(layout.kinds) + 100:
        return None
    mark = layout.decimal or "."
    if layout.labview and layout.delimiter != ",":  # the header's mark may be wrong
        mark = "," if data.count(b",", 0, 2000) > data.count(b".", 0, 2000) else "."
    present = [at for at in wanted if at < width] or [0]
    columns = _by_arrow(data, layout, mark, present, width)
    if not columns:
        return None
    found, parsed = dict(zip(present, columns, strict=True)), Parsed(count=len(columns[0]))
    for at in wanted:
        parsed.arrays[at] = found[at] if at in found else _blank(layout.kinds[at], parsed.count)
    whole = len(wanted) == len(layout.kinds)
    return None if whole and _has_odd_rows(parsed, layout) else parsed


def _by_arrow(
    data: bytes, layout: Layout, mark: str, wanted: Sequence[int], width: int
) -> list[Array]:
    quoted = not layout.labview and b'"' in data
    types = [_TYPES[kind] for kind in layout.kinds] + [pa.null()] * width
    names = [str(at) for at in range(width)]
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=layout.delimiter, quote_char='"' if quoted else False),
            csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=False)),
                include_columns=[names[at] for at in wanted] + names[len(layout.kinds) :],
                null_values=[""],
                decimal_point=mark,
            ),
        )
    except pa.ArrowException:
        return []
    # A stray quote swallows the rows after it.
    if not table.num_rows or (quoted and not _quotes_close(data, table.num_rows)):
        return []
    return [_converted(table[names[at]], layout.kinds[at], layout) for at in wanted]


def _quotes_close(data: bytes, rows: int) -> bool:
    return data.count(b'"') % 2 == 0 and rows == sum(map(bool, data.splitlines()))


def _converted(column: pa.ChunkedArray, kind: Kind, layout: Layout) -> Array:
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if kind != "text":
        return arrow.numbers(array, np.int64 if kind == "integer" else np.float64)

    def read(cell: bytes) -> str:
        text = decode(cell).strip()
        # pyarrow keeps the quotes of a cell that starts with a space.
        spaced = cell[:1] == b" " and len(text) > 1 and text[0] == text[-1] == '"'
        return layout.clean(text[1:-1] if spaced else text)

    return arrow.texts(array, read)


def _blank(kind: Kind, count: int) -> Array:
    return np.full(count, {"text": "", "integer": NO_INTEGER}.get(kind, arrow.EMPTY))


def is_blank(values: Array) -> Array:
    """Say which cells of a column are empty."""
    if values.dtype.kind == "f":
        return arrow.is_empty(values)
    return values == ("" if values.dtype.kind == "U" else NO_INTEGER)


def _has_odd_rows(parsed: Parsed, layout: Layout) -> bool:
    """Say whether some row has no number, as a row of bare separators or a remark has."""
    blank = np.ones(1, bool)
    for at in reversed(layout.numeric or range(len(layout.kinds))):
        blank = blank & is_blank(parsed.arrays[at])
        if not blank.any():
            return False
    return True


def records(chunk: Chunk, delimiter: str, quoted: bool = True) -> Iterator[tuple[int, str]]:
    """Yield each row that is not blank with its offset, joining a quoted cell's lines."""
    raw = chunk.data.splitlines(keepends=True)
    offsets, at = list(accumulate(map(len, raw), initial=chunk.offset)), 0
    while at < len(raw):
        more = _continued(raw, at, delimiter) if quoted and raw[at].count(b'"') % 2 else 0
        line = decode(b"".join(raw[at : at + more + 1]).rstrip(b"\r\n"))
        if line.strip(" \t\0") or (delimiter == "\t" and "\t" in line):
            yield offsets[at], line
        at += more + 1


def _continued(raw: Sequence[bytes], at: int, delimiter: str) -> int:
    """Count the lines that a quoted cell runs on for: none if they look like rows themselves."""
    mark = delimiter.encode()
    if not re.search(rb'(^|%s) *"([^"]|"")*$' % re.escape(mark), raw[at][-2000:]):
        return 0
    for more, line in enumerate(raw[at + 1 : at + _MOST_LINES_IN_CELL], 1):
        if line.count(b'"') % 2:
            after = line.replace(b'""', b"").partition(b'"')[2].strip(b" \r\n")
            return more if after[:1] in (b"", mark) or delimiter == SPACE else 0
        if line.count(mark) >= max(raw[at].count(mark), 1) and re.search(rb"\d", line):
            break
    return 0

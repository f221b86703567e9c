"""Loading a text table: one scan parses, checks and keeps its rows; columns then load on demand."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from proofmass import DataError
from proofmass.fitting import in_parallel
from proofmass_plugins.readers.errors import check_channels, counted
from proofmass_plugins.readers.stored_table import Array, Kind
from proofmass_plugins.readers.text.kept_columns import KeptColumn, store_of
from proofmass_plugins.readers.text.malformed_rows import parse_malformed, without_tail
from proofmass_plugins.readers.text.row_parser import Layout, Parsed, is_blank, parse_clean
from proofmass_plugins.readers.text_file import Chunk, TextFile

_MOST_SCANS = 20  # each finds more columns or changes a type; a real table needs two or three
_MOST_INTEGER_FAULTS = 100  # with more unreadable cells, a column is not one of exact timestamps
# Beyond these counts, and this share of the rows, the delimiter is more likely wrong than the rows.
_MOST_FAULTS, _MOST_FAULTY_SHARE = {"damaged": 2, "unlike": 2, "remark": 100}, 0.25
# SCPI instruments write 9.9E+37 for an overload and 9.91E+37 for no reading; others write the
# largest 32-bit float.
OVERLOAD_MARKS = (9.9e37, 9.91e37, 3.4028235e38)
_ROW_FAULTS = {
    "cut": (
        "cut_off",
        "is cut off in line {line}; its whole rows are kept (if that row is whole, end its line)",
    ),
    "unended": (
        "cut_off",
        "may be cut off within the last number of {where}, which is kept; end or delete that line",
    ),
    "remark": ("rows_skipped", "has {lines} that cannot be data, now left out: {where}"),
    "header": ("header_repeated", "repeats its header in line {line}; the runs are read as one"),
    "short": (
        "rows_short",
        "has {lines} with too few cells, whose last columns are taken as missing: {where}",
    ),
    "damaged": (
        "rows_damaged",
        "has {lines} with the wrong number of cells, taken as missing samples: {where}",
    ),
    "unlike": (
        "rows_damaged",
        "has {lines} not written as its other rows are, taken as missing samples: {where}",
    ),
    "checksum": (
        "rows_damaged",
        "has {lines} with a wrong checksum, taken as missing samples: {where}",
    ),
    "word": (
        "cells_unreadable",
        "has {cells} in '{column}' that cannot be read as numbers, taken as missing: {where}",
    ),
    "thousands": (
        "thousands_assumed",
        "is read with a thousands separator in '{column}', as in {where}; if wrong, use {decimal}",
    ),
}


class TableLoader:
    """Rows that ``chunks`` yields, the same on each call. The scan may revise the layout.

    Attributes
    ----------
    counts
        The number of rows in each chunk.
    filled
        The number of cells in each column that are not empty.
    mixed
        A word from each column that has numbers, but too many words to be read as numbers.
    """

    def __init__(
        self, file: TextFile, chunks: Callable[[], Iterable[Chunk]], layout: Layout
    ) -> None:
        self.file, self._chunks, self.layout = file, chunks, layout
        self.mixed: dict[int, str] = {}
        self._store = store_of(file.ctx)
        for _ in range(_MOST_SCANS):
            revised = self._scan()
            if revised == self.layout:
                return
            check_channels(file.name, len(revised.kinds))
            self.layout = revised
        raise DataError(f"the rows of {file.name} keep growing longer", "check that it is a table")

    def _scan(self) -> Layout:
        """Parse all rows. Give the layout, revised if the rows do not match it."""
        layout, width = self.layout, len(self.layout.kinds)
        self.counts: list[int] = []
        self.filled, self.faults = np.zeros(width, np.int64), Parsed()
        self._malformed: set[int] = set()
        self._overloads: Counter[int] = Counter()
        self._blocks: list[dict[int, KeptColumn]] | None = []
        parts = self._parsed(range(width), scanning=True)
        for parsed in self.file.ctx.progress(parts, self.file.chunk_count):
            if parsed.more:
                return replace(layout, kinds=layout.kinds + parsed.more)
            self.counts.append(parsed.count)
            self.filled += [
                parsed.count - np.count_nonzero(is_blank(a)) for a in parsed.arrays.values()
            ]
            self.faults.counts += parsed.counts
            self.faults.firsts = parsed.firsts | self.faults.firsts
            self._keep(parsed)
        if len(self.counts) > 1:
            # Arrow keeps tens of megabytes that it has parsed in, which NumPy cannot reuse.
            pa.default_memory_pool().release_unused()
        return replace(layout, kinds=tuple(map(self._kind, range(width))))

    def _keep(self, parsed: Parsed) -> None:
        """Keep a chunk's columns. Without room for them, each later pass parses the text again."""
        if self._blocks is None or not parsed.count:
            return
        self._blocks.append({})
        for at, values in parsed.arrays.items():
            if (kept := self._store.keep(values)) is None:
                self._blocks = None
                return
            self._blocks[-1][at] = kept

    def _kind(self, at: int) -> Kind:
        words, kind = self.faults.counts["word", at], self.layout.kinds[at]
        if kind == "integer" and (words or self.faults.counts["fraction", at]):
            inexact = words > _MOST_INTEGER_FAULTS or self.faults.counts["fraction", at]
            return "number" if inexact else kind
        if not _is_text(words, self.filled[at]):
            return kind
        if words < self.filled[at]:
            self.mixed[at] = self.faults.firsts["word", at][1]
        return "text"

    @property
    def length(self) -> int:
        """The number of rows."""
        return sum(self.counts)

    def load(self, wanted: Sequence[int], rows: int = 0) -> Iterator[list[Array]]:
        """Yield columns by index, in a block for each chunk that has rows."""
        if self._blocks is not None:
            return ([self._store.fetch(block[at]) for at in wanted] for block in self._blocks)
        parts = self._parsed(sorted(set(wanted)))
        return ([part.arrays[at] for at in wanted] for part in parts if part.count)

    def _parsed(self, wanted: Sequence[int], scanning: bool = False) -> Iterator[Parsed]:
        def attempt(chunk: Chunk) -> tuple[Chunk, Parsed, Parsed | None]:
            tail = Parsed()
            chunk = without_tail(chunk, self.layout, tail) if chunk.last else chunk
            # Rows must be left out alike, whichever columns are wanted.
            known = chunk.offset in self._malformed
            return chunk, tail, None if known else parse_clean(chunk.data, self.layout, wanted)

        for chunk, tail, parsed in in_parallel(attempt, self._chunks()):
            if parsed is None:
                self._malformed.add(chunk.offset)
                parsed = parse_malformed(chunk, self.layout)
            if scanning and "text" in self.layout.kinds:
                self.file.check_code_page(chunk.data)
            for at in self.layout.numeric if scanning else self._overloads:
                if (count := _blank_overloads(parsed.arrays, at)) and scanning:
                    self._overloads[at] += count
            parsed.counts += tail.counts
            parsed.firsts = tail.firsts | parsed.firsts
            yield parsed

    def dialect(self) -> dict[str, str]:
        """Describe how the text was understood."""
        marks = {"\t": "tab", " ": "space", ",": "comma", ";": "semicolon", ".": "point"}
        return {
            "encoding": f"{self.file.encoding}, gzip" if self.file.zipped else self.file.encoding,
            "delimiter": marks.get(self.layout.delimiter, self.layout.delimiter),
            "decimal": marks[self.layout.decimal or "."],
        }

    def report(self, names: Sequence[str]) -> None:
        """Refuse rows that are ambiguous, and warn of those that were repaired or left out."""
        name, ctx = self.file.name, self.file.ctx
        for (fault, column), (offset, text) in self.faults.firsts.items():
            if fault in ("empty", "fraction"):
                continue
            count, line = self.faults.counts[fault, column], self.file.line_at(offset)
            where = f"'{text[:60]}' in line {line}"
            self._refuse(fault, count, where)
            if count > 1:
                where += ", and more"
            code, message = _ROW_FAULTS[fault]
            facts = {"line": line, "where": where, "column": names[column]}
            amounts = {"lines": counted(count, "line"), "cells": counted(count, "cell")}
            told = message.format(**facts, **amounts, decimal=ctx.setting("decimal"))
            ctx.warn(code, f"{name} {told}")
        for column, count in self._overloads.items():
            ctx.warn(
                "overload",
                f"'{names[column]}' in {name} has {counted(count, 'value')} such as 9.9E+37, an "
                "instrument's mark for an overload, taken as missing; check its range",
            )
        for column, word in self.mixed.items():
            self.warn_of_text(names[column], word)

    def warn_of_text(self, column: str, cell: str) -> None:
        """Warn that a column which may be meant as numbers is read as text."""
        self.file.ctx.warn(
            "column_is_text",
            f"'{column}' in {self.file.name} is read as text, as it has cells like '{cell[:60]}'; "
            "if it is a channel, write plain numbers, with any unit in the heading",
        )

    def _refuse(self, fault: str, count: int, where: str) -> None:
        name, ctx = self.file.name, self.file.ctx
        if fault == "ambiguous":
            raise DataError(
                f"the mark in {where} of {name} may be a decimal mark or a thousands separator",
                f"state the decimal mark, comma or point, with {ctx.setting('decimal')}",
            )
        if fault == "table":
            raise DataError(
                f"{name} holds a second table with other columns: {where}",
                "save each table in a file of its own",
            )
        if count > max(self.length * _MOST_FAULTY_SHARE, _MOST_FAULTS.get(fault, count)):
            raise DataError(
                f"{counted(count, 'line')} of {name} do not fit its {len(self.filled)} columns",
                where,
                f"check the file, or state the column delimiter with {ctx.setting('delimiter')}",
            )


def _blank_overloads(arrays: dict[int, Array], at: int) -> int:
    """Replace a column's overload marks by NaN, and count them."""
    values = arrays.get(at)
    if values is None or values.dtype.kind != "f" or not len(values):
        return 0
    if max(np.fmax.reduce(values), -np.fmin.reduce(values)) < min(OVERLOAD_MARKS) / 2:
        return 0
    marks = np.isclose(np.abs(values)[:, None], OVERLOAD_MARKS).any(axis=1)
    arrays[at] = np.where(marks, np.nan, values)
    return int(marks.sum())


def _is_text(words: int, cells: int) -> bool:
    """Say whether a column with so many words among its cells is text, not faulty numbers."""
    return words > 0 and (2 * words > cells or (words > 1 and 4 * words > cells))

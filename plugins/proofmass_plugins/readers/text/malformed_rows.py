"""Parsing malformed rows one by one, and recording each fault."""

import re
from collections.abc import Sequence

import numpy as np

from proofmass_plugins.readers import arrow, cells
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array
from proofmass_plugins.readers.text.row_parser import FAULT_MARK, Layout, Parsed, records
from proofmass_plugins.readers.text_file import Chunk, decode

Row = tuple[int, list[str]]
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg|mittelwert):?")
_MANY = 30  # rows; among this many, a last cell shorter than all others was probably cut off


def parse_malformed(chunk: Chunk, layout: Layout) -> Parsed:
    """Parse every column. A damaged row keeps its place, as missing samples."""
    parsed = Parsed()
    rows = _fitted(_data_rows(chunk, layout, parsed), layout, parsed)
    parsed.count = len(rows)
    offsets = [offset for offset, _ in rows]
    columns = zip(*(row for _, row in rows), strict=True) if rows else [()] * len(layout.kinds)
    for at, (kind, column) in enumerate(zip(layout.kinds, columns, strict=True)):
        if kind == "text":
            parsed.arrays[at] = arrow.bounded([layout.clean(cell) for cell in column], len(rows))
        else:
            parsed.arrays[at] = _numbers(column, offsets, at, layout, parsed)
    return parsed


def _data_rows(chunk: Chunk, layout: Layout, parsed: Parsed) -> list[Row]:
    """Split the lines, leaving out comments, remarks and repeated headers."""
    rows: list[Row] = []
    empty: list[int] = []
    for offset, line in records(chunk, layout.delimiter, not layout.labview):
        row = cells.split(line, layout.delimiter, not layout.labview)
        words = tuple(row[: filled(row)])
        if layout.rewritten and FAULT_MARK in line:
            line, _, fault = line.rpartition(FAULT_MARK)
            parsed.note(fault, offset, line)
            if fault != "remark":  # it keeps its place, and a tag that says whose sample it was
                tag = row[0] if len(row) > 1 and layout.kinds[0] == "text" else ""
                rows.append((offset, [tag] + [""] * (len(layout.kinds) - 1)))
        elif not words:
            empty.append(offset)
        elif cells.is_comment(line):
            if layout.kinds[0] == "text" and _is_well_formed(row, layout) and len(words) > 1:
                parsed.note("remark", offset, line)
        elif words in layout.known and (words == layout.names or not _is_well_formed(row, layout)):
            parsed.note("header", offset, line)
        elif fault := _non_data_fault(row, layout):
            parsed.note(fault, offset, line)
        else:
            for at in empty:
                parsed.note("empty", at, "")
            rows.append((offset, row))
            empty.clear()
    return rows


def _is_well_formed(row: Sequence[str], layout: Layout) -> bool:
    shaped = len(row) >= layout.required and filled(row) <= len(layout.kinds)
    return shaped and not any(is_word(row[at]) for at in layout.numeric if at < len(row))


def _non_data_fault(row: Sequence[str], layout: Layout) -> str:
    """Say whether a line is a remark or another table's names, rather than a row."""
    values = [row[at] for at in layout.numeric if at < len(row)]
    if not layout.numeric or (values and is_number(values[0])):
        return ""
    words = [value for value in values if is_word(value)]
    if any(map(is_number, values)):
        misshapen = len(row) < layout.required or filled(row) > len(layout.kinds)
        return "remark" if misshapen and is_word(values[0]) else ""
    named = len(set(words)) == len(values) > 1 and all(word[0].isalpha() for word in words)
    if named and filled(row) == len(layout.kinds) and layout.delimiter != SPACE:
        return "table"
    if layout.names and sorted(row) == sorted(layout.names):
        return "table"
    # A row of OVERLOAD is a lost sample; one word in an otherwise empty row is a remark.
    lost = not words or (len(set(words)) == 1 and filled(row) == len(layout.kinds))
    return "" if lost and len(row) >= layout.required and values else "remark"


def _fitted(rows: list[Row], layout: Layout, parsed: Parsed) -> list[Row]:
    """Bring rows to the table's width. A single short or long row is blanked as unreliable."""
    width, fitted = len(layout.kinds), []
    for index, (offset, row) in enumerate(rows):
        count = filled(row) if len(row) > width else len(row)
        if len(row) < layout.required or count > width:
            beside = (rows[at][1] for at in (index - 1, index + 1) if 0 <= at < len(rows))
            alike = layout.labview or any(len(other) == len(row) for other in beside)
            line = layout.delimiter.join(row)
            if count > width and alike and layout.growing:
                if count - width > len(parsed.more):
                    parsed.more = tuple(
                        "text" if is_word(c) else "number" for c in row[width:count]
                    )
            elif count > width and layout.kinds[-1] == "text" and is_word(row[width - 1]):
                row = [*row[: width - 1], layout.delimiter.join(row[width - 1 : count])]
            elif count < width and alike and layout.delimiter != SPACE:
                parsed.note("short", offset, line)
            else:
                parsed.note("damaged", offset, line)
                row = []
        fitted.append((offset, row if len(row) == width else (row + [""] * width)[:width]))
    return fitted


def _numbers(
    column: Sequence[str], offsets: Sequence[int], at: int, layout: Layout, parsed: Parsed
) -> Array:
    thousands = _thousands(column, offsets, at, layout, parsed)
    exact = layout.kinds[at] == "integer"
    values: list[float] = []
    for offset, cell in zip(offsets, column, strict=True):
        value = cells.number(cell, thousands) if cell else arrow.EMPTY
        if value is None and is_word(cell):
            parsed.note("word", offset, cell, at)
        if exact and value is not None and abs(value) < 2**63:
            if value % 1:
                parsed.note("fraction", offset, cell, at)
            values.append(int(cell) if cell.isdecimal() and len(cell) < 30 else int(value))
        else:
            values.append(NO_INTEGER if exact else np.nan if value is None else value)
    return np.array(values, np.int64 if exact else float)


def _thousands(
    column: Sequence[str], offsets: Sequence[int], at: int, layout: Layout, parsed: Parsed
) -> str:
    """Give this column's thousands separator, if a cell such as 1,234 is ambiguous."""
    mark = "." if layout.decimal == "," else ","
    ambiguous = (n for n, c in enumerate(column) if mark in c and cells.ambiguous_mark(c) == mark)
    if layout.labview or (row := next(ambiguous, None)) is None:
        return ""
    if layout.stated:
        return mark
    if mark in (marks := cells.decimal_marks(column)):
        return ""
    parsed.note("thousands" if marks else "ambiguous", offsets[row], column[row], at)
    return mark


def without_tail(chunk: Chunk, layout: Layout, parsed: Parsed) -> Chunk:
    """Drop a file's last line if it was cut off, or is a row of totals."""
    start = chunk.data.find(b"\n", max(len(chunk.data) - 20_000, 0)) + 1
    start = start if len(chunk.data) > 20_000 else 0
    tail = Chunk(chunk.offset + start, chunk.data[start:])
    ended = chunk.data[-1:] in b"\r\n"
    if ended and (layout.kinds[0] != "text" or not _SUMMARY.search(decode(tail.data))):
        return chunk
    lines = [(at, line) for at, line in records(tail, layout.delimiter) if line.strip(",; \t")]
    rows = [cells.split(line, layout.delimiter, not layout.labview) for _, line in lines[-200:]]
    if len(rows) < 2 or cells.is_comment(lines[-1][1]):
        return chunk
    offset, line = lines[-1]
    if layout.numeric and _SUMMARY.fullmatch(rows[-1][0]) and rows[-1][0] != rows[-2][0]:
        parsed.note("remark", offset, line)
    elif ended or re.search(rb"[\r\n]", chunk.data[offset - chunk.offset :]):
        return chunk
    elif FAULT_MARK in line or _is_cut(rows, layout):
        parsed.note("cut", offset, line)
    else:
        if _may_be_cut(rows):
            parsed.note("unended", offset, line)
        return chunk
    return Chunk(chunk.offset, chunk.data[: offset - chunk.offset])


def _may_be_cut(rows: Sequence[Sequence[str]]) -> bool:
    """Say whether the last number is shorter than most, in a column where lengths vary."""
    above, cell = sorted(_digits(row[-1]) for row in rows[:-1]), rows[-1][-1]
    return len(above) >= _MANY // 2 and is_number(cell) and _digits(cell) < above[len(above) // 2]


def _is_cut(rows: Sequence[Sequence[str]], layout: Layout) -> bool:
    """Judge a last row that has no line end by the rows before it."""
    *before, last = rows
    at = len(last) - 1
    if len(last) < max(layout.required, min(map(filled, before[-5:]))):
        return bool(layout.numeric)
    cell, above = last[at], [row[at] for row in before if at < len(row)]
    if at >= len(layout.kinds) or not above or cell in above:
        return False
    if layout.kinds[at] == "text":
        return len(above) >= _MANY and above[-1].startswith(cell)
    if not is_number(cell):
        return all(map(is_number, above)) and bool(re.fullmatch(r"[-+−.,\deE]*", cell))
    places = {_places(other) for other in above if is_number(other)}
    fixed = len(places) == 1 and (len(above) > 2 or min(places) > 3)
    if fixed and _places(cell) < min(places):
        return True
    return len(above) >= _MANY and _digits(cell) < min(map(_digits, above))


def _places(cell: str) -> int:
    """Count the characters after the decimal mark, an exponent's too."""
    return len(re.sub(r"^[^.,]*.?", "", cell))


def _digits(cell: str) -> int:
    return sum(map(str.isdigit, cell))

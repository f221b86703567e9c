"""Writing a sheet's cells as tab-delimited text that loses nothing of them."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

from proofmass_plugins.readers import cells
from proofmass_plugins.readers.names_and_units import name_and_unit

Rows = list[list[Any]]
Merge = tuple[tuple[int, int], tuple[int, int]]
_DAY_ZERO = datetime(1899, 12, 31)  # a time cell that passes 24 h comes as a date after this
_ISO_DURATION = re.compile(r"PT(?=\d)(?:(\d{1,6})H)?(?:(\d{1,6})M)?(?:(\d{1,9}(?:\.\d+)?)S)?")
_AXIS = re.compile(r"(?i)([xyz]|roll|pitch|yaw)\b.*")
_BREAKS = re.compile(r"(?:[\t\r\n]|_x000D_)+")
_BLOCK_ROWS = 5000


def unmerge(rows: Rows, merges: Sequence[Merge]) -> None:
    """Repeat a merged cell down rows of samples, and join a heading with the axes under it."""
    for (top, left), (bottom, _) in merges:
        for row in rows[top + 1 : bottom + 1]:
            if any(isinstance(cell, int | float) for cell in row):
                row[left] = rows[top][left]
    spanning = [merge for merge in merges if _spans_axes(rows, merge)]
    for (top, left), (_, right) in spanning:
        rows[top][left : right + 1] = [rows[top][left]] * len(rows[top][left : right + 1])
    for top in {top for (top, _), _ in spanning}:
        rows[top + 1] = list(map(_joined, rows[top], rows[top + 1]))
        rows[top] = [""] * len(rows[top])


def _spans_axes(rows: Rows, merge: Merge) -> bool:
    (top, left), (bottom, right) = merge
    if top != bottom or top + 1 == len(rows) or not rows[top][left]:
        return False
    below = rows[top + 1][left : right + 1]
    is_title = len(below) == len(rows[top])
    return not is_title and all(_AXIS.fullmatch(str(cell)) for cell in below)


def _joined(upper: Any, lower: Any) -> Any:
    if upper == "" or lower == "":
        return lower if upper == "" else upper
    name, unit = name_and_unit(str(upper))
    return f"{name} {lower} ({unit})" if unit and str(lower).isalpha() else f"{upper} {lower}"


def mark_gaps(rows: Rows) -> None:
    """Mark the empty cells between a lone column's numbers, since an empty line is no sample."""
    filled = [at for at, row in enumerate(rows) if row[0] != ""] if len(rows[0]) == 1 else []
    for before, after in pairwise(filled):
        if isinstance(rows[before][0], int | float) and isinstance(rows[after][0], int | float):
            rows[before + 1 : after] = [[math.nan]] * (after - before - 1)


def holds_lines(rows: Rows) -> bool:
    """Say whether a text file was pasted or opened into one column, a line in each cell."""
    return len(rows[0]) == 1 and all(isinstance(cell, str) for (cell,) in rows)


def decimal_mark(rows: Rows) -> str:
    """Give the mark of the numbers that are stored as text, for the others to be written with."""
    texts = (cell for row in rows for cell in row if cell and isinstance(cell, str))
    marks = cells.decimal_marks(cells.unguarded(text).strip() for text in texts)
    return "," if marks == {","} else "."


def as_text(rows: Rows, first: int, mark: str | None) -> Iterator[bytes]:
    """Yield the text in blocks, after ``first`` empty lines, so that line numbers are the rows'.

    Without a decimal ``mark``, the cells are wanted as text and not as samples.
    """
    yield b"\n" * first
    whole_lines = holds_lines(rows)
    timed = {at for row in rows for at, cell in enumerate(row) if type(cell) is datetime}
    for start in range(0, len(rows), _BLOCK_ROWS):
        lines = [
            row[0]
            if whole_lines
            else "\t".join([_cell(cell, mark, at in timed) for at, cell in enumerate(row)])
            for row in rows[start : start + _BLOCK_ROWS]
        ]
        yield "\n".join([*lines, ""]).encode(errors="replace")


def _cell(cell: Any, mark: str | None, timed: bool) -> str:
    if isinstance(cell, float):
        return _number(cell, mark)
    if isinstance(cell, str):
        return _text(cell) if cell else ""
    if isinstance(cell, datetime):
        elapsed = cell.year == _DAY_ZERO.year + 1
        return _clock(cell - _DAY_ZERO) if elapsed else cell.isoformat(" ", "microseconds")
    if isinstance(cell, date):  # as calamine also gives the sample at midnight
        if cell.year == _DAY_ZERO.year + 1:
            return _clock(cell - _DAY_ZERO.date())
        return f"{cell} 00:00:00.000000" if timed else str(cell)
    if isinstance(cell, time):
        return cell.isoformat("microseconds")
    return _clock(cell) if isinstance(cell, timedelta) else str(cell).lower()


def _number(value: float, mark: str | None) -> str:
    if value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    text = repr(value)
    if mark is None:
        return text
    if text[-4:-3] == "." and "e" not in text:
        text += "0"  # or the mark of 1.234 might be taken for a thousands separator
    return text.replace(".", mark)


def _text(cell: str) -> str:
    if duration := _ISO_DURATION.fullmatch(cell):  # an OpenDocument time that calamine leaves
        hours, minutes, seconds = (float(part or 0) for part in duration.groups())
        return _clock(timedelta(hours=hours, minutes=minutes, seconds=seconds))
    cell = _BREAKS.sub(" ", cell)
    return '"{}"'.format(cell.replace('"', '""')) if '"' in cell else cell


def _clock(elapsed: timedelta) -> str:
    hours, rest = divmod(abs(elapsed), timedelta(hours=1))
    sign = "-" if elapsed < timedelta() else ""
    return f"{sign}{hours:02}:{rest.seconds // 60:02}:{rest.seconds % 60:02}.{rest.microseconds:06}"

"""Splitting a line into cells, and reading a cell as a number."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

SPACE = " "  # as a delimiter: any run of spaces and tabs
COMMENTS = ("#", "//", "%", "!", "```")
MISSING = frozenset(["", "-", "--", "na", "n/a", "#n/a", "null", "none"])
_SPECIAL = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_TO_FLOAT = str.maketrans(",dD", ".ee")
_GUARD = re.compile(r"""^'(?=[\s=+\-@'\d.,]|(?i:true|false|nan|inf)$)|^="(.*)"$""")


def split(line: str, delimiter: str, quoted: bool = True) -> list[str]:
    """Split a line into cells without their quotes and outer spaces."""
    if quoted and '"' in line and line.count('"') % 2 == 0:
        text = line.replace("\t", " ").strip() if delimiter == SPACE else line
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return line.split() if delimiter == SPACE else [cell.strip() for cell in line.split(delimiter)]


def filled(cells: Sequence[str]) -> int:
    """Count the cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def is_comment(line: str) -> bool:
    """Say whether a line is a comment. A spreadsheet's #N/A or #DIV/0! is a cell."""
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not re.match(r"#N/A|#[A-Z/0]+[!?]", start)


def unguarded(cell: str) -> str:
    """Remove what keeps a cell as text in a spreadsheet: ``'0123`` or ``="0123"``."""
    return composed(_GUARD.sub(lambda match: match[1] or "", cell))


def composed(text: str) -> str:
    """Normalise Unicode (NFC), so that a label matches what the user types."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _ascii(cell: str) -> str:
    if cell.isascii():
        return cell
    # A no-break space groups digits; a plain one more likely separates two numbers.
    cell = re.sub("[\xa0\u202f\u2009’]", "'", re.sub("[−–]", "-", cell))
    return unicodedata.normalize("NFKC", cell) if re.search("[０-９]", cell) else cell


@lru_cache(4096)  # dialect detection tests the same cells many times
def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    return number(cell) is not None


def is_word(cell: str) -> bool:
    """Say whether a cell is neither a number nor a mark for a missing one."""
    return not is_number(cell) and cell.lower() not in MISSING


def number(cell: str, thousands: str = "") -> float | None:
    """Read a number with either decimal mark. Only ``1,234`` and ``1.234`` need ``thousands``."""
    cell = _ascii(cell)
    if _PLAIN.fullmatch(cell) and not (thousands and ambiguous_mark(cell) == thousands):
        return float(cell.translate(_TO_FLOAT))
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != " ":
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return float(cell) if _SPECIAL.fullmatch(cell) and cell.isascii() else None


def ambiguous_mark(cell: str) -> str:
    """Give the mark of a number like ``1,234``, a decimal mark or a thousands separator."""
    grouped = _GROUPED.fullmatch(cell)
    return grouped[1] if grouped and not grouped[2] and cell.count(grouped[1]) == 1 else ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Give the marks that these cells prove to be decimal."""
    marks = set()
    for cell in map(_ascii, cells):
        if grouped := _GROUPED.fullmatch(cell):
            several = cell.count(grouped[1]) > 1
            marks.add(grouped[2] or ({".": ",", ",": "."}.get(grouped[1]) if several else None))
        elif _PLAIN.fullmatch(cell):
            marks.update(mark for mark in ".," if mark in cell)
    return {mark for mark in marks if mark}

"""``index.csv``: a row for each dataset, for programs and spreadsheets."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

from proofmass.errors import DataError
from proofmass.runner.batch.rows import Column, Row

INDEX_TABLE = "index.csv"
# Every version's index starts with these, and is known by them.
_FIXED = ["dataset", "status", "reason", "serial", "date", "warnings", "changed"]


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    risky = text.lstrip()[:1] in tuple("=+-@＝＋－＠") or text[:1] in ("\t", "\r")
    return f"'{text}" if risky else text


def all_columns(rows: Iterable[Row]) -> list[Column]:
    """List the columns of any row. One quantity in two units has a column for each."""
    layouts = dict.fromkeys(row.columns for row in rows)
    return list(dict.fromkeys(column for layout in layouts for column in layout))


def index_table(rows: list[Row]) -> bytes:
    """Write each value to the last bit, beside its standard uncertainty."""
    bounded = {column for row in rows for column in _bounded(row)}
    layout = [
        (column, suffix, part)
        for column in all_columns(rows)
        for suffix, part in (("", 0), ("_u", 1), ("_bound", 3))
        if part < 3 or column in bounded
    ]
    text = io.StringIO()
    writer = csv.writer(text)
    headings = [f"{c.name}{suffix}{f' ({c.unit})' if c.unit else ''}" for c, suffix, _ in layout]
    writer.writerow([*_FIXED, "limits", *map(as_text, headings)])
    for row in rows:
        about = (row.about.get(key, "") for key in ("serial", "date"))
        lists = (" ".join(row.warnings), " ".join(row.changed))
        numbers = dict(zip(row.columns, row.numbers.tolist(), strict=True))
        writer.writerow(
            [
                *map(as_text, (row.dataset, row.status, row.reason, *about, *lists)),
                row.limits,
                *(_cell(numbers.get(column), part) for column, _, part in layout),
            ]
        )
    content = text.getvalue()
    # Excel needs a BOM to read UTF-8, but some programs fail on it, so write it only if needed.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace")


def _bounded(row: Row) -> list[Column]:
    pairs = zip(row.columns, row.numbers.tolist(), strict=True)
    return [column for column, n in pairs if math.isnan(n[0]) and not math.isnan(n[3])]


def _cell(numbers: list[float] | None, part: int) -> str:
    if not numbers or math.isnan(numbers[part]) or (part == 3 and not math.isnan(numbers[0])):
        return ""
    return repr(numbers[part])


def is_index(path: Path) -> bool:
    """Say whether a file starts as a batch's index does."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        return stream.readline(1000).startswith(",".join(_FIXED))


def read_statuses(folder: Path) -> dict[str, str]:
    """Give each dataset's status from a batch's index, if it has one."""
    path = folder / INDEX_TABLE
    if not path.is_file():
        return {}
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            return {_unguarded(row["dataset"]): row["status"] for row in csv.DictReader(stream)}
    except (OSError, KeyError, TypeError, csv.Error) as error:
        raise DataError(
            f"{path} is damaged, or is not the index of a batch", "run the batch again to write it"
        ) from error


def _unguarded(text: str) -> str:
    return text[1:] if as_text(text[1:]) == text else text

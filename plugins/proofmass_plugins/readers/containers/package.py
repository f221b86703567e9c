"""A look into a zipped workbook before calamine loads it.

calamine holds a sheet's whole range in memory, however few of its cells are filled, and gives an
error cell or a formula that was never calculated as an empty one.
"""

import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from proofmass import DataError
from proofmass_plugins.readers.containers.unpacking import blocks_of, check_size
from proofmass_plugins.readers.errors import damage_in

MOST_CELLS = 20_000_000  # in a sheet's range; each takes some 60 bytes while it is read
SAVE_AS_CSV = "save the sheet as CSV, which is read at any size"
_BOOK, _LINKS, _CONTENT = "xl/workbook.xml", "xl/_rels/workbook.xml.rels", "content.xml"
_CELL = rb' r="([A-Z]{1,3})(\d{1,9})"'
_FILLED = re.compile(_CELL + rb"[^<>]*(?<!/)>")
_ERROR = re.compile(_CELL + rb'[^<>]* t="e"[^<>]*>(?:<f[^<>]*>(?:[^<]*</f>)?)?<v>([^<]{1,20})<')
_UNCALCULATED = re.compile(
    _CELL + rb'(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_ODS_TAG = re.compile(rb"<table:(?:covered-)?(table|table-row|table-cell)(\s[^<>]*|/?)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,18})"')
_LONGEST_CELL = 1 << 20  # bytes of XML


@dataclass
class Unreadable:
    """The cells of a sheet that calamine leaves empty.

    ``errors`` has their text by row and column from 0; ``uncalculated`` names them, as B7.
    """

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    uncalculated: list[str] = field(default_factory=list)


def is_workbook(archive: zipfile.ZipFile, path: Path) -> bool:
    """Say whether an archive is an Excel or OpenDocument workbook."""
    names = set(archive.namelist())
    if {"mimetype", _CONTENT} <= names:
        kind = next(blocks_of(archive, archive.getinfo("mimetype"), path), b"")
        return b"opendocument.spreadsheet" in kind
    return bool(names & {_BOOK, "xl/workbook.bin"})


def check_range(rows: int, columns: int, name: str) -> None:
    """Refuse a range of too many cells."""
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"{name} spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{MOST_CELLS:,} cells",
            f"delete any stray cell far from the table, or {SAVE_AS_CSV}",
        )


class Package:
    """The parts of a zipped workbook. All but its sheets are checked on opening."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        check_size(archive.infolist(), path.name, SAVE_AS_CSV)
        with damage_in(path, "a workbook's"):
            self._sheets = self._sheet_parts() if _BOOK in archive.namelist() else {}
        for member in archive.infolist():
            if member.filename == _CONTENT:
                self._check_open_document(self._cut(member, b"<table:"))
            elif member not in self._sheets.values():
                for _ in blocks_of(archive, member, path):
                    pass

    def survey(self, sheet: str, name: str) -> Unreadable:
        """Check the range of an .xlsx sheet, and find its cells that have no value."""
        found, rows, columns = Unreadable(), 0, 0
        for xml in self._cut(self._sheets[sheet], b"<c ") if sheet in self._sheets else ():
            if filled := _FILLED.findall(xml):
                letters, numbers = map(set, zip(*filled, strict=True))
                rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column, letters))
                check_range(rows, columns, name)
            for letter, row, text in _ERROR.findall(xml) if b't="e"' in xml else ():
                found.errors[int(row) - 1, _column(letter) - 1] = text.decode(errors="replace")
            if b"<f" in xml:
                found.uncalculated += [b"".join(at).decode() for at in _UNCALCULATED.findall(xml)]
        return found

    def _sheet_parts(self) -> dict[str, zipfile.ZipInfo]:
        book, links = (
            ElementTree.fromstring(b"".join(self._cut(self._archive.getinfo(part), b"<")))
            for part in (_BOOK, _LINKS)
        )
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        members = {f"/{member.filename}": member for member in self._archive.infolist()}
        parts = {
            sheet.get("name", ""): str(PurePosixPath("/xl", targets.get(value, "")))
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        }
        return {sheet: members[part] for sheet, part in parts.items() if part in members}

    def _cut(self, member: zipfile.ZipInfo, tag: bytes) -> Iterator[bytes]:
        """Yield a part in blocks that end before a tag, so that no cell is split."""
        rest = b""
        for block in blocks_of(self._archive, member, self._path):
            block = rest + block
            end = block.rfind(tag, -_LONGEST_CELL)
            yield block if end < 0 else block[:end]
            rest = b"" if end < 0 else block[end:]
        yield rest

    def _check_open_document(self, blocks: Iterable[bytes]) -> None:
        """Its rows and cells state how often they repeat, and all its sheets load at once."""
        before = row = column = rows = columns = 0
        for tag, attributes in (found for xml in blocks for found in _ODS_TAG.findall(xml)):
            count = int(match[1]) if (match := _ODS_REPEATS.search(attributes)) else 1
            if tag == b"table":
                before, row, rows, columns = before + rows * columns, 0, 0, 0
            elif tag == b"table-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value-type" in attributes:
                    rows, columns = row, max(columns, column)
                    check_range(rows + before // max(columns, 1), columns, self._path.name)


def _column(letters: bytes) -> int:
    """Give a column's number: 1 for A, 27 for AA."""
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))

"""Excel and OpenDocument workbooks. Each sheet with a table is handed to the text reader."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path, PurePosixPath
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from proofmass import Context, DataError, ProofmassError, Recording
from proofmass_plugins.readers import cells
from proofmass_plugins.readers.containers import COMPOUND, parts, sheet_text
from proofmass_plugins.readers.containers.package import (
    SAVE_AS_CSV,
    Package,
    Unreadable,
    check_range,
    is_workbook,
)
from proofmass_plugins.readers.containers.sheet_text import Rows
from proofmass_plugins.readers.containers.unpacking import Copy, Scratch, open_zip, scratch_for
from proofmass_plugins.readers.errors import counted, damage_in
from proofmass_plugins.readers.stored_table import Options
from proofmass_plugins.readers.text import reader as text_reader
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.opening import NotDataError

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_KIND = "a workbook's"
_LONGEST_NOTES = 100  # rows; a longer sheet is a table, whatever its cells look like
_FEWEST_NUMBERS = 3  # one reading of three axes
_STREAMS = [f"{name}\0".encode("utf-16-le") for name in ("Workbook", "Book", "EncryptedPackage")]


class _Content(IntEnum):
    """What a sheet seems to hold. Of a workbook's sheets, those of the highest kind are read."""

    NOTES = 0
    LABELLED_ROWS = 1  # a summary, or a table of means
    SAMPLES = 2


@dataclass(frozen=True)
class _Sheet:
    name: str
    text: Copy
    options: Options
    content: _Content
    uncalculated: list[str]


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read each sheet that holds a table, or the one that ``group`` names."""
    with scratch_for(path, SAVE_AS_CSV) as scratch:
        with _opened(path, ctx) as (book, package):
            names = book.sheet_names
            sheets = list(_sheets(book, package, path, scratch, options, ctx))
        recordings = []
        used = _tables(sheets, path, options, ctx)
        for sheet in used:
            try:
                recordings += _read_sheet(sheet, ctx)
            except DataError as error:
                if len(used) == 1:
                    raise
                if not isinstance(error, NotDataError):
                    hint = f"to read another sheet alone, name it with {ctx.setting('group')}"
                    raise DataError(error.message, *error.hints, hint) from error
                if sheet.content == _Content.SAMPLES and not options.get("text"):
                    ctx.warn("file_skipped", f"{error.message}, and was left out")
        if not recordings:
            raise NotDataError(
                f"{path.name} has no sheet with a table of samples",
                f"its sheets are {', '.join(names[:20])}",
                f"to read one that is hidden, name it with {ctx.setting('group')}",
            )
        unread = [name for name in names if all(name != sheet.name for sheet in used)]
        return scratch.kept_for(parts.with_passed_over(recordings, unread), ctx)


@contextmanager
def _opened(path: Path, ctx: Context) -> Iterator[tuple[CalamineWorkbook, Package | None]]:
    with ExitStack() as stack:
        with parts.skipped_if_stray(path, ctx):
            opened = _open(path, stack)
        yield opened


def _open(path: Path, stack: ExitStack) -> tuple[CalamineWorkbook, Package | None]:
    stream, package = stack.enter_context(path.open("rb")), None
    if stream.read(len(COMPOUND)) == COMPOUND:
        content = stream.read()
        known = any(name in content for name in _STREAMS)
    else:
        archive = stack.enter_context(open_zip(path, _KIND))
        known = is_workbook(archive, path)
        package = Package(archive, path) if known else None
    if not known and PurePosixPath(path.name).suffix.lower() not in SUFFIXES:
        raise NotDataError(
            f"{path.name} is a document, not a workbook", "copy its table into a workbook"
        )
    stream.seek(0)
    with _calamine_errors(path):
        # Given a path, calamine would go by its suffix.
        return stack.enter_context(CalamineWorkbook.from_filelike(stream)), package


@contextmanager
def _calamine_errors(path: Path) -> Iterator[None]:
    with damage_in(path, _KIND):
        try:
            yield
        except PasswordError as error:
            raise DataError(
                f"{path.name} is encrypted", "save a copy without its password"
            ) from error
        except BaseException as error:
            if "limit exceeded" in str(error) and not isinstance(error, ProofmassError):
                raise DataError(f"{path.name} is too large: {error}", SAVE_AS_CSV) from error
            if type(error).__name__ == "PanicException":  # Rust's, which is no `Exception`
                raise ValueError(str(error)) from error
            raise


def _sheets(
    book: CalamineWorkbook,
    package: Package | None,
    path: Path,
    scratch: Scratch,
    options: Options,
    ctx: Context,
) -> Iterator[_Sheet]:
    """Write the wanted sheets as text, with one at a time in memory."""
    about = {sheet.name: sheet for sheet in book.sheets_metadata}
    for name, own in parts.picked(list(about), path.name, options, ctx).items():
        hidden = about[name].visible != SheetVisibleEnum.Visible and not options.get("group")
        if hidden or about[name].typ != SheetTypeEnum.WorkSheet:
            continue
        shown = f"{path.name} ({name})"
        unreadable = package.survey(name, shown) if package else Unreadable()
        with _calamine_errors(path):
            first, rows = _cells(book.get_sheet_by_name(name), unreadable, shown)
        if rows:
            as_text = bool(own.get("text"))
            mark = None if as_text else own.get("decimal") or sheet_text.decimal_mark(rows)
            text = scratch.write(shown, sheet_text.as_text(rows, first, mark))
            own = {**own, "encoding": None}
            if not sheet_text.holds_lines(rows):
                own["delimiter"] = "tab"
            content = _Content.NOTES if parts.is_description(name) else _content(rows, as_text)
            yield _Sheet(name, text, own, content, unreadable.uncalculated)


def _cells(sheet: Any, unreadable: Unreadable, name: str) -> tuple[int, Rows]:
    """Give the index of the first row that is used, and the cells from the first used column."""
    if sheet.start is None:
        return 0, []
    check_range(sheet.height, sheet.width, name)
    (top, left), rows = sheet.start, sheet.to_python()

    def inside(row: int, column: int) -> bool:
        return 0 <= row - top < len(rows) and 0 <= column - left < len(rows[0])

    for (row, column), text in unreadable.errors.items():
        if inside(row, column):
            rows[row - top][column - left] = text
    merges = [
        ((first[0] - top, first[1] - left), (last[0] - top, last[1] - left))
        for first, last in sheet.merged_cell_ranges or ()
        if inside(*first)
    ]
    sheet_text.unmerge(rows, merges)
    sheet_text.mark_gaps(rows)
    return top, rows


def _content(rows: Rows, as_text: bool) -> _Content:
    if len(rows) > _LONGEST_NOTES:
        return _Content.SAMPLES
    filled = [kept for row in rows if (kept := [cell for cell in row if cell != ""])]
    if as_text:
        return _Content.SAMPLES if sum(len(row) > 1 for row in filled) > 1 else _Content.NOTES
    starts = Counter(row[0] for row in filled)
    in_samples = most = 0
    for row in filled:
        numbers = sum(cells.is_number(cells.unguarded(str(cell)).strip()) for cell in row)
        words = [cell for cell in row if isinstance(cell, str) and not any(map(str.isdigit, cell))]
        is_labelled = row[0] in words and starts[row[0]] == 1
        if numbers > len(words) and not is_labelled:
            in_samples += numbers
        most = max(most, numbers)
    if in_samples >= _FEWEST_NUMBERS:
        return _Content.SAMPLES
    return _Content.LABELLED_ROWS if most >= _FEWEST_NUMBERS else _Content.NOTES


def _tables(sheets: list[_Sheet], path: Path, options: Options, ctx: Context) -> list[_Sheet]:
    """Choose the sheets to read. Among other files, a workbook must plainly hold samples."""
    if options.get("text"):
        return sorted(sheets, key=lambda sheet: -sheet.content)
    best = max((sheet.content for sheet in sheets), default=_Content.NOTES)
    if parts.is_among_others(path, ctx) and best != _Content.SAMPLES:
        return []
    for sheet in sheets:
        if sheet.content == _Content.LABELLED_ROWS < best:
            ctx.warn(
                "file_skipped",
                f"{sheet.text.name} looks like a summary, and was left out; to read it, name it "
                f"with {ctx.setting('group')}",
            )
    used = [sheet for sheet in sheets if sheet.content == best]
    for key in ("delimiter", "encoding") if len(ctx.data) == 1 else ():
        if options.get(key) and all(sheet.options.get(key) != options[key] for sheet in used):
            warn_ignored(key, f"{path.name} is a workbook, not a text file", ctx)
    return used


def _read_sheet(sheet: _Sheet, ctx: Context) -> list[Recording]:
    if sheet.uncalculated:
        ctx.warn(
            "cells_unreadable",
            f"{sheet.text.name} has {counted(len(sheet.uncalculated), 'formula')} with no stored "
            f"result, as in {sheet.uncalculated[0]}, taken as missing; open it in a spreadsheet "
            "program and save it",
        )
    options = {key: value for key, value in sheet.options.items() if value is not None}
    recordings = text_reader.read(sheet.text, options, ctx)
    if not options.get("text") and not any(map(parts.has_numbers, recordings)):
        raise NotDataError(f"{sheet.text.name} holds no numbers", "check that this is the data")
    return [parts.in_group(_without_dialect(recording), sheet.name) for recording in recordings]


def _without_dialect(recording: Recording) -> Recording:
    """The delimiter and encoding are those of the copy, and say nothing of the workbook."""
    return recording.replace(
        metadata={k: v for k, v in recording.metadata.items() if k != "dialect"}
    )

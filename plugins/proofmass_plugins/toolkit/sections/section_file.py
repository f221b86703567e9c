"""Files of sections: a table as people type it, or imucal's JSON list."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from proofmass import Context, DataError, InputFile, Recording, UsageError
from proofmass_plugins.toolkit.sections.typed_times import (
    IN_SECONDS,
    UNIT_WORDS,
    Time,
    decimal_marks,
    typed_time,
    unit_named,
)

Listed = tuple[str, Time, Time, str]  # label, start, stop and file
_TIMES = {
    "start": r"(t|time)? ?(start|begin|from|beginn|von)( ?time)?|t0",
    "stop": r"(t|time)? ?(stop|end|to|until|finish|ende|bis)( ?time)?",
    "duration": r"duration|length|dauer",
}
# Where a table has several of these, the first says most of what a section is.
_LABELS = (
    r"label",
    r"pose|face|orientation|direction|angle|speed|turn|mounting",
    r"position",
    r"name",
    r"section|part",
)
_FILE = r"file ?(name)?|recording"
_HEADING = re.compile(
    rf"(.*?)(?:\s*[(\[](.*)[)\]]|(?: in |\s*[/,]\s*|[ _])({UNIT_WORDS}))?:?", re.I | re.S
)
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average)( time| duration)?:?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_RULE = "-–=[]() "  # a line under the headings, or a dash for no unit
_MOST_JSON_BYTES = 1 << 22


@dataclass(frozen=True)
class _Table:
    """The rows under the headings, and each known column's index and unit."""

    name: str
    rows: list[list[str]]
    columns: dict[str, int]
    units: dict[str, str | None]
    is_workbook: bool

    def cell(self, row: Sequence[str], key: str) -> str:
        return row[self.columns[key]] if key in self.columns else ""


def listed_sections(file: InputFile, ctx: Context) -> list[Listed]:
    """Read a file of sections."""
    if file.members is not None:
        raise UsageError(f"`sections` names the folder {file.name}", "name a CSV or JSON file")
    with ctx.path(file).open("rb") as stream:
        content = stream.read(_MOST_JSON_BYTES)
    head = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if file.name.lower().endswith(".json") or re.match(rb'\{|\[\s*[\[{"\d\]]', head):
        return _from_json(content, file.name)
    return list(_from_table(_table_in(file, ctx), ctx))


def _from_json(content: bytes, name: str) -> list[Listed]:
    """Read imucal's list, ``{"x_p": {"start": 540, "end": 1271}}``, as pandas may turn it."""

    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key.strip() for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise DataError(
                f"{name} lists '{max(keys, key=keys.count)}' twice",
                "keep one, or give a CSV file with a row for each section",
            )
        return {key.strip(): value for key, value in pairs}

    try:
        document = json.loads(content, object_pairs_hook=distinct)
        if document.keys() == {"start", "end"}:
            starts, ends = document["start"], document["end"]
            document = {key: {"start": starts[key], "end": ends[key]} for key in starts | ends}
        return [
            (label, _sample(span["start"]), _sample(span["end"]), "")
            for label, span in document.items()
        ]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise DataError(
            f"{name} is not a list of sections as imucal writes it",
            f"line {error.lineno}: {error.msg}" if isinstance(error, json.JSONDecodeError) else "",
            'that is, by sample number: {"x_p": {"start": 540, "end": 1271}, ...}',
            "or give a CSV file with the columns label, start and stop, in seconds",
        ) from None


def _sample(value: Any) -> Time:
    if isinstance(value, bool) or not float(value).is_integer() or float(value) < 0:
        raise ValueError(value)
    return Time(float(value), "samples")


def _table_in(file: InputFile, ctx: Context) -> _Table:
    """Find the one table with a start and a stop, on whichever sheet it is."""
    recordings = ctx.read(file, text=True)
    tables = [table for recording in recordings if (table := _table_of(recording))]
    if not tables:
        raise DataError(
            f"{file.name} has no columns `start` and `stop`",
            f"its columns are {', '.join(recordings[0].names)}",
            "head them label, start and stop (or duration), with the times in seconds",
        )
    if len(tables) > 1:
        raise DataError(
            f"{' and '.join(table.name for table in tables)} each list sections",
            "keep one table; a column `file` says whose each section is",
        )
    return tables[0]


def _table_of(recording: Recording) -> _Table | None:
    names = [f"{c.name} ({c.unit})" if c.unit else c.name for c in recording.channels]
    cells = zip(*recording.read().values(), strict=True)
    rows = [names, *([str(cell).strip() for cell in row] for row in cells)]
    # Lines such as `Operator,Kim` above the table may have been taken for its headings.
    for at, headings in enumerate(rows):
        columns, written = _columns(headings)
        if "start" in columns and len(written) > 1:
            body = [row for row in rows[at + 1 :] if _has_content(row, columns)]
            under = {key: body[0][columns[key]] for key in written} if body else {}
            if any(map(unit_named, under.values())):
                written = {key: written[key] or under[key].strip(_RULE) for key in written}
                del body[0]
            units = _units(written, recording.name)
            is_workbook = recording.metadata["format"] == "workbook"
            return _Table(recording.name, body, columns, units, is_workbook)
    return None


def _has_content(row: Sequence[str], columns: dict[str, int]) -> bool:
    """Say whether a row is more than a gap, a rule or the headings again."""
    return bool("".join(row).strip(_RULE)) and _columns(row)[0] != columns


def _columns(headings: Sequence[str]) -> tuple[dict[str, int], dict[str, str]]:
    """Give the known columns' indices, and the units written in the headings of the times."""
    split = [match for heading in headings if (match := _HEADING.fullmatch(heading))]
    names = [" ".join(re.split(r"[\s_-]+", match[1].casefold())).strip() for match in split]
    patterns = [*_TIMES.items(), ("file", _FILE), *(("label", label) for label in _LABELS)]
    columns: dict[str, int] = {}
    for key, pattern in patterns:
        for at, name in enumerate(names):
            if re.fullmatch(pattern, name):
                columns.setdefault(key, at)
    if "stop" in columns:
        columns.pop("duration", None)
    if names[0] == "index":  # pandas writes the labels under an empty heading
        columns.setdefault("label", 0)
    times = {key: split[at] for key, at in columns.items() if key in _TIMES}
    return columns, {key: match[2] or match[3] or "" for key, match in times.items()}


def _units(written: dict[str, str], name: str) -> dict[str, str | None]:
    for key, word in written.items():
        if word and not unit_named(word):
            raise DataError(f"{name} gives `{key}` in {word}, which is no unit of time", IN_SECONDS)
    units = {key: unit_named(word) for key, word in written.items()}
    if "stop" in units:  # a unit on one of the two is that of both
        return {key: unit or units["start"] or units["stop"] for key, unit in units.items()}
    if not all(units.values()) and {*units.values()} - {None, "s", "mm:ss", "h:mm"}:
        raise DataError(
            f"{name} gives a unit for only one of `start` and `duration`",
            "write it in both headings, as in `start (ms)`",
        )
    return units


def _from_table(table: _Table, ctx: Context) -> Iterator[Listed]:
    times = [table.cell(row, key) for row in table.rows for key in table.units]
    marks = decimal_marks(times)
    _check_time_cells(table)
    for number, row in enumerate(table.rows, 1):
        cells = {key: table.cell(row, key) for key in ("start", *table.units)}
        first = next(cell for cell in row if cell)
        if _SUMMARY.fullmatch(first):
            continue
        if not re.search(r"\d|#", "".join(cells.values())) and sum(map(bool, row)) == 1:
            ctx.warn("rows_skipped", f"'{first}' in {table.name} has no times, and was left out")
            continue
        where = f"{table.name}, row {number} under the headings"
        start, other = (typed_time(cells[k], table.units[k], marks, where) for k in cells)
        stop = other if "stop" in cells else start.after(other)
        yield _label(table.cell(row, "label"), where), start, stop, table.cell(row, "file")


def _check_time_cells(table: _Table) -> None:
    """A spreadsheet stores a typed 0:03 as three minutes, where a stopwatch meant three seconds."""
    cells = [table.cell(row, key) for row in table.rows for key in table.units]
    clocks = [cell for cell in cells if re.fullmatch(r"\d+:\d\d:[\d.]+", cell)]
    whole_minutes = clocks and all(re.search(r":00(\.0*)?$", cell) for cell in clocks)
    if table.is_workbook and whole_minutes and "h:mm" not in table.units.values():
        raise DataError(
            f"the time cells of {table.name}, such as {max(clocks)[:-3].rpartition(':')[0]}, may "
            "be hours and minutes, as a spreadsheet takes them, or minutes and seconds",
            "for hours and minutes, head the columns `start (h:mm)` and `stop (h:mm)`",
            f"otherwise {IN_SECONDS}",
        )


def _label(cell: str, where: str) -> str:
    """Undo what keeps +x from being a formula, and refuse what became of one."""
    if _SPREADSHEET_ERROR.fullmatch(cell):
        raise DataError(
            f"{where}: the label is the spreadsheet's error {cell}",
            "it took a label such as +x for a formula; type an apostrophe first, as in '+x",
        )
    return re.sub(r"^['’‘=](?=[-+−–])", "", cell)

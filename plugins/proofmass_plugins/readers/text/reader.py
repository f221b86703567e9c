"""Delimited text, as people, loggers and spreadsheets save it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from proofmass import Context, DataError, Recording, UsageError
from proofmass_plugins.readers import cells
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.errors import check_channels, counted, no_rows
from proofmass_plugins.readers.names_and_units import name_and_unit, tidy, unit_of
from proofmass_plugins.readers.stored_table import Column, Kind, Options, StoredTable
from proofmass_plugins.readers.text import dialect, preamble
from proofmass_plugins.readers.text.dialect import DELIMITERS, SCORE_WITH_HEADINGS, TableGuess
from proofmass_plugins.readers.text.row_parser import Layout, records
from proofmass_plugins.readers.text.table_loader import TableLoader
from proofmass_plugins.readers.text_file import TextFile
from proofmass_plugins.readers.to_recording import declared_timebase, to_recording
from proofmass_plugins.toolkit.reading.opening import NotDataError
from proofmass_plugins.toolkit.reading.options import set_to

_TEXT: tuple[Kind, ...] = ("text",)
_NEARLY_ALL_ROWS = 0.9  # the score from which one column of decimal commas is a serious rival
_TIME_SERIES_ROWS = 100  # in a shorter table, empty rows are taken to be layout, not lost samples
_MARKUP = re.compile(r"\s*(<[!?a-zA-Z][^>]*>|\{\s*(\"|$|\\rtf)|\[\s*([\[{\"]|$))")
_DECORATED = re.compile(
    r"\(\d[\d.,]*\)|\d[\d.,]*-|[-+]?\d*[.,]\d+ ?[^\d\s.,:/_-]\S{0,6}"
    r"|.{0,40}(->|[A-Za-z] ?[:=]) ?[-+]?\d[\d.]*"
)


@dataclass(frozen=True)
class _Table:
    """Where the table starts among the first lines, and what its columns are."""

    guess: TableGuess
    first: int
    kinds: tuple[Kind, ...]
    headings: Sequence[str] = ()
    units: Sequence[str] = ()


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the one table that the file holds."""
    file = TextFile(path, options.get("encoding"), ctx)
    offsets, table = _find_table(file, options, ctx)
    guess = table.guess
    above = guess.lines[: table.first]
    layout = _layout(table, options)
    loader = TableLoader(file, lambda: file.chunks(offsets[table.first]), layout)
    columns = _columns(table, loader)
    loader.report([column.name for column in columns])
    if not loader.length:
        raise no_rows(file.name)
    named = table.headings[: guess.width or None]
    kept = [c for c in columns if loader.filled[c.key] or any(named[c.key : c.key + 1])]
    _check_skipped(table, offsets, file)
    stored = _described(
        StoredTable(file.name, kept, loader.load, loader.length), table, loader, above
    )
    recording = to_recording(stored, options, ctx)
    _check_columns(stored, loader, len(layout.kinds), recording, options)
    return [recording]


def _delimiters(lines: Sequence[str], stated: str | None) -> list[str]:
    if hint := lines and re.fullmatch(r'(?i)"?sep=(.)"?[,;\t]*', lines[0]):
        stated = stated or hint[1]
    if not stated:
        return list(DELIMITERS.values())
    mark = DELIMITERS.get(stated.lower(), "\t" if stated == "\\t" else stated)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise UsageError(
            f"'{stated}' is not a delimiter", f"give one character, or {', '.join(DELIMITERS)}"
        )
    return [mark]


def _find_table(file: TextFile, options: Options, ctx: Context) -> tuple[list[int], _Table]:
    for size in (1 << 14, 1 << 20):  # a long preamble needs a second look
        head = file.head(size)
        found = list(records(head, ","))
        offsets, lines = [at for at, _ in found], [line for _, line in found]
        _refuse_other_text(lines, file.name)
        delimiters = _delimiters(lines, options.get("delimiter"))
        if options.get("decimal") == "," and len(delimiters) > 1 and '"' not in lines[-1]:
            delimiters.remove(",")
        if re.match(r'(?i)"?sep=', lines[0]):
            lines[0] = "#"
        marks = max(lines[-1].count(mark) for mark in "\t;,|")
        check_channels(file.name, marks or len(lines[-1].split()) - 1)
        # A line that was cut off says nothing of the table.
        whole = lines if head.data[-1:] in b"\r\n" or len(lines) < 4 else lines[:-1]
        guesses = dialect.guesses(whole, delimiters)
        if head.last or (guesses and len(whole) - guesses[0].first > 5 and _has_rows(guesses[0])):
            break
    if options.get("text") or not guesses:
        return offsets, _table_of_text(lines, delimiters, guesses, file.name, options)
    guess = _unambiguous(guesses, file.name, options, ctx)
    check_channels(file.name, guess.width - 1)
    return offsets, _table_of_numbers(guess, file.name, options, ctx)


def _has_rows(guess: TableGuess) -> bool:
    """Say whether the rows are certainly data, and not a long list of settings."""
    keys = [row[0] for row in guess.sample if row[0][:1].isalpha()]
    return len(guess.numeric) > 1 or len(set(keys)) < len(guess.sample)


def _refuse_other_text(lines: Sequence[str], name: str) -> None:
    if not lines:
        raise DataError(f"{name} is empty", "check that it was copied whole")
    if lines[0].startswith("version https://git-lfs"):
        raise DataError(
            f"{name} is a Git LFS pointer, not the file itself", "fetch it with `git lfs pull`"
        )
    if _MARKUP.match(lines[0][:1000]):
        raise NotDataError(
            f"{name} is JSON, XML or a web page, not a table", "export the samples as CSV"
        )


def _unambiguous(
    guesses: Sequence[TableGuess], name: str, options: Options, ctx: Context
) -> TableGuess:
    """Choose the best guess. Lines like `1,5` may be two columns or one."""
    best = guesses[0]
    if (
        best.above is None
        and best.width > 2
        and _splits_decimals(best)
        and not options.get("delimiter")
    ):
        raise DataError(
            f"commas in {name} seem to be both its delimiter and its decimal mark, as in "
            f"'{best.lines[best.first][:60]}'",
            "export it with semicolons; if these are whole numbers, say so with "
            + set_to("delimiter", "comma", ctx),
        )
    single = next((r for r in guesses if r.width == 1 and r.score > _NEARLY_ALL_ROWS), None)
    if not single or best.delimiter != "," or best.width != 2 or options.get("decimal"):
        return best
    if any("," in line for line in best.lines[: best.first][-1:]):
        return best
    if best.score > SCORE_WITH_HEADINGS:
        return best
    if single.above is not None or any(re.match(r"0\d", row[1]) for row in best.sample):
        return single
    raise DataError(
        f"a line such as '{single.sample[0][0]}' in {name} may be two columns or one number",
        f"say which with {set_to('delimiter', 'comma', ctx)} or {set_to('decimal', 'comma', ctx)}",
    )


def _splits_decimals(guess: TableGuess) -> bool:
    """Say whether every other cell looks like the fraction of the one before it."""
    lines = [",".join(row) for row in guess.sample]
    paired = all(re.fullmatch(r"(-?(0|[1-9]\d*),\d+(,|$))+", line) for line in lines)
    telling = any(re.search(r"(^|,)(-0,|0\d)", line) for line in lines)
    return guess.delimiter == "," and paired and telling


def _table_of_numbers(guess: TableGuess, name: str, options: Options, ctx: Context) -> _Table:
    units: list[str] = []
    if headings := options.get("names"):
        _check_names(headings, max(map(filled, guess.sample)), guess.width, name)
    else:
        headings, units = preamble.find_headings(guess, name, ctx)
    kinds: list[Kind] = ["text" if guess.is_text(n) else "number" for n in range(guess.width)]
    for at in guess.numeric:
        # A float would round nanosecond timestamps.
        if all(re.fullmatch(r"\d{16,19}", row[at]) for row in guess.sample if row[at]):
            kinds[at] = "integer"
    kinds += ["number"] * (filled(headings) - len(kinds))
    return _Table(guess, guess.first, tuple(kinds), headings, units)


def _check_names(names: Sequence[str], least: int, most: int, name: str) -> None:
    if not least <= len(names) <= most:
        raise DataError(
            f"`names` lists {counted(len(names), 'name')}, but {name} has {least} columns",
            "give one for each column, including the time column",
        )


def _table_of_text(
    lines: Sequence[str],
    delimiters: Sequence[str],
    guesses: Sequence[TableGuess],
    name: str,
    options: Options,
) -> _Table:
    """Find a table by its shape, since numbers cannot show where its names end."""
    marks = (
        [guesses[0].delimiter] if guesses and guesses[0].score > SCORE_WITH_HEADINGS else delimiters
    )
    guess, first, width = dialect.text_table(lines, marks)
    if not options.get("text") and (width < 2 or guess.delimiter == SPACE):
        raise NotDataError(
            f"{name} holds no table of numbers",
            "a table has one sample per line, delimited by commas, semicolons, tabs or spaces",
        )
    check_channels(name, width - 1)
    headings = guess.row(first)
    if names := options.get("names"):
        _check_names(names, filled(headings), width, name)
    if not any(map(is_word, headings)):
        return _Table(guess, first, _TEXT * width, names or ())
    if first + 1 == len(lines):  # or it is a sentence with commas
        raise NotDataError(*no_rows(name).args)
    return _Table(guess, first + 1, _TEXT * width, names or headings)


def _layout(table: _Table, options: Options) -> Layout:
    guess = table.guess
    numeric = [at for at in guess.numeric if table.kinds[at : at + 1] not in ((), ("text",))]
    marks = cells.decimal_marks(row[at] for row in guess.sample for at in numeric)
    decimal = options.get("decimal") or ("." if "." in marks else "," if marks else "")
    if not decimal and guess.delimiter == ";":
        # Semicolons usually go with decimal commas, unless points show otherwise.
        decimal = "," if any("," in row[at] for row in guess.sample for at in numeric) else ""
    above = [cells.split(line, guess.delimiter) for line in guess.lines[: table.first][-200:]]
    return Layout(
        guess.delimiter,
        table.kinds,
        decimal,
        stated="decimal" in options,
        required=(guess.width if guess.delimiter == SPACE else max(numeric) + 1) if numeric else 0,
        growing=not table.headings,
        names=tuple(table.headings[: filled(table.headings)]),
        known=frozenset(tuple(row[: filled(row)]) for row in above),
    )


def _columns(table: _Table, loader: TableLoader) -> list[Column]:
    columns = []
    for at, kind in enumerate(loader.layout.kinds):
        heading = tidy(cells.unguarded("".join(table.headings[at : at + 1])))
        name, unit = name_and_unit(heading)
        unit = unit or unit_of("".join(table.units[at : at + 1]), name)
        # pandas and R write their row numbers under an empty heading.
        name = name or ("index" if table.headings and at == 0 else f"column {at + 1}")
        spellings = {heading, name.replace(" ", "_"), name.replace("_", " ")} - {name, ""}
        about = {"aliases": sorted(spellings)} if spellings else {}
        columns.append(Column(at, name, unit, at + 1, kind, about))
    return columns


def _described(
    stored: StoredTable, table: _Table, loader: TableLoader, above: Sequence[str]
) -> StoredTable:
    """Add what the lines above the table say, and how the file was understood."""
    layout, file = loader.layout, loader.file
    own = [list(row[: filled(row)]) for row in (table.headings, table.units) if row]
    split = (cells.split(line, layout.delimiter) for line in above)
    lines = [line for line, row in zip(above, split, strict=True) if row[: filled(row)] not in own]
    properties, rates = (
        preamble.properties_of(lines, layout.delimiter),
        preamble.rates_in(lines),
    )
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
        file.ctx.warn(
            "rate_ambiguous", f"the header of {file.name} states {listed} Hz; no rate is used"
        )
    timebase = replace(declared_timebase(properties), rate=rates.pop() if len(rates) == 1 else None)
    metadata = {"dialect": loader.dialect(), "properties": properties}
    return replace(stored, timebase=timebase, nameless=not table.headings, metadata=metadata)


def _check_skipped(table: _Table, offsets: Sequence[int], file: TextFile) -> None:
    """Warn if lines above the table look like data."""
    guess = table.guess
    rows = {at: guess.row(at) for at in range(table.first)}
    lost = [
        at
        for at, row in rows.items()
        if 2 * sum(map(is_number, row)) > filled(row)
        and (is_number(row[0]) or len(row) == guess.width)
        and row != table.headings
    ]
    if lost:
        file.ctx.warn(
            "rows_skipped",
            f"left out {counted(len(lost), 'line')} of numbers above the table in {file.name}: "
            f"'{guess.lines[lost[0]][:60]}' in line {file.line_at(offsets[lost[0]])}",
        )


def _check_columns(
    stored: StoredTable, loader: TableLoader, width: int, recording: Recording, options: Options
) -> None:
    name, ctx = stored.name, loader.file.ctx
    if len(loader.layout.kinds) > width:
        ctx.warn("columns_added", f"later rows of {name} have more than its first {width} columns")
    empty = loader.faults.counts["empty", -1]
    if empty and not recording.timebase.stamped and loader.length > _TIME_SERIES_ROWS:
        ctx.warn(
            "rows_skipped",
            f"left out {counted(empty, 'row')} of empty cells in {name}; if they are lost "
            "samples, the times after them are too early",
        )
    for column in stored.columns if not options.get("text") else ():
        sample = stored.head(column, 20).tolist() if column.kind == "text" else []
        odd = [cell for cell in sample if _DECORATED.fullmatch(cell)]
        if odd and all(cell in odd or not is_word(cell) for cell in sample):
            loader.warn_of_text(column.name, loader.mixed.get(column.key, odd[0]))

"""Delimited text, as people, loggers and spreadsheets save it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from proofmass import Context, Recording
from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.errors import counted, no_rows
from proofmass_plugins.readers.names_and_units import name_and_unit, tidy, unit_of
from proofmass_plugins.readers.stored_table import Column, Options, StoredTable
from proofmass_plugins.readers.text import preamble, settings
from proofmass_plugins.readers.text.checksums import without_checksums
from proofmass_plugins.readers.text.find_table import (
    HEAD_SIZES,
    Head,
    Table,
    find_table,
    possible_delimiters,
    refuse_other_text,
    templated_table,
)
from proofmass_plugins.readers.text.line_kinds import find_kinds
from proofmass_plugins.readers.text.rewriting import RewrittenFile
from proofmass_plugins.readers.text.row_parser import Layout
from proofmass_plugins.readers.text.table_loader import TableLoader
from proofmass_plugins.readers.text.template import FEWEST_ROWS, learn
from proofmass_plugins.readers.text.transposed import transposed
from proofmass_plugins.readers.text_file import TextFile
from proofmass_plugins.readers.to_recording import chosen_groups, declared_timebase, to_recording

_TIME_SERIES_ROWS = 100  # in a shorter table, empty rows are taken to be layout, not lost samples
_PLAIN_LINES = 12  # so many lines, and cells of each, show whether a table is plain
_LABEL = re.compile(r"[-+]?[^\W\d]\w*( [^\W\d]\w*)*")
_SEQUENCE = re.compile(r"(?i)sequence")  # an oscilloscope's unit for its sample numbers
_DECORATED = re.compile(
    r"\(\d[\d.,]*\)|\d[\d.,]*-|[-+]?\d*[.,]\d+ ?[^\d\s.,:/_-]\S{0,6}"
    r"|.{0,40}(->|[A-Za-z] ?[:=]) ?[-+]?\d[\d.]*"
)


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the file's table, or one for each kind of line that has cells of its own."""
    file = TextFile(path, options.get("encoding"), ctx)
    head = Head(file, HEAD_SIZES[0])
    refuse_other_text(head.lines, file.name)
    delimiters = possible_delimiters(head.lines, options.get("delimiter"))
    if not options.get("text") and (turned := transposed(file, head.lines, delimiters)):
        return [_recording(turned, *find_table(turned, options, ctx), options)]
    if options.get("text") or _is_plain(head.whole, delimiters):
        return [_recording(file, *find_table(file, options, ctx, head), options)]
    if stripped := without_checksums(file, head.whole):
        file, head = stripped, Head(stripped, HEAD_SIZES[0])
    rows = zip(head.offsets, head.whole, strict=False)
    if not (kinds := find_kinds([row for row in rows if not cells.is_comment(row[1])])):
        return [_unwrapped(file, head, delimiters, options)]
    kinds.report_others(file)
    groups = {tag.lstrip("$"): tag for tag in kinds.patterns}
    wanted = {"group": str(options.get("group") or "").lstrip("$")}
    recordings = []
    for group in chosen_groups(list(groups), file.name, wanted, ctx):
        view = kinds.view(file, groups[group])
        head = Head(view, HEAD_SIZES[0])
        head = head if len(head.whole) > 2 * FEWEST_ROWS else Head(view, HEAD_SIZES[1])
        found = _unwrapped(view, head, delimiters, options)
        recordings.append(found.replace(metadata={**found.metadata, "group": group}))
    return recordings


def _is_plain(lines: Sequence[str], delimiters: Sequence[str]) -> bool:
    """Say quickly whether the last lines are numbers, times and simple labels, in even rows."""
    for delimiter in delimiters:
        rows = (cells.split(line, delimiter)[:_PLAIN_LINES] for line in lines[-_PLAIN_LINES:])
        words = (cell for row in rows for cell in row if is_word(cell) and not dates.match(cell))
        if (first := next(words, None)) is None:
            return True
        if _LABEL.fullmatch(first) and all(map(_LABEL.fullmatch, words)):
            mark = None if delimiter == SPACE else delimiter
            if len({len(line.split(mark)) for line in lines[len(lines) // 4 :]}) == 1:
                return True
    return False


def _unwrapped(
    file: TextFile, head: Head, delimiters: Sequence[str], options: Options
) -> Recording:
    """Read rows that have text in them, by their template if they need one."""
    template = learn(head.whole, delimiters, file.name, options, file.ctx)
    if not template:
        return _recording(file, *find_table(file, options, file.ctx, head), options)
    rewritten = RewrittenFile(file, template.rewrite, head.offsets[template.first])
    if template.decimal == ",":
        options = {**options, "decimal": ","}
    found = _recording(rewritten, *templated_table(rewritten, template, options), options)
    written = {"delimiter": f"as in '{head.whole[template.first].strip()[:60]}'"}
    return found.replace(
        metadata={**found.metadata, "dialect": found.metadata["dialect"] | written}
    )


def _recording(file: TextFile, offsets: Sequence[int], table: Table, options: Options) -> Recording:
    guess, ctx = table.guess, file.ctx
    above = guess.lines[: table.first]
    settings.check_epochs(above, file.name, options, ctx)
    if not options.get("date_order") and (order := settings.date_order_in(above)):
        options = {**options, "date_order": order}
    beside = {} if table.headings or options.get("text") else settings.settings_beside(guess)
    aside = {at for columns in beside for at in columns}
    kinds = tuple("text" if at in aside else kind for at, kind in enumerate(table.kinds))
    layout = _layout(replace(table, kinds=kinds), options)
    layout = replace(layout, rewritten=isinstance(file, RewrittenFile))
    loader = TableLoader(file, lambda: file.chunks(offsets[table.first]), layout)
    columns = _columns(table, loader)
    loader.report([column.name for column in columns])
    if not loader.length:
        raise no_rows(file.name)
    named = table.headings[: guess.width or None]
    kept = [c for c in columns if loader.filled[c.key] or any(named[c.key : c.key + 1])]
    _check_skipped(table, offsets, file)
    stored = StoredTable(file.name, _without_settings(kept, beside), loader.load, loader.length)
    listed = [*beside.values(), preamble.overhang(guess) if table.units else {}]
    stated = [f"{key}: {value}" for pairs in listed for key, value in pairs.items()]
    stored = _described(stored, table, loader, [*above, *stated])
    recording = to_recording(stored, options, ctx)
    _check_columns(stored, loader, len(layout.kinds), recording, options)
    return recording


def _without_settings(
    columns: Sequence[Column], beside: Mapping[range, Mapping[str, str]]
) -> list[Column]:
    """Leave out the columns of settings. Each list describes the columns up to the next."""
    starts = [*(aside.start for aside in beside), math.inf]
    kept = [column for column in columns if column.key < starts[0]]
    for (aside, listed), stop in zip(beside.items(), starts[1:], strict=True):
        own = [column for column in columns if aside.stop <= column.key < stop]
        for column in settings.with_axes(own, listed, named=False):
            taken = any(column.name == other.name for other in kept)
            kept.append(replace(column, name=f"time {column.position}") if taken else column)
    return kept


def _layout(table: Table, options: Options) -> Layout:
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


def _columns(table: Table, loader: TableLoader) -> list[Column]:
    columns = []
    for at, kind in enumerate(loader.layout.kinds):
        heading = tidy(cells.unguarded("".join(table.headings[at : at + 1])))
        name, unit = name_and_unit(heading)
        unit = unit or unit_of("".join(table.units[at : at + 1]), name)
        position = table.positions[at] if table.positions else at + 1
        # pandas and R write their row numbers under an empty heading.
        name = name or ("index" if table.headings and at == 0 else f"column {position}")
        spellings = {heading, name.replace(" ", "_"), name.replace("_", " ")}
        spellings = (spellings | {f"column {position}" if table.positions else ""}) - {name, ""}
        about = {"aliases": sorted(spellings)} if spellings else {}
        columns.append(Column(at, name, unit, position, kind, about))
    return columns


def _described(
    stored: StoredTable, table: Table, loader: TableLoader, above: Sequence[str]
) -> StoredTable:
    """Add what the lines above the table say, and how the file was understood."""
    layout, file = loader.layout, loader.file
    own = [list(row[: filled(row)]) for row in (table.headings, table.units) if row]
    split = (cells.split(line, layout.delimiter) for line in above)
    lines = [line for line, row in zip(above, split, strict=True) if row[: filled(row)] not in own]
    properties, rates = (
        settings.properties_of(lines, layout.delimiter),
        settings.rates_in(lines),
    )
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
        file.ctx.warn(
            "rate_ambiguous", f"the header of {file.name} states {listed} Hz; no rate is used"
        )
    timebase = replace(declared_timebase(properties), rate=rates.pop() if len(rates) == 1 else None)
    metadata = {"dialect": loader.dialect(), "properties": properties}
    columns = stored.columns
    if not any(column.name == "time" and column.unit for column in columns):
        columns = settings.with_axes(columns, properties, named=bool(table.headings))
    if timebase.rate and table.units and _SEQUENCE.fullmatch(table.units[0]) and len(columns) > 1:
        start = cells.number(properties.get("Start", "")) or 0.0
        t0 = start + float(stored.head(columns[0])[0]) / timebase.rate
        columns, timebase = columns[1:], replace(timebase, t0=t0)
    return replace(
        stored, columns=columns, timebase=timebase, nameless=not table.headings, metadata=metadata
    )


def _check_skipped(table: Table, offsets: Sequence[int], file: TextFile) -> None:
    """Warn if lines above the table look like data."""
    guess = table.guess
    rows = {at: guess.row(at) for at in range(min(table.first, guess.first))}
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

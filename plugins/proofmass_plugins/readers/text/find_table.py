"""Where a text file's table starts and what its columns are, or why that is ambiguous."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from proofmass import Context, DataError, UsageError
from proofmass_plugins.readers import cells
from proofmass_plugins.readers.cells import SPACE, filled, is_word
from proofmass_plugins.readers.errors import check_channels, counted, no_rows
from proofmass_plugins.readers.stored_table import Kind, Options
from proofmass_plugins.readers.text import dialect, preamble
from proofmass_plugins.readers.text.dialect import DELIMITERS, SCORE_WITH_HEADINGS, TableGuess
from proofmass_plugins.readers.text.row_parser import FAULT_MARK, records
from proofmass_plugins.readers.text.template import Template
from proofmass_plugins.readers.text_file import TextFile
from proofmass_plugins.toolkit.reading.opening import NotDataError
from proofmass_plugins.toolkit.reading.options import set_to

_TEXT: tuple[Kind, ...] = ("text",)
_NUMBER: tuple[Kind, ...] = ("number",)
_NEARLY_ALL_ROWS = 0.9  # the score from which one column of decimal commas is a serious rival
HEAD_SIZES = (1 << 14, 1 << 20)  # a long preamble needs a second look
# A first number was cut if it lies this many times their range away from this many after it.
_CUT_DISTANCE, _CUT_ROWS = 10, 20
_MARKUP = re.compile(r"\s*(<[!?a-zA-Z][^>]*>|\{\s*(\"|$|\\rtf)|\[\s*([\[{\"]|$))")


@dataclass(frozen=True)
class Table:
    """Where the table starts among the first lines, and what its columns are."""

    guess: TableGuess
    first: int
    kinds: tuple[Kind, ...]
    headings: Sequence[str] = ()
    units: Sequence[str] = ()
    positions: Sequence[int] = ()


class Head:
    """A file's first lines that are not blank, and their offsets.

    ``whole`` lacks a line that may be cut off, which says nothing of the table.
    """

    def __init__(self, file: TextFile, size: int) -> None:
        chunk = file.head(size)
        found = list(records(chunk, ","))
        self.offsets, self.lines = [at for at, _ in found], [line for _, line in found]
        self.last = chunk.last
        self.whole = self.lines if chunk.data[-1:] in b"\r\n" or len(found) < 4 else self.lines[:-1]


def possible_delimiters(lines: Sequence[str], stated: str | None) -> list[str]:
    """Give the delimiter that the user or the file states, or else all usual ones."""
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


def find_table(
    file: TextFile, options: Options, ctx: Context, first: Head | None = None
) -> tuple[list[int], Table]:
    """Give the offsets of the first lines, and the table in them. ``first`` is already read."""
    for size in HEAD_SIZES:
        head = first if first and size == HEAD_SIZES[0] else Head(file, size)
        offsets, lines = head.offsets, list(head.lines)
        refuse_other_text(lines, file.name)
        delimiters = possible_delimiters(lines, options.get("delimiter"))
        if options.get("decimal") == "," and len(delimiters) > 1 and '"' not in lines[-1]:
            delimiters.remove(",")
        if re.match(r'(?i)"?sep=', lines[0]):
            lines[0] = "#"
        marks = max(lines[-1].count(mark) for mark in "\t;,|")
        check_channels(file.name, marks or len(lines[-1].split()) - 1)
        whole = lines[: len(head.whole)]
        guesses = dialect.guesses(whole, delimiters)
        if head.last or (guesses and len(whole) - guesses[0].first > 5 and _has_rows(guesses[0])):
            break
    if options.get("text") or not guesses:
        return offsets, _table_of_text(lines, delimiters, guesses, file.name, options)
    guess = _unambiguous(guesses, file.name, options, ctx)
    check_channels(file.name, guess.width - 1)
    table = _table_of_numbers(guess, file.name, options, ctx)
    if (options.get("names") or not table.headings) and _starts_within_a_number(guess):
        ctx.warn(
            "cut_off",
            f"{file.name} seems to start within a number, so its first row is left out: "
            f"'{lines[guess.first][:60]}'",
        )
        table = replace(table, first=table.first + 1)
    return offsets, table


def templated_table(
    file: TextFile, template: Template, options: Options
) -> tuple[list[int], Table]:
    """Like `find_table`, for a file that its template has rewritten."""
    head = Head(file, HEAD_SIZES[0])
    head = head if head.last or len(head.lines) > template.first + 5 else Head(file, HEAD_SIZES[1])
    guess = TableGuess([line if FAULT_MARK not in line else "#" for line in head.whole], "\t")
    if names := options.get("names"):
        _check_names(names, guess.width, guess.width, file.name)
    headings = names or template.headings
    return head.offsets, Table(
        guess, template.first, _kinds(guess), headings, (), template.positions
    )


def _starts_within_a_number(guess: TableGuess) -> bool:
    """Say whether a capture began in mid-line: only its first cell is odd, and that is short."""
    lines = range(guess.first, guess.first + _CUT_ROWS + 1)
    if lines[-1] >= len(guess.lines) or 0 not in guess.numeric:
        return False
    if guess.above is not None and guess.is_heading(guess.above):
        return False
    top, *rows = [row for row in map(guess.row, lines) if len(row) == guess.width] or [[]]
    if top is not guess.row(guess.first) or 2 * len(rows) < _CUT_ROWS:
        return False

    def is_odd(at: int) -> bool:
        value = cells.number(top[at])
        others = [found for row in rows if (found := cells.number(row[at])) is not None]
        if (
            value is None
            or not others
            or not (reach := _CUT_DISTANCE * (max(others) - min(others)))
        ):
            return False
        return value < min(others) - reach or value > max(others) + reach

    short = 2 * sum(len(top[0]) < len(row[0]) for row in rows) > len(rows)
    return short and is_odd(0) and not any(map(is_odd, guess.numeric[1:]))


def _has_rows(guess: TableGuess) -> bool:
    """Say whether the rows are certainly data, and not a long list of settings."""
    keys = [row[0] for row in guess.sample if row[0][:1].isalpha()]
    return len(guess.numeric) > 1 or len(set(keys)) < len(guess.sample)


def refuse_other_text(lines: Sequence[str], name: str) -> None:
    """Refuse a file that is empty, or is plainly no table."""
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


def _table_of_numbers(guess: TableGuess, name: str, options: Options, ctx: Context) -> Table:
    units: list[str] = []
    if headings := options.get("names"):
        _check_names(headings, max(map(filled, guess.sample)), guess.width, name)
    else:
        headings, units = preamble.find_headings(guess, name, ctx)
    kinds = _kinds(guess)
    more = _NUMBER * (filled(headings) - len(kinds))
    return Table(guess, guess.first, kinds + more, headings, units)


def _kinds(guess: TableGuess) -> tuple[Kind, ...]:
    kinds: list[Kind] = ["text" if guess.is_text(n) else "number" for n in range(guess.width)]
    for at in guess.numeric:
        # A float would round nanosecond timestamps.
        if all(re.fullmatch(r"\d{16,19}", row[at]) for row in guess.sample if row[at]):
            kinds[at] = "integer"
    return tuple(kinds)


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
) -> Table:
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
        return Table(guess, first, _TEXT * width, names or ())
    if first + 1 == len(lines):  # or it is a sentence with commas
        raise NotDataError(*no_rows(name).args)
    return Table(guess, first + 1, _TEXT * width, names or headings)

"""Finding the names and units above a table, and aligning them with its columns."""

import re
from collections.abc import Sequence
from itertools import pairwise

from proofmass import Context, DataError
from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.names_and_units import is_everyday_unit, is_unit, name_and_unit
from proofmass_plugins.readers.text.dialect import TableGuess

_PROSE = re.compile(r"(?i)by|of|the|with|from|for|and|is|was|to|on|=|.*[:=,]")
_AXIS = re.compile(r"(?i)^\w{0,5}_?[xyz]$|^t(ime)?$")
_ROW_NAMES = 10  # a first column that counts this far numbers the rows
_OPTIONAL = re.compile(r"(?i)comments?|notes?|remarks?|events?|markers?|labels?")
COMMENT_MARK = re.compile(r'^[\s"]*?(?:#+|//+|%+|!+) *')
_LINE_LABEL = re.compile(r"(?i)\W*(headers?|columns?|fields|names|labels|format|units)\W*|.*[:=]")
_COUNTING = re.compile(r"(?i)[nit#]|no|nr|id|.*(time|index|count|sample|seq|frame|step|pose).*")


def find_headings(guess: TableGuess, name: str, ctx: Context) -> tuple[list[str], list[str]]:
    """Give the columns' headings and the row of units under them. Either may be empty."""
    lines = range(guess.first)
    above = [at for at in lines[-30:] if re.search(r"\w|%", COMMENT_MARK.sub("", guess.lines[at]))]
    plain = [at for at in above if not cells.is_comment(guess.lines[at])]
    if stacked := _stacked(guess, plain):
        return stacked
    # A comment holds the names only if no other line does.
    for at in [*plain[-1:], *reversed(above[-3:])]:
        before = [n for n in above if n < at][-1:]
        row = _cells(guess, at)
        if before and _is_units(row, names := _cells(guess, before[0]), guess):
            return names, _aligned(row, guess)
        if _matches(row, guess, cells.is_comment(guess.lines[at])):
            return row, []
        if at in plain and len(row) > 1 and not any(map(is_number, row)) and _is_list(row, guess):
            raise _mismatch(row, guess, name, ctx)
    return [], []


def _stacked(guess: TableGuess, above: Sequence[int]) -> tuple[list[str], list[str]] | None:
    """Find names and units above further rows that describe each column, such as `dt = 10 ms`."""
    rows: list[list[str]] = []
    for at in reversed(above if guess.delimiter != SPACE else ()):
        if len(guess.row(at)) < _used(guess):
            break
        rows.insert(0, guess.row(at))
    if len(rows) < 2 or not _describes(rows[-1]):
        return None
    for names, units in pairwise(rows):
        if _is_units(units, names, guess):
            return names, units
    if not all(re.search(r"[:=]", cell) for cell in rows[-1] if cell):
        return None
    named = [row for row in rows if not _describes(row) and _matches(row, guess, False)]
    return (named[0], []) if named else None


def _describes(row: Sequence[str]) -> bool:
    """Say whether a row is unlike names: its cells repeat, or are all settings or dates."""
    stated = [cell for cell in row if cell]
    settings = all(re.search(r"[:=] ?[-+]?\d", cell) or dates.match(cell) for cell in stated)
    return settings or len(set(stated)) < len(stated)


def overhang(guess: TableGuess) -> dict[str, str]:
    """Give the settings that two header rows hold beyond the columns: names over numbers."""
    if guess.first < 2 or guess.delimiter == SPACE:
        return {}
    keys, values = (guess.row(guess.first - up)[_used(guess) :] for up in (2, 1))
    keys, values = keys[: filled(keys)], values[: filled(values)]
    if len(keys) == len(values) and all(map(is_word, keys)) and all(map(is_number, values)):
        return dict(zip(keys, values, strict=True))
    return {}


def _cells(guess: TableGuess, at: int) -> list[str]:
    """Split a line above the table, and align its cells with the columns if they plainly belong."""
    row, used = _split(guess, at), _used(guess)
    if row and guess.delimiter != ";":
        row = [row[0].lstrip("; "), *row[1:]]
    if at >= guess.first - 2 and overhang(guess):
        return row[:used]
    if filled(row) == used + 1 and _LINE_LABEL.fullmatch(row[0]):
        return row[1:]
    if (
        filled(row) == used - 1
        and all(map(is_word, row[: used - 1]))
        and _has_row_names(guess, row)
    ):
        return ["time" if dates.match(guess.sample[0][0]) else "", *row]
    if filled(row) == 1 < used and guess.delimiter != SPACE:
        return _split_otherwise(row[0], used) or row
    return row


def _has_row_names(guess: TableGuess, names: Sequence[str]) -> bool:
    """Say whether the first column needs no name: R's row names, or a terminal's timestamps."""
    lines = range(guess.first, min(guess.first + _ROW_NAMES, len(guess.lines)))
    if len(names) < 2 or len(lines) < 3 or any(map(_COUNTING.fullmatch, names[:1])):
        return False
    if guess.delimiter == SPACE and not _is_list(names, guess):
        return all(guess.lines[at].startswith('"') for at in (guess.first - 1, *lines))
    firsts = ["".join(guess.row(at)[:1]) for at in lines]
    counting = any(firsts == [str(start + n) for n in range(len(firsts))] for start in (0, 1))
    quoted = all(re.fullmatch(r'"[^"]+"[^"]+', guess.lines[at]) for at in lines)
    stamped = all(map(dates.match, firsts)) and not re.search(r"(?i)date|zeit|stamp", names[0])
    return (counting and len(lines) == _ROW_NAMES) or quoted or stamped


def _split_otherwise(line: str, count: int) -> list[str]:
    """Split names that are written with another delimiter than the rows. A title is left whole."""
    ways = [cells.split(line, mark) for mark in "\t;,|"]
    for names in [*ways, re.split(r"\s{2,}", line), _with_brackets(line)]:
        short = all(is_word(name) and not _PROSE.fullmatch(name) for name in names)
        telling = sum(bool(_AXIS.search(name) or name_and_unit(name)[1]) for name in names)
        if len(names) == count and short and telling > 1:
            return names
    return []


def _with_brackets(line: str) -> list[str]:
    """Split at spaces, keeping a bracket with the name before it."""
    return re.findall(
        r"[^\s(\[]\S*(?: ?(?:\([^)]*\)|\[[^\]]*\]))?|\([^)]*\)|\[[^\]]*\]", line[:50_000]
    )


def _split(guess: TableGuess, at: int) -> list[str]:
    line, delimiter = guess.lines[at], guess.delimiter
    if cells.is_comment(line):
        whole = cells.split(line, delimiter)
        if len(whole[0]) == 1 and delimiter != SPACE:  # a column named #
            return whole
        line = COMMENT_MARK.sub('"' if line.startswith('"') else "", line)
        line = re.sub(r"(?i)^(columns?|fields|names|units?) ?[:=]\s*", "", line)
    if delimiter != SPACE:
        return cells.split(line, delimiter)
    if guess.width == 1 and not cells.is_comment(guess.lines[at]):
        return [line.strip(' \t"')]
    line = re.sub(r"^\s*\w+:\s", "", line)
    ways = [
        cells.split(line, SPACE),
        _with_brackets(line),
        re.split(r"\s{2,}|\t", line.strip()),
        cells.split(line, ","),
    ]
    ways.append(_with_date(ways[1], guess))
    return next(
        (way for way in (ways[1], *ways) if len(way) == guess.width and '"' not in "".join(way)),
        ways[0],
    )


def _with_date(names: list[str], guess: TableGuess) -> list[str]:
    """Add a name for the date, which a space separates from its time of day."""
    for at, cell in enumerate(guess.sample[0][:-1] if guess.sample else ()):
        if dates.match(f"{cell} {guess.sample[0][at + 1]}"):
            return [*names[:at], "date", *names[at:]]
    return names


def _used(guess: TableGuess) -> int:
    return max(map(filled, guess.sample))


def _matches(row: Sequence[str], guess: TableGuess, comment: bool) -> bool:
    count, width = filled(row), guess.width
    if not any(is_word(row[at]) for at in guess.numeric if at < len(row)):
        return False
    if comment and (_is_prose(row, guess) or not _used(guess) <= count <= width):
        return False
    if sum(map(is_number, row)) and not (guess.above is not None and guess.is_heading(guess.above)):
        return False
    if count > width:
        body = (guess.row(at) for at in range(guess.first, len(guess.lines)))
        sparse = guess.delimiter != SPACE and sum(len(r) >= count for r in body) > 0
        return sparse or all(_OPTIONAL.fullmatch(name) for name in row[width:count])
    if count == 1 < _used(guess) - (not row[0]):  # a title, padded by a spreadsheet
        return False
    return len(row) > max(guess.numeric) and (count == width or guess.delimiter != SPACE)


def _is_prose(row: Sequence[str], guess: TableGuess) -> bool:
    if guess.delimiter == SPACE:
        words = " ".join(row).split()
        return any(_PROSE.fullmatch(word) or re.search(r"\.\w{3}$", word) for word in words)
    return any(re.search(r"[:=]", cell) for cell in row)


def _is_list(row: Sequence[str], guess: TableGuess) -> bool:
    """Say whether a line that does not match the columns is a list of names, not a title."""
    if guess.delimiter != SPACE:
        return filled(row) > 1 and not row[0].endswith(":")
    axes = sum(bool(_AXIS.search(cell)) for cell in row)
    return axes > 1 and not _is_prose(row, guess)


def _is_units(row: Sequence[str], names: Sequence[str], guess: TableGuess) -> bool:
    stated = [(cell, name) for cell, name in zip(_aligned(row, guess), names, strict=False) if cell]
    if not stated or len(row) < len(guess.numeric) or not _matches(names, guess, False):
        return False
    if filled(names) < _used(guess) or (
        guess.width == 1 and not re.match(r"[(\[]|.{1,6}$", row[0])
    ):
        return False
    sure = sum(
        bool(re.fullmatch(r"-+|\[.*\]|\(.*\)", c)) or is_everyday_unit(c, n) for c, n in stated
    )
    if 2 * sure > len(stated):
        return True
    return sure > 0 and 2 * sum(is_unit(cell, name) for cell, name in stated) > len(stated)


def _aligned(units: Sequence[str], guess: TableGuess) -> list[str]:
    """Put units under their columns, when the delimiter is a space and text columns have none."""
    if guess.delimiter == SPACE and len(units) != guess.width:
        under = (
            dict(zip(guess.numeric, units, strict=False))
            if len(units) == len(guess.numeric)
            else {}
        )
        return [under.get(at, "") for at in range(guess.width)]
    return list(units)


def _mismatch(row: Sequence[str], guess: TableGuess, name: str, ctx: Context) -> DataError:
    advice = ""
    if guess.delimiter == "," and _used(guess) > filled(row):
        advice = "if commas are both its delimiter and its decimal mark, export it with semicolons"
    return DataError(
        f"{name} has {filled(row)} column names but {_used(guess)} values in a row, so the "
        "columns are ambiguous",
        f"the names are {', '.join(row[:20])}",
        advice,
        f"give one name for each column of values with {ctx.setting('names')}",
    )

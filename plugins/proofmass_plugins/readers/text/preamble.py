"""What the lines above a table say: its columns' names and units, and its rate."""

import re
from collections.abc import Sequence

from proofmass import Context, DataError
from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.names_and_units import is_everyday_unit, is_unit
from proofmass_plugins.readers.text.dialect import TableGuess

_PROSE = re.compile(r"(?i)by|of|the|with|from|for|and|is|was|to|on|=|.*[:=,]")
_OPTIONAL = re.compile(r"(?i)comments?|notes?|remarks?|events?|markers?|labels?")
_MARK = re.compile(r'^[\s"]*?(?:#+|//+|%+|!+) *')
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?![\d.:])"
_RATE = re.compile(
    r"(?:(?:sampl(?:e|ing)|update|output[ _]data|acquisition|scan)[ _]?(?:rate|freq(?:uency)?)"
    r"|(?-i:\b[fF]s)|\bfs(?=.*hz)|\bodr|\brate_hz|^\W*rate(?=.*hz)|abtastrate"
    r"|sampled at|date format \S+ at)"
    rf"[ _]*(?:[(\[]?(k?)hz[)\]]?)?[\s:=,;\"]*{_NUMBER}[ ,;\t]*"
    r"(?:(k?)(?:hz|s/s|sps)\b|[\s,;\"]*$|(?<=[,;\t ])(?=\w+ ?[:=]))",
    re.IGNORECASE,
)
_INTERVAL = re.compile(
    rf"(?:\bdt|sampl(?:e|ing)[ _]?(?:interval|period))[\s:=,;]*{_NUMBER}[ ,;\t]*(s|ms|us|µs)\b",
    re.IGNORECASE,
)


def find_headings(guess: TableGuess, name: str, ctx: Context) -> tuple[list[str], list[str]]:
    """Give the columns' headings and the row of units under them. Either may be empty."""
    lines = range(guess.first)
    above = [at for at in lines[-30:] if re.search(r"\w|%", _MARK.sub("", guess.lines[at]))]
    plain = [at for at in above if not cells.is_comment(guess.lines[at])]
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


def _cells(guess: TableGuess, at: int) -> list[str]:
    line, delimiter = guess.lines[at], guess.delimiter
    if cells.is_comment(line):
        whole = cells.split(line, delimiter)
        if len(whole[0]) == 1 and delimiter != SPACE:  # a column named #
            return whole
        line = _MARK.sub('"' if line.startswith('"') else "", line)
        line = re.sub(r"(?i)^(columns?|fields|names|units?) ?[:=]\s*", "", line)
    if delimiter != SPACE:
        return cells.split(line, delimiter)
    if guess.width == 1 and not cells.is_comment(guess.lines[at]):
        return [line.strip(' \t"')]
    line = re.sub(r"^\s*\w+:\s", "", line)
    ways = [
        cells.split(line, SPACE),
        re.findall(
            r"[^\s(\[]\S*(?: ?(?:\([^)]*\)|\[[^\]]*\]))?|\([^)]*\)|\[[^\]]*\]", line[:50_000]
        ),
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
    axes = sum(bool(re.search(r"(?i)^\w{0,5}_?[xyz]$|^t(ime)?$", cell)) for cell in row)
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


def properties_of(lines: Sequence[str], delimiter: str) -> dict[str, str]:
    """Collect the `key: value` lines above a table. Others are joined as its `title`."""
    found, title = {}, []
    for line in lines[:200]:
        text = _MARK.sub("", line[:1000]).strip(' \t",;-=')
        marks = ":=" if delimiter == SPACE else re.escape(f":={delimiter}")
        if pair := re.fullmatch(
            rf"([^\W\d][^{marks}]{{0,40}}?)(?<!\d)\s*[{marks}][\s,;\"]*(.+)", text
        ):
            found[pair[1]] = pair[2]
        elif text:
            title.append(text)
    return found | ({"title": "\n".join(title)[:2000]} if title else {})


def rates_in(lines: Sequence[str]) -> set[float]:
    """Give the sample rates in Hz that the lines above a table state."""
    rates = set()
    for line in (line[:1000] for line in lines[:2000]):
        for match in _RATE.finditer(line):
            value = cells.number(match[2], ",") or 0
            rates.add(value * (1000 if match[1] or match[3] else 1))
        for match in _INTERVAL.finditer(line):
            if interval := cells.number(match[1]):
                rates.add(
                    float(f"{ {'s': 1, 'ms': 1e3}.get(match[2].lower(), 1e6) / interval:.12g}")
                )
    return {rate for rate in rates if 0 < rate < 1e12}

"""Numbers wrapped in constant text, such as `[10:20:30.010] ax=0.1, ay=0.2`.

The rows' template is learnt from the first lines. It rewrites each row as cells between tabs.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from proofmass import Context, DataError
from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word
from proofmass_plugins.readers.names_and_units import is_everyday_unit, name_and_unit
from proofmass_plugins.readers.stored_table import Options
from proofmass_plugins.readers.text import tokens
from proofmass_plugins.readers.text.labels import headings_of, texts_around
from proofmass_plugins.readers.text.rewriting import Lines, marked
from proofmass_plugins.readers.text.tokens import CLOCK, LABEL_MARKS, Token, shape_of, tokens_of
from proofmass_plugins.readers.text_file import decode
from proofmass_plugins.readers.time_names import mentions_time, time_name
from proofmass_plugins.toolkit.reading.options import set_to

FEWEST_ROWS = 8  # fewer like lines may be notes, such as one for each of six poses
_SAMPLE = 60  # the last of the first lines, which lie below any preamble
_ROW_SHARE = 0.6  # of those lines have the template's form; the rest are remarks or damaged
_LONGEST_LINE = 2000
_WRAPPED = re.compile(r"\d\.\d|[:=>(\[{<] *[-+]?\d|\d *[)\]}>:]")  # unlike a label such as `run 3`
_NEGATIVE = re.compile(r"(^|[,;\t]) *\"?(\([\d.,]+\)|[\d.,]+-)\"? *([,;\t]|$)")  # in accounts
_THOUSANDS = ("'", "’", "\xa0", "\u202f", "\u2009")
_STAMP = re.compile(rf"\W?(?:{CLOCK})\W*?\s+(?:-?>\s*)?")
Rows = Sequence[Sequence[Token]]


@dataclass(frozen=True)
class Template:
    """How the rows are written.

    Parameters
    ----------
    pattern
        Matches a whole row, and captures its cells.
    first
        The index of the first row among the lines that it was learnt from.
    headings
        Empty if neither labels nor a header name the columns.
    positions
        Each column's position from 1, where a delimiter alone sets the numbers apart.
    """

    pattern: str
    first: int
    numbers: int
    decimal: str
    headings: Sequence[str]
    positions: Sequence[int]

    def rewrite(self, lines: Lines) -> bytes:
        """Give each row as cells between tabs, and mark the lines that are no rows."""
        import pyarrow.compute as pc

        marks = b"\t\n"
        bounds = pa.py_buffer(np.array([0, 1, 2, 2], np.int32))
        tab, end, nothing = pa.Array.from_buffers(
            pa.binary(), 3, [None, bounds, pa.py_buffer(marks)]
        )
        found = pc.extract_regex(lines.as_arrow(), self.pattern)
        rows = pc.coalesce(pc.binary_join_element_wise(*found.flatten(), tab), nothing)
        ended = pc.binary_join_element_wise(rows, end, nothing)
        size = np.frombuffer(ended.buffers()[1], np.int32)[len(ended)]
        # A time with a decimal comma is captured with the bracket that shows it to be one.
        table = Lines(ended.buffers()[2][:size].to_pybytes().replace(b"]", b""))
        others = np.flatnonzero((np.diff(table.bounds) == 1) & (np.diff(lines.bounds) > 1))
        return table.replacing({at: self._other(lines[at]) for at in others.tolist()})

    def _other(self, line: bytes) -> bytes:
        """Tell a damaged row, which is a lost sample, from a remark, which is not."""
        text = decode(line[:_LONGEST_LINE])
        if not text.strip(" \t,;") or cells.is_comment(text):
            return b""
        count = sum(token.kind == "number" for token in tokens_of(text, self.decimal))
        return marked(
            line.replace(b"\t", b" "), "unlike" if 2 * count >= self.numbers else "remark"
        )


def learn(
    lines: Sequence[str], delimiters: Sequence[str], name: str, options: Options, ctx: Context
) -> Template | None:
    """Find the template of the first lines, unless a delimiter alone reads them rightly."""
    last = [line for line in lines[-_SAMPLE:] if not cells.is_comment(line)]
    last = [line for line in last if len(line) < _LONGEST_LINE]
    decimal = options.get("decimal") or ("." if _has_comma_header(lines) else _decimal_mark(last))
    split = [(line, row) for line in last if _values(row := tokens_of(line, decimal))]
    shapes = Counter(shape_of(row) for _, row in split)
    shape, count = shapes.most_common(1)[0] if shapes else ((), 0)
    if count < max(FEWEST_ROWS, _ROW_SHARE * len(split)) or "number" not in shape:
        return None
    texts, rows = zip(*((line, row) for line, row in split if shape_of(row) == shape), strict=True)
    line, row, fields = texts[-1], rows[-1], _fields(rows)
    if not _is_sound(line, rows, fields):
        return None
    form = _form(row, fields)
    first = next(
        n for n, text in enumerate(lines) if _form(tokens_of(text, decimal), fields) == form
    )
    own = [row[at] for at in fields]
    header = _header(lines[:first], own)
    labels = headings_of(line, own)
    plain = next((mark for mark in delimiters if not _wraps_numbers(texts, mark)), None)
    positions = _positions(line, own, plain) if plain else []
    labelled = any(token.text in LABEL_MARKS for token in row) and any(labels)
    if plain and (header or not labelled or not positions):
        return None
    if not header and _has_names(lines[:first], line, delimiters):
        return None
    if decimal == "," and not labelled and shape.count("number") == 1 and "decimal" not in options:
        raise DataError(
            f"'{own[-1].text}' in {name} may be two columns or one number",
            f"say which with {set_to('decimal', 'point', ctx)} or "
            f"{set_to('decimal', 'comma', ctx)}",
        )
    if first and _is_like(tokens_of(lines[first - 1][:_LONGEST_LINE], decimal), row):
        ctx.warn(
            "rows_skipped",
            f"left out a line of numbers above the table in {name}: '{lines[first - 1][:60]}'",
        )
    pattern = tokens.pattern_of(row, fields, decimal) + r"\s*$"
    headings = _headings(header, labels, own)
    return Template(pattern, first, shape.count("number"), decimal, headings, positions)


def _form(row: Sequence[Token], fields: Sequence[int]) -> list[str]:
    return [token.kind if at in fields else token.text for at, token in enumerate(row)]


def _is_like(other: Sequence[Token], row: Sequence[Token]) -> bool:
    """Say whether a line holds readings as a row does. Settings are mostly whole numbers."""
    found, usual = (sum(t.kind == "number" and "." in t.text for t in r) for r in (other, row))
    return found > 1 and 2 * found > usual


def _values(row: Sequence[Token]) -> int:
    return sum(token.is_value for token in row)


def _has_comma_header(lines: Sequence[str]) -> bool:
    """Say whether a line such as `x,y` shows the comma to be a delimiter."""
    return any(re.search(r"(^|\s)[A-Za-z]\w*(,[A-Za-z]\w*)+$", line) for line in lines[:_SAMPLE])


def _decimal_mark(lines: Sequence[str]) -> str:
    """Take commas as decimal if no number has a point, and they only ever join two numbers."""
    text = re.sub(CLOCK, "", "\n".join(lines[len(lines) // 2 :]))
    listed = re.search(r"\d\.\d|\d,[-+]\d|\d,\d+,[-+]?\d", text)
    return "," if re.search(r"\d,\d", text) and not listed else "."


def _fields(rows: Rows) -> list[int]:
    """Give the tokens that become cells: values, and words that vary or stand alone."""
    row, fields = rows[-1], []
    for at, token in enumerate(row):
        closed = at + 1 == len(row) or row[at + 1].text in ",;|"
        alone = closed and (at == 0 or row[at - 1].text in ",;|]>" or row[at - 1].kind == "clock")
        if token.is_value or (token.kind == "word" and (alone or len(_spellings(rows, at)) > 1)):
            fields.append(at)
    return fields


def _spellings(rows: Rows, at: int) -> set[str]:
    """Give what a token is in more than one row, so that one garbled label counts for nothing."""
    counts = Counter(row[at].text for row in rows)
    return {text for text, count in counts.items() if count > 1 or len(counts) > 2} | {
        rows[-1][at].text
    }


def _is_sound(line: str, rows: Rows, fields: Sequence[int]) -> bool:
    """Say whether the text around the numbers leaves their meaning the same in every row."""
    row = rows[-1]
    words = [at for at in fields if row[at].kind == "word"]
    labels = [
        at for at in words if any(token.text in LABEL_MARKS for token in row[at + 1 : at + 2])
    ]
    if len(labels) > 1 or any(3 * len(_spellings(rows, at)) > len(rows) for at in labels):
        return False  # a list of settings
    for at in words:  # a unit or a multiplier that changes, as on a meter's automatic range
        if at and row[at - 1].kind == "number":
            glued = row[at - 1].end == row[at].start
            if glued or any(map(is_everyday_unit, _spellings(rows, at))):
                return False
    own = [row[at] for at in fields]
    after = texts_around(line, own)[1:]
    for field, text, following in zip(own, after, [*own[1:], None], strict=True):
        if field.kind != "clock" and following and not text:  # such as 1.2.3, or run_1.5
            return False
        if following and text in _THOUSANDS:
            return False
        if field.kind == "number" and re.match(r"[kMun]([\s,;|]|$)|x[\dA-Fa-f]", text):
            return False
    whole = not any("." in token.text for token in own if token.kind == "number")
    split_decimals = whole and any(
        re.search(r",0\d|-0,", "".join(t.text for t in other if t.kind != "clock"))
        for other in rows
        if any(token.text == "," for token in other) and not any("," in t.text[1:] for t in other)
    )
    return not split_decimals and not _NEGATIVE.search(line)


def _wraps_numbers(lines: Sequence[str], delimiter: str) -> bool:
    """Say whether splitting at a delimiter would leave readings inside cells of text."""
    rows = [cells.split(line, delimiter) for line in lines]
    if len(set(map(len, rows))) > 1 or not any(map(is_number, rows[-1])):
        return True
    texts = [
        column
        for column in zip(*rows, strict=True)
        if is_word(column[-1]) and not dates.match(column[-1]) and len(set(column)) > 1
    ]
    numbered = [c[-1] for c in texts if _values(tokens_of(c[-1]))]
    return any(map(_WRAPPED.search, numbered)) or len(numbered) > sum(map(is_number, rows[-1]))


def _positions(line: str, fields: Sequence[Token], delimiter: str) -> list[int]:
    """Give each field's position among the delimited cells, if each number is a cell."""
    found = [len(cells.split(line[: field.end], delimiter)) for field in fields]
    row = cells.split(line, delimiter)
    numbers = (row[at - 1] for at, f in zip(found, fields, strict=True) if f.kind == "number")
    return found if all(map(is_number, numbers)) and len(set(found)) == len(found) else []


def _names_in(above: Sequence[str], delimiter: str) -> list[str]:
    """Give the last line above the rows as names, without the stamp that a terminal adds."""
    line = above[-1].lstrip("#/% ") if above else ""
    line = line.strip('"') if line.count('"') == 2 else line
    stamp = _STAMP.match(line)
    names = cells.split(line[stamp.end() if stamp else 0 :], delimiter)
    names = names[: filled(names)]
    axes = sum(bool(re.search(r"(?i)[xyz]\b", name)) for name in names)
    listed = len(names) > 1 and (delimiter != SPACE or axes > 1)
    return names if listed and all(is_word(n) and not _WRAPPED.search(n) for n in names) else []


def _header(above: Sequence[str], fields: Sequence[Token]) -> list[str]:
    """Give the names above the rows, if each field has one. A leading stamp needs none."""
    for delimiter in ("\t", ";", ",", "|", SPACE):
        names = _names_in(above, delimiter)
        if len(names) == len(fields):
            return names
        if names and len(names) == len(fields) - 1 and fields[0].kind == "clock":
            return ["", *names]
    return []


def _has_names(above: Sequence[str], line: str, delimiters: Sequence[str]) -> bool:
    """Say whether a header names the delimited cells, which are then meant as they stand."""
    widths = ((len(_names_in(above, mark)), filled(cells.split(line, mark))) for mark in delimiters)
    return any(names == width > 1 for names, width in widths)


def _headings(header: Sequence[str], labels: Sequence[str], fields: Sequence[Token]) -> list[str]:
    if not any(header) and not any(labels):
        return []
    headings = list(labels)
    for at, heading in enumerate(header):
        unit = None if name_and_unit(heading)[1] else name_and_unit(labels[at])[1]
        headings[at] = f"{heading} ({unit})" if heading and unit else heading
    names = [name_and_unit(heading)[0] for heading in headings]
    clock = "host time" if any(time_name(n) or mentions_time(n) for n in names) else "time"
    return [
        heading or (clock if field.kind == "clock" else f"column {at}")
        for at, (heading, field) in enumerate(zip(headings, fields, strict=True), 1)
    ]

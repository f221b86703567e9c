"""Files whose lines are of several kinds, each with its own tag and its own cells."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from proofmass_plugins.readers import cells
from proofmass_plugins.readers.errors import counted
from proofmass_plugins.readers.text.rewriting import Lines, RewrittenFile
from proofmass_plugins.readers.text.row_parser import FAULT_MARK
from proofmass_plugins.readers.text.tokens import (
    LABEL_MARKS,
    Token,
    pattern_of,
    shape_of,
    tokens_of,
)
from proofmass_plugins.readers.text_file import TextFile, decode

_FEWEST_TURNS = 3  # a kind recurs between the others this often; a setting or a pose does not
_TAGGED_SHARE = 0.8  # of the lines from the first tagged one on; the rest are remarks
_MOST_KINDS = 20  # each takes a pass over the file
_WORDS_BEFORE_TAG = 2  # such as a logger's level and module
_LONGEST_LINE = 500


@dataclass(frozen=True)
class LineKinds:
    """The pattern of each kind's lines by its tag, and the offset of the first such line."""

    patterns: dict[str, str]
    start: int

    def view(self, file: TextFile, tag: str) -> TextFile:
        """Give the file with one kind's lines only. A header need not fit, so it is a comment."""
        pattern = self.patterns[tag]
        return RewrittenFile(
            file, lambda lines: lines.keeping(lines.matching(pattern)), self.start, b"# "
        )

    def report_others(self, file: TextFile) -> None:
        """Warn of the lines that are of no known kind."""
        known = "|".join([r"^\s*(?:$|#|//)", *self.patterns.values()])

        def others(lines: Lines) -> bytes:
            return lines.keeping(~lines.matching(known))

        count, first = 0, b""
        for chunk in RewrittenFile(file, others, self.start, b"\0").chunks():
            found = re.findall(rb"(?m)^[^\0\n].*", chunk.data)
            count, first = count + len(found), first or b"".join(found[:1])
        if count:
            file.ctx.warn(
                "rows_skipped",
                f"left out {counted(count, 'line')} of {file.name} without one of the tags "
                f"{', '.join(self.patterns)}: '{decode(first).partition(FAULT_MARK)[0][:60]}'",
            )


def find_kinds(first: Sequence[tuple[int, str]]) -> LineKinds | None:
    """Find tags that alternate among the first lines, if their lines differ in their cells."""
    lines = {at: line[:_LONGEST_LINE] for at, line in first}
    rows = [(at, tokens_of(line)) for at, line in lines.items()]
    for skipped in range(_WORDS_BEFORE_TAG + 1):
        tagged = [(at, row, n) for at, row in rows if (n := _word(row, skipped)) is not None]
        if not tagged:
            return None
        opening = Counter(shape_of(row[:n]) for _, row, n in tagged).most_common(1)[0][0]
        tagged = [(at, row, n) for at, row, n in tagged if shape_of(row[:n]) == opening]
        turns = Counter(tag for tag, _ in groupby(row[n].text for _, row, n in tagged))
        tagged = [(at, row, n) for at, row, n in tagged if turns[row[n].text] >= _FEWEST_TURNS]
        kinds = defaultdict(list)
        for _, row, n in tagged:
            kinds[row[n].text].append(row)
        if len(kinds) > 1:
            start = tagged[0][0]
            most = len(tagged) >= _TAGGED_SHARE * sum(at >= start for at, _ in rows)
            if not most or len(kinds) > _MOST_KINDS:
                return None
            if not _differ(list(kinds.values()), opening, [lines[at] for at, _, _ in tagged]):
                return None
            patterns = {tag: _pattern(own[0], len(opening)) for tag, own in kinds.items()}
            return LineKinds(patterns, start)
    return None


def _word(row: Sequence[Token], skipped: int) -> int | None:
    """Give the index of a word that may be a tag, since a number follows somewhere."""
    words = [at for at, token in enumerate(row) if token.kind == "word"][skipped:]
    return words[0] if words and any(t.kind == "number" for t in row[words[0] :]) else None


def _differ(
    kinds: Sequence[Sequence[Sequence[Token]]], opening: Sequence[str], lines: Sequence[str]
) -> bool:
    usual = [
        Counter(_cells(row[len(opening) + 1 :]) for row in rows).most_common(1)[0][0]
        for rows in kinds
    ]
    delimiters, numbers, labels = (len(set(each)) > 1 for each in zip(*usual, strict=True))
    # Empty cells, or a remark after the numbers, still leave one table.
    sentences = all(rows[0][len(opening)].text.startswith("$") for rows in kinds)
    spaced = not np.any([count for count, _, _ in usual])
    counts = numbers and (delimiters or spaced) and not _are_even_rows(lines)
    return labels or (delimiters and sentences) or counts


def _are_even_rows(lines: Sequence[str]) -> bool:
    """Say whether the lines are one table, whose commas are decimal marks or parts of labels."""
    for delimiter in (";", "|", "\t", cells.SPACE):
        rows = [cells.split(line, delimiter) for line in lines]
        numbers = {tuple(map(cells.is_number, row)) for row in rows}
        if len(numbers) == 1 and sum(numbers.pop()) > 1:
            return True
    return False


def _cells(row: Sequence[Token]) -> tuple[int, int, tuple[str, ...]]:
    """Count the delimiters and numbers after a tag, and give the labels and units among them."""
    labels = tuple(
        token.text
        for at, token in enumerate(row)
        if token.kind == "word"
        and (
            any(after.text in LABEL_MARKS for after in row[at + 1 : at + 2])
            or (at > 0 and row[at - 1].kind == "number" and _is_labelled(row[:at]))
        )
    )
    delimiters = sum(token.text in ",;|" for token in row)
    return delimiters, sum(token.kind == "number" for token in row), labels


def _is_labelled(row: Sequence[Token]) -> bool:
    return any(token.text in LABEL_MARKS for token in row)


def _pattern(row: Sequence[Token], tag: int) -> str:
    fields = [at for at in range(tag) if row[at].kind != "mark"]
    pattern = re.sub(r"\(\?P<f\d+>", "(?:", pattern_of(row[: tag + 1], fields))
    glued = row[tag + 1].start == row[tag].end and row[tag + 1].kind == "number"
    return pattern + (r"[^A-Za-z_]" if glued else r"\b")

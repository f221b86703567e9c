"""Finding the table in a text file's first lines: its delimiter, first row and column types."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_number, is_word

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": SPACE}
_SAMPLE = 40  # rows, from which the column types are judged
# A guess scores the share of its rows that are well formed, and this bonus if headings match.
_HEADINGS_BONUS = 0.6
SCORE_WITH_HEADINGS = 1.2  # only a guess with that bonus can exceed this
_LEAST_SCORE = 0.3  # with fewer well-formed rows, the lines are not a table
_UNSPLIT_PENALTY = 0.55  # for a row with several numbers in one cell, so a better delimiter wins
_UNSPLIT_NUMBERS = re.compile(r"[-+.\deE]*\d[ \t;,|]+[-+.\d][-+.\deE \t;,|]*")
Cells = list[str]


@dataclass
class TableGuess:
    """A file's first lines, split at one delimiter. Comments are among them."""

    lines: Sequence[str]
    delimiter: str

    def __post_init__(self) -> None:
        self._rows: dict[int, Cells] = {}

    def row(self, at: int) -> Cells:
        """Give a line's cells: none for a comment."""
        if at not in self._rows:
            line = self.lines[at]
            self._rows[at] = [] if cells.is_comment(line) else cells.split(line, self.delimiter)
        return self._rows[at]

    @cached_property
    def sample(self) -> list[Cells]:
        """The last rows with numbers, of the most common width. They lie below any preamble."""
        found: list[Cells] = []
        weights: Counter[int] = Counter()
        for at in reversed(range(max(len(self.lines) - 10 * _SAMPLE, 0), len(self.lines))):
            row = self.row(at)
            if count := sum(map(is_number, row[:50])):
                found.append(row)
                weights[len(row)] += 1 if count == 1 and is_word(row[0]) else 20 * count
            if len(found) == _SAMPLE or (len(found) > 3 and len(found) * len(row) > 2000):
                break
        width = max(weights, key=weights.__getitem__, default=0)
        return [row for row in found if len(row) == width]

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.sample[0]) if self.sample else 0

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        # Above the names, lines such as `rate,100` would pass for rows of a narrow table.
        rows = self.sample[: max(len(self.sample) // 2, min(len(self.sample), 2))]
        counts = [(sum(map(is_word, c)), sum(map(is_number, c))) for c in zip(*rows, strict=True)]
        return [at for at, (words, numbers) in enumerate(counts) if numbers >= max(words, 1)]

    def _values(self, at: int) -> Cells:
        row = self.row(at)
        return [row[column] for column in self.numeric if column < len(row)]

    def fits(self, at: int) -> bool:
        """Say whether a line is a well-formed row."""
        row, values = self.row(at), self._values(at)
        remarks = self.delimiter != SPACE and not any(map(is_number, row[self.width :]))
        shaped = len(values) == len(self.numeric) and self.width <= len(row) + 1
        shaped = shaped and (filled(row) <= self.width or remarks)
        return shaped and any(map(is_number, values)) and not any(map(is_word, values))

    def is_heading(self, at: int) -> bool:
        """Say whether a line has names over the columns of numbers."""
        return self._is_worded(at) or (
            self._is_numbered(at) and not (at and self._is_worded(at - 1, 1))
        )

    def _is_worded(self, at: int, share: float = 0.5) -> bool:
        values = self._values(at)
        words = sum(map(is_word, values))
        whole = share < 1 or len(values) == len(self.numeric)
        return whole and 0 < words >= share * len(values) and not any(map(is_number, values))

    def _is_numbered(self, at: int) -> bool:
        """Say whether a line is like `time, 1, 2, 3`."""
        row = self.row(at)
        numbers = [cell for cell in row if re.match(r"[-+.,\d]", cell)]
        counting = any(numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1))
        return counting and any(map(is_word, self._values(at)[:1]))

    @cached_property
    def first(self) -> int:
        """The index of the table's first row."""
        count = len(self.lines)
        first = next((at for at in range(count) if self.fits(at)), count)
        for at in range(first + 1, min(first + 200, count - 1)):
            before = (self.row(n) for n in range(first, at))
            if not self.fits(at) and self.is_heading(at) and self._heads_table(at):
                return self._include_malformed(
                    self._next_row(at) if _is_preamble(before) else first
                )
        if first == count:
            return count
        return first + 1 if self._is_column_numbers(first) else self._include_malformed(first)

    def _is_column_numbers(self, at: int) -> bool:
        """Say whether a file's first line is the 0, 1, 2 that pandas writes for unnamed columns."""
        numbers = self._values(at)[not self.row(at)[0] :]
        counting = len(numbers) > 2 and numbers == [str(n) for n in range(len(numbers))]
        if at or not counting or len(self.sample) < _SAMPLE:
            return False
        return not any(cell.isdecimal() for row in self.sample[:-1] for cell in row[1:])

    def _next_row(self, at: int) -> int:
        return next((n for n in range(at + 1, len(self.lines)) if self.fits(n)), at + 1)

    def _heads_table(self, at: int) -> bool:
        full = filled(self.row(at)) >= max(self.numeric) + 1
        return full and self._next_row(at) <= at + 3 and self.fits(self._next_row(at))

    def _include_malformed(self, first: int) -> int:
        """Include the malformed rows between the headings and the first well-formed row."""
        reached = first
        for at in reversed(range(first)):
            row = self.row(at)
            if not "".join(row).strip("-=+ "):  # empty, a rule, or dashes for no unit
                continue
            if self.is_heading(at) and len(row) > max(self.numeric) and len(set(row)) > 1:
                return reached if filled(row) > 1 else first
            blank = len(row) == self.width and not any(map(is_word, self._values(at)))
            if not (blank or any(map(is_number, self._values(at)))) or len(row) < self.width / 2:
                break
            if self.fits(at) and is_word(row[0]) and self.width < 3:
                break
            reached = at
        # With no names above them, only lines of nothing but numbers can be rows.
        while first > reached and not any(map(is_word, self.row(first - 1))):
            first -= 1
        return first

    @cached_property
    def above(self) -> int | None:
        """The index of the last line above the table that is neither a comment nor a rule."""
        lines = reversed(range(self.first))
        return next((at for at in lines if re.search(r"\w|%", "".join(self.row(at)))), None)

    @cached_property
    def score(self) -> float:
        """How much this looks like a table: 1 for even rows, and more for names that match."""
        body = [at for at in range(self.first, len(self.lines))[-_SAMPLE:] if filled(self.row(at))]
        if not body or not self.numeric:
            return 0
        fitting = [self.row(at) for at in body if self.fits(at)]
        unsplit = sum(
            any(_UNSPLIT_NUMBERS.fullmatch(c[:99]) and is_word(c) for c in row) for row in fitting
        )
        score = (len(fitting) - _UNSPLIT_PENALTY * unsplit) / len(body)
        names = self.row(self.above) if self.above is not None else []
        most = self.width + (self.delimiter != SPACE)  # a column of remarks may be empty
        named = max(self.numeric) < filled(names) <= most and self.is_heading(self.above or 0)
        if self.delimiter == SPACE and self._is_prose(named):
            return 0
        return score + _HEADINGS_BONUS * (named and len(names) >= self.width and self.width > 1)

    def _is_prose(self, named: bool) -> bool:
        words = [cell for cell in self.sample[0] if is_word(cell) and not dates.match(cell)]
        labelled = len(self.sample) >= _SAMPLE // 2 and set(words) <= set(self.sample[-1])
        if 2 * len(words) < self.width or labelled:  # as in X: 1 Y: 2
            return False
        return not named if 2 * len(words) == self.width else not named or len(self.sample) < 2

    def is_text(self, column: int) -> bool:
        """Say whether a column clearly holds text. Only all its rows can settle a mixed one."""
        return column not in self.numeric and any(is_word(row[column]) for row in self.sample)


def _is_preamble(rows: Iterable[Cells]) -> bool:
    """Say whether lines that fit the table are in fact settings, such as `rate,100`."""
    kept = [row for row in rows if filled(row)]
    return len(kept) < 2 or all(is_word(row[0]) and filled(row) < 4 for row in kept)


def guesses(lines: Sequence[str], delimiters: Sequence[str]) -> list[TableGuess]:
    """Split the lines in each way that gives a table of numbers, the best first."""
    tail = "".join(lines[-10 * _SAMPLE :])
    usable = [d for d in delimiters if d == SPACE or d in tail or len(delimiters) == 1]
    found = [TableGuess(lines, delimiter) for delimiter in usable]
    # One column has no delimiter, and is left to SPACE.
    found = [r for r in found if r.width > 1 or (r.width and r.delimiter == usable[-1])]
    return sorted((r for r in found if r.score > _LEAST_SCORE), key=lambda r: -round(r.score, 1))


def text_table(lines: Sequence[str], delimiters: Sequence[str]) -> tuple[TableGuess, int, int]:
    """Find a table by its shape alone. Give the guess, its first line's index, and its width."""
    best = (0.0, TableGuess(lines, delimiters[-1]), 0, 0)
    for delimiter in delimiters:
        guess = TableGuess(lines, delimiter)
        rows = {at: guess.row(at) for at in range(min(len(lines), 400)) if filled(guess.row(at))}
        widths = Counter(len(row) for row in rows.values() if len(row) > 1)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        score = count / max(len(rows), 1) * (0.4 if delimiter == SPACE and count < len(rows) else 1)
        if score > max(best[0], 0.45):
            most = max(filled(row) for row in rows.values() if len(row) >= width)
            first = next(
                at
                for at, row in rows.items()
                if filled(row) >= min(most, width, 2) and len(row) >= width
            )
            best = (
                score + 0.5 * (delimiter != SPACE),
                guess,
                first,
                max(width, filled(rows[first])),
            )
    if best[0]:
        return best[1:]
    guess = TableGuess(lines, "\t")
    return guess, next((at for at in range(len(lines)) if filled(guess.row(at))), 0), 1

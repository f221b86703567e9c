"""A table with a channel in each line, and its samples along the line."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from proofmass_plugins.readers import cells, dates
from proofmass_plugins.readers.cells import SPACE, filled, is_word
from proofmass_plugins.readers.text.row_parser import records
from proofmass_plugins.readers.text_file import Chunk, TextFile

_MOST_CHANNELS = 32  # with more samples than this, and no more lines, the lines are the channels
_FEWEST_UNNAMED_SAMPLES = 100  # without names, fewer may be a few rows of a wide table
_MOST_LINES = 2 * _MOST_CHANNELS  # with the titles and settings above them
_MOST_NAME_CELLS = 2  # a name and a unit


class _TransposedFile(TextFile):
    """The table turned, in memory: it has few lines, and a line's length is limited."""

    def __init__(self, source: TextFile, data: bytes) -> None:
        vars(self).update(vars(source))
        self._data = data

    def _blocks(self, offset: int, size: int) -> Iterator[bytes]:
        return (self._data[at : at + size] for at in range(offset, len(self._data), size))


def transposed(file: TextFile, first: Sequence[str], delimiters: Sequence[str]) -> TextFile | None:
    """Give the file with its channels in columns, if its ``first`` lines show them in rows."""
    if len(first) > _MOST_LINES or len(first[-1]) < 2 * _MOST_CHANNELS:
        return None
    long = (mark for mark in delimiters if filled(cells.split(first[-1], mark)) > _MOST_CHANNELS)
    if not (delimiter := next(long, None)) or not _channels(first, delimiter):
        return None
    lines = _few_lines(file.chunks(0, 1 << 16))
    if not (rows := _channels(lines, delimiter)):
        return None
    if not all(is_word(row[0]) for row in rows[1:] or rows):
        if len(rows) < 2 or len(rows[0]) < _FEWEST_UNNAMED_SAMPLES:
            return None
        file.ctx.warn(
            "transposed",
            f"{file.name} has {len(rows)} lines of {len(rows[0]):,} values; each line is taken "
            "as a channel",
        )
    mark = "\t" if delimiter == SPACE else delimiter
    turned = (
        mark.join(f'"{cell}"' if mark in cell else cell for cell in column)
        for column in zip_longest(*rows, fillvalue="")
    )
    return _TransposedFile(file, "\n".join([*lines[: -len(rows)], *turned, ""]).encode())


def _few_lines(chunks: Iterator[Chunk]) -> list[str]:
    lines: list[str] = []
    for chunk in chunks:
        lines += [line for _, line in records(chunk, ",") if line.strip(",; \t")]
        if len(lines) > _MOST_LINES:
            return []
    return lines


def _channels(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Give the cells of the long lines at the end, if none of them is a row of names."""
    rows: list[list[str]] = []
    for line in reversed(lines):
        row = cells.split(line, delimiter)
        if filled(row) <= _MOST_CHANNELS:
            break
        if any(is_word(c) and not dates.match(c) for c in row[_MOST_NAME_CELLS:_MOST_CHANNELS]):
            return []
        rows.insert(0, row[: filled(row)])
    return rows if len(rows) <= _MOST_CHANNELS else []

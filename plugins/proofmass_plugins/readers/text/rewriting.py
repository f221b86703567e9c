"""A text file seen through a rewriting of its lines, which makes it a plain table.

Each line stays one line, so messages give the line numbers of the file itself.
"""

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from proofmass_plugins.readers.stored_table import Array
from proofmass_plugins.readers.text.row_parser import FAULT_MARK
from proofmass_plugins.readers.text_file import Chunk, TextFile

_COLOUR = re.compile(rb"\x1b\[[\d;]*m")


class Lines:
    """Whole lines, each with its line feed. Line ``n`` is ``data[bounds[n] : bounds[n + 1]]``."""

    def __init__(self, data: bytes) -> None:
        self.data, self.codes = data, np.frombuffer(data, np.uint8)
        self.bounds = np.concatenate([[0], np.flatnonzero(self.codes == ord("\n")) + 1])

    def __getitem__(self, at: int) -> bytes:
        return self.data[self.bounds[at] : self.bounds[at + 1] - 1]

    def as_arrow(self) -> Any:
        """Give the lines as a binary array, without copying them."""
        buffers = [None, pa.py_buffer(self.bounds.astype(np.int32)), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.binary(), len(self.bounds) - 1, buffers)

    def matching(self, pattern: str) -> Array:
        """Say which lines match a regular expression (RE2)."""
        import pyarrow.compute as pc

        found = pc.match_substring_regex(self.as_arrow(), pattern)
        bits = np.frombuffer(found.buffers()[1], np.uint8)
        return np.unpackbits(bits, count=len(found), bitorder="little").astype(bool)

    def keeping(self, wanted: Array) -> bytes:
        """Give the text with all other lines left empty."""
        kept = np.repeat(wanted, np.diff(self.bounds))
        kept[self.bounds[1:] - 1] = True
        return self.codes[kept].tobytes()

    def replacing(self, lines: Mapping[int, bytes]) -> bytes:
        """Give the text with some lines replaced, by ascending index."""
        parts, done = [], 0
        for at, line in lines.items():
            parts += [self.data[done : self.bounds[at]], line]
            done = self.bounds[at + 1] - 1
        return b"".join([*parts, self.data[done:]])


def marked(line: bytes, fault: str) -> bytes:
    """Mark a line as no sound row, for the parser to count and report."""
    return line if FAULT_MARK.encode() in line else line + (FAULT_MARK + fault).encode()


class RewrittenFile(TextFile):
    """A file whose lines are rewritten from the offset ``start`` on, chunk by chunk.

    The lines before that are kept, each behind ``comment``.
    """

    def __init__(
        self, source: TextFile, rewrite: Callable[[Lines], bytes], start: int, comment: bytes = b""
    ) -> None:
        vars(self).update(vars(source))
        self._source, self._rewrite, self._start, self._comment = source, rewrite, start, comment

    def chunks(self, offset: int = 0, size: int | None = None) -> Iterator[Chunk]:
        """Yield the rewritten text from ``offset`` on."""
        done = 0
        for chunk in self._source.chunks(0, size):
            cut = max(self._start - chunk.offset, 0)
            above = _plain(chunk.data[:cut]).splitlines(keepends=True)
            data = b"".join([*(self._comment + line for line in above), self._rows(chunk, cut)])
            skipped = min(max(offset - done, 0), len(data))
            if skipped < len(data) or chunk.last:
                yield Chunk(done + skipped, data[skipped:], chunk.last)
            done += len(data)

    def _rows(self, chunk: Chunk, cut: int) -> bytes:
        data = _plain(chunk.data[cut:])
        if data.endswith(b"\n"):
            return self._rewrite(Lines(data))
        # The lack of a last line end is kept, since it shows that the file may be cut off.
        return self._rewrite(Lines(data + b"\n"))[:-1] if data else b""

    def line_at(self, offset: int) -> int:
        """Give the number of the line that starts at ``offset``, for messages."""
        line = 1
        for chunk in self.chunks():
            if chunk.offset >= offset:
                break
            line += chunk.data.count(b"\n", 0, offset - chunk.offset)
        return line


def _plain(data: bytes) -> bytes:
    """Give text with line feeds only, and without a byte-order mark or a terminal's colours."""
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _COLOUR.sub(b"", data) if b"\x1b" in data else data

"""A text file as chunks of whole lines, whatever its encoding or compression."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from proofmass import Context, DataError, UsageError
from proofmass_plugins.readers.errors import COPY_AGAIN
from proofmass_plugins.readers.signatures import GZIP, wide_encoding

MOST_LINE = 1 << 20
CHUNK = 1 << 21
_MANY_CHUNKS = 50  # a longer file is parsed a twelfth faster in chunks of twice the size, for 25 MB
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
# Three non-ASCII letters in a row are rare in Western text, and usual in a misread other script.
_FOREIGN = re.compile(r"[^\x00-\x7f°º²³µ±·\xa0]{3}|\ufffd")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\ufeff\u200b\x1a]")


@dataclass(frozen=True)
class Chunk:
    """Whole lines, from ``offset``. Only the file's ``last`` chunk may lack a final line end."""

    offset: int
    data: bytes
    last: bool = False


def decode(raw: bytes) -> str:
    """Decode UTF-8, taking each byte that is not UTF-8 from the Western Windows code page."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode(errors="surrogateescape").translate(_WESTERN)
    return text if text.isprintable() else _INVISIBLE.sub("", text)


class TextFile:
    """Gives 8-bit text as it is stored, and any other encoding as UTF-8."""

    def __init__(self, path: Path, encoding: str | None, ctx: Context) -> None:
        self.path, self.name, self.ctx = path, path.name, ctx
        with path.open("rb") as stream:
            self.zipped = stream.read(2) == GZIP
        head = next(self._stored(0, 4096), b"")
        # A byte-order mark overrides the option, which may be meant for other files of the folder.
        marked = head.startswith(codecs.BOM_UTF8)
        self.codec = wide_encoding(head) or (None if marked else _checked(encoding))
        self.encoding = self.codec or "utf-8"

    @cached_property
    def chunk_size(self) -> int:
        """The bytes that are read at a time."""
        return CHUNK * (2 if self.path.stat().st_size > _MANY_CHUNKS * CHUNK else 1)

    @property
    def chunk_count(self) -> int | None:
        """About how many chunks there are, unless the stored size does not tell."""
        stored = self.path.stat().st_size
        return None if self.zipped or self.codec else stored // self.chunk_size + 1

    def chunks(self, offset: int = 0, size: int | None = None) -> Iterator[Chunk]:
        """Yield the text from ``offset`` on. The same arguments give the same chunks."""
        size = size or self.chunk_size
        rest = ready = b""
        for block in self._unpadded(self._blocks(offset, size)):
            end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
            if end and len(block) >= size:
                if ready:
                    yield Chunk(offset, ready)
                offset += len(ready)
                ready, rest = b"".join([rest, memoryview(block)[:end]]), block[end:]
                if opened := _open_quote(ready):
                    ready, rest = ready[:opened], ready[opened:] + rest
                self._check_lines(ready)
            else:
                rest += block
            self._check_lines(rest)
        yield Chunk(offset, ready + rest, last=True)

    def head(self, size: int) -> Chunk:
        """Give the first lines: about ``size`` bytes, but more if the lines are long."""
        data = b""
        for chunk in self.chunks(0, size):
            data += chunk.data
            if chunk.last or len(data) > 8 * MOST_LINE or len(data.splitlines()) > 8:
                self.check_code_page(data)
                return Chunk(0, data, chunk.last)
        raise AssertionError("there is always a last chunk")

    def check_code_page(self, data: bytes) -> None:
        """Note text that is not UTF-8, and warn if it does not look Western either."""
        try:
            data.decode()
        except UnicodeDecodeError:
            self.encoding = "cp1252"
            if _FOREIGN.search(data.decode("cp1252", "replace")):
                self.ctx.warn(
                    "encoding_assumed",
                    f"{self.name} is not UTF-8, and is read in the Western code page; if names "
                    f"look wrong, state yours (cp1251, gbk, cp932) with "
                    f"{self.ctx.setting('encoding')}",
                )

    def line_at(self, offset: int) -> int:
        """Give the number of the line that starts at ``offset``, for messages."""
        line, before = 1, b""
        for block in self._blocks(0, CHUNK):
            part = block[:offset]
            line += part.count(b"\n") + part.count(b"\r") - (before + part).count(b"\r\n")
            offset, before = offset - len(part), part[-1:]
            if not offset:
                break
        return line

    def _check_lines(self, data: bytes) -> None:
        at = 0
        while len(data) - at > MOST_LINE:
            reach = (at, at + MOST_LINE + 1)
            at = data.rfind(b"\n", *reach) + 1 or data.rfind(b"\r", *reach) + 1
            if not at:
                raise DataError(
                    f"{self.name} has a line over 1 MB",
                    "a table has one sample per line; transpose it, or check that this is the data",
                )

    def _unpadded(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Drop the zero bytes that a power cut leaves at the end."""
        zeros = 0
        for block in blocks:
            if kept := block.rstrip(b"\0"):
                yield bytes(min(zeros, MOST_LINE + 1)) + kept
                zeros = 0
            zeros += len(block) - len(kept)
        if zeros:
            self.ctx.warn("cut_off", f"{self.name} ends in zero bytes; its whole rows are kept")

    def _blocks(self, offset: int, size: int) -> Iterator[bytes]:
        if not self.codec:
            yield from self._stored(offset, size)
            return
        decoder, waiting = codecs.getincrementaldecoder(self.codec)("replace"), b""
        for block in self._stored(0, size):
            try:
                recoded = decoder.decode(block).encode(errors="replace")
            except UnicodeError as error:
                raise DataError(
                    f"{self.name} is not in {self.codec}", f"check {self.ctx.setting('encoding')}"
                ) from error
            waiting += recoded[offset:]
            offset = max(offset - len(recoded), 0)
            if len(waiting) >= size:
                yield waiting
                waiting = b""
        yield waiting

    def _stored(self, offset: int, size: int) -> Iterator[bytes]:
        try:
            if self.zipped:
                yield from self._unzipped(offset, size)
            else:
                with self.path.open("rb") as stream:
                    stream.seek(offset)
                    yield from iter(lambda: stream.read(size), b"")
        except (OSError, zlib.error) as error:
            why = getattr(error, "strerror", None) or error
            raise DataError(f"cannot read {self.name}: {why}", COPY_AGAIN) from error

    def _unzipped(self, offset: int, size: int) -> Iterator[bytes]:
        block = bytearray()
        with gzip.open(self.path) as stream:
            try:
                stream.seek(offset)
                # `read` would lose what it had gathered if the file is truncated.
                while part := stream.read1(size - len(block)):
                    block += part
                    if len(block) == size:
                        yield bytes(block)
                        block.clear()
            except EOFError:
                self.ctx.warn("cut_off", f"{self.name} is cut off; its whole rows are kept")
                del block[max(block.rfind(b"\n"), block.rfind(b"\r")) + 1 or len(block) :]
        yield bytes(block)


def _checked(encoding: str | None) -> str | None:
    try:
        return (encoding and "a".encode(encoding) and codecs.lookup(encoding).name) or None
    except (LookupError, UnicodeError):
        raise UsageError(
            f"'{encoding}' is not a known encoding",
            "give one such as utf-8, cp1252, cp1251, gbk or cp932",
        ) from None


def _open_quote(data: bytes) -> int:
    """Give the start of the last row if it breaks off inside a quoted cell, else 0."""
    quote = data.rfind(b'"', -4096)
    start = data.rfind(b"\n", 0, quote) + 1 if quote > 0 else 0
    odd = start and data.count(b'"', start) % 2 and data.count(b'"') % 2
    return start if odd else 0

"""Splitting a LabVIEW measurement file into its headers and the rows under each."""

import re
from collections.abc import Iterator, KeysView, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from proofmass_plugins.readers import cells
from proofmass_plugins.readers.errors import check_channels, claims_too_much
from proofmass_plugins.readers.text_file import Chunk, TextFile, decode

_KEYS = rb'"?(?i:LabVIEW Measurement|\*\*\*|X_Value|Channels|Samples|Notes|Test_|UUT_)'
_STARTS_HEADER = {end: re.compile(end + _KEYS) for end in (b"\n", b"\r")}
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|[\r\n]|$)")
_ROW = re.compile(r'[\s,;"]*(?:[-+−]?[.,]?\d|[-+]?(?i:inf|nan)\b)')
_COMMENT = re.compile(r"(?i)[ck]omment")
_ESCAPE = re.compile(r"\\(\\|[0-9A-F]{2})")
Fields = Mapping[str, Sequence[str]]


def unescaped(text: str) -> str:
    r"""Read ``\\`` and ``\`` with two hex digits."""
    return _ESCAPE.sub(lambda m: m[1] if m[1] == "\\" else decode(bytes.fromhex(m[1])), text)


@dataclass(frozen=True)
class Header:
    """All that is known of the rows that follow. Keys are in lower case.

    ``run`` counts the file headers so far, and ``fields`` are the segment header's. ``width``
    is that of the first row, for a file with no header.
    """

    separator: str = "\t"
    run: int = 0
    about: Fields = field(default_factory=dict)
    fields: Fields = field(default_factory=dict)
    names: tuple[str, ...] = ()
    width: int = 0

    def setting(self, key: str) -> str:
        """Give a value of the file header."""
        return self.separator.join(self.about.get(key, ())).strip(self.separator)

    @cached_property
    def declared(self) -> int:
        """The number of channels that the segment header states."""
        count = "".join(self.fields.get("channels", ())[:1])
        return int(count[:18]) if count.isdecimal() else 0

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The column line without its comment, with default names if there is none."""
        if self.names:
            return self.names[: len(self.names) - bool(_COMMENT.match(self.names[-1]))]
        made = [f"channel {n + 1}" for n in range(self.declared or self.width - 1)]
        if self.setting("x_columns").lower() == "multi":
            return tuple(name for channel in made for name in ("X_Value", channel))
        return ("X_Value", *made)

    @cached_property
    def channels(self) -> KeysView[int]:
        """The indices of the columns that are channels."""
        return {at: 0 for at, name in enumerate(self.columns) if name.lower() != "x_value"}.keys()

    def of(self, key: str, column: int) -> str:
        """Give what the segment header says of the channel in a column."""
        values = self.fields.get(key, ())
        # Beside an X column for each channel, every other cell is normally empty.
        if len(self.columns) == 2 * len(self.channels) and all(values[:2]):
            return values[column // 2] if column // 2 < len(values) else ""
        return values[column - 1] if 0 < column <= len(values) else ""

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """What two segments share if the second continues the first one's recording."""
        shared = (tuple(self.fields.get(key, ())) for key in ("y_unit_label", "delta_x"))
        return self.run, self.columns, *(values[: cells.filled(values)] for values in shared)


class _HeaderParser:
    """Collects header lines up to the first data row."""

    def __init__(self, header: Header, name: str) -> None:
        self.header, self.name = header, name
        self.section: dict[str, Sequence[str]] | None = None  # the header that is open
        self.special = False
        self.inherited = header.names

    def take(self, line: str) -> bool:
        """Take a header line. Give False for a data row."""
        bare = line.strip(' \t,;"').lower()
        if self.special or bare.startswith("***start_special"):
            self.special = not bare.startswith("***end_special")
        elif bare.startswith("labview measurement"):
            self.section = {}
            mark = re.search("[\t,;]|$", line)
            self.header = Header((mark and mark[0]) or "\t", self.header.run + 1, self.section)
        elif bare.startswith("***end_of_header"):
            self.section = None
        elif self.section is None and _ROW.match(line):
            return False
        elif bare:
            self._take_field(line, bare)
        return True

    def _take_field(self, line: str, bare: str) -> None:
        if mark := re.match(r'(?i)"?(?:separator|x_value|channels)"?([\t,;])', line):
            self.header = replace(self.header, separator=mark[1])
        row = cells.split(line, self.header.separator, quoted=line.startswith('"'))
        key, *values = map(unescaped, row)
        if bare.startswith("x_value"):
            self.section = None
            self.header = replace(self.header, names=(key, *values[: cells.filled(values)]))
            return
        if self.section is None or (
            key.lower() == "channels" and self.section is self.header.about
        ):
            self.section = {}
            self.header = replace(self.header, fields=self.section)
        self.section[key.lower()] = values

    def finished(self) -> Header:
        """Give the header, checked, now that its rows begin."""
        header = replace(self.header)  # drops what was cached while it grew
        check_channels(self.name, max(header.declared, len(header.names) // 2 - 1))
        if header.names and header.declared > len(header.channels):
            if header.names is not self.inherited:
                raise claims_too_much(
                    self.name,
                    f"it states {header.declared} channels, and names {len(header.channels)}",
                )
            header = replace(header, names=())
        return header


def segments(
    file: TextFile, header: Header, offset: int, size: int | None = None
) -> Iterator[tuple[Header, Chunk]]:
    """Yield the rows from ``offset`` on, each with its header. ``header`` is that in force."""
    reader = None if offset or header.width else _HeaderParser(header, file.name)
    for chunk in file.chunks(offset, size):
        data, at = chunk.data, 0
        # No number has a letter after e, so most chunks need no search.
        lettered = bool(data) and np.frombuffer(data, np.uint8).max() > ord("e")
        while at < len(data):
            if reader:
                line = (_LINE.match(data, at) or [b""])[0]
                if reader.take(decode(line.rstrip(b"\r\n"))):
                    at += len(line)
                    continue
                header, reader = reader.finished(), None
            end = _next_header(data, at) if lettered else len(data)
            if end > at:
                last = chunk.last and end == len(data)
                yield header, Chunk(chunk.offset + at, data[at:end], last)
            if end < len(data):
                reader = _HeaderParser(header, file.name)
            at = end
    if reader and (reader.section is not None or reader.special):
        file.ctx.warn("cut_off", f"{file.name} is cut off within a header; its whole rows are kept")


def _next_header(data: bytes, at: int) -> int:
    end = b"\n" if b"\n" in data else b"\r"
    if _STARTS_HEADER[end].match(end + data[at : at + 30]):
        return at
    found = _STARTS_HEADER[end].search(data, at)
    return found.start() + 1 if found else len(data)

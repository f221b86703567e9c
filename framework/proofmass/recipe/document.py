"""YAML as written: every scalar stays text, and remembers its line.

PyYAML's own conversions are traps (``0123`` is 83, ``no`` is false), so only its parser is used.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from proofmass.errors import UsageError

MOST_BYTES = 1 << 20
MOST_DEPTH = 32
MOST_NODES = 200_000
NULLS = ("", "~", "null", "Null", "NULL")
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and web pages put in place of spaces and quotes.
_TYPOGRAPHY = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None}
)
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_FENCE = re.compile(r"\A(\s*)```[\w ]*(?=[\r\n])(.*[\r\n])```\s*\Z", re.DOTALL)
# YAML's marks for comments, tags, anchors and the like, each with a private-use stand-in.
_MASKS = {mark: chr(0x10FF00 + ord(mark)) for mark in "#!&*|>%@`?"}
_UNMASK = str.maketrans({mask: mark for mark, mask in _MASKS.items()})
_MARK = re.compile(r"([&*])([\w-]*)|[#!|>%@`?]")
_CURLY = re.compile(r"[“„](.*)[”“]|‘(.*)’")


class Text(str):
    """A scalar as written, with its place (``file:line``)."""

    where = ""
    quoted = False


class Items(list[Any]):
    """A sequence, with its place."""

    where = ""


class Fields(dict[str, Any]):
    """A mapping, with its place and any keys that it repeats."""

    where = ""
    repeated: tuple[Text, ...] = ()


def place(node: Any, otherwise: str = "") -> str:
    """Give where a node was written."""
    return getattr(node, "where", "") or otherwise


def repeated_keys(node: Any) -> Iterator[Text]:
    """Yield every key that its mapping already had."""
    node = getattr(node, "collection", node)  # of a value from the command line
    yield from getattr(node, "repeated", ())
    for child in (
        node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    ):
        yield from repeated_keys(child)


def read_document(path: Path) -> Any:
    """Load a YAML file in any common encoding."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}", "check the path") from error
    if raw.startswith(b"\x1f\x8b"):
        raw = _unzipped(raw, path)
    if len(raw) > MOST_BYTES:
        raise UsageError(f"{path} is over 1 MB", "a recipe is a short YAML file; is this the data?")
    return parse(_decode(raw), str(path))


def read_unambiguous(path: Path) -> Any:
    """Load a YAML file, and refuse one that repeats a key."""
    document = read_document(path)
    for key in repeated_keys(document):
        raise UsageError(f"{place(key)}: '{key}' is given twice", "keep one")
    return document


def _unzipped(raw: bytes, path: Path) -> bytes:
    import zlib

    try:
        return zlib.decompressobj(wbits=31).decompress(raw, MOST_BYTES + 1)
    except zlib.error as error:
        raise UsageError(f"{path} is a damaged gzip file", "copy it again") from error


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding:
        return raw.decode(encoding, errors="replace")
    # Byte by byte, since an editor may have added a line in its code page to a UTF-8 file.
    return raw.decode(errors="surrogateescape").translate(_WESTERN)


def without_typography(text: str) -> str:
    """Replace the odd spaces of pasted text."""
    return text.translate(_TYPOGRAPHY)


def parse(text: str, source: str, lines: bool = True, literal: bool = False) -> Any:
    """Parse one YAML document into `Text`, `Items`, `Fields` and ``None``.

    If ``literal``, the marks of comments, tags and unused anchors are text.
    """
    builder = _Builder(source, lines)
    text = _FENCE.sub(r"\1\2", without_typography(text))  # as copied from a Markdown page
    try:
        for event in yaml.parse(_masked(text) if literal else text, Loader=_Loader):
            if literal and isinstance(event, yaml.ScalarEvent):
                event.value = event.value.translate(_UNMASK)
            builder.take(event)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        if "nesting depth" in str(problem):  # the scanner reads ahead, and has a limit of its own
            raise _too_deep(builder.where(mark)) from error
        raise UsageError(
            f"{builder.where(mark)}: this is not valid YAML: {problem}", _advice(text, mark)
        ) from error
    except UnicodeError as error:  # bytes on the command line that its locale could not decode
        raise UsageError(f"{source}: this is not valid text", "retype it") from error
    return builder.documents[0] if builder.documents else None


def _masked(text: str) -> str:
    marks = set(_MARK.findall(text))

    def mask(match: re.Match[str]) -> str:
        aliased = match[2] and {("&", match[2]), ("*", match[2])} <= marks
        return match[0] if aliased else _MASKS[match[0][0]] + match[0][1:]

    return _MARK.sub(mask, text)


def _advice(text: str, mark: Any) -> str:
    line = "".join(text.splitlines()[mark.line : mark.line + 1]) if mark else ""
    if re.match(r" *\t", line):
        return "this line is indented with a tab; indent with spaces"
    if re.search(r'"[^"]*\\', line):
        return "a backslash is an escape within double quotes; put a path in single quotes"
    return "indent with spaces, not tabs; close every bracket; quote text that holds : or #"


class _Builder:
    """Builds nodes from parser events, counting an alias at its full size and depth."""

    def __init__(self, source: str, lines: bool) -> None:
        self.source, self.lines = source, lines
        self.documents: list[Any] = []
        self.open: list[tuple[Any, list[Any], int]] = []
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.nodes = 0

    def where(self, mark: Any) -> str:
        return f"{self.source}:{mark.line + 1}" if mark and self.lines else self.source

    def take(self, event: Any) -> None:
        where = self.where(event.start_mark)
        if isinstance(event, yaml.CollectionStartEvent):
            self.open.append((event, [], self.nodes))
            self._check_depth(0, where)
        elif isinstance(event, yaml.CollectionEndEvent):
            start, children, before = self.open.pop()
            node = (
                _mapping(children, where)
                if isinstance(start, yaml.MappingStartEvent)
                else Items(children)
            )
            node.where = self.where(start.start_mark)
            self._add(node, start.anchor, self.nodes - before + 1, 1, where)
        elif isinstance(event, yaml.ScalarEvent):
            self._add(_scalar(event, where), event.anchor, 1, 1, where)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise UsageError(
                    f"{where}: *{event.anchor} names no anchor", "quote it if it is text"
                )
            node, size = self.anchors[event.anchor]
            self._add(node, None, size, size, where)
            self._check_depth(_depth(node), where)

    def _check_depth(self, more: int, where: str) -> None:
        if len(self.open) + more > MOST_DEPTH:
            raise _too_deep(where)

    def _add(self, node: Any, anchor: str | None, size: int, new: int, where: str) -> None:
        self.nodes += new
        if self.nodes > MOST_NODES:
            raise UsageError(
                f"{where}: over {MOST_NODES:,} values, once aliases are expanded",
                "put long lists in a data file",
            )
        if anchor:
            self.anchors[anchor] = (node, size)
        if self.open:
            self.open[-1][1].append(node)
        elif node is not None:
            if self.documents:
                raise UsageError(f"{where}: a second YAML document", "keep one in a file")
            self.documents.append(node)


def _too_deep(where: str) -> UsageError:
    return UsageError(f"{where}: nested over {MOST_DEPTH} levels deep", "flatten it")


def _depth(node: Any) -> int:
    if not isinstance(node, dict | list):
        return 0
    return 1 + max(map(_depth, node.values() if isinstance(node, dict) else node), default=0)


def _scalar(event: Any, where: str) -> Text | None:
    if not event.style and event.value in NULLS:
        return None
    curly = None if event.style else _CURLY.fullmatch(event.value)
    text = Text(curly[1] or curly[2] or "" if curly else event.value)
    text.where, text.quoted = where, bool(event.style or curly)
    return text


def _mapping(children: list[Any], where: str) -> Fields:
    fields, inherited = Fields(), {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key, Text):
            raise UsageError(f"{place(key, where)}: a key must be plain text", "quote it")
        if key == "<<" and isinstance(value, dict):
            inherited.update(value)
        elif key in fields:
            fields.repeated += (key,)
        else:
            fields[key] = value
    fields.update({key: value for key, value in inherited.items() if key not in fields})
    return fields

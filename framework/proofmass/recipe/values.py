"""Reading a value from the command line or a manifest's cell, where YAML's marks are only text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from proofmass.errors import UsageError
from proofmass.plugin.entered import Entered
from proofmass.recipe.document import MOST_DEPTH, NULLS, Text, parse, without_typography

_QUOTED = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|\\")*"|[“„].*[”“]|‘.*’""", re.DOTALL)
# A quote opens only at the start of an item, so that an apostrophe is text.
_TOKEN = re.compile(r"""(?:^|(?<=[,\[{]))\s*(?:'(?:[^']|'')*'|"[^"]*")|.""", re.DOTALL)


def parse_value(text: str, where: str) -> Entered | None:
    """Find each way to read a value. Null is ``None``."""
    return _entered(text, where, MOST_DEPTH)


def _entered(typed: str, where: str, levels: int) -> Entered | None:
    text = without_typography(typed).strip()
    if text in NULLS:
        return None
    value = Entered(typed.strip())
    value.text = text
    with suppress(UsageError):
        value.as_yaml = parse(text, where, lines=False)
    if _QUOTED.fullmatch(text):
        value.text = value.as_yaml if isinstance(value.as_yaml, str) else _quoted(text[1:-1])
        if text[0] == "'" and levels:
            value.unquoted = _entered(text[1:-1], where, levels - 1)
    elif len(text) > 1:  # a lone mark such as a comma can only mean itself
        _read_collection(value, where)
        if levels and not value.fault:
            _read_items(value, where, levels - 1)
    return value


def _quoted(text: str) -> Text:
    quoted = Text(text)
    quoted.quoted = True
    return quoted


def _read_collection(value: Entered, where: str) -> None:
    try:
        node = parse(value.text, where, lines=False, literal=True)
    except UsageError as error:
        opens, closes = value.text[0], {"[": "]", "{": "}"}.get(value.text[0])
        unclosed = closes and value.text.count(opens) != value.text.count(closes)
        if unclosed or (closes and "not valid" not in error.message):
            value.fault = "; ".join([error.message.removeprefix(f"{where}: "), *error.hints])
    else:
        value.collection = node if isinstance(node, list | dict) else None


def _read_items(value: Entered, where: str, levels: int) -> None:
    text = value.text
    outside = "".join(token for token, depth in _tokens(text) if not depth)
    value.bracketed = outside == "[]"
    parts = _split(text[1:-1] if value.bracketed else text)
    if not value.bracketed and (len(parts) < 2 or not all(part.strip() for part in parts)):
        return
    value.items = value.names = tuple(_entered(part, where, levels) for part in parts)
    if not value.bracketed and any(part[0].isspace() for part in parts):
        names = _split(text, before_space=False)
        value.names = tuple(_entered(name, where, levels) for name in names if len(names) > 1)


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    """Yield each character or quoted item, with the number of brackets around it."""
    depth = 0
    for token in _TOKEN.findall(text):
        if token in (")", "]", "}"):
            depth = max(depth - 1, 0)
        yield token, depth
        if token in ("(", "[", "{"):
            depth += 1


def _split(text: str, before_space: bool = True) -> list[str]:
    """Split at the commas that stand outside quotes and brackets."""
    parts, end = [""], 0
    for token, depth in _tokens(text):
        end += len(token)
        if token == "," and not depth and (before_space or not text[end : end + 1].isspace()):
            parts.append("")
        else:
            parts[-1] += token
    return parts


def untyped(value: Any) -> Any:
    """Read a value for which no type is declared."""
    if not isinstance(value, Entered):
        return value
    return value.text if value.collection is None else value.collection

"""Quoting commands for every shell, and repairing arguments that were quoted for another."""

import json
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_OPENED = re.compile(r"'[\w.-]+=.*|[\w.-]+='.*", re.DOTALL)
_BARE_WORD = re.compile(r"[\w./=:+-]+")
_EXPANDED = re.compile(r'[$`!"\\]')  # by a POSIX shell, even within double quotes
_BARE_TEXT = re.compile(r"[\w./+-]+( [\w./+-]+)*")


def command_line(words: Iterable[object]) -> str:
    """Join words so that bash, PowerShell and cmd read them alike, or else this system's shell."""
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    if _BARE_WORD.fullmatch(word):
        return word
    return shlex.quote(word) if _EXPANDED.search(word) and sys.platform != "win32" else f'"{word}"'


def as_typed(value: Any) -> str:
    """Write a setting's value as it is typed after ``--set NAME=``."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_typed(k)}: {as_typed(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_typed, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    text = str(value)
    return text if _BARE_TEXT.fullmatch(text) else "'" + text.replace("'", "''") + "'"


def rejoined(words: Sequence[str]) -> list[str]:
    """Join a setting in single quotes, which ``cmd.exe`` splits at its spaces."""
    joined = list(words)
    for at, word in enumerate(joined):
        if at and joined[at - 1] == "--set" and _OPENED.fullmatch(word) and word.count("'") == 1:
            for end in range(at + 1, len(joined)):
                if joined[end].startswith(("--", "'")) and joined[end] != "'":
                    break
                if joined[end].endswith("'"):
                    joined[at : end + 1] = [" ".join(joined[at : end + 1])]
                    break
    return joined

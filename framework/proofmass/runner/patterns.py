"""Expanding a pattern such as ``archive/*``, the same way on every system."""

import glob
import os
import re
from pathlib import Path

_WILDCARD = re.compile(r"[*?[]")


def expand_pattern(pattern: Path) -> list[Path]:
    """List the paths that a pattern matches, in no order.

    A component that exists as written is no pattern, so ``Test [2024]/*.csv`` looks in that folder.
    """
    found = _below(Path(), pattern.parts)
    text = str(pattern)
    if not found and len(text) > 2 and text[0] == text[-1] == "'":  # as cmd.exe passes them on
        found = _below(Path(), Path(text[1:-1]).parts)
    return list(dict.fromkeys(found))


def _below(folder: Path, parts: tuple[str, ...]) -> list[Path]:
    if not parts:
        return [folder]
    part, rest = parts[0], parts[1:]
    if os.path.lexists(folder / part) and (found := _below(folder / part, rest)):
        return found
    if not _WILDCARD.search(part):
        return []
    # Brackets are a character class, unless that matches nothing: `run [a]*.csv`.
    for spelling in dict.fromkeys([part, part.replace("[", "[[]")]):
        matches = _matches(folder, spelling + os.sep if rest else spelling)
        if part == "**" and rest:
            matches.append(folder)
        if found := [path for match in dict.fromkeys(matches) for path in _below(match, rest)]:
            return found
    return []


def _matches(folder: Path, pattern: str) -> list[Path]:
    start = glob.escape(str(folder)) + os.sep if folder.parts else ""
    return [Path(match) for match in glob.glob(start + pattern, recursive=True)]  # noqa: PTH207

"""Giving a repeated warning once, with its count."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from proofmass.data.result import RunWarning

_MOST_DETAILED, _MOST_LISTED = 5, 100  # repeats: with all that differs, and by name alone
_LONGEST_LINK = 24  # characters: shorter text between two differences is kept, as it explains them
_FILE = r"[\w./+-]*\w\.[A-Za-z]\w*(?:[./:#]\w+)*"
_NUMBER = r"[+-]?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?"
# What tells one repeat from another. A setting, in backticks, is never among these.
_PARTICULARS = (
    r"'[^'`]*'",  # a channel
    rf"(?:{_NUMBER} )?\([^()`]*\)",  # a section's number with its label and times, or channels
    _FILE,
    _NUMBER,
    r"[A-Za-z_]+\d\w*|[+-]?[agm]?[xyz]",  # a channel or an axis, unquoted
)


def merge_repeats(warnings: Iterable[RunWarning], files: Iterable[str]) -> tuple[RunWarning, ...]:
    """Merge the warnings of one step and code that differ only in their particulars.

    Those are files, sections, channels and numbers. The first message is kept, and followed by
    the count and by what differs in the others. ``files`` are the names of the run's files.
    """
    pattern = _particulars(files)
    groups: dict[tuple[str, ...], list[tuple[RunWarning, list[str]]]] = {}
    for warning in warnings:
        parts = _split(warning.message, pattern)
        # "1 row" and "2 rows" are one matter.
        wording = [re.sub(r"^( \w+?)s?\b", r"\1", text) for text in parts[::2]]
        groups.setdefault((warning.step, warning.code, *wording), []).append((warning, parts))
    return tuple(
        replace(group[0][0], message=_merged([parts for _, parts in group]))
        for group in groups.values()
    )


def _particulars(files: Iterable[str]) -> re.Pattern[str]:
    odd = sorted((name for name in files if not re.fullmatch(_FILE, name)), key=len, reverse=True)
    one = rf"(?:{'|'.join([*map(re.escape, odd), *_PARTICULARS])})(?!\w)"
    return re.compile(rf"`[^`]*`|(?<!\w)({one}(?:(?:, | and | or ){one})*)")


def _split(message: str, pattern: re.Pattern[str]) -> list[str]:
    """Give the wording and the particulars in turn, starting and ending with wording."""
    edges = [edge for match in pattern.finditer(message) if match[1] for edge in match.span()]
    return [message[a:b] for a, b in zip([0, *edges], [*edges, len(message)], strict=True)]


def _merged(messages: Sequence[list[str]]) -> str:
    first, *others = messages
    if not others:
        return "".join(first)
    differing = [at for at in range(1, len(first), 2) if any(m[at] != first[at] for m in others)]
    if len(others) > _MOST_DETAILED:
        names = [at for at in differing if not re.fullmatch(_NUMBER, first[at])]
        differing = names or differing
    listed = list(dict.fromkeys(_excerpt(parts, differing) for parts in others))
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED:,} more"]
    also = f"; also {'; '.join(listed)}" if differing else ""
    return f"{''.join(first)} ({len(messages):,} times{also})"


def _excerpt(parts: list[str], differing: Sequence[int]) -> str:
    """Quote the particulars that differ, with the words that say what each number is."""
    message, spans = "".join(parts), [[0, -_LONGEST_LINK - 1]]
    for at in differing:
        start = len("".join(parts[:at]))
        stop = start + len(parts[at])
        if re.match(rf"{_NUMBER}(?: |$)", parts[at]) and (
            word := re.search(r"\w+ $", parts[at - 1])
        ):
            start -= len(word[0])
        if re.fullmatch(_NUMBER, parts[at]) and (unit := re.match(r" ?[^\s,;:]+", parts[at + 1])):
            stop += len(unit[0])
        if start - spans[-1][1] <= _LONGEST_LINK:
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
    return " … ".join(message[start:stop] for start, stop in spans[1:])

"""Numbers in file names and labels, such as the angle in ``sn12_090deg.csv``."""

import re
from collections.abc import Sequence

from proofmass import DataError

_DIGITS = r"\d+(?:[.,p]\d+)?"
_SUFFIX = re.compile(r"(\.[a-z][a-z0-9]{0,6})+$", re.IGNORECASE)
_NUMBER = re.compile(
    rf"(-|minus|neg|(?<![a-z])m|(?<=[^a-z]t)m|(?<=^t)m)?({_DIGITS})", re.IGNORECASE
)
# The text before or after a number that marks it as this quantity.
_MARKS = {
    "angle": (r"(angle|ang|theta|deg)[ _=]?$", r"[ _]?(deg(?!_?c)|°(?!c))"),
    "temperature": (r"(temp[a-z]*|(?<![a-z])t)[ _=]?$", r"[ _]?(deg_?|°)?c(?![a-z])"),
}
_PLAIN = re.compile(r"[-+]?\d+(\.\d+)?")
_MOST_NUMBERED = 100  # more consecutive numbers than this are a sweep in steps of one degree


def numbers_in(names: Sequence[str], what: str, pattern: str | None = None) -> list[float]:
    """Give the angle or temperature in each name.

    ``pattern`` is a part of the names with ``{}`` in the number's place. Without it the number is
    the one that is marked as such, or else the only one that differs between the names.
    """
    stems = [_SUFFIX.sub("", name) for name in names]
    found = (
        _by_pattern(names, pattern) if pattern else _marked(stems, what) or _varying(stems, what)
    )
    if not found:
        raise DataError(
            f"the {what} is in no column, and the file names do not tell it",
            f"the names are {', '.join(list(dict.fromkeys(names))[:6])}",
            f"set `{what}` to a column, to a list, or to part of the names with {{}} for the "
            f'number, such as --set "{what}=run_{{}}"',
        )
    return found


def numbers_in_labels(labels: Sequence[str], what: str, pattern: str | None = None) -> list[float]:
    """Give the angle or temperature in each section's label, or nothing if they do not tell it.

    A label that is only a number is an angle, unless the labels merely count up in ones.
    """
    labels = [label.strip().replace("−", "-") for label in labels]
    if not labels or not all(labels):
        return []
    if pattern:
        return _by_pattern(labels, pattern)
    if what == "angle" and all(map(_PLAIN.fullmatch, labels)):
        numbers = [float(label) for label in labels]
        return [] if _is_numbering(numbers) else numbers
    return _marked(labels, what) or (_varying(labels, what) if what == "angle" else [])


def _is_numbering(numbers: Sequence[float]) -> bool:
    """Files that are merely numbered count up in ones."""
    return max(numbers) - min(numbers) + 1 == len(set(numbers)) <= _MOST_NUMBERED


def _by_pattern(names: Sequence[str], pattern: str) -> list[float]:
    before, after = map(re.escape, re.split(r"\{\w*\}", pattern, maxsplit=1))
    matches = [re.search(rf"{before}([-+]?)({_DIGITS}){after}", name) for name in names]
    return [_value(match, True) for match in matches if match] if all(matches) else []


def _marked(stems: Sequence[str], what: str) -> list[float]:
    before, after = (re.compile(mark, re.IGNORECASE) for mark in _MARKS[what])
    for is_marked in (
        lambda match: after.match(match.string, match.end()),
        lambda match: before.search(match.string[: match.start()]),
    ):
        hits = [[match for match in _NUMBER.finditer(stem) if is_marked(match)] for stem in stems]
        if all(hits):
            return _signed([matches[-1] for matches in hits])
    return []


def _varying(stems: Sequence[str], what: str) -> list[float]:
    hits = [list(_NUMBER.finditer(stem)) for stem in stems]
    if len({len(matches) for matches in hits}) > 1:
        return []
    columns = [
        values for column in zip(*hits, strict=True) if len(set(values := _signed(column))) > 1
    ]
    columns = [column for column in columns if not _is_numbering(column)]
    taken = [_marked(stems, other) for other in _MARKS if other != what]
    columns = [column for column in columns if column not in taken]
    return columns[0] if len(columns) == 1 else []


def _signed(matches: Sequence[re.Match[str]]) -> list[float]:
    """A hyphen that every name has there is a separator, not a sign."""
    signs = not all(match[1] for match in matches)
    return [_value(match, signs) for match in matches]


def _value(match: re.Match[str], signs: bool) -> float:
    negative = signs and match[1] not in (None, "", "+")
    negative = negative or (match.string[: match.end(1)].endswith(("--", "_-")) and bool(match[1]))
    return float(re.sub("[,pP]", ".", match[2])) * (-1 if negative else 1)

"""A line as clock times, numbers, words and marks, and patterns that match lines like it."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

_DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)"
_ZONE = r"(?: ?[AP]M)?(?:Z|[-+]\d\d:?\d\d\b)?"
# These patterns serve Python and RE2 alike. Before a space, a comma in a time is a decimal mark.
CLOCK = (
    rf"(?:{_DATE}[T _]+)?\d\d?:\d\d:\d\d(?:[.:]\d+|,\d{{3}}[ \]])?{_ZONE}"
    rf"|{_DATE}|\d\d:\d\d\.\d{{3}}\b"
)
WORD = r"[-+$]?[A-Za-z_]\w*"
LABEL_MARKS = (":", "=")
_NOT_ASCII = r"[\x80-\xff]{1,3}"  # a character in UTF-8 or in a code page


class Token(NamedTuple):
    """A "clock", "number", "word" or "mark", and where it lies in its line."""

    kind: str
    text: str
    start: int
    end: int

    @property
    def is_value(self) -> bool:
        """Whether it is a time or a number."""
        return self.kind in ("clock", "number")


def number_pattern(decimal: str) -> str:
    """Give the pattern of a number with this decimal mark."""
    digits = r"\d+(?:,\d+)?" if decimal == "," else r"\d+(?:\.\d*)?|\.\d+"
    return rf"(?:[-+]|−)?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf)\b)"


@cache
def _tokeniser(decimal: str) -> re.Pattern[str]:
    # In X0.12 the letter is a label, but in MPU6050 the digits are part of a word.
    word = rf"[A-Za-z]+(?=[-+]?\d+\.\d)|{WORD}"
    mark = r"\^-?\d|(?<=[ m]s)-[12](?![\d.])|\S"  # the exponent of a unit is no value
    return re.compile(
        rf"(?P<clock>{CLOCK})|(?P<number>(?!(?<=[ m]s)-[12](?![\d.])){number_pattern(decimal)})"
        rf"|(?P<word>{word})|(?P<mark>{mark})",
        re.ASCII,
    )


def tokens_of(line: str, decimal: str = ".") -> list[Token]:
    """Split a line. Spaces only separate tokens."""
    found = _tokeniser(decimal).finditer(line)
    return [Token(str(match.lastgroup), match[0], *match.span()) for match in found]


def shape_of(tokens: Sequence[Token]) -> tuple[str, ...]:
    """Give what lines of one form share: their marks, and the kinds of their other tokens."""
    return tuple(token.text if token.kind == "mark" else token.kind for token in tokens)


def pattern_of(tokens: Sequence[Token], fields: Sequence[int], decimal: str = ".") -> str:
    """Give an RE2 pattern for bytes. It captures the ``fields``; other tokens are as written."""
    forms = {"clock": CLOCK, "number": number_pattern(decimal), "word": WORD}
    parts = ["^"]
    for at, token in enumerate(tokens):
        before = tokens[at - 1] if at else None
        # Without a space between them, one number could match as two.
        apart = before and before.end < token.start and {at - 1, at} <= set(fields)
        parts.append(r"[ \t]+" if apart else r"[ \t]*")
        if at in fields:
            parts.append(f"(?P<f{at}>{forms[token.kind]})")
        else:
            parts += [re.escape(c) if c.isascii() else _NOT_ASCII for c in token.text]
    return "".join(parts)

"""Repairing arguments that were quoted for another shell."""

import re
from collections.abc import Sequence

_OPENED = re.compile(r"'[\w.-]+=.*|[\w.-]+='.*", re.DOTALL)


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

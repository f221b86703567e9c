"""File names as text that every format can hold."""

import re

_SURROGATE = re.compile("[\ud800-\udfff]")
_ESCAPED_BYTES = range(0xDC80, 0xDD00)


def encodable(name: str) -> str:
    """Spell each byte of a name that is not UTF-8 as a URL would: ``caf%E9.csv``.

    Python holds such a byte as a lone surrogate, which no writer can encode. The spelling has no
    backslash, because output files are named after their inputs.
    """

    def spelt(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"%{code & 0xFF if code in _ESCAPED_BYTES else code:X}"

    return _SURROGATE.sub(spelt, name)

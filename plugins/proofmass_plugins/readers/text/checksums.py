"""Sentences that end in a checksum, as in NMEA 0183: `$IMU,1,2,3*4A`."""

import binascii
import re
from collections.abc import Sequence

import numpy as np

from proofmass_plugins.readers.stored_table import Array
from proofmass_plugins.readers.text.rewriting import Lines, RewrittenFile, marked
from proofmass_plugins.readers.text_file import TextFile

_ENDING = r"\*(?:[0-9A-Fa-f]{2}){1,4}[ \t]*\n"
_HEX = np.array([int(chr(n), 16) if chr(n) in "0123456789abcdefABCDEF" else -1 for n in range(256)])


def without_checksums(file: TextFile, first: Sequence[str]) -> TextFile | None:
    """Remove checksums, if most of the ``first`` lines end in one.

    If most of those also hold as an 8-bit XOR or a 16-bit CRC, a line that fails is damaged.
    """
    sentences = [line for line in first if re.search(_ENDING, f"{line[-20:]}\n")]
    if 2 * len(sentences) <= len(first):
        return None
    sample = Lines("".join(f"{line}\n" for line in sentences).encode())
    verified = 2 * _holds(sample, *_checksums(sample)).sum() > len(sentences)

    def rewrite(lines: Lines) -> bytes:
        rows, stars = _checksums(lines)
        edges = np.zeros(len(lines.codes), np.int8)
        edges[stars], edges[lines.bounds[rows + 1] - 1] = 1, -1
        stripped = Lines(lines.codes[np.cumsum(edges, dtype=np.int8) == 0].tobytes())
        if not verified:
            return stripped.data
        failed = lines.matching(r"\$")  # a sentence may have lost its checksum
        failed[rows] = ~_holds(lines, rows, stars)
        damaged = np.flatnonzero(failed).tolist()
        return stripped.replacing({at: marked(stripped[at], "checksum") for at in damaged})

    return RewrittenFile(file, rewrite, 0)


def _checksums(lines: Lines) -> tuple[Array, Array]:
    """Give the indices of the lines that have a checksum, and the offsets of their stars."""
    rows = np.flatnonzero(lines.matching(_ENDING))
    stars = np.flatnonzero(lines.codes == ord("*"))
    return rows, stars[np.searchsorted(stars, lines.bounds[rows + 1]) - 1]


def _holds(lines: Lines, rows: Array, stars: Array) -> Array:
    """Check the text between each sentence's `$`, or else the line's start, and its star."""
    codes, starts = lines.codes, lines.bounds[rows]
    dollars = np.append(np.flatnonzero(codes == ord("$")), len(codes))
    opening = dollars[np.searchsorted(dollars, starts)]
    starts = np.where(opening < stars, opening + 1, starts)
    running = np.concatenate([np.zeros(1, np.uint8), np.bitwise_xor.accumulate(codes)])
    holds: Array = (
        running[stars] ^ running[starts] == 16 * _HEX[codes[stars + 1]] + _HEX[codes[stars + 2]]
    )
    for at in np.flatnonzero(_HEX[codes[stars + 3]] >= 0):
        crc = binascii.crc_hqx(lines.data[starts[at] : stars[at]], 0)
        holds[at] = crc == int(lines.data[stars[at] + 1 : stars[at] + 5], 16)
    return holds

"""Arrow arrays as NumPy arrays. Arrow's own conversion imports pandas, which is slow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from proofmass_plugins.readers.stored_table import NO_INTEGER, Array

# A NaN with its own bit pattern marks an empty cell; in LVM that differs from a NaN sample.
_EMPTY_BITS = 0x7FF8_0000_0000_0E0E
EMPTY = float(np.int64(_EMPTY_BITS).view(np.float64))
_MOST_CHARACTERS = 1 << 23  # in a block of one column, where every cell is as wide as the longest


def is_empty(values: Array) -> Array:
    """Say which numbers stand for empty cells."""
    return values.view(np.int64) == _EMPTY_BITS


def numbers(array: Any, dtype: type) -> Array:
    """View a float64 or int64 array, with `EMPTY` or `NO_INTEGER` for nulls."""
    span = slice(array.offset, array.offset + len(array))
    validity, data = array.buffers()
    values: Array = np.frombuffer(data or b"", dtype, span.stop)[span]
    if not array.null_count:
        return values
    missing = EMPTY if dtype is np.float64 else NO_INTEGER
    if array.null_count == len(array):
        return np.broadcast_to(missing, len(array))
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span]
    return np.where(valid, values, missing)


def texts(array: Any, read: Callable[[bytes], str]) -> Array:
    """Give binary cells as text. Each distinct one that is not plain goes through ``read``."""
    _, offsets, data = array.buffers()
    ends = np.frombuffer(offsets, np.int32, array.offset + len(array) + 1)[array.offset :]
    lengths = np.diff(ends)
    raw = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]]
    if len(raw) and lengths.min() == lengths.max():
        codes = raw.reshape(len(array), -1)
        ordinary = raw.max() < 127 and raw.min() > 31 and not np.any(raw == ord("\\"))
        if ordinary and codes[:, 0].min() > ord("'") and codes[:, -1].min() > ord('"'):
            return codes.astype(np.uint32).view(f"U{codes.shape[1]}").ravel()
    cells = array.to_pylist()
    index = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
    words = bounded([read(cell or b"") for cell in index], len(cells))
    return words[np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))]


def bounded(cells: list[str], rows: int) -> Array:
    """Give text as an array, truncating any cell that would bloat a block of ``rows``."""
    width = min(max(map(len, cells), default=1), max(_MOST_CHARACTERS // max(rows, 1), 100))
    return np.array(cells, f"U{max(width, 1)}")

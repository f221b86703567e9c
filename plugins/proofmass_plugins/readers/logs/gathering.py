"""Taking many records out of a buffer at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass_plugins.readers.stored_table import Array


def gather(data: bytes, starts: Array, size: int) -> Array:
    """Copy ``size`` bytes from each start, as uint8 of shape (starts, size)."""
    if not len(starts):
        return np.zeros((0, size), np.uint8)
    return sliding_window_view(np.frombuffer(data, np.uint8), size)[starts]


def numbers(records: Array, offset: int, dtype: str) -> Array:
    """View the number that lies at this offset in each gathered record."""
    return records[:, offset : offset + np.dtype(dtype).itemsize].view(dtype)[:, 0]

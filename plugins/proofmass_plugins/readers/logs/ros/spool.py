"""A compact copy of a topic's numbers, so that a bag is read only once."""

import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np

from proofmass_plugins.readers.stored_table import Array

_MOST_IN_MEMORY = 1 << 24  # bytes; more go to a temporary file
_BLOCK_ROWS = 1 << 16


class Spool:
    """Rows of one structured dtype, which are appended and then read by slices."""

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype, self.length = dtype, 0
        self._file = tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: Array) -> None:
        """Add rows at the end."""
        self._file.seek(0, 2)
        self._file.write(rows.tobytes())
        self.length += len(rows)

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(self.length)
        with self._lock:
            self._file.seek(start * self.dtype.itemsize)
            return np.frombuffer(self._file.read((stop - start) * self.dtype.itemsize), self.dtype)

    def blocks(self) -> Iterator[Array]:
        """Yield all rows, a few megabytes at a time."""
        return (self[at : at + _BLOCK_ROWS] for at in range(0, self.length, _BLOCK_ROWS))

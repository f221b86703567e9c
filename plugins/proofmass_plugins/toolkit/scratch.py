"""A working matrix that lies in a temporary file if it is large, and is read a part at a time."""

import tempfile
import threading
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from proofmass_plugins.toolkit.arrays import Array

_MOST_IN_MEMORY = 1 << 20  # values: 8 MB
_BYTES = np.dtype(float).itemsize
Index = int | tuple[int | slice, slice]


class ScratchMatrix:
    """Uninitialised floats, indexed by a row or by rows and a span of consecutive columns.

    What indexing gives must not be changed. Without room for the file, all is held in memory.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.shape, self._stride, self._lock = (rows, columns), columns, threading.Lock()
        self._file: Any = None
        if rows * columns > _MOST_IN_MEMORY:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
        self._held = None if self._file else np.empty(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def truncate(self, columns: int) -> None:
        """Keep only the first columns."""
        self.shape = len(self), columns
        if self._held is not None:
            self._held = self._held[:, :columns]

    def __getitem__(self, index: Index) -> Array:
        if self._held is not None:
            return self._held[index]
        offsets, shape = self._locate(index)
        values = np.empty(shape)
        with self._lock:
            for offset, row in zip(offsets, np.atleast_2d(values), strict=True):
                self._file.seek(offset)
                self._file.readinto(row)
        return values

    def __setitem__(self, index: Index, values: Array) -> None:
        if self._held is None and not self._write(index, values):
            self._held = self[:, :]
        if self._held is not None:
            self._held[index] = values

    def _write(self, index: Index, values: Array) -> bool:
        """Say whether the file took all the values."""
        offsets, shape = self._locate(index)
        rows = np.atleast_2d(np.broadcast_to(values, shape))
        with self._lock:
            try:
                for offset, row in zip(offsets, rows, strict=True):
                    self._file.seek(offset)
                    if self._file.write(np.ascontiguousarray(row, float)) < row.size * _BYTES:
                        return False
            except OSError:
                return False
        return True

    def _locate(self, index: Index) -> tuple[list[int], tuple[int, ...]]:
        """Give where the part of each row starts in the file, and the shape of all parts."""
        which, span = index if isinstance(index, tuple) else (index, slice(None))
        rows, columns = np.arange(len(self))[which], range(self.shape[1])[span]
        offsets = [_BYTES * (int(row) * self._stride + columns.start) for row in np.ravel(rows)]
        return offsets, (*np.shape(rows), len(columns))

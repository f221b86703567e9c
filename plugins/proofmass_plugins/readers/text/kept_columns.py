"""Keeping parsed columns, so that text is parsed once: a few in memory, the rest in a file."""

import os
import shutil
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from proofmass import Context
from proofmass_plugins.readers.stored_table import Array

MOST_IN_MEMORY = 16_000_000  # bytes, over all the files that a step reads
MOST_OF_DISK = 0.5  # of its free space; the run's own results may need the rest
_ARRAY_BYTES = 200  # what an array costs beside its values
_stores: weakref.WeakKeyDictionary[Context, "ColumnStore"] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class _OnDisk:
    offset: int
    size: int
    dtype: np.dtype[Any]


KeptColumn = Array | _OnDisk


class ColumnStore:
    """One nameless temporary file serves all of a step's tables, since open files are limited.

    The system deletes it when it is closed, or the process ends in any way.
    """

    def __init__(self) -> None:
        self._in_memory = self._on_disk = self._room = 0
        self._stream: IO[bytes] | None = None
        self._lock = threading.Lock()

    def keep(self, values: Array) -> KeptColumn | None:
        """Give what `fetch` takes, or None if there is no room."""
        with self._lock:
            if self._in_memory + values.nbytes < MOST_IN_MEMORY:
                self._in_memory += values.nbytes + _ARRAY_BYTES
                return values
            try:
                return self._write(values)
            except OSError:
                self._room = 0
                return None

    def fetch(self, kept: KeptColumn) -> Array:
        """Give the values again."""
        if not isinstance(kept, _OnDisk):
            return kept
        return np.frombuffer(self._read(kept), kept.dtype, kept.size // kept.dtype.itemsize)

    def _write(self, values: Array) -> _OnDisk | None:
        if self._stream is None:
            self._stream = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._stream.close)
            self._room = int(MOST_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free)
        place = _OnDisk(self._on_disk, values.nbytes, values.dtype)
        if place.offset + place.size > self._room:
            return None
        self._stream.seek(place.offset)
        if self._stream.write(np.ascontiguousarray(values).view(np.uint8).data) != place.size:
            return None
        self._on_disk += place.size
        return place

    def _read(self, place: _OnDisk) -> bytes:
        assert self._stream
        if hasattr(os, "pread"):  # a forked process would share the file's position
            return os.pread(self._stream.fileno(), place.size, place.offset)
        with self._lock:
            self._stream.seek(place.offset)
            return self._stream.read(place.size)


def store_of(ctx: Context) -> ColumnStore:
    """Give the store of a step. It lasts as long as a recording that the step has read."""
    return _stores.setdefault(ctx, ColumnStore())

"""Writing an HDF5 file on a disk that may fill up.

After a failed write the HDF5 library may ignore the error, or crash the process. So it never
learns of one: what does not fit is kept in memory until the file is closed and the error raised.
"""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class _Forgiving(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self.error:
            raise self.error

    def write(self, data: Any) -> int:
        view, start, done = memoryview(data).cast("B"), self.tell(), 0
        try:
            while not self.error and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.error = error.with_traceback(None)
        if self.error:
            self._unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def appending(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Open or create a file. Give it, and a function that raises if a write has failed."""
    path.touch()
    with _Forgiving(path) as stream:
        with h5py.File(stream, "r+" if path.stat().st_size else "w") as file:
            yield file, stream.check
        stream.check()

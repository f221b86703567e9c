"""A file for a library that does not survive a failed write.

After a full disk or an interrupt within a write, HDF5 may go on as if nothing had happened, or
crash the process. So it never learns of either: what does not fit is kept in memory, interrupts
wait, and both are raised where the library is not running.
"""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from proofmass import interrupts

Item = TypeVar("Item")


@contextmanager
def guarded_file(path: Path) -> Iterator["GuardedFile"]:
    """Open or create a binary file for ``h5py.File``, which a full disk or Ctrl-C could crash.

    Either is raised at the end of the ``with`` block. To stop sooner, pass the blocks of a long
    loop through the file's ``checked(items)``.

    Parameters
    ----------
    path
        The file, such as one from ``ctx.output``.

    Yields
    ------
    GuardedFile
        A binary file, open for reading and writing.
    """
    path.touch()
    with interrupts.held(), GuardedFile(path) as stream:
        yield stream
        stream.check()


class GuardedFile(io.FileIO):
    """A file whose methods, as a library calls them, never raise."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._error: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise a write's failure, or an interrupt that was held back."""
        interrupts.check()
        if self._error:
            raise self._error

    def checked(self, items: Iterable[Item]) -> Iterator[Item]:
        """Pass items through, with a check before each. Making one can be interrupted."""
        remaining = iter(items)
        while True:
            self.check()
            with interrupts.held(False):
                try:
                    item = next(remaining)
                except StopIteration:
                    return
            yield item

    def write(self, data: Any) -> int:
        view, start, done = memoryview(data).cast("B"), self.tell(), 0
        try:
            while not self._error and done < len(view):
                done += super().write(view[done:])
        except BaseException as error:
            self._error = error.with_traceback(None)
        if self._error:
            self._unwritten.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start, count = memoryview(buffer).cast("B"), self.tell(), 0
        try:
            count = super().readinto(view) or 0
        except BaseException as error:
            self._error = self._error or error.with_traceback(None)
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except BaseException as error:
            self._error = self._error or error.with_traceback(None)
            return size or 0

"""Unpacking within a limit, to temporary copies that last as long as their recordings."""

import copy
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PosixPath
from typing import TYPE_CHECKING, Any

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers.errors import COPY_AGAIN, damage_in

# Bytes. A day of one sensor at 100 Hz fits, and so does a full sheet of twenty columns.
MOST_UNPACKED = 1_000_000_000
# Up to this many values in a dataset are loaded at once, so that no copy outlasts the reading.
MOST_LOADED = 16_000_000
_BLOCK = 1 << 20
_ENCRYPTED = 1  # a bit of a member's flags
# zipfile unpacks the other methods without a bound on what one read gives.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
UNPACK = "unpack it yourself, and give its files or their folder"

if TYPE_CHECKING:
    _SystemPath = PosixPath
else:
    _SystemPath = type(Path())  # before Python 3.12, Path itself takes no subclasses


class Copy(_SystemPath):
    """A temporary file whose ``name``, which readers put in messages, is that of its original."""

    shown = ""

    @property
    def name(self) -> str:
        return self.shown or super().name


class Scratch:
    """The temporary folder of one container. It is removed once nothing refers to it."""

    def __init__(self, name: str, remedy: str) -> None:
        self._name, self._remedy = name, remedy
        self._folder = Path(tempfile.mkdtemp(prefix="proofmass-unpacked-"))
        self._files = self._bytes = 0
        self.remove = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def write(self, shown: str, blocks: Iterable[bytes]) -> Copy:
        """Store a copy under a number, since a member's own path could lead anywhere."""
        self._files += 1
        path = Copy(self._folder / str(self._files))
        path.shown = shown
        with path.open("wb") as stream:
            for block in blocks:
                self._bytes += len(block)
                if self._bytes > MOST_UNPACKED:
                    raise DataError(f"{self._name} unpacks to more than {_limit()}", self._remedy)
                stream.write(block)
        return path

    def kept_for(self, recordings: Sequence[Recording], ctx: Context) -> list[Recording]:
        """Load small recordings and remove the copies, or else tie the copies to them."""
        values = sum(r.samples * len(r.channels) for r in recordings)
        if values * max(len(ctx.data), 1) > MOST_LOADED:
            return [r.replace(source=_Holding(r.source, self)) for r in recordings]
        loaded = [recording.loaded() for recording in recordings]
        self.remove()
        return loaded


class _Holding:
    """A recording's source, with the copies that it reads."""

    def __init__(self, source: Any, scratch: Scratch) -> None:
        self._source, self._scratch = source, scratch
        if hasattr(source, "whole"):
            self.whole = source.whole

    def __call__(self, names: Sequence[str]) -> Iterator[Any]:
        yield from self._source(names)


@contextmanager
def scratch_for(path: Path, remedy: str) -> Iterator[Scratch]:
    """Give a folder for a container's copies, which an error removes at once."""
    scratch = None
    try:
        scratch = Scratch(path.name, remedy)
        yield scratch
    except BaseException as error:
        if scratch:
            scratch.remove()
        if isinstance(error, OSError):
            raise DataError(
                f"cannot unpack {path.name} to the folder for temporary files: {error.strerror}",
                "make room there, or name another in the environment variable TMPDIR",
            ) from error
        raise


def open_zip(path: Path, kind: str) -> zipfile.ZipFile:
    """Open an archive, and read its directory."""
    with damage_in(path, kind):
        return zipfile.ZipFile(path)


def check_size(members: Iterable[zipfile.ZipInfo], name: str, *remedies: str) -> None:
    """Refuse members by the sizes in the directory, before any is unpacked."""
    size = sum(member.file_size for member in members)
    if size > MOST_UNPACKED:
        raise DataError(f"{name} unpacks to {size / 1e6:,.0f} MB, over {_limit()}", *remedies)


def blocks_of(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> Iterator[bytes]:
    """Unpack a member, checking its checksum, and its size against the directory."""
    if member.flag_bits & _ENCRYPTED:
        raise DataError(f"{path.name} is encrypted", f"it needs its password: {UNPACK}")
    if member.compress_type not in _METHODS:
        raise DataError(f"{path.name} is compressed by a method other than Deflate", UNPACK)
    # zipfile stops at the stated size, and would hide that there is more.
    beyond = copy.copy(member)
    beyond.file_size += 2 * _BLOCK
    left = member.file_size
    with damage_in(path, "zip"), archive.open(beyond) as stream:
        while block := stream.read(_BLOCK):
            left -= len(block)
            if left < 0:
                raise DataError(
                    f"{path.name} is damaged: {member.filename} unpacks to more than the "
                    f"{member.file_size:,} bytes that its directory states",
                    f"unpacking was stopped, as it might pass {_limit()}",
                    COPY_AGAIN,
                )
            yield block


def _limit() -> str:
    return f"the limit of {MOST_UNPACKED / 1e6:,g} MB"

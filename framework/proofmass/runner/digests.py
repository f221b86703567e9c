"""The hashes of a run's input files."""

import threading
from contextlib import suppress
from pathlib import Path

from proofmass.cores import usable_cores
from proofmass.errors import DataError
from proofmass.runner.inputs import sha256

LARGE_BYTES = 20_000_000  # a smaller file is hashed too quickly to be worth a thread
Stamp = tuple[int, int] | None


class Digests(dict[Path, str]):
    """The SHA-256 of files, each worked out when it is first asked for."""

    def __init__(self) -> None:
        self._stamps: dict[Path, Stamp] = {}
        self._hashing: threading.Thread | None = None
        self._unsteady: set[Path] = set()

    def begin(self, path: Path) -> None:
        """Hash a file that is about to be read: now or, if it is large, on another core."""
        if path in self._stamps:
            return
        stamp = _stamp(path)
        if not stamp or stamp[0] < LARGE_BYTES or usable_cores() < 2:
            self._hash(path)
            return
        self._wait()
        self._stamps[path] = stamp
        self._unsteady.add(path)
        self._hashing = threading.Thread(target=self._hash_beside, args=(path,), daemon=True)
        self._hashing.start()

    def __missing__(self, path: Path) -> str:
        self._wait()
        return self.get(path) or self._hash(path)

    def still_holds(self, path: Path) -> bool:
        """Say whether a file is as it was when its reading began."""
        digest = self[path]
        self._wait()
        if path in self._unsteady:
            return False
        return _stamp(path) == self._stamps[path] or sha256(path) == digest

    def _hash(self, path: Path) -> str:
        self._stamps[path] = _stamp(path)
        self[path] = digest = sha256(path)
        return digest

    def _hash_beside(self, path: Path) -> None:
        """If the file changes meanwhile, the hash may be of other bytes than were read."""
        with suppress(DataError):  # it is raised when the hash is asked for
            self[path] = sha256(path)
        if _stamp(path) == self._stamps[path]:
            self._unsteady.discard(path)

    def _wait(self) -> None:
        while self._hashing and self._hashing.is_alive():
            self._hashing.join(0.5)  # on Windows, Ctrl-C cannot end a wait without limit


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns

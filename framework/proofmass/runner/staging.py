"""Staging folders, and the renames that put their files in place: all of them, or none.

A staging folder lies in the folder whose files it replaces. What it holds tells a later run how
far a killed one got:

    new/        the files being written
    old/        the earlier files, moved aside; while new/ exists, they belong back
    incoming/   new/, renamed once all the earlier files are aside; its files belong in place
"""

import os
import platform
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from proofmass import interrupts
from proofmass.names import RESULT_FILE, STAGING_PREFIX
from proofmass.runner.locks import try_lock

_LOCK, _NEW, _OLD, _INCOMING = "lock", "new", "old", "incoming"
# On Windows, a virus scanner or the indexer holds a new file open for a moment.
_RETRY_SECONDS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
# How long a staging folder whose lock is free is left alone: its owner may be about to take the
# lock, or may run on another machine whose locks do not reach this one.
_UNCLAIMED_SECONDS, _ELSEWHERE_SECONDS = 60, 7 * 86_400


@contextmanager
def staging_folder(home: Path, mode: int = 0o777) -> Iterator[Path]:
    """Give an empty folder within ``home``. It is removed at the end, or by a later `recover`."""
    staging = home / f"{STAGING_PREFIX}{secrets.token_hex(6)}"
    try:
        staging.mkdir(mode)
        with (staging / _LOCK).open("wb", buffering=0) as lock:
            with suppress(OSError):  # without locks, no other run can take it for abandoned
                try_lock(lock)
            lock.write(_host())
            (staging / _NEW).mkdir()
            yield staging / _NEW
    finally:
        with interrupts.held(), suppress(OSError):
            _finish_or_undo(staging)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Give a private temporary folder, which a later run removes if this one is killed."""
    home = Path(tempfile.gettempdir())
    recover(home)
    with staging_folder(home, 0o700) as folder:
        yield folder


def recover(home: Path) -> None:
    """Complete or undo what killed runs left in a folder, and remove their staging folders."""
    with suppress(OSError):
        for staging in list(home.glob(f"{STAGING_PREFIX}*")):
            with suppress(OSError):
                if _is_abandoned(staging):
                    _finish_or_undo(staging)


def swap(new: Path, earlier: Sequence[Path], renamed: Mapping[Path, Path]) -> None:
    """Put the files of a `staging_folder` in its home, or leave all as it was.

    The files named in ``earlier`` are removed from the home, and those in ``renamed`` are kept
    under other names.
    """
    staging, home = new.parent, new.parent.parent
    # result.h5 goes first and comes back last, so that it marks a folder as complete.
    moves = [(home / name, staging / _OLD / name) for name in reversed(_result_last(earlier))]
    moves += [(home / name, home / other) for name, other in renamed.items()]
    moves += [(new, staging / _INCOMING)]
    moves += [(staging / _INCOMING / name, home / name) for name in files_in(new)]
    done = []
    with interrupts.held():
        try:
            for source, target in moves:
                interrupts.check()
                move(source, target)
                done.append((source, target))
        except BaseException:
            with suppress(OSError):  # what cannot be undone now is left to `_finish_or_undo`
                for source, target in reversed(done):
                    move(target, source)
            raise


def move(source: Path, target: Path, replace: bool = False) -> None:
    """Rename a file or folder, trying again for a moment if it is in use."""
    if not replace and os.path.lexists(target):
        raise FileExistsError(0, "a file is in the way", str(target))
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause in _RETRY_SECONDS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def files_in(folder: Path) -> list[Path]:
    """List the files under a folder by their relative paths, with ``result.h5`` last."""
    if folder.is_symlink():
        return []
    walk = os.walk(folder)
    return _result_last([Path(at, name).relative_to(folder) for at, _, all in walk for name in all])


def _result_last(names: Sequence[Path]) -> list[Path]:
    return sorted(names, key=lambda name: (name == Path(RESULT_FILE), name))


def _finish_or_undo(staging: Path) -> None:
    """Leave the home with its earlier files or the new ones, whole, then remove the rest."""
    committed = (staging / _INCOMING).exists()
    waiting = staging / (_INCOMING if committed else _OLD)
    for name in files_in(waiting):
        move(waiting / name, staging.parent / name)
    # In this order, so that a kill meanwhile cannot make the earlier files look due to return.
    for folder in (staging / _OLD, staging / _NEW):
        if folder.exists():
            shutil.rmtree(folder)
    shutil.rmtree(staging, ignore_errors=True)


def _is_abandoned(staging: Path) -> bool:
    status = staging.lstat()
    if staging.is_symlink() or (hasattr(os, "getuid") and status.st_uid != os.getuid()):
        return False
    owner = b""
    with suppress(FileNotFoundError), (staging / _LOCK).open("rb+") as lock:
        if not try_lock(lock):
            return False
        owner = lock.read()
    age = time.time() - status.st_mtime
    return owner == _host() or age > (_ELSEWHERE_SECONDS if owner else _UNCLAIMED_SECONDS)


def _host() -> bytes:
    return f"host {platform.node()}".encode(errors="replace")

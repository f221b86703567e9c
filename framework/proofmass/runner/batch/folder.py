"""A batch's output folder: one batch at a time, and results that change places whole."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from proofmass.errors import ProofmassError, UsageError
from proofmass.runner.batch.record import read_record
from proofmass.runner.names import RESULT_FILE

_LOCK = ".proofmass-lock"
_WORK = ".proofmass-work"
_REPLACED = "replaced"


@contextmanager
def claimed(out: Path, warn: Callable[[str], None]) -> Iterator[Path]:
    """Hold an output folder for one batch, and give a folder in which to stage results.

    The system drops the lock when the process ends, however it ends.
    """
    if (out / RESULT_FILE).exists() or out.is_file():
        what = "is a file" if out.is_file() else "holds the result of a single run"
        raise UsageError(f"{out} {what}", "choose another folder with --out")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        lock = (out / _LOCK).open("ab")
    with lock:
        _wait_for(lock, out, warn)
        staging = out / _WORK / secrets.token_hex(8)
        with writing(out):
            _tidy(out)
            staging.mkdir(parents=True)
        try:
            yield staging
        finally:
            with suppress(OSError):
                _tidy(out)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the cause when a write fails."""
    try:
        yield
    except OSError as error:
        raise ProofmassError(
            f"cannot write {path}: {error.strerror or error}",
            "free some space or close the program that holds it, then run the same command again",
        ) from error


def _wait_for(lock: IO[bytes], out: Path, warn: Callable[[str], None]) -> None:
    told = False
    while True:
        try:
            return _lock(lock)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK):
                return warn(f"{out} cannot be locked, so start no other batch on it meanwhile")
        if not told:
            warn(f"another batch is writing to {out}; waiting for it to end")
            told = True
        time.sleep(0.2)


def _lock(stream: IO[bytes]) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def publish(staged: Path, folder: Path) -> None:
    """Put a staged result in its place. An earlier one is kept until the new one stands there."""
    if not folder.exists():
        staged.rename(folder)
        return
    aside = folder.parent / _WORK / _REPLACED / folder.name
    aside.parent.mkdir(exist_ok=True)
    folder.rename(aside)
    try:
        staged.rename(folder)
    finally:
        _settle(aside, folder)


def _settle(aside: Path, folder: Path) -> None:
    """Finish or undo a replacement. Files that a user put beside the old result are kept."""
    if not folder.exists():
        aside.rename(folder)
        return
    made = _made_in(aside)
    for path in [path for path in aside.rglob("*") if path.is_symlink() or path.is_file()]:
        name = path.relative_to(aside)
        if name.as_posix() not in made and not os.path.lexists(folder / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.rename(folder / name)
    # Out of the way in one move: half deleted, its record could no longer tell whose files are.
    spent = aside.rename(aside.parent.with_name(secrets.token_hex(8)))
    if spent.is_symlink():
        spent.unlink()
    shutil.rmtree(spent, ignore_errors=True)


def _made_in(folder: Path) -> Collection[str]:
    with suppress(ProofmassError):
        if record := read_record(folder):
            return record["outputs"]
    from proofmass.runner.store import stored_outputs

    with suppress(ProofmassError):
        return stored_outputs(folder / RESULT_FILE)
    return ()


def _tidy(out: Path) -> None:
    """Clear what an interrupted batch left."""
    for aside in list((out / _WORK / _REPLACED).glob("*")):
        _settle(aside, out / aside.name)
    shutil.rmtree(out / _WORK, ignore_errors=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file of the batch's own in one move."""
    draft = path.parent / _WORK / secrets.token_hex(8)
    with writing(path):
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)

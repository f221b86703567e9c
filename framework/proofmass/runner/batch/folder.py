"""A batch's output folder: one batch at a time, which replaces only what a batch wrote."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from proofmass.errors import ProofmassError, UsageError
from proofmass.names import RECORD_FILE, RESULT_FILE
from proofmass.runner import output
from proofmass.runner.batch.record import read_record
from proofmass.runner.locks import try_lock
from proofmass.runner.staging import files_in, move

_LOCK = ".proofmass-lock"
_WORK = ".proofmass-work"


@contextmanager
def claimed(out: Path, warn: Callable[[str], None]) -> Iterator[Path]:
    """Hold an output folder for one batch, and give a folder in which to stage results."""
    output.nearest_folder(out)
    if (out / RESULT_FILE).exists():
        raise UsageError(
            f"{out} holds the result of a single run", "choose another folder with --out"
        )
    with output.writing(out):
        out.mkdir(parents=True, exist_ok=True)
        lock = (out / _LOCK).open("ab")
    with lock:
        _wait_for(lock, out, warn)
        staging = out / _WORK / secrets.token_hex(8)
        with output.writing(out):
            _tidy(out)
            staging.mkdir(parents=True)
        try:
            yield staging
        finally:
            with suppress(OSError):
                _tidy(out)


def _wait_for(lock: IO[bytes], out: Path, warn: Callable[[str], None]) -> None:
    try:
        if try_lock(lock):
            return
    except OSError:
        return warn(f"{out} cannot be locked, so start no other batch on it meanwhile")
    warn(f"another batch is writing to {out}; waiting for it to end")
    while not try_lock(lock):
        time.sleep(0.2)


def publish(staged: Path, folder: Path) -> None:
    """Put a staged result in its place. Files that a user put beside the earlier one stay."""
    earlier = output.earlier_outputs(folder) if folder.exists() else None
    with suppress(ProofmassError):
        if earlier is None and (record := read_record(folder)):
            earlier = record["outputs"]
    if not any((folder / name).exists() for name in (RESULT_FILE, RECORD_FILE)):
        for name in files_in(staged):
            if os.path.lexists(folder / name):
                raise output.not_ours(folder / name)
    output.publish(staged, folder, earlier)


def _tidy(out: Path) -> None:
    """Clear what an interrupted batch left."""
    # Version 0.1.0 moved a result's whole folder aside, with any files of the user's in it.
    for aside in list((out / _WORK / "replaced").glob("*")):
        for name in files_in(aside):
            if not os.path.lexists(out / aside.name / name):
                move(aside / name, out / aside.name / name)
    shutil.rmtree(out / _WORK, ignore_errors=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file of the batch's own in one move."""
    draft = path.parent / _WORK / secrets.token_hex(8)
    with output.writing(path.parent):
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        move(draft, path, replace=True)

"""Output folders whose files appear whole or not at all."""

import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from proofmass.errors import ProofmassError, UsageError
from proofmass.runner.names import RESULT_FILE
from proofmass.runner.store import stored_outputs

STAGING_PREFIX = ".proofmass-staging-"


def fresh_folder(stem: str) -> Path:
    """Give ``stem``, or ``stem-2`` and so on, whichever does not exist yet."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


@contextmanager
def staged(out: Path, overwrite: bool = False, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder, and move its files to ``out`` if the block succeeds."""
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file", "--out takes a folder")
    _refuse_overwrite(out, [RESULT_FILE], overwrite)
    # The nearest existing folder is on the same disk, so that the final move is a rename.
    home = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    staging = home / f"{STAGING_PREFIX}{secrets.token_hex(6)}"
    try:
        staging.mkdir()
        yield staging
        _publish(staging, out, overwrite, inputs)
    except OSError as error:
        raise ProofmassError(
            f"cannot write to {out}: {os.strerror(error.errno) if error.errno else error}",
            "free some space, or choose a folder that you may write to with --out",
        ) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _refuse_overwrite(out: Path, names: Iterable[str | Path], overwrite: bool) -> None:
    for name in names:
        if not overwrite and (out / name).exists():
            raise UsageError(
                f"{out} already holds {'a result' if name == RESULT_FILE else name}",
                "choose another folder with --out, or replace it with --overwrite",
            )


def _publish(staging: Path, out: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    names = [path.relative_to(staging) for path in staging.rglob("*") if path.is_file()]
    for name in names:
        with (staging / name).open("rb+") as stream:
            os.fsync(stream.fileno())
    if not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        staging.rename(out)
        return
    _refuse_overwrite(out, names, overwrite)
    protected = {path.resolve() for path in inputs}
    for name in names:
        if (out / name).resolve() in protected:
            raise UsageError(f"the output {out / name} is also an input", "choose another --out")
    # result.h5 goes first and comes back last, so that it marks a folder as complete.
    earlier: list[str] = []
    with suppress(ProofmassError):
        earlier = stored_outputs(out / RESULT_FILE)
    for old in [out / RESULT_FILE, *(out / name for name in earlier)]:
        if old.resolve().is_relative_to(out.resolve()) and old.resolve() not in protected:
            old.unlink(missing_ok=True)
    for name in sorted(names, key=lambda name: str(name) == RESULT_FILE):
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(out / name)

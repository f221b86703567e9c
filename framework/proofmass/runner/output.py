"""Output folders whose files appear whole or not at all, and replace only an earlier result's."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from proofmass import interrupts
from proofmass.errors import ProofmassError, UsageError
from proofmass.names import CORE_FILES, RESULT_FILE
from proofmass.runner.inputs import sha256
from proofmass.runner.staging import files_in, move, recover, staging_folder, swap

# The SHA-256 of each file that was written beside a result.
Outputs = Mapping[str, str]
_IN_USE = "close it in the program that holds it open, such as a spreadsheet, and run again"


def fresh_folder(stem: str) -> Path:
    """Give ``stem``, or ``stem-2`` and so on, whichever does not exist yet."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


def kept_name(path: Path) -> Path:
    """Give a free name under which to keep a file that is in an output's way."""
    marks = itertools.chain(["kept"], (f"kept-{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not os.path.lexists(name))


def nearest_folder(out: Path) -> Path:
    """Give ``out``, or the nearest folder above it that exists and so is on the same disk."""
    for place in (out.absolute(), *out.absolute().parents):
        if place.is_dir():
            return place
        if place.exists():
            raise UsageError(f"{place} is a file", "--out takes a folder")
    raise UsageError(
        f"cannot write to {out}: there is no drive or share {out.absolute().anchor}",
        "connect it, or choose another folder with --out",
    )


@contextmanager
def writing(out: Path) -> Iterator[None]:
    """Name the cause when a write to a folder fails, and the file if one cannot be replaced."""
    try:
        yield
    except OSError as error:
        # Only a rename has two names, of which one is hidden if it lies in a staging folder.
        ends = [Path(end) for end in (error.filename, error.filename2) if error.filename2]
        visible = [end for end in ends if ".proofmass-" not in str(end) and end.is_file()]
        if isinstance(error, PermissionError) and visible:
            raise ProofmassError(
                f"cannot replace {visible[0]}: it is in use, or you may not change it", _IN_USE
            ) from error
        raise ProofmassError(
            f"cannot write to {out}: {os.strerror(error.errno) if error.errno else error}",
            "free some space, or choose a folder that you may write to with --out",
        ) from error


@contextmanager
def staged(out: Path, overwrite: bool = False, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a scratch folder, and move its files to ``out`` if the block succeeds."""
    with interrupts.watched(), writing(out):
        home = nearest_folder(out)
        for folder in {home, out.absolute().parent}:
            recover(folder)
        if not overwrite:
            _refuse_existing(out, [Path(RESULT_FILE)])
        with staging_folder(home) as new:
            yield new
            names = files_in(new)
            for name in names:
                with (new / name).open("rb+") as stream:
                    os.fsync(stream.fileno())
            if not overwrite:
                _refuse_existing(out, names)
            publish(new, out, earlier_outputs(out), inputs)


def earlier_outputs(folder: Path) -> Outputs | None:
    """Give what the result in a folder wrote beside itself, unless it is missing or damaged."""
    from proofmass.results.store import stored_outputs

    with suppress(ProofmassError):
        return stored_outputs(folder / RESULT_FILE)
    return None


def publish(new: Path, out: Path, earlier: Outputs | None, inputs: Iterable[Path] = ()) -> None:
    """Move the files of the folder ``new`` to ``out``, in place of an earlier result's.

    Nothing is deleted but what that result wrote. A file in the way that it did not write stops
    this; one that was edited since, or may be anyone's as ``earlier`` is None, gets a `kept_name`.
    """
    if not out.exists():
        with interrupts.held():
            interrupts.check()
            move(new, out)
        return
    protected = {path.resolve() for path in inputs}
    written = {} if earlier is None else {**earlier, **dict.fromkeys(CORE_FILES, "")}
    present = {Path(n): digest for n, digest in written.items() if _lies_in(out, n, protected)}
    replaced = [
        name
        for name, digest in present.items()
        if name.name in CORE_FILES or sha256(out / name) == digest
    ]
    in_the_way = [name for name in files_in(new) if os.path.lexists(out / name)]
    kept = {}
    for name in in_the_way:
        if (out / name).resolve() in protected:
            raise UsageError(f"the output {out / name} is also an input", "choose another --out")
        if (out / name).is_dir() or (earlier is not None and name not in present):
            raise not_ours(out / name)
        if name not in replaced:
            kept[name] = kept_name(out / name).relative_to(out)
    with staging_folder(out) as within:
        within.rmdir()
        move(new, within)
        swap(within, replaced, kept)


def not_ours(path: Path) -> UsageError:
    """Give the error for a user's file that stands where an output belongs."""
    return UsageError(
        f"{path} stands where an output belongs, and proofmass did not write it",
        "move or rename it, or choose another folder with --out",
    )


def _lies_in(out: Path, name: str, protected: set[Path]) -> bool:
    """Say whether a name from a stored result is that of a file in ``out``, and of no input."""
    path, relative = (out / name).resolve(), Path(name)
    inside = not relative.anchor and ".." not in relative.parts
    return (
        inside and path.is_relative_to(out.resolve()) and path.is_file() and path not in protected
    )


def _refuse_existing(out: Path, names: Iterable[Path]) -> None:
    for name in names:
        if os.path.lexists(out / name):
            raise UsageError(
                f"{out} already holds {'a result' if name == Path(RESULT_FILE) else name}",
                "choose another folder with --out, or replace it with --overwrite",
            )

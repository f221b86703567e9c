"""Comparing two results, or two batches."""

from collections.abc import Iterator
from pathlib import Path

from proofmass.errors import DataError, UsageError
from proofmass.names import RESULT_FILE
from proofmass.results.comparison import Comparison, compare
from proofmass.results.provenance import load_traceable
from proofmass.runner.batch.table import read_statuses
from proofmass.runner.inputs import natural


def diff(first: str | Path, second: str | Path) -> Comparison:
    """Compare two stored results, as ``proofmass diff`` does.

    Parameters
    ----------
    first, second
        Each a ``result.h5``, or its folder.

    Returns
    -------
    Comparison
        Its ``identical`` is true if both have the same numbers, to the bit.
    """
    return compare(load_traceable(first), load_traceable(second))


def are_batches(first: Path, second: Path) -> bool:
    """Tell two batch folders from two results, and refuse one of each."""
    kinds = [is_batch(path) for path in (first, second)]
    if kinds[0] != kinds[1]:
        whole, single = (first, second) if kinds[0] else (second, first)
        load_traceable(single)  # if it is missing or damaged, that is the fault to name
        raise UsageError(
            f"{whole} is a batch, but {single} is one result",
            "give two batch folders, or one dataset's folder within the batch",
        )
    return kinds[0]


def is_batch(path: Path) -> bool:
    """Say whether a path is a batch's folder."""
    return path.is_dir() and not (path / RESULT_FILE).exists() and bool(batch_members(path))


def batch_members(folder: Path) -> dict[str, str]:
    """Give the reason why each dataset has no result, or "" if it has one."""
    found = {p.parent.name: "" for p in folder.glob(f"[!.]*/{RESULT_FILE}")}
    for name, status in read_statuses(folder).items():
        if status == "failed" or name not in found:
            found[name] = "failed" if status == "failed" else "has no result"
    return found


def diff_batches(first: Path, second: Path) -> Iterator[tuple[str, Comparison]]:
    """Compare each dataset of two batches."""
    members = [batch_members(first), batch_members(second)]
    for name in sorted({**members[0], **members[1]}, key=lambda name: natural(Path(name))):
        faults = [side.get(name, "is absent") for side in members]
        if faults[0] and faults[0] == faults[1]:
            yield name, Comparison(changes=[f"it {faults[0]} in both"])
        elif any(faults):
            sides = zip(faults, (first, second), strict=True)
            yield name, Comparison(differences=[f"it {f} in {path}" for f, path in sides if f])
        else:
            try:
                yield name, diff(first / name, second / name)
            except DataError as error:
                yield name, Comparison(differences=[error.message])

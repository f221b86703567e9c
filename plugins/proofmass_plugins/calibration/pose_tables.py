"""Tables of poses that record each pose's number, and where in the dataset it lies."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Quantity, Recording, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.measuring import Stretch
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.history import Span as Span

Columns = dict[str, NDArray[Any]]
_TIMES = ("start", "stop")
# A pose creeps if its reading changes across the field by more than this many times the mean square
# of all poses' changes along it. Noise and drift, which have no direction, do so once in twenty.
_CREEPING = 3.0


def extremes(parts: Sequence[Array]) -> list[list[float]]:
    """Give each channel's least and greatest sample in any of the parts, each of shape (n, 3)."""
    ends = [end.reduce(part, axis=0) for part in parts for end in (np.fmin, np.fmax)]
    return [np.fmin.reduce(ends).tolist(), np.fmax.reduce(ends).tolist()]


def excluded_spans(recordings: Sequence[Recording], stretches: Stretches) -> list[Span]:
    """Give the samples that `exclude` names by their times."""
    return [
        (index, timeline.sample(start), timeline.sample(stop))
        for index, timeline in enumerate(map(Timeline, recordings))
        for start, stop in stretches.excluded_times
    ]


def overlaps(span: Span, others: Iterable[Sequence[int]]) -> bool:
    """Say whether a span shares a sample with any of the others."""
    index, start, stop = span
    return any(at == index and max(start, a) < min(stop, b) for at, a, b in others)


def pose_table(
    raw: Array,
    columns: Columns,
    channels: Sequence[str],
    unit: str | None,
    metadata: dict[str, Any],
    **more: Quantity,
) -> Table:
    """Make the table of poses from `stretch_columns`, whose means are ``raw``."""
    own = {
        key: Quantity(column, "s" if key in _TIMES else None)
        for key, column in columns.items()
        if key not in ("mean", "u") and (key not in _TIMES or np.isfinite(column).any())
    }
    headings = [f"{name} (raw)" if name in {*own, *more} else name for name in channels]
    readings = {h: Quantity(raw[:, i], unit, columns["u"][:, i]) for i, h in enumerate(headings)}
    return Table({**own, **readings, **more}, "Poses", {"channels": headings, **metadata})


def stretch_columns(stretches: Sequence[Stretch]) -> Columns:
    """Tabulate stretches, with where each lies in the dataset. Numbers count from 1."""
    return {
        "section": np.array([s.section.number for s in stretches]),
        "start": np.array([s.section.start_s for s in stretches]),
        "stop": np.array([s.section.stop_s for s in stretches]),
        "source": np.array([s.source for s in stretches], dtype=str),
        "recording": np.array([s.recording + 1 for s in stretches]),
        "first_sample": np.array([s.start + 1 for s in stretches]),
        "last_sample": np.array([s.stop for s in stretches]),
        "samples": np.array([s.samples for s in stretches]),
        "mean": np.array([s.mean for s in stretches]).reshape(-1, 3),
        "u": np.array([s.u for s in stretches]).reshape(-1, 3),
    }


def spans_of(poses: Table) -> list[Span]:
    """Give where each pose of a table lies in the dataset."""
    logs, firsts, counts = poses.array(["recording", "first_sample", "samples"]).astype(int).T
    lasts = poses["last_sample"].value if "last_sample" in poses else firsts + counts - 1
    return [(int(i) - 1, int(a) - 1, int(b)) for i, a, b in zip(logs, firsts, lasts, strict=True)]


def free_history(poses: Table, rows: NDArray[np.intp], matrix: Array, directions: Array) -> History:
    """Give the history of some poses whose orientation is free, and so may creep.

    ``matrix`` calibrates their readings, and ``directions``, shape (n, 3), are the field's. Creep
    changes a reading across the field and is no drift, so it counts as noise of that change.
    """
    history = History.of_table(poses, 3).take(rows)
    if not history.watched:
        return history
    change, noise = np.nan_to_num(history.change) @ matrix.T, np.nan_to_num(history.change_u)
    along = np.sum(change * directions, axis=1)
    across = (np.sum(change**2, axis=1) - along**2) / 2
    usual = max(np.mean(along**2), np.mean(noise**2 @ matrix.T**2))
    creep = np.where(across > _CREEPING * usual, across, 0)
    inverse = np.linalg.inv(matrix)
    exposure = np.maximum(np.sum(inverse**2, axis=1) - (directions @ inverse.T) ** 2, 0)
    return replace(history, change_u=np.sqrt(history.change_u**2 + creep[:, None] * exposure))


def numbers_of(poses: Table) -> NDArray[np.intp]:
    """Give each pose's number: that of its section, or else of its row."""
    if "section" in poses and "section" not in poses.metadata["channels"]:
        return poses["section"].value.astype(np.intp)
    return np.arange(1, len(poses) + 1)


def numbering(poses: Table, rows: NDArray[np.intp] | slice = slice(None)) -> dict[str, Quantity]:
    """Give the numbers and times of some poses, to lead another table."""
    times = [key for key in _TIMES if key in poses and poses[key].unit == "s"]
    return {
        "section": Quantity(numbers_of(poses)[rows]),
        **{key: Quantity(poses[key].value[rows], "s") for key in times},
    }


def describe_poses(poses: Table, rows: Sequence[int] | NDArray[np.intp]) -> list[str]:
    """Name some poses for a message: ``rest 3 (12 to 17.5 s)``, ``pose 4 (top.csv, 0 to 5 s)``."""
    chosen = np.asarray(rows, dtype=np.intp)
    numbers, *times = (column.value for column in numbering(poses, chosen).values())
    names = []
    for at, source in enumerate(poses["source"].value[chosen].tolist()):
        name, number = f"pose {numbers[at]:.0f}", f"{numbers[at]:.0f}"
        if own := re.fullmatch(rf"((?:rest|row|pose) {number})(?: of (.*))?", source):
            name, source = own[1], own[2]
        timed = times and np.isfinite(times[0][at])
        when = f"{times[0][at]:.6g} to {times[1][at]:.6g} s" if timed else ""
        details = ", ".join(filter(None, [source, when]))
        names.append(f"{name} ({details})" if details else name)
    return names

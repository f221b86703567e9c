"""Runs of true values, and runs of one label. Each is a start and a stop sample."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError, Recording
from proofmass_plugins.toolkit.detection.chunks import chunks

Spans = NDArray[np.intp]
_MOST_LABELS = 20_000  # a column that changes more often is a measurement, not a label


def true_runs(mask: NDArray[np.bool_]) -> Spans:
    """Give each run of true values, shape (runs, 2)."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def constant_runs(*columns: NDArray[Any]) -> Spans:
    """Give each run over which no column changes, shape (runs, 2). NaN equals NaN."""
    changes = np.zeros(max(len(columns[0]) - 1, 0), dtype=bool)
    for column in columns:
        after, before = column[1:], column[:-1]
        differs = after != before
        if column.dtype.kind == "f":
            differs &= (after == after) | (before == before)
        changes |= differs
    edges = np.r_[0, np.flatnonzero(changes) + 1, len(columns[0])][: len(columns[0]) + 1]
    return np.column_stack([edges[:-1], edges[1:]])


def label_runs(*labels: NDArray[Any]) -> list[tuple[str, int, int]]:
    """Give the first label's text, the start and the stop of each run of labels.

    Spaces around a label do not count, and a missing one is empty text.
    """
    return _label_runs([label[chunk] for label in labels] for chunk in chunks(len(labels[0])))


def recorded_label_runs(recording: Recording, names: Sequence[str]) -> list[tuple[str, int, int]]:
    """Give the `label_runs` of a recording's channels, without loading them whole."""
    return _label_runs([block[name] for name in names] for block in recording.blocks(names))


def _label_runs(blocks: Iterable[Sequence[NDArray[Any]]]) -> list[tuple[str, int, int]]:
    """Keep the labels only where they change, and then join the runs that a block's end cut."""
    starts, heads, done = [], [], 0
    for labels in blocks:
        first = constant_runs(*labels)[:, 0]
        starts.append(done + first)
        heads.append([label[first] for label in labels])
        done += len(labels[0])
    if not done:
        return []
    keys = [np.concatenate(parts) for parts in zip(*heads, strict=True)]
    keys = [np.char.strip(key) if key.dtype.kind == "U" else key for key in keys]
    runs, edges = constant_runs(*keys), np.concatenate([*starts, [done]])
    if len(runs) > _MOST_LABELS:
        raise DataError(
            f"the label changes {len(runs) - 1:,} times",
            "name a column that stays the same throughout each pose or run",
        )
    return [(_text(keys[0][first]), int(edges[first]), int(edges[last])) for first, last in runs]


def _text(label: Any) -> str:
    if isinstance(label, str):
        return str(label)
    return f"{label:g}" if np.isfinite(label) else ""

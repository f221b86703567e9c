"""Runs of true values, and runs of one label. Each is a start and a stop sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError

Spans = NDArray[np.intp]
_MOST_LABELS = 20_000  # a column that changes more often is a measurement, not a label


def true_runs(mask: NDArray[np.bool_]) -> Spans:
    """Give each run of true values, shape (runs, 2)."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def constant_runs(*columns: NDArray[Any]) -> Spans:
    """Give each run over which no column changes, shape (runs, 2). NaN equals NaN."""
    changes = np.zeros(max(len(columns[0]) - 1, 0), dtype=bool)
    for column in columns:
        after, before = column[1:], column[:-1]
        changes |= (after != before) & ((after == after) | (before == before))
    edges = np.r_[0, np.flatnonzero(changes) + 1, len(columns[0])][: len(columns[0]) + 1]
    return np.column_stack([edges[:-1], edges[1:]])


def label_runs(*labels: NDArray[Any]) -> list[tuple[str, int, int]]:
    """Give the first label's text, the start and the stop of each run of labels.

    Spaces around a label do not count, and a missing one is empty text.
    """
    keys = [np.char.strip(label) if label.dtype.kind == "U" else label for label in labels]
    spans = constant_runs(*keys)
    if len(spans) > _MOST_LABELS:
        raise DataError(
            f"the label changes {len(spans) - 1:,} times",
            "name a column that stays the same throughout each pose or run",
        )
    return [(_text(keys[0][start]), start, stop) for start, stop in spans.tolist()]


def _text(label: Any) -> str:
    if isinstance(label, str):
        return str(label)
    return f"{label:g}" if np.isfinite(label) else ""

"""Tables of poses that record where in the dataset each pose lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Dataset, Quantity, Recording, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.stretches import FoundPoses, Stretch, find_poses
from proofmass_plugins.toolkit.sensors.channels import SENSOR

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Piece:
    """Part of the dataset's recording number ``index``, from sample ``start``, in memory."""

    name: str
    index: int
    start: int
    values: Array
    rate: float | None

    def part(self, name: str, start: int, stop: int) -> "Piece":
        """Give some of its samples."""
        return Piece(name, self.index, self.start + start, self.values[start:stop], self.rate)


def extremes(parts: Sequence[Array]) -> list[list[float]]:
    """Give each channel's least and greatest sample in any of the parts, each of shape (n, 3)."""
    ends = [end.reduce(part, axis=0) for part in parts for end in (np.fmin, np.fmax)]
    return [np.fmin.reduce(ends).tolist(), np.fmax.reduce(ends).tolist()]


def pose_table(
    raw: Array,
    columns: Columns,
    channels: Sequence[str],
    unit: str | None,
    metadata: dict[str, Any],
    **more: Quantity,
) -> Table:
    """Make the table of poses from `stretch_columns`, whose means are ``raw``."""
    own = {key: column for key, column in columns.items() if key not in ("mean", "u")}
    headings = [f"{name} (raw)" if name in {*own, *more} else name for name in channels]
    readings = {h: Quantity(raw[:, i], unit, columns["u"][:, i]) for i, h in enumerate(headings)}
    return Table({**own, **readings, **more}, "Poses", {"channels": headings, **metadata})


def find_poses_in(
    pieces: Sequence[Piece],
    channels: Sequence[str],
    unit: str | None,
    ctx: Context,
    min_duration: float = 1.0,
) -> FoundPoses:
    """Find the still stretches of pieces, each of which is one pose or a log of many."""
    recordings = [
        Recording.from_arrays(
            dict(zip(channels, piece.values.T, strict=True)),
            unit,
            rate=piece.rate,
            name=piece.name,
            roles=dict.fromkeys(channels, SENSOR),
        )
        for piece in pieces
    ]
    return find_poses(Dataset(recordings), ctx, min_duration=min_duration)


def stretch_columns(stretches: Sequence[Stretch], pieces: Sequence[Piece]) -> Columns:
    """Tabulate stretches, with where each lies in the dataset. Numbers count from 1."""
    return {
        "source": np.array([s.source for s in stretches], dtype=str),
        "recording": np.array([pieces[s.recording].index + 1 for s in stretches]),
        "first_sample": np.array([pieces[s.recording].start + s.start + 1 for s in stretches]),
        "samples": np.array([s.stop - s.start for s in stretches]),
        "mean": np.array([s.mean for s in stretches]).reshape(-1, 3),
        "u": np.array([s.u for s in stretches]).reshape(-1, 3),
    }

"""A table of poses as arrays."""

from dataclasses import dataclass

import numpy as np

from proofmass import DataError, Quantity, Table
from proofmass_plugins.calibration.pose_tables import describe_poses, numbering
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.rounding import rounding_of
from proofmass_plugins.toolkit.uncertainty.history import History

FACES = 6
_SAME = 1e-6  # of gravity: references are stated, not measured, so equal ones differ by rounding


@dataclass(frozen=True)
class PoseData:
    """Readings and references, each of shape (poses, axes), with their names and units.

    An uncertainty that is not stated is NaN. ``gravity`` is the references' common magnitude,
    if they are one vector in different directions. ``described`` names the poses for messages, and
    ``numbering`` holds their numbers and times.
    """

    names: list[str]
    short_names: list[str]
    described: list[str]
    numbering: dict[str, Quantity]
    channels: list[str]
    axes: str
    raw: Array
    reference: Array
    raw_unit: str | None
    unit: str | None
    raw_u: Array
    reference_u: Array
    gravity: float | None
    history: History
    rounding: Array

    @property
    def is_closed(self) -> bool:
        """Whether the poses are a balanced set that can be checked, and then the first again."""
        if not self.gravity or len(self.raw) <= len(self.axes) + 2:
            return False
        up = self.reference / self.gravity
        repeats = np.abs(up[-1] - up[0]).max() < _SAME < np.abs(up[0]).max()
        return bool(repeats and np.abs(up[:-1].sum(axis=0)).max() < _SAME)

    @property
    def is_six_faces(self) -> bool:
        """Whether the poses are the faces of a box, once each, and perhaps the first again."""
        if not self.gravity or len(self.axes) < 3 or len(self.raw) - self.is_closed != FACES:
            return False
        up = self.reference[:FACES] / self.gravity
        return len(np.unique(up.round() + 0.0, axis=0)) == FACES and np.allclose(
            np.abs(up).sum(axis=1), 1
        )


def unpack(table: Table) -> PoseData:
    """Take the arrays out of a table that `static_poses` made."""
    if not {"channels", "reference"} <= table.metadata.keys():
        raise DataError(
            "this table is not one of poses", "put a `static_poses` step before `one_step`"
        )
    channels, references = table.metadata["channels"], table.metadata["reference"]
    raw, reference = table.array(channels), table.array(references)
    if not len(raw) or not np.isfinite([raw, reference]).all():
        raise DataError("a pose lacks a reading or a reference", "fill in or remove that row")
    sources = table["source"].value.tolist()
    names = [
        s if s == p else f"{s} ({p})"
        for s, p in zip(sources, table["pose"].value.tolist(), strict=True)
    ]
    raw_unit, unit = (table[name].unit for name in (channels[0], references[0]))
    assert not isinstance(raw_unit, tuple) and not isinstance(unit, tuple)
    axes = "".join(name[-1] for name in references)
    return PoseData(
        names,
        table["pose"].value.tolist(),
        describe_poses(table, range(len(table))),
        numbering(table),
        list(channels),
        axes,
        raw,
        reference,
        raw_unit,
        unit,
        table.uncertainties(channels),
        table.uncertainties(references),
        table.metadata.get("gravity"),
        History.of_table(table, len(channels)),
        rounding_of(table),
    )

"""A table of poses as arrays."""

from dataclasses import dataclass

import numpy as np

from proofmass import DataError, Quantity, Table
from proofmass_plugins.calibration.pose_tables import describe_poses, numbering
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History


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
    )

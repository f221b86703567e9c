"""The table of plateaus, which the fits take."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from proofmass import Quantity, Table
from proofmass_plugins.calibration.turntable.placing import Placed
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.runs import history_of
from proofmass_plugins.toolkit.sections.numbered import section_columns
from proofmass_plugins.toolkit.sensors.loading import SensorData


def plateau_table(placed: Placed, rig: Rig, sensor: SensorData) -> Table:
    """Give a row for each plateau, and for each piece of a ramp."""
    rows = [(run, mounting, s) for run, mounting in placed.parts for s in run.stretches]
    distinct, axes = list(dict.fromkeys(m for _, m in placed.parts)), placed.channel_axes
    sections = [run.section_of(stretch) for run, _, stretch in rows]
    keys = [key for key in vars(rows[0][2]) if key not in ("change", "change_u", "rounding")]
    fields = {key: np.array([getattr(s, key) for *_, s in rows]) for key in keys}
    radius = np.array([mounting.radius or 0.0 for _, mounting, _ in rows])
    motion = rig.motion(radius, fields["speed"], fields["squared"], fields["acceleration"])
    noise = rig.motion_noise(
        radius, fields["speed"], fields["speed_u"], fields["acceleration_u"], fields["still"]
    )
    u = rig.motion_u(radius, motion, noise)
    names = {2: "rate"} if rig.gyroscope else {0: "centripetal", 1: "tangential", 2: "vertical"}
    columns: dict[str, Any] = {**section_columns(sections)}
    if any(section.label for section in sections if section.stated):
        columns["label"] = [section.label for section in sections]
    columns |= {
        "trial": [run.trial for run, *_ in rows],
        "mounting": [str(mounting) for _, mounting, _ in rows],
    }
    if fields["ramp"].any():
        columns["kind"] = np.where(fields["ramp"], "ramp", "plateau")
    columns |= {
        "speed": Quantity(fields["speed"], "rad/s", fields["speed_u"]),
        **{name: Quantity(motion[:, i], rig.unit, u[:, i]) for i, name in names.items()},
        **{
            f"reading_{'xyz'[axis]}": Quantity(
                fields["reading"][:, i], sensor.unit, fields["reading_u"][:, i]
            )
            for i, axis in enumerate(axes)
        },
        "flag": fields["flag"],
    }
    metadata = {
        "rig": asdict(rig),
        "mountings": [
            [list(p) if isinstance(p, tuple) else p for p in astuple(m)] for m in distinct
        ],
        "group": [distinct.index(mounting) for _, mounting, _ in rows],
        "channels": sensor.names,
        "unit": sensor.unit,
        "axes": axes,
        "inferred_axes": placed.inferred,
        "samples": [
            [sensor.recordings.index(run.recording), run.first + s.start, run.first + s.stop]
            for run, _, s in rows
        ],
        **{
            key: [None if np.isnan(value) else value for value in fields[key].tolist()]
            for key in ("acceleration", "acceleration_u")
        },
        **{key: fields[key].tolist() for key in ("squared", "still", "weight", "ramp")},
        "rounding": [np.broadcast_to(s.rounding, len(axes)).tolist() for *_, s in rows],
        # By row, since a section's number may repeat.
        **history_of([(run, s) for run, _, s in rows], sensor).as_metadata(range(len(rows))),
    }
    return Table(columns, "Plateaus", metadata)

"""Static poses of known orientation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.lab import LabSensor
from proofmass_plugins.toolkit.simulation.sensor import tilted
from validation.experiment import Row, Trial, linear_claims

_RATE, _HOLD, _PAUSE, _TILT_DEG = 100.0, 5.0, 8.0, 0.25
_QUARTER_TURNS = "+x,+y,-x,-y,+x"


def _record(
    folder: Path, rng: np.random.Generator, flaws: Sequence[str], poses: str, axes: int
) -> LabSensor:
    """One file a pose, with no start times, on a rig that tilts each pose."""
    ups = tilted(parse_directions(poses), _TILT_DEG, rng)
    lab = FlawedLab(rng, flaws, duration=len(ups) * (_HOLD + _PAUSE))
    sensor = lab.sensor(axes=axes)
    for number, up in enumerate(ups, 1):
        felt = np.tile(STANDARD_GRAVITY * up[:axes], (round(_HOLD * _RATE), 1))
        write_raw(folder / f"pose{number:02}.csv", lab.record(_RATE, {sensor: felt}, pause=_PAUSE))
    return sensor


def box(
    folder: Path, rng: np.random.Generator, flaws: Sequence[str], poses: str, stated: bool
) -> Trial:
    """Three channels in a box, whose poses are left to be recognised."""
    sensor = _record(folder, rng, flaws, poses, axes=3)
    return Trial({"tilt_deg": _TILT_DEG} if stated else {}, linear_claims(sensor.truth()))


def quarter_turns(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One channel, turned through a full circle: up, level, down, level and up again."""
    sensor = _record(folder, rng, flaws, _QUARTER_TURNS, axes=1)
    return Trial({"poses": _QUARTER_TURNS.split(","), "axis": "x"}, linear_claims(sensor.truth()))


def _row(name: str, recipe: str, experiment: Any) -> Row:
    return Row(name, recipe, experiment, "one-step", unseen={"nonlinearity": "taken to be linear"})


ROWS = [
    _row("one-step, 6 faces", "one-step", partial(box, poses="six", stated=False)),
    _row("one-step, 6 faces, tilt stated", "one-step", partial(box, poses="six", stated=True)),
    _row("one-step, 12 poses", "one-step", partial(box, poses="box12", stated=False)),
    _row("one-axis", "one-axis", quarter_turns),
]

"""Static poses of known orientation."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.sensor import tilted
from validation.experiment import Row, Trial, linear_claims

_RATE, _HOLD, _PAUSE, _TILT_DEG = 100.0, 5.0, 8.0, 0.25


def box(
    folder: Path, rng: np.random.Generator, flaws: Sequence[str], poses: str, stated: bool
) -> Trial:
    """One file a pose, with no start times, on a rig that tilts each pose."""
    ups = tilted(parse_directions(poses), _TILT_DEG, rng)
    lab = FlawedLab(rng, flaws, duration=len(ups) * (_HOLD + _PAUSE))
    sensor = lab.sensor()
    for number, up in enumerate(ups, 1):
        felt = np.tile(STANDARD_GRAVITY * up, (round(_HOLD * _RATE), 1))
        write_raw(folder / f"pose{number:02}.csv", lab.record(_RATE, {sensor: felt}, pause=_PAUSE))
    return Trial({"tilt_deg": _TILT_DEG} if stated else {}, linear_claims(sensor.truth()))


ROWS = [
    Row("one-step, 6 faces", "one-step", partial(box, poses="six", stated=False), "one-step"),
    Row(
        "one-step, 6 faces, tilt stated",
        "one-step",
        partial(box, poses="six", stated=True),
        "one-step",
    ),
    Row("one-step, 12 poses", "one-step", partial(box, poses="box12", stated=False), "one-step"),
]

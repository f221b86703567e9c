"""A simulated box, placed freely and then turned about each edge."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor, named_columns

_RATE = 500.0
_TILT_DEG = 0.25


def two_step(folder: Path, rng: np.random.Generator) -> Demo:
    """A 300 mV/g sensor in a box, one file a pose: 12 free poses, and 6 about each edge."""
    sensor = Sensor.random(rng, noise=1.5e-3, correlation=0.6, lsb=1e-4)
    groups = {"free": hand_held.scattered(12, rng)}
    groups |= {f"turn_{a}": hand_held.turn_poses(i, 6, _TILT_DEG, rng) for i, a in enumerate("xyz")}
    for name, directions in groups.items():
        for number, up in enumerate(directions, 1):
            raw = sensor.read(hand_held.rest(up, 3, _RATE).acceleration, rng)
            recording = Recording.from_arrays(
                named_columns(["ax", "ay", "az"], raw), "V", rate=_RATE
            )
            write_raw(folder / f"{name}_{number:02}.lvm", recording)
    return Demo({"tilt_deg": _TILT_DEG}, {"calibration": sensor.truth()})

"""A simulated experiment for the recipe ``strapdown``."""

from pathlib import Path

import numpy as np

from proofmass import Demo
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import walk
from proofmass_plugins.motion.simulation.records import (
    imu,
)
from proofmass_plugins.toolkit.simulation.files import write_raw


def strapdown(folder: Path, rng: np.random.Generator) -> Demo:
    """A MEMS unit on a foot that walks round most of a circle, and up a ramp."""
    motion = walk(rng, rate=250)
    write_raw(folder / "walk.csv", imu(motion, Earth(), rng))
    end = motion.position[-1]
    truth = {"end_position": end, "closure": np.linalg.norm(end), "distance": motion.distance}
    return Demo({"zero_velocity": True}, {"trajectory": truth})

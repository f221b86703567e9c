"""A simulated experiment for the recipe ``position-fusion``."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.simulation.motions import hand_motion
from proofmass_plugins.motion.simulation.records import (
    DEMO_NOISE,
    imperfect,
    named,
)
from proofmass_plugins.toolkit.simulation.files import write_raw


def position_fusion(folder: Path, rng: np.random.Generator) -> Demo:
    """A hand-moved slide with 5 mm ultrasonic fixes at 10 Hz, hidden for five seconds."""
    motion = hand_motion(rng, 26, 500, acceleration=1.5, rests=(2, 2))
    force = imperfect(
        motion.acceleration + np.array([0, 0, STANDARD_GRAVITY]), 500, rng, DEMO_NOISE, 0.05, 0.01
    )
    arrays = named(["ax", "ay", "az"], force / STANDARD_GRAVITY)
    write_raw(folder / "accelerometer.tdms", Recording.from_arrays(arrays, "g", rate=500))
    rows = np.arange(13, len(motion.time), 50)
    seen = 1e3 * motion.position[rows] + 5 * rng.standard_normal((len(rows), 3))
    seen[np.abs(motion.time[rows] - 15) < 2.5] = np.nan
    write_raw(
        folder / "fixes.csv",
        Recording.from_arrays(named("xyz", seen), "mm", time=motion.time[rows]),
    )
    return Demo({}, {"fusion": {"fix_u": np.full(3, 0.005)}})

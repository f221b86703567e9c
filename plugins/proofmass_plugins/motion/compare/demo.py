"""A simulated experiment for the recipe ``compare``."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.toolkit.simulation.files import write_raw


def compare(folder: Path, rng: np.random.Generator) -> Demo:
    """A height with a slow error, and a camera that starts 0.83 s later and loses its marker."""
    time, height, _ = hops(rng, rate=500)
    wander = 0.002 * np.sin(0.4 * time + rng.uniform(0, 6)) + 1e-4 * rng.standard_normal(len(time))
    write_raw(folder / "height.csv", Recording.from_arrays({"z": height + wander}, "m", rate=500))
    frames = np.arange(0, time[-1] - 1, 1 / 120)
    seen = (
        1e3 * np.interp(frames + 0.83, time, height) + 412 + 0.2 * rng.standard_normal(len(frames))
    )
    seen[np.abs(frames - 5) < 0.1] = np.nan
    write_raw(folder / "camera.csv", Recording.from_arrays({"marker": seen}, "mm", rate=120))
    return Demo({"reference": ["marker"]}, {"comparison": {"delay": 0.83}})

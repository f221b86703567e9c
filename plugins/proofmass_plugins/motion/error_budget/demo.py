"""A simulated experiment for the recipe ``error-budget``."""

from pathlib import Path

import numpy as np

from proofmass import Demo
from proofmass_plugins.motion.simulation.records import (
    save_calibration,
)
from proofmass_plugins.toolkit.simulation.sensor import Sensor


def error_budget(folder: Path, rng: np.random.Generator) -> Demo:
    """A calibration good to 100 ppm, from whose covariance the sensors are drawn."""
    save_calibration(Sensor.random(rng), folder / "saved" / "calibration.json", 1e-4, rng)
    return Demo({"calibration": "saved/calibration.json", "draws": 20, "rate": 500})

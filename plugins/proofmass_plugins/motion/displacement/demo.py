"""A simulated experiment for the recipe ``displacement``."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.records import (
    DEMO_NOISE,
    save_calibration,
)
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor


def displacement(folder: Path, rng: np.random.Generator) -> Demo:
    """Six hops of a robot, logged in volts at 1 kHz, with the accelerometer's calibration."""
    _, height, acceleration = hops(rng)
    sensor = Sensor.random(rng, axes=1, noise=DEMO_NOISE * np.sqrt(1000) * 0.3 / STANDARD_GRAVITY)
    raw = sensor.read(acceleration[:, None] + STANDARD_GRAVITY, rng)
    write_raw(folder / "hops.tdms", Recording.from_arrays({"az": raw[:, 0]}, "V", rate=1000))
    save_calibration(sensor, folder / "saved" / "calibration.json", 0.003, rng)
    truth = {"end_position": height[-1:], "peak": height.max(keepdims=True)}
    return Demo({"calibration": "saved/calibration.json"}, {"displacement": truth})

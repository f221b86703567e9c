"""Simulated calibrations to export."""

from pathlib import Path

import numpy as np

from proofmass import Demo
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.simulation.calibrations import simulated_calibration
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_ACCELEROMETER, _GYROSCOPE = ["ax", "ay", "az"], ["gx", "gy", "gz"]


def export(folder: Path, rng: np.random.Generator) -> Demo:
    """The saved calibrations of an IMU's two sensors."""
    accelerometer, gyroscope = Sensor.random(rng), Sensor.random(rng, sensitivity=0.04)
    estimates = {
        "accelerometer": simulated_calibration(
            accelerometer, _ACCELEROMETER, "m/s^2", STANDARD_GRAVITY, rng
        ),
        "gyroscope": simulated_calibration(gyroscope, _GYROSCOPE, "rad/s", 10.0, rng),
    }
    origin = {"serial": "A17", "date": "2024-02-19", "simulated": True}
    for name, estimate in estimates.items():
        write_calibration(estimate, folder / f"{name}.json", origin)
    return Demo({}, {"calibration": {"A": accelerometer.A}, "gyroscope": {"A": gyroscope.A}})

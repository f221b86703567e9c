"""Calibrations of simulated sensors, for demos that use one."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Estimate
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.sensor import Sensor


def simulated_calibration(
    sensor: Sensor, channels: list[str], unit: str, full_scale: float, rng: np.random.Generator
) -> Estimate:
    """Calibrate a three-axis sensor that gives volts to about 0.1 %, up to ``full_scale``."""
    u = 1e-3 * np.r_[np.full(9, sensor.A[0, 0]), np.full(3, full_scale / sensor.A[0, 0])]
    found: NDArray[np.float64] = np.r_[sensor.A.ravel(), sensor.offset] + u * rng.normal(size=12)
    seen = sensor.read(full_scale * np.r_[np.eye(3), -np.eye(3)], rng)
    settings = model_settings(channels, "V", unit, seen)
    title = "Simulated calibration"
    return linear_calibration(
        found[:9].reshape(3, 3), found[9:], np.diag(u**2), settings, title=title
    )

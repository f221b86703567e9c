"""A simulated IMU in a temperature chamber."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import IMU_CHANNELS, named_columns

_RATE, _DURATION = 2.0, 3600.0
_LAG = 20.0  # seconds by which the thermometer is behind the sensor


def thermal_bias(folder: Path, rng: np.random.Generator) -> Demo:
    """An hour from room temperature down to -10 °C, up to 60 °C and back."""
    time = np.arange(0, _DURATION, 1 / _RATE)

    def chamber(at: np.ndarray) -> np.ndarray:
        phase = np.pi * (1 - np.cos(np.pi * at / _DURATION))
        return 25 - 35 * np.sin(phase)

    per_kelvin = np.repeat([5e-3, 3e-4], 3)
    slope, c2, c3 = per_kelvin * rng.uniform(0.5, 1.5, (3, 6)) * [[1], [-1e-2], [2e-4]]
    level = np.r_[0.1, -0.05, STANDARD_GRAVITY, 0.01 * rng.standard_normal(3)]
    rise = chamber(time + _LAG)[:, None] - 25
    readings = level + slope * rise + c2 * rise**2 + c3 * rise**3
    readings += per_kelvin * rng.standard_normal(readings.shape)
    columns = named_columns(IMU_CHANNELS, readings)
    columns["temperature"] = chamber(time) + 0.02 * rng.standard_normal(len(time))
    units = dict(zip(columns, [*["m/s^2"] * 3, *["rad/s"] * 3, "degC"], strict=True))
    write_raw(folder / "sweep.csv", Recording.from_arrays(columns, units, rate=_RATE))
    truth = {"accel_slope": slope[:3], "gyro_slope": slope[3:], "gyro_bias": level[3:]}
    return Demo({}, {"calibration": truth})

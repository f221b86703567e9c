"""A simulated table of poses of unknown orientation."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import (
    IMU_CHANNELS,
    Sensor,
    digital_accelerometer,
    named_columns,
)


def ellipsoid(folder: Path, rng: np.random.Generator) -> Demo:
    """A table of 40 mean readings of a 16-bit accelerometer, in counts."""
    sensor = digital_accelerometer(rng, noise=0.3)
    sensor = Sensor(np.triu(sensor.A), sensor.offset, sensor.noise)
    raw = sensor.read(STANDARD_GRAVITY * hand_held.scattered(40, rng), rng)
    write_raw(
        folder / "poses.csv", Recording.from_arrays(named_columns(IMU_CHANNELS[:3], raw), "count")
    )
    return Demo({}, {"calibration": sensor.truth()})

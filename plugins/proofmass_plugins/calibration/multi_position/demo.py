"""A simulated log of an IMU that is moved by hand."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import (
    IMU_CHANNELS,
    Sensor,
    digital_accelerometer,
    digital_gyroscope,
    named_columns,
)

_RATE = 100.0


def multi_position(folder: Path, rng: np.random.Generator) -> Demo:
    """One log of an IMU in counts, put down by hand in 30 poses."""
    accel, gyro = digital_accelerometer(rng, noise=3.0, lsb=1.0), digital_gyroscope(rng)
    accel = Sensor(np.triu(accel.A), accel.offset, accel.noise, lsb=accel.lsb)
    motion = hand_held.hand_held(hand_held.scattered(30, rng), _RATE, rng)
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(motion.rate, rng)])
    write_raw(
        folder / "log.csv",
        Recording.from_arrays(named_columns(IMU_CHANNELS, raw), "count", rate=_RATE),
    )
    return Demo({}, {"accelerometer": accel.truth(), "gyroscope": gyro.truth("rad/s")})

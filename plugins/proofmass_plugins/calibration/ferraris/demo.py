"""A simulated session of six faces and three turns."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import (
    IMU_CHANNELS,
    digital_accelerometer,
    digital_gyroscope,
    named_columns,
)

_RATE = 100.0
_TILT_DEG = 0.25
_ANGLE_TOLERANCE_DEG = 0.5


def ferraris(folder: Path, rng: np.random.Generator) -> Demo:
    """One labelled log of an IMU in counts: six faces, and a full turn about each axis."""
    accel, gyro = digital_accelerometer(rng, noise=3.0, lsb=1.0), digital_gyroscope(rng)
    coupling = 0.1 * rng.standard_normal((3, 3))
    sections = hand_held.ferraris_session(_RATE, _TILT_DEG, _ANGLE_TOLERANCE_DEG, rng)
    motion = hand_held.Motion.joined([part for _, part in sections])
    sensed = motion.rate + motion.acceleration @ (gyro.A @ coupling).T
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(sensed, rng)])
    labels = np.concatenate([np.full(len(part.rate), name or "move") for name, part in sections])
    units = dict.fromkeys(IMU_CHANNELS, "count")
    recording = Recording.from_arrays(
        {"part": labels, **named_columns(IMU_CHANNELS, raw)}, units, rate=_RATE
    )
    write_raw(folder / "session.csv", recording)
    return Demo(
        {"label": "part", "tilt_deg": _TILT_DEG, "angle_tolerance_deg": _ANGLE_TOLERANCE_DEG},
        {
            "accelerometer": accel.truth(),
            "gyroscope": gyro.truth("rad/s") | {"g_sensitivity": coupling},
        },
    )

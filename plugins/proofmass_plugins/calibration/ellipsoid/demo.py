"""Simulated experiments without known poses."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

Array = NDArray[np.float64]
_RATE = 100.0
_TILT_DEG = 0.25
_ANGLE_TOLERANCE_DEG = 0.5
_IMU = [f"{sensor}_{axis}" for sensor in ("acc", "gyr") for axis in "xyz"]


def ellipsoid(folder: Path, rng: np.random.Generator) -> Demo:
    """A table of 40 mean readings of a 16-bit accelerometer, in counts."""
    sensor = _accelerometer(rng, noise=0.3)
    sensor = Sensor(np.triu(sensor.A), sensor.offset, sensor.noise)
    raw = sensor.read(STANDARD_GRAVITY * hand_held.scattered(40, rng), rng)
    write_raw(folder / "poses.csv", Recording.from_arrays(_named(_IMU[:3], raw), "count"))
    return Demo({}, {"calibration": _truth(sensor)})


def two_step(folder: Path, rng: np.random.Generator) -> Demo:
    """A 300 mV/g sensor in a box, one file a pose: 12 free poses, and 6 about each edge."""
    sensor = Sensor.random(rng, noise=1.5e-3, correlation=0.6, lsb=1e-4)
    groups = {"free": hand_held.scattered(12, rng)}
    groups |= {f"turn_{a}": hand_held.turn_poses(i, 6, _TILT_DEG, rng) for i, a in enumerate("xyz")}
    for name, directions in groups.items():
        for number, up in enumerate(directions, 1):
            raw = sensor.read(hand_held.rest(up, 3, 5 * _RATE).acceleration, rng)
            recording = Recording.from_arrays(_named(["ax", "ay", "az"], raw), "V", rate=5 * _RATE)
            write_raw(folder / f"{name}_{number:02}.lvm", recording)
    return Demo({"tilt_deg": _TILT_DEG}, {"calibration": _truth(sensor)})


def multi_position(folder: Path, rng: np.random.Generator) -> Demo:
    """One log of an IMU in counts, put down by hand in 30 poses."""
    accel, gyro = _accelerometer(rng, noise=3.0, lsb=1.0), _gyroscope(rng)
    accel = Sensor(np.triu(accel.A), accel.offset, accel.noise, lsb=accel.lsb)
    motion = hand_held.hand_held(hand_held.scattered(30, rng), _RATE, rng)
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(motion.rate, rng)])
    write_raw(folder / "log.csv", Recording.from_arrays(_named(_IMU, raw), "count", rate=_RATE))
    return Demo({}, {"accelerometer": _truth(accel), "gyroscope": _truth(gyro, "rad/s")})


def ferraris(folder: Path, rng: np.random.Generator) -> Demo:
    """One labelled log of an IMU in counts: six faces, and a full turn about each axis."""
    accel, gyro = _accelerometer(rng, noise=3.0, lsb=1.0), _gyroscope(rng)
    coupling = 0.1 * rng.standard_normal((3, 3))
    sections = hand_held.ferraris_session(_RATE, _TILT_DEG, _ANGLE_TOLERANCE_DEG, rng)
    motion = hand_held.Motion.joined([part for _, part in sections])
    sensed = motion.rate + motion.acceleration @ (gyro.A @ coupling).T
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(sensed, rng)])
    labels = np.concatenate([np.full(len(part.rate), name or "move") for name, part in sections])
    units = dict.fromkeys(_IMU, "count")
    recording = Recording.from_arrays({"part": labels, **_named(_IMU, raw)}, units, rate=_RATE)
    write_raw(folder / "session.csv", recording)
    return Demo(
        {"label": "part", "tilt_deg": _TILT_DEG, "angle_tolerance_deg": _ANGLE_TOLERANCE_DEG},
        {
            "accelerometer": _truth(accel),
            "gyroscope": _truth(gyro, "rad/s") | {"g_sensitivity": coupling},
        },
    )


def _accelerometer(rng: np.random.Generator, **noise: Any) -> Sensor:
    return Sensor.random(rng, sensitivity=4096 / STANDARD_GRAVITY, zero=32768, **noise)


def _gyroscope(rng: np.random.Generator) -> Sensor:
    """Draw a part of 65.5 counts per deg/s."""
    matrix = np.radians(np.eye(3) + 0.02 * rng.standard_normal((3, 3))) / 65.5
    return Sensor(matrix, 32768 + 100 * rng.standard_normal(3), noise=4.0, lsb=1.0)


def _named(names: list[str], raw: Array) -> dict[str, Array]:
    return dict(zip(names, raw.T, strict=True))


def _truth(sensor: Sensor, unit: str = "m/s^2") -> dict[str, Array]:
    figures = datasheet_values(sensor.A, unit)
    return {
        "A": sensor.A,
        "offset": sensor.offset,
        "sensitivity": figures[:3],
        "misalignment": figures[3:],
    }

"""Simulated recordings and calibrations to use."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from proofmass import Demo, Estimate, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_ACCELEROMETER, _GYROSCOPE = ["ax", "ay", "az"], ["gx", "gy", "gz"]


def _calibration(
    sensor: Sensor, channels: list[str], unit: str, reach: float, rng: np.random.Generator
) -> Estimate:
    """Give a sensor's calibration as a lab would find it, good to about 0.1 %."""
    u = 1e-3 * np.r_[np.full(9, sensor.A[0, 0]), np.full(3, reach / sensor.A[0, 0])]
    found: NDArray[np.float64] = np.r_[sensor.A.ravel(), sensor.offset] + u * rng.normal(size=12)
    seen = sensor.read(reach * np.r_[np.eye(3), -np.eye(3)], rng)
    settings = model_settings(channels, "V", unit, seen)
    title = "Simulated calibration"
    return linear_calibration(
        found[:9].reshape(3, 3), found[9:], np.diag(u**2), settings, title=title
    )


def apply(folder: Path, rng: np.random.Generator) -> Demo:
    """A log of a sensor turned by hand, and a folder of calibrations of it and of another."""
    sensors = {serial: Sensor.random(rng, noise=1e-3) for serial in ("A17", "B02")}
    history = {"2023-05-02": "A17", "2024-02-19": "A17", "2024-03-04": "B02", "2024-09-30": "A17"}
    (folder / "calibrations").mkdir()
    for day, serial in history.items():
        estimate = _calibration(sensors[serial], _ACCELEROMETER, "m/s^2", STANDARD_GRAVITY, rng)
        origin = {"serial": serial, "date": day, "simulated": True}
        write_calibration(estimate, folder / "calibrations" / f"{serial}-{day}.json", origin)
    time = np.arange(4000) / 200
    pitch, roll = 1.2 * np.sin(0.5 * time), 0.4 * time
    up = np.array([np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    raw = sensors["A17"].read(STANDARD_GRAVITY * up.T, rng)
    log = Recording.from_arrays(dict(zip(_ACCELEROMETER, raw.T, strict=True)), "V", rate=200)
    write_raw(folder / "log.tdms", log)
    settings = {"calibration": "calibrations", "serial": "A17", "date": "2024-06-11"}
    return Demo(settings, {"calibration": {"A": sensors["A17"].A, "offset": sensors["A17"].offset}})


def export(folder: Path, rng: np.random.Generator) -> Demo:
    """The saved calibrations of an IMU's two sensors."""
    accelerometer, gyroscope = Sensor.random(rng), Sensor.random(rng, sensitivity=0.04)
    estimates = {
        "accelerometer": _calibration(
            accelerometer, _ACCELEROMETER, "m/s^2", STANDARD_GRAVITY, rng
        ),
        "gyroscope": _calibration(gyroscope, _GYROSCOPE, "rad/s", 10.0, rng),
    }
    origin = {"serial": "A17", "date": "2024-02-19", "simulated": True}
    for name, estimate in estimates.items():
        write_calibration(estimate, folder / f"{name}.json", origin)
    return Demo({}, {"calibration": {"A": accelerometer.A}, "gyroscope": {"A": gyroscope.A}})

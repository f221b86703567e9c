"""Simulated turntable experiments."""

from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Demo
from proofmass_plugins.calibration.turntable.mountings import parse_mounting
from proofmass_plugins.calibration.turntable.simulation import Turntable
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_TABLE = Turntable(radius_tolerance=5e-4, tilt_deg=0.2)
_SETTINGS = {"counts_per_rev": _TABLE.counts_per_rev, "tilt_deg": _TABLE.tilt_deg}


def _truth(sensor: Sensor, unit: str) -> dict[str, Any]:
    figures = datasheet_values(sensor.A, unit)
    values = {"A": sensor.A, "offset": sensor.offset}
    return {"calibration": values | {"sensitivity": figures[:3], "misalignment": figures[3:]}}


def _accelerometer(
    folder: Path, rng: np.random.Generator, mountings: list[Any], radius: float
) -> Demo:
    sensor = Sensor.random(rng, noise=1.5e-3, lsb=1e-4)
    for number, written in enumerate(mountings, 1):
        mounting = parse_mounting(written, radius, False)
        recording = _TABLE.run(sensor, mounting, [0, 50, 80, 100, 120, 135], rng)
        write_raw(folder / f"mounting{number}.tdms", recording)
    settings = {
        "mountings": mountings,
        "radius": radius,
        "radius_tolerance": _TABLE.radius_tolerance,
    }
    return Demo(settings | _SETTINGS, _truth(sensor, "m/s^2"))


def turntable(folder: Path, rng: np.random.Generator) -> Demo:
    """A 300 mV/g sensor with each axis inward and outward in turn, at six speeds."""
    ups = {"+x": "+z", "-x": "+z", "+y": "+z", "-y": "+z", "+z": "+x", "-z": "+y"}
    return _accelerometer(folder, rng, [f"{axis} in {up} up" for axis, up in ups.items()], 0.138)


def turntable_kalman(folder: Path, rng: np.random.Generator) -> Demo:
    """The same sensor on a sloping block, turned by 120° on it between three runs."""
    mountings = [{"slope_deg": 35, "turn_deg": turn} for turn in (45, 165, 285)]
    return _accelerometer(folder, rng, mountings, 0.15)


def turntable_gyro(folder: Path, rng: np.random.Generator) -> Demo:
    """A 0.67 mV/(°/s) gyroscope with each axis up in turn, spun both ways."""
    sensor = Sensor.random(rng, sensitivity=0.038, noise=1e-3, lsb=1e-4)
    mountings = ["+x up", "+y up", "+z up"]
    for written in mountings:
        mounting = parse_mounting(written, None, True)
        recording = _TABLE.run(sensor, mounting, [0, 15, 30, 50, -15, -30, -50], rng, True)
        write_raw(folder / f"{written[1]}_up.tdms", recording)
    return Demo({"mountings": mountings} | _SETTINGS, _truth(sensor, "rad/s"))

"""Simulated rests on a tilted turntable."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.turntable.mountings import parse_mounting
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor


def table_tilt(folder: Path, rng: np.random.Generator) -> Demo:
    """An accelerometer that reads in g, at rest at eight angles of a table tilted by 0.15°."""
    sensor = Sensor(np.eye(3) * STANDARD_GRAVITY, 0.02 * rng.standard_normal(3), noise=2e-3)
    tilt, high, angles = np.radians(0.15), 110.0, list(range(0, 360, 45))
    for angle in angles:
        ahead = np.radians(high - angle)
        on_table = [-np.sin(tilt) * np.cos(ahead), np.sin(tilt) * np.sin(ahead), np.cos(tilt)]
        inputs = STANDARD_GRAVITY * parse_mounting("+x in +z up", None, False).frame @ on_table
        raw = sensor.read(np.tile(inputs, (500, 1)), rng)
        channels = dict(zip(("ax", "ay", "az"), raw.T, strict=True))
        write_raw(folder / f"angle{angle:03}.csv", Recording.from_arrays(channels, "g", rate=100))
    return Demo({"angles_deg": angles}, {"tilt": {"tilt": 0.15, "high_side": high}})

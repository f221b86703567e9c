"""Simulated files to convert."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_RATE = 1000.0


def convert(folder: Path, rng: np.random.Generator) -> Demo:
    """Two LabVIEW files of a three-axis sensor on a shaker: at 20 Hz, and at 35 Hz."""
    sensor = Sensor.random(rng, noise=1.5e-3, lsb=1e-4)
    time = np.arange(int(5 * _RATE)) / _RATE
    for name, frequency in (("shake-20.tdms", 20), ("shake-35.lvm", 35)):
        force = STANDARD_GRAVITY * np.outer(1 + np.sin(2 * np.pi * frequency * time) / 2, [0, 0, 1])
        channels = dict(zip(("ax", "ay", "az"), sensor.read(force, rng).T, strict=True))
        write_raw(folder / name, Recording.from_arrays(channels, "V", rate=_RATE))
    return Demo()

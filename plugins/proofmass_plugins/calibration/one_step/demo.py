"""Simulated box experiments."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor, named_columns, tilted

_RATE = 500.0
_TILT_DEG = 0.25


def one_step(folder: Path, rng: np.random.Generator) -> Demo:
    """Twelve poses of a 300 mV/g sensor, one file each, as TDMS, LVM and CSV in turn."""
    sensor = Sensor.random(rng, noise=1.5e-3, correlation=0.6, lsb=1e-4)
    for number, up in enumerate(tilted(parse_directions("box12"), _TILT_DEG, rng)):
        raw = sensor.read(np.tile(STANDARD_GRAVITY * up, (2000, 1)), rng)
        recording = Recording.from_arrays(named_columns(["ax", "ay", "az"], raw), "V", rate=_RATE)
        write_raw(folder / f"pose{number + 1:02}.{('tdms', 'lvm', 'csv')[number % 3]}", recording)
    return Demo({"tilt_deg": _TILT_DEG}, {"calibration": sensor.truth()})


def one_axis(folder: Path, rng: np.random.Generator) -> Demo:
    """One log of a single-axis sensor, turned by hand through five poses, ringing after each."""
    sensor = Sensor.random(rng, axes=1, noise=1.5e-3, lsb=1e-4)
    poses = ["+z", "+x+z", "+x", "+x-z", "-z"]
    levels = STANDARD_GRAVITY * tilted(parse_directions(poses), _TILT_DEG, rng)[:, 2]
    time = np.arange(int(6 * _RATE)) / _RATE
    parts = [np.full(len(time), levels[0])]
    for before, level in pairwise(levels):
        parts.append(level + (before - level) * np.exp(-time / 0.15) * np.cos(20 * time))
    raw = sensor.read(np.concatenate(parts)[:, None], rng)
    write_raw(folder / "log.lvm", Recording.from_arrays({"az": raw[:, 0]}, "V", rate=_RATE))
    return Demo({"poses": poses, "tilt_deg": _TILT_DEG}, {"calibration": sensor.truth()})

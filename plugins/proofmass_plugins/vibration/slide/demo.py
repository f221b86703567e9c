"""Simulated runs on a slide."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.simulation import hand_motion

_SCALE, _OFFSET = 0.0255, 2.815


def _slide(path: Path, rng: np.random.Generator, seconds: float, pitch: float) -> None:
    rate = 1000.0
    time = np.arange(int(seconds * rate)) / rate
    acceleration, position = hand_motion(time, rng)
    bearings = 2 * np.sin(2 * np.pi * 200.3 * time) * np.abs(np.gradient(position)) * rate
    sensed = (acceleration + bearings) * np.cos(pitch) - STANDARD_GRAVITY * np.sin(pitch)
    sensed += simulate_noise(rng, len(time), rate, white_noise=1e-3 / np.sqrt(2))
    channels = {
        "sensor": _OFFSET + _SCALE * sensed,
        "position": np.round(1e6 * (position + 0.2)),
    }
    write_raw(path, Recording.from_arrays(channels, {"sensor": "V", "position": "um"}, rate=rate))


def slide(folder: Path, rng: np.random.Generator) -> Demo:
    """Forty seconds of strokes by hand, on rough bearings, with a position in steps of 1 µm."""
    _slide(folder / "strokes.lvm", rng, 40, 0.0)
    truth = {"calibration": {"scale_factor": _SCALE, "offset": _OFFSET, "delay": 0.0}}
    return Demo({"channels": ["sensor"], "reference": ["position"]}, truth)


def slide_alignment(folder: Path, rng: np.random.Generator) -> Demo:
    """Seven such runs, at pitch settings from -9° to 9°."""
    angles, best = list(range(-9, 10, 3)), 1.3
    for number, angle in enumerate(angles, 1):
        _slide(folder / f"run{number}.csv", rng, 12, np.radians(angle - best))
    truth = {"scale_factor": _SCALE, "angle": best, "gravity": STANDARD_GRAVITY}
    settings = {"channels": ["sensor"], "reference": ["position"], "angle": angles}
    return Demo(settings, {"alignment": truth})

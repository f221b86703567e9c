"""Simulated burst tests."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.polynomial import inverted
from proofmass_plugins.vibration.simulation import burst_motion

_COMPENSATION = np.array([-0.012, 0.975, 9.5e-4, 5.8e-4, -8e-6, -4.5e-6])
_DELAY = 2.3e-4


def _bursts(folder: Path, rng: np.random.Generator, seconds: int, rate: float) -> Demo:
    time = np.arange(int(seconds * rate)) / rate
    peaks = STANDARD_GRAVITY * np.resize([0.4, 1.0, 0.6, 0.8], seconds // 3)
    bursts = [(1 + 3 * k, 1.8, peak) for k, peak in enumerate(peaks)]
    readings = inverted(_COMPENSATION, burst_motion(time - _DELAY, bursts, 10.0)[0], (-11, 11))
    noise = simulate_noise(rng, len(time), rate, white_noise=2e-5 / np.sqrt(2), random_walk=2e-5)
    channels = {
        "sensor": readings + noise,
        "laser": 1e3
        * (burst_motion(time, bursts, 10.0)[1] + 2e-7 * rng.standard_normal(len(time))),
    }
    recording = Recording.from_arrays(channels, {"sensor": "m/s^2", "laser": "mm/s"}, rate=rate)
    write_raw(folder / "bursts.tdms", recording)
    truth = {"compensation": {"c": _COMPENSATION, "delay": _DELAY}}
    return Demo({"channels": ["sensor"], "reference": ["laser"], "order": 5}, truth)


def burst(folder: Path, rng: np.random.Generator) -> Demo:
    """Four bursts at 10 Hz, of 0.4 to 1 g, against a laser vibrometer."""
    return _bursts(folder, rng, 13, 10_000.0)


def burst_kalman(folder: Path, rng: np.random.Generator) -> Demo:
    """A minute of such bursts."""
    return _bursts(folder, rng, 61, 2000.0)

"""A simulated self-heating test."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.simulation import burst_motion


def self_heating(folder: Path, rng: np.random.Generator) -> Demo:
    """Two minute-long bursts of a servo accelerometer, with no reference."""
    rate, time_constant, gain = 200.0, 25.0, 6e-6
    time, loads = np.arange(int(520 * rate)) / rate, [(40, 60, 20.0), (270, 70, 30.0)]
    readings = burst_motion(time, loads, 20.0)[0]
    readings += simulate_noise(
        rng, len(time), rate, white_noise=3e-5 / np.sqrt(2), random_walk=2e-6
    )
    for start, duration, peak in loads:
        on, off = (
            np.exp(-np.maximum(time - at, 0) / time_constant)
            for at in (start + 0.05, start + duration - 0.05)
        )
        readings += gain * peak**2 / 2 * (off - on)
    write_raw(folder / "loads.tdms", Recording.from_arrays({"az": readings}, "m/s^2", rate=rate))
    return Demo({}, {"heating": {"time_constant": time_constant, "bias_gain": gain}})

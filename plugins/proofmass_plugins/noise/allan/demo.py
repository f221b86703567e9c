"""A simulated record of sensors at rest."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise


def noise(folder: Path, rng: np.random.Generator) -> Demo:
    """Six hours of an accelerometer and a gyroscope with all five terms, and a fan beside them."""
    rate, samples = 20.0, 432_000
    # Sizes relative to the white noise, so that each term has a decade or so of τ to itself.
    shares = {"quantisation": 0.2, "white_noise": 1, "bias_instability": 0.6, "random_walk": 0.08}
    shares["ramp"] = 0.004
    sensors = {"accel_z": ("m/s^2", 9.81, 8e-4), "gyro_z": ("deg/s", 0.3, 5e-3)}
    fan = np.sin(2 * np.pi * 7.3 * np.arange(samples) / rate)
    arrays = {
        name: level + white * (simulate_noise(rng, samples, rate, **shares) + 1.5 * fan)
        for name, (_, level, white) in sensors.items()
    }
    units = {name: unit for name, (unit, _, _) in sensors.items()}
    write_raw(folder / "rest.tdms", Recording.from_arrays(arrays, units, rate=rate))
    whites = np.array([white for _, _, white in sensors.values()])
    return Demo({}, {"noise": {name: share * whites for name, share in shares.items()}})

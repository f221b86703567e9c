"""What imperfect sensors record of a simulated motion."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass import Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import TrueMotion
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.toolkit.simulation.sensor import Sensor

MICRO_G = 9.80665e-6
DEMO_NOISE = 225 * MICRO_G  # per √Hz, two-sided


def imperfect(
    true: Array, rate: float, rng: np.random.Generator, white: float, bias_u: float, scale_u: float
) -> Array:
    """Add white noise (a two-sided density) and random bias and scale errors to (n, axes)."""
    axes = true.shape[1]
    response = np.eye(axes) + scale_u * rng.standard_normal((axes, axes))
    noise = simulate_noise(rng, true.shape, rate, white_noise=white)
    return true @ response.T + bias_u * rng.standard_normal(axes) + noise


def named(names: Sequence[str], values: Array) -> dict[str, Array]:
    """Name the columns of an array."""
    return dict(zip(names, values.T, strict=True))


def imu(
    motion: TrueMotion, earth: Earth, rng: np.random.Generator | None = None, scale_u: float = 0.005
) -> Recording:
    """Record a motion with a consumer MEMS unit, or without ``rng`` with perfect sensors."""
    (rate, force), sample_rate = motion.sensed(earth), 1 / motion.time[1]
    if rng is not None:
        rate = imperfect(rate, sample_rate, rng, 1e-4, 0.01, scale_u)
        force = imperfect(force, sample_rate, rng, 100 * MICRO_G, 0.1, scale_u)
    arrays = named(["ax", "ay", "az", "gx", "gy", "gz"], np.hstack([force, rate]))
    stated = {name: "m/s^2" if name[0] == "a" else "rad/s" for name in arrays}
    return Recording.from_arrays(arrays, stated, rate=sample_rate)


def save_calibration(
    sensor: Sensor, path: Path, relative_u: float, rng: np.random.Generator
) -> None:
    """Save a sensor's calibration, with errors drawn from the covariance that it states."""
    axes = len(sensor.offset)
    gain = np.abs(sensor.A).max()
    u = relative_u * np.r_[np.full(axes * axes, gain), np.full(axes, STANDARD_GRAVITY / gain)]
    found = np.r_[sensor.A.ravel(), sensor.offset] + u * rng.standard_normal(len(u))
    settings = model_settings(["ax", "ay", "az"][-axes:], "V", "m/s^2", None)
    matrix = found[:-axes].reshape(axes, axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_calibration(linear_calibration(matrix, found[-axes:], np.diag(u**2), settings), path)

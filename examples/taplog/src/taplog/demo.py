"""A simulated tap."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from proofmass import Demo
from taplog.logger import write

RATE = 6400.0


def tapped(
    frequency: float, damping: float, rng: np.random.Generator, peak_g: float = 5
) -> NDArray[np.float64]:
    """Give a mount's acceleration in g, shape (n, 3): at rest with z up, then struck along z."""
    since = np.maximum(np.arange(2048) / RATE - 0.02, 0)
    pole = 2 * np.pi * frequency * (-damping + 1j * np.sqrt(1 - damping**2))
    accel = rng.normal(0, 0.02, (len(since), 3))
    accel[:, 2] += 1 + peak_g * np.exp(pole * since).imag
    return accel


def tap(folder: Path, rng: np.random.Generator) -> Demo:
    """One tap on a bracket."""
    frequency, damping = rng.uniform(300, 500), rng.uniform(0.01, 0.03)
    write(folder / "tap.log", tapped(frequency, damping, rng), RATE)
    return Demo(truth={"mount": {"frequency": frequency, "damping": damping}})

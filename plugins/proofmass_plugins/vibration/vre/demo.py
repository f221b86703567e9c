"""A simulated vibration record."""

from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation.files import write_raw


def vre(folder: Path, rng: np.random.Generator) -> Demo:
    """An engine's vibration: two tones and a rumble."""
    time = np.arange(20_000) / 5000
    rumble = np.convolve(rng.standard_normal(len(time)), np.hanning(40) / 4, "same")
    vibration = 5 * np.sin(2 * np.pi * 47 * time) + 2 * np.sin(2 * np.pi * 310 * time) + rumble
    write_raw(
        folder / "engine.tdms", Recording.from_arrays({"az": vibration}, "m/s^2", rate=5000.0)
    )
    response = Polynomial([0, 1, 2e-4, 1e-5, -5e-7])
    truth = {"vre": response(vibration).mean() - response(vibration.mean())}
    return Demo({"polynomial": response.coef.tolist()}, {"vre": truth})

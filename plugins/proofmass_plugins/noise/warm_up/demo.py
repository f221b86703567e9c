"""A simulated record from power-on."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.toolkit.simulation.files import write_raw


def warm_up(folder: Path, rng: np.random.Generator) -> Demo:
    """Half an hour of a three-axis accelerometer from power-on."""
    time = np.arange(18_000) / 10.0
    truth = {
        "initial": np.array([0.05, -0.08, 9.83]),
        "change": np.array([0.02, -0.012, 0.03]),
        "time_constant": np.array([220.0, 260.0, 180.0]),
    }
    bias = truth["initial"] - truth["change"] * np.expm1(-time[:, None] / truth["time_constant"])
    readings = bias + 4e-3 * rng.standard_normal(bias.shape)
    arrays = dict(zip(("ax", "ay", "az"), readings.T, strict=True))
    write_raw(folder / "start.csv", Recording.from_arrays(arrays, "m/s^2", rate=10.0))
    truth["settling_time"] = truth["time_constant"] * np.log(np.abs(truth["change"]) / 1e-3)
    return Demo({"tolerance": 1e-3}, {"warm_up": truth})

"""A simulated tumble of a 250 mV/g accelerometer."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.calibration.tumble.simulation import (
    NOISE,
    RATE,
    SAMPLES,
    TOLERANCE_DEG,
    stage_force,
)
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows, forward
from proofmass_plugins.toolkit.simulation.files import write_raw


def tumble(folder: Path, rng: np.random.Generator) -> Demo:
    """A turn in steps of 10°, one file for each angle."""
    truth = {"O": 2.51, "K": 0.0255, "K2": 4e-6, "K3": -5e-7}
    sensor, angles = coefficient_rows(1, **truth, delta_o=2e-4), np.arange(0.0, 360, 10)
    for angle, level in zip(angles, forward(sensor, stage_force(angles, rng))[:, 0], strict=True):
        volts = level + NOISE * rng.standard_normal(SAMPLES)
        write_raw(
            folder / f"tumble_{angle:03.0f}deg.lvm",
            Recording.from_arrays({"output": volts}, "V", rate=RATE),
        )
    settings = {"terms": [*truth, "misalignment"], "angle_tolerance_deg": TOLERANCE_DEG}
    return Demo(settings, {"calibration": {**truth, "misalignment": [2e-4]}})

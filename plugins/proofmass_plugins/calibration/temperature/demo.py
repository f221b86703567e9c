"""Simulated tumbles of a 250 mV/g accelerometer in a temperature chamber."""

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


def temperature(folder: Path, rng: np.random.Generator) -> Demo:
    """A four-point tumble at each of nine temperatures, one labelled log for each."""
    truth = {"O": 2.51, "K": 0.0255, "offset_coefficient": -3e-4, "scale_coefficient": 3e-6}
    angles = np.arange(0.0, 360, 90)
    for number, degrees in enumerate(np.arange(-10.0, 71, 10), 1):
        offset = truth["O"] + truth["offset_coefficient"] * (degrees - 25)
        scale = truth["K"] + truth["scale_coefficient"] * (degrees - 25)
        levels = forward(
            coefficient_rows(1, O=offset, K=scale, delta_o=scale / 200), stage_force(angles, rng)
        )
        arrays = {
            "angle": np.repeat(angles, SAMPLES),
            "temperature": degrees + 0.02 * rng.standard_normal(4 * SAMPLES),
            "output": np.repeat(levels, SAMPLES) + NOISE * rng.standard_normal(4 * SAMPLES),
        }
        units = {"angle": "deg", "temperature": "degC", "output": "V"}
        write_raw(folder / f"run{number}.csv", Recording.from_arrays(arrays, units, rate=RATE))
    return Demo({"angle_tolerance_deg": TOLERANCE_DEG}, {"calibration": truth})

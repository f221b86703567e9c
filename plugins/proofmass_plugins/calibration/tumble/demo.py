"""Simulated tumbles of a 250 mV/g accelerometer."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from proofmass import Demo, Recording
from proofmass.fitting import coverage_factor
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.models.ieee1293_terms import coefficient_rows, forward
from proofmass_plugins.toolkit.simulation.files import write_raw

Array = NDArray[np.float64]
_RATE = 100.0
_HELD = 400
_NOISE = 4e-4
_TOLERANCE_DEG = 0.02


def _force(angles_deg: Array, rng: np.random.Generator) -> Array:
    """Give the specific force in positions about the output axis, each set a little wrong."""
    angles = np.radians(
        angles_deg + _TOLERANCE_DEG / coverage_factor() * rng.standard_normal(len(angles_deg))
    )
    return -STANDARD_GRAVITY * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def tumble(folder: Path, rng: np.random.Generator) -> Demo:
    """A turn in steps of 10°, one file an angle."""
    truth = {"O": 2.51, "K": 0.0255, "K2": 4e-6, "K3": -5e-7}
    sensor, angles = coefficient_rows(1, **truth, delta_o=2e-4), np.arange(0.0, 360, 10)
    for angle, level in zip(angles, forward(sensor, _force(angles, rng))[:, 0], strict=True):
        volts = level + _NOISE * rng.standard_normal(_HELD)
        write_raw(
            folder / f"tumble_{angle:03.0f}deg.lvm",
            Recording.from_arrays({"output": volts}, "V", rate=_RATE),
        )
    settings = {"terms": [*truth, "misalignment"], "angle_tolerance_deg": _TOLERANCE_DEG}
    return Demo(settings, {"calibration": {**truth, "misalignment": [2e-4]}})


def temperature(folder: Path, rng: np.random.Generator) -> Demo:
    """A four-point tumble at each of nine temperatures, one labelled log a temperature."""
    truth = {"O": 2.51, "K": 0.0255, "offset_coefficient": -3e-4, "scale_coefficient": 3e-6}
    angles = np.arange(0.0, 360, 90)
    for number, degrees in enumerate(np.arange(-10.0, 71, 10), 1):
        offset = truth["O"] + truth["offset_coefficient"] * (degrees - 25)
        scale = truth["K"] + truth["scale_coefficient"] * (degrees - 25)
        levels = forward(
            coefficient_rows(1, O=offset, K=scale, delta_o=scale / 200), _force(angles, rng)
        )
        arrays = {
            "angle": np.repeat(angles, _HELD),
            "temperature": degrees + 0.02 * rng.standard_normal(4 * _HELD),
            "output": np.repeat(levels, _HELD) + _NOISE * rng.standard_normal(4 * _HELD),
        }
        units = {"angle": "deg", "temperature": "degC", "output": "V"}
        write_raw(folder / f"run{number}.csv", Recording.from_arrays(arrays, units, rate=_RATE))
    return Demo({"angle_tolerance_deg": _TOLERANCE_DEG}, {"calibration": truth})

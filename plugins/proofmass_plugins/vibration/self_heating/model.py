"""The first-order thermal model, and the sensor model that removes its error.

The power that a sensor dissipates goes as the square of its reading, and its temperature follows
with one time constant. The ``heat`` is that square after this lag, in (m/s²)².
"""

from collections.abc import Mapping

import numpy as np

from proofmass import Estimate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.recursive import all_pole
from proofmass_plugins.toolkit.models.linear import Corrector

MODEL = "self_heating"


def lagged(power: Array, step: float, time_constant: float, start: float) -> Array:
    """Give the heat at the end of each step of constant power, from ``start`` before the first."""
    keep = np.exp(-step / time_constant)
    gained = np.r_[start, -np.expm1(-step / time_constant) * power]
    return all_pole(gained, np.array([1, -keep]))[1:]


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that removes self-heating from a recording that starts at rest."""
    resting, time_constant = (
        calibration.settings["resting_power"],
        float(calibration["time_constant"].value),
    )
    bias = float(calibration["bias_gain"].value)
    scale = (
        float(calibration["scale_gain"].value) if "scale_gain" in calibration.parameters else 0.0
    )
    last: list[float] = []  # the time, the heat, and the heat lagged once more

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        readings, time = raw[:, 0], extras["time"]
        known = np.isfinite(readings)
        if not known.any():
            return raw, raw
        power = np.where(known, readings**2, np.mean(readings[known] ** 2)) - resting
        step = (time[-1] - last[0]) / len(time) if last else np.ptp(time) / max(len(time) - 1, 1)
        heat = lagged(power, step, time_constant, last[1] if last else power[0])
        twice = lagged(heat, step, time_constant, last[2] if last else power[0])
        last[:] = time[-1], heat[-1], twice[-1]
        gain = bias + scale * readings
        jacobian = np.array([gain * (twice - heat) / time_constant, heat, heat * readings])
        jacobian = jacobian[: len(calibration.covariance)]
        u = np.sqrt(np.abs(np.sum(calibration.covariance @ jacobian * jacobian, axis=0)))
        return (readings - gain * heat)[:, None], u[:, None]

    return correct

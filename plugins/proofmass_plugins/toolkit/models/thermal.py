"""Bias against temperature: a polynomial in ΔT, and perhaps a term in the rate of change.

One estimate holds the curves of an IMU's sensors, each with its own prefix on the parameters'
names. `sensors_of` gives an estimate for each, which is what the model runs on.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from proofmass import DataError, Estimate, Quantity
from proofmass_plugins.toolkit.arrays import Array

MODEL = "thermal_bias"
POWERS = ("bias", "slope", "c2", "c3", "c4", "c5")  # the coefficients of 1, ΔT, ΔT², ...
RATES = ("rate", "rate_slope", "rate_c2")  # those of dT/dt times 1, ΔT and ΔT²
_LONGEST_DECAY = 200.0  # time constants: far below where an exponential overflows


def terms(names: list[str], rise: Array, rate: Array) -> Array:
    """Give what each named coefficient multiplies, shape (samples, names), from ΔT and dT/dt."""
    columns = [
        rise ** POWERS.index(n) if n in POWERS else rate * rise ** RATES.index(n) for n in names
    ]
    return np.column_stack(columns)


class RateFilter:
    """Gives dT/dt through a first-order low-pass, block after block, from a steady start.

    Times the time constant, that is just how far a body with this lag is behind the thermometer.
    """

    def __init__(self, time_constant: float) -> None:
        self.time_constant = time_constant
        self._last: tuple[float, float, float] | None = None  # time, temperature and rate

    def __call__(self, time: Array, temperature: Array) -> Array:
        """Give the rate at these samples, or NaN where one is missing."""
        known, rates = np.isfinite(time + temperature), np.full(len(time), np.nan)
        if known.any():
            rates[known] = self._filtered(time[known], temperature[known])
        return rates

    def _filtered(self, time: Array, temperature: Array) -> Array:
        before, was, rate = self._last or (time[0], temperature[0], 0.0)
        steps = np.clip(np.diff(time, prepend=before) / self.time_constant, 1e-12, _LONGEST_DECAY)
        kicks = -np.expm1(-steps) / steps * np.diff(temperature, prepend=was) / self.time_constant
        decay, rates = np.cumsum(steps), np.empty(len(time))
        edges = np.flatnonzero(np.diff(decay // _LONGEST_DECAY)) + 1
        for part in np.split(np.arange(len(time)), edges):
            growth = np.exp(np.cumsum(steps[part]))
            rates[part] = (rate + np.cumsum(kicks[part] * growth)) / growth
            rate = rates[part[-1]]
        self._last = time[-1], temperature[-1], rate
        return rates


def sensors_of(calibration: Estimate, about: float | None = None) -> dict[str, Estimate]:
    """Split a calibration by its sensors' prefixes, "accel" and "gyro".

    With ``about``, a temperature in °C, each removes only the change from there. That is what
    must come before a linear calibration, which has an offset of its own.
    """
    if "sensors" not in calibration.settings:
        raise DataError(
            f"'{calibration.title or 'this calibration'}' is no curve of bias against temperature",
            "give the calibration.json of the recipe `thermal-bias`",
        )
    shared = {key: value for key, value in calibration.settings.items() if key != "sensors"}
    return {
        prefix: replace(calibration, settings={**shared, **own, "prefix": prefix, "about": about})
        for prefix, own in calibration.settings["sensors"].items()
    }


def coefficients(sensor: Estimate) -> dict[str, Quantity]:
    """Give one of `sensors_of` its own coefficients, by their names without the prefix."""
    prefix = sensor.settings["prefix"]
    named = {name: sensor.parameters.get(f"{prefix}_{name}") for name in (*POWERS, *RATES)}
    return {name: quantity for name, quantity in named.items() if quantity is not None}


def corrector(sensor: Estimate) -> Callable[[Array, Mapping[str, Array]], tuple[Array, Array]]:
    """Build the model for one of `sensors_of`. Its uncertainty takes in the loop that remains."""
    settings, own = sensor.settings, coefficients(sensor)
    names, values = list(own), np.array([quantity.value for quantity in own.values()])
    starts = np.array([sensor.indices(f"{settings['prefix']}_{name}").start for name in names])
    covariances = np.array(
        [sensor.covariance[np.ix_(starts + axis, starts + axis)] for axis in range(values.shape[1])]
    )
    reference, lag = settings["reference_temperature"], settings["time_constant"]
    kept = np.zeros(len(names))
    if settings["about"] is not None:
        kept = terms(names, np.array([settings["about"] - reference]), np.zeros(1))[0]
    rate_of = RateFilter(lag) if lag else None

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        rise = extras["temperature"] - reference
        rate = rate_of(extras["time"], rise) if rate_of else 0 * rise
        basis = terms(names, rise, rate) - kept
        variance = np.column_stack([np.sum(basis @ c * basis, axis=1) for c in covariances])
        variance += np.square(settings["repeatability"])
        if rate_of:  # the filter cannot know how fast the temperature moved before the record
            unknown = settings["usual_rate"] * np.exp(-np.abs(extras["time"]) / lag)
            variance += np.outer(unknown, own["rate"].value) ** 2
        return raw - basis @ values, np.sqrt(variance)

    return correct

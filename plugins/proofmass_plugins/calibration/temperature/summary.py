"""The headline of a temperature calibration, with its error before and after."""

from dataclasses import replace

import numpy as np

from proofmass import Estimate, units
from proofmass_plugins.calibration.temperature.fit import CalibrationSeries
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import figures_of, in_unit, rms, with_rms_error
from proofmass_plugins.toolkit.models.datasheet import Response, with_datasheet

_DRIFTS = {
    "offset drift": ("offset_drift", "mg/K", "deg/s/K"),
    "scale drift": ("scale_drift", "ppm/K"),
}


def with_summary(
    calibration: Estimate, series: CalibrationSeries, order: int, reference: float
) -> Estimate:
    """Give the calibration what a report leads with. ``reference`` is in °C."""
    scale, rows = calibration["K"], np.eye(len(calibration.covariance))
    raw = calibration["O"].unit or "raw"
    sensitivity = in_unit(scale, f"{raw}/g", f"{raw}/(deg/s)")
    factor = units.factor(str(scale.unit), str(sensitivity.unit))
    derivatives = [factor * rows[calibration.indices("K")], rows[calibration.indices("O")]]
    response = Response(
        sensitivity, calibration["O"], None, np.vstack(derivatives), calibration.covariance
    )
    calibration = replace(calibration, headline=figures_of(calibration, _DRIFTS))
    calibration = with_datasheet(calibration, response)
    if calibration.settings["output_unit"] != "m/s^2":
        return calibration
    before, after = (_errors(calibration, series, reference, terms) for terms in (0, order))
    spare = len(series.values) > order + 1
    about = f"at ±1 g; before: as calibrated at {reference:g} °C"
    return with_rms_error(calibration, rms(before), rms(after) if spare else np.nan, "m/s^2", about)


def _errors(
    calibration: Estimate, series: CalibrationSeries, reference: float, order: int
) -> Array:
    """Give each calibration's error at ±1 g, with polynomials up to this order."""
    change, misses = (series.temperatures - reference)[:, None], []
    for symbol, word in (("O", "offset"), ("K", "scale")):
        names = [symbol, *(f"{word}_coefficient{end}" for end in ("", "_2", "_3"))][: order + 1]
        fitted = sum(calibration[name].value * change**power for power, name in enumerate(names))
        own = [at for at, (_, name) in enumerate(series.elements) if name == symbol]
        misses.append(series.values[:, own] - fitted)
    return np.asarray(
        np.hypot(misses[0], units.STANDARD_GRAVITY * misses[1]) / calibration["K"].value
    )

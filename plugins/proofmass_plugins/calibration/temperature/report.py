"""The temperature model as an estimate, with its warnings, table and plots."""

from collections.abc import Sequence

import numpy as np

from proofmass import (
    Axis,
    Context,
    Estimate,
    Plot,
    Quantity,
    Series,
    Table,
    units,
)
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.temperature.fit import Trend, fit_trends
from proofmass_plugins.calibration.temperature.history import CalibrationSeries, count_temperatures
from proofmass_plugins.calibration.temperature.summary import with_summary
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import nonlinear_calibration, unit_of
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences

_WORDS = {"O": "offset", "K": "scale"}
# Uncertainties from fewer degrees of freedom are themselves rough, so a warning needs a smaller p.
_RELIABLE_DOF = 20
_ONE_WAY = 0.8  # a correlation of time and temperature; a return to the first brings it well below


def estimate(
    series: CalibrationSeries, order: int, reference: float, tables: dict[str, Table], ctx: Context
) -> Estimate:
    """Fit polynomials of this order about the reference temperature, in °C."""
    trends, covariance = fit_trends(series, order, reference)
    shown = [(at, trend) for at, trend in enumerate(trends) if trend.elements[0][1] in _WORDS]
    _warn(series, [trend for _, trend in shown], ctx)
    low, high = series.temperatures.min(), series.temperatures.max()
    thermal = {"needs": {"temperature": "degC"}, "reference_temperature": reference}
    derived = {
        "offset_drift": _relative(trends, covariance, "O", series),
        "scale_drift": _relative(trends, covariance, "K", series),
    }
    found = nonlinear_calibration(
        [element for trend in trends for element in trend.elements],
        np.concatenate([trend.values for trend in trends]),
        covariance,
        series.settings | thermal | {"temperature_range": [float(low), float(high)]},
        np.concatenate([trend.half_widths for trend in trends]),
        derived=derived,
        diagnostics={
            "calibrations": len(series.values),
            "reference_temperature": Quantity(reference, "degC"),
        },
        tables={"calibrations": _table(series), **tables},
        plots=[_plot(series, at, trend, reference) for at, trend in shown],
        title="Offset and scale against temperature",
        verdict=sentences(
            f"{len(series.values)} calibrations from {low:.4g} to {high:.4g} °C; O and K are "
            f"those at {reference:g} °C. The model is not valid outside that range.",
            *_assumptions(series),
        ),
    )
    return with_summary(found, series, order, reference)


def _assumptions(series: CalibrationSeries) -> list[str]:
    """Say what these data cannot show, and what would."""
    said = []
    if abs(np.corrcoef(series.timing.start, series.temperatures)[0, 1]) > _ONE_WAY:
        said.append(
            "In the order given the temperature changes one way, so a steady drift in time would "
            "pass for a temperature coefficient, and is taken as zero; to show one, return to the "
            "first temperature at the end."
        )
    if not any(symbol == "K3" for _, symbol in series.elements):
        said.append("Nonlinearity in third order is taken as zero; a finer tumble would show it.")
    return said


def _warn(series: CalibrationSeries, trends: Sequence[Trend], ctx: Context) -> None:
    if any(np.isnan(trend.half_widths).any() for trend in trends):
        ctx.warn(
            "uncertainty_unknown",
            "the curve has no residuals, so the uncertainty is unknown; add temperatures",
        )
    elif count_temperatures(series.temperatures) == len(trends[0].values):
        ctx.warn(
            "curve_unchecked",
            "the curve passes through every temperature, so nothing checks it; add temperatures",
        )
    exceeded = {
        _WORDS[trend.elements[0][1]]
        for trend in trends
        if trend.p_value < (WARN_P / len(trends)) ** (1 + _RELIABLE_DOF / trend.dof)
    }
    if exceeded:
        ctx.warn(
            "excess_scatter",
            f"{' and '.join(sorted(exceeded))}: the calibrations differ from the curve by more "
            "than their uncertainty, so the intervals were widened; look for curvature (raise "
            "`order`), hysteresis or drift",
        )


def _relative(
    trends: Sequence[Trend], covariance: Array, symbol: str, series: CalibrationSeries
) -> Quantity:
    """Give a first-order coefficient divided by the scale factor, as datasheets do."""
    elements = [element for trend in trends for element in trend.elements]
    values = np.concatenate([trend.values for trend in trends])
    halves = np.concatenate([trend.half_widths for trend in trends])
    axes = range(len(series.settings["channels"]))
    rows = [elements.index((axis, f"{_WORDS[symbol]}_coefficient")) for axis in axes]
    scales = values[[elements.index((axis, "K")) for axis in axes]]
    unit = "ppm/K" if symbol == "K" else units.divide(series.settings["output_unit"], "K")
    factors = (1e6 if symbol == "K" else 1) / scales
    shape = (len(axes),) if len(axes) > 1 else ()
    value, u, half = (
        part.reshape(shape)
        for part in (
            values[rows] * factors,
            np.sqrt(np.diag(covariance)[rows]) * abs(factors),
            halves[rows] * abs(factors),
        )
    )
    about = f"the {_WORDS[symbol]} coefficient divided by K"
    return Quantity(
        value, unit, u, (value - half, value + half), about, list("xyz") if shape else []
    )


def _unit(series: CalibrationSeries, symbol: str) -> str | None:
    return unit_of(symbol, series.settings["input_unit"], series.settings["output_unit"])


def _table(series: CalibrationSeries) -> Table:
    u = np.sqrt(np.diag(series.covariance)).reshape(series.values.shape)
    table = {"temperature": Quantity(series.temperatures, "degC")}
    for symbol in _WORDS:
        chosen = [at for at, element in enumerate(series.elements) if element[1] == symbol]
        known = u[:, chosen] if u[:, chosen].all() else None
        table[symbol] = Quantity(
            series.values[:, chosen],
            _unit(series, symbol),
            known,
            labels=series.settings["channels"],
        )
    return Table(table, "Offset and scale at each temperature")


def _plot(series: CalibrationSeries, at: int, trend: Trend, reference: float) -> Plot:
    axis, symbol = series.elements[at]
    points = series.values[:, at] - trend.values[0]
    half = coverage_factor(series.dof) * np.sqrt(
        np.diag(series.covariance)[at :: len(series.elements)]
    )
    smooth = np.linspace(series.temperatures.min(), series.temperatures.max(), 60)
    curve = np.polynomial.polynomial.polyval(smooth - reference, trend.values) - trend.values[0]
    return Plot(
        f"The {_WORDS[symbol]} of {series.settings['channels'][axis]}",
        Axis("temperature", "degC"),
        Axis(f"change from {reference:g} °C", _unit(series, symbol)),
        [
            Series(
                series.temperatures,
                points,
                "measured",
                "points",
                low=points - half,
                high=points + half,
            ),
            Series(smooth, curve, "fit"),
        ],
        "Bars are 95 % intervals. Curvature needs a higher order; two branches are hysteresis "
        "or drift, which no model of temperature alone removes.",
    )

"""The steps ``read_tumbles`` and ``temperature_model``."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    NonNegative,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    Unit,
    step,
    units,
)
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.temperature import history
from proofmass_plugins.calibration.temperature.fit import Trend, fit_trends
from proofmass_plugins.calibration.tumble.geometry import unpack
from proofmass_plugins.calibration.tumble.poses import tumble_poses
from proofmass_plugins.calibration.tumble.steps import standard_angle
from proofmass_plugins.readers.steps import read
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.models.calibration_file import KIND, read_calibration
from proofmass_plugins.toolkit.models.ieee1293 import nonlinear_calibration, unit_of
from proofmass_plugins.toolkit.poses import columns
from proofmass_plugins.toolkit.poses.file_numbers import numbers_in
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P

Array = NDArray[np.float64]
_WORDS = {"O": "offset", "K": "scale"}
# Uncertainties from fewer degrees of freedom are themselves rough, so a warning needs a smaller p.
_RELIABLE_DOF = 20


@step(version=2)
def read_tumbles(ctx: Context, *, rate: Positive | None = None) -> Dataset | None:
    """Open the dataset's files as `read` does, unless they are saved calibrations.

    Parameters
    ----------
    rate
        The sample rate in Hz, for files that do not say it.
    """
    return None if _saved(ctx) else read(ctx, rate=rate)


def _saved(ctx: Context) -> list[InputFile]:
    files = [file for file in ctx.data if file.name.lower().endswith(".json")]
    return [file for file in files if KIND.encode() in ctx.path(file).read_bytes()[:200]]


@step(version=2)
def temperature_model(
    ctx: Context,
    data: Dataset | None = None,
    *,
    temperature: str | list[float] | None = None,
    temperature_unit: Unit | None = None,
    order: Literal[1, 2, 3] = 1,
    reference_temperature: float = 25.0,
    channels: list[str] | None = None,
    unit: Unit | None = None,
    angle: str | list[float] | None = None,
    angle_unit: Unit | None = None,
    angle_tolerance_deg: NonNegative | None = None,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
) -> Estimate:
    """Fit offset and scale against temperature, for `apply` to use with a temperature channel.

    The data are tumbles, a table with columns `O` and `K`, or else the dataset's saved
    calibrations.

    Parameters
    ----------
    temperature
        A column, a list with one value a position or a calibration, or part of the file names with
        `{}` for the number. By default a column named so, or else the number in the file names.
    temperature_unit
        Its unit, if no column states it. Lists and file names are in °C by default.
    order
        The polynomials' degree.
    reference_temperature
        The temperature in °C at which `O` and `K` are given.
    channels, unit, angle, angle_unit
        For tumbles, as in `tumble_poses`.
    angle_tolerance_deg, gravity, latitude_deg, height
        For tumbles, as in `tumble`.
    """
    tables = {}
    if data is None:
        series = _from_files(temperature, temperature_unit, ctx)
    elif angle is None and history.coefficient_columns(data[0]):
        series = history.from_table(
            data[0], _of_rows(data, temperature, temperature_unit, ctx), ctx
        )
    else:
        described: dict[str, Any] = {
            "angle": angle,
            "angle_unit": angle_unit,
            "need_temperature": True,
        }
        described |= {"temperature": temperature, "temperature_unit": temperature_unit}
        poses = tables["positions"] = tumble_poses(
            data, ctx, channels=channels, unit=unit, **described
        )
        history.require_temperatures(poses["temperature"].value, order)
        tumble = unpack(poses, local_gravity(gravity, latitude_deg, height), ctx)
        series = history.from_tumbles(tumble, poses, standard_angle(angle_tolerance_deg))
    history.require_temperatures(series.temperatures, order)
    return _estimate(series, order, reference_temperature, tables, ctx)


def _listed(temperatures: list[float], count: int, unit: str | None) -> Array:
    if len(temperatures) != count:
        raise DataError(
            f"`temperature` lists {len(temperatures)} values for {count} calibrations",
            "list one for each, in their order",
        )
    return units.convert(temperatures, unit or "degC", "degC")


def _from_files(temperature: Any, unit: str | None, ctx: Context) -> history.History:
    named = [(file.name, read_calibration(ctx.path(file))) for file in _saved(ctx)]
    if len(named) < 2:
        raise DataError(
            "the data hold one temperature only" if named else "the data hold no calibration",
            "give tumbles or calibration.json files from two or more temperatures",
        )
    stored: list[Any] = [calibration.settings.get("temperature") for _, calibration in named]
    if temperature is None and None not in stored:
        return history.from_calibrations(named, np.array(stored))
    if not isinstance(temperature, list):
        pattern = temperature if "{" in (temperature or "") else None
        temperature = numbers_in([name for name, _ in named], "temperature", pattern)
    return history.from_calibrations(named, _listed(temperature, len(named), unit))


def _of_rows(data: Dataset, temperature: Any, unit: str | None, ctx: Context) -> Array:
    if len(data) > 1:
        raise DataError("a table of calibrations must be one file", "join the tables")
    if isinstance(temperature, list):
        return _listed(temperature, data[0].samples, unit)
    name = columns.find_column(data[0], "temperature", temperature)
    channel = data[0].channel(name or temperature or "temperature")
    return columns.celsius(data[0][channel.name], unit or channel.unit, ctx)


def _estimate(
    series: history.History, order: int, reference: float, tables: dict[str, Table], ctx: Context
) -> Estimate:
    trends, covariance = fit_trends(series, order, reference)
    shown = [(at, trend) for at, trend in enumerate(trends) if trend.elements[0][1] in _WORDS]
    _warn(series, [trend for _, trend in shown], ctx)
    low, high = series.temperatures.min(), series.temperatures.max()
    thermal = {"needs": {"temperature": "degC"}, "reference_temperature": reference}
    derived = {
        "offset_drift": _relative(trends, covariance, "O", series),
        "scale_drift": _relative(trends, covariance, "K", series),
    }
    return nonlinear_calibration(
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
        verdict=f"{len(series.values)} calibrations from {low:.4g} to {high:.4g} °C; O and K are "
        f"those at {reference:g} °C. The model says nothing of temperatures outside that range.",
    )


def _warn(series: history.History, trends: Sequence[Trend], ctx: Context) -> None:
    if any(np.isnan(trend.half_widths).any() for trend in trends):
        ctx.warn(
            "uncertainty_unknown",
            "no temperature is spare, so the uncertainty is unknown; add temperatures",
        )
    elif len(series.values) == len(trends[0].values):
        ctx.warn(
            "curve_unchecked",
            "no temperature is spare, so nothing checks the curve between them; add temperatures",
        )
    limit = (WARN_P / len(trends)) ** (1 + _RELIABLE_DOF / series.dof)
    loose = {_WORDS[trend.elements[0][1]] for trend in trends if trend.p_value < limit}
    if loose:
        ctx.warn(
            "excess_scatter",
            f"{' and '.join(sorted(loose))}: the calibrations miss the curve by more than their "
            "uncertainty, so the intervals were widened; look for a bend (raise `order`) or "
            "hysteresis",
        )


def _relative(
    trends: Sequence[Trend], covariance: Array, symbol: str, series: history.History
) -> Quantity:
    """Give a first-order coefficient over the scale factor, as datasheets do."""
    elements = [element for trend in trends for element in trend.elements]
    values = np.concatenate([trend.values for trend in trends])
    halves = np.concatenate([trend.half_widths for trend in trends])
    axes = range(len(series.settings["channels"]))
    rows = [elements.index((axis, f"{_WORDS[symbol]}_coefficient")) for axis in axes]
    scales = values[[elements.index((axis, "K")) for axis in axes]]
    unit = "ppm/K" if symbol == "K" else units.divide(series.settings["output_unit"], "K")
    factors = (1e6 if symbol == "K" else 1) / scales
    shape = (len(axes),) * (len(axes) > 1)
    value, u, half = (
        part.reshape(shape)
        for part in (
            values[rows] * factors,
            np.sqrt(np.diag(covariance)[rows]) * abs(factors),
            halves[rows] * abs(factors),
        )
    )
    about = f"the {_WORDS[symbol]} coefficient over K"
    return Quantity(
        value, unit, u, (value - half, value + half), about, list("xyz") if shape else []
    )


def _unit(series: history.History, symbol: str) -> str | None:
    return unit_of(symbol, series.settings["input_unit"], series.settings["output_unit"])


def _table(series: history.History) -> Table:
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


def _plot(series: history.History, at: int, trend: Trend, reference: float) -> Plot:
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
        "Bars are 95 % intervals. A bend calls for a higher order; two branches are hysteresis, "
        "which no model of temperature alone removes.",
    )

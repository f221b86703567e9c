"""The ``turntable_fit`` step, and the estimate that it shares with the Kalman filter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, step, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.turntable import checks
from proofmass_plugins.calibration.turntable.fit import Fit, fit_rows, without_delay
from proofmass_plugins.calibration.turntable.report import Results, results_of
from proofmass_plugins.calibration.turntable.rows import Rows, rows_of, used
from proofmass_plugins.calibration.turntable.uncertainty import Source, budget
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.poses.directions import name_direction

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Solution:
    """The rows of a table of plateaus, their fit, and the sensor's delay in seconds."""

    table: Table
    rows: Rows
    fit: Fit
    delay: float
    delay_u: float


@step(version=2)
def turntable_fit(plateaus: Table, ctx: Context, *, weighted: bool = False) -> Estimate:
    """Fit `physical = A (raw - offset)` to a turntable's plateaus, in one to three axes.

    What the mountings do not determine is left out, and the mounting to add is named.

    Parameters
    ----------
    weighted
        Count each sample alike, rather than each plateau, so that long plateaus weigh more.
    """
    return estimate_of(solve(plateaus, weighted), ctx)


def solve(table: Table, weighted: bool) -> Solution:
    """Fit the plateaus by least squares, or refuse them."""
    rows = rows_of(table, weighted)
    fit = fit_rows(rows)
    checks.require_sound(rows, fit, table.metadata["channels"], [_response_plot(table)])
    rows, delay, delay_u = without_delay(rows, fit)
    return Solution(table, rows, fit_rows(rows) if delay else fit, delay, delay_u)


def estimate_of(solution: Solution, ctx: Context) -> Estimate:
    """Give a solution its uncertainty, its warnings and its figures."""
    table, rows, fit = solution.table, solution.rows, solution.fit
    sources = budget(rows, fit, solution.delay_u)
    results, unit = results_of(rows, fit, sources), table.metadata["unit"]
    gaps = checks.warn_of_gaps(rows, fit, ctx)
    checks.warn_of_sources(rows, fit, sources, results, ctx)
    checks.warn_if_implausible(rows, fit, unit, ctx)
    residuals: Array = (fit.design @ fit.coefficients - rows.raw) @ np.linalg.inv(fit.response).T
    calibration = calibration_of(
        results,
        model_settings(table.metadata["channels"], unit, rows.rig.unit, rows.raw),
        rows.axes,
    )
    sensor = "Gyroscope" if rows.rig.gyroscope else "Accelerometer"
    derived = dict(calibration.derived) | (_partial(rows, fit, results, unit) if gaps else {})
    if solution.delay:
        about = "how far the sensor lags the table's speed"
        derived["delay"] = Quantity(solution.delay, "s", solution.delay_u, description=about)
    return replace(
        calibration,
        title=f"{sensor} calibration on a turntable",
        verdict=f"{gaps} {_verdict(calibration, rows, sources)}".strip(),
        derived=derived,
        diagnostics=_diagnostics(solution, sources, residuals),
        tables={
            "residuals": _residual_table(table, rows, residuals),
            "budget": budget_table(calibration, results),
        },
        plots=[_response_plot(table), _residual_plot(rows, residuals)],
    )


def calibration_of(results: Results, settings: Mapping[str, Any], axes: list[int]) -> Estimate:
    """Make the linear calibration, whose figures may be determined where A is not."""
    size = len(axes)
    count = size * (size + 1)
    values, u = results.values, np.sqrt(np.maximum(np.diag(results.covariance), 0))
    calibration = linear_calibration(
        values[: size * size].reshape(size, size),
        values[size * size : count],
        results.covariance[:count, :count],
        settings,
        interval95=values + np.outer([-1, 1], results.half_widths),
        dof=results.dof,
    )
    derived = {}
    for name, figure in calibration.derived.items():
        span = slice(count, count := count + figure.value.size)
        derived[name] = replace(figure, value=values[span], u=u[span])
    return replace(calibration, derived=derived)


def _partial(rows: Rows, fit: Fit, results: Results, unit: str | None) -> dict[str, Quantity]:
    """Give the combinations that are determined when A is not."""
    span, shape = slice(-fit.coefficients.size, None), fit.coefficients.shape
    u = np.sqrt(np.maximum(np.diag(results.covariance)[span], 0)).reshape(shape)
    ends = fit.coefficients + np.outer([-1, 1], results.half_widths[span]).reshape(2, *shape)
    channels, whole = ["xyz"[axis] for axis in rows.axes], np.eye(3)[rows.axes]
    along = [name_direction(np.round(direction @ whole, 3) + 0.0) for direction in fit.spanned]
    centre = ", ".join(f"{part:.6g}" for part in np.round(fit.centre, 9) + 0.0)
    return {
        "response": Quantity(
            fit.coefficients[:-1],
            units.divide(unit or "raw", rows.rig.unit),
            u[:-1],
            ends[:, :-1],
            "each channel's change for an input along a direction",
            [f"{channel} along {direction}" for direction in along for channel in channels],
        ),
        "mean_reading": Quantity(
            fit.coefficients[-1],
            unit or "raw",
            u[-1],
            ends[:, -1],
            f"the reading at the mean input, [{centre}] {rows.rig.unit}",
            channels,
        ),
    }


def _verdict(calibration: Estimate, rows: Rows, sources: Mapping[str, Source]) -> str:
    scale = calibration["sensitivity"]
    assert scale.interval95
    widths = np.abs(np.subtract(*scale.interval95) / scale.value) * 50
    count, found = len(rows.mountings), ""
    what = "plateaus and pieces of ramps" if rows.trend.any() else "plateaus"
    if np.isfinite(widths).any():
        found = (
            f"{len(rows.raw)} {what} in {count} mounting{'s' * (count > 1)} give the scale "
            f"factor{'s' * int(np.isfinite(widths).sum() > 1)} to ±{np.nanmax(widths):.2g} % (95 "
            f"%). "
        )
    bases = {
        "scatter": "The disagreement between mountings stands in for the tolerance of {}.",
        "exceeded": "The mountings disagree by more than the tolerance of {}.",
        "unknown": "The error of {} is neither stated nor seen in the data, and is left out.",
    }
    for basis, sentence in bases.items():
        names = [n for n in ("radius", "tilt") if n in sources and sources[n].basis == basis]
        found += f"{sentence.format(' and '.join(names))} " * bool(names)
    if count > 1 and "radius" in sources and sources["radius"].basis != "unknown":
        found += (
            "An error that all the radii share is left out, and would pass into the scale factors."
        )
    return found


def _diagnostics(
    solution: Solution, sources: Mapping[str, Source], residuals: Array
) -> dict[str, Any]:
    rows, size = solution.rows, len(solution.rows.axes)
    found: dict[str, Any] = {
        "determined": solution.fit.coefficients.size,
        "parameters": size * (size + 1),
        "mountings": [str(mounting) for mounting in rows.mountings],
        "stretches": len(rows.raw),
        "disturbed": len(solution.table) - len(rows.raw),
        "rms_residual": Quantity(np.sqrt(np.mean(residuals**2)), rows.rig.unit),
    }
    for name, unit, per in (("radius", "m", 1.0), ("tilt", "deg", np.degrees(1))):
        if source := sources.get(name):
            found[f"{name}_basis"] = source.basis
            if source.size is not None:
                found[f"{name}_tolerance"] = Quantity(coverage_factor() * per * source.size, unit)
    return found


def budget_table(calibration: Estimate, results: Results) -> Table:
    """Give the standard uncertainty that each source of error adds to each datasheet figure."""
    quantities = {"offset": calibration["offset"], **calibration.derived}
    scalars = [pair for name, quantity in quantities.items() for pair in quantity.elements(name)]
    first = calibration["A"].value.size
    keep = [i for i in range(len(scalars)) if np.isfinite(results.values[first + i])]
    parts = {name: part[first:][keep] for name, part in results.parts.items()}
    largest = np.fmax.reduce(list(parts.values()), initial=0)
    columns: dict[str, Any] = {
        "result": np.array([scalars[i][0] for i in keep], dtype=str),
        "unit": np.array([scalars[i][1].unit or "" for i in keep], dtype=str),
        **{name: np.where(part < 1e-6 * largest, 0, part) for name, part in parts.items()},
    }
    shown = {k: v for k, v in columns.items() if k not in parts or v.any()}
    return Table(shown, "Standard uncertainty from each source")


def _residual_table(table: Table, rows: Rows, residuals: Array) -> Table:
    keep = used(table)
    columns: dict[str, Any] = {name: table[name].value[keep] for name in ("trial", "mounting")}
    columns["speed"] = Quantity(table["speed"].value[keep], "rad/s")
    for axis, column in zip(rows.axes, residuals.T, strict=True):
        columns["xyz"[axis]] = Quantity(column, rows.rig.unit)
    return Table(columns, "Residuals: reference less calibrated reading")


def _response_plot(table: Table) -> Plot:
    drive = "rate" if "rate" in table else "centripetal"
    x, keep = table[drive].value, used(table)
    readings = table.array([f"reading_{'xyz'[axis]}" for axis in table.metadata["axes"]])
    series = [
        Series(x[keep], column[keep], name, "points")
        for name, column in zip(table.metadata["channels"], readings.T, strict=True)
    ]
    if not keep.all():
        lost = readings[~keep]
        series.append(
            Series(np.repeat(x[~keep], lost.shape[1]), lost.ravel(), "disturbed", "points")
        )
    return Plot(
        "Readings against the table's input",
        Axis(drive if drive == "rate" else "centripetal acceleration", str(table[drive].unit)),
        Axis("reading", table.metadata["unit"]),
        series,
        "In each mounting, each channel should follow a straight line.",
    )


def _residual_plot(rows: Rows, residuals: Array) -> Plot:
    order = np.lexsort((np.linalg.norm(rows.motion, axis=1), rows.group))
    series = [
        Series(np.arange(1, len(order) + 1), column[order], "xyz"[axis], "points")
        for axis, column in zip(rows.axes, residuals.T, strict=True)
    ]
    return Plot(
        "Residuals",
        Axis("stretch, by mounting and then by input"),
        Axis("reference less calibrated reading", rows.rig.unit),
        series,
        "A straight run within one mounting is its error of radius or tilt, which the uncertainty "
        "allows for. A curve means a nonlinear sensor, and a lone point a disturbed trial.",
    )

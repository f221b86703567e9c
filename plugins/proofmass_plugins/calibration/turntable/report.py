"""A turntable fit as an estimate, with its verdict, tables and plots."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.turntable import checks
from proofmass_plugins.calibration.turntable.fit import (
    FittedPlateaus,
    ResponseFit,
)
from proofmass_plugins.calibration.turntable.results import (
    PropagatedResults,
    calibration_of,
    results_of,
)
from proofmass_plugins.calibration.turntable.rows import ASSUMED_TILT_DEG, Rows, used
from proofmass_plugins.calibration.turntable.uncertainty import ErrorSource, budget
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.datasheet import with_improvement
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.uncertainty.verdicts import scale_sentence, sentences

_TOLERANCE_SENTENCES = {
    "scatter": "The error of {} is estimated from the disagreement between mountings.",
    "exceeded": "The mountings disagree by more than the tolerance of {}.",
    "unknown": "The error of {} is neither stated nor seen in the data, and is left out.",
    "assumed": f"The error of {{}} is neither stated nor seen in the data, so each mounting is "
    f"assumed to be within ±{ASSUMED_TILT_DEG:g}° (95 %); state `tilt_deg`.",
}


def estimate_of(solution: FittedPlateaus, ctx: Context) -> Estimate:
    """Give a solution its uncertainty, its warnings, its tables and its plots."""
    table, rows, fit = solution.table, solution.rows, solution.fit
    sources = budget(rows, fit, solution.delay_u)
    results, unit = results_of(rows, fit, sources), table.metadata["unit"]
    undetermined = checks.warn_if_undetermined(rows, fit, ctx)
    checks.warn_of_sources(rows, fit, sources, results, unit, ctx)
    checks.warn_if_implausible(rows, fit, unit, ctx)
    residuals: Array = (fit.design @ fit.coefficients - rows.raw) @ np.linalg.inv(fit.response).T
    calibration = calibration_of(
        results,
        model_settings(table.metadata["channels"], unit, rows.rig.unit, rows.raw),
        rows.axes,
    )
    sensor = "Gyroscope" if rows.rig.gyroscope else "Accelerometer"
    derived = dict(calibration.derived) | (
        _partial(rows, fit, results, unit) if undetermined else {}
    )
    if solution.delay:
        about = "how far the sensor lags the table's speed"
        derived["delay"] = Quantity(solution.delay, "s", solution.delay_u, description=about)
    estimate = replace(
        calibration,
        title=f"{sensor} calibration on a turntable",
        verdict=sentences(undetermined, _verdict(calibration, rows, sources), _inference(solution)),
        derived=derived,
        diagnostics=_diagnostics(solution, sources, residuals),
        tables={
            **calibration.tables,
            "residuals": _residual_table(table, rows, residuals),
            "budget": _budget_table(calibration, results),
        },
        plots=[response_plot(table), _residual_plot(table, rows, residuals)],
    )
    return with_improvement(
        estimate,
        lambda nominal: nominal(rows.raw) - rows.inputs,
        residuals,
        residuals.size - fit.coefficients.size,
    )


def _partial(
    rows: Rows, fit: ResponseFit, results: PropagatedResults, unit: str | None
) -> dict[str, Quantity]:
    """Give the combinations that are determined when A is not."""
    span, shape = slice(-fit.coefficients.size, None), fit.coefficients.shape
    u = np.sqrt(np.maximum(np.diag(results.covariance)[span], 0)).reshape(shape)
    ends = fit.coefficients + np.outer([-1, 1], results.half_widths[span]).reshape(2, *shape)
    channels, along = rows.axis_names, rows.direction_names(fit.spanned)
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


def _verdict(calibration: Estimate, rows: Rows, sources: Mapping[str, ErrorSource]) -> str:
    scale = calibration["sensitivity"]
    assert scale.interval95
    count = len(rows.mountings)
    what = "plateaus and pieces of ramps" if rows.trend.any() else "plateaus"
    where = f"{count} mountings" if count > 1 else "1 mounting"
    half_widths = np.subtract(*scale.interval95) / 2
    parts = [scale_sentence(f"{len(rows.raw)} {what} in {where}", half_widths / scale.value)]
    for basis, sentence in _TOLERANCE_SENTENCES.items():
        if names := [n for n in ("radius", "tilt") if n in sources and sources[n].basis == basis]:
            parts.append(sentence.format(" and ".join(names)))
    return sentences(*parts, *_assumptions(rows, sources))


def _assumptions(rows: Rows, sources: Mapping[str, ErrorSource]) -> Iterator[str]:
    rig = rows.rig
    several = len(rows.mountings) > 1 and "radius" in sources
    if several and sources["radius"].basis != "unknown" and rig.shared_radius_tolerance is None:
        yield (
            "An error that all the radii share is left out, and would pass into the scale "
            "factors; state `shared_radius_tolerance`."
        )
    if not rig.gyroscope and not rig.table_tilt_deg:
        yield "The table is taken as level."
    if rig.clock_tolerance:
        yield f"The logger's clock is assumed true to ±{1e6 * rig.clock_tolerance:g} ppm."
    if "scatter" in sources and (test := sources["scatter"].test) and test.drift:
        if test.drift.seen:
            yield "The sensor drifted, which the intervals allow for; the offset is its mean."
        else:
            yield "The intervals allow for as much drift as the readings leave possible."


def _inference(solution: FittedPlateaus) -> str:
    """Say what it costs to take the axes of rotation from the sensor under test."""
    if not solution.table.metadata.get("inferred_axes"):
        return ""
    found = ", ".join(str(mounting).removesuffix(" up") for mounting in solution.rows.mountings)
    return (
        f"The axis of each plateau ({found}) was inferred from the readings: it is the sensor's "
        "nearest axis, and its sign assumes that each channel rises with its own axis. A swapped "
        "or reversed channel cannot show unless `axes` or `mountings` is stated."
    )


def _diagnostics(
    solution: FittedPlateaus, sources: Mapping[str, ErrorSource], residuals: Array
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


def _budget_table(calibration: Estimate, results: PropagatedResults) -> Table:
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
    names = ("section", "start", "stop", "label", "trial", "mounting", "speed")
    columns = {n: Quantity(table[n].value[keep], table[n].unit) for n in names if n in table}
    for axis, column in zip(rows.axes, residuals.T, strict=True):
        columns["xyz"[axis]] = Quantity(column, rows.rig.unit)
    return Table(columns, "Residuals: reference minus calibrated reading")


def response_plot(table: Table) -> Plot:
    """Plot the readings on each plateau against the rate or the centripetal acceleration."""
    column_name = "rate" if "rate" in table else "centripetal"
    x, keep = table[column_name].value, used(table)
    readings = table.array([f"reading_{'xyz'[axis]}" for axis in table.metadata["axes"]])
    series = [
        Series(x[keep], column[keep], name, "points")
        for name, column in zip(table.metadata["channels"], readings.T, strict=True)
    ]
    if not keep.all():
        disturbed = readings[~keep]
        series.append(
            Series(
                np.repeat(x[~keep], disturbed.shape[1]), disturbed.ravel(), "disturbed", "points"
            )
        )
    return Plot(
        "Readings against the table's input",
        Axis(
            column_name if column_name == "rate" else "centripetal acceleration",
            str(table[column_name].unit),
        ),
        Axis("reading", table.metadata["unit"]),
        series,
        "In each mounting, each channel should follow a straight line.",
    )


def _residual_plot(table: Table, rows: Rows, residuals: Array) -> Plot:
    keep = used(table)
    numbers = table["section"].value[keep] if "section" in table else np.arange(keep.sum()) + 1
    # The pieces of a ramp have no number, and are drawn between their plateaus.
    at = np.arange(len(numbers))
    places = np.interp(at, at[numbers > 0], numbers[numbers > 0]) if numbers.any() else at
    series = [
        Series(places, column, "xyz"[axis], "points")
        for axis, column in zip(rows.axes, residuals.T, strict=True)
    ]
    return Plot(
        "Residuals",
        Axis("plateau"),
        Axis("reference minus calibrated reading", rows.rig.unit),
        series,
        "A trend with the input within one mounting is its error of radius or tilt, which the "
        "uncertainty allows for. A curve means a nonlinear sensor, and a single outlier a "
        "disturbed trial.",
    )

"""The verdict, warnings, tables and plots of bias against temperature."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proofmass import Axis, Context, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.thermal_bias.sensors import Curve
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.models.thermal import terms
from proofmass_plugins.toolkit.sensors.channels import axis_of
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences

_TABLE_ROWS = 21
_MARGIN = 0.05  # of the span, as in `apply`: a reference further out is extrapolated
_MATTERS = 0.02  # of the bias's change through the sweep: a smaller repeatability is no concern
_MOST_LISTED = 5
_UNDITHERED = 0.25  # of a converter step: with less noise, a mean keeps much of its rounding


def labels(curve: Curve) -> list[str]:
    """Name the axes x, y and z if their channels' names tell, and else by those names."""
    axes = [axis for name in curve.sensor.names if (axis := axis_of(name)) is not None]
    named = len(set(axes)) == len(curve.sensor.names)
    return ["xyz"[axis] for axis in axes] if named else curve.sensor.names


def steady_curve(curve: Curve, degrees: Array) -> tuple[Array, Array]:
    """Give the bias at steady temperatures and its uncertainty, each (temperatures, channels)."""
    basis = terms(curve.form.names, degrees - curve.form.reference, 0 * degrees)
    if curve.prefix == "accel":
        basis[:, 0] = 0
    variances = [
        np.sum(basis @ a.covariance * basis, axis=1) + a.repeatability**2 for a in curve.axes
    ]
    return basis @ np.transpose([a.values for a in curve.axes]), np.sqrt(np.transpose(variances))


def verdict(curves: Sequence[Curve]) -> str:
    """Say what was fitted, and what the sweep could not show."""
    low, high = curves[0].sweep.span
    orders = " and ".join(dict.fromkeys(str(curve.form.order) for curve in curves))
    lagged = all(curve.form.time_constant for curve in curves)
    return sentences(
        f"From {low:.3g} to {high:.3g} °C, the bias follows a polynomial of order {orders}"
        + (", with a term in the rate of change." if lagged else "."),
        "The band takes in the hysteresis and the drift that remain."
        if all(curve.sweep.both_ways for curve in curves)
        else "The temperature goes one way only, so lag and hysteresis are unseen, and drift with "
        "time passes for a change with temperature; all are taken as zero.",
        "Gravity is in the accelerometer's reading, so only its change from "
        f"{curves[0].form.reference:g} °C counts as bias, a change of scale or of tilt included."
        if curves[0].prefix == "accel"
        else "",
    )


def warn(curve: Curve, ctx: Context) -> None:
    """Warn of what was left out, and of what limits the curve."""
    _warn_of_disturbances(curve, ctx)
    low, high = curve.sweep.span
    if not low - _MARGIN * (high - low) <= curve.form.reference <= high + _MARGIN * (high - low):
        ctx.warn(
            "beyond_range",
            f"the reference temperature, {curve.form.reference:g} °C, lies outside the sweep, "
            f"{low:.3g} to {high:.3g} °C, so the coefficients are extrapolated; choose a "
            "`reference_temperature` within it",
        )
    if not curve.sweep.both_ways:
        ctx.warn(
            "one_direction",
            "the temperature goes one way only, so lag and hysteresis are unseen; record both "
            "heating and cooling",
        )
    elif not curve.timed:
        ctx.warn(
            "lag_not_fitted",
            "the samples' times are unknown, so the lag stays in the band as hysteresis; state "
            "`time_unit` or `rate`",
        )
    changes = np.ptp(steady_curve(curve, np.linspace(low, high, 50))[0], axis=0)
    loose = [
        f"'{name}' by {axis.repeatability:.2g}"
        for name, axis, change in zip(curve.sensor.names, curve.axes, changes, strict=True)
        if axis.test.drift and axis.test.drift.seen and axis.repeatability > _MATTERS * change
    ]
    if loose:
        ctx.warn(
            "drift",
            f"the bias is no function of temperature alone: it drifts or has hysteresis, "
            f"{', '.join(loose)} {curve.sensor.unit or 'raw units'}. The band was widened, but a "
            "later sweep may still leave it; sweep more slowly, and more than once",
        )


def _warn_of_disturbances(curve: Curve, ctx: Context) -> None:
    time, unit = curve.windows.time, "s" if curve.timed else "samples"
    runs = [f"{time[a]:.6g} to {time[b - 1]:.6g}" for a, b in true_runs(curve.left_out)]
    names = ", ".join(curve.sensor.names)
    if runs:
        more = f", and {len(runs) - _MOST_LISTED} more" if len(runs) > _MOST_LISTED else ""
        ctx.warn(
            "trimmed",
            f"the sensor ({names}) is knocked or handled at {', '.join(runs[:_MOST_LISTED])} "
            f"{unit}{more}, which was left out",
        )
    if moves := int(curve.sweep.placement[-1]):
        first = curve.sweep.windows.time[np.argmax(curve.sweep.placement > 0)]
        ctx.warn(
            "moving",
            f"the sensor ({names}) moves to another attitude {moves} times, first at {first:.6g} "
            f"{unit}, so each attitude has a level of its own; fix it firmly",
        )
    if spikes := round(curve.sweep.windows.spikes.sum()):
        ctx.warn("spikes", f"spikes were left out of {names}, {spikes:,} in all; check the wiring")
    windows = curve.sweep.windows
    scatter = np.median(np.hypot(windows.stds[1:], np.diff(windows.means, axis=0)), axis=0)
    if np.any(scatter < _UNDITHERED * np.median(windows.lsb, axis=0)):
        ctx.warn(
            "coarse_steps",
            f"noise is too small to dither the converter of {names}, so its rounding is in the "
            "band; choose a finer range",
        )


def diagnostics(curve: Curve) -> dict[str, Any]:
    """Say how well the curve fits."""
    windows, unit = curve.sweep.windows, curve.sensor.unit
    variance = np.average(curve.residuals**2 + windows.stds**2, axis=0, weights=windows.samples)
    return {
        "order": curve.form.order,
        "time_constant": Quantity(curve.form.time_constant or np.nan, "s"),
        "samples": int(windows.samples.sum()),
        "samples_left_out": int(curve.windows.samples[curve.left_out].sum()),
        "rms_residual": Quantity(np.sqrt(variance), unit, labels=labels(curve)),
    }


def tables(curve: Curve) -> dict[str, Table]:
    """Tabulate the curve, and the grounds for its order."""
    degrees, unit = np.linspace(*curve.sweep.span, _TABLE_ROWS), curve.sensor.unit
    bias, u = steady_curve(curve, degrees)
    names = curve.sensor.names
    return {
        "curve": Table(
            {
                "temperature": Quantity(degrees, "degC"),
                "bias": Quantity(bias, unit, u, labels=names),
            },
            "The bias at steady temperatures",
        ),
        "orders": Table(
            {
                "order": np.arange(len(curve.held_out)) + 1,
                "error": Quantity(curve.held_out, unit, labels=names),
            },
            "The rms error in each eighth of the sweep, from a fit to the rest",
        ),
    }


def plots(curve: Curve) -> list[Plot]:
    """Plot each channel against temperature, and the residuals against time."""
    sweep, unit = curve.sweep, curve.sensor.unit
    degrees, grid = sweep.binned(sweep.windows.temperature), np.linspace(*sweep.span, 100)
    heating, (bias, u) = sweep.binned(sweep.direction) > 0, steady_curve(curve, grid)
    # Each attitude's own level is taken out, and so is an accelerometer's steady reading.
    size, design = len(curve.form.names), sweep.binned(curve.form.design(sweep))
    first, residuals, found = curve.prefix == "accel", sweep.binned(curve.residuals), []
    for at, (name, axis) in enumerate(zip(curve.sensor.names, curve.axes, strict=True)):
        seen = design[:, first:size] @ axis.values[first:] + residuals[:, at]
        low, high = bias[:, at] + np.outer([-1, 1], coverage_factor() * u[:, at])
        series = [
            Series(degrees[rows], seen[rows], label, "points")
            for label, rows in (("heating", heating), ("cooling", ~heating))
            if rows.any()
        ]
        found.append(
            Plot(
                f"Bias of {name}",
                Axis("temperature", "degC"),
                Axis("bias", unit),
                [*series, Series(grid, bias[:, at], "steady curve", low=low, high=high)],
                "The band (95 %) is for a steady temperature. Lag parts heating from cooling.",
            )
        )
    time = sweep.binned(sweep.clock)
    return [
        *found,
        Plot(
            f"Residuals of the {'gyroscope' if curve.prefix == 'gyro' else 'accelerometer'}",
            Axis("time", "s") if curve.timed else Axis("sample"),
            Axis("reading minus model", unit),
            [
                Series(time, r, name)
                for name, r in zip(curve.sensor.names, residuals.T, strict=True)
            ],
            "What the correction leaves, in the means of short stretches. A slow pattern is "
            "hysteresis or drift.",
        ),
    ]

"""A fusion as an estimate: the path, the noise, the outages and the check of the innovations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.motion import drift, tracks
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.motion.fusion.clock import FixClock
from proofmass_plugins.motion.fusion.fit import FusedAxis
from proofmass_plugins.motion.fusion.problem import Fixes, FusionInputs
from proofmass_plugins.motion.tracks import length
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.paged import gathered, median, paged_zeros, pages
from proofmass_plugins.toolkit.uncertainty.scatter import ljung_box

_LEVELS = {
    "white_noise": ("m/s^2/Hz^0.5", "two-sided density of the acceleration's noise"),
    "markov_noise": ("m/s^2", "standard deviation of the Gauss-Markov process"),
    "markov_time": ("s", "its correlation time"),
    "jerk_noise": ("m/s^3/Hz^0.5", "two-sided density of the true motion's jerk"),
    "fix_u": ("m", "standard uncertainty of a fix"),
}
_OUTAGE = 5.0  # usual intervals without a fix; a few lost fixes are not an outage
_SETTLING = 3  # the first innovations only determine position, velocity and bias
_LAGS = 10  # of the Ljung-Box test
_INCONSISTENT_P = 1e-3  # low, since two tests on each axis can raise the warning
_SIZE_TOLERANCE = 0.1  # with many fixes a smaller misfit is significant, but harmless
_HEADLINE = {
    "noise of a fix": ("fix_u", "mm"),
    "rms error at withheld fixes": ("withheld_rms", "mm"),
    "rms error against the reference": ("reference_rms", "mm"),
}


@dataclass(frozen=True)
class Checks:
    """The positions that the path is judged by, the times whose fixes count, and their clock."""

    withheld: Fixes
    reference: Fixes | None
    counting: Counting
    clock: FixClock | None


def estimate(
    experiment: FusionInputs,
    axes: Sequence[FusedAxis],
    names: list[str],
    checks: Checks,
    response: dict[str, Quantity],
    ctx: Context,
) -> Estimate:
    """Label the solutions of all axes, beside the sensor's ``response``."""
    table, position = _path(experiment, axes, names)
    parameters, covariance = _levels(axes, names)
    diagnostics = {
        "model": [fused.model for fused in axes],
        "fixes": len(experiment.fixes.time),
        "rejected": [int(fused.outliers.sum()) for fused in axes],
        **_consistency(axes, names, ctx),
    }
    if rejected := sum(int(fused.outliers.sum()) for fused in axes):
        ctx.warn(
            "fixes_rejected",
            f"{rejected} of {sum(len(f.fixes) for f in axes)} fix coordinates are outliers and "
            f"were left out; {ctx.setting('gate')} sets the limit",
        )
    derived = dict(response)
    about_clock = ""
    if clock := checks.clock:
        derived |= clock.match.quantities()
        diagnostics["clock"] = "corrected" if clock.applied else "as stated"
        clock.match.warn_if_ambiguous(ctx)
    if clock and clock.applied:
        about_clock = (
            f" The fixes' times were corrected for an offset of {clock.match.offset:.6g} s and a "
            f"skew of {1e6 * clock.match.skew:.0f} ppm."
        )
    if clock:
        about_clock += " The path has the accelerometer's times, with any delay of its own."
    for label, truth in (("withheld", checks.withheld), ("reference", checks.reference)):
        if truth is not None and len(truth.time):
            errors = _errors(table, names, truth)
            about = f"of the path minus the {label} positions"
            derived[f"{label}_rms"] = Quantity(
                np.sqrt(np.nanmean(errors**2, axis=0)), "m", None, None, about, names
            )
            derived[f"{label}_maximum"] = Quantity(
                np.nanmax(np.abs(errors), axis=0), "m", None, None, about, names
            )
    outages = _outages(experiment, table, names)
    typical, worst = _half_widths(table, names)
    residuals = _errors(table, names, experiment.fixes)
    tables = {tracks.PATH: table, **checks.counting.tables(experiment.fixes.time, residuals, "m")}
    estimate = Estimate(
        parameters,
        covariance,
        derived=derived,
        diagnostics=diagnostics,
        tables=tables | ({"outages": outages} if len(outages) else {}),
        plots=_plots(experiment, axes, table, names, outages, checks)
        + ([tracks.path_plot(position)] if len(names) == 3 else []),
        title="Position fusion",
        headline={
            "position to within": Quantity(
                1e3 * np.array([typical, worst]),
                "mm",
                description="95 %",
                labels=["typically", "at worst"],
            )
        },
        verdict=f"From {len(experiment.fixes.time):,} fixes with the error model "
        f"{' and '.join(dict.fromkeys(fused.model for fused in axes))}, the position is known to "
        f"±{length(typical)} typically and ±{length(worst)} at worst (95 %)." + about_clock,
    )
    return with_headline(estimate, _HEADLINE)


def _path(
    experiment: FusionInputs, axes: Sequence[FusedAxis], names: list[str]
) -> tuple[Table, Array]:
    """Give the table, and its positions as one array."""
    time, points = experiment.time, experiment.points
    # By sample, then the position, the velocity and the filter's position, then by axis.
    value, u = paged_zeros(2, 3, len(axes), len(time)).transpose(0, 3, 1, 2)
    for rows in pages(len(time)):
        inertial = value[rows, :2] = experiment.inertial(time[rows])
        # The filter knows nothing of a fix before it comes, so it is carried forward.
        last = np.searchsorted(points, time[rows], "right") - 1
        since = time[rows] - points[last]
        for axis, found in enumerate(fused.solution.filtered for fused in axes):
            error = found.states[last, 0] + found.states[last, 1] * since
            value[rows, 2, axis] = inertial[:, 0, axis] + error
            u[rows, 2, axis] = np.sqrt(np.abs(found.variances[last, 0]))
    for axis, fused in enumerate(axes):
        drift.add_errors(points, fused.solution.smoothed, time, value[:, :2, axis], u[:, :2, axis])
    columns = {
        "time": Quantity(time, "s"),
        **tracks.columns(names, value[:, 0], "m", u[:, 0]),
        **tracks.columns([f"v{name}" for name in names], value[:, 1], "m/s", u[:, 1]),
        **tracks.columns([f"{name}_filter" for name in names], value[:, 2], "m", u[:, 2]),
    }
    return Table(columns, "Path"), value[:, 0]


def _half_widths(table: Table, names: list[str]) -> tuple[float, float]:
    """Give the median and the largest half-width of the position's 95 % band."""
    columns = [u for name in names if (u := table[name].u) is not None]
    largest = max(u[rows].max() for u in columns for rows in pages(len(u)))
    return float(coverage_factor() * median(columns)), float(coverage_factor() * largest)


def _levels(axes: Sequence[FusedAxis], names: list[str]) -> tuple[dict[str, Quantity], Array]:
    """Give each level that a model uses. Those that were tuned are log-normal; the rest exact."""
    tuned = [(name, axis) for axis, fused in enumerate(axes) for name in fused.tuned.names]
    logs = np.pad(block_diag(*(fused.tuned.covariance for fused in axes)), (0, 1))
    parameters, rows = {}, []
    for name, (unit, about) in _LEVELS.items():
        size = "markov_noise" if name == "markov_time" else name
        levels = [fused.tuned.levels for fused in axes]
        value = np.array([getattr(one, name) if getattr(one, size) > 0 else 0.0 for one in levels])
        if value.any():
            own = [tuned.index((name, a)) if (name, a) in tuned else -1 for a in range(len(axes))]
            factor = np.exp(coverage_factor() * np.sqrt(np.diag(logs)[own]))
            parameters[name] = Quantity(
                value, unit, None, (value / factor, value * factor), about, names
            )
            rows += own
    values = np.concatenate([np.zeros(0), *(quantity.value for quantity in parameters.values())])
    return parameters, logs[np.ix_(rows, rows)] * np.outer(values, values)


def _innovations(fused: FusedAxis) -> tuple[NDArray[np.intp], Array]:
    rows = fused.fixes[~fused.outliers][_SETTLING:]
    found = fused.solution
    return rows, found.innovations[rows, 0] / np.sqrt(found.innovation_variances[rows, 0])


def _consistency(axes: Sequence[FusedAxis], names: list[str], ctx: Context) -> dict:
    """Test that the innovations have the size that the filter expects, and are white."""
    ratios, p_values = [], []
    for name, fused in zip(names, axes, strict=True):
        scores = _innovations(fused)[1]
        count, power = len(scores), float(scores @ scores) + 1e-300
        if count < 2 * _LAGS:
            ctx.warn(
                "few_fixes",
                "there are too few fixes to tune or to check the noise, so the band rests on the "
                "accelerometer's own noise floor and on what was stated",
            )
            return {}
        products = [scores[lag:] @ scores[: count - lag] for lag in range(_LAGS + 1)]
        ratios.append(float(np.sqrt(power / count)))
        p_values.append(float(ljung_box(np.array(products), count)))
        tail = float(chi2_tail(power, count))
        if 2 * min(tail, 1 - tail) < _INCONSISTENT_P and abs(ratios[-1] - 1) > _SIZE_TOLERANCE:
            fault = f"are {ratios[-1]:.2g} times their expected size"
        elif p_values[-1] < _INCONSISTENT_P:
            fault = "are correlated"
        else:
            continue
        ctx.warn(
            "inconsistent",
            f"the innovations along {name} {fault}, so its band is unreliable; let the noise be "
            f"tuned, try another `model`, or check the fixes' `delay`",
        )
    return {"innovation_ratio": ratios, "whiteness_p": p_values}


def _errors(table: Table, names: list[str], truth: Fixes) -> Array:
    time = table["time"].value
    after = np.searchsorted(time, truth.time)
    near = np.unique(np.r_[0, after - 1, after].clip(0, len(time) - 1))
    path = [np.interp(truth.time, time[near], gathered(table[name].value, near)) for name in names]
    return np.column_stack(path) - truth.value


def _outages(experiment: FusionInputs, table: Table, names: list[str]) -> Table:
    time, fixes = experiment.time, experiment.fixes.time
    marks = np.r_[time[0], fixes, time[-1]]
    usual = np.median(np.diff(fixes)) if len(fixes) > 2 else 0.0
    at = np.flatnonzero(np.diff(marks) > _OUTAGE * usual)
    u = np.empty(len(time) if len(at) else 0)
    for rows in pages(len(u)):
        u[rows] = np.max([tracks.half_width(table, name, rows) for name in names], axis=0)
    worst = [
        u[a : b + 1].max()
        for a, b in time.searchsorted(np.column_stack([marks[at], marks[at + 1]])).tolist()
    ]
    columns = {"start": (marks[at], "s"), "stop": (marks[at + 1], "s"), "widest_band": (worst, "m")}
    return Table({name: Quantity(*column) for name, column in columns.items()}, "Outages")


def _band_about_zero(table: Table, name: str) -> Series:
    def part(rows: slice) -> Series:
        time, half = table["time"].value[rows], 1e3 * tracks.half_width(table, name, rows)
        return Series(time, 0 * time, "smoother", "band", low=-half, high=half)

    return tracks.long_series(len(table), part)


def _plots(
    experiment: FusionInputs,
    axes: Sequence[FusedAxis],
    table: Table,
    names: list[str],
    outages: Table,
    checks: Checks,
) -> list[Plot]:
    points, plots = experiment.points, []
    spans, reference = checks.counting.shading(), checks.reference
    if len(outages):
        spans.append(Series(outages["start"].value, outages["stop"].value, "outage", "spans"))
    fix_errors = _errors(table, names, experiment.fixes)
    truth = None if reference is None else -_errors(table, names, reference)
    for axis, (name, fused) in enumerate(zip(names, axes, strict=True)):
        outliers = np.isin(experiment.fixes.time, points[fused.fixes[fused.outliers]])
        good, bad = experiment.fixes[~outliers], experiment.fixes[outliers]
        marks = [
            Series(part.time, part.value[:, axis], label, "points")
            for part, label in ((good, "fixes"), (bad, "rejected"))
            if len(part.time)
        ]
        series = [tracks.banded(table, name, "smoother"), *marks, *spans]
        plots.append(
            tracks.time_plot(f"Position along {name}", Axis(name, "m"), series, "The band is 95 %.")
        )
        series = [_band_about_zero(table, name), *spans]
        if len(good.time):
            series.append(Series(good.time, -1e3 * fix_errors[~outliers, axis], "fixes", "points"))
        if reference is not None and truth is not None:
            series.append(Series(reference.time, 1e3 * truth[:, axis], "reference"))
        caption = "Fixes should scatter evenly about zero, and a reference stay within the band."
        plots.append(
            tracks.time_plot(
                f"Distance from the path along {name}", Axis(name, "mm"), series, caption
            )
        )
    scores = [
        Series(points[rows], values, name, "points")
        for name, (rows, values) in zip(names, map(_innovations, axes), strict=True)
        if len(rows)
    ]
    caption = "Each fix minus the filter's prediction. They should be white, 95 % within ±2."
    if scores:
        plots.append(tracks.time_plot("Innovations", Axis("standard deviations"), scores, caption))
    return plots

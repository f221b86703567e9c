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
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.headline import with_headline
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
    table = _path(experiment, axes, names)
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
    half = coverage_factor() * table.uncertainties(names)
    residuals = _errors(table, names, experiment.fixes)
    tables = {tracks.PATH: table, **checks.counting.tables(experiment.fixes.time, residuals, "m")}
    estimate = Estimate(
        parameters,
        covariance,
        derived=derived,
        diagnostics=diagnostics,
        tables=tables | ({"outages": outages} if len(outages) else {}),
        plots=_plots(experiment, axes, table, names, outages, checks),
        title="Position fusion",
        headline={
            "position to within": Quantity(
                1e3 * np.array([np.median(half), half.max()]),
                "mm",
                description="95 %",
                labels=["typically", "at worst"],
            )
        },
        verdict=f"From {len(experiment.fixes.time):,} fixes with the error model "
        f"{' and '.join(dict.fromkeys(fused.model for fused in axes))}, the position is known to "
        f"±{length(float(np.median(half)))} typically and ±{length(half.max())} at worst (95 %)."
        + about_clock,
    )
    return with_headline(estimate, _HEADLINE)


def _path(experiment: FusionInputs, axes: Sequence[FusedAxis], names: list[str]) -> Table:
    time, value = experiment.time, experiment.inertial(experiment.time)
    u, causal, causal_u = np.empty(value.shape), value[:, 0].copy(), np.empty(value[:, 0].shape)
    for axis, fused in enumerate(axes):
        drift.add_errors(experiment.points, fused.smoothed, time, value[:, :, axis], u[:, :, axis])
    # The filter knows nothing of a fix before it comes, so it is carried forward, not interpolated.
    for rows in chunks(len(time)):
        last = np.searchsorted(experiment.points, time[rows], "right") - 1
        since = time[rows] - experiment.points[last]
        for axis, found in enumerate(fused.filtered for fused in axes):
            causal[rows, axis] += found.states[last, 0] + found.states[last, 1] * since
            causal_u[rows, axis] = np.sqrt(np.abs(found.covariances[last, 0, 0]))
    return Table(
        {
            "time": Quantity(time, "s"),
            **tracks.columns(names, value[:, 0], "m", u[:, 0]),
            **tracks.columns([f"v{name}" for name in names], value[:, 1], "m/s", u[:, 1]),
            **tracks.columns([f"{n}_filter" for n in names], causal, "m", causal_u),
        },
        "Path",
    )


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
    found = fused.filtered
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
    path = [np.interp(truth.time, table["time"].value, table[name].value) for name in names]
    return np.column_stack(path) - truth.value


def _outages(experiment: FusionInputs, table: Table, names: list[str]) -> Table:
    time, fixes = experiment.time, experiment.fixes.time
    marks = np.r_[time[0], fixes, time[-1]]
    usual = np.median(np.diff(fixes)) if len(fixes) > 2 else 0.0
    at = np.flatnonzero(np.diff(marks) > _OUTAGE * usual)
    u = table.uncertainties(names).max(axis=1)
    worst = [
        coverage_factor() * u[a : b + 1].max()
        for a, b in time.searchsorted(np.column_stack([marks[at], marks[at + 1]])).tolist()
    ]
    columns = {"start": (marks[at], "s"), "stop": (marks[at + 1], "s"), "widest_band": (worst, "m")}
    return Table({name: Quantity(*column) for name, column in columns.items()}, "Outages")


def _plots(
    experiment: FusionInputs,
    axes: Sequence[FusedAxis],
    table: Table,
    names: list[str],
    outages: Table,
    checks: Checks,
) -> list[Plot]:
    time, points, plots = experiment.time, experiment.points, []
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
        half = 1e3 * coverage_factor() * table.uncertainties([name])[:, 0]
        series = [Series(time, 0 * time, "smoother", "band", low=-half, high=half), *spans]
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
    return plots + ([tracks.path_plot(table.array(names))] if len(names) == 3 else [])

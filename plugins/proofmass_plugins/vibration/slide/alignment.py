"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Recording,
    Series,
    Table,
    UsageError,
    step,
    units,
)
from proofmass.fitting import chi2_tail, coverage_factor, excess_scatter, least_squares, propagate
from proofmass_plugins.gravity import local_gravity
from proofmass_plugins.vibration.pairs import ACCELERATION, find_pair
from proofmass_plugins.vibration.slide.runs import Method, Settings, load, prepare

Array = NDArray[np.float64]
_UNLIKELY = 0.1


@dataclass(frozen=True)
class Curve:
    """Two fitted values. ``scatter`` is what the runs differ by beyond their own uncertainty."""

    values: Array
    covariance: Array
    dof: float
    scatter: float


@step(version=1)
def slide_runs(
    data: Dataset,
    ctx: Context,
    *,
    angles_deg: list[float] | None = None,
    angle: str | None = None,
    method: Method = "savitzky-golay",
    window: Positive = 0.05,
    cutoff_hz: Positive = 12.0,
    limit: Positive | None = None,
    invert_reference: bool = False,
) -> Table:
    """Fit a line to each run of a slide, one run for each setting of an angle.

    Parameters
    ----------
    angles_deg
        The setting of each file, in the order of the files.
    angle
        Instead, the channel that holds the setting. A file may then hold several.
    method, window, cutoff_hz, limit, invert_reference
        As for `slide_fit`.
    """
    if (angles_deg is None) == (angle is None) or (
        angles_deg is not None and len(angles_deg) != len(data)
    ):
        raise UsageError(
            f"each of the {len(data)} recordings needs one angle",
            f"list them in the files' order with {ctx.setting('angles_deg')}, "
            f"or else name the channel that holds them with {ctx.setting('angle')}",
        )
    settings, found, names, rows = Settings(method, window, cutoff_hz, limit), set(), [], []
    for number, recording in enumerate(ctx.progress(data)):
        others = [c for c in recording.channels if not angle or c is not recording.channel(angle)]
        pair = find_pair(recording.replace(channels=others), ctx, invert_reference)
        readings, position, rate = load(pair)
        found.add(pair.unit)
        whole = [(angles_deg[number], slice(None))] if angles_deg else []
        for setting, span in whole or _settings(recording, str(angle), rate, ctx):
            line = prepare(pair, readings[span], position[span], rate, settings, ctx).fit()
            # Its few degrees of freedom would otherwise give a lucky run too much weight.
            u = np.sqrt(np.diag(line.covariance)[:2] * line.dof / (line.dof - 2))
            names.append(recording.name)
            rows.append([setting, *line.values[:2], *u])
    if len(found) > 1:
        raise DataError("the runs' readings differ in unit", "state one with --set unit=...")
    unit = found.pop() or "raw"
    angles, offsets, scales, offsets_u, scales_u = np.reshape(rows, (-1, 5)).T
    columns = {
        "file": Quantity(np.array(names, dtype=str)),
        "angle": Quantity(angles, "deg"),
        "scale_factor": Quantity(scales, units.divide(unit, ACCELERATION), scales_u),
        "offset": Quantity(offsets, unit, offsets_u),
    }
    return Table(columns, "Runs")


def _settings(
    recording: Recording, name: str, rate: float, ctx: Context
) -> Iterator[tuple[float, slice]]:
    """Yield each stretch of over two seconds in which the angle's channel holds one value."""
    channel, group = recording.channel(name), round(recording.even_rate() / rate)
    if channel.text:
        raise DataError(f"the channel '{channel.name}' holds text", "give the angles as numbers")
    if channel.unit is None:
        ctx.warn("unit_assumed", f"'{channel.name}' has no unit, and is taken to be in degrees")
    angles = units.convert(recording[channel.name][::group], channel.unit or "deg", "deg")
    edges = np.flatnonzero(np.diff(angles, prepend=np.nan, append=np.nan) != 0)
    for at in np.flatnonzero(np.diff(edges) > 2 * rate):
        yield float(angles[edges[at]]), slice(edges[at], edges[at + 1])


def fit_runs(design: Array, values: Array, u: Array) -> Curve:
    """Fit by the runs' uncertainties, widened if the runs scatter by more."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    fit, count = least_squares(design, values, u), len(values)
    if chi2_tail(fit.chi2, fit.dof) >= _UNLIKELY:
        return Curve(fit.values, fit.covariance, np.inf, 0.0)
    stated, shapes = u[:, None, None] ** 2, [np.ones((count, 1, 1))]
    (extra,) = excess_scatter(design[:, None], fit.residuals[:, None], stated, shapes).variances
    fit = least_squares(design, values, np.sqrt(u**2 + extra))
    return Curve(fit.values, fit.covariance, fit.dof, float(np.sqrt(extra)))


@step(version=1)
def slide_alignment(
    runs: Table,
    ctx: Context,
    *,
    axis: Literal["yaw", "pitch"] | None = None,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
) -> Estimate:
    """Find the angle that aligns the input axis with the slide, and the scale factor there.

    Parameters
    ----------
    axis
        Which angle was set. Pitch tips the axis into gravity, which the offsets then measure as a
        check. By default told from the offsets.
    gravity, latitude_deg, height
        Local gravity in m/s², or the place to compute it for. By default 9.80665.
    """
    angles, (scales, offsets) = (
        np.radians(runs["angle"].value),
        runs.array(["scale_factor", "offset"]).T,
    )
    if len(np.unique(angles)) < 3:
        raise DataError(
            f"{len(np.unique(angles))} settings of the angle are too few for a cosine",
            "make runs of over two seconds at five or more, over some 10° to each side of the best",
        )
    (scales_u, offsets_u), middle = runs.uncertainties(["scale_factor", "offset"]).T, angles.mean()
    cosine = fit_runs(
        np.column_stack([np.cos(angles - middle), np.sin(angles - middle)]), scales, scales_u
    )
    (scale, best), covariance = propagate(
        lambda p: [np.copysign(np.hypot(*p), p[0]), middle + np.arctan(p[1] / p[0])],
        cosine.values,
        cosine.covariance,
    )
    tilt = fit_runs(
        np.column_stack([np.ones(len(angles)), np.sin(angles - best)]), offsets, offsets_u
    )
    local = local_gravity(gravity, latitude_deg, height)
    axis = axis or ("pitch" if abs(tilt.values[1] / scale) > 0.3 * local else "yaw")
    _warn_of_shape(angles, best, cosine, scale, ctx)
    derived, plots = {}, [_plot(runs, "scale_factor", lambda at: scale * np.cos(at - best))]
    if axis == "pitch":
        derived = _from_offsets(
            tilt, scale, covariance, min(cosine.dof, tilt.dof), runs["offset"].unit
        )
        _check_gravity(derived["gravity"], local, ctx)
        plots.append(
            _plot(runs, "offset", lambda at: tilt.values @ [np.ones(len(at)), np.sin(at - best)])
        )
    per = np.diag([1, 180 / np.pi])
    text = Quantity(np.degrees(best), u=np.degrees(np.sqrt(covariance[1, 1]))).rounded()
    return Estimate(
        {
            "scale_factor": Quantity(scale, runs["scale_factor"].unit, description="when aligned"),
            "angle": Quantity(
                np.degrees(best), "deg", description="the setting that aligns the axis"
            ),
        },
        per @ covariance @ per,
        cosine.dof,
        derived,
        {"axis": axis, "scatter_between_runs": Quantity(cosine.scatter, runs["scale_factor"].unit)},
        plots=plots,
        title="Alignment with the slide",
        verdict=f"The input axis lines up at a {axis} of {text[0]}° ± {text[1]}° "
        f"(standard uncertainty).",
    )


def _from_offsets(
    tilt: Curve, scale: float, covariance: Array, dof: float, unit: object
) -> dict[str, Quantity]:
    """Give gravity, and the offset at the best angle, whose error tips the axis into gravity."""
    level, slope = tilt.values
    slopes = np.array([[0, 1 / scale, -slope / scale**2, 0], [1, 0, 0, slope]])
    u = np.sqrt(np.diag(slopes @ block_diag(tilt.covariance, covariance) @ slopes.T))
    found = {
        "gravity": (abs(slope / scale), ACCELERATION, "from the offsets' change with pitch"),
        "offset": (level, str(unit), "the reading at rest when aligned"),
    }
    halves = coverage_factor(dof) * u
    return {
        name: Quantity(value, its, spread, (value - half, value + half), about)
        for (name, (value, its, about)), spread, half in zip(found.items(), u, halves, strict=True)
    }


def _check_gravity(found: Quantity, local: float, ctx: Context) -> None:
    low, high = found.interval95 or (np.nan, np.nan)
    if abs(found.value - local) > max(high - low, 0.003 * local):
        ctx.warn(
            "gravity_mismatch",
            f"the offsets give a gravity of {found.value:.4g} m/s², not {local:.4g}; check that "
            f"the angles are a pitch, in degrees, and in the order of the files",
        )


def _warn_of_shape(angles: Array, best: float, cosine: Curve, scale: float, ctx: Context) -> None:
    if not angles.min() <= best <= angles.max():
        ctx.warn(
            "best_angle_outside",
            f"the best angle, {np.degrees(best):.3g}°, lies outside the settings, so it is "
            f"extrapolated; add runs beyond it",
        )
    fall = abs(scale) * np.ptp(np.cos(angles - best))
    if cosine.scatter > 0.2 * fall:
        ctx.warn(
            "no_cosine",
            "the scale factors hardly follow a cosine; check that the angles are in degrees and in "
            "the order of the files, or spread them wider",
        )


def _plot(runs: Table, name: str, curve: Callable[[Array], Array]) -> Plot:
    angles, values = runs.array(["angle", name]).T
    half, grid = (
        1.96 * runs.uncertainties([name])[:, 0],
        np.linspace(angles.min(), angles.max(), 200),
    )
    label = name.replace("_", " ")
    captions = {
        "scale_factor": "The crest is the best setting. Bars are each run's own 95 %.",
        "offset": "The slope is the scale factor times gravity, which checks the angles.",
    }
    return Plot(
        f"{label.capitalize()} against angle",
        Axis("angle", "deg"),
        Axis(label, str(runs[name].unit)),
        [
            Series(angles, values, "runs", "points", low=values - half, high=values + half),
            Series(grid, curve(np.radians(grid)), "fit"),
        ],
        captions[name],
    )

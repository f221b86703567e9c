"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    step,
)
from proofmass.fitting import chi2_tail, coverage_factor, excess_scatter, least_squares, propagate
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.thresholds import EXCESS_CHANCE
from proofmass_plugins.vibration.pairs import ACCELERATION

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Curve:
    """Two fitted values. ``scatter`` is what the runs differ by beyond their own uncertainty."""

    values: Array
    covariance: Array
    dof: float
    scatter: float


def fit_runs(design: Array, values: Array, u: Array) -> Curve:
    """Fit by the runs' uncertainties, widened if the runs scatter by more."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    fit, count = least_squares(design, values, u), len(values)
    if chi2_tail(fit.chi2, fit.dof) >= EXCESS_CHANCE:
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

"""The estimate, the checks and the plots of an alignment with the slide."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.models.datasheet import SENSITIVITY_UNITS
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_of_drift, warn_of_scatter
from proofmass_plugins.vibration.pairs import ACCELERATION
from proofmass_plugins.vibration.slide.alignment import AlignmentFit
from proofmass_plugins.vibration.slide.report import TAKEN_AS_EXACT

_PITCH_SHARE = 0.3  # the offset changes by all of gravity per radian of pitch, and by none for yaw
_GRAVITY_RANGE = 0.003  # gravity on Earth differs from the standard value by up to about this much
_MOST_SCATTER = 0.2  # of the cosine's fall over the settings; more scatter hides its shape
_CLEAR_P = 1e-4  # low, since each run has an uncertainty of few degrees of freedom
_HEADLINE = {
    "aligned at": ("angle",),
    "sensitivity": ("scale_factor", *SENSITIVITY_UNITS),
    "zero-g output": ("offset", "mg"),
}


def alignment_estimate(
    fit: AlignmentFit, runs: Table, axis: str | None, gravity: float, ctx: Context
) -> Estimate:
    """Label an alignment. ``axis`` is "yaw" or "pitch", or else is inferred from the offsets."""
    scale, best, tilt, unit = fit.scale, fit.angle, fit.tilt, runs["scale_factor"].unit
    axis = axis or ("pitch" if abs(tilt.values[1] / scale) > _PITCH_SHARE * gravity else "yaw")
    _warn_of_shape(np.radians(runs["angle"].value), fit, ctx)
    warn_of_drift(tilt.test, str(runs["offset"].unit), ctx)
    if tilt.test.p_value < _CLEAR_P:
        check = "that the sensor's zero does not drift between runs, and the angles"
        warn_of_scatter(tilt.test, check, "add runs", ctx)
    derived, plots = {}, [_plot(runs, "scale_factor", lambda at: scale * np.cos(at - best))]
    if axis == "pitch":
        derived = _from_offsets(fit, str(runs["offset"].unit))
        _check_gravity(derived["gravity"], gravity, ctx)
        plots.append(
            _plot(runs, "offset", lambda at: tilt.values @ [np.ones(len(at)), np.sin(at - best)])
        )
    to_degrees, angle = np.diag([1, 180 / np.pi]), np.degrees(best)
    value, u, _ = Quantity(angle, u=np.degrees(np.sqrt(fit.covariance[1, 1]))).rounded()
    estimate = Estimate(
        {
            "scale_factor": Quantity(scale, unit, description="when aligned"),
            "angle": Quantity(angle, "deg", description="the setting that aligns the axis"),
        },
        to_degrees @ fit.covariance @ to_degrees,
        fit.cosine.dof,
        derived,
        {"axis": axis, "scatter_between_runs": Quantity(fit.cosine.scatter, unit)},
        plots=plots,
        title="Alignment with the slide",
        verdict=f"The input axis is aligned at a {axis} of {value}° ± {u}° (standard uncertainty). "
        f"The scale factor is that at the frequency of the strokes, {TAKEN_AS_EXACT}.",
    )
    return with_headline(estimate, _HEADLINE)


def _from_offsets(fit: AlignmentFit, unit: str) -> dict[str, Quantity]:
    """Give gravity, and the offset at the best angle, whose error tips the axis into gravity."""
    (level, slope), scale = fit.tilt.values, fit.scale
    jacobian = np.array([[0, 1 / scale, -slope / scale**2, 0], [1, 0, 0, slope]])
    u = np.sqrt(np.diag(jacobian @ block_diag(fit.tilt.covariance, fit.covariance) @ jacobian.T))
    found = {
        "gravity": (abs(slope / scale), ACCELERATION, "from the offsets' change with pitch"),
        "offset": (level, unit, "the reading at rest when aligned"),
    }
    halves = coverage_factor(min(fit.cosine.dof, fit.tilt.dof)) * u
    return {
        name: Quantity(value, column_unit, u_each, (value - half, value + half), about)
        for (name, (value, column_unit, about)), u_each, half in zip(
            found.items(), u, halves, strict=True
        )
    }


def _check_gravity(found: Quantity, local: float, ctx: Context) -> None:
    low, high = found.interval95 or (np.nan, np.nan)
    if abs(found.value - local) > max(high - low, _GRAVITY_RANGE * local):
        ctx.warn(
            "gravity_mismatch",
            f"the offsets give a gravity of {found.value:.4g} m/s², not {local:.4g}; check that "
            f"the angles are a pitch, in degrees, and in the order of the files",
        )


def _warn_of_shape(angles: Array, fit: AlignmentFit, ctx: Context) -> None:
    if not angles.min() <= fit.angle <= angles.max():
        ctx.warn(
            "best_angle_outside",
            f"the best angle, {np.degrees(fit.angle):.3g}°, lies outside the settings, so it is "
            f"extrapolated; add runs beyond it",
        )
    fall = abs(fit.scale) * np.ptp(np.cos(angles - fit.angle))
    if fit.cosine.scatter > _MOST_SCATTER * fall:
        ctx.warn(
            "no_cosine",
            "the scale factors hardly follow a cosine; check that the angles are in degrees and in "
            "the order of the files, or cover a wider range",
        )


def _plot(runs: Table, name: str, curve: Callable[[Array], Array]) -> Plot:
    angles, values = runs.array(["angle", name]).T
    half = coverage_factor() * runs.uncertainties([name])[:, 0]
    grid = np.linspace(angles.min(), angles.max(), 200)
    label = name.replace("_", " ")
    captions = {
        "scale_factor": "The maximum is the best setting. Bars are each run's 95 % interval.",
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

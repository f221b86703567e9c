"""The diagnostics, warnings, table and plot of an ellipsoid's fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.ellipsoid.coverage import NEAR_DEG, Coverage, coverage
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.pose_fit import MANY_POSES, PoseFit, raw_unit_of
from proofmass_plugins.toolkit.poses.directions import name_roughly

Array = NDArray[np.float64]
_DILUTED = 10.0
_WIDE_GAP_DEG = 80.0
_ROUNDING = 1e-7  # of the field: residuals this small are those of the digits in a file
_BASES = {
    "stated": "The residuals agree with the noise of the readings.",
    "exceeded": "The residuals exceed the noise of the readings, so the intervals take in their "
    "scatter.",
    "scatter": "The intervals come from the scatter of the residuals.",
    "unknown": "The uncertainty is unknown: there is no spare pose, and no reading has a stated "
    "uncertainty.",
}


def diagnose(pose_fit: PoseFit, ctx: Context) -> tuple[dict[str, Any], str]:
    """Warn of what is doubtful. Give the diagnostics, and the sentences of the verdict."""
    fit, allowance = pose_fit.fit, pose_fit.allowance
    cover = coverage(fit.directions)
    _warn(pose_fit, cover, ctx)
    rms = np.sqrt(np.mean(fit.residuals**2))
    diagnostics = {
        "poses": len(pose_fit.kept),
        "dof": len(pose_fit.kept) - PARAMETERS,
        "uncertainty_basis": allowance.basis,
        "rms_residual": Quantity(pose_fit.magnitude * rms, pose_fit.unit),
        "coverage": cover.share,
        "largest_gap": Quantity(cover.gap_deg, "deg"),
        "dilution": cover.dilution,
    }
    spare = len(pose_fit.kept) > PARAMETERS or allowance.basis == "unknown"
    return diagnostics, (
        f"{_BASES[allowance.basis] if spare else 'There is no spare pose to check the fit by.'} "
        f"{100 * cover.share:.0f} % of all directions lie within {NEAR_DEG:g}° of a pose."
    )


def _warn(pose_fit: PoseFit, cover: Coverage, ctx: Context) -> None:
    if cover.dilution > _DILUTED or cover.gap_deg > _WIDE_GAP_DEG:
        ctx.warn(
            "poor_coverage",
            f"the poses cover the sphere poorly: none is within {cover.gap_deg:.0f}° of "
            f"{name_roughly(cover.emptiest)}, and the uncertainty is up to {cover.dilution:.3g} "
            "times that of an even spread; add poses there",
        )
    if pose_fit.allowance.basis == "unknown":
        ctx.warn(
            "uncertainty_unknown",
            f"{PARAMETERS} poses leave nothing to check the fit by, so its uncertainty is "
            "unknown; add poses",
        )
    if pose_fit.allowance.surely_exceeded and np.abs(pose_fit.fit.residuals).max() > _ROUNDING:
        ctx.warn(
            "excess_scatter",
            "the residuals exceed the noise of the readings, so the intervals were widened; the "
            "sensor drifts or is not quite linear, or the field is not steady",
        )
    raw_unit = raw_unit_of(pose_fit.poses)
    if pose_fit.unit and units.compatible(raw_unit, pose_fit.unit):
        scales = pose_fit.magnitude * np.diag(pose_fit.fit.matrix)
        scale = scales.mean() / units.factor(raw_unit, pose_fit.unit)
        if not 0.7 < scale < 1.4:
            ctx.warn(
                "implausible_scale",
                f"readings in {raw_unit} need a factor of {scale:.3g}; check `unit` and "
                "`magnitude`",
            )


def residual_table(pose_fit: PoseFit, directions: Array) -> Table:
    """Tabulate each pose's direction, shape (n, 3), and how far its magnitude is off."""
    size = pose_fit.magnitude
    errors = Quantity(size * pose_fit.fit.residuals, pose_fit.unit, size * pose_fit.radial_u)
    along = {f"direction_{axis}": Quantity(directions[:, i], "1") for i, axis in enumerate("xyz")}
    return Table(
        {"pose": pose_fit.names, "magnitude_error": errors, **along},
        "Residuals: calibrated magnitude less the field's",
    )


def residual_plot(pose_fit: PoseFit) -> Plot:
    """Plot how far each pose's magnitude is off."""
    errors = pose_fit.magnitude * pose_fit.fit.residuals
    half = coverage_factor() * pose_fit.magnitude * pose_fit.radial_u
    bars = len(errors) < MANY_POSES and np.isfinite(half).all()
    low, high = (errors - half, errors + half) if bars else (None, None)
    places = pose_fit.kept + 1
    return Plot(
        "Residuals",
        Axis("pose"),
        Axis("calibrated magnitude less the field's", pose_fit.unit),
        [
            Series(places, errors, "poses", "points", low=low, high=high),
            Series(places[[0, -1]], [0, 0], "perfect fit", "dashed"),
        ],
        "Bars are each pose's 95 % uncertainty, and nearly all should reach zero. "
        * bool(bars)
        + "A trend from first to last means drift; a pattern means a nonlinear sensor or an uneven "
        "field.",
    )

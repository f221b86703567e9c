"""The diagnostics, warnings, table and plot of an ellipsoid's fit."""

from typing import Any

import numpy as np

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.ellipsoid.coverage import NEAR_DEG, Coverage, coverage
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.nonlinearity import ROUNDING
from proofmass_plugins.calibration.ellipsoid.pose_fit import MANY_POSES, PoseFit, raw_unit_of
from proofmass_plugins.calibration.ellipsoid.symmetric import frame_turn_deg
from proofmass_plugins.calibration.pose_tables import numbering, numbers_of
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.datasheet import with_improvement
from proofmass_plugins.toolkit.poses.directions import name_roughly
from proofmass_plugins.toolkit.uncertainty.verdicts import (
    basis_sentence,
    sentences,
    warn_of_drift,
    warn_of_scale,
    warn_of_scatter,
)

_DILUTED = 10.0  # an even spread would do as well with a hundredth of the poses
_WIDE_GAP_DEG = 80.0  # nearly a hemisphere is empty
REMEDIES = {
    "noise": "hold each pose for longer, or add poses",
    "excess scatter": "add poses, hold each stiller and for longer, and keep the field steady",
}


def diagnose(pose_fit: PoseFit, ctx: Context) -> tuple[dict[str, Any], str]:
    """Warn of what is doubtful. Give the diagnostics, and the sentences of the verdict."""
    fit, test = pose_fit.fit, pose_fit.test
    cover = coverage(fit.directions)
    _warn(pose_fit, cover, ctx)
    rms = np.sqrt(np.mean(fit.residuals**2))
    diagnostics = {
        "poses": len(pose_fit.kept),
        "dof": len(pose_fit.kept) - PARAMETERS,
        "uncertainty_basis": test.basis,
        "rms_residual": Quantity(pose_fit.magnitude * rms, pose_fit.unit),
        "coverage": cover.share,
        "largest_gap": Quantity(cover.gap_deg, "deg"),
        "dilution": cover.dilution,
    }
    covered = f"{100 * cover.share:.0f} % of all directions lie within {NEAR_DEG:g}° of a pose."
    nonlinear = "They allow for nonlinearity too." if pose_fit.nonlinearity else ""
    return diagnostics, sentences(basis_sentence(test), nonlinear, covered)


def frame_sentence(pose_fit: PoseFit) -> str:
    """Say how far the triangular form turns the frame, if the sensor may be a magnetometer."""
    raw_unit = raw_unit_of(pose_fit.poses)
    if pose_fit.unit not in ("T", None) or (raw_unit and units.compatible(raw_unit, "m/s^2")):
        return ""
    return (
        f"The triangular form of A turns the frame by {frame_turn_deg(pose_fit.fit.matrix):.2f}° "
        "from that of the symmetric form, which magnetometer tools give; for a compass, set "
        "`form=symmetric`."
    )


def _warn(pose_fit: PoseFit, cover: Coverage, ctx: Context) -> None:
    if cover.dilution > _DILUTED or cover.gap_deg > _WIDE_GAP_DEG:
        ctx.warn(
            "poor_coverage",
            f"the poses cover the sphere poorly: none is within {cover.gap_deg:.0f}° of "
            f"{name_roughly(cover.emptiest)}, and the uncertainty is up to {cover.dilution:.3g} "
            "times that of an even spread; add poses there",
        )
    if pose_fit.test.basis == "unknown" or np.abs(pose_fit.fit.residuals).max() > ROUNDING:
        _warn_of_residuals(pose_fit, ctx)
    scales = pose_fit.magnitude * np.diag(pose_fit.fit.matrix)
    warn_of_scale(scales, raw_unit_of(pose_fit.poses), pose_fit.unit, "`unit` and `magnitude`", ctx)


def _warn_of_residuals(pose_fit: PoseFit, ctx: Context) -> None:
    warn_of_drift(pose_fit.test, raw_unit_of(pose_fit.poses), ctx)
    if (found := pose_fit.nonlinearity) and found.deserves_warning:
        ctx.warn(
            "nonlinear",
            f"the residuals show a nonlinearity of up to {100 * found.largest:.2g} % of the field, "
            "which biases scale and offset, so the intervals were widened; check that the field is "
            "uniform, or measure an accelerometer's nonlinear terms with the recipe tumble",
        )
    else:
        causes = "that the sensor is still in each pose, and that the field is steady"
        warn_of_scatter(pose_fit.test, causes, "add poses", ctx)


def residual_table(pose_fit: PoseFit, directions: Array) -> Table:
    """Tabulate each pose's direction, shape (n, 3), and how far its magnitude is off."""
    size = pose_fit.magnitude
    errors = Quantity(size * pose_fit.fit.residuals, pose_fit.unit, size * pose_fit.radial_u)
    along = {f"direction_{axis}": Quantity(directions[:, i], "1") for i, axis in enumerate("xyz")}
    return Table(
        {
            **numbering(pose_fit.poses, pose_fit.kept),
            "pose": pose_fit.names,
            "magnitude_error": errors,
            **along,
        },
        "Residuals: calibrated magnitude minus the field's",
    )


def residual_plot(pose_fit: PoseFit) -> Plot:
    """Plot how far each pose's magnitude is off."""
    errors = pose_fit.magnitude * pose_fit.fit.residuals
    half = coverage_factor() * pose_fit.magnitude * pose_fit.radial_u
    bars = len(errors) < MANY_POSES and np.isfinite(half).all()
    low, high = (errors - half, errors + half) if bars else (None, None)
    about_bars = "Bars are expanded uncertainties (95 %), and nearly all should reach zero."
    places = numbers_of(pose_fit.poses)[pose_fit.kept]
    return Plot(
        "Residuals",
        Axis("pose"),
        Axis("calibrated magnitude minus the field's", pose_fit.unit),
        [
            Series(places, errors, "poses", "points", low=low, high=high),
            Series(places[[0, -1]], [0, 0], "perfect fit", "dashed"),
        ],
        sentences(
            about_bars if bars else "",
            "A trend from first to last means drift; a pattern means a nonlinear sensor or a "
            "non-uniform field.",
        ),
    )


def with_magnitude_errors(calibration: Estimate, pose_fit: PoseFit) -> Estimate:
    """Add the rms error of the poses' magnitude, before and after calibration."""
    return with_improvement(
        calibration,
        lambda nominal: np.linalg.norm(nominal(pose_fit.raw), axis=1) - pose_fit.magnitude,
        pose_fit.magnitude * pose_fit.fit.residuals,
        len(pose_fit.kept) - PARAMETERS,
    )

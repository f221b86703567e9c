"""The diagnostics, warnings, table and plots of a one-step fit."""

from typing import Any

import numpy as np

from proofmass import Axis, Context, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.one_step.diagnosis import cost_without_misalignment
from proofmass_plugins.calibration.one_step.fit import PoseFit, design_matrix
from proofmass_plugins.calibration.one_step.pose_data import PoseData
from proofmass_plugins.calibration.one_step.uncertainty import PoseErrors, is_invertible
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.outliers import leave_one_out
from proofmass_plugins.toolkit.uncertainty.verdicts import (
    warn_if_axes_swapped,
    warn_of_drift,
    warn_of_scale,
    warn_of_scatter,
)

_ROUNDING = 1e-9  # of the references: smaller residuals are the rounding of exact data
_POOR_FIT = 0.15  # of the references, or about 9°: more than a pose is misplaced by
_MOST_LABELS = 24  # more names do not fit along an axis


def _residual_u(fit: PoseFit, errors: PoseErrors, data: PoseData) -> Array:
    """Give each residual's standard uncertainty: the pose's error minus what the fit absorbs."""
    if errors.test.basis == "unknown":
        return np.full(fit.residuals.shape, np.nan)
    own, design = errors.total(fit.matrix), design_matrix(data.raw, fit.matrix, fit.offset)
    absorbed = np.einsum("nip,pnj,nji->ni", design, fit.linearised.gain, own)
    fitted = np.einsum("nip,pq,niq->ni", design, fit.linearised.covariance(own), design)
    return np.sqrt(np.maximum(np.diagonal(own, axis1=1, axis2=2) - 2 * absorbed + fitted, 0))


def residual_table(fit: PoseFit, errors: PoseErrors, data: PoseData) -> Table:
    """Tabulate each pose's residual beside its uncertainty."""
    u = _residual_u(fit, errors, data)
    columns = {
        axis: Quantity(fit.residuals[:, i], data.unit, u[:, i]) for i, axis in enumerate(data.axes)
    }
    return Table(
        {**data.numbering, "pose": data.names, **columns},
        "Residuals: reference minus calibrated reading",
    )


def fit_plots(fit: PoseFit, errors: PoseErrors, data: PoseData) -> list[Plot]:
    """Plot the quality of fit and the residuals."""
    calibrated, half = (
        data.reference - fit.residuals,
        coverage_factor() * _residual_u(fit, errors, data),
    )
    ends = [data.reference.min(), data.reference.max()]
    numbers = data.numbering["section"].value
    labels = [f"{n:.0f}: {pose}" for n, pose in zip(numbers, data.short_names, strict=True)]
    places = labels if len(labels) <= _MOST_LABELS else numbers
    quality = [
        Series(data.reference[:, i], calibrated[:, i], axis, "points")
        for i, axis in enumerate(data.axes)
    ]
    residuals = [
        Series(places, r, axis, "points", low=r - h, high=r + h)
        for axis, r, h in zip(data.axes, fit.residuals.T, half.T, strict=True)
    ]
    return [
        Plot(
            "Quality of fit",
            Axis("reference", data.unit),
            Axis("calibrated reading", data.unit),
            [*quality, Series(ends, ends, "perfect fit", "dashed")],
            "Each point is one axis in one pose. All should lie on the dashed line.",
        ),
        Plot(
            "Residuals",
            Axis("pose"),
            Axis("reference minus calibrated reading", data.unit),
            residuals,
            "Bars are each residual's expanded uncertainty (95 %), and nearly all should reach "
            "zero. One outlier means a misplaced pose; a pattern means a nonlinear sensor.",
        ),
    ]


def assumptions(data: PoseData, weighted: bool) -> str:
    """Say what the fit takes for granted, since the poses cannot show it."""
    said = ["The sensor is taken to be linear."]
    if data.is_six_faces and not data.is_closed and data.history.watched:
        said.append(
            "It is taken not to jump between poses, which six faces cannot tell from tilt; repeat "
            "the first pose at the end to check."
        )
    if data.is_closed and not weighted:
        said.append("The last pose repeats the first, and serves only to check for drift.")
    return " ".join(said)


def diagnose(fit: PoseFit, errors: PoseErrors, data: PoseData, ctx: Context) -> dict[str, Any]:
    """Warn of what is doubtful, and give the diagnostics."""
    test, squared = errors.test, units.power(data.unit, 2)
    found: dict[str, Any] = {
        "poses": len(data.raw),
        "dof": fit.linearised.dof,
        "uncertainty_basis": test.basis,
        "rms_residual": Quantity(np.sqrt(np.mean(fit.residuals**2)), data.unit),
        "cost": Quantity(np.sum(fit.residuals**2), squared),
    }
    if len(data.channels) > 1:
        cost = cost_without_misalignment(data.raw, data.reference)
        found["cost_without_misalignment"] = Quantity(cost, squared)
    if errors.tilt_deg is not None:
        found["tilt_from_residuals"] = Quantity(errors.tilt_deg, "deg")
    if not np.isnan(test.p_value):
        found |= {"chi2": test.chi2, "chi2_chance": test.p_value}
    warn_of_scatter(
        test, "the rig, `tilt_deg` and the residuals", "add poses, or state `tilt_deg`", ctx
    )
    warn_of_drift(test, data.raw_unit, ctx)
    suspects = _suspects(fit, errors, data)
    found["suspect_pose"] = " or ".join(data.names[i] for i in suspects) or None
    if suspects:
        names = " or ".join(data.described[i] for i in suspects)
        ctx.warn(
            "suspect_pose",
            f"{names} disagrees with the other poses; check how it was placed and named, or "
            "`exclude` its number",
        )
    _check_plausible(fit, data, ctx)
    return found


def _suspects(fit: PoseFit, errors: PoseErrors, data: PoseData) -> list[int]:
    total = errors.total(fit.matrix) + (errors.test.drift.of_rows if errors.test.drift else 0)
    exact = np.abs(fit.residuals).max() < _ROUNDING * np.abs(data.reference).max()
    if exact or not is_invertible(total):
        return []
    design = design_matrix(data.raw, fit.matrix, fit.offset)
    return leave_one_out(design, fit.residuals, total).suspects


def _check_plausible(fit: PoseFit, data: PoseData, ctx: Context) -> None:
    if not fit.converged:
        ctx.warn(
            "not_converged",
            "the weighted fit did not converge; check the stated uncertainties and the residuals",
        )
    if np.abs(fit.residuals).max() > _POOR_FIT * np.abs(data.reference).max():
        ctx.warn(
            "poor_fit",
            f"some poses miss their reference by over {100 * _POOR_FIT:g} %; check the order and "
            "signs in `poses`",
        )
    if not warn_if_axes_swapped(fit.matrix * np.ptp(data.raw, axis=0), "`channels`", ctx):
        warn_of_scale(np.diag(fit.matrix), data.raw_unit, data.unit, "`unit` and `poses`", ctx)
        _warn_of_sign(fit, data, ctx)


def _warn_of_sign(fit: PoseFit, data: PoseData, ctx: Context) -> None:
    falling = [f"'{c}'" for c, a in zip(data.channels, np.diag(fit.matrix), strict=True) if a < 0]
    if falling:
        ctx.warn(
            "negative_scale",
            f"the sensitivity of {', '.join(falling)} is negative; unless the sensor inverts, the "
            "poses name the side that points down; name the side that points up, which reads +1 g",
        )

"""The ``one_step`` step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Draws, Estimate, NonNegative, Quantity, Table, step, units
from proofmass.fitting import MonteCarlo, chi2_tail, coverage_factor, jacobian, monte_carlo
from proofmass_plugins.calibration.one_step import diagnosis
from proofmass_plugins.calibration.one_step.fit import (
    LinearFit,
    design_matrix,
    fit_unweighted,
    fit_weighted,
)
from proofmass_plugins.calibration.one_step.refit import refitter
from proofmass_plugins.calibration.one_step.report import (
    PoseData,
    fit_plots,
    residual_table,
    unpack,
)
from proofmass_plugins.calibration.one_step.uncertainty import (
    PoseErrors,
    coverage_factors,
    stated_errors,
    with_scatter,
)
from proofmass_plugins.toolkit.models.linear import (
    datasheet_values,
    linear_calibration,
    model_settings,
)
from proofmass_plugins.toolkit.plots import convergence_plot
from proofmass_plugins.toolkit.uncertainty.draws import judge_draws

Array = NDArray[np.float64]
_BASES = {
    "stated": "The residuals agree with the stated uncertainties.",
    "exceeded": "The residuals exceed the stated uncertainties, "
    "so the intervals take in their scatter.",
    "scatter": "No tolerance of the rig was stated, "
    "so the intervals take in the scatter of the residuals.",
    "unknown": "The uncertainty is unknown: there is no spare pose, and no tolerance was stated.",
}


@step(version=1)
def one_step(
    poses: Table,
    ctx: Context,
    *,
    tilt_deg: NonNegative | None = None,
    weighted: bool = False,
    draws: Draws = 100_000,
) -> Estimate:
    """LinearFit `physical = A (raw - offset)` to poses of known orientation, in one to three axes.

    Parameters
    ----------
    tilt_deg
        The rig's tolerance: 95 % of poses are within this angle of level, about each horizontal
        axis. Without it the residuals stand in for it.
    weighted
        Weight each pose by the errors of both its reading and its reference.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone.
    """
    data, gravity = unpack(poses), poses.metadata.get("gravity")
    diagnosis.require_determined(data.raw, data.reference, data.axes, data.channels)
    if tilt_deg and not gravity:
        raise DataError(
            "`tilt_deg` needs references that are gravity, turned about", "leave it out"
        )
    stated = stated_errors(
        data.reference,
        poses.uncertainties(data.channels),
        poses.uncertainties(poses.metadata["reference"]),
        gravity,
        tilt_deg,
    )
    fit = fit_unweighted(data.raw, data.reference)
    errors = with_scatter(stated, fit, data.raw, data.reference, gravity)
    # Weights need a covariance that can be inverted; without one all poses count alike.
    weighted = weighted and errors.basis != "unknown" and _invertible(errors.total(fit.matrix))
    if weighted:
        fit = fit_weighted(data.raw, data.reference, errors.raw, errors.reference)

    covariance, interval, simulation, linear_u = _spread(fit, errors, data, weighted, draws, ctx)
    diagnostics = diagnose(fit, errors, data, ctx) | {"weighted": weighted}
    tables = {"residuals": residual_table(fit, errors, data)}
    plots = fit_plots(fit, errors, data)
    if simulation:
        diagnostics |= judge_draws(simulation, linear_u, ctx)
        plots.append(convergence_plot(simulation))
    size = len(data.channels)
    scale = 100 * np.max(
        np.abs(
            np.diag(np.ptp(interval, axis=0)[: size * size].reshape(size, size) / 2 / fit.matrix)
        )
    )
    found = (
        f"{len(data.raw)} poses give the scale factor{'s' * (size > 1)} to ±{scale:.2g} % (95 %). "
        * bool(np.isfinite(scale))
    )
    spare = len(data.raw) > size + 1 or errors.basis == "unknown"
    return linear_calibration(
        fit.matrix,
        fit.offset,
        covariance,
        model_settings(data.channels, data.raw_unit, data.unit, data.raw),
        interval95=interval,
        dof=errors.scatter.dof if errors.scatter and errors.shapes else np.inf,
        title=f"{('One', 'Two', 'Three')[size - 1]}-axis calibration from static poses",
        verdict=found
        + (
            _BASES[errors.basis]
            if spare
            else "There is no spare pose to check the stated uncertainties."
        ),
        diagnostics=diagnostics,
        tables=tables,
        plots=plots,
    )


def _invertible(covariances: Array) -> bool:
    values = np.linalg.eigvalsh(covariances)
    return bool(values.min() > 1e-14 * values.max() > 1e-100)


def _spread(
    fit: LinearFit, errors: PoseErrors, data: PoseData, weighted: bool, draws: int, ctx: Context
) -> tuple[Array, Array, MonteCarlo | None, Array]:
    """Give the covariance, the intervals of all results, the draws, and the linearised u."""
    size, count = len(fit.offset), len(fit.vector)

    def results(matrix: Array, offset: Array) -> Array:
        flat = matrix.reshape(size * size, *matrix.shape[2:])
        return np.concatenate([flat, offset, datasheet_values(matrix, data.unit)])

    values = results(fit.matrix, fit.offset)
    if errors.basis == "unknown":
        ctx.warn(
            "uncertainty_unknown",
            f"{len(data.raw)} poses leave nothing to check the fit by, so its uncertainty is "
            f"unknown; add poses, or state `tilt_deg`",
        )
        return (
            np.full((count, count), np.nan),
            np.full((2, len(values)), np.nan),
            None,
            values * np.nan,
        )
    common = errors.shrink * np.r_[fit.matrix.ravel(), np.zeros(size)]
    covariance = fit.covariance(errors.total(fit.matrix)) + np.outer(common, common)
    steps = 1e-6 * np.r_[np.full(size * size, np.abs(fit.matrix).max()), np.ptp(data.raw, axis=0)]
    slopes = jacobian(
        lambda v: results(v[:-size].reshape(size, size), v[-size:]), fit.vector, steps
    )
    variances = np.maximum(np.einsum("ri,ij,rj->r", slopes, covariance, slopes), 0)
    factors, linear_u = coverage_factors(errors, fit, slopes, variances), np.sqrt(variances)
    exact = linear_u[0] < 1e-11 * np.abs(fit.matrix).max()  # draws would show only rounding
    if not draws or exact:
        return covariance, values + np.outer([-1, 1], factors * linear_u), None, linear_u

    draw = refitter(fit, data.raw, errors.raw, errors.reference, weighted)

    def simulate(rng: np.random.Generator, number: int) -> Array:
        matrix, offset = draw(rng, number)
        return results(matrix * (1 + errors.shrink * rng.standard_normal(number)), offset).T

    batch = int(np.clip(100_000 // data.raw.size, 100, 2500))
    simulation = monte_carlo(simulate, draws, ctx.rng, batch=batch, progress=ctx.progress)
    interval = values + (simulation.interval95 - simulation.mean) * factors / coverage_factor()
    return simulation.covariance[:count, :count], interval, simulation, linear_u


def diagnose(fit: LinearFit, errors: PoseErrors, data: PoseData, ctx: Context) -> dict[str, Any]:
    count, size = data.raw.shape
    squared = units.power(data.unit, 2)
    found: dict[str, Any] = {
        "poses": count,
        "dof": size * (count - size - 1),
        "uncertainty_basis": errors.basis,
        "rms_residual": Quantity(np.sqrt(np.mean(fit.residuals**2)), data.unit),
        "cost": Quantity(np.sum(fit.residuals**2), squared),
    }
    if size > 1:
        found["cost_without_misalignment"] = Quantity(
            diagnosis.cost_without_misalignment(data.raw, data.reference), squared
        )
    if errors.tilt_deg is not None:
        found["tilt_from_residuals"] = Quantity(errors.tilt_deg, "deg")
    if errors.scatter and errors.basis != "scatter":
        found |= {
            "chi2": errors.scatter.chi2,
            "chi2_chance": chi2_tail(errors.scatter.chi2, errors.scatter.dof),
        }
    if errors.basis == "exceeded" and found["chi2_chance"] < 0.01:
        ctx.warn(
            "excess_scatter",
            "the residuals exceed the stated uncertainties, so the intervals were widened; check "
            "the rig, `tilt_deg` and the residuals",
        )
    suspects = _suspects(fit, errors, data)
    found["suspect_pose"] = " or ".join(data.names[index] for index in suspects) or None
    if suspects:
        ctx.warn(
            "suspect_pose",
            f"{found['suspect_pose']} disagrees with the other poses; check how it was placed and "
            f"named, or leave it out",
        )
    _check_plausible(fit, data, ctx)
    return found


def _suspects(fit: LinearFit, errors: PoseErrors, data: PoseData) -> list[int]:
    total = errors.total(fit.matrix)
    if np.abs(fit.residuals).max() < 1e-9 * np.abs(data.reference).max() or not _invertible(total):
        return []
    return diagnosis.suspect_pose(
        design_matrix(data.raw, fit.matrix, fit.offset), fit.residuals, total
    )


def _check_plausible(fit: LinearFit, data: PoseData, ctx: Context) -> None:
    if np.abs(fit.residuals).max() > 0.15 * np.abs(data.reference).max():
        ctx.warn(
            "poor_fit",
            "some poses miss their reference by over 15 %; check the order and signs in `poses`",
        )
    if np.any(
        np.abs(fit.matrix * np.ptp(data.raw, axis=0)).argmax(axis=1) != np.arange(len(fit.offset))
    ):
        ctx.warn(
            "axes_swapped",
            "the channels do not lie along the axes in their order, so A holds but sensitivity and "
            "misalignment mean little; reorder `channels`",
        )
    elif data.unit and units.compatible(data.raw_unit, data.unit):
        scales = np.abs(np.diag(fit.matrix)) / units.factor(data.raw_unit, data.unit)
        if np.abs(scales - 1).max() > 0.25:
            ctx.warn(
                "implausible_scale",
                f"readings in {data.raw_unit} need a factor of {scales.mean():.3g}; check `unit` "
                f"and `poses`",
            )

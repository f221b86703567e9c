"""The ``one_step`` step."""

import numpy as np

from proofmass import Context, DataError, Draws, Estimate, NonNegative, Table, step
from proofmass_plugins.calibration.one_step.diagnosis import require_determined
from proofmass_plugins.calibration.one_step.fit import fit_but_last, fit_unweighted, fit_weighted
from proofmass_plugins.calibration.one_step.pose_data import unpack
from proofmass_plugins.calibration.one_step.refit import refitter
from proofmass_plugins.calibration.one_step.report import (
    assumptions,
    diagnose,
    fit_plots,
    residual_table,
)
from proofmass_plugins.calibration.one_step.uncertainty import (
    is_invertible,
    parameter_errors,
    pose_errors,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.datasheet import with_improvement
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.uncertainty.draws import Simulation, calibration_from
from proofmass_plugins.toolkit.uncertainty.verdicts import basis_sentence, sentences

_REMEDIES = {
    "noise": "hold each pose for longer",
    "excess scatter": "place the poses more exactly, or add poses; the residuals cannot tell "
    "whether this is tilt",
}


@step(version=2)
def one_step(
    poses: Table,
    ctx: Context,
    *,
    tilt_deg: NonNegative | None = None,
    weighted: bool = False,
    draws: Draws = 100_000,
) -> Estimate:
    """Fit `physical = A (raw - offset)` to poses of known orientation, in one to three axes.

    Parameters
    ----------
    tilt_deg
        The rig's tolerance: 95 % of poses are within this angle of level, about each horizontal
        axis. Without it the residuals stand in for it.
    weighted
        Weight each pose by the errors of both its reading and its reference.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone. Over 100 poses may take
        fewer draws, and over 2,000 take none; the verdict then says so.
    """
    found = calibrate(poses, tilt_deg, weighted, draws, ctx)
    if weighted and not found.diagnostics["weighted"]:
        warn_ignored("weighted", "the poses' uncertainties are zero or unknown", ctx)
    return found


def calibrate(
    poses: Table, tilt_deg: float | None, weighted: bool, draws: int, ctx: Context
) -> Estimate:
    """Do as `one_step`, with weights only where the poses allow them."""
    data = unpack(poses)
    require_determined(data.raw, data.reference, data.axes, data.channels)
    if tilt_deg and not data.gravity:
        raise DataError(
            "`tilt_deg` needs references that are gravity in different directions", "leave it out"
        )
    fit = (fit_but_last if data.is_closed else fit_unweighted)(data.raw, data.reference)
    errors = pose_errors(data, fit, tilt_deg)
    # Weights need a covariance that can be inverted; without one all poses count alike.
    weighted = (
        weighted and errors.test.basis != "unknown" and is_invertible(errors.total(fit.matrix))
    )
    if weighted:
        fit = fit_weighted(data.raw, data.reference, errors.raw, errors.reference)
    refit = refitter(fit, data.raw, errors.raw, errors.reference, weighted or data.is_closed)

    def redraw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        matrices, offsets = refit(rng, count)
        return matrices * (1 + errors.tilt_variance * rng.standard_normal(count)), offsets

    count, size = data.raw.shape
    estimate = calibration_from(
        fit.matrix,
        fit.offset,
        parameter_errors(fit, errors, data),
        model_settings(data.channels, data.raw_unit, data.unit, data.raw),
        ctx,
        simulation=Simulation(redraw, count, draws),
        title=f"{('One', 'Two', 'Three')[size - 1]}-axis calibration from static poses",
        subject=f"{count} poses",
        verdict=sentences(basis_sentence(errors.test), assumptions(data, weighted)),
        diagnostics=diagnose(fit, errors, data, ctx) | {"weighted": weighted},
        tables={"residuals": residual_table(fit, errors, data)},
        plots=fit_plots(fit, errors, data),
        remedies=_REMEDIES,
    )
    return with_improvement(
        estimate,
        lambda nominal: nominal(data.raw) - data.reference,
        fit.residuals,
        fit.linearised.dof,
    )

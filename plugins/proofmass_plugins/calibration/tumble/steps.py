"""The ``tumble`` step."""

from typing import Literal

import numpy as np

from proofmass import (
    Context,
    Estimate,
    NonNegative,
    Table,
    step,
)
from proofmass_plugins.calibration.tumble import report
from proofmass_plugins.calibration.tumble.checks import check_fit, warn_of_angle_origin
from proofmass_plugins.calibration.tumble.fit import LINEAR, angle_uncertainty
from proofmass_plugins.calibration.tumble.geometry import unpack
from proofmass_plugins.calibration.tumble.nested import fit_and_compare
from proofmass_plugins.calibration.tumble.summary import with_summary
from proofmass_plugins.calibration.unused_settings import warn_of_site
from proofmass_plugins.toolkit.gravity import Site
from proofmass_plugins.toolkit.models.ieee1293 import nonlinear_calibration
from proofmass_plugins.toolkit.models.ieee1293_terms import TERMS
from proofmass_plugins.toolkit.models.linear import model_settings

Term = Literal[
    "O",
    "K",
    "offset_asymmetry",
    "scale_asymmetry",
    "K2",
    "K3",
    "odd_quadratic",
    "misalignment",
    "cross_coupling",
    "Kpp",
    "Koo",
]


@step(version=2)
def tumble(
    poses: Table,
    ctx: Context,
    *,
    terms: list[Term] | None = None,
    angle_tolerance_deg: NonNegative | None = None,
    weighted: bool = True,
    site: Site,
) -> Estimate:
    """Fit the IEEE 1293 model, `raw = O + K a + K2 a² + ...`, to a tumble of one axis or three.

    Parameters
    ----------
    terms
        The terms to fit. By default `O`, `K` and `misalignment`; the first two always are.
    angle_tolerance_deg
        The stage's tolerance: 95 % of positions are within this of their angle. Without it the
        angle error is estimated from the residuals.
    weighted
        Weight each position by its angle error and output noise together.
    """
    warn_of_site(site, ctx)
    data = unpack(poses, site.local_gravity, ctx)
    chosen = [term for term in TERMS if term in {"O", "K", *(terms or LINEAR)}]
    fitted, comparison = fit_and_compare(
        data, chosen, angle_uncertainty(angle_tolerance_deg), weighted
    )
    count, fit = len(fitted.elements), fitted.weighted
    check_fit(fitted, ctx)
    if comparison.missing:
        ctx.warn(
            "missing_term",
            f"the residuals also show {', '.join(comparison.missing)}; a nonlinear or other term "
            "that is left out biases the rest, so add those that you need to `terms`",
        )
    figures, coupled = report.figures(fitted), len(data.channels) == 3
    derived = {name: figure.quantity for name, figure in figures.items()}
    warn_of_angle_origin(fitted, derived, ctx)
    settings = model_settings(data.channels, data.unit, "m/s^2", data.reading)
    if "temperature" in poses:
        settings["temperature"] = float(poses["temperature"].value.mean())
    known = fit.solution.determined & (fit.test.basis != "unknown")
    estimate = nonlinear_calibration(
        fitted.elements,
        np.where(fit.solution.determined, fit.solution.values, np.nan)[:count],
        np.where(known & known[:, None], fitted.covariance, np.nan)[:count, :count],
        settings,
        fitted.half_widths(np.eye(count, len(fit.solution.values))),
        dof=fitted.adequate.test.dof,
        derived=derived,
        diagnostics=report.diagnostics(fitted, comparison),
        tables={**comparison.tables, "residuals": report.residual_table(fitted)},
        plots=report.plots(fitted),
        title="Tumble calibration of three coupled axes" if coupled else "Tumble calibration",
        verdict=report.verdict(fitted, chosen, comparison),
    )
    return with_summary(estimate, fitted, figures, poses)

"""Monte Carlo beside the linearised covariance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Quantity
from proofmass.fitting import MonteCarlo

Array = NDArray[np.float64]


def judge_draws(simulation: MonteCarlo, linear_u: Array, ctx: Context) -> dict[str, Any]:
    """Warn if the draws did not converge or belie the linearised u, and give diagnostics."""
    ratios = simulation.u[linear_u > 0] / linear_u[linear_u > 0]
    worst = float(ratios[np.abs(ratios - 1).argmax()])
    if not simulation.converged:
        ctx.warn(
            "not_converged",
            f"the uncertainties are known to {simulation.error:.0%} only; use more `draws`",
        )
    if simulation.failed > 0.01 * simulation.draws:
        ctx.warn(
            "nonlinear",
            f"{simulation.failed:,} Monte Carlo draws gave no fit, so the intervals may be too "
            "narrow; spread the poses more widely",
        )
    elif simulation.converged and abs(worst - 1) > 0.1:
        ctx.warn(
            "nonlinear",
            f"Monte Carlo gives {worst:.2g} times the linearised uncertainty, so the errors are "
            "large for these poses; trust the intervals rather than u",
        )
    return {
        "draws": simulation.draws,
        "monte_carlo_error": Quantity(100 * simulation.error, "%"),
        "monte_carlo_over_linearised": worst,
        "linearised_u": linear_u.tolist(),
    }

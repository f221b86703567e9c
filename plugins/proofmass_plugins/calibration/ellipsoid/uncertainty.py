"""From stated uncertainties and residuals to a calibration's covariance and intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Estimate, Plot
from proofmass.fitting import (
    MonteCarlo,
    chi2_tail,
    coverage_factor,
    excess_scatter,
    jacobian,
    monte_carlo,
    t_tail,
)
from proofmass_plugins.toolkit.models.linear import datasheet_values, linear_calibration
from proofmass_plugins.toolkit.plots import convergence_plot
from proofmass_plugins.toolkit.uncertainty.draws import judge_draws
from proofmass_plugins.toolkit.uncertainty.scatter import effective_dof

Array = NDArray[np.float64]
# A covariance of A and the offset, shape (12, 12), with the degrees of freedom it is known to.
Part = tuple[Array, float]
Simulate = Callable[[np.random.Generator, int], tuple[Array, Array]]
_UNLIKELY = 0.05
_BEYOND_DOUBT = 1e-3
_MOST_READINGS = 10_000_000  # poses times draws, unless that leaves fewer draws than the next
_FEWEST_DRAWS = 5000


@dataclass(frozen=True)
class Allowance:
    """What a fit's residuals make of its stated uncertainties.

    The covariance to use is ``ratio`` times the stated one, plus ``excess`` times each shape.
    ``basis`` is "stated", "exceeded", "scatter" (too little was stated) or "unknown".
    ``chance`` is that of residuals this large under what was stated.
    """

    basis: str
    ratio: float
    excess: Array
    dof: float
    chance: float = np.nan

    @property
    def surely_exceeded(self) -> bool:
        """Whether the excess deserves a warning, not only a wider interval."""
        return self.basis == "exceeded" and self.chance < _BEYOND_DOUBT


def allow_for(
    design: Array, residuals: Array, stated: Array, shapes: Sequence[Array], complete: bool
) -> Allowance:
    """Weigh residuals as `excess_scatter` does. ``complete`` says that all errors are stated."""
    dof, none = residuals.size - design.shape[2], np.zeros(len(shapes))
    if dof < 1:
        return Allowance("stated" if complete else "unknown", 1.0, none, np.inf)
    if not stated.any() and len(shapes) == 1:
        variance = np.sum(residuals**2) / dof / np.mean(np.diagonal(shapes[0], 0, 1, 2))
        return Allowance("scatter", 1.0, np.array([variance]), dof)
    scatter = excess_scatter(design, residuals, stated, shapes)
    chance = chi2_tail(scatter.chi2, scatter.dof)
    if not complete:
        return Allowance("scatter", 1.0, scatter.variances, dof)
    if chance >= _UNLIKELY:
        return Allowance("stated", max(scatter.chi2 / scatter.dof, 1), none, np.inf, chance)
    return Allowance("exceeded", 1.0, scatter.variances, dof, chance)


def outliers(design: Array, residuals: Array, floor: Array) -> NDArray[np.intp]:
    """Index the rows that the others contradict beyond doubt.

    Shapes are (n, d, p) and (n, d). A residual no longer than its ``floor``, shape (n,), is sound.
    """
    count, width, parameters = design.shape
    dof = (count - 1) * width - parameters
    if dof < 4:
        return np.zeros(0, dtype=np.intp)
    basis = np.linalg.qr(design.reshape(-1, parameters))[0].reshape(design.shape)
    freedom = np.maximum(1 - np.sum(basis**2, axis=2), 1e-3)
    gains = np.sum(residuals**2 / freedom, axis=1)
    rest = max(np.sum(residuals**2) - gains.max(), 0) / dof
    # Several wild rows hide each other in a mean square, but not in a median.
    if dof >= 15:
        rest = min(rest, 3 * np.median(residuals**2 / freedom) / 0.455)
    worst = int(gains.argmax())
    chance = count * width * t_tail(np.sqrt(gains[worst] / width / max(rest, 1e-300)), dof)
    if chance > 1e-4 or np.linalg.norm(residuals[worst]) <= floor[worst]:
        return np.zeros(0, dtype=np.intp)
    # Among many rows, none can pull the fit far enough to make a sound one look wild.
    least = min(max(50 * rest, gains[worst] / 4), gains[worst]) if count > 200 else gains[worst]
    return np.flatnonzero(gains >= least)


def draw(
    simulate: Simulate, draws: int, poses: int, unit: str | None, ctx: Context
) -> MonteCarlo | None:
    """Run ``simulate``, which gives matrices (3, 3, k) and offsets (3, k).

    Thousands of poses take fewer draws, or none: their fit is all the more nearly linear.
    """
    affordable = _MOST_READINGS // poses
    if poses > 100:
        draws = min(draws, affordable) if affordable >= _FEWEST_DRAWS else 0
    if not draws:
        return None
    batch = int(np.clip(50_000 // poses, 100, 2500))
    return monte_carlo(
        lambda rng, count: _results(*simulate(rng, count), unit).T,
        draws,
        ctx.rng,
        batch=batch,
        progress=ctx.progress,
    )


def _results(matrix: Array, offset: Array, unit: str | None) -> Array:
    flat = matrix.reshape(9, *matrix.shape[2:])
    return np.concatenate([flat, offset, datasheet_values(matrix, unit)])


def calibration_from(
    matrix: Array,
    offset: Array,
    parts: Sequence[Part],
    settings: Mapping[str, Any],
    ctx: Context,
    *,
    simulation: MonteCarlo | None = None,
    subject: str,
    verdict: str,
    diagnostics: Mapping[str, Any],
    plots: Sequence[Plot],
    **fields: Any,
) -> Estimate:
    """Make the estimate. The verdict opens with how well ``subject`` gives the scale factors."""
    unit, vector = settings["output_unit"], np.r_[matrix.ravel(), offset]
    steps = 1e-6 * np.r_[np.tile(np.abs(matrix).max(axis=0), 3), np.abs(offset) + 1]
    slopes = jacobian(lambda v: _results(v[:9].reshape(3, 3), v[9:], unit), vector, steps)
    variances = np.maximum([np.sum(slopes @ part * slopes, axis=1) for part, _ in parts], 0)
    dofs = effective_dof(np.nan_to_num(variances), [dof for _, dof in parts])
    factors = np.array([coverage_factor(round(dof, 1)) for dof in dofs.tolist()])
    covariance, u = np.sum([part for part, _ in parts], axis=0), np.sqrt(variances.sum(axis=0))
    reach = np.outer([-1, 1], factors * u)
    if simulation:
        diagnostics = {**diagnostics, **judge_draws(simulation, u, ctx)}
        plots = [*plots, convergence_plot(simulation)]
        covariance = simulation.covariance[:12, :12]
        reach = (simulation.interval95 - simulation.mean) * factors / coverage_factor()
    largest = np.arange(3) * 3 + np.abs(matrix).argmax(axis=1)
    scale = 100 * np.max(np.ptp(reach, axis=0)[largest] / 2 / np.abs(vector[largest]))
    if np.isfinite(scale):
        verdict = f"{subject} give the scale factors to ±{scale:.2g} % (95 %). {verdict}"
    return linear_calibration(
        matrix,
        offset,
        covariance,
        settings,
        interval95=_results(matrix, offset, unit) + reach,
        dof=dofs[:12].min(),
        verdict=verdict,
        diagnostics=diagnostics,
        plots=plots,
        **fields,
    )

"""From a linear calibration's errors to its estimate, by linearising and by Monte Carlo.

The parameters are A by rows, then the offset. The results are those, then the datasheet values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from proofmass import Context, Estimate, Plot, Quantity
from proofmass.fitting import MonteCarlo, coverage_factor, jacobian, monte_carlo
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.budget import OTHER, by_source
from proofmass_plugins.toolkit.models.linear import datasheet_values, linear_calibration
from proofmass_plugins.toolkit.plots import convergence_plot
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, effective_dof
from proofmass_plugins.toolkit.uncertainty.verdicts import scale_sentence, sentences

# Repeats the experiment and the fit k times, giving matrices (d, d, k) and offsets (d, k).
Redraw = Callable[[np.random.Generator, int], tuple[Array, Array]]
# The work grows as poses times draws, while more poses make a fit more nearly linear. So beyond
# `_FEW_POSES` that product is capped. Too few draws are noisier than linearising is wrong.
_FEW_POSES, _MOST_POSE_DRAWS, _FEWEST_DRAWS = 100, 10_000_000, 5000
_BATCH_READINGS = 150_000  # a batch's arrays then take about a megabyte each
_ROUNDING = 1e-10  # of A: draws of a smaller uncertainty would show only rounding
_MOST_FAILED = 0.01  # failed draws are the extreme ones, and a 95 % interval's tail is only 2.5 %
_NONLINEAR = 0.1  # five times the error of a converged Monte Carlo's uncertainty


class CovariancePart(NamedTuple):
    """A covariance of the parameters, with the degrees of freedom that it is known to."""

    covariance: Array
    dof: float
    source: str = OTHER


@dataclass(frozen=True)
class IndependentErrors:
    """Errors from independent sources, whose degrees of freedom combine as in the GUM."""

    parts: Sequence[CovariancePart]

    @property
    def covariance(self) -> Array:
        """Of the parameters."""
        return np.sum([part.covariance for part in self.parts], axis=0)

    @property
    def sources(self) -> dict[str, Array]:
        """The covariance from each source, for the budget."""
        return by_source((part.source, part.covariance) for part in self.parts)

    def half_widths(self, derivatives: Array) -> tuple[Array, float]:
        """Give the results' 95 % half-widths, and the parameters' degrees of freedom."""
        variances = np.array([_variances(derivatives, part.covariance) for part in self.parts])
        dofs = effective_dof(np.nan_to_num(variances), [part.dof for part in self.parts])
        factors = np.array([coverage_factor(round(dof, 1)) for dof in dofs.tolist()])
        return factors * np.sqrt(variances.sum(axis=0)), dofs[: derivatives.shape[1]].min()


@dataclass(frozen=True)
class ScatterErrors:
    """Errors that one scatter test covers.

    ``covariance``, of the parameters, includes the test's excess. ``by_shape`` holds their
    covariance from a unit multiple of each of the test's shapes. ``gain``, shape (p, n, d), holds
    their derivatives by the rows' values, and brings in the test's drift. For the budget,
    ``shape_sources`` names the shapes, and ``stated`` the parts of the rest that are not noise.
    """

    covariance: Array
    test: ScatterTest
    by_shape: Sequence[Array]
    gain: Array | None = None
    shape_sources: Sequence[str] = field(default=(), kw_only=True)
    stated: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    @property
    def sources(self) -> dict[str, Array]:
        """The covariance from each source, drift included."""
        names = self.shape_sources or ["excess scatter"] * len(self.by_shape)
        excess = self.test.excess[:, None, None] * np.array(self.by_shape)
        named = [*self.stated.items(), *zip(names, excess, strict=True)]
        noise = self.covariance - np.sum([part for _, part in named], axis=0)
        return by_source([("noise", noise), *named, ("drift", self.drift)])

    @property
    def drift(self) -> Array:
        """The covariance from drift, which is no part of ``covariance`` or of Monte Carlo draws."""
        if self.gain is None:
            return np.zeros_like(self.covariance)
        return self.test.drift_covariance(self.gain)

    def half_widths(self, derivatives: Array) -> tuple[Array, float]:
        """Give the results' 95 % half-widths, and the parameters' degrees of freedom."""
        by_shape = np.array([_variances(derivatives, shape) for shape in self.by_shape])
        stated = _variances(derivatives, self.covariance) - self.test.excess @ by_shape
        if self.gain is not None:
            kinds = [_variances(derivatives, kind) for kind in self.test.drift_by_kind(self.gain)]
            by_shape = np.array([*by_shape, *kinds])
        return self.test.half_widths(np.maximum(stated, 0), by_shape), self.test.dof


@dataclass(frozen=True)
class CombinedErrors:
    """Errors that have a scatter test each, and others that are independent of them."""

    tested: Sequence[ScatterErrors]
    others: Sequence[CovariancePart] = ()

    @property
    def covariance(self) -> Array:
        """Of the parameters, without drift."""
        return np.sum(
            [p.covariance for p in self.tested] + [p.covariance for p in self.others], axis=0
        )

    @property
    def drift(self) -> Array:
        """As for `ScatterErrors`."""
        return np.sum([part.drift for part in self.tested], axis=0)

    @property
    def sources(self) -> dict[str, Array]:
        """As for `ScatterErrors`."""
        tested = [pair for part in self.tested for pair in part.sources.items()]
        return by_source([*tested, *IndependentErrors(self.others).sources.items()])

    def half_widths(self, derivatives: Array) -> tuple[Array, float]:
        """Add the parts' half-widths in quadrature. Also give the degrees of freedom."""
        groups: list[ScatterErrors | IndependentErrors] = [*self.tested]
        groups += [IndependentErrors(self.others)] if self.others else []
        squares = [group.half_widths(derivatives)[0] ** 2 for group in groups]
        parts = [CovariancePart(part.covariance, part.test.dof) for part in self.tested]
        dof = IndependentErrors([*parts, *self.others]).half_widths(derivatives)[1]
        return np.sqrt(np.sum(squares, axis=0)), dof


@dataclass(frozen=True)
class Simulation:
    """How to repeat an experiment of so many poses, and how many draws the user asks for."""

    redraw: Redraw
    poses: int
    draws: int

    @property
    def capped_draws(self) -> int:
        """The draws to make: fewer for hundreds of poses, and none for thousands."""
        if self.poses <= _FEW_POSES:
            return self.draws
        affordable = _MOST_POSE_DRAWS // self.poses
        return min(self.draws, affordable) if affordable >= _FEWEST_DRAWS else 0

    @property
    def cap_sentence(self) -> str:
        """Say that fewer draws are made than were asked for. Empty if all are."""
        if self.capped_draws == self.draws:
            return ""
        if not self.capped_draws:
            return "With so many poses the uncertainty is linearised, with no Monte Carlo draws."
        return f"With so many poses Monte Carlo made {self.capped_draws:,} of {self.draws:,} draws."

    def run(self, axes: int, unit: str | None, ctx: Context) -> MonteCarlo:
        """Draw the results."""
        return monte_carlo(
            lambda rng, count: _results(*self.redraw(rng, count), unit).T,
            self.capped_draws,
            ctx.rng,
            batch=int(np.clip(_BATCH_READINGS // (self.poses * axes), 100, 2500)),
            progress=ctx.progress,
        )


def covariance_from(effects: Array) -> Array:
    """Give the covariance due to independent errors, from each one's effect (parameters, ...)."""
    flat = effects.reshape(len(effects), -1)
    return flat @ flat.T


def calibration_from(
    matrix: Array,
    offset: Array,
    errors: IndependentErrors | ScatterErrors | CombinedErrors,
    settings: Mapping[str, Any],
    ctx: Context,
    *,
    simulation: Simulation | None = None,
    subject: str,
    verdict: str,
    diagnostics: Mapping[str, Any],
    plots: Sequence[Plot],
    **fields: Any,
) -> Estimate:
    """Make the estimate. The verdict opens with how well ``subject`` gives the scale factors.

    Monte Carlo treats the errors' sizes as known. So its intervals are widened by the ratio of
    the linearised coverage factor to the normal one.
    """
    unit, axes = settings["output_unit"], len(offset)
    values, derivatives = _results(matrix, offset, unit), _jacobian(matrix, offset, unit)
    covariance, (half_widths, dof) = errors.covariance, errors.half_widths(derivatives)
    u = np.sqrt(_variances(derivatives, covariance))
    deviations = np.outer([-1, 1], half_widths)
    if simulation and u[: matrix.size].max() > _ROUNDING * np.abs(matrix).max():
        verdict = sentences(verdict, simulation.cap_sentence)
        if simulation.capped_draws:
            draws = simulation.run(axes, unit, ctx)
            diagnostics = {**diagnostics, **judge_draws(draws, u, ctx)}
            plots = [*plots, convergence_plot(draws)]
            covariance = draws.covariance[: len(covariance), : len(covariance)]
            widening = np.divide(half_widths, coverage_factor() * u, np.ones_like(u), where=u > 0)
            deviations = (draws.interval95 - draws.mean) * widening
    if not isinstance(errors, IndependentErrors):
        covariance = covariance + errors.drift
    scales = np.arange(axes) * axes + np.abs(matrix).argmax(axis=1)
    relative = np.ptp(deviations, axis=0)[scales] / 2 / values[scales]
    return linear_calibration(
        matrix,
        offset,
        covariance,
        settings,
        interval95=values + deviations,
        dof=dof,
        sources=errors.sources,
        verdict=sentences(scale_sentence(subject, relative), verdict),
        diagnostics=diagnostics,
        plots=plots,
        **fields,
    )


def _results(matrix: Array, offset: Array, unit: str | None) -> Array:
    flat = matrix.reshape(-1, *matrix.shape[2:])
    return np.concatenate([flat, offset, datasheet_values(matrix, unit)])


def _jacobian(matrix: Array, offset: Array, unit: str | None) -> Array:
    """Differentiate the results by the parameters."""
    axes = len(offset)
    sizes = np.r_[np.tile(np.abs(matrix).max(axis=0), axes), np.abs(offset) + 1]
    return jacobian(
        lambda vector: _results(vector[:-axes].reshape(axes, axes), vector[-axes:], unit),
        np.r_[matrix.ravel(), offset],
        1e-6 * sizes,
    )


def _variances(derivatives: Array, covariance: Array) -> Array:
    return np.maximum(np.sum(derivatives @ covariance * derivatives, axis=1), 0)


def judge_draws(simulation: MonteCarlo, linear_u: Array, ctx: Context) -> dict[str, Any]:
    """Warn if the draws did not converge or contradict the linearised u. Give diagnostics."""
    ratios = simulation.u[linear_u > 0] / linear_u[linear_u > 0]
    worst = float(ratios[np.abs(ratios - 1).argmax()])
    if not simulation.converged:
        ctx.warn(
            "not_converged",
            f"the uncertainties are known to {simulation.error:.0%} only; use more `draws`",
        )
    if simulation.failed > _MOST_FAILED * simulation.draws:
        ctx.warn(
            "nonlinear",
            f"{simulation.failed:,} Monte Carlo draws gave no fit, so the intervals may be too "
            "narrow; spread the poses more widely",
        )
    elif simulation.converged and abs(worst - 1) > _NONLINEAR:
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

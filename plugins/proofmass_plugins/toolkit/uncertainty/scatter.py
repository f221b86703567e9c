"""Holding a fit's residuals against the stated uncertainties, by one rule for every method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass.fitting import (
    Scatter,
    chi2_tail,
    coverage_factor,
    excess_scatter,
    generalised_least_squares,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.drift import Drift, weigh_drift
from proofmass_plugins.toolkit.uncertainty.history import History

# What the intervals rest on. It is stored as the diagnostic `uncertainty_basis`.
#   stated    every error is stated, and the residuals agree or there are none
#   exceeded  every error is stated, but the residuals are larger, so the intervals were widened
#   scatter   not every error is stated, so the residuals stand in for the rest
#   unknown   not every error is stated, and there are no residuals
Basis = Literal["stated", "exceeded", "scatter", "unknown"]
# An excess that is missed makes an interval too narrow, while a needless widening costs little.
WIDEN_P = 0.1
# A warning sends the user back to the rig, so it needs more evidence.
WARN_P = 0.01
# With this many residuals and nothing stated, the textbook estimate of the variance is as good as
# the grid of `excess_scatter`, which would take seconds for a sweep of many rows.
_MANY_RESIDUALS = 2000


@dataclass(frozen=True)
class ScatterTest:
    """What the residuals add to the stated uncertainties.

    Attributes
    ----------
    excess
        The multiple of each covariance shape to add, shape (shapes,). Zero unless `widened`.
    chi2, p_value
        Of the residuals against the stated uncertainties. NaN unless all of those are stated.
    residual_dof
        The residuals' degrees of freedom.
    scatter
        The plausible multiples, if `widened` and the residuals leave them in doubt. With
        ``drift`` it also holds that of each kind.
    drift
        The sensor's drift through the experiment, if it is allowed for. It is no part of
        ``excess``, since the rows share it.
    """

    basis: Basis
    excess: Array
    residual_dof: int
    chi2: float = np.nan
    p_value: float = np.nan
    scatter: Scatter | None = None
    drift: Drift | None = None

    @property
    def widened(self) -> bool:
        """Whether the intervals take in the residuals."""
        return self.basis in ("exceeded", "scatter")

    @property
    def dof(self) -> float:
        """The degrees of freedom of the uncertainty."""
        return self.residual_dof if self.widened else np.inf

    @property
    def deserves_warning(self) -> bool:
        """Whether the stated uncertainties are exceeded beyond doubt, and not by drift."""
        return self.p_value < WARN_P and not (self.drift and self.drift.seen)

    def inflated(self, stated: Array, shapes: Sequence[Array]) -> Array:
        """Give the stated covariances, shape (n, d, d), with the excess added."""
        return stated + np.tensordot(self.excess, np.array(shapes), 1)

    def drift_by_kind(self, gain: Array) -> Array:
        """Give `Drift.by_kind`, which has no kinds if no drift is allowed for."""
        return self.drift.by_kind(gain) if self.drift else np.zeros((0, len(gain), len(gain)))

    def drift_covariance(self, gain: Array) -> Array:
        """Give `Drift.covariance`, or zeros."""
        return self.drift.covariance(gain) if self.drift else np.zeros((len(gain), len(gain)))

    def half_widths(self, stated: Array, by_shape: Array) -> Array:
        """Give the 95 % half-widths of results, allowing for how little is known of the excess.

        ``stated``, shape (results,), holds their variances from the stated uncertainties, and
        ``by_shape``, shape (shapes, results), those from a unit multiple of each shape. With
        ``drift``, a row for each of `drift_by_kind` follows those of the shapes.
        """
        if self.basis == "unknown":
            return np.full(len(stated), np.nan)
        if self.scatter is None:
            return coverage_factor(self.dof) * np.sqrt(stated + self.excess @ by_shape)
        return self.scatter.half_widths(stated, by_shape)


def assess_scatter(
    design: Array,
    residuals: Array,
    stated: Array,
    shapes: Sequence[Array],
    complete: bool,
    history: History | None = None,
) -> ScatterTest:
    """Test a fit's residuals, and find the excess if p < `WIDEN_P` or not all errors are stated.

    The arrays are those of `proofmass.fitting.excess_scatter`. ``complete`` says that ``stated``
    covers every known source of error. With a ``history`` that has its effects, drift is allowed
    for too.
    """
    test = _without_drift(design, residuals, stated, shapes, complete)
    if history is None or test.basis == "unknown" or (test.widened and test.scatter is None):
        return test
    safe = test.basis == "exceeded"
    found = weigh_drift(design, residuals, stated, shapes, test.scatter, history, safe)
    if found is None:
        return test
    drift, scatter = found
    return replace(test, excess=scatter.variances[: len(shapes)], scatter=scatter, drift=drift)


def _without_drift(
    design: Array, residuals: Array, stated: Array, shapes: Sequence[Array], complete: bool
) -> ScatterTest:
    flat = design.reshape(-1, design.shape[2])
    lengths = np.linalg.norm(flat, axis=0)
    rank = np.linalg.matrix_rank(flat / np.where(lengths > 0, lengths, 1), rtol=1e-10)
    none = np.zeros(len(shapes))
    if residuals.size <= rank:
        return ScatterTest("stated" if complete else "unknown", none, 0)
    if residuals.size >= _MANY_RESIDUALS and len(shapes) == 1 and not (complete or stated.any()):
        fit = generalised_least_squares(design, residuals, shapes[0])
        return ScatterTest("scatter", np.array([fit.chi2 / fit.dof]), fit.dof)
    scatter = excess_scatter(design, residuals, stated, shapes)
    if not complete:
        return ScatterTest("scatter", scatter.variances, scatter.dof, scatter=scatter)
    p_value = chi2_tail(scatter.chi2, scatter.dof)
    if p_value >= WIDEN_P:
        return ScatterTest("stated", none, scatter.dof, scatter.chi2, p_value)
    return ScatterTest("exceeded", scatter.variances, scatter.dof, scatter.chi2, p_value, scatter)


def effective_dof(variances: Array, dofs: Sequence[float]) -> Array:
    """Combine independent parts of variances, shape (parts, results), by Welch-Satterthwaite."""
    shares = variances / np.maximum(variances.sum(axis=0), 1e-300)
    inverse = np.reciprocal(np.array(dofs, dtype=float)) @ shares**2
    return np.where(inverse > 1e-6, 1 / np.maximum(inverse, 1e-6), np.inf)


def ljung_box(lagged_products: Array, count: int) -> float:
    """Give the p-value that ``count`` residuals are white, from their products at lags 0, 1, ..."""
    lags = np.arange(1, len(lagged_products))
    correlations = lagged_products[1:] / (lagged_products[0] or 1)
    return chi2_tail(count * (count + 2) * np.sum(correlations**2 / (count - lags)), len(lags))

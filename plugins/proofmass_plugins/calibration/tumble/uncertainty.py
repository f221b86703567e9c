"""Least squares on a tumble's readings, weighted by angle error and output noise together.

Drift is shared by the positions. It widens the intervals, and has no part in the weights.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import (
    GeneralisedFit,
    generalised_least_squares,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

# Unstated angle error sets the weights only if it lowers the deviance by this: χ²(1) at p = 0.1.
_SIGNIFICANT_DEVIANCE = 2.7
_PERFECT_STAGE_ODDS = 0.15  # no real stage is perfect, so this lowers the prior of noise alone
_ROUNDING = 1e-13  # of the largest reading: keeps the covariance of noise-free data invertible


@dataclass(frozen=True)
class WeightedFit:
    """A fit to n positions of d readings, and the uncertainty that it rests on.

    Attributes
    ----------
    stated, errors
        Each position's covariance, shape (n, d, d): as stated, and with the excess scatter.
    shapes
        The covariance patterns that the excess may have.
    angle_u
        The angles' standard uncertainty in radians, with the excess.
    """

    solution: GeneralisedFit
    test: ScatterTest
    stated: Array
    errors: Array
    shapes: tuple[Array, ...]
    angle_u: float

    @property
    def covariance(self) -> Array:
        """The values' covariance, which means nothing where they are undetermined."""
        drift = self.test.drift_covariance(self.solution.gain)
        return self.solution.covariance(self.errors) + drift

    @property
    def errors_with_drift(self) -> Array:
        """Each position's own covariance, for judging its residual."""
        return self.errors + (self.test.drift.of_rows if self.test.drift else 0)

    def sources(self, u: Array, rounding: Array) -> dict[str, Array]:
        """Split `covariance`, given the readings' ``u`` and its part ``rounding``, each (n, d)."""
        own, rounded = (part[:, :, None] ** 2 * np.eye(u.shape[1]) for part in (u, rounding))
        angle = self.stated - own
        # The excess is partly angle error, unless noise alone was found to explain it.
        inflated = self.test.inflated(self.stated, self.shapes)
        if len(self.shapes) > 1 and np.array_equal(self.errors, inflated):
            angle = angle + self.test.excess[0] * self.shapes[0]
        rows = {"noise": own - rounded, "rounding": rounded, "angle error": angle}
        rows["excess scatter"] = self.errors - own - angle
        found = {source: self.solution.covariance(errors) for source, errors in rows.items()}
        return found | {"drift": self.test.drift_covariance(self.solution.gain)}

    def half_widths(self, jacobian: Array) -> Array:
        """Give the 95 % half-widths of linear functions of the values, shape (results, p)."""

        parts = [self.solution.covariance(errors) for errors in (self.stated, *self.shapes)]
        parts += list(self.test.drift_by_kind(self.solution.gain))
        variances = np.sum(jacobian @ np.array(parts) * jacobian, axis=2)
        return self.test.half_widths(variances[0], variances[1:])


def solve_weighted(
    design: Array,
    readings: Array,
    noise: Array,
    by_angle: Array,
    angle_u: float | None,
    history: History,
    weighted: bool = True,
) -> WeightedFit:
    """Fit with weights from what is stated, and from what the residuals add to it.

    Parameters
    ----------
    design, readings
        Shapes (n, d, p) and (n, d).
    noise
        The readings' standard uncertainties, shape (n, d), zero where unknown.
    by_angle
        The readings' derivatives by the angle in radians, shape (n, d).
    angle_u
        The angles' standard uncertainty in radians, if it is stated.
    history
        When the positions were read.
    """
    identity = np.broadcast_to(np.eye(readings.shape[1]), (*readings.shape, readings.shape[1]))
    pattern = by_angle[:, :, None] * by_angle[:, None, :]
    complete = angle_u is not None and bool(noise.all())
    peak, angle_u = np.abs(pattern).max(), angle_u or 0.0
    # At the cosine's extremes, an angle's error still acts through its square.
    floor = angle_u**4 * peak / 2 + (_ROUNDING * np.abs(readings).max()) ** 2
    stated = noise[:, :, None] ** 2 * identity + angle_u**2 * pattern + floor * identity
    shapes = (pattern / peak, identity) if peak > 0 else (identity,)
    fit = generalised_least_squares(design, readings, stated if complete and weighted else None)
    history = history.acting(identity)
    test = assess_scatter(design, fit.residuals, stated, shapes, complete, history)
    if not test.widened:
        return WeightedFit(fit, test, stated, stated, shapes, angle_u)

    if test.drift is None:
        test = _with_imperfect_stage(test)
    errors = test.inflated(stated, shapes)
    if test.drift is None and (plain := _noise_alone(design, fit, stated, errors)) is not None:
        errors = plain
    elif peak > 0:
        angle_u = float(np.sqrt(angle_u**2 + test.excess[0] / peak))
    if weighted:
        fit = generalised_least_squares(design, readings, errors)
    return WeightedFit(fit, test, stated, errors, shapes, angle_u)


def _noise_alone(design: Array, fit: GeneralisedFit, stated: Array, errors: Array) -> Array | None:
    """Give the errors with noise as their only excess, unless ``errors`` fit clearly better."""
    identity = np.broadcast_to(np.eye(stated.shape[1]), stated.shape)
    test = assess_scatter(design, fit.residuals, stated, [identity], complete=False)
    plain = test.inflated(stated, [identity])
    evidence = _deviance(design, fit.residuals, plain) - _deviance(design, fit.residuals, errors)
    return plain if evidence < _SIGNIFICANT_DEVIANCE else None


def _with_imperfect_stage(test: ScatterTest) -> ScatterTest:
    """Lower the prior of a perfect stage, and take the posterior mean mix of angle error and noise.

    The likeliest mix may hold no noise at all, which lets the two extreme readings rule the fit.
    """
    scatter = test.scatter
    assert scatter
    shares = scatter.grid / scatter.grid.sum(axis=1, keepdims=True)
    weights = scatter.weights * np.where(shares[:, 0] < 1e-9, _PERFECT_STAGE_ODDS, 1)
    weights /= weights.sum()
    excess = test.excess.sum() * weights @ shares
    return replace(test, excess=excess, scatter=replace(scatter, weights=weights, variances=excess))


def _deviance(design: Array, readings: Array, errors: Array) -> float:
    """Give -2 log of the restricted likelihood, up to a constant."""
    fit = generalised_least_squares(design, readings, errors)
    flat = design.reshape(-1, design.shape[2])
    scaled = (fit.whiten @ design).reshape(flat.shape) / np.maximum(
        np.linalg.norm(flat, axis=0), 1e-300
    )
    singular = np.linalg.svd(scaled, compute_uv=False)[: readings.size - fit.dof]
    return fit.chi2 + 2 * float(np.log(singular).sum() - np.linalg.slogdet(fit.whiten)[1].sum())

"""Least squares on a tumble's readings, weighted by angle error and output noise together."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import (
    GeneralisedFit,
    Scatter,
    chi2_tail,
    coverage_factor,
    excess_scatter,
    generalised_least_squares,
    t_tail,
)
from proofmass_plugins.toolkit.thresholds import EXCESS_CHANCE

Array = NDArray[np.float64]
_EVIDENT = 2.7  # the deviance by which unstated angle error must show before it sets the weights
_PERFECT_STAGE = 0.15  # lowers the odds that the core gives to noise alone
_ROUNDING = 1e-13
_FALSE_ALARM = 1e-3  # the share of sound tumbles in which some position is doubted


def contradicted(design: Array, readings: Array, errors: Array) -> int | None:
    """Give the position with a reading that a fit to all the others misses beyond chance."""
    fit = generalised_least_squares(design, readings, errors)
    if fit.dof < 3 or np.abs(fit.residuals).max() < 1e-6 * np.ptp(readings, axis=0).max():
        return None
    hat = np.einsum("ndp,pne->nde", design, fit.gain)
    freedom = 1 - np.diagonal(fit.whiten @ hat @ np.linalg.inv(fit.whiten), axis1=1, axis2=2)
    gains = (fit.whiten @ fit.residuals[:, :, None])[:, :, 0] ** 2 / np.maximum(freedom, 1e-6)
    rest = max(fit.chi2 - gains.max(), 1e-12 * fit.chi2) / (fit.dof - 1)
    chance = gains.size * t_tail(np.sqrt(gains.max() / rest), fit.dof - 1)
    return int(gains.max(axis=1).argmax()) if chance < _FALSE_ALARM else None


@dataclass(frozen=True)
class Weighted:
    """A solution, with each position's covariance ``errors`` and where that came from.

    ``basis`` is "stated", "scatter" (from the residuals), "exceeded" (stated, but the residuals
    are larger) or "unknown". ``angle`` is the standard deviation of the angles in radians.
    """

    solution: GeneralisedFit
    errors: Array
    basis: str
    angle: float = 0.0
    stated: Array | None = None
    shapes: tuple[Array, ...] = ()
    scatter: Scatter | None = None

    @property
    def covariance(self) -> Array:
        """The values' covariance, NaN where they are undetermined."""
        known = self.solution.determined & (self.basis != "unknown")
        return np.where(known & known[:, None], self.solution.covariance(self.errors), np.nan)

    @property
    def dof(self) -> float:
        """The degrees of freedom of that covariance."""
        return self.solution.dof if self.scatter else np.inf

    def half_widths(self, slopes: Array) -> Array:
        """Give the 95 % half-widths of linear functions of the values, shape (results, p)."""

        def variances(errors: Array) -> Array:
            return np.sum(slopes @ self.solution.covariance(errors) * slopes, axis=1)

        if self.scatter is None or self.stated is None:
            return (
                coverage_factor()
                * np.sqrt(variances(self.errors))
                * (np.nan if self.basis == "unknown" else 1)
            )
        return self.scatter.half_widths(
            variances(self.stated), np.array([variances(s) for s in self.shapes])
        )


def solve_weighted(
    design: Array,
    readings: Array,
    noise: Array,
    turning: Array,
    angle: float | None,
    weighted: bool = True,
) -> Weighted:
    """Fit with weights from what is stated, and from what the residuals add to it.

    Parameters
    ----------
    design, readings
        Shapes (n, d, p) and (n, d).
    noise
        The readings' standard uncertainties, shape (n, d), zero where unknown.
    turning
        The readings' derivatives by the angle in radians, shape (n, d).
    angle
        The angles' standard uncertainty in radians, if it is stated.
    """
    identity = np.broadcast_to(np.eye(readings.shape[1]), (*readings.shape, readings.shape[1]))
    pattern = turning[:, :, None] * turning[:, None, :]
    swing = np.abs(pattern).max()
    stated = noise[:, :, None] ** 2 * identity + (angle or 0) ** 2 * pattern
    # Where the cosine is level, an angle's error still acts through its square.
    stated = (
        stated
        + ((angle or 0) ** 4 * swing / 2 + (_ROUNDING * np.abs(readings).max()) ** 2) * identity
    )
    complete = angle is not None and bool(noise.all())
    first = generalised_least_squares(design, readings, stated if complete and weighted else None)
    if not first.dof:
        return Weighted(first, stated, "stated" if complete else "unknown", angle or 0.0)
    if (
        complete
        and chi2_tail(generalised_least_squares(design, readings, stated).chi2, first.dof)
        >= EXCESS_CHANCE
    ):
        return Weighted(first, stated, "stated", angle or 0.0)

    shapes = (pattern / swing, identity) if swing > 0 else (identity,)
    scatter = _for_a_stage(excess_scatter(design, first.residuals, stated, shapes))
    errors = stated + np.tensordot(scatter.variances, np.array(shapes), 1)
    plain = (
        stated + excess_scatter(design, first.residuals, stated, [identity]).variances * identity
    )
    added = scatter.variances[0] / swing if swing > 0 else 0.0
    if _deviance(design, readings, plain) - _deviance(design, readings, errors) < _EVIDENT:
        errors, added = plain, 0.0
    return Weighted(
        generalised_least_squares(design, readings, errors) if weighted else first,
        errors,
        "exceeded" if complete and chi2_tail(scatter.chi2, scatter.dof) < 0.01 else "scatter",
        float(np.sqrt((angle or 0) ** 2 + added)),
        stated,
        shapes,
        scatter,
    )


def _for_a_stage(scatter: Scatter) -> Scatter:
    """Doubt that a stage is perfect, and take the mean mix of angle error and noise.

    The likeliest mix may hold no noise at all, which lets the two level positions rule the fit.
    """
    shares = scatter.grid / scatter.grid.sum(axis=1, keepdims=True)
    weights = scatter.weights * np.where(shares[:, 0] < 1e-9, _PERFECT_STAGE, 1)
    weights /= weights.sum()
    return replace(scatter, weights=weights, variances=scatter.variances.sum() * weights @ shares)


def _deviance(design: Array, readings: Array, errors: Array) -> float:
    """Give -2 log of the restricted likelihood, but for a constant."""
    fit = generalised_least_squares(design, readings, errors)
    flat = design.reshape(-1, design.shape[2])
    scaled = (fit.whiten @ design).reshape(flat.shape) / np.maximum(
        np.linalg.norm(flat, axis=0), 1e-300
    )
    singular = np.linalg.svd(scaled, compute_uv=False)[: readings.size - fit.dof]
    return fit.chi2 + 2 * float(np.log(singular).sum() - np.linalg.slogdet(fit.whiten)[1].sum())

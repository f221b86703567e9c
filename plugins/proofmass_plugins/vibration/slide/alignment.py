"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import chi2_tail, excess_scatter, least_squares, propagate
from proofmass_plugins.toolkit.thresholds import EXCESS_CHANCE

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Curve:
    """Two fitted values. ``scatter`` is what the runs differ by beyond their own uncertainty."""

    values: Array
    covariance: Array
    dof: float
    scatter: float


def fit_runs(design: Array, values: Array, u: Array) -> Curve:
    """Fit by the runs' uncertainties, widened if the runs scatter by more."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    fit, count = least_squares(design, values, u), len(values)
    if chi2_tail(fit.chi2, fit.dof) >= EXCESS_CHANCE:
        return Curve(fit.values, fit.covariance, np.inf, 0.0)
    stated, shapes = u[:, None, None] ** 2, [np.ones((count, 1, 1))]
    (extra,) = excess_scatter(design[:, None], fit.residuals[:, None], stated, shapes).variances
    fit = least_squares(design, values, np.sqrt(u**2 + extra))
    return Curve(fit.values, fit.covariance, fit.dof, float(np.sqrt(extra)))


@dataclass(frozen=True)
class AlignmentFit:
    """The best angle in radians and the scale factor there.

    ``covariance`` is that of (scale, angle). ``cosine`` is the fit of the scale factors, and
    ``tilt`` that of the offsets against the sine of the angle from the best.
    """

    scale: float
    angle: float
    covariance: Array
    cosine: Curve
    tilt: Curve


def fit_alignment(angles: Array, values: Array, u: Array) -> AlignmentFit:
    """Fit each run's scale factor and offset, shape (runs, 2), against its angle in radians."""
    middle = angles.mean()
    design = np.column_stack([np.cos(angles - middle), np.sin(angles - middle)])
    cosine = fit_runs(design, values[:, 0], u[:, 0])
    (scale, best), covariance = propagate(
        lambda p: [np.copysign(np.hypot(*p), p[0]), middle + np.arctan(p[1] / p[0])],
        cosine.values,
        cosine.covariance,
    )
    design = np.column_stack([np.ones(len(angles)), np.sin(angles - best)])
    return AlignmentFit(scale, best, covariance, cosine, fit_runs(design, values[:, 1], u[:, 1]))

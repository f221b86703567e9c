"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import least_squares, propagate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter


@dataclass(frozen=True)
class AngleFit:
    """Two fitted values. ``scatter`` is the runs' excess scatter, as a standard deviation."""

    values: Array
    covariance: Array
    dof: float
    scatter: float


def fit_runs(design: Array, values: Array, u: Array) -> AngleFit:
    """Fit with the runs' uncertainties as weights, inflated by any excess scatter."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    residuals = least_squares(design, values, u).residuals
    stated, shapes = u[:, None, None] ** 2, [np.ones((len(values), 1, 1))]
    test = assess_scatter(design[:, None], residuals[:, None], stated, shapes, complete=True)
    fit = least_squares(design, values, np.sqrt(u**2 + test.excess[0]))
    return AngleFit(fit.values, fit.covariance, test.dof, float(np.sqrt(test.excess[0])))


@dataclass(frozen=True)
class AlignmentFit:
    """The best angle in radians and the scale factor there.

    ``covariance`` is that of (scale, angle). ``cosine`` is the fit of the scale factors, and
    ``tilt`` that of the offsets against the sine of the angle from the best.
    """

    scale: float
    angle: float
    covariance: Array
    cosine: AngleFit
    tilt: AngleFit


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

"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import coverage_factor, least_squares, propagate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter


@dataclass(frozen=True)
class AngleFit:
    """Two fitted values. ``scatter`` is the runs' excess scatter, as a standard deviation."""

    values: Array
    covariance: Array
    dof: float
    scatter: float


def fit_runs(design: Array, values: Array, u: Array, history: History) -> AngleFit:
    """Fit with the runs' uncertainties as weights, and allow for excess scatter and drift."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    residuals = least_squares(design, values, u).residuals
    stated, shapes = u[:, None, None] ** 2, [np.ones((len(values), 1, 1))]
    test = assess_scatter(design[:, None], residuals[:, None], stated, shapes, True, history)
    variances, scatter = u**2 + test.excess[0], float(np.sqrt(test.excess[0]))
    fit = least_squares(design, values, np.sqrt(variances))
    if not test.drift:
        return AngleFit(fit.values, fit.covariance, test.dof, scatter)
    gain = fit.covariance @ design.T / variances
    covariance = fit.covariance + test.drift_covariance(gain[:, :, None])
    by_drift = np.diagonal(test.drift_by_kind(gain[:, :, None]), axis1=1, axis2=2)
    half = test.half_widths(gain**2 @ u**2, np.vstack([np.sum(gain**2, axis=1), by_drift]))
    # The drift's size is in doubt, so the uncertainties are those that give the right intervals.
    factors = half / coverage_factor(test.dof) / np.sqrt(np.diag(covariance))
    return AngleFit(fit.values, covariance * np.outer(factors, factors), test.dof, scatter)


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

    def widened(self, offset: float, scale_factor: float, quadratic: float) -> "AlignmentFit":
        """Add the standard uncertainties of errors that all runs share.

        ``quadratic``, per m/s², changes the scale factor with the gravity that a pitch lets in,
        which moves the top of the cosine.
        """
        angle = 2 * quadratic * self.tilt.values[1] / self.scale
        tilt = replace(self.tilt, covariance=self.tilt.covariance + np.diag([offset**2, 0]))
        covariance = self.covariance + np.diag([scale_factor**2, angle**2])
        return replace(self, covariance=covariance, tilt=tilt)


def fit_alignment(angles: Array, values: Array, u: Array, history: History) -> AlignmentFit:
    """Fit each run's offset and scale factor, shape (runs, 2), against its angle in radians."""
    middle = angles.mean()
    design = np.column_stack([np.cos(angles - middle), np.sin(angles - middle)])
    cosine = fit_runs(design, values[:, 1], u[:, 1], _of_column(history, 1))
    (scale, best), covariance = propagate(
        lambda p: [np.copysign(np.hypot(*p), p[0]), middle + np.arctan(p[1] / p[0])],
        cosine.values,
        cosine.covariance,
    )
    design = np.column_stack([np.ones(len(angles)), np.sin(angles - best)])
    tilt = fit_runs(design, values[:, 0], u[:, 0], _of_column(history, 0))
    return AlignmentFit(scale, best, covariance, cosine, tilt)


def _of_column(history: History, column: int) -> History:
    change, change_u = history.change[:, [column]], history.change_u[:, [column]]
    return replace(history, change=change, change_u=change_u).acting(np.ones((1, 1)))

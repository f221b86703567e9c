"""Aligning the input axis with the slide: a cosine through the scales of several settings."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import coverage_factor, least_squares, propagate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P, ScatterTest, assess_scatter

_LIKELY = 3.0  # a Bayes factor: the usual threshold of positive evidence


@dataclass(frozen=True)
class AngleFit:
    """Two fitted values, and what their residuals show."""

    values: Array
    covariance: Array
    test: ScatterTest

    @property
    def dof(self) -> float:
        """The degrees of freedom of the covariance."""
        return self.test.dof

    @property
    def scatter(self) -> float:
        """The runs' excess scatter, as a standard deviation."""
        return float(np.sqrt(self.test.excess[0]))

    @property
    def is_steady(self) -> bool:
        """Whether the runs show neither drift nor a clear excess of scatter."""
        return not (
            self.test.p_value < WARN_P or (self.test.drift and self.test.drift.odds > _LIKELY)
        )


def fit_runs(design: Array, values: Array, u: Array, history: History) -> AngleFit:
    """Fit with the runs' uncertainties as weights, and allow for excess scatter and drift."""
    u = np.maximum(u, 1e-12 * np.abs(values).max())
    residuals = least_squares(design, values, u).residuals
    stated, shapes = u[:, None, None] ** 2, [np.ones((len(values), 1, 1))]
    test = assess_scatter(design[:, None], residuals[:, None], stated, shapes, True, history)
    variances = u**2 + test.excess[0]
    fit = least_squares(design, values, np.sqrt(variances))
    if not test.drift:
        return AngleFit(fit.values, fit.covariance, test)
    gain = fit.covariance @ design.T / variances
    covariance = fit.covariance + test.drift_covariance(gain[:, :, None])
    by_drift = np.diagonal(test.drift_by_kind(gain[:, :, None]), axis1=1, axis2=2)
    half = test.half_widths(gain**2 @ u**2, np.vstack([np.sum(gain**2, axis=1), by_drift]))
    # The drift's size is in doubt, so the uncertainties are those that give the right intervals.
    factors = half / coverage_factor(test.dof) / np.sqrt(np.diag(covariance))
    return AngleFit(fit.values, covariance * np.outer(factors, factors), test)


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
    of_zero, of_scale = (_of_column(history, column) for column in range(2))
    # A steady drift of the scale factor passes for another best angle, and a run is too short to
    # show it. So it is allowed for once the zero, which shows drift far better, is not steady.
    unwatched = replace(of_scale, change_u=np.full_like(of_scale.change_u, np.nan))
    fit = _fit(angles, values, u, of_zero, unwatched)
    if fit.tilt.is_steady:
        return fit
    return _fit(angles, values, u, of_zero, replace(of_scale, presumed=True))


def _fit(
    angles: Array, values: Array, u: Array, of_zero: History, of_scale: History
) -> AlignmentFit:
    middle = angles.mean()
    design = np.column_stack([np.cos(angles - middle), np.sin(angles - middle)])
    cosine = fit_runs(design, values[:, 1], u[:, 1], of_scale)
    (scale, best), covariance = propagate(
        lambda p: [np.copysign(np.hypot(*p), p[0]), middle + np.arctan(p[1] / p[0])],
        cosine.values,
        cosine.covariance,
    )
    design = np.column_stack([np.ones(len(angles)), np.sin(angles - best)])
    tilt = fit_runs(design, values[:, 0], u[:, 0], of_zero)
    return AlignmentFit(scale, best, covariance, cosine, tilt)


def _of_column(history: History, column: int) -> History:
    change, change_u = history.change[:, [column]], history.change_u[:, [column]]
    return replace(history, change=change, change_u=change_u).acting(np.ones((1, 1)))

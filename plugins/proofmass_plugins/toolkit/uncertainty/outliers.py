"""The leave-one-out test for a row that the others contradict."""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import f_tail, generalised_least_squares
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std

# The share of sound experiments in which some row is named, and in which one is dropped. Dropping
# needs more evidence, since a sound row that is dropped makes the scatter look too small.
SUSPECT_P, REJECT_P = 1e-2, 1e-4
_FEWEST_DOF = 2  # with fewer, the other rows cannot tell their own scatter
_ROBUST_DOF = 15  # with as many, a median is steady enough to bound the variance
_ROBUST_MARGIN = 3.0  # the variance is at most this many times its robust estimate
# Among this many rows, none can pull the fit far enough to make a sound one look like an outlier.
_MANY_ROWS = 200
_GROSS = 50.0  # variances, or seven standard deviations: no sound row in a million is so far out


@dataclass(frozen=True)
class LeaveOneOut:
    """What leaving out each row does to a fit.

    Attributes
    ----------
    reductions
        The fall of the weighted sum of squared residuals, shape (n,).
    variance
        That of a weighted residual, without the worst row.
    p_value
        Of the largest reduction by the F test, with Bonferroni's correction. 1 if there are too
        few rows.
    """

    reductions: Array
    variance: float
    p_value: float

    @property
    def suspects(self) -> list[int]:
        """The row to name; several if the data cannot tell which it is; none if p > `SUSPECT_P`."""
        if self.p_value > SUSPECT_P:
            return []
        as_bad = 0.999 * self.reductions.max() - 2 * self.variance
        return np.flatnonzero(self.reductions > as_bad).tolist()

    @property
    def worst(self) -> int:
        """The row that the others contradict most."""
        return int(self.reductions.argmax())

    @property
    def rejected(self) -> list[int]:
        """The rows to drop before fitting again; none if p > `REJECT_P`.

        That is the worst and, among many rows, the gross outliers at least half as far out.
        """
        if self.p_value > REJECT_P:
            return []
        if len(self.reductions) <= _MANY_ROWS:
            return [self.worst]
        largest = self.reductions[self.worst]
        least = min(max(_GROSS * self.variance, largest / 4), largest)
        return np.flatnonzero(self.reductions >= least).tolist()


def leave_one_out(design: Array, residuals: Array, covariances: Array | None = None) -> LeaveOneOut:
    """Test each row against a fit to the others. Shapes are (n, d, p), (n, d) and (n, d, d)."""
    count, width, _ = design.shape
    fit = generalised_least_squares(design, residuals, covariances)
    dof = fit.dof - width
    if dof < _FEWEST_DOF or not fit.chi2:
        return LeaveOneOut(np.zeros(count), np.nan, 1.0)
    errors = (fit.whiten @ fit.residuals[:, :, None])[:, :, 0]
    leverage = fit.whiten @ np.einsum("ndp,pne->nde", design, fit.gain) @ np.linalg.inv(fit.whiten)
    redundancy, axes = np.linalg.eigh(np.eye(width) - leverage)
    # Along an axis that only this row determines, it has no residual to test.
    testable = redundancy > 1e-6
    along = np.einsum("nde,nd->ne", axes, errors)
    scores = np.where(testable, along / np.sqrt(np.where(testable, redundancy, 1)), 0)
    reductions = np.sum(scores**2, axis=1)
    variance = max(fit.chi2 - reductions.max(), 0) / dof
    if dof >= _ROBUST_DOF:  # several outliers hide each other in a mean square, but not in a median
        variance = min(variance, _ROBUST_MARGIN * robust_std(scores[testable]) ** 2)
    variance = max(variance, 1e-12 * fit.chi2 / dof)
    p_value = count * f_tail(reductions.max() / width / variance, width, dof)
    return LeaveOneOut(reductions, variance, min(p_value, 1.0))

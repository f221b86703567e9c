"""Generalised least squares, for rows of several values with correlated errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.arrays import Array

_RCOND = 1e-10  # a direction this much weaker than the strongest is undetermined


@dataclass(frozen=True)
class GeneralisedFit:
    """A linear fit of p parameters to n rows of d values.

    Attributes
    ----------
    values, determined
        Shape (p,). Values that are not determined are those of least norm.
    gain
        The derivatives of the values by the observations, shape (p, n, d).
    residuals
        Observed minus fitted, shape (n, d).
    whiten
        The matrices that make each row's errors independent and of unit size, shape (n, d, d).
    dof
        The residual degrees of freedom.
    """

    values: Array
    determined: NDArray[np.bool_]
    gain: Array
    residuals: Array
    whiten: Array
    dof: int

    @property
    def chi2(self) -> float:
        """The weighted sum of squared residuals."""
        return float(np.sum((self.whiten @ self.residuals[:, :, None]) ** 2))

    def covariance(self, covariances: Array) -> Array:
        """Propagate the rows' covariances to the values.

        Parameters
        ----------
        covariances
            Shape (n, d, d). They need not be those that weighted the fit.

        Returns
        -------
        ndarray
            Shape (p, p).
        """
        weighted = _row_by_row(self.gain, covariances).reshape(len(self.values), -1)
        return weighted @ self.gain.reshape(len(self.values), -1).T


def generalised_least_squares(
    design: Array, observed: Array, covariances: Array | None = None
) -> GeneralisedFit:
    """Fit ``design @ values = observed``, for n independent rows of d correlated values.

    Parameters
    ----------
    design
        Shape (n, d, p).
    observed
        Shape (n, d).
    covariances
        Of each row, shape (n, d, d). Without them, all values have equal weight.
    """
    count, width, size = design.shape
    whiten = np.broadcast_to(np.eye(width), (count, width, width))
    if covariances is not None:
        floor = 1e-12 * np.abs(covariances).max() + 1e-280  # keeps a singular one invertible
        whiten = np.linalg.inv(np.linalg.cholesky(covariances + floor * whiten))
    scaled = (whiten @ design).reshape(-1, size)
    lengths = np.linalg.norm(scaled, axis=0)
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(scaled / lengths, _RCOND)
    resolution = np.einsum("pr,rp->p", inverse, scaled / lengths)
    gain = _row_by_row((inverse / lengths[:, None]).reshape(size, count, width), whiten)
    values = np.tensordot(gain, observed)
    # One refinement wins back the digits that a large offset costs.
    values += np.tensordot(gain, observed - design @ values)
    dof = count * width - round(resolution.sum())
    return GeneralisedFit(
        values, resolution > 1 - 1e-6, gain, observed - design @ values, whiten, dof
    )


def _row_by_row(rows: Array, matrices: Array) -> Array:
    """Multiply rows (p, n, d) by each one's matrix (n, d, d)."""
    return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)

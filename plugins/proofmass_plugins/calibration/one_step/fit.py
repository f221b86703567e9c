"""The mathematics of one-step calibration: fit ``reference = A (raw - offset)`` to known poses.

Parameters are ordered as A by rows, then the offset. Covariances of poses have shape (n, d, d).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import least_squares

Array = NDArray[np.float64]


@dataclass(frozen=True)
class LinearFit:
    """A solution. ``gain``, shape (d² + d, n, d), is its response to an error in each reference."""

    matrix: Array
    offset: Array
    gain: Array
    residuals: Array

    @property
    def vector(self) -> Array:
        """The parameters."""
        return np.concatenate([self.matrix.ravel(), self.offset])

    def covariance(self, poses: Array) -> Array:
        """Propagate each pose's covariance, in the reference's unit, to first order."""
        return (
            np.einsum("pni,nij->pnj", self.gain, poses).reshape(len(self.gain), -1)
            @ self.gain.reshape(len(self.gain), -1).T
        )


def design_matrix(raw: Array, matrix: Array, offset: Array) -> Array:
    """Give the derivatives of each pose's calibrated reading by the parameters, (n, d, d² + d)."""
    count, size = raw.shape
    by_matrix = np.einsum("ij,nk->nijk", np.eye(size), raw - offset).reshape(count, size, -1)
    return np.concatenate([by_matrix, np.broadcast_to(-matrix, (count, size, size))], axis=2)


def fit_unweighted(raw: Array, reference: Array) -> LinearFit:
    """Minimise the sum of squared residuals. Both arrays have shape (n, d)."""
    centre = raw.mean(axis=0)
    columns = np.column_stack([raw - centre, np.ones(len(raw))])
    rows = np.array([least_squares(columns, component).values for component in reference.T])
    matrix = rows[:, :-1]
    offset = centre - np.linalg.solve(matrix, rows[:, -1])
    gain = _gain(design_matrix(raw, matrix, offset), np.eye(len(offset)))
    return LinearFit(matrix, offset, gain, reference - (raw - offset) @ matrix.T)


def fit_weighted(
    raw: Array, reference: Array, raw_covariance: Array, reference_covariance: Array
) -> LinearFit:
    """Find the most likely calibration when both readings and references have errors."""
    fit = fit_unweighted(raw, reference)
    size = raw.shape[1]
    for _ in range(50):
        total = reference_covariance + fit.matrix @ raw_covariance @ fit.matrix.T
        whiten = np.linalg.inv(np.linalg.cholesky(total))
        pull = np.linalg.solve(total, fit.residuals[..., None])
        adjusted = raw + (raw_covariance @ fit.matrix.T @ pull)[..., 0]
        gain = _gain(design_matrix(adjusted, fit.matrix, fit.offset), whiten)
        change = np.tensordot(gain, fit.residuals)
        matrix, offset = (
            fit.matrix + change[:-size].reshape(size, size),
            fit.offset + change[-size:],
        )
        fit = LinearFit(matrix, offset, gain, reference - (raw - offset) @ matrix.T)
        if np.all(change**2 <= 1e-16 * np.diag(fit.covariance(total))):
            break
    return fit


def _gain(slopes: Array, whiten: Array) -> Array:
    count, size, parameters = slopes.shape
    flat = (whiten @ slopes).reshape(-1, parameters)
    lengths = np.linalg.norm(flat, axis=0)
    inverse = (np.linalg.pinv(flat / lengths) / lengths[:, None]).reshape(
        parameters, count, 1, size
    )
    return (inverse @ whiten)[:, :, 0]


def tilt_pattern(reference: Array, gravity: float) -> Array:
    """Give each pose's covariance for a tilt of 1 rad rms each way, which lies across gravity."""
    return gravity**2 * np.eye(reference.shape[1]) - reference[:, :, None] * reference[:, None, :]

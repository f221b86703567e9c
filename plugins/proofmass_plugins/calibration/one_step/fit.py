"""The mathematics of one-step calibration: fit ``reference = A (raw - offset)`` to known poses.

Parameters are ordered as A by rows, then the offset. Covariances of poses have shape (n, d, d).
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import GeneralisedFit, generalised_least_squares, least_squares
from proofmass_plugins.toolkit.arrays import Array

_MOST_ITERATIONS = 50
_TOLERANCE = 1e-8  # of a parameter's standard uncertainty
_ROUNDING = 1e-12  # of the references: an update that moves the fit by less is rounding


@dataclass(frozen=True)
class PoseFit:
    """A calibration, with the least-squares problem linearised about it."""

    matrix: Array
    offset: Array
    residuals: Array
    linearised: GeneralisedFit
    converged: bool = True


def design_matrix(raw: Array, matrix: Array, offset: Array) -> Array:
    """Give the derivatives of each pose's calibrated reading by the parameters, (n, d, d² + d)."""
    count, size = raw.shape
    by_matrix = np.einsum("ij,nk->nijk", np.eye(size), raw - offset).reshape(count, size, -1)
    return np.concatenate([by_matrix, np.broadcast_to(-matrix, (count, size, size))], axis=2)


def fit_unweighted(raw: Array, reference: Array) -> PoseFit:
    """Minimise the sum of squared residuals. Both arrays have shape (n, d)."""
    centre = raw.mean(axis=0)
    columns = np.column_stack([raw - centre, np.ones(len(raw))])
    rows = np.array([least_squares(columns, component).values for component in reference.T])
    matrix = rows[:, :-1]
    offset = centre - np.linalg.solve(matrix, rows[:, -1])
    residuals = reference - (raw - offset) @ matrix.T
    linearised = generalised_least_squares(design_matrix(raw, matrix, offset), residuals)
    return PoseFit(matrix, offset, residuals, linearised)


def fit_but_last(raw: Array, reference: Array) -> PoseFit:
    """Do as `fit_unweighted` without the last pose, which has a residual but moves nothing.

    One repeat would unbalance opposite poses, and so let tilt into the scale in first order.
    """
    fit = fit_unweighted(raw[:-1], reference[:-1])
    residuals, linear = reference - (raw - fit.offset) @ fit.matrix.T, fit.linearised
    linear = replace(
        linear,
        gain=np.pad(linear.gain, [(0, 0), (0, 1), (0, 0)]),
        residuals=residuals,
        whiten=np.concatenate([linear.whiten, linear.whiten[:1]]),
        dof=linear.dof + raw.shape[1],
    )
    return replace(fit, residuals=residuals, linearised=linear)


def fit_weighted(
    raw: Array, reference: Array, raw_covariance: Array, reference_covariance: Array
) -> PoseFit:
    """Find the most likely calibration when both readings and references have errors."""
    fit = fit_unweighted(raw, reference)
    size = raw.shape[1]
    for _ in range(_MOST_ITERATIONS):
        total = reference_covariance + fit.matrix @ raw_covariance @ fit.matrix.T
        weighted = np.linalg.solve(total, fit.residuals[..., None])
        adjusted = raw + (raw_covariance @ fit.matrix.T @ weighted)[..., 0]
        design = design_matrix(adjusted, fit.matrix, fit.offset)
        update = generalised_least_squares(design, fit.residuals, total)
        matrix = fit.matrix + update.values[:-size].reshape(size, size)
        offset = fit.offset + update.values[-size:]
        negligible = np.abs(update.values) <= _TOLERANCE * np.sqrt(
            np.diag(update.covariance(total))
        )
        rounding = np.abs(design @ update.values).max() <= _ROUNDING * np.abs(reference).max()
        converged = bool(negligible.all() or rounding)
        fit = PoseFit(matrix, offset, reference - (raw - offset) @ matrix.T, update, converged)
        if converged:
            break
    return fit


def tilt_pattern(reference: Array, gravity: float) -> Array:
    """Give each pose's covariance for a tilt of 1 rad rms each way, which lies across gravity."""
    return gravity**2 * np.eye(reference.shape[1]) - reference[:, :, None] * reference[:, None, :]

"""First-order propagation of a covariance through a function."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from proofmass.arrays import Array


def jacobian(function: Callable[[Array], ArrayLike], at: ArrayLike, steps: ArrayLike) -> Array:
    """Differentiate a function by central differences.

    Parameters
    ----------
    function
        Takes an array of shape (inputs,). Its result is flattened.
    at
        The point, shape (inputs,).
    steps
        One step for all inputs, or one for each, in their units. A zero step gives zeros.

    Returns
    -------
    ndarray
        Shape (outputs, inputs).
    """
    point = np.asarray(at, dtype=float)
    derivatives = np.zeros((np.size(function(point)), point.size))
    for index, size in enumerate(np.broadcast_to(np.asarray(steps, dtype=float), point.shape)):
        if size > 0:
            above, below = point.copy(), point.copy()
            above[index] += size
            below[index] -= size
            change = np.ravel(function(above)) - np.ravel(function(below))
            derivatives[:, index] = change / (above[index] - below[index])
    return derivatives


def propagate(
    function: Callable[[Array], ArrayLike], values: ArrayLike, covariance: ArrayLike
) -> tuple[Array, Array]:
    """Propagate a covariance through a function, to first order (GUM, section 5.2).

    Parameters
    ----------
    function
        Takes an array of shape (inputs,). Its result is flattened.
    values, covariance
        Of the inputs, shapes (inputs,) and (inputs, inputs).

    Returns
    -------
    values, covariance
        Of the outputs, shapes (outputs,) and (outputs, outputs). An output that depends on an input
        of unknown (NaN) variance has unknown variance too.
    """
    point, matrix = np.asarray(values, dtype=float), np.asarray(covariance, dtype=float)
    variance = np.diag(matrix)
    unknown = np.isnan(variance)
    u = np.sqrt(np.where(unknown, 1e-12, np.maximum(variance, 0)))
    steps = np.where(u > 0, np.fmax(1e-3 * u, 1e-10 * np.abs(point)), 0)
    derivatives = jacobian(function, point, np.where(np.isnan(point), 0, steps))
    result = np.asarray(function(point), dtype=float).ravel()
    affected = np.any(derivatives[:, unknown] != 0, axis=1) | np.isnan(result)
    derivatives = np.where(affected[:, None], 0, derivatives)
    return result, np.where(
        affected | affected[:, None], np.nan, derivatives @ np.nan_to_num(matrix) @ derivatives.T
    )

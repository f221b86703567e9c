"""Non-negative least squares of a few unknowns, started from a guess of which are positive."""

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array

_MOST_INFLATION = 1e6  # of a variance by collinearity: the normal equations keep ten digits
_ROUNDING = 1e-14  # of the largest projection of the target: a smaller gradient is none
_EXCHANGES = 4  # for each unknown; it takes more only if they go round in a circle


def nonnegative_least_squares(design: Array, target: Array, guess: NDArray[np.bool_]) -> Array:
    """Give the factors, none negative, of the columns of ``design`` that best fit the target."""
    normal = design.T.dot(design)
    lengths = np.sqrt(normal.diagonal())
    scaled = _by_active_set(
        normal / lengths / lengths[:, None], target.dot(design) / lengths, guess
    )
    if scaled is None:
        # SciPy's orthogonal method suits any design, but its import takes longer than all the fits.
        from scipy.optimize import nnls

        scaled = nnls(design / lengths, target, maxiter=200)[0]
    return scaled / lengths


def _by_active_set(normal: Array, projections: Array, guess: NDArray[np.bool_]) -> Array | None:
    """Solve normal equations with a unit diagonal, or give nothing if they are ill-conditioned."""
    used, identity = guess.copy(), np.eye(len(guess))
    negligible = _ROUNDING * max(map(abs, projections.tolist()))
    for _ in range(_EXCHANGES * len(used)):
        try:
            inverse = np.linalg.inv(np.where(used[:, None] & used, normal, identity))
        except np.linalg.LinAlgError:
            return None
        if not all(0 < inflation < _MOST_INFLATION for inflation in inverse.diagonal().tolist()):
            return None
        factors = np.where(used, inverse.dot(projections), 0)
        if factors[lowest := factors.argmin()] < 0:
            used[lowest] = False
            continue
        gradient = np.where(used, 0, projections - normal.dot(factors))
        if gradient[steepest := gradient.argmax()] <= negligible:
            return factors
        used[steepest] = True
    return None

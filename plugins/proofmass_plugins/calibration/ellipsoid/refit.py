"""Repeating the fit of an ellipsoid for many Monte Carlo draws at once."""

import numpy as np

from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, UPPER
from proofmass_plugins.toolkit.arrays import Array

# So many sets, those that moved furthest, show whether another step is needed. Their next step must
# be this share of the tolerance, since the others' are only about as small.
_PROBES, _PROBE_MARGIN = 50, 0.25


def refit(points: Array, inverse: Array, tolerance: Array) -> tuple[Array, Array]:
    """Fit k sets of poses at once, each near the unit sphere.

    Every set shares one inverse normal matrix, so a Gauss-Newton step needs no solve. The gradient
    is each set's own, and so is the minimum that it reaches. If that is slow to converge, as for
    poses on a small cap, each set gets its own normal matrix too.

    Parameters
    ----------
    points
        Shape (3, n, k).
    inverse
        Of the normal matrix of the undisturbed poses, shape (9, 9).
    tolerance
        A step below this in every parameter ends the search, shape (9,).

    Returns
    -------
    The changes of the fit, shape (9, k), NaN for a set that did not converge, and the points as
    the refits calibrate them, shape (3, n, k).
    """
    with np.errstate(all="ignore"):
        changes, calibrated = _descend(points, inverse, tolerance, 8)
        if (failed := np.isnan(changes[0])).any():
            changes[:, failed], calibrated[..., failed] = _descend(
                points[..., failed], None, tolerance, 20
            )
    return changes, calibrated


def _descend(
    points: Array, inverse: Array | None, tolerance: Array, steps: int
) -> tuple[Array, Array]:
    changes = np.zeros((PARAMETERS, points.shape[2]))
    centred = calibrated = points
    for _ in range(steps):
        gradient = _gradient(centred, calibrated, changes)
        step = (
            _own_steps(centred, calibrated, changes, gradient)
            if inverse is None
            else inverse @ gradient
        )
        changes -= step
        centred = points - changes[6:, None]
        calibrated = _transformed(centred, changes)
        converged = np.all(np.abs(step) <= tolerance[:, None], axis=0)
        if converged.all():
            break
        if inverse is not None:
            far = np.argsort(np.max(np.abs(step) / tolerance[:, None], axis=0))[-_PROBES:]
            following = inverse @ _gradient(
                centred[..., far], calibrated[..., far], changes[:, far]
            )
            if np.all(np.abs(following) <= _PROBE_MARGIN * tolerance[:, None]):
                return changes, calibrated
    changes[:, ~converged] = np.nan
    return changes, calibrated


def _own_steps(centred: Array, calibrated: Array, changes: Array, gradient: Array) -> Array:
    directions = calibrated / np.linalg.norm(calibrated, axis=0)
    by_offset = -directions
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        by_offset[column] -= changes[index] * directions[row]
    derivatives = np.concatenate([directions[UPPER[0]] * centred[UPPER[1]], by_offset]).transpose(
        2, 0, 1
    )
    normal = np.nan_to_num(derivatives @ derivatives.transpose(0, 2, 1))
    # A set that has diverged must not make the whole batch singular.
    normal += 1e-13 * (1 + np.trace(normal, axis1=1, axis2=2))[:, None, None] * np.eye(PARAMETERS)
    return np.linalg.solve(normal, gradient.T[:, :, None])[:, :, 0].T


def _transformed(centred: Array, changes: Array) -> Array:
    out = np.empty_like(centred)
    for row, terms in enumerate((changes[0:3], changes[3:5], changes[5:6])):
        factors = terms.copy()
        factors[0] += 1
        np.einsum("jk,jnk->nk", factors, centred[row:], out=out[row])
    return out


def _gradient(centred: Array, calibrated: Array, changes: Array) -> Array:
    """Differentiate half the sum of squared residuals, shape (9, k)."""
    weights = np.einsum("ink,ink->nk", calibrated, calibrated)
    np.sqrt(weights, out=weights)
    np.reciprocal(weights, out=weights)
    weighted = calibrated * np.subtract(1, weights, out=weights)
    gradient = np.empty_like(changes)
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        np.einsum("nk,nk->k", weighted[row], centred[column], out=gradient[index])
    totals = weighted.sum(axis=1)
    gradient[6:] = -totals
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        gradient[6 + column] -= changes[index] * totals[row]
    return gradient

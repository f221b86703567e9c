"""Fitting the ellipsoid that readings of one field lie on: once, or for many draws at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
PARAMETERS = 9
UPPER = np.triu_indices(3)
_LONGEST_STEP = 0.25


@dataclass(frozen=True)
class Ellipsoid:
    """A fit for which ``matrix (raw - offset)`` has unit length. The matrix is upper triangular.

    A change of the fit is nine small numbers: the upper triangle of E, then t, that take a
    calibrated reading p to (I + E)(p - t). They are alike in size whatever the raw unit.

    Attributes
    ----------
    directions
        The field's unit vector in each pose, shape (n, 3).
    residuals
        Each calibrated reading's length less one, shape (n,).
    """

    matrix: Array
    offset: Array
    directions: Array
    residuals: Array

    @property
    def design(self) -> Array:
        """The residuals' derivatives by a change of the fit, shape (n, 9)."""
        return design(self.directions)

    @property
    def gradients(self) -> Array:
        """Each residual's derivative by its raw reading, shape (n, 3)."""
        return self.directions @ self.matrix

    def changed(self, changes: Array) -> tuple[Array, Array]:
        """Give matrices (3, 3, k) and offsets (3, k) after changes of shape (9, k)."""
        stretch = np.zeros((3, 3, changes.shape[1]))
        stretch[UPPER] = changes[:6]
        matrices = self.matrix[:, :, None] + self.matrix.T @ stretch
        return matrices, self.offset[:, None] + np.linalg.inv(self.matrix) @ changes[6:]


def design(directions: Array) -> Array:
    """Differentiate the length of each unit vector by a change of the fit, shape (n, 9)."""
    return np.column_stack([directions[:, UPPER[0]] * directions[:, UPPER[1]], -directions])


def fit_ellipsoid(raw: Array, noise: Array | None = None) -> Ellipsoid | None:
    """Fit readings of shape (n, 3), with no initial guess. ``None`` if the fit does not settle.

    ``noise`` is each reading's standard deviation, shape (n, 3). Noise lengthens a vector on
    average, which no number of poses averages away; if it is given, that bias is taken out.
    """
    centre, size = raw.mean(axis=0), raw.std(axis=0)
    if not size.all():
        return None
    points = (raw - centre) / size
    for start in (_algebraic(points), _sphere(points * size / size.max(), size / size.max())):
        if start is not None:
            found = _refine(raw, start[0] / size, centre + start[1] * size, noise)
            if found is not None:
                return found
    return None


def _algebraic(points: Array) -> tuple[Array, Array] | None:
    """Give the quadric nearest to the points in the algebraic sense, if it is an ellipsoid."""
    terms = np.column_stack([design(points), np.ones(len(points))])
    weights = np.linalg.svd(np.linalg.qr(terms, mode="r"))[2][-1]
    form = np.zeros((3, 3))
    form[UPPER] = weights[:6]
    form = (form + form.T) / 2
    try:
        centre = np.linalg.solve(form, weights[6:9] / 2)
        level = centre @ form @ centre - weights[9]
        return (np.linalg.cholesky(form / level).T, centre) if level else None
    except np.linalg.LinAlgError:
        return None


def _sphere(points: Array, scale: Array) -> tuple[Array, Array]:
    squares = np.sum(points**2, axis=1)
    centre = np.linalg.lstsq(2 * points, squares - squares.mean())[0]
    return np.diag(scale) / np.sqrt(squares.mean() + centre @ centre), centre / scale


def _refine(raw: Array, matrix: Array, offset: Array, noise: Array | None) -> Ellipsoid | None:
    """Take Gauss-Newton steps until they are lost in the scatter."""
    for _ in range(200):
        fit = _placed(raw, matrix, offset, noise)
        if not np.isfinite(fit.directions).all() or np.linalg.cond(matrix) > 1e6:
            return None
        change = np.linalg.lstsq(fit.design, -fit.residuals, rcond=1e-10)[0].astype(float)
        length = np.abs(change).max()
        if length < max(1e-5 * fit.residuals.std(), 1e-11):
            return fit
        change *= min(1, _LONGEST_STEP / length)
        matrix, offset = (part[..., 0] for part in fit.changed(change[:, None]))
    return None


def _placed(raw: Array, matrix: Array, offset: Array, noise: Array | None) -> Ellipsoid:
    """Find the residuals, and the point of the ellipsoid that each reading most likely came from.

    Derivatives taken at those points, not at the noisy readings, keep the fit consistent.
    """
    points = (raw - offset) @ matrix.T
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        directions, residuals = points / lengths, lengths[:, 0] - 1
        if noise is not None:
            gradients = directions @ matrix
            along = np.sum((noise * gradients) ** 2, axis=1)
            residuals -= (noise**2 @ np.sum(matrix**2, axis=0) - along) / 2
            pull = np.where(along > 0, residuals / along, 0)
            feet = points - (noise**2 * gradients * pull[:, None]) @ matrix.T
            directions = feet / np.linalg.norm(feet, axis=1, keepdims=True)
    return Ellipsoid(matrix, offset, directions, residuals)


def refit(points: Array, inverse: Array, tolerance: Array) -> tuple[Array, Array]:
    """Fit k sets of poses at once, each near the unit sphere.

    Every set shares one inverse normal matrix, so a Gauss-Newton step needs no solve. The gradient
    is each set's own, and so is the minimum that it reaches. If that is slow to settle, as for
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
    The changes of the fit, shape (9, k), NaN for a set that did not settle, and the points as
    the refits calibrate them, shape (3, n, k).
    """
    with np.errstate(all="ignore"):
        changes, calibrated = _descend(points, inverse, tolerance, 8)
        if (lost := np.isnan(changes[0])).any():
            changes[:, lost], calibrated[..., lost] = _descend(
                points[..., lost], None, tolerance, 20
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
        calibrated = _stretched(centred, changes)
        settled = np.all(np.abs(step) <= tolerance[:, None], axis=0)
        if settled.all():
            break
    changes[:, ~settled] = np.nan
    return changes, calibrated


def _own_steps(centred: Array, calibrated: Array, changes: Array, gradient: Array) -> Array:
    directions = calibrated / np.linalg.norm(calibrated, axis=0)
    by_offset = -directions
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        by_offset[column] -= changes[index] * directions[row]
    slopes = np.concatenate([directions[UPPER[0]] * centred[UPPER[1]], by_offset]).transpose(
        2, 0, 1
    )
    normal = np.nan_to_num(slopes @ slopes.transpose(0, 2, 1))
    # A set that has run away must not make the whole batch singular.
    normal += 1e-13 * (1 + np.trace(normal, axis1=1, axis2=2))[:, None, None] * np.eye(PARAMETERS)
    return np.linalg.solve(normal, gradient.T[:, :, None])[:, :, 0].T


def _stretched(centred: Array, changes: Array) -> Array:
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
    pulls = calibrated * np.subtract(1, weights, out=weights)
    gradient = np.empty_like(changes)
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        np.einsum("nk,nk->k", pulls[row], centred[column], out=gradient[index])
    totals = pulls.sum(axis=1)
    gradient[6:] = -totals
    for index, (row, column) in enumerate(zip(*UPPER, strict=True)):
        gradient[6 + column] -= changes[index] * totals[row]
    return gradient

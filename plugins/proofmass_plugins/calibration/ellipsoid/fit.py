"""Fitting the ellipsoid that readings of one field lie on."""

from dataclasses import dataclass

import numpy as np

from proofmass_plugins.toolkit.arrays import Array

PARAMETERS = 9
UPPER = np.triu_indices(3)
_LONGEST_STEP = 0.25  # a longer Gauss-Newton step goes beyond where the linearisation holds
_MOST_ITERATIONS = 200
_DEGENERATE = 1e6  # condition number: the ellipsoid is growing without bound along one axis
_TOLERANCE, _ROUNDING = 1e-5, 1e-11  # of the residuals' scatter, and of the field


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
        Each calibrated reading's length minus one, shape (n,).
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
    """Fit readings of shape (n, 3), with no initial guess. ``None`` if the fit does not converge.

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
    """Take Gauss-Newton steps until they are negligible beside the residuals."""
    for _ in range(_MOST_ITERATIONS):
        fit = _evaluate(raw, matrix, offset, noise)
        if not np.isfinite(fit.directions).all() or np.linalg.cond(matrix) > _DEGENERATE:
            return None
        change = np.linalg.lstsq(fit.design, -fit.residuals, rcond=1e-10)[0].astype(float)
        length = np.abs(change).max()
        if length < max(_TOLERANCE * fit.residuals.std(), _ROUNDING):
            return fit
        change *= min(1, _LONGEST_STEP / length)
        matrix, offset = (part[..., 0] for part in fit.changed(change[:, None]))
    return None


def _evaluate(raw: Array, matrix: Array, offset: Array, noise: Array | None) -> Ellipsoid:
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
            multipliers = np.where(along > 0, residuals / along, 0)
            nearest = points - (noise**2 * gradients * multipliers[:, None]) @ matrix.T
            directions = nearest / np.linalg.norm(nearest, axis=1, keepdims=True)
    return Ellipsoid(matrix, offset, directions, residuals)

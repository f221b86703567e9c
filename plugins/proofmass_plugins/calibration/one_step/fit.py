"""The mathematics of one-step calibration: fit ``reference = A (raw - offset)`` to known poses.

Parameters are ordered as A by rows, then the offset. Covariances of poses have shape (n, d, d).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import least_squares

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Fit:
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


def design(raw: Array, matrix: Array, offset: Array) -> Array:
    """Give the derivatives of each pose's calibrated reading by the parameters, (n, d, d² + d)."""
    count, size = raw.shape
    by_matrix = np.einsum("ij,nk->nijk", np.eye(size), raw - offset).reshape(count, size, -1)
    return np.concatenate([by_matrix, np.broadcast_to(-matrix, (count, size, size))], axis=2)


def fit_unweighted(raw: Array, reference: Array) -> Fit:
    """Minimise the sum of squared residuals. Both arrays have shape (n, d)."""
    centre = raw.mean(axis=0)
    columns = np.column_stack([raw - centre, np.ones(len(raw))])
    rows = np.array([least_squares(columns, component).values for component in reference.T])
    matrix = rows[:, :-1]
    offset = centre - np.linalg.solve(matrix, rows[:, -1])
    gain = _gain(design(raw, matrix, offset), np.eye(len(offset)))
    return Fit(matrix, offset, gain, reference - (raw - offset) @ matrix.T)


def fit_weighted(
    raw: Array, reference: Array, raw_covariance: Array, reference_covariance: Array
) -> Fit:
    """Find the most likely calibration when both readings and references have errors."""
    fit = fit_unweighted(raw, reference)
    size = raw.shape[1]
    for _ in range(50):
        total = reference_covariance + fit.matrix @ raw_covariance @ fit.matrix.T
        whiten = np.linalg.inv(np.linalg.cholesky(total))
        pull = np.linalg.solve(total, fit.residuals[..., None])
        adjusted = raw + (raw_covariance @ fit.matrix.T @ pull)[..., 0]
        gain = _gain(design(adjusted, fit.matrix, fit.offset), whiten)
        change = np.tensordot(gain, fit.residuals)
        matrix, offset = (
            fit.matrix + change[:-size].reshape(size, size),
            fit.offset + change[-size:],
        )
        fit = Fit(matrix, offset, gain, reference - (raw - offset) @ matrix.T)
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


def refitter(
    fit: Fit, raw: Array, raw_covariance: Array, reference_covariance: Array, weighted: bool
) -> Callable[[np.random.Generator, int], tuple[Array, Array]]:
    """Make ``draw(rng, count)``, which repeats the experiment and the fit ``count`` times.

    It gives A, shape (d, d, count), and the offset, shape (d, count). Readings are drawn already
    calibrated, so that each draw's own calibration is near the identity and well conditioned.
    """
    poses, size = raw.shape
    points = (raw - fit.offset) @ fit.matrix.T
    roots = _root(fit.matrix @ raw_covariance @ fit.matrix.T), _root(reference_covariance)
    inverse = np.linalg.inv(fit.matrix)
    # The gain, for the correction M and zero z in reference = M (calibrated - z).
    gain = np.concatenate(
        [
            np.einsum("ikq,kj->ijq", fit.gain[:-size].reshape(size, size, -1), inverse).reshape(
                size * size, -1
            ),
            fit.matrix @ fit.gain[-size:].reshape(size, -1),
        ]
    )

    def draw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        readings, references = (
            points[..., None] + root @ _normals(rng, (poses, size, count)) for root in roots
        )
        correction, zero = (
            _iterate(readings, references, gain) if weighted else _regress(readings, references)
        )
        return fit.matrix.T @ correction, fit.offset[:, None] + inverse @ zero

    return draw


def _normals(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Draw normal numbers by the Box-Muller transform, whose tails reach 6.7 σ.

    In single precision it is vectorised, and over twice as fast as NumPy's own method. Only the
    errors are drawn so; they are added to the readings in double precision.
    """
    count = math.prod(shape)
    pairs = -(-count // 2)
    words = rng.bit_generator.random_raw(pairs).view(np.uint32).reshape(2, pairs)
    radius, angle = normals = words.astype(np.float32)
    radius = np.sqrt(-2 * np.log((radius + 0.5) * 2.0**-32))
    angle *= 2 * np.pi * 2.0**-32
    np.cos(angle, out=normals[0])
    np.sin(angle, out=normals[1])
    normals *= radius
    return normals.ravel()[:count].reshape(shape)


def _root(covariances: Array) -> NDArray[np.float32]:
    """Give symmetric square roots. Unlike eigenvectors, these do not jump with the last digit."""
    values, vectors = np.linalg.eigh(covariances)
    scaled = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    return (scaled @ vectors.transpose(0, 2, 1)).astype(np.float32)


def _regress(readings: Array, references: Array) -> tuple[Array, Array]:
    """Solve the normal equations of every draw at once. Draws lie along the last axis."""
    centre, level = readings.mean(axis=0), references.mean(axis=0)
    readings -= centre
    gram = np.einsum("nic,njc->ijc", readings, readings)
    correction = _solve(gram, np.einsum("nic,njc->ijc", readings, references)).transpose(1, 0, 2)
    return correction, centre - _solve(correction.copy(), level[:, None])[:, 0]


def _iterate(readings: Array, references: Array, gain: Array) -> tuple[Array, Array]:
    """Solve the weighted equations of every draw, with the weights of the real fit."""
    _, size, count = readings.shape
    correction, zero = np.repeat(np.eye(size)[..., None], count, axis=2), np.zeros((size, count))
    for _ in range(4):
        residuals = references - np.einsum("ijc,njc->nic", correction, readings - zero)
        change = gain @ residuals.reshape(-1, count)
        correction += change[:-size].reshape(size, size, count)
        zero += change[-size:]
    return correction, zero


def _solve(left: Array, right: Array) -> Array:
    """Eliminate in place, without pivots: each matrix is positive definite or near the identity."""
    size = len(left)
    for pivot in range(size):
        scale = 1 / left[pivot, pivot]
        left[pivot, pivot + 1 :] *= scale
        right[pivot] *= scale
        for row in range(size):
            if row != pivot:
                left[row, pivot + 1 :] -= left[row, pivot] * left[pivot, pivot + 1 :]
                right[row] -= left[row, pivot] * right[pivot]
    return right

"""Repeating the one-step fit for many Monte Carlo draws at once."""

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.calibration.one_step.fit import PoseFit
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.draws import Redraw
from proofmass_plugins.toolkit.uncertainty.normals import fast_normals

_ITERATIONS = 4  # each shrinks a draw's error by about the relative size of the poses' errors


def refitter(
    fit: PoseFit, raw: Array, raw_covariance: Array, reference_covariance: Array, weighted: bool
) -> Redraw:
    """Make ``draw(rng, count)``, which repeats the experiment and the fit ``count`` times.

    It gives A, shape (d, d, count), and the offset, shape (d, count). Readings are drawn already
    calibrated, so that each draw's own calibration is near the identity and well conditioned.
    """
    poses, size = raw.shape
    points = (raw - fit.offset) @ fit.matrix.T
    roots = _root(fit.matrix @ raw_covariance @ fit.matrix.T), _root(reference_covariance)
    inverse, by_reference = np.linalg.inv(fit.matrix), fit.linearised.gain
    # The gain, for the correction M and zero z in reference = M (calibrated - z).
    gain = np.concatenate(
        [
            np.einsum("ikq,kj->ijq", by_reference[:-size].reshape(size, size, -1), inverse).reshape(
                size * size, -1
            ),
            fit.matrix @ by_reference[-size:].reshape(size, -1),
        ]
    )

    def draw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        readings, references = (
            points[..., None] + root @ fast_normals(rng, (poses, size, count)) for root in roots
        )
        correction, zero = (
            _iterate(readings, references, gain) if weighted else _regress(readings, references)
        )
        return fit.matrix.T @ correction, fit.offset[:, None] + inverse @ zero

    return draw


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
    for _ in range(_ITERATIONS):
        residuals = references - np.einsum("ijc,njc->nic", correction, readings - zero)
        change = gain @ residuals.reshape(-1, count)
        correction += change[:-size].reshape(size, size, count)
        zero += change[-size:]
    return correction, zero


def _solve(left: Array, right: Array) -> Array:
    """Solve in place, without pivoting: each matrix is positive definite or near the identity."""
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

"""Scatter that the stated uncertainties do not explain, found from a fit's residuals.

The excess may be of two known shapes, such as tilt of a rig and noise alike on every axis. Its
size and mix are marginalised on a grid, under the restricted likelihood (REML), so that an interval
includes their own uncertainty. With one shape and nothing stated, the result is the textbook one:
the residual variance and Student's t.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass.arrays import Array

# The mix of two shapes is an angle, on a grid that is fine near the first shape alone. Two thirds
# of the prior lie on the last shape alone: where the residuals cannot tell, that is the safe one.
_EDGES = np.r_[0, 0.002, 0.01, 0.04, np.linspace(0.12, np.pi / 2, 7)]
_ANGLES = np.r_[1e-4, (_EDGES[1:] + _EDGES[:-1]) / 2, np.pi / 2]
_PRIOR = np.r_[0.3, np.diff(_EDGES), 3.7]
_SIZES = 100
_FIRST_FACTOR = 1.96  # only starts an iteration, whose last digits would move with any other
_GROUP_VALUES = 120  # rows are taken in groups of about this many values, for linear time
_erfc = np.vectorize(math.erfc, otypes=[float])


@dataclass(frozen=True)
class Scatter:
    """How the residuals compare with the stated uncertainties.

    Attributes
    ----------
    chi2, dof
        Of the residuals against the stated covariance alone. Huge if nothing is stated.
    variances
        The best multiple of each shape to add, shape (shapes,).
    grid, weights
        The multiples that are plausible, shape (points, shapes), and their weights.
    """

    chi2: float
    dof: int
    variances: Array
    grid: Array
    weights: Array

    def half_widths(self, stated: Array, slopes: Array) -> Array:
        """Give expanded uncertainties (95 %), marginalised over the excess scatter.

        Parameters
        ----------
        stated
            Each result's variance from the stated covariance alone, shape (results,).
        slopes
            The variance that a unit multiple of each shape adds to it, shape (shapes, results).

        Returns
        -------
        ndarray
            The half-width of each result's interval, in its unit, shape (results,).
        """
        # Equally likely points, in order of size for each result, stand for the whole grid.
        std = np.sqrt(np.maximum(stated + self.grid @ slopes, 1e-300))
        order = np.argsort(std, axis=0)
        edges = np.sin(np.linspace(0, np.pi / 2, 41))
        levels, masses = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        cumulative = np.cumsum(self.weights[order], axis=0) - self.weights[order] / 2
        ordered = np.take_along_axis(std, order, axis=0)
        points = np.array(
            [np.interp(levels, c, s) for c, s in zip(cumulative.T, ordered.T, strict=True)]
        )
        half = _FIRST_FACTOR * points[:, 0]
        for _ in range(60):  # the tail is convex, so Newton's method climbs to the root
            z = half[:, None] / points / math.sqrt(2)
            slope = (np.exp(-np.minimum(z * z, 700)) / points) @ masses * math.sqrt(2 / math.pi)
            change = (_erfc(z) @ masses - 0.05) / slope
            half += change
            if np.all(np.abs(change) <= 1e-4 * half):
                break
        return half


def excess_scatter(
    design: Array, residuals: Array, stated: Array, shapes: Sequence[Array]
) -> Scatter:
    """Find the scatter to add to the stated covariance of each row of a fit.

    Parameters
    ----------
    design
        The derivatives of the d values of each of n rows by the p parameters, shape (n, d, p).
        There must be more values than the design has rank.
    residuals
        Shape (n, d).
    stated
        Each row's known covariance, shape (n, d, d). It may be zero.
    shapes
        One or two covariance patterns, each (n, d, d) and of like size. The last must be
        positive definite, such as the identity.
    """
    mixes, prior = np.ones((1, 1)), np.ones(1)
    if len(shapes) == 2:
        mixes, prior = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) ** 2, _PRIOR
    groups = _contrasts(design, residuals, [stated, *shapes])
    spectra = [_spectrum(groups, mix) for mix in mixes]
    dof = len(spectra[0][0])

    sizes, log_weights = [], []
    for known, squares, log_determinant in spectra:
        size = _size_grid(known, squares)
        total = known + size[:, None]
        log_step = math.log(math.log(size[1] / size[0]))
        sizes.append(size)
        log_weights.append(
            log_step - (log_determinant + np.sum(np.log(total) + squares / total, axis=1)) / 2
        )
    weights = np.exp(np.array(log_weights) - np.max(log_weights)) * prior[:, None]
    weights /= weights.sum()

    # The mean mix, since the likeliest may hold one shape alone and leave some results no error.
    mix = weights.sum(axis=1) @ mixes
    known, squares, _ = _spectrum(groups, mix) if len(mixes) > 1 else spectra[0]
    floor = 1e-12 * max(known.max(), 1e-12 * squares.mean(), 1e-280)
    grid = (np.array(sizes)[:, :, None] * mixes[:, None, :]).reshape(-1, len(shapes))
    chi2 = float(np.sum(squares / np.maximum(known, floor)))
    return Scatter(chi2, dof, _matching_size(known, squares) * mix, grid, weights.ravel())


def _contrasts(design: Array, residuals: Array, blocks: list[Array]) -> list[tuple[Array, Array]]:
    """For each group of rows, give the error contrasts of REML and their covariances."""
    rows, width, count = design.shape
    groups = max(1, rows * width // max(_GROUP_VALUES, 6 * count))
    found = []
    for first in range(groups):
        matrix = design[first::groups].reshape(-1, count)
        lengths = np.linalg.norm(matrix, axis=0)
        left, singular, _ = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1))
        free = left[:, np.sum(singular > 1e-10 * singular[0]) :]
        by_row = free.reshape(-1, width, free.shape[1])
        covariances = [
            free.T @ (block[first::groups] @ by_row).reshape(free.shape) for block in blocks
        ]
        found.append((free.T @ residuals[first::groups].ravel(), np.array(covariances)))
    return found


def _spectrum(groups: list[tuple[Array, Array]], mix: Array) -> tuple[Array, Array, float]:
    """Transform to axes on which the mix is the identity and the stated covariance is diagonal.

    Gives that diagonal, the squared residuals on those axes, and the mix's log determinant.
    """
    known, squares, log_determinant = [], [], 0.0
    for residuals, covariances in groups:
        root = np.linalg.cholesky(np.tensordot(mix, covariances[1:], 1))
        whiten = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whiten @ covariances[0] @ whiten.T)
        known.append(np.maximum(values, 0))
        squares.append((vectors.T @ whiten @ residuals) ** 2)
        log_determinant += 2 * np.log(np.diag(root)).sum()
    return np.concatenate(known), np.concatenate(squares), log_determinant


def _matching_size(known: Array, squares: Array) -> float:
    """Give the added variance that brings chi-square down to its degrees of freedom."""
    size = max(squares.mean() - known.max(), 1e-12 * squares.mean(), 1e-140)
    for _ in range(100):
        terms = squares / (known + size)
        change = (terms.sum() - len(squares)) / max(np.sum(terms / (known + size)), 1e-140)
        if change <= 1e-13 * size:
            break
        size += change
    return size


def _size_grid(known: Array, squares: Array) -> Array:
    """Space the plausible added variances evenly in their logarithm, which is their prior."""
    best, typical = _matching_size(known, squares), float(np.median(known))
    reach = math.exp(min(7 * math.sqrt(2 / len(known)) + 9 / len(known), 20))
    # Far below the stated variance an excess is as good as none, so the prior ends there.
    low = max((best + typical) / min(reach, 100) - typical, 1e-3 * typical)
    return np.geomspace(low, (best + typical) * reach, _SIZES)

"""The symmetric form of an ellipsoid's matrix.

Every ``R A``, with R a rotation, gives the same magnitudes. The polar decomposition ``A = R S``
picks the symmetric one, S, which turns the readings least.
"""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array


def symmetric(matrices: Array) -> Array:
    """Give the symmetric root of AᵀA, for A of shape (3, 3, ...). A matrix with NaN stays NaN."""
    stack = np.moveaxis(matrices, (0, 1), (-2, -1))
    known = np.isfinite(stack).all(axis=(-2, -1), keepdims=True)
    stack = np.where(known, stack, np.eye(3))
    squares, axes = np.linalg.eigh(stack.swapaxes(-2, -1) @ stack)
    roots = (axes * np.sqrt(np.abs(squares))[..., None, :]) @ axes.swapaxes(-2, -1)
    roots = (roots + roots.swapaxes(-2, -1)) / 2  # exactly, not only to rounding
    return np.moveaxis(np.where(known, roots, np.nan), (-2, -1), (0, 1))


def symmetric_jacobian(matrix: Array) -> Array:
    """Differentiate S by A, both row by row, shape (9, 9): S dS + dS S = Aᵀ dA + dAᵀ A."""
    root, identity = symmetric(matrix), np.eye(3)
    products = matrix.T @ np.eye(9).reshape(9, 3, 3)
    by_square = (products + products.swapaxes(1, 2)).reshape(9, 9).T
    sylvester = np.kron(root, identity) + np.kron(identity, root)
    return np.asarray(np.linalg.solve(sylvester, by_square), dtype=float)


def frame_rotation(matrix: Array) -> Array:
    """Give R, which takes a vector from the symmetric form's frame to that of ``matrix``."""
    return matrix @ np.linalg.inv(symmetric(matrix))


def frame_turn_deg(matrix: Array) -> float:
    """Give the angle between the frame of ``matrix`` and that of its symmetric form."""
    chord = np.linalg.norm(frame_rotation(matrix) - np.eye(3)) / np.sqrt(2)
    return float(np.degrees(2 * np.arcsin(min(chord / 2, 1))))

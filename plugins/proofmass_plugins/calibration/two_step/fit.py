"""The body axes from turns about each: every turn keeps gravity in a plane across its axis.

Arrays hold many sets of poses at once, along their last axis.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.normals import fast_normals


def turn_axis(points: Array) -> tuple[Array, Array]:
    """Give the normal of the plane that fits points (n, 3), and their rms extents, descending."""
    _, singular, right = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return right[2], singular / np.sqrt(len(points))


def signed_axes(normals: Array, near: Array) -> Array:
    """Sign three normals, the rows, to be right-handed and as close as can be to rows ``near``."""
    choices = [np.array(signs)[:, None] * normals for signs in product((1, -1), repeat=3)]
    return max(choices, key=lambda axes: (np.linalg.det(axes) > 0, np.sum(axes * near)))


def body_rotations(turns: Sequence[Array], axes: Array) -> Array:
    """Give the rotations from the sensor's frame to the body's, shape (3, 3, k).

    Parameters
    ----------
    turns
        The calibrated readings of the turns about x, y and z, each of shape (3, n, k).
    axes
        Their axes before any disturbance, as rows. These decide the signs.
    """
    return rotations_from(list(map(scatter_matrices, turns)), axes)


def scatter_matrices(points: Array) -> Array:
    """Sum the outer products of points, shape (3, n, k), about their mean: shape (3, 3, k)."""
    centred = points - points.mean(axis=1, keepdims=True)
    return np.asarray(np.einsum("ink,jnk->ijk", centred, centred))


def rotations_from(scatters: Sequence[Array], axes: Array) -> Array:
    """Give `body_rotations` from the `scatter_matrices` of the three turns."""
    found = np.array([_normals(own, axis) for own, axis in zip(scatters, axes, strict=True)])
    # Newton's iteration for the polar factor, which is the nearest rotation. It converges
    # quadratically from any three independent axes, and these are nearly perpendicular.
    for _ in range(12):
        cofactors = _cofactors(found)
        cofactors /= np.sum(cofactors[0] * found[0], axis=0)
        change = (cofactors - found) / 2
        found += change
        if not np.any(np.abs(change) > 1e-5):
            break
    return found


def _normals(scatters: Array, start: Array) -> Array:
    """Find each plane's normal by inverse iteration, which needs no eigensolver for each set."""
    adjugate = _cofactors(scatters)
    normals = np.einsum("ijk,j->ik", adjugate, start)
    for _ in range(3):
        normals = np.einsum("ijk,jk->ik", adjugate, normals)
    return normals / np.sqrt(np.einsum("ik,ik->k", normals, normals))


def _cofactors(matrices: Array) -> Array:
    out = np.empty_like(matrices)
    for i, j in product(range(3), repeat=2):
        np.multiply(matrices[i - 2, j - 2], matrices[i - 1, j - 1], out=out[i, j])
        out[i, j] -= matrices[i - 2, j - 1] * matrices[i - 1, j - 2]
    return out


def sample_cones(points: Array, tangents: Array, tilt: float, rng: np.random.Generator) -> Array:
    """Move points (3, n, k) near the unit sphere at random within a cone, keeping their lengths.

    ``tilt`` is the standard deviation in radians toward each of the two ``tangents``.
    """
    tilts = fast_normals(rng, (len(tangents), 2, points.shape[2])).astype(float)
    moved = points + ((tilt * tangents.transpose(0, 2, 1)) @ tilts).transpose(1, 0, 2)
    before, after = (np.einsum("ink,ink->nk", p, p) for p in (points, moved))
    moved *= np.sqrt(before / after)
    return moved

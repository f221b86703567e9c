"""Attitude as angles and as quaternions (x, y, z, w), both from the body to the local level.

From level, the body rotates by yaw about z, then by pitch about its y, then by roll about its x.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.toolkit.arrays import Array

Pairs = NDArray[np.complex128]


def from_angles(angles: ArrayLike) -> Array:
    """Give quaternions, shape (..., 4), from roll, pitch and yaw in radians, shape (..., 3)."""
    half = np.moveaxis(np.asarray(angles, dtype=float), -1, 0) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(half), np.sin(half)
    parts = [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
    return np.stack(parts, axis=-1)


def to_angles(quaternions: Array) -> Array:
    """Give roll, pitch and yaw in radians, shape (..., 3)."""
    x, y, z, w = np.moveaxis(quaternions, -1, 0)
    across, upward = 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    pitch = np.arctan2(2 * (w * y - x * z), np.hypot(across, upward))
    yaw = np.arctan2(2 * (x * y + w * z), 1 - 2 * (y * y + z * z))
    return np.stack([np.arctan2(across, upward), pitch, yaw], axis=-1)


def to_level(quaternions: Array, vectors: Array) -> Array:
    """Take vectors from the body's frame to the local level."""
    axis, w = quaternions[..., :3], quaternions[..., 3:]
    twice = 2 * np.cross(axis, vectors)
    return vectors + w * twice + np.cross(axis, twice)


def to_body(quaternions: Array, vectors: Array) -> Array:
    """Take vectors from the local level to the body's frame."""
    return to_level(quaternions * [-1, -1, -1, 1], vectors)


def levelled(force: Array, yaw: float = 0.0) -> Array:
    """Give the attitude in which a specific force, shape (3,), points up."""
    x, y, z = force
    return from_angles([np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z)), yaw])


def angle_uncertainties(angles: Array, covariances: Array) -> Array:
    """Give the uncertainties of roll, pitch and yaw from small rotations' covariances (n, 3, 3)."""
    _, pitch, yaw = angles.T
    roll_row = np.stack([np.cos(yaw), np.sin(yaw), 0 * yaw], axis=-1) / np.cos(pitch)[:, None]
    pitch_row = np.stack([-np.sin(yaw), np.cos(yaw), 0 * yaw], axis=-1)
    jacobian = np.stack(
        [roll_row, pitch_row, roll_row * np.sin(pitch)[:, None] + [0, 0, 1]], axis=1
    )
    variances = np.einsum("nij,njk,nik->ni", jacobian, covariances, jacobian)
    return np.minimum(np.sqrt(np.maximum(variances, 0)), np.pi)


def to_matrices(quaternions: Array) -> Array:
    """Give the rotation matrices, shape (..., 3, 3), that do as `to_level` does."""
    x, y, z, w = np.moveaxis(quaternions, -1, 0)
    rows = [
        [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
        [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
        [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
    ]
    return np.ascontiguousarray(np.moveaxis(2 * np.array(rows), (0, 1), (-2, -1)))


def from_rotation_vectors(vectors: Array) -> Array:
    """Give quaternions from rotation vectors (axis times angle in radians), shape (..., 3)."""
    angles = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.concatenate(
        [vectors * np.sinc(angles / (2 * np.pi)) / 2, np.cos(angles / 2)], axis=-1
    )


def rotate(vectors: Array, turns: Array) -> Array:
    """Rotate vectors by rotation vectors, both of shape (..., 3)."""
    return to_level(from_rotation_vectors(turns), vectors)


def product(first: Array, second: Array) -> Array:
    """Multiply quaternions, shape (n, 4), to give the rotation ``second``, then ``first``."""
    return _from_pairs(_product(_as_pairs(first), _as_pairs(second)))


def accumulate(steps: Array) -> Array:
    """Give the attitude before and after each of n rotations about body axes, shape (n + 1, 4)."""
    return _from_pairs(_running_product(_as_pairs(steps)))


def _as_pairs(quaternions: Array) -> Pairs:
    """As the complex pair a + b j, NumPy multiplies quaternions twice as fast."""
    x, y, z, w = quaternions.T
    return np.array([w + 1j * x, y + 1j * z])


def _from_pairs(pairs: Pairs) -> Array:
    a, b = pairs
    return np.column_stack([a.imag, b.real, b.imag, a.real])


def _running_product(steps: Pairs) -> Pairs:
    """Halve the number of steps at each level, so that all the work is in array operations."""
    count = steps.shape[1]
    out = np.empty((2, count + 1), dtype=complex)
    if count:
        out[:, ::2] = _running_product(_product(steps[:, : count - 1 : 2], steps[:, 1::2]))
        out[:, 1::2] = _product(out[:, :count:2], steps[:, ::2])
    else:
        out[:, 0] = 1, 0
    return out


def _product(first: Pairs, second: Pairs) -> Pairs:
    (a, b), (c, d) = first, second
    return np.array([a * c - b * d.conj(), a * d + b * c.conj()])


def perpendiculars(directions: Array) -> Array:
    """Give two unit vectors at right angles to each of directions (n, 3), shape (n, 2, 3)."""
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(directions, first)], axis=1)

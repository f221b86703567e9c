"""Inverting the nonlinear model of one axis or of three coupled axes. See `ieee1293_terms`."""

from functools import lru_cache

import numpy as np

from proofmass.fitting import compiled
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293_terms import OFFSET, SCALE, SYMBOLS, coefficient_rows

Triple = tuple[float, float, float]
_MOST_STEPS = 60  # enough to halve the way to the end of a branch down to rounding


def inverse(coefficients: Array, raw: Array) -> Array:
    """Give the accelerations, shape (n, axes), that cause readings of that shape.

    ``coefficients`` has shape (axes, 14), for one axis or three. The solution is the one on the
    branch through zero input, along which each reading is monotonic. A sample whose reading lies
    beyond that branch's turning point, or for which Newton's method does not converge, is NaN on
    every axis.
    """
    axes = len(coefficients)
    scaled = (raw - coefficients[:, OFFSET]) / coefficients[:, SCALE]
    rows, found = _normalised(coefficients), np.empty((len(raw), 3))
    _solve_all(rows, _limits_of(rows.tobytes()), _three_wide(scaled), found)
    return found[:, :axes]


def inverse_jacobian(coefficients: Array, acceleration: Array) -> Array:
    """Give the derivatives of the accelerations by the readings, shape (axes, axes, n)."""
    axes, jacobian = len(coefficients), np.empty((3, 3, len(acceleration)))
    _invert_all(_normalised(coefficients), _three_wide(acceleration), jacobian)
    return jacobian[:axes, :axes] / coefficients[:, SCALE, None]


def branch_limits(coefficients: Array) -> Array:
    """Give the inputs, shape (axes, 2), between which each axis's own response is monotonic."""
    limits = np.empty((len(coefficients), 2))
    for axis, row in enumerate(coefficients):
        c = dict(zip(SYMBOLS, row, strict=True))
        for end, side in enumerate((-1, 1)):
            slope = [3 * c["K3"], 2 * (c["Koq"] + side * c["K2"]), c["K"] + side * c["Ka"]]
            turns = [root.real for root in np.roots(slope) if root.imag == 0 and root.real > 0]
            limits[axis, end] = side * min(turns, default=np.inf)
    return limits


@lru_cache(maxsize=16)
def _limits_of(rows: bytes) -> Array:
    """Find the branch once for all the blocks of a record, since its roots are slow to find."""
    return branch_limits(np.frombuffer(rows).reshape(3, -1))


def _normalised(coefficients: Array) -> Array:
    """Scale to O = 0 and K = 1. A single axis gets two ideal companions that read zero."""
    rows = coefficient_rows(3, K=1)
    rows[: len(coefficients)] = coefficients / coefficients[:, SCALE, None]
    rows[:, OFFSET] = 0
    return rows


def _three_wide(values: Array) -> Array:
    wide = np.zeros((len(values), 3))
    wide[:, : values.shape[1]] = values
    return wide


@compiled(inline="always")
def _response(c: Array, k: int, i: float, p: float, o: float) -> tuple[float, float, float, float]:
    """Give axis k's reading without its step at zero, and its derivatives by i, p and o."""
    side = 1.0 if i >= 0 else -1.0
    linear = 1 + c[k, 3] * side + c[k, 9] * p + c[k, 10] * o
    square = c[k, 4] * side + c[k, 5]
    along_p = c[k, 7] + c[k, 11] * o + c[k, 12] * p
    along_o = c[k, 13] * o - c[k, 8]
    return (
        i * (linear + i * (square + i * c[k, 6])) + p * along_p + o * along_o,
        linear + i * (2 * square + 3 * i * c[k, 6]),
        along_p + c[k, 12] * p + c[k, 9] * i,
        along_o + c[k, 13] * o + c[k, 10] * i + c[k, 11] * p,
    )


@compiled
def _linearised(
    c: Array, x: float, y: float, z: float
) -> tuple[Triple, Triple, Triple, Triple, float]:
    """Give the three readings, the rows of their Jacobian's adjugate, and its determinant."""
    fx, xx, xy, xz = _response(c, 0, x, y, z)
    fy, yy, yz, yx = _response(c, 1, y, z, x)
    fz, zz, zx, zy = _response(c, 2, z, x, y)
    first = (yy * zz - yz * zy, xz * zy - xy * zz, xy * yz - xz * yy)
    second = (yz * zx - yx * zz, xx * zz - xz * zx, xz * yx - xx * yz)
    third = (yx * zy - yy * zx, xy * zx - xx * zy, xx * yy - xy * yx)
    return (fx, fy, fz), first, second, third, xx * first[0] + xy * second[0] + xz * third[0]


@compiled
def _inside(now: float, step: float, low: float, high: float) -> float:
    """Take the step, or go half way to the end of the branch if the step would leave it."""
    return min(max(now + step, (now + low) / 2), (now + high) / 2)


@compiled
def _solve(c: Array, limits: Array, u: float, v: float, w: float, orientation: float) -> Triple:
    """Newton's method from zero input. ``orientation`` is the determinant there."""
    x = y = z = 0.0
    # The error after a step is about the step's square times the curvature.
    tolerance = 1e-8 * (abs(u) + abs(v) + abs(w))
    for _ in range(_MOST_STEPS):
        f, first, second, third, determinant = _linearised(c, x, y, z)
        if not determinant * orientation > 0:
            break
        reciprocal = 1 / determinant
        eu, ev, ew = (u - f[0]) * reciprocal, (v - f[1]) * reciprocal, (w - f[2]) * reciprocal
        dx = first[0] * eu + first[1] * ev + first[2] * ew
        dy = second[0] * eu + second[1] * ev + second[2] * ew
        dz = third[0] * eu + third[1] * ev + third[2] * ew
        if abs(dx) + abs(dy) + abs(dz) <= tolerance:
            return x + dx, y + dy, z + dz
        x = _inside(x, dx, limits[0, 0], limits[0, 1])
        y = _inside(y, dy, limits[1, 0], limits[1, 1])
        z = _inside(z, dz, limits[2, 0], limits[2, 1])
    return np.nan, np.nan, np.nan


@compiled
def _solve_all(c: Array, limits: Array, scaled: Array, found: Array) -> None:
    stepped = c[0, 1] != 0 or c[1, 1] != 0 or c[2, 1] != 0
    orientation = _linearised(c, 0.0, 0.0, 0.0)[4]
    for n in range(len(scaled)):
        u, v, w = scaled[n, 0], scaled[n, 1], scaled[n, 2]
        if not np.isfinite(u + v + w):
            u = np.nan
        x, y, z = _solve(c, limits, u, v, w, orientation)
        if stepped:
            # The offset asymmetry is a step at zero input: a reading inside the step means zero.
            sx, sy, sz = np.sign(x), np.sign(y), np.sign(z)
            x, y, z = _solve(
                c, limits, u - c[0, 1] * sx, v - c[1, 1] * sy, w - c[2, 1] * sz, orientation
            )
            x = 0.0 if c[0, 1] != 0 and x * sx < 0 else x
            y = 0.0 if c[1, 1] != 0 and y * sy < 0 else y
            z = 0.0 if c[2, 1] != 0 and z * sz < 0 else z
        found[n, 0], found[n, 1], found[n, 2] = x, y, z


@compiled
def _invert_all(c: Array, acceleration: Array, jacobian: Array) -> None:
    for n in range(len(acceleration)):
        x, y, z = acceleration[n, 0], acceleration[n, 1], acceleration[n, 2]
        _, first, second, third, determinant = _linearised(c, x, y, z)
        reciprocal = 1 / determinant
        for k in range(3):
            jacobian[0, k, n] = first[k] * reciprocal
            jacobian[1, k, n] = second[k] * reciprocal
            jacobian[2, k, n] = third[k] * reciprocal

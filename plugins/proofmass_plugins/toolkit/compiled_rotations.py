"""Compiled vectors and quaternions. They are tuples, which stay in the processor's registers."""

import math

from proofmass.fitting import compiled
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.compiled_formulas import formula

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w
ZERO = (0.0, 0.0, 0.0)
_SERIES_BELOW = 2.5e-3  # rad²: below this the Taylor series is accurate to double precision

_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "fastmath": {"contract"}}
# Python calls a `loop`, which allocates nothing. A `kernel` is only ever a part of one, and so is
# a `formula`, which compiles far faster but can have no condition.
loop = compiled(**_OPTIONS)
kernel = compiled(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)


@formula
def take(values: Array, at: int) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@formula
def put(values: Array, at: int, vector: Vector) -> None:
    values[at], values[at + 1], values[at + 2] = vector


@formula
def plus(a: Vector, b: Vector, times: float) -> Vector:
    """Give ``a + times * b``."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@formula
def scaled(a: Vector, times: float) -> Vector:
    return times * a[0], times * a[1], times * a[2]


@formula
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def quaternion(rotation: Vector) -> Quaternion:
    """Give the quaternion of a rotation vector."""
    square = dot(rotation, rotation)
    if square < _SERIES_BELOW:
        sine = 0.5 - square * (1 / 48 - square * (1 / 3840 - square * (1 / 645120)))
        cosine = 1.0 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
    else:
        angle = math.sqrt(square)
        sine, cosine = math.sin(angle / 2) / angle, math.cos(angle / 2)
    return sine * rotation[0], sine * rotation[1], sine * rotation[2], cosine


@formula
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """Give the rotation ``b`` followed by ``a``, renormalised against rounding errors."""
    u, v = (a[0], a[1], a[2]), (b[0], b[1], b[2])
    axis, w = plus(plus(cross(u, v), v, a[3]), u, b[3]), a[3] * b[3] - dot(u, v)
    factor = 1.5 - 0.5 * (dot(axis, axis) + w * w)
    return factor * axis[0], factor * axis[1], factor * axis[2], factor * w


@formula
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@formula
def rotate(q: Quaternion, vector: Vector) -> Vector:
    axis = (q[0], q[1], q[2])
    twice = scaled(cross(axis, vector), 2.0)
    return plus(plus(vector, twice, q[3]), cross(axis, twice), 1.0)

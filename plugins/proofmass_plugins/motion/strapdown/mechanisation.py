"""The strapdown equations in the local-level frame: x east, y north, z up.

A fast loop sums the samples into increments, with coning and sculling. A slower one advances the
attitude, velocity and position by each increment.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.motion.earth import Earth, Site
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.compiled_formulas import formula, row
from proofmass_plugins.toolkit.compiled_rotations import (
    ZERO,
    Quaternion,
    Vector,
    cross,
    kernel,
    loop,
    plus,
    product,
    put,
    quaternion,
    rotate,
    scaled,
    take,
)
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.gravity import EARTH_RADIUS, EARTH_RATE, ECCENTRICITY2, SOMIGLIANA_K

# A state's columns. The attitude is the quaternion (x, y, z, w) from body to local level.
POSITION, VELOCITY, ATTITUDE, LATITUDE, STATE = 0, 3, 6, 10, 11
# An increment's columns, all in the body's frame at its start.
DELTA_ANGLE, DELTA_VELOCITY, DELTA_POSITION, STEP, INCREMENT = 0, 3, 6, 9, 10
# The Earth's rate, the transport rate, gravity, and the Earth's curvature.
EarthTerms = tuple[Vector, Vector, float, float]


def first_state(earth: Earth, attitude: ArrayLike, velocity: ArrayLike = ZERO) -> Array:
    """Give the state at the origin, from a quaternion and a velocity in m/s."""
    return np.concatenate([np.zeros(3), velocity, attitude, [earth.site[1]]], dtype=float)


def update_edges(samples: int, per_update: int) -> NDArray[np.int64]:
    """Give the samples at which the slow loop updates, with the first and the last."""
    return np.append(np.arange(0, samples - 1, per_update), samples - 1).astype(np.int64)


def increments(
    time: Array,
    rate: Array,
    force: Array,
    edges: NDArray[np.int64],
    averaged: bool = False,
    bias: ArrayLike = ZERO,
    out: Array | None = None,
) -> Array:
    """Sum the samples between ``edges`` into increments, shape (edges - 1, 10).

    Parameters
    ----------
    time
        Increasing, in seconds; it may be uneven.
    rate, force
        Shape (samples, 3), in rad/s and m/s².
    averaged
        Whether each is the mean since the sample before, as from a sensor that gives increments.
    bias
        What to subtract from the rate.
    out
        Where to put them. It is C-contiguous, and may have further columns.
    """
    found = np.empty((len(edges) - 1, INCREMENT)) if out is None else out
    offset: Array = np.asarray(bias, float)
    for rows in chunks(len(found), int(edges[-1] - edges[0]) // max(len(found), 1)):
        ends = edges[rows.start : rows.stop + 1]
        near = slice(max(ends[0] - 1, 0), ends[-1] + 2)  # the cubic takes a sample from each side
        parts = time[near], rate[near] - offset if offset.any() else rate[near], force[near]
        arrays = (np.require(part, float, ["C", "W"]) for part in parts)
        _sum_all(*arrays, ends - near.start, averaged, found[rows])
    return found


def navigate(steps: Array, start: Array, earth: Earth) -> Array:
    """Give the state before and after each increment, shape (increments + 1, 11)."""
    states = np.empty((len(steps) + 1, STATE))
    states[0] = start
    _advance_all(steps, earth.site, states)
    return states


@formula
def _trapezoid(time: Array, values: Array, at: int) -> Vector:
    """Integrate from sample ``at - 1`` to ``at`` along a line."""
    first, second = take(values, 3 * at - 3), take(values, 3 * at)
    return scaled(plus(first, second, 1.0), (time[at] - time[at - 1]) / 2)


@formula
def _cubic(time: Array, values: Array, at: int) -> Vector:
    """Integrate likewise along a cubic, accurately to fourth order."""
    before, first, second, after = (take(values, 3 * (at + k)) for k in range(-2, 2))
    step = time[at] - time[at - 1]
    integral, weight = _trapezoid(time, values, at), step * step / 12
    integral = plus(integral, plus(second, before, -1.0), weight / (time[at] - time[at - 2]))
    return plus(integral, plus(after, first, -1.0), -weight / (time[at + 1] - time[at - 1]))


@formula
def _compensated(
    angle: Vector, dv: Vector, step: float, rate: Array, force: Array, at: int
) -> tuple[Vector, Vector]:
    """Add to one sample's integrals the rotation, coning and sculling within its interval."""
    w0, w1 = take(rate, 3 * at - 3), take(rate, 3 * at)
    f0, f1 = take(force, 3 * at - 3), take(force, 3 * at)
    weight, rotation_term = step * step / 12, cross(angle, dv)
    dv = plus(plus(dv, rotation_term, 0.5), cross(angle, rotation_term), 1 / 6)
    sculling = plus(cross(w0, f1), cross(f0, w1), 1.0)
    return plus(angle, cross(w0, w1), weight), plus(dv, sculling, weight)


@formula
def _bortz(dtheta: Vector, angle: Vector) -> Vector:
    """Follow a rotation vector by a small one: Bortz's equation, to third order."""
    coning = cross(dtheta, angle)
    third = cross(plus(dtheta, angle, -1.0), coning)
    return plus(plus(plus(dtheta, angle, 1.0), coning, 0.5), third, 1 / 12)


@loop
def _sum_all(
    times: Array, rates: Array, forces: Array, ends: NDArray[np.int64], averaged: bool, found: Array
) -> None:
    time, rate, force, edges = row(times, 0), row(rates, 0), row(forces, 0), row(ends, 0)
    for update in range(len(found)):
        dtheta = dv = dp = ZERO
        for at in range(edges[update] + 1, edges[update + 1] + 1):
            step = time[at] - time[at - 1]
            if averaged:
                angle, gained = scaled(take(rate, 3 * at), step), scaled(take(force, 3 * at), step)
            elif 1 < at < len(times) - 1:
                angle, gained = _cubic(time, rate, at), _cubic(time, force, at)
            else:
                angle, gained = _trapezoid(time, rate, at), _trapezoid(time, force, at)
            angle, gained = _compensated(angle, gained, step, rate, force, at)
            gained = rotate(quaternion(dtheta), gained)
            dp = plus(dp, plus(dv, gained, 0.5), step)
            dtheta, dv = _bortz(dtheta, angle), plus(dv, gained, 1.0)
        increment = row(found, update)
        put(increment, DELTA_ANGLE, dtheta)
        put(increment, DELTA_VELOCITY, dv)
        put(increment, DELTA_POSITION, dp)
        increment[STEP] = time[edges[update + 1]] - time[edges[update]]


@formula
def attitude_of(state: Array) -> Quaternion:
    return state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3]


@formula
def set_attitude(state: Array, q: Quaternion) -> None:
    state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3] = q


@kernel
def _surface_gravity(sine: float) -> float:
    return (1 + SOMIGLIANA_K * sine * sine) / math.sqrt(1 - ECCENTRICITY2 * sine * sine)


@kernel
def earth_terms(state: Array, site: Site) -> EarthTerms:
    """Give the Earth's terms at a state. Normal gravity is scaled to the start's."""
    gravity, start = site
    if math.isnan(start):
        return ZERO, ZERO, gravity, 0.0
    sine, cosine, height = math.sin(state[LATITUDE]), math.cos(state[LATITUDE]), state[POSITION + 2]
    w_squared = 1 - ECCENTRICITY2 * sine * sine
    normal_radius = EARTH_RADIUS / math.sqrt(w_squared)
    about_north = state[VELOCITY] / (normal_radius + height)
    about_east = -state[VELOCITY + 1] / (normal_radius * (1 - ECCENTRICITY2) / w_squared + height)
    gravity *= _surface_gravity(sine) / _surface_gravity(math.sin(start))
    return (
        (0.0, EARTH_RATE * cosine, EARTH_RATE * sine),
        (about_east, about_north, about_north * sine / cosine),
        gravity * (1 - 2 * height / EARTH_RADIUS),
        1 / EARTH_RADIUS,
    )


@formula
def _frame_rotation(terms: EarthTerms, step: float) -> Vector:
    return scaled(plus(terms[0], terms[1], 1.0), -step)


@formula
def _translate(
    before: Array, step: float, dv: Vector, dp: Vector, terms: EarthTerms, after: Array
) -> None:
    """Advance a state's position, velocity and latitude."""
    q, velocity = attitude_of(before), take(before, VELOCITY)
    (earth_rate, transport, gravity, _), frame_rotation = terms, _frame_rotation(terms, step)
    dv, dp = rotate(q, dv), rotate(q, dp)
    dv = plus(dv, cross(frame_rotation, dv), 0.5)
    dp = plus(dp, cross(frame_rotation, dp), 1 / 3)
    midway = plus(plus(velocity, dv, 0.5), (0.0, 0.0, gravity), -step / 2)
    acceleration = plus((0.0, 0.0, -gravity), cross(plus(transport, earth_rate, 2.0), midway), -1.0)
    dp = plus(plus(dp, velocity, step), acceleration, step * step / 2)
    put(after, POSITION, plus(take(before, POSITION), dp, 1.0))
    put(after, VELOCITY, plus(plus(velocity, dv, 1.0), acceleration, step))
    after[LATITUDE] = before[LATITUDE] - transport[0] * step


@kernel
def advance(
    before: Array,
    step: float,
    dtheta: Vector,
    dv: Vector,
    dp: Vector,
    terms: EarthTerms,
    after: Array,
) -> None:
    """Advance a state by one increment. ``after`` may be ``before``."""
    _translate(before, step, dv, dp, terms, after)
    rotated = product(attitude_of(before), quaternion(dtheta))
    set_attitude(after, product(quaternion(_frame_rotation(terms, step)), rotated))


@loop
def _advance_all(steps: Array, site: Site, states: Array) -> None:
    for at in range(len(steps)):
        state, increment = row(states, at), row(steps, at)
        dtheta, dv = take(increment, DELTA_ANGLE), take(increment, DELTA_VELOCITY)
        dp, terms = take(increment, DELTA_POSITION), earth_terms(state, site)
        advance(state, increment[STEP], dtheta, dv, dp, terms, row(states, at + 1))

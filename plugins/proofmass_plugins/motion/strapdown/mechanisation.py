"""The strapdown equations in the local-level frame: x east, y north, z up.

A fast loop sums the samples into increments, with coning and sculling. A slower one advances the
attitude, velocity and position by each increment.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.motion.earth import Earth, Site
from proofmass_plugins.toolkit.arrays import Array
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
    row,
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
    """
    found = np.empty((len(edges) - 1, INCREMENT))
    for rows in chunks(len(found), int(edges[-1] - edges[0]) // max(len(found), 1)):
        ends = edges[rows.start : rows.stop + 1]
        near = slice(max(ends[0] - 1, 0), ends[-1] + 2)  # the cubic takes a sample from each side
        parts = time[near], rate[near] - bias if np.any(bias) else rate[near], force[near]
        arrays = (np.require(part, float, ["C", "W"]) for part in parts)
        _sum_all(*arrays, ends - near.start, averaged, found[rows])
    return found


def navigate(steps: Array, start: Array, earth: Earth) -> Array:
    """Give the state before and after each increment, shape (increments + 1, 11)."""
    states = np.empty((len(steps) + 1, STATE))
    states[0] = start
    _advance_all(steps, earth.site, states)
    return states


@kernel
def _integral(time: Array, values: Array, at: int, samples: int) -> Vector:
    """Integrate from sample ``at - 1`` to ``at`` along a cubic, accurately to fourth order."""
    before, after = at - 2, at + 1
    first, second, step = take(values, 3 * at - 3), take(values, 3 * at), time[at] - time[at - 1]
    integral, weight = scaled(plus(first, second, 1.0), step / 2), step * step / 12
    if before < 0 or after == samples:
        return integral
    first_change = plus(second, take(values, 3 * before), -1.0)
    last_change = plus(take(values, 3 * after), first, -1.0)
    integral = plus(integral, first_change, weight / (time[at] - time[before]))
    return plus(integral, last_change, -weight / (time[after] - time[at - 1]))


@loop
def _sum_all(
    times: Array, rates: Array, forces: Array, ends: NDArray[np.int64], averaged: bool, found: Array
) -> None:
    time, rate, force, edges = row(times, 0), row(rates, 0), row(forces, 0), row(ends, 0)
    for update in range(len(found)):
        dtheta = dv = dp = ZERO
        for at in range(edges[update] + 1, edges[update + 1] + 1):
            step = time[at] - time[at - 1]
            w0, w1 = take(rate, 3 * at - 3), take(rate, 3 * at)
            f0, f1 = take(force, 3 * at - 3), take(force, 3 * at)
            if averaged:
                sample_angle, sample_dv = scaled(w1, step), scaled(f1, step)
            else:
                sample_angle = _integral(time, rate, at, len(times))
                sample_dv = _integral(time, force, at, len(times))
            weight = step * step / 12
            rotation_term = cross(sample_angle, sample_dv)
            sample_dv = plus(
                plus(sample_dv, rotation_term, 0.5), cross(sample_angle, rotation_term), 1 / 6
            )
            sample_dv = plus(sample_dv, plus(cross(w0, f1), cross(f0, w1), 1.0), weight)  # sculling
            sample_angle = plus(sample_angle, cross(w0, w1), weight)  # coning
            sample_dv = rotate(quaternion(dtheta), sample_dv)
            dp = plus(dp, plus(dv, sample_dv, 0.5), step)
            dv = plus(dv, sample_dv, 1.0)
            coning = cross(dtheta, sample_angle)  # Bortz's equation, to third order
            third = cross(plus(dtheta, sample_angle, -1.0), coning)
            dtheta = plus(plus(plus(dtheta, sample_angle, 1.0), coning, 0.5), third, 1 / 12)
        increment = row(found, update)
        put(increment, DELTA_ANGLE, dtheta)
        put(increment, DELTA_VELOCITY, dv)
        put(increment, DELTA_POSITION, dp)
        increment[STEP] = time[edges[update + 1]] - time[edges[update]]


@kernel
def attitude_of(state: Array) -> Quaternion:
    return state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3]


@kernel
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
    q, velocity = attitude_of(before), take(before, VELOCITY)
    earth_rate, transport, gravity, _ = terms
    frame_rotation = scaled(plus(earth_rate, transport, 1.0), -step)
    dv, dp = rotate(q, dv), rotate(q, dp)
    dv = plus(dv, cross(frame_rotation, dv), 0.5)
    dp = plus(dp, cross(frame_rotation, dp), 1 / 3)
    midway = plus(plus(velocity, dv, 0.5), (0.0, 0.0, gravity), -step / 2)
    acceleration = plus((0.0, 0.0, -gravity), cross(plus(transport, earth_rate, 2.0), midway), -1.0)
    dp = plus(plus(dp, velocity, step), acceleration, step * step / 2)
    put(after, POSITION, plus(take(before, POSITION), dp, 1.0))
    put(after, VELOCITY, plus(plus(velocity, dv, 1.0), acceleration, step))
    rotated = product(q, quaternion(dtheta))
    set_attitude(after, product(quaternion(frame_rotation), rotated))
    after[LATITUDE] = before[LATITUDE] - transport[0] * step


@loop
def _advance_all(steps: Array, site: Site, states: Array) -> None:
    for at in range(len(steps)):
        state, increment = row(states, at), row(steps, at)
        dtheta, dv = take(increment, DELTA_ANGLE), take(increment, DELTA_VELOCITY)
        dp, terms = take(increment, DELTA_POSITION), earth_terms(state, site)
        advance(state, increment[STEP], dtheta, dv, dp, terms, row(states, at + 1))

"""The strapdown equations in the local-level frame: x east, y north, z up.

A fast loop sums the samples into increments, with coning and sculling. A slower one advances the
attitude, velocity and position by each increment.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.fitting import compiled
from proofmass_plugins.motion.earth import Earth, Site
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.compiled_rotations import (
    ZERO,
    Quaternion,
    Vector,
    cross,
    kernel,
    plus,
    product,
    put,
    quaternion,
    rotate,
    scaled,
    take,
)
from proofmass_plugins.toolkit.gravity import EARTH_RADIUS, EARTH_RATE, ECCENTRICITY2, SOMIGLIANA_K

# A state's columns. The attitude is the quaternion (x, y, z, w) from body to local level.
POSITION, VELOCITY, ATTITUDE, LATITUDE, STATE = 0, 3, 6, 10, 11
# An increment's columns, all in the body's frame at its start.
DELTA_ANGLE, DELTA_VELOCITY, DELTA_POSITION, STEP, INCREMENT = 0, 3, 6, 9, 10


def first_state(earth: Earth, attitude: ArrayLike, velocity: ArrayLike = ZERO) -> Array:
    """Give the state at the origin, from a quaternion and a velocity in m/s."""
    return np.concatenate([np.zeros(3), velocity, attitude, [earth.site[1]]], dtype=float)


def update_edges(samples: int, per_update: int) -> NDArray[np.int64]:
    """Give the samples at which the slow loop updates, with the first and the last."""
    return np.append(np.arange(0, samples - 1, per_update), samples - 1).astype(np.int64)


def increments(
    time: Array, rate: Array, force: Array, edges: NDArray[np.int64], averaged: bool = False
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
    """
    found = np.empty((len(edges) - 1, INCREMENT))
    arrays = (np.require(part, float, ["C", "W"]) for part in (time, rate, force))
    _sum_all(*arrays, edges, averaged, found)
    return found


def navigate(steps: Array, start: Array, earth: Earth) -> Array:
    """Give the state before and after each increment, shape (increments + 1, 11)."""
    states = np.empty((len(steps) + 1, STATE))
    states[0] = start
    _advance_all(steps, earth.site, states)
    return states


@kernel
def _integral(time: Array, values: Array, at: int) -> Vector:
    """Integrate from sample ``at - 1`` to ``at`` along a cubic, accurately to fourth order."""
    before, after = max(at - 2, 0), min(at + 1, len(time) - 1)
    first, second, step = take(values[at - 1], 0), take(values[at], 0), time[at] - time[at - 1]
    integral, weight = scaled(plus(first, second, 1.0), step / 2), step * step / 12
    if after - before < 3:
        return integral
    first_change = plus(second, take(values[before], 0), -1.0)
    last_change = plus(take(values[after], 0), first, -1.0)
    integral = plus(integral, first_change, weight / (time[at] - time[before]))
    return plus(integral, last_change, -weight / (time[after] - time[at - 1]))


@compiled(_nrt=False)
def _sum_all(
    time: Array, rate: Array, force: Array, edges: NDArray[np.int64], averaged: bool, found: Array
) -> None:
    for update in range(len(found)):
        dtheta = dv = dp = ZERO
        for at in range(edges[update] + 1, edges[update + 1] + 1):
            step = time[at] - time[at - 1]
            w0, w1 = take(rate[at - 1], 0), take(rate[at], 0)
            f0, f1 = take(force[at - 1], 0), take(force[at], 0)
            if averaged:
                sample_angle, sample_dv = scaled(w1, step), scaled(f1, step)
            else:
                sample_angle, sample_dv = _integral(time, rate, at), _integral(time, force, at)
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
        put(found[update], DELTA_ANGLE, dtheta)
        put(found[update], DELTA_VELOCITY, dv)
        put(found[update], DELTA_POSITION, dp)
        found[update, STEP] = time[edges[update + 1]] - time[edges[update]]


@kernel
def attitude_of(state: Array) -> Quaternion:
    return state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3]


@kernel
def set_attitude(state: Array, q: Quaternion) -> None:
    state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3] = q


@kernel
def _surface_gravity(sine: float) -> float:
    return (1 + SOMIGLIANA_K * sine * sine) / math.sqrt(1 - ECCENTRICITY2 * sine * sine)


@compiled(_nrt=False)
def earth_terms(state: Array, site: Site) -> tuple[Vector, Vector, float]:
    """Give the Earth's rate, the transport rate, and normal gravity scaled to the start's."""
    gravity, start = site
    if math.isnan(start):
        return ZERO, ZERO, gravity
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
    )


@compiled(_nrt=False)
def advance(before: Array, increment: Array, site: Site, after: Array) -> None:
    """Advance a state by one increment. ``after`` may be ``before``."""
    step, q, velocity = increment[STEP], attitude_of(before), take(before, VELOCITY)
    earth_rate, transport, gravity = earth_terms(before, site)
    frame_rotation = scaled(plus(earth_rate, transport, 1.0), -step)
    dv, dp = rotate(q, take(increment, DELTA_VELOCITY)), rotate(q, take(increment, DELTA_POSITION))
    dv = plus(dv, cross(frame_rotation, dv), 0.5)
    dp = plus(dp, cross(frame_rotation, dp), 1 / 3)
    midway = plus(plus(velocity, dv, 0.5), (0.0, 0.0, gravity), -step / 2)
    acceleration = plus((0.0, 0.0, -gravity), cross(plus(transport, earth_rate, 2.0), midway), -1.0)
    dp = plus(plus(dp, velocity, step), acceleration, step * step / 2)
    put(after, POSITION, plus(take(before, POSITION), dp, 1.0))
    put(after, VELOCITY, plus(plus(velocity, dv, 1.0), acceleration, step))
    rotated = product(q, quaternion(take(increment, DELTA_ANGLE)))
    set_attitude(after, product(quaternion(frame_rotation), rotated))
    after[LATITUDE] = before[LATITUDE] - transport[0] * step


@compiled(_nrt=False)
def _advance_all(steps: Array, site: Site, states: Array) -> None:
    for at in range(len(steps)):
        advance(states[at], steps[at], site, states[at + 1])

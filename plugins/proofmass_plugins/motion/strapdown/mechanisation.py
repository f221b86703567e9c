"""The strapdown equations in the local-level frame: x east, y north, z up.

A fast loop sums the samples into increments, with coning and sculling. A slower one moves the
attitude, velocity and position on by each increment.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.fitting import compiled
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.compiled_rotations import (
    ZERO,
    Array,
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
from proofmass_plugins.toolkit.gravity import EARTH_RATE

RADIUS = 6378137.0
_ECCENTRICITY2 = 0.00669437999013
# A state's columns. The attitude is the quaternion (x, y, z, w) from body to local level.
POSITION, VELOCITY, ATTITUDE, LATITUDE, STATE = 0, 3, 6, 10, 11
# An increment's columns, all in the body's frame at its start.
TURN, PUSH, SHIFT, STEP, INCREMENT = 0, 3, 6, 9, 10
Planet = tuple[float, float]  # gravity at the start, and its latitude or NaN


@dataclass(frozen=True)
class Earth:
    """Where the path starts. Without a latitude the Earth is flat and does not turn."""

    gravity: float = STANDARD_GRAVITY
    latitude_deg: float | None = None

    @property
    def planet(self) -> Planet:
        """The same, for compiled code."""
        latitude = math.nan if self.latitude_deg is None else math.radians(self.latitude_deg)
        return float(self.gravity), latitude

    @property
    def spin(self) -> Array:
        """The Earth's rate in the local-level frame at the start, in rad/s."""
        latitude = self.planet[1]
        return np.nan_to_num(
            EARTH_RATE * np.array([0 * latitude, np.cos(latitude), np.sin(latitude)])
        )


def first_state(earth: Earth, attitude: ArrayLike, velocity: ArrayLike = ZERO) -> Array:
    """Give the state at the origin, from a quaternion and a velocity in m/s."""
    return np.concatenate([np.zeros(3), velocity, attitude, [earth.planet[1]]], dtype=float)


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
    _advance_all(steps, earth.planet, states)
    return states


@kernel
def _area(time: Array, values: Array, at: int) -> Vector:
    """Integrate from sample ``at - 1`` to ``at`` along a cubic, which is true to fourth order."""
    before, after = max(at - 2, 0), min(at + 1, len(time) - 1)
    first, second, step = take(values[at - 1], 0), take(values[at], 0), time[at] - time[at - 1]
    area, weight = scaled(plus(first, second, 1.0), step / 2), step * step / 12
    if after - before < 3:
        return area
    leaving = plus(second, take(values[before], 0), -1.0)
    arriving = plus(take(values[after], 0), first, -1.0)
    area = plus(area, leaving, weight / (time[at] - time[before]))
    return plus(area, arriving, -weight / (time[after] - time[at - 1]))


@compiled(_nrt=False)
def _sum_all(
    time: Array, rate: Array, force: Array, edges: NDArray[np.int64], averaged: bool, found: Array
) -> None:
    for update in range(len(found)):
        turn = push = shift = ZERO
        for at in range(edges[update] + 1, edges[update + 1] + 1):
            step = time[at] - time[at - 1]
            w0, w1 = take(rate[at - 1], 0), take(rate[at], 0)
            f0, f1 = take(force[at - 1], 0), take(force[at], 0)
            if averaged:
                angle, speed = scaled(w1, step), scaled(f1, step)
            else:
                angle, speed = _area(time, rate, at), _area(time, force, at)
            weight = step * step / 12
            swung = cross(angle, speed)
            speed = plus(plus(speed, swung, 0.5), cross(angle, swung), 1 / 6)
            speed = plus(speed, plus(cross(w0, f1), cross(f0, w1), 1.0), weight)  # sculling
            angle = plus(angle, cross(w0, w1), weight)  # coning
            speed = rotate(quaternion(turn), speed)
            shift = plus(shift, plus(push, speed, 0.5), step)
            push = plus(push, speed, 1.0)
            coning = cross(turn, angle)  # Bortz's equation, to third order
            third = cross(plus(turn, angle, -1.0), coning)
            turn = plus(plus(plus(turn, angle, 1.0), coning, 0.5), third, 1 / 12)
        put(found[update], TURN, turn)
        put(found[update], PUSH, push)
        put(found[update], SHIFT, shift)
        found[update, STEP] = time[edges[update + 1]] - time[edges[update]]


@kernel
def attitude_of(state: Array) -> Quaternion:
    return state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3]


@kernel
def set_attitude(state: Array, q: Quaternion) -> None:
    state[ATTITUDE], state[ATTITUDE + 1], state[ATTITUDE + 2], state[ATTITUDE + 3] = q


@kernel
def _surface_gravity(sine: float) -> float:
    return (1 + 0.00193185265241 * sine * sine) / math.sqrt(1 - _ECCENTRICITY2 * sine * sine)


@compiled(_nrt=False)
def surroundings(state: Array, planet: Planet) -> tuple[Vector, Vector, float]:
    """Give the Earth's rate, the transport rate, and normal gravity scaled to the start's."""
    gravity, start = planet
    if math.isnan(start):
        return ZERO, ZERO, gravity
    sine, cosine, height = math.sin(state[LATITUDE]), math.cos(state[LATITUDE]), state[POSITION + 2]
    squash = 1 - _ECCENTRICITY2 * sine * sine
    across = RADIUS / math.sqrt(squash)
    about_north = state[VELOCITY] / (across + height)
    about_east = -state[VELOCITY + 1] / (across * (1 - _ECCENTRICITY2) / squash + height)
    gravity *= _surface_gravity(sine) / _surface_gravity(math.sin(start))
    return (
        (0.0, EARTH_RATE * cosine, EARTH_RATE * sine),
        (about_east, about_north, about_north * sine / cosine),
        gravity * (1 - 2 * height / RADIUS),
    )


@compiled(_nrt=False)
def advance(before: Array, increment: Array, planet: Planet, after: Array) -> None:
    """Move a state on by one increment. ``after`` may be ``before``."""
    step, q, velocity = increment[STEP], attitude_of(before), take(before, VELOCITY)
    spin, transport, gravity = surroundings(before, planet)
    frame = scaled(plus(spin, transport, 1.0), -step)
    push, shift = rotate(q, take(increment, PUSH)), rotate(q, take(increment, SHIFT))
    push = plus(push, cross(frame, push), 0.5)
    shift = plus(shift, cross(frame, shift), 1 / 3)
    midway = plus(plus(velocity, push, 0.5), (0.0, 0.0, gravity), -step / 2)
    pull = plus((0.0, 0.0, -gravity), cross(plus(transport, spin, 2.0), midway), -1.0)
    shift = plus(plus(shift, velocity, step), pull, step * step / 2)
    put(after, POSITION, plus(take(before, POSITION), shift, 1.0))
    put(after, VELOCITY, plus(plus(velocity, push, 1.0), pull, step))
    turned = product(q, quaternion(take(increment, TURN)))
    set_attitude(after, product(quaternion(frame), turned))
    after[LATITUDE] = before[LATITUDE] - transport[0] * step


@compiled(_nrt=False)
def _advance_all(steps: Array, planet: Planet, states: Array) -> None:
    for at in range(len(steps)):
        advance(states[at], steps[at], planet, states[at + 1])

"""The compiled error-state filter and smoother.

The filter runs at epochs, some tens a second, and feeds each correction back into the strapdown
equations. An error is what must be added to the running solution to make it true.
"""

import math

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import compiled, kalman_predict, kalman_smooth_step, kalman_update
from proofmass_plugins.motion.strapdown.mechanisation import (
    POSITION,
    PUSH,
    RADIUS,
    SHIFT,
    STEP,
    TURN,
    VELOCITY,
    Planet,
    advance,
    attitude_of,
    set_attitude,
    surroundings,
)
from proofmass_plugins.toolkit.compiled_rotations import (
    Array,
    Vector,
    cross,
    dot,
    kernel,
    plus,
    product,
    put,
    quaternion,
    rotate,
    scaled,
    take,
)

# The errors: position and velocity as in a state, then the attitude as a small turn of the local
# level, the path's length, and the constants. A sensor's are [M, b] by rows, for M @ reading + b.
TILT, LENGTH, MOVING = 6, 9, 10
# The pivot is the sensor's place, in its own frame, as seen from where the foot rolls in a stance.
ACCELEROMETER, GYROSCOPE, GRAVITY, DELAY, PIVOT, ERRORS = 10, 22, 34, 35, 36, 39
# The noise densities, squared: white, bias walk, and the part that grows with the motion.
WHITE, WALK, ROUGH = 0, 2, 4  # each for the accelerometer, then the gyroscope
_GATE = 36.0  # a rest is refused if the velocity is six standard deviations from zero
_MOST_REFUSED = 5  # rests in a row; after that it is the solution that is wrong
Epochs = tuple[NDArray[np.int64], Array, NDArray[np.int64], Array]
History = tuple[Array, Array, Array, Array]  # covariances, slopes, variances gained, corrections


@compiled(_nrt=False)
def _error_of(constants: Array, at: int, reading: Vector, step: float) -> Vector:
    return (
        dot(take(constants, at), reading) + constants[at + 3] * step,
        dot(take(constants, at + 4), reading) + constants[at + 7] * step,
        dot(take(constants, at + 8), reading) + constants[at + 11] * step,
    )


@kernel
def _correct(raw: Array, constants: Array, increment: Array) -> None:
    """Take the sensor errors found so far out of an increment."""
    step, turn, push = raw[STEP], take(raw, TURN), take(raw, PUSH)
    # The errors belong to the sensor's axes, which on average are those half way through the turn.
    sensed = rotate(quaternion(scaled(turn, -0.5)), push)
    further = _error_of(constants, GYROSCOPE, turn, step)
    change = _error_of(constants, ACCELEROMETER, sensed, step)
    change = plus(change, cross(turn, sensed), constants[DELAY] / step)
    change = rotate(quaternion(scaled(turn, 0.5)), plus(change, cross(further, sensed), 0.5))
    put(increment, TURN, plus(turn, further, 1.0))
    put(increment, PUSH, plus(push, change, 1.0))
    put(increment, SHIFT, plus(take(raw, SHIFT), change, step / 2))
    increment[STEP] = step


@compiled(_nrt=False)
def _spread(
    state: Array, increment: Array, still: bool, planet: Planet, slopes: Array
) -> tuple[float, float]:
    """Carry each error's effect, a row of ``slopes``, through one increment.

    Gives the integrals of the squared acceleration and the squared rate.
    """
    step, turn = increment[STEP], take(increment, TURN)
    q = product(attitude_of(state), quaternion(scaled(turn, 0.5)))
    spin, transport, gravity = surroundings(state, planet)
    bend = 0.0 if math.isnan(planet[1]) else step / RADIUS
    up, velocity = (0.0, 0.0, gravity * step), take(state, VELOCITY)
    # At rest the measured force is gravity and noise, and noise must not pass for information.
    force = up if still else rotate(attitude_of(state), take(increment, PUSH))
    push = rotate((-q[0], -q[1], -q[2], q[3]), force)
    ahead = scaled(velocity, 0.0 if still else step / (math.sqrt(dot(velocity, velocity)) + 1e-9))
    axes = rotate(q, (1.0, 0.0, 0.0)), rotate(q, (0.0, 1.0, 0.0)), rotate(q, (0.0, 0.0, 1.0))
    for error in range(ERRORS):
        row = slopes[error]
        drift, tilt = take(row, VELOCITY), take(row, TILT)
        tipped = plus(
            (-bend * drift[1], bend * drift[0], 0.0), cross(plus(spin, transport, 1.0), tilt), step
        )
        after = plus(tilt, tipped, -1.0)
        pushed = plus(drift, cross(plus(transport, spin, 2.0), drift), -step)
        pushed = plus(pushed, (0.0, 0.0, 2 * gravity * bend), row[POSITION + 2])
        if ACCELEROMETER <= error < GYROSCOPE:
            axis, term = divmod(error - ACCELEROMETER, 4)
            pushed = plus(pushed, axes[axis], step if term == 3 else push[term])
        elif GYROSCOPE <= error < GRAVITY:
            axis, term = divmod(error - GYROSCOPE, 4)
            after = plus(after, axes[axis], step if term == 3 else turn[term])
        elif error == GRAVITY:
            pushed = plus(pushed, (0.0, 0.0, -step), 1.0)
        elif error == DELAY:
            pushed = plus(pushed, cross(rotate(q, turn), force), 1 / step)
        pushed = plus(pushed, cross(plus(tilt, after, 1.0), force), 0.5)
        put(row, POSITION, plus(take(row, POSITION), plus(drift, pushed, 1.0), step / 2))
        put(row, VELOCITY, pushed)
        put(row, TILT, after)
        row[LENGTH] += dot(ahead, drift)
    moving = plus(force, up, -1.0)
    return dot(moving, moving) / step, 0.0 if still else dot(turn, turn) / step


@compiled(_nrt=False)
def _matrices(slopes: Array, gained: Array, transition: Array, noise: Array) -> None:
    """Fill in an epoch's matrices. ``gained`` is its duration, then the variances that it adds."""
    for error in range(ERRORS):
        for moved in range(MOVING):
            transition[moved, error] = slopes[error, moved]
    for axis in range(3):
        p, v = POSITION + axis, VELOCITY + axis
        noise[p, p], noise[v, v] = gained[1] * gained[0] ** 2 / 3, gained[1]
        noise[p, v] = noise[v, p] = gained[1] * gained[0] / 2
        noise[TILT + axis, TILT + axis] = gained[2]
        for sensor in range(2):
            bias = ACCELEROMETER + 12 * sensor + 4 * axis + 3
            noise[bias, bias] = gained[3 + sensor]


@compiled(_nrt=False)
def _mend(state: Array, error: Array) -> None:
    for at in range(TILT):
        state[at] += error[at]
    set_attitude(state, product(quaternion(take(error, TILT)), attitude_of(state)))


@compiled(_nrt=False)
def _at_rest(state: Array, constants: Array, rolling: Vector, rows: Array) -> Vector:
    """Give what the velocity lacks of that of a roll about the pivot, and fill in its slopes."""
    q = attitude_of(state)
    for axis, unit in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        slopes = rotate(q, cross(unit, rolling))
        for at in range(3):
            rows[VELOCITY + at, PIVOT + axis] = slopes[at]
    return plus(rotate(q, cross(rolling, take(constants, PIVOT))), take(state, VELOCITY), -1.0)


@compiled(_nrt=False)
def _surprise(lacking: Vector, rows: Array, covariance: Array, variance: float) -> float:
    total = 0.0
    for axis in range(3):
        row, spread = rows[VELOCITY + axis], variance
        for one in (VELOCITY + axis, PIVOT, PIVOT + 1, PIVOT + 2):
            for other in (VELOCITY + axis, PIVOT, PIVOT + 1, PIVOT + 2):
                spread += row[one] * covariance[one, other] * row[other]
        total += lacking[axis] ** 2 / spread
    return total


@compiled(_nrt=False)
def forward(
    steps: Array,
    still: NDArray[np.bool_],
    epochs: Epochs,
    planet: Planet,
    densities: Array,
    running: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array, Array],
    history: History,
    scores: Array,
) -> None:
    """Filter from ``states[0]``, filling the states, the history and the scores.

    ``epochs`` hold each one's state index, its velocity variance (NaN in motion), the number
    of its rest and the rate at which it rolls.
    A score is an epoch's squared innovation, its log variance and whether it was used.
    """
    (edges, variances, rests, rolling), (states, constants, covariance) = epochs, running
    (transition, noise, rows, work, increment), (_, _, _, corrections) = scratch, history
    trusted = 0
    for epoch in range(len(edges)):
        kept = min(epoch, len(history[0]) - 1)
        slopes, gained, error = history[1][kept], history[2][kept], corrections[kept]
        state = states[edges[epoch]]
        for at in range(ERRORS):
            error[at] = 0.0
            for moved in range(MOVING):
                slopes[at, moved] = 1.0 if at == moved else 0.0
        if epoch > 0:
            here = (planet[0] + constants[GRAVITY], planet[1])
            lasted = shaken = turned = 0.0
            for at in range(edges[epoch - 1], edges[epoch]):
                _correct(steps[at], constants, increment)
                shake, turn = _spread(states[at], increment, still[at], here, slopes)
                advance(states[at], increment, here, states[at + 1])
                lasted, shaken, turned = lasted + increment[STEP], shaken + shake, turned + turn
            gained[0] = lasted
            gained[1] = densities[WHITE] * lasted + densities[ROUGH] * shaken
            gained[2] = densities[WHITE + 1] * lasted + densities[ROUGH + 1] * turned
            gained[3], gained[4] = densities[WALK] * lasted, densities[WALK + 1] * lasted
            if rests[epoch] - trusted > _MOST_REFUSED + 1:
                gained[1] += dot(take(state, VELOCITY), take(state, VELOCITY))
            _matrices(slopes, gained, transition, noise)
            kalman_predict(error, covariance, transition, noise, work)
        if not math.isnan(variances[epoch]):
            lacking = _at_rest(state, constants, take(rolling[epoch], 0), rows)
            used = (
                rests[epoch] == 0 or _surprise(lacking, rows, covariance, variances[epoch]) < _GATE
            )
            trusted = rests[epoch] if used else trusted
            scores[epoch, 0], scores[epoch, 1], scores[epoch, 2] = 0.0 if used else _GATE, 0.0, used
            for at in range(VELOCITY, VELOCITY + 3):
                innovation, spread = 0.0, covariance[at, at] + variances[epoch]
                if used:
                    innovation, spread, _ = kalman_update(
                        error,
                        covariance,
                        rows[at],
                        lacking[at - VELOCITY],
                        variances[epoch],
                        math.inf,
                        work,
                    )
                scores[epoch, 0] += innovation**2 / spread
                scores[epoch, 1] += math.log(spread)
            _mend(state, error)
        for at in range(ERRORS):
            constants[at] += error[at]
            for other in range(ERRORS):
                history[0][kept, at, other] = covariance[at, other]


@compiled(_nrt=False)
def backward(
    edges: NDArray[np.int64],
    states: Array,
    history: History,
    scratch: tuple[Array, Array, Array, Array, Array],
    errors: Array,
) -> None:
    """Smooth the states and the covariances in place. ``errors`` is three rows of zeros."""
    covariances, slopes, gained, corrections = history
    transition, noise, _, work, _ = scratch
    error, surprise, between = errors[0], errors[1], errors[2]
    for epoch in range(len(edges) - 2, -1, -1):
        for at in range(ERRORS):
            surprise[at], error[at] = error[at] + corrections[epoch + 1, at], 0.0
        _matrices(slopes[epoch + 1], gained[epoch + 1], transition, noise)
        kalman_smooth_step(
            error, covariances[epoch], transition, noise, surprise, covariances[epoch + 1], work
        )
        first, count = edges[epoch], edges[epoch + 1] - edges[epoch]
        for row in range(count):
            for at in range(LENGTH):
                between[at] = error[at] + (surprise[at] - error[at]) * row / count
            _mend(states[first + row], between)

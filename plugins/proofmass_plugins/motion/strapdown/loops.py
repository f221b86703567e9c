"""The compiled error-state filter and smoother.

The filter runs at epochs, some tens a second, and feeds each correction back into the strapdown
equations. An error is what must be added to the running solution to make it true.
"""

import math

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import compiled, kalman_predict, kalman_smooth_step, kalman_update
from proofmass_plugins.motion.earth import Site
from proofmass_plugins.motion.strapdown.mechanisation import (
    DELTA_ANGLE,
    DELTA_POSITION,
    DELTA_VELOCITY,
    POSITION,
    STEP,
    VELOCITY,
    advance,
    attitude_of,
    earth_terms,
    set_attitude,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.compiled_rotations import (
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
from proofmass_plugins.toolkit.gravity import EARTH_RADIUS

# The errors: position and velocity as in a state, the attitude as a small rotation of the local
# level, the path's length, and the constants. A sensor's are [M, b] by rows, for M @ reading + b.
TILT, LENGTH, DYNAMIC = 6, 9, 10
# The pivot is the sensor's place, in its own frame, as seen from where the foot rolls in a stance.
ACCELEROMETER, GYROSCOPE, GRAVITY, DELAY, PIVOT, ERRORS = 10, 22, 34, 35, 36, 39
# The squared noise densities: white noise, bias random walk, and the part that grows with motion.
WHITE, WALK, ROUGH = 0, 2, 4  # each for the accelerometer, then the gyroscope
_GATE = 36.0  # a ZUPT is rejected if the velocity is six standard deviations from zero
_MOST_REFUSED = 5  # rests in a row; after that it is the solution that is wrong
Epochs = tuple[NDArray[np.int64], Array, NDArray[np.int64], Array]
History = tuple[Array, Array, Array, Array]  # covariances, Jacobians, process noise, corrections


@compiled(_nrt=False)
def _error_of(constants: Array, at: int, reading: Vector, step: float) -> Vector:
    return (
        dot(take(constants, at), reading) + constants[at + 3] * step,
        dot(take(constants, at + 4), reading) + constants[at + 7] * step,
        dot(take(constants, at + 8), reading) + constants[at + 11] * step,
    )


@kernel
def _correct(raw: Array, constants: Array, increment: Array) -> None:
    """Compensate an increment for the sensor errors estimated so far."""
    step, dtheta, dv = raw[STEP], take(raw, DELTA_ANGLE), take(raw, DELTA_VELOCITY)
    # The errors belong to the sensor's axes, which on average are those at mid-rotation.
    sensed = rotate(quaternion(scaled(dtheta, -0.5)), dv)
    dtheta_error = _error_of(constants, GYROSCOPE, dtheta, step)
    dv_error = _error_of(constants, ACCELEROMETER, sensed, step)
    dv_error = plus(dv_error, cross(dtheta, sensed), constants[DELAY] / step)
    dv_error = rotate(
        quaternion(scaled(dtheta, 0.5)), plus(dv_error, cross(dtheta_error, sensed), 0.5)
    )
    put(increment, DELTA_ANGLE, plus(dtheta, dtheta_error, 1.0))
    put(increment, DELTA_VELOCITY, plus(dv, dv_error, 1.0))
    put(increment, DELTA_POSITION, plus(take(raw, DELTA_POSITION), dv_error, step / 2))
    increment[STEP] = step


@compiled(_nrt=False)
def _propagate(
    state: Array, increment: Array, still: bool, site: Site, jacobian: Array
) -> tuple[float, float]:
    """Propagate each error's effect, a row of ``jacobian``, through one increment.

    Gives the integrals of the squared acceleration and the squared rate.
    """
    step, dtheta = increment[STEP], take(increment, DELTA_ANGLE)
    q = product(attitude_of(state), quaternion(scaled(dtheta, 0.5)))
    earth_rate, transport, gravity = earth_terms(state, site)
    curvature = 0.0 if math.isnan(site[1]) else step / EARTH_RADIUS
    up, velocity = (0.0, 0.0, gravity * step), take(state, VELOCITY)
    # At rest the measured force is gravity and noise, and noise must not be taken for information.
    force = up if still else rotate(attitude_of(state), take(increment, DELTA_VELOCITY))
    dv = rotate((-q[0], -q[1], -q[2], q[3]), force)
    along_path = scaled(
        velocity, 0.0 if still else step / (math.sqrt(dot(velocity, velocity)) + 1e-9)
    )
    axes = rotate(q, (1.0, 0.0, 0.0)), rotate(q, (0.0, 1.0, 0.0)), rotate(q, (0.0, 0.0, 1.0))
    for error in range(ERRORS):
        row = jacobian[error]
        drift, tilt = take(row, VELOCITY), take(row, TILT)
        tilt_change = plus(
            (-curvature * drift[1], curvature * drift[0], 0.0),
            cross(plus(earth_rate, transport, 1.0), tilt),
            step,
        )
        new_tilt = plus(tilt, tilt_change, -1.0)
        new_drift = plus(drift, cross(plus(transport, earth_rate, 2.0), drift), -step)
        new_drift = plus(new_drift, (0.0, 0.0, 2 * gravity * curvature), row[POSITION + 2])
        if ACCELEROMETER <= error < GYROSCOPE:
            axis, term = divmod(error - ACCELEROMETER, 4)
            new_drift = plus(new_drift, axes[axis], step if term == 3 else dv[term])
        elif GYROSCOPE <= error < GRAVITY:
            axis, term = divmod(error - GYROSCOPE, 4)
            new_tilt = plus(new_tilt, axes[axis], step if term == 3 else dtheta[term])
        elif error == GRAVITY:
            new_drift = plus(new_drift, (0.0, 0.0, -step), 1.0)
        elif error == DELAY:
            new_drift = plus(new_drift, cross(rotate(q, dtheta), force), 1 / step)
        new_drift = plus(new_drift, cross(plus(tilt, new_tilt, 1.0), force), 0.5)
        put(row, POSITION, plus(take(row, POSITION), plus(drift, new_drift, 1.0), step / 2))
        put(row, VELOCITY, new_drift)
        put(row, TILT, new_tilt)
        row[LENGTH] += dot(along_path, drift)
    acceleration = plus(force, up, -1.0)
    return dot(acceleration, acceleration) / step, 0.0 if still else dot(dtheta, dtheta) / step


@compiled(_nrt=False)
def _matrices(jacobian: Array, added: Array, transition: Array, noise: Array) -> None:
    """Fill in an epoch's matrices. ``added`` is its duration, then its process noise."""
    for error in range(ERRORS):
        for moved in range(DYNAMIC):
            transition[moved, error] = jacobian[error, moved]
    for axis in range(3):
        p, v = POSITION + axis, VELOCITY + axis
        noise[p, p], noise[v, v] = added[1] * added[0] ** 2 / 3, added[1]
        noise[p, v] = noise[v, p] = added[1] * added[0] / 2
        noise[TILT + axis, TILT + axis] = added[2]
        for sensor in range(2):
            bias = ACCELEROMETER + 12 * sensor + 4 * axis + 3
            noise[bias, bias] = added[3 + sensor]


@compiled(_nrt=False)
def _feed_back(state: Array, error: Array) -> None:
    """Feed an estimated error back into a state."""
    for at in range(TILT):
        state[at] += error[at]
    set_attitude(state, product(quaternion(take(error, TILT)), attitude_of(state)))


@compiled(_nrt=False)
def _zupt_residual(state: Array, constants: Array, rolling: Vector, rows: Array) -> Vector:
    """Give the velocity of a roll about the pivot minus the state's, and fill in its Jacobian."""
    q = attitude_of(state)
    for axis, unit in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))):
        jacobian = rotate(q, cross(unit, rolling))
        for at in range(3):
            rows[VELOCITY + at, PIVOT + axis] = jacobian[at]
    return plus(rotate(q, cross(rolling, take(constants, PIVOT))), take(state, VELOCITY), -1.0)


@compiled(_nrt=False)
def _nis(residual: Vector, rows: Array, covariance: Array, variance: float) -> float:
    """Give the normalised innovation squared (NIS) of a ZUPT, taking its axes as independent."""
    total = 0.0
    for axis in range(3):
        row, predicted = rows[VELOCITY + axis], variance
        for one in (VELOCITY + axis, PIVOT, PIVOT + 1, PIVOT + 2):
            for other in (VELOCITY + axis, PIVOT, PIVOT + 1, PIVOT + 2):
                predicted += row[one] * covariance[one, other] * row[other]
        total += residual[axis] ** 2 / predicted
    return total


@compiled(_nrt=False)
def forward(
    steps: Array,
    still: NDArray[np.bool_],
    epochs: Epochs,
    site: Site,
    densities: Array,
    disturbances: Array,
    running: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array, Array],
    history: History,
    scores: Array,
) -> None:
    """Filter from ``states[0]``, filling the states, the history and the scores.

    ``epochs`` hold each one's state index, its velocity variance (NaN in motion), the number
    of its rest and the rate at which it rolls.
    ``disturbances`` has the variances that the time up to each epoch adds beyond ``densities``: to
    the velocity, the attitude and the two biases.
    A score is an epoch's squared innovation, its log variance and whether it was used.
    """
    (edges, variances, rests, rolling), (states, constants, covariance) = epochs, running
    (transition, noise, rows, work, increment), (_, _, _, corrections) = scratch, history
    trusted = 0
    for epoch in range(len(edges)):
        kept = min(epoch, len(history[0]) - 1)
        jacobian, added, error = history[1][kept], history[2][kept], corrections[kept]
        state = states[edges[epoch]]
        for at in range(ERRORS):
            error[at] = 0.0
            for moved in range(DYNAMIC):
                jacobian[at, moved] = 1.0 if at == moved else 0.0
        if epoch > 0:
            here = (site[0] + constants[GRAVITY], site[1])
            duration = force_energy = rate_energy = 0.0
            for at in range(edges[epoch - 1], edges[epoch]):
                _correct(steps[at], constants, increment)
                force2, rate2 = _propagate(states[at], increment, still[at], here, jacobian)
                advance(states[at], increment, here, states[at + 1])
                duration += increment[STEP]
                force_energy += force2
                rate_energy += rate2
            added[0] = duration
            added[1] = densities[WHITE] * duration + densities[ROUGH] * force_energy
            added[2] = densities[WHITE + 1] * duration + densities[ROUGH + 1] * rate_energy
            added[3], added[4] = densities[WALK] * duration, densities[WALK + 1] * duration
            for at in range(4):
                added[1 + at] += disturbances[epoch, at]
            if rests[epoch] - trusted > _MOST_REFUSED + 1:
                added[1] += dot(take(state, VELOCITY), take(state, VELOCITY))
            _matrices(jacobian, added, transition, noise)
            kalman_predict(error, covariance, transition, noise, work)
        if not math.isnan(variances[epoch]):
            residual = _zupt_residual(state, constants, take(rolling[epoch], 0), rows)
            used = rests[epoch] == 0 or _nis(residual, rows, covariance, variances[epoch]) < _GATE
            trusted = rests[epoch] if used else trusted
            scores[epoch, 0], scores[epoch, 1], scores[epoch, 2] = 0.0 if used else _GATE, 0.0, used
            for at in range(VELOCITY, VELOCITY + 3):
                innovation, predicted = 0.0, covariance[at, at] + variances[epoch]
                if used:
                    innovation, predicted, _ = kalman_update(
                        error,
                        covariance,
                        rows[at],
                        residual[at - VELOCITY],
                        variances[epoch],
                        math.inf,
                        work,
                    )
                scores[epoch, 0] += innovation**2 / predicted
                scores[epoch, 1] += math.log(predicted)
            _feed_back(state, error)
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
    covariances, jacobian, added, corrections = history
    transition, noise, _, work, _ = scratch
    error, next_error, between = errors[0], errors[1], errors[2]
    for epoch in range(len(edges) - 2, -1, -1):
        for at in range(ERRORS):
            next_error[at], error[at] = error[at] + corrections[epoch + 1, at], 0.0
        _matrices(jacobian[epoch + 1], added[epoch + 1], transition, noise)
        kalman_smooth_step(
            error, covariances[epoch], transition, noise, next_error, covariances[epoch + 1], work
        )
        first, count = edges[epoch], edges[epoch + 1] - edges[epoch]
        for row in range(count):
            for at in range(LENGTH):
                between[at] = error[at] + (next_error[at] - error[at]) * row / count
            _feed_back(states[first + row], between)

"""The compiled error-state filter.

The filter runs at epochs, some tens a second, and feeds each correction back into the strapdown
equations. An error is what must be added to the running solution to make it true.

Matrices are flat, in rows of `ERRORS`: with a row's length known, the compiler vectorises along it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion.earth import Site
from proofmass_plugins.motion.strapdown.mechanisation import (
    DELTA_ANGLE,
    DELTA_POSITION,
    DELTA_VELOCITY,
    POSITION,
    STEP,
    VELOCITY,
    EarthTerms,
    advance,
    attitude_of,
    earth_terms,
    set_attitude,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.compiled_formulas import formula, row
from proofmass_plugins.toolkit.compiled_rotations import (
    Quaternion,
    Vector,
    cross,
    dot,
    inverse,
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

# The squared noise densities: white noise, bias random walk, and the part that grows with motion.
WHITE, WALK, ROUGH = 0, 2, 4  # each for the accelerometer, then the gyroscope
# The errors: position and velocity as in a state, the attitude as a small rotation of the local
# level, the path's length, and the constants. A sensor's are [M, b] by rows, for M @ reading + b.
TILT, LENGTH, DYNAMIC = 6, 9, 10
# The pivot is the sensor's place, in its own frame, as seen from where the foot rolls in a stance.
ACCELEROMETER, GYROSCOPE, GRAVITY, DELAY, PIVOT = 10, 22, 34, 35, 36
ERRORS = 40  # the last is always zero, and makes a row fill whole vector registers
# Only the dynamic errors have rows in the transition matrix that differ from the identity's. Below
# those rows a Jacobian has scratch rows: what each error adds to an increment, in body axes.
_SENSED_VELOCITY, _SENSED_ANGLE, JACOBIAN_ROWS = 10, 13, 16
_GATE = 36.0  # a ZUPT is rejected if the velocity is six standard deviations from zero
_MOST_REFUSED = 5  # rests in a row; after that it is the solution that is wrong
Epochs = tuple[NDArray[np.int64], Array, NDArray[np.int64], Array]
History = tuple[Array, Array, Array, Array]  # covariances, Jacobians, process noise, corrections


@formula
def _column(matrix: Array, top: int, column: int) -> Vector:
    at = top * ERRORS + column
    return matrix[at], matrix[at + ERRORS], matrix[at + 2 * ERRORS]


@formula
def _set_column(matrix: Array, top: int, column: int, vector: Vector) -> None:
    at = top * ERRORS + column
    matrix[at], matrix[at + ERRORS], matrix[at + 2 * ERRORS] = vector


@formula
def _error_of(constants: Array, at: int, reading: Vector, step: float) -> Vector:
    return (
        dot(take(constants, at), reading) + constants[at + 3] * step,
        dot(take(constants, at + 4), reading) + constants[at + 7] * step,
        dot(take(constants, at + 8), reading) + constants[at + 11] * step,
    )


@formula
def _corrected(raw: Array, constants: Array, midway: Quaternion) -> tuple[Vector, Vector, Vector]:
    """Compensate an increment's angle, velocity and position for the errors estimated so far."""
    step, dtheta, dv = raw[STEP], take(raw, DELTA_ANGLE), take(raw, DELTA_VELOCITY)
    # The errors belong to the sensor's axes, which on average are those ``midway``.
    sensed = rotate(inverse(midway), dv)
    dtheta_error = _error_of(constants, GYROSCOPE, dtheta, step)
    dv_error = _error_of(constants, ACCELEROMETER, sensed, step)
    dv_error = plus(dv_error, cross(dtheta, sensed), constants[DELAY] / step)
    dv_error = rotate(midway, plus(dv_error, cross(dtheta_error, sensed), 0.5))
    dp = plus(take(raw, DELTA_POSITION), dv_error, 0.5 * step)
    return plus(dtheta, dtheta_error, 1.0), plus(dv, dv_error, 1.0), dp


@formula
def _fill_sensed(
    jacobian: Array, step: float, dtheta: Vector, force: Vector, q: Quaternion
) -> None:
    """Fill in what each constant adds to an increment, whose attitude midway is ``q``."""
    sensed = rotate(inverse(q), force)
    for axis in range(3):
        by_force = (_SENSED_VELOCITY + axis) * ERRORS + ACCELEROMETER + 4 * axis
        by_rate = (_SENSED_ANGLE + axis) * ERRORS + GYROSCOPE + 4 * axis
        put(jacobian, by_force, sensed)
        put(jacobian, by_rate, dtheta)
        jacobian[by_force + 3] = jacobian[by_rate + 3] = step
    _set_column(jacobian, _SENSED_VELOCITY, GRAVITY, rotate(inverse(q), (0.0, 0.0, -step)))
    _set_column(jacobian, _SENSED_VELOCITY, DELAY, scaled(cross(dtheta, sensed), 1.0 / step))


@formula
def _propagate_column(
    jacobian: Array,
    error: int,
    step: float,
    force: Vector,
    q: Quaternion,
    terms: EarthTerms,
    along_path: Vector,
) -> None:
    earth_rate, transport, gravity, curvature = terms
    place, drift = _column(jacobian, POSITION, error), _column(jacobian, VELOCITY, error)
    tilt = _column(jacobian, TILT, error)
    new_tilt = plus(tilt, (drift[1], -drift[0], 0.0), curvature * step)
    new_tilt = plus(new_tilt, cross(plus(earth_rate, transport, 1.0), tilt), -step)
    new_tilt = plus(new_tilt, rotate(q, _column(jacobian, _SENSED_ANGLE, error)), 1.0)
    new_drift = plus(drift, cross(plus(transport, earth_rate, 2.0), drift), -step)
    new_drift = plus(new_drift, (0.0, 0.0, 2 * gravity * curvature * step), place[2])
    new_drift = plus(new_drift, rotate(q, _column(jacobian, _SENSED_VELOCITY, error)), 1.0)
    new_drift = plus(new_drift, cross(plus(tilt, new_tilt, 1.0), force), 0.5)
    _set_column(jacobian, POSITION, error, plus(place, plus(drift, new_drift, 1.0), 0.5 * step))
    _set_column(jacobian, VELOCITY, error, new_drift)
    _set_column(jacobian, TILT, error, new_tilt)
    jacobian[LENGTH * ERRORS + error] += dot(along_path, drift)


@kernel
def _propagate(
    jacobian: Array,
    state: Array,
    step: float,
    dtheta: Vector,
    dv: Vector,
    still: bool,
    terms: EarthTerms,
) -> tuple[float, float]:
    """Propagate each error's effect, a column of ``jacobian``, through one increment.

    Gives the integrals of the squared acceleration and the squared rate.
    """
    attitude, velocity, up = attitude_of(state), take(state, VELOCITY), (0.0, 0.0, terms[2] * step)
    q = product(attitude, quaternion(scaled(dtheta, 0.5)))
    # At rest the measured force is gravity and noise, and noise must not be taken for information.
    force, moving = (up, 0.0) if still else (rotate(attitude, dv), 1.0)
    along_path = scaled(velocity, moving * step / (math.sqrt(dot(velocity, velocity)) + 1e-9))
    _fill_sensed(jacobian, step, dtheta, force, q)
    for error in range(ERRORS):
        _propagate_column(jacobian, error, step, force, q, terms, along_path)
    acceleration = plus(force, up, -1.0)
    return dot(acceleration, acceleration) / step, moving * dot(dtheta, dtheta) / step


@formula
def _fill_noise(noise: Array, added: Array, velocity: float, tilt: float) -> None:
    """Fill in an epoch's process noise: ``added``, and further variances of velocity and tilt."""
    duration, velocity, tilt = added[0], added[1] + velocity, added[2] + tilt
    diagonal = ERRORS + 1
    for axis in range(3):
        p, v = POSITION + axis, VELOCITY + axis
        noise[p * diagonal], noise[v * diagonal] = velocity * duration * duration / 3.0, velocity
        noise[p * ERRORS + v] = noise[v * ERRORS + p] = 0.5 * velocity * duration
        noise[(TILT + axis) * diagonal] = tilt
        noise[(ACCELEROMETER + 4 * axis + 3) * diagonal] = added[3]
        noise[(GYROSCOPE + 4 * axis + 3) * diagonal] = added[4]


@formula
def _inner(left: Array, i: int, right: Array, first: int, stride: int) -> float:
    """Multiply row ``i`` by every ``stride``-th entry of ``right``, from ``first`` on."""
    return sum(left[i * ERRORS + k] * right[first + k * stride] for k in range(ERRORS))


@kernel
def _predict(covariance: Array, jacobian: Array, noise: Array, half: Array) -> None:
    """Predict the covariance. Only the rows and columns of the dynamic errors are transformed."""
    for i in range(DYNAMIC):
        for j in range(ERRORS):
            half[i * ERRORS + j] = _inner(jacobian, i, covariance, j, ERRORS)
    for i in range(DYNAMIC):
        for j in range(i, ERRORS):
            total = (
                _inner(half, i, jacobian, j * ERRORS, 1) if j < DYNAMIC else half[i * ERRORS + j]
            )
            covariance[i * ERRORS + j] = covariance[j * ERRORS + i] = total
    for at in range(ERRORS * ERRORS):
        covariance[at] += noise[at]


@formula
def _observed(errors: Array, at: int, speed: int, lever: Vector) -> float:
    """Multiply the errors from ``at`` on by a row of the ZUPT's observation matrix.

    That row is 1 for the velocity error ``speed``, ``lever`` for the pivot, and otherwise 0.
    """
    return errors[at + speed] + dot(lever, take(errors, at + PIVOT))


@formula
def _fill_gain(
    work: Array,
    i: int,
    covariance: Array,
    speed: int,
    lever: Vector,
    variance: float,
    predicted: float,
) -> float:
    """Give an error's gain, and note it with what rounding leaves of Joseph's second term."""
    gain = work[i] / predicted
    of_pivot = plus(take(covariance, i * ERRORS + PIVOT), take(work, PIVOT), -gain)
    left = covariance[i * ERRORS + speed] - gain * work[speed] + dot(lever, of_pivot)
    work[ERRORS + i], work[2 * ERRORS + i] = gain, variance * gain - left
    return gain


@formula
def _updated(old: float, one: Vector, other: Vector) -> float:
    """Update the covariance of two errors in Joseph's form, multiplied out and exactly symmetric.

    Each error has its cross-covariance with the measurement, its gain and its second term.
    """
    both = [old - a[1] * b[0] + a[2] * b[1] for a, b in ((one, other), (other, one))]
    return 0.5 * (both[0] + both[1])


@kernel
def _zupt(
    state: Array,
    constants: Array,
    rolling: Vector,
    variance: float,
    error: Array,
    covariance: Array,
    work: Array,
    use: bool,
) -> tuple[float, float]:
    """Give a ZUPT's normalised innovation squared (NIS) and log variance, summed over its axes.

    It measures the velocity of a roll about the pivot. With ``use`` each axis updates the error and
    its covariance. Without, the axes are taken as independent.
    """
    nis = log_variance = 0.0
    for axis in range(3):
        speed, unit = VELOCITY + axis, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
        lever = cross(rolling, rotate(inverse(attitude_of(state)), unit))
        residual = -dot(lever, take(constants, PIVOT)) - state[speed]
        for i in range(ERRORS):
            work[i] = _observed(covariance, i * ERRORS, speed, lever)
        innovation = residual - _observed(error, 0, speed, lever)
        predicted = variance + _observed(work, 0, speed, lever)
        if use and predicted > 0.0:
            for i in range(ERRORS):
                gain = _fill_gain(work, i, covariance, speed, lever, variance, predicted)
                error[i] += gain * innovation
            for i in range(ERRORS):
                own, first = _column(work, 0, i), i * ERRORS
                for j in range(ERRORS):
                    covariance[first + j] = _updated(
                        covariance[first + j], own, _column(work, 0, j)
                    )
        nis += innovation * innovation / predicted
        log_variance += math.log(predicted if use else covariance[speed * (ERRORS + 1)] + variance)
    return nis, log_variance


@loop
def forward(
    steps: Array,
    still: NDArray[np.bool_],
    site: Site,
    roughness: tuple[float, float],
    epochs: Epochs,
    added: Array,
    trusted: int,
    running: tuple[Array, Array],
    states: Array,
    history: History,
    scores: Array,
    scratch: Array,
) -> int:
    """Filter through some epochs from ``states[0]``, and give the last rest that was trusted.

    ``epochs`` hold each one's state index, after that of the epoch before them all; its velocity
    variance (NaN in motion); the number of its rest; and the rate at which it rolls.
    ``added`` has the time up to each epoch, and the variances that it adds apart from roughness: to
    the velocity, the attitude and the two biases.
    ``running`` are the constants and the covariance, which are updated in place.
    ``states`` and ``history`` are filled, or overwritten each time if they have only one row.
    A score is an epoch's squared innovation, its log variance and whether it was used.
    """
    edges, variances, rests = row(epochs[0], 0), row(epochs[1], 0), row(epochs[2], 0)
    constants, covariance, work = row(running[0], 0), row(running[1], 0), row(scratch, 0)
    keep, state = len(states) > 1, row(states, 0)
    for epoch in range(len(scores)):
        kept = epoch * keep
        jacobian, noise, error = row(history[1], kept), row(history[2], kept), row(history[3], kept)
        for at in range(DYNAMIC * ERRORS):
            jacobian[at] = 0.0
        for at in range(DYNAMIC):
            jacobian[at * (ERRORS + 1)] = 1.0
        here, of_velocity, of_tilt = (site[0] + constants[GRAVITY], site[1]), 0.0, 0.0
        for at in range(edges[epoch], edges[epoch + 1]):
            raw, terms = row(steps, at), earth_terms(state, here)
            step, midway = raw[STEP], quaternion(scaled(take(raw, DELTA_ANGLE), 0.5))
            dtheta, dv, dp = _corrected(raw, constants, midway)
            force2, rate2 = _propagate(jacobian, state, step, dtheta, dv, still[at], terms)
            of_velocity += roughness[0] * force2
            of_tilt += roughness[1] * rate2
            before, state = state, row(states, (at + 1 - edges[0]) * keep)
            advance(before, step, dtheta, dv, dp, terms, state)
        if rests[epoch] - trusted > _MOST_REFUSED + 1:
            of_velocity += dot(take(state, VELOCITY), take(state, VELOCITY))
        _fill_noise(noise, row(added, epoch), of_velocity, of_tilt)
        _predict(covariance, jacobian, noise, work)
        for at in range(ERRORS):
            error[at] = 0.0
        if not math.isnan(variances[epoch]):
            roll, variance = take(row(epochs[3], epoch), 0), variances[epoch]
            for trial in range(2):  # the first only tests the ZUPT
                used = trial > 0
                nis, log = _zupt(state, constants, roll, variance, error, covariance, work, used)
                if not (nis < _GATE or rests[epoch] == 0):
                    break
            put(row(scores, epoch), 0, (nis if used else _GATE, log, 1.0 * used))
            trusted = rests[epoch] if used else trusted
            for at in range(TILT):
                state[at] += error[at]
            set_attitude(state, product(quaternion(take(error, TILT)), attitude_of(state)))
        for at in range(ERRORS):
            constants[at] += error[at]
        for at in range(ERRORS * ERRORS * keep):
            row(history[0], kept)[at] = covariance[at]
    return trusted

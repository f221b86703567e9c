"""Single steps of the Kalman filter and smoother, for use inside another compiled loop.

They work in place on C-contiguous float64 arrays, allocate nothing and check nothing. Each takes
``work``, a scratch array of shape (4, n, n), where n is the number of states.
"""

import math
from collections.abc import Sized

import numpy as np

from proofmass.arrays import Array
from proofmass.fitting.compiling import compiled

# Nothing here allocates, and counting references to views would cost more than the arithmetic.
# `size` has one item per state: a tuple fixes that length at compile time, which unrolls the loops.
kernel = compiled(_nrt=False, forceinline=True)

_ROUNDING = 16 * np.finfo(float).eps


@kernel
def sandwich(size: Sized, left: Array, middle: Array, half: Array, out: Array, add: Array) -> None:
    """Set ``half = left @ middle`` and ``out = half @ left.T + add``, exactly symmetric."""
    n = len(size)
    for i in range(n):
        for j in range(n):
            half[i, j] = 0.0
        for k in range(n):
            factor = left[i, k]
            if n <= 4 or factor != 0.0:  # large transition matrices are mostly zeros
                for j in range(n):
                    half[i, j] += factor * middle[k, j]
    for i in range(n):
        for j in range(i + 1):
            total = add[i, j]
            for k in range(n):
                total += half[i, k] * left[j, k]
            out[i, j] = out[j, i] = total


@kernel
def predict(
    size: Sized, state: Array, covariance: Array, transition: Array, noise: Array, work: Array
) -> None:
    n = len(size)
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += transition[i, j] * state[j]
        work[0, 0, i] = total
    for i in range(n):
        state[i] = work[0, 0, i]
    sandwich(size, transition, covariance, work[0], covariance, noise)


@kernel
def update(
    size: Sized,
    state: Array,
    covariance: Array,
    row: Array,
    measured: float,
    variance: float,
    gate: float,
    work: Array,
) -> tuple[float, float, bool]:
    n = len(size)
    if math.isnan(measured):
        return math.nan, math.nan, False
    cross_covariance, gain, rest = work[0, 0], work[1, 0], work[2, 0]
    innovation, innovation_variance = measured, variance
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += covariance[i, j] * row[j]
        cross_covariance[i] = total
        innovation_variance += row[i] * total
        innovation -= row[i] * state[i]
    if not innovation_variance > 0.0 or innovation * innovation > gate * gate * innovation_variance:
        return innovation, innovation_variance, False
    # Joseph's form, multiplied out so that it takes n² operations.
    for i in range(n):
        weight = cross_covariance[i] / innovation_variance
        gain[i] = weight
        state[i] += weight * innovation
        total = 0.0
        for j in range(n):
            covariance[i, j] -= weight * cross_covariance[j]
            total += covariance[i, j] * row[j]
        rest[i] = variance * weight - total
    for i in range(n):
        for j in range(i + 1):
            both = covariance[i, j] + rest[i] * gain[j] + (covariance[j, i] + rest[j] * gain[i])
            covariance[i, j] = covariance[j, i] = 0.5 * both
    return innovation, innovation_variance, True


@kernel
def solve(size: Sized, matrix: Array, right: Array) -> None:
    """Replace ``right`` by ``right.T @ inverse(matrix)``, overwriting the covariance ``matrix``.

    A direction without variance is left out, which makes this a generalised inverse.
    """
    n = len(size)
    for j in range(n):  # L below the diagonal, L D above it, 1 / D on it
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[k, j]
        matrix[j, j] = 1.0 / pivot if pivot > max(_ROUNDING * matrix[j, j], 1e-300) else 0.0
        for i in range(j + 1, n):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[k, j]
            matrix[j, i], matrix[i, j] = total, total * matrix[j, j]
    for i in range(n):
        for k in range(i):
            for j in range(n):
                right[i, j] -= matrix[i, k] * right[k, j]
    for back in range(n):
        i = n - 1 - back
        for j in range(n):
            right[i, j] *= matrix[i, i]
        for k in range(i + 1, n):
            for j in range(n):
                right[i, j] -= matrix[k, i] * right[k, j]
    for i in range(n):
        for j in range(i):
            right[i, j], right[j, i] = right[j, i], right[i, j]


@kernel
def smooth(
    size: Sized,
    state: Array,
    covariance: Array,
    transition: Array,
    noise: Array,
    difference: Array,
    later_covariance: Array,
    work: Array,
) -> None:
    n = len(size)
    gain, first, second, third = work[0], work[1], work[2], work[3]
    sandwich(size, transition, covariance, gain, first, noise)
    solve(size, first, gain)
    # P = (I - C F) P (I - C F)' + C (Q + P_later) C' subtracts no covariances from each other.
    for i in range(n):
        for j in range(n):
            state[i] += gain[i, j] * difference[j]
            total = 1.0 if i == j else 0.0
            for k in range(n):
                total -= gain[i, k] * transition[k, j]
            first[i, j], third[i, j] = total, 0.0
    sandwich(size, first, covariance, second, covariance, third)
    for i in range(n):
        for j in range(n):
            first[i, j] = noise[i, j] + later_covariance[i, j]
    sandwich(size, gain, first, second, covariance, covariance)


@compiled(_nrt=False)
def kalman_predict(
    state: Array, covariance: Array, transition: Array, process_noise: Array, work: Array
) -> None:
    """Predict one step ahead, in place, within a compiled loop.

    Add any control input to the state afterwards. Arrays are C-contiguous float64, and unchecked.

    Parameters
    ----------
    state, covariance
        Shapes (n,) and (n, n). Both are overwritten.
    transition, process_noise
        Shape (n, n).
    work
        A scratch array, shape (4, n, n).
    """
    predict(state, state, covariance, transition, process_noise, work)


@compiled(_nrt=False)
def kalman_update(
    state: Array,
    covariance: Array,
    row: Array,
    measured: float,
    variance: float,
    gate: float,
    work: Array,
) -> tuple[float, float, bool]:
    """Update with one scalar measurement, in place, within a compiled loop.

    Parameters
    ----------
    state, covariance, work
        As for `kalman_predict`.
    row
        The row of the observation matrix, shape (n,).
    measured, variance
        The measurement of ``row @ state``, and the variance of its noise. NaN is a missing one.
    gate
        Reject an innovation of more than this many standard deviations. ``np.inf`` for no gate.

    Returns
    -------
    innovation, innovation_variance, used
        Measured minus predicted, its variance, and whether the state was updated.
    """
    return update(state, state, covariance, row, measured, variance, gate, work)


@compiled(_nrt=False)
def kalman_smooth_step(
    state: Array,
    covariance: Array,
    transition: Array,
    process_noise: Array,
    surprise: Array,
    later_covariance: Array,
    work: Array,
) -> None:
    """Smooth one sample, in place, within a compiled loop that runs from last to first.

    Parameters
    ----------
    state, covariance
        The filtered values, shapes (n,) and (n, n), which the smoothed ones overwrite. In an
        error-state filter with feedback, ``state`` starts as zeros.
    transition, process_noise
        From this sample to the next, shape (n, n).
    surprise
        The next sample's smoothed state minus its predicted state, shape (n,). In an error-state
        filter with feedback, its smoothed error plus the correction that was fed back there.
    later_covariance
        The next sample's smoothed covariance, shape (n, n).
    work
        A scratch array, shape (4, n, n).
    """
    smooth(state, state, covariance, transition, process_noise, surprise, later_covariance, work)

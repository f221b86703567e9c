"""From a model in continuous time to the matrices of one step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from proofmass.arrays import Array
from proofmass.errors import UsageError


class Discrete(NamedTuple):
    """One time step of a linear model with n states.

    Attributes
    ----------
    transition
        The state transition matrix, shape (n, n).
    process_noise
        The covariance that the step adds, shape (n, n).
    input_gain
        The change of state per unit of each input, shape (n, inputs).
    """

    transition: Array
    process_noise: Array
    input_gain: Array


def discretise(
    dynamics: ArrayLike, noise_density: ArrayLike, step: ArrayLike, inputs: ArrayLike | None = None
) -> Discrete:
    """Discretise ``d state / dt = dynamics @ state + inputs @ u + white noise``, exact to rounding.

    Parameters
    ----------
    dynamics
        Shape (n, n).
    noise_density
        The noise's two-sided spectral density, shape (n, n) or its diagonal: the variance that
        it adds to each state per second.
    step
        Seconds; for an array of steps each result gains that axis in front.
    inputs
        Shape (n, inputs). The input ``u`` is held constant over a step.
    """
    matrix, density = np.atleast_2d(np.asarray(dynamics, float)), np.asarray(noise_density, float)
    density = np.diag(np.atleast_1d(density)) if density.ndim < 2 else density
    n, steps = len(matrix), np.asarray(step, dtype=float)
    if matrix.shape != (n, n) or density.shape != (n, n):
        raise UsageError(
            f"dynamics of shape {matrix.shape} do not go with noise of shape {density.shape}",
            "give both as (n, n)",
        )
    if not (np.all(np.isfinite(steps) & (steps >= 0)) and np.isfinite(matrix).all()):
        raise UsageError("a step is negative, or a value is not finite", "sort the samples by time")
    gain = np.zeros((n, 0)) if inputs is None else np.asarray(inputs, dtype=float).reshape(n, -1)
    distinct, index = np.unique(steps, return_inverse=True)
    # A short step, doubled. Van Loan's exponential overflows on a step of many time constants.
    norm = np.abs(matrix).sum(axis=1).max() * distinct.max(initial=0)
    doublings = max(0, math.ceil(math.log2(4 * norm))) if norm else 0
    change, noise, held = _series(matrix, density, distinct[:, None, None] / 2.0**doublings)
    for _ in range(doublings):
        transition = np.eye(n) + change
        noise = noise + transition @ noise @ transition.mT
        held = held + transition @ held
        change = 2 * change + change @ change
    parts = np.eye(n) + change, (noise + noise.mT) / 2, held @ gain
    return Discrete(*(part[index.reshape(steps.shape)] for part in parts))


def _series(matrix: Array, density: Array, step: Array) -> tuple[Array, Array, Array]:
    """Sum the Taylor series of the transition minus the identity, the noise and the held input."""
    n = len(matrix)
    power, noise_term = np.eye(n), density
    held, noise, factor = step * power, step * noise_term, step
    for order in range(2, 2 * n + 16):
        power, noise_term = matrix @ power, matrix @ noise_term + noise_term @ matrix.T
        if not (power.any() or noise_term.any()):
            break
        factor = factor * step / order
        held, noise = held + factor * power, noise + factor * noise_term
    return matrix @ held, noise, held

"""The compiled passes over a record. A matrix with one entry along time holds for every sample."""

import math
from collections.abc import Sized

import numpy as np
from numpy.typing import NDArray

from proofmass.arrays import Array
from proofmass.fitting.compiling import compiled
from proofmass.fitting.kalman_steps import kernel, predict, smooth, update


@kernel
def _at(values: Array, sample: int) -> int:
    return min(sample, len(values) - 1)


@compiled(_nrt=False)
def forward(
    size: Sized,
    model: tuple[Array, Array, Array, Array, Array],
    measured: Array,
    gate: float,
    running: tuple[Array, Array, Array],
    out: tuple[Array, Array, Array, Array, NDArray[np.bool_]],
) -> float:
    """Filter, and give the log-likelihood."""
    transition, noise, observation, variance, control = model
    state, covariance, work = running
    states, covariances, innovations, innovation_variances, used = out
    n, total = len(size), 0.0
    for k in range(len(measured)):
        rows, variances = observation[_at(observation, k)], variance[_at(variance, k)]
        for m in range(measured.shape[1]):
            innovation, innovation_variance, taken = update(
                size, state, covariance, rows[m], measured[k, m], variances[m], gate, work
            )
            innovations[k, m], innovation_variances[k, m], used[k, m] = (
                innovation,
                innovation_variance,
                taken,
            )
            if innovation_variance > 0.0:
                total += math.log(2 * math.pi * innovation_variance) + min(
                    innovation**2 / innovation_variance, gate**2
                )
        kept, forcing = covariances[_at(covariances, k)], control[_at(control, k)]
        for i in range(n):
            states[k, i] = state[i]
            for j in range(n):
                kept[i, j] = covariance[i, j]
        predict(size, state, covariance, transition[_at(transition, k)], noise[_at(noise, k)], work)
        for i in range(n):
            state[i] += forcing[i]
    return -0.5 * total


@compiled(_nrt=False)
def backward(
    size: Sized,
    model: tuple[Array, Array, Array, Array, Array],
    later: tuple[Array, Array],
    scratch: tuple[Array, Array],
    states: Array,
    covariances: Array,
) -> None:
    """Smooth in place, from the smoothed state and covariance of the sample after the last."""
    transition, noise, _, _, control = model
    (after, later_covariance), (difference, work) = later, scratch
    n = len(size)
    for k in range(len(states) - 1, -1, -1):
        state, covariance, step, forcing = (
            states[k],
            covariances[k],
            transition[_at(transition, k)],
            control[_at(control, k)],
        )
        for i in range(n):
            predicted = forcing[i]
            for j in range(n):
                predicted += step[i, j] * state[j]
            difference[i] = after[i] - predicted
        smooth(
            size, state, covariance, step, noise[_at(noise, k)], difference, later_covariance, work
        )
        after, later_covariance = state, covariance

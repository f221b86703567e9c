"""The linear Kalman filter and the Rauch-Tung-Striebel smoother."""

import math
from collections.abc import Sized
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.arrays import Array
from proofmass.errors import DataError, UsageError

# Compiling for one model size unrolls its loops, which pays only for few states and many samples.
_UNROLLED_STATES, _UNROLLED_SAMPLES = 4, 50_000


@dataclass(frozen=True)
class StateSpace:
    """A linear model with n states and m measurements per sample::

        measured[k]  = observation[k] @ state[k] + noise of measurement_variance[k]
        state[k + 1] = transition[k] @ state[k] + control[k] + noise of process_noise[k]

    Each array is constant, or has one more axis in front with an entry for each sample.

    Attributes
    ----------
    transition, process_noise
        Shape (n, n). The process noise may be singular or zero.
    observation
        Shape (m, n).
    measurement_variance
        Shape (m,), or one number for all; zero for an exact measurement. The m noises are
        independent: whiten correlated ones, and their rows of ``observation``, first.
    control
        Shape (n,): what known inputs add to the state, ``inputs @ input_gain.T``.
    """

    transition: ArrayLike
    process_noise: ArrayLike
    observation: ArrayLike
    measurement_variance: ArrayLike
    control: ArrayLike | None = None


@dataclass(frozen=True)
class Filtered:
    """The filtered estimate at each sample, after that sample's measurements.

    Attributes
    ----------
    states, covariances
        Shapes (samples, n) and (samples, n, n); only the last covariance unless all were kept.
    innovations, innovation_variances
        Shape (samples, m), NaN where nothing was measured. A sample's measurements are processed
        one by one, so under a true model all innovations are independent.
    used
        Shape (samples, m): False where a measurement was missing or the gate rejected it.
    log_likelihood
        Of all measurements. One that the gate rejected counts as if it lay on the gate, so that
        tuning gains nothing by rejecting data.
    next_state, next_covariance
        The prediction for the sample after the last: the start of the next block.
    """

    states: Array
    covariances: Array
    innovations: Array
    innovation_variances: Array
    used: NDArray[np.bool_]
    log_likelihood: float
    next_state: Array
    next_covariance: Array


@dataclass(frozen=True)
class Smoothed:
    """The estimate at each sample, given the whole record.

    Attributes
    ----------
    states, covariances
        Shapes (samples, n) and (samples, n, n).
    """

    states: Array
    covariances: Array


def kalman_filter(
    model: StateSpace,
    measured: ArrayLike,
    state: ArrayLike,
    covariance: ArrayLike,
    *,
    gate: float = math.inf,
    keep_covariances: bool = True,
) -> Filtered:
    """Run the filter over a record, or over one block of it.

    Parameters
    ----------
    model
        The model, with n states and m measurements per sample.
    measured
        Shape (samples, m), or (samples,) if m is 1. NaN is a missing measurement.
    state, covariance
        The prior of the first sample's state, shapes (n,) and (n, n); a variance may be zero.
        For an unknown start take a variance up to about 1e10 times the one you expect to end with.
    gate
        Reject a measurement whose innovation exceeds this many standard deviations.
    keep_covariances
        False saves the memory, but the result cannot be smoothed.
    """
    from proofmass.fitting.kalman_loops import forward  # numba is large, so it waits until now

    values = np.array(measured, dtype=float, order="C", ndmin=1)
    values = values[:, None] if values.ndim == 1 else values
    running_state = np.array(state, dtype=float, ndmin=1)
    if values.ndim != 2 or running_state.ndim != 1 or not values.size or not gate > 0:
        raise UsageError(
            f"cannot filter measurements of shape {values.shape} from a state of shape "
            f"{running_state.shape} with a gate of {gate}",
            "give the shapes (samples, m) and (n,), and a positive gate",
        )
    if np.isinf(values).any() or not np.isfinite(running_state).all():
        raise DataError("a measurement or the start is infinite", "mark a missing one with NaN")
    (samples, m), n = values.shape, len(running_state)
    running_covariance = _along_time("covariance", covariance, (n, n), 1)[0].copy()
    out = (
        np.empty((samples, n)),
        np.empty((samples if keep_covariances else 1, n, n)),
        np.empty((samples, m)),
        np.empty((samples, m)),
        np.empty((samples, m), dtype=np.bool_),
    )
    arrays, work = _arrays(model, samples, n, m), np.empty((4, n, n))
    likelihood = forward(
        _size(n, samples),
        arrays,
        values,
        float(gate),
        (running_state, running_covariance, work),
        out,
    )
    return Filtered(*out, likelihood, running_state, running_covariance)


def kalman_smooth(model: StateSpace, filtered: Filtered, later: Smoothed | None = None) -> Smoothed:
    """Run the Rauch-Tung-Striebel smoother over a filtered record, or over one block of it.

    For a record too long to hold, filter it block by block and keep each block's start. Then go
    through the blocks from last to first, filter each again and smooth it.

    Parameters
    ----------
    model
        The model that was filtered.
    filtered
        What `kalman_filter` gave, with every covariance kept.
    later
        The smoothed block that follows this one, if any. Only its first sample is read.
    """
    from proofmass.fitting.kalman_loops import backward

    samples, n = filtered.states.shape
    if len(filtered.covariances) != samples:
        raise UsageError("the smoother needs every covariance", "filter with keep_covariances=True")
    arrays = _arrays(model, samples, n, filtered.used.shape[1])
    states, covariances = filtered.states.copy(), filtered.covariances.copy()
    if later is None:  # at the last sample, smoothed equals filtered
        later, samples = Smoothed(states[-1:], covariances[-1:]), samples - 1
    if later.states.shape[1:] != (n,) or later.covariances.shape[1:] != (n, n):
        raise UsageError(f"the later block does not have {n} states", "smooth both with one model")
    after = np.array(later.states[0], dtype=float), np.array(later.covariances[0], dtype=float)
    scratch = np.empty(n), np.empty((4, n, n))
    backward(_size(n, len(states)), arrays, after, scratch, states[:samples], covariances[:samples])
    return Smoothed(states, covariances)


def _size(n: int, samples: int) -> Sized:
    """Give a value of length n. A tuple has the loops compiled for that length."""
    return (0,) * n if n <= _UNROLLED_STATES and samples >= _UNROLLED_SAMPLES else np.empty(n)


def _arrays(model: StateSpace, samples: int, n: int, m: int) -> tuple[Array, ...]:
    variance = np.asarray(model.measurement_variance, dtype=float)
    if variance.ndim == 0:
        variance = np.full(m, variance)
    elif variance.ndim == m == 1:
        variance = variance[:, None]
    if np.any(variance < 0):
        raise UsageError("a measurement variance is negative", "give zero for an exact measurement")
    control = np.zeros(n) if model.control is None else model.control
    return (
        _along_time("transition", model.transition, (n, n), samples),
        _along_time("process_noise", model.process_noise, (n, n), samples),
        _along_time("observation", model.observation, (m, n), samples),
        _along_time("measurement_variance", variance, (m,), samples),
        _along_time("control", control, (n,), samples),
    )


def _along_time(name: str, values: ArrayLike, shape: tuple[int, ...], samples: int) -> Array:
    array = np.require(values, float, ["C", "W"])
    if array.shape not in (shape, (1, *shape), (samples, *shape)):
        raise UsageError(
            f"{name} has the shape {array.shape}",
            f"give {shape}" + (f", or {(samples, *shape)} if it varies" if samples > 1 else ""),
        )
    if not np.isfinite(array).all():
        raise DataError(
            f"{name} holds missing or infinite values", "only a measurement may be missing"
        )
    return array.reshape(-1, *shape)

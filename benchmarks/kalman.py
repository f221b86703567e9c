"""The Kalman filter with its smoother against filterpy and statsmodels, on one 3-state model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter
from numpy.typing import NDArray
from statsmodels.tsa.statespace.kalman_smoother import (
    SMOOTHER_STATE,
    SMOOTHER_STATE_COV,
    KalmanSmoother,
)

from benchmarks.harness import Figure, assert_close, best_times, faster
from proofmass.fitting import StateSpace, discretise, kalman_filter, kalman_smooth

Array = NDArray[np.float64]
SAMPLES, VARIANCE = 100_000, 0.01
# Position, velocity and a wandering acceleration; the position is measured.
TRANSITION, NOISE, _ = discretise(np.eye(3, k=1), [0, 0, 1], 0.01)
OBSERVATION = np.array([[1.0, 0, 0]])


def ours(measured: Array) -> tuple[Array, Array]:
    model = StateSpace(TRANSITION, NOISE, OBSERVATION, VARIANCE)
    smoothed = kalman_smooth(model, kalman_filter(model, measured, np.zeros(3), np.eye(3)))
    return smoothed.states, smoothed.covariances


def with_filterpy(measured: Array) -> tuple[Array, Array]:
    peer = KalmanFilter(3, 1)
    peer.F, peer.Q, peer.H, peer.R = TRANSITION, NOISE, OBSERVATION, np.array([[VARIANCE]])
    states, covariances = peer.rts_smoother(*peer.batch_filter(measured, update_first=True)[:2])[:2]
    return states[:, :, 0], covariances


def with_statsmodels(measured: Array) -> tuple[Array, Array]:
    peer = KalmanSmoother(1, 3, 3)
    peer.bind(measured)
    peer["transition"], peer["state_cov"], peer["selection"] = TRANSITION, NOISE, np.eye(3)
    peer["design"], peer["obs_cov"] = OBSERVATION, [[VARIANCE]]
    peer.initialize_known(np.zeros(3), np.eye(3))
    done = peer.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    return done.smoothed_state.T, done.smoothed_state_cov.T


def measure(scratch: Path) -> Iterator[Figure]:
    noise = np.random.default_rng(0).normal(0, VARIANCE**0.5, SAMPLES)
    measured = np.sin(0.01 * np.arange(SAMPLES)) + noise
    expected = ours(measured)
    for name, peer, target in (
        ("filterpy", with_filterpy, 100),
        ("statsmodels", with_statsmodels, 8),
    ):
        # statsmodels freezes the covariance once it has nearly settled, at a cost of 2e-7.
        for mine, theirs in zip(expected, peer(measured), strict=True):
            assert_close(mine, theirs, atol=1e-6)
        times = best_times(
            lambda: ours(measured), lambda peer=peer: peer(measured), repeats=2 if target > 8 else 7
        )
        yield faster(f"Kalman filter and smoother, 3 states, against {name}", *times, target)

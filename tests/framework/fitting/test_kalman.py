"""The filter and smoother against one big Gaussian conditioning, which shares no code with them."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from proofmass import DataError, UsageError
from proofmass.fitting import (
    StateSpace,
    discretise,
    kalman_filter,
    kalman_predict,
    kalman_smooth,
    kalman_smooth_step,
    kalman_update,
)

SAMPLES = 24
CHAIN = np.diag([1.0, 1.0], 1)


def problem(n=3, m=2, noise_rank=3, start_rank=3):
    rng = np.random.default_rng(n + noise_rank)
    root, start = rng.normal(size=(SAMPLES, n, noise_rank)), rng.normal(size=(n, start_rank))
    model = StateSpace(
        np.eye(n) + 0.1 * rng.normal(size=(SAMPLES, n, n)),
        0.1 * root @ root.mT,
        rng.normal(size=(SAMPLES, m, n)),
        rng.uniform(0.5, 2, (SAMPLES, m)),
        rng.normal(size=(SAMPLES, n)),
    )
    measured = np.where(rng.random((SAMPLES, m)) < 0.3, np.nan, rng.normal(size=(SAMPLES, m)))
    return model, measured, rng.normal(size=n), start @ start.T


def conditioned(model, measured, state, covariance):
    n = len(state)
    steps = np.eye(SAMPLES * n)
    steps[n:, :-n] -= block_diag(*model.transition[:-1])
    propagation = np.linalg.inv(steps)
    mean = propagation @ np.concatenate([state, *model.control[:-1]])
    prior = propagation @ block_diag(covariance, *model.process_noise[:-1]) @ propagation.T
    seen = ~np.isnan(measured.ravel())
    rows, values = block_diag(*model.observation)[seen], measured.ravel()[seen]
    total = rows @ prior @ rows.T + np.diag(model.measurement_variance.ravel()[seen])
    gain = np.linalg.solve(total, rows @ prior).T
    posterior = (prior - gain @ rows @ prior).reshape(SAMPLES, n, SAMPLES, n)
    return (
        (mean + gain @ (values - rows @ mean)).reshape(SAMPLES, n),
        np.einsum("kikj->kij", posterior),
        multivariate_normal(rows @ mean, total).logpdf(values),
    )


@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1), (3, 2, 3, 3), (3, 1, 1, 0), (9, 3, 2, 0), (5, 2, 0, 2)]
)
def test_smoother_is_the_conditional_gaussian_even_with_singular_noise_and_a_known_start(shape):
    model, *data = problem(*shape)
    filtered = kalman_filter(model, *data)
    smoothed = kalman_smooth(model, filtered)
    states, covariances, likelihood = conditioned(model, *data)
    np.testing.assert_allclose(smoothed.states, states, atol=1e-7)
    np.testing.assert_allclose(smoothed.covariances, covariances, atol=1e-7)
    assert filtered.log_likelihood == pytest.approx(likelihood)


def test_blocks_give_what_the_whole_record_gives():
    model, measured, *start = problem()
    early, late = (
        StateSpace(*(part[rows] for part in vars(model).values()))
        for rows in (slice(10), slice(10, None))
    )
    first = kalman_filter(early, measured[:10], *start)
    second = kalman_filter(late, measured[10:], first.next_state, first.next_covariance)
    joined = kalman_smooth(early, first, kalman_smooth(late, second))
    whole = kalman_smooth(model, kalman_filter(model, measured, *start))
    np.testing.assert_allclose(joined.states, whole.states[:10], rtol=1e-12)
    np.testing.assert_allclose(joined.covariances, whole.covariances[:10], rtol=1e-12)


def test_single_steps_make_an_error_state_smoother_with_feedback():
    model, measured, state, covariance = problem()
    expected = conditioned(model, measured, state, covariance)[0]
    work, history = np.empty((4, 3, 3)), []
    for k in range(SAMPLES):
        error = np.zeros(3)
        for row, value, variance in zip(
            model.observation[k], measured[k], model.measurement_variance[k], strict=True
        ):
            kalman_update(error, covariance, row, value - row @ state, variance, np.inf, work)
        state = state + error
        history.append((state.copy(), covariance.copy(), error))
        kalman_predict(state, covariance, model.transition[k], model.process_noise[k], work)
        state += model.control[k]
    error = np.zeros(3)
    for k in reversed(range(SAMPLES - 1)):
        (state, covariance, _), (_, later, fed_back) = history[k : k + 2]
        surprise, error = error + fed_back, np.zeros(3)
        step = model.transition[k], model.process_noise[k]
        kalman_smooth_step(error, covariance, *step, surprise, later, work)
        np.testing.assert_allclose(state + error, expected[k], atol=1e-9)


def test_gate_treats_an_outlier_as_missing_but_counts_it_in_the_likelihood():
    model = StateSpace([[1.0]], [[0.0]], [[1.0]], 1.0)
    gated = kalman_filter(model, [0.5, 100, -0.5], [0.0], [[1.0]], gate=4)
    missing = kalman_filter(model, [0.5, np.nan, -0.5], [0.0], [[1.0]], keep_covariances=False)
    assert gated.used.ravel().tolist() == [True, False, True]
    np.testing.assert_array_equal(gated.states, missing.states)
    assert gated.log_likelihood < missing.log_likelihood - 8
    with pytest.raises(UsageError, match="every covariance"):
        kalman_smooth(model, missing)


def test_a_sharp_measurement_of_a_vague_state_keeps_its_variance():
    filtered = kalman_filter(StateSpace([[1.0]], [[0.0]], [[1.0]], 1e-12), [1, 3], [0], [[1e12]])
    np.testing.assert_allclose(filtered.covariances.ravel(), [1e-12, 0.5e-12])
    assert filtered.states[-1, 0] == pytest.approx(2)


def test_an_exact_end_point_gives_a_brownian_bridge():
    model = StateSpace([[1.0]], [[1.0]], [[1.0]], 0.0)
    smoothed = kalman_smooth(model, kalman_filter(model, [0, *[np.nan] * 9, 5], [0.0], [[0.0]]))
    k = np.arange(11)
    np.testing.assert_allclose(smoothed.states.ravel(), k / 2)
    np.testing.assert_allclose(smoothed.covariances.ravel(), k * (10 - k) / 10, atol=1e-14)


def test_wrong_shapes_and_missing_inputs_are_named():
    model, *data = problem()
    with pytest.raises(UsageError, match="transition has the shape"):
        kalman_filter(replace(model, transition=model.transition[:5]), *data)
    with pytest.raises(DataError, match="control holds missing"):
        kalman_filter(replace(model, control=np.full(3, np.nan)), *data)


@pytest.mark.parametrize("t", [2e-5, 1.0, 300.0])
def test_discretised_integrators_match_the_closed_form(t):
    transition, noise, gain = discretise(CHAIN, [0, 0, 1], t, [0, 1, 0])
    np.testing.assert_allclose(transition, [[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]], rtol=1e-13)
    np.testing.assert_allclose(noise[0], [t**5 / 20, t**4 / 8, t**3 / 6], rtol=1e-13)
    np.testing.assert_allclose(gain.ravel(), [t**2 / 2, t, 0], rtol=1e-13)


def test_discretised_gauss_markov_holds_for_steps_of_many_time_constants():
    steps = np.array([1e-9, 0.5, 0.0, 5000.0])
    transition, noise, _ = discretise([[-1.0]], [2.0], steps)
    np.testing.assert_allclose(transition.ravel(), np.exp(-steps), atol=1e-14)
    np.testing.assert_allclose(noise.ravel(), -np.expm1(-2 * steps), rtol=1e-11)


@pytest.mark.slow
def test_the_code_for_long_records_gives_the_same():
    model = StateSpace(*discretise(CHAIN, [0, 0, 1], 0.01)[:2], [[1.0, 0, 0]], 0.01)
    measured = np.r_[np.random.default_rng(0).normal(size=500), np.full(50_000, np.nan)]
    short, long = (
        kalman_smooth(model, kalman_filter(model, part, np.zeros(3), np.eye(3)))
        for part in (measured[:500], measured)
    )
    np.testing.assert_allclose(long.states[:500], short.states, atol=1e-9)


def test_importing_the_toolbox_loads_neither_numba_nor_scipy():
    code = "import sys, proofmass.fitting; sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

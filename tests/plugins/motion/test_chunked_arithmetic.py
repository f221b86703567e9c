"""What works a chunk at a time, or without SciPy, against SciPy or the whole."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from proofmass.fitting import kalman_filter, kalman_smooth
from proofmass_plugins.motion import drift
from proofmass_plugins.motion.compare.fit import correlate
from proofmass_plugins.motion.compare.peaks import extent_above, prominent_peaks
from proofmass_plugins.motion.displacement.chebyshev import high_passed
from proofmass_plugins.motion.displacement.fit import Track
from proofmass_plugins.motion.integrals import Integrals
from proofmass_plugins.motion.strapdown import mechanisation


@pytest.mark.parametrize("samples", [4, 40_000])
def test_integrals_are_those_of_one_spline(samples):
    rng = np.random.default_rng(0)
    time, values = np.cumsum(rng.uniform(1e-3, 3e-3, samples)), rng.normal(size=(samples, 2))
    wanted = np.r_[time, rng.uniform(time[0] - 1e-3, time[-1] + 1e-3, 100)]
    spline = CubicSpline(time, values).antiderivative(2)
    expected = np.stack([spline(wanted), spline(wanted, 1)], axis=1)
    np.testing.assert_allclose(Integrals(time, values)(wanted), expected, atol=1e-10)


@pytest.mark.parametrize("per_update", [1, 3])
def test_increments_do_not_depend_on_the_chunks(per_update, monkeypatch):
    rng = np.random.default_rng(0)
    time, (rate, force) = np.cumsum(rng.uniform(0.01, 0.02, 50)), rng.normal(size=(2, 50, 3))
    edges = mechanisation.update_edges(50, per_update)
    whole = mechanisation.increments(time, rate - 0.1, force, edges)
    monkeypatch.setattr(mechanisation, "chunks", lambda n, _: (slice(i, i + 1) for i in range(n)))
    assert np.array_equal(mechanisation.increments(time, rate, force, edges, bias=0.1), whole)


@pytest.mark.parametrize("samples", [1, 3, 2000])
@pytest.mark.parametrize("least", [0, 3, 10])
def test_prominent_peaks_are_scipys(samples, least):
    values = np.cumsum(np.random.default_rng(0).integers(-2, 3, samples)).astype(float)
    assert np.array_equal(prominent_peaks(values, least), find_peaks(values, prominence=least)[0])


def test_a_peak_extends_to_the_first_low_samples_or_to_the_ends():
    values = np.r_[0, 0, np.ones(3000), 0, 1]
    assert extent_above(values, 1500, 0.5) == slice(1, 3002)
    assert extent_above(values, 1500, -1) == slice(0, 3004)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_the_correlation_is_numpys(factor):
    first, second = np.split(np.random.default_rng(0).normal(size=30), [11])
    expected = np.correlate(first, factor * second, "full")
    np.testing.assert_allclose(correlate(first, factor * second), expected, atol=1e-12)


@pytest.mark.parametrize(("measurements", "markov"), [(2, 0.0), (2, 0.1), (3, 0.1)])
def test_a_drift_in_blocks_is_that_of_the_whole(measurements, markov, monkeypatch):
    monkeypatch.setattr(drift, "_BLOCK", 30)
    rng, count = np.random.default_rng(0), 100
    time, measured = np.cumsum(rng.uniform(0.1, 0.2, count)), rng.normal(size=(count, measurements))
    measured[rng.random(measured.shape) < 0.5] = np.nan
    first = drift.first_covariance([1, 1, 0, 1, 1], 0.01 * np.eye(2))
    integrals, moving = rng.normal(size=(count, 2, 2)), rng.random(count) < 0.5
    impulses = np.r_[time, time + 0.05], rng.random(2 * count)
    problem = drift.DriftModel(time, measured, 0 * measured + 1, integrals, first, moving, impulses)
    levels = drift.NoiseLevels(0.1, 0.2, markov, 2.0, 0.01, 0.3)
    model, start = problem.model(levels), first + np.diag(np.eye(7)[drift.MARKOV] * markov**2)
    filtered = kalman_filter(model, measured, np.zeros(7), start)
    smoothed, found = kalman_smooth(model, filtered), problem.smooth(levels)
    for ours, whole in [
        (problem.log_likelihood(levels), filtered.log_likelihood),
        (problem.innovations(levels), filtered.innovations),
        (problem.last_state(levels), filtered.states[-1]),
        (found.innovation_variances, filtered.innovation_variances),
        (found.filtered.states, filtered.states[:, :2]),
        (found.smoothed.states, smoothed.states),
        (found.smoothed.variances, np.einsum("kii->ki", smoothed.covariances)),
    ]:
        np.testing.assert_allclose(ours, whole, atol=1e-10)


def test_filters_and_delays_do_not_depend_on_the_chunks(monkeypatch):
    time, values = np.arange(1001) / 100, np.random.default_rng(0).normal(size=(1001, 2))
    whole = high_passed(values, 100, 1)
    monkeypatch.setattr("proofmass_plugins.toolkit.detection.chunks.CHUNK", 100)
    track = Track(high_passed(values, 100, 1), np.zeros(whole.shape))
    track.allow_for_delay(time, 0.1)
    np.testing.assert_allclose(track.value, whole, atol=1e-12)
    np.testing.assert_allclose(track.u, 0.1 * np.abs(np.gradient(whole, time, axis=0)), atol=1e-12)

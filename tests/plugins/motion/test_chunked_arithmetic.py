"""What works a chunk at a time, or without SciPy, against SciPy or the whole."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import find_peaks

from proofmass_plugins.motion.compare.fit import correlate
from proofmass_plugins.motion.compare.peaks import extent_above, prominent_peaks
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

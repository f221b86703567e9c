"""The noise methods' own numerical routines, against SciPy's and against plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, optimize, signal, special

from proofmass_plugins.noise import bands, record, spectrum
from proofmass_plugins.noise.allan import deviations
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.brent import find_minimum, find_root
from proofmass_plugins.noise.chi_square import chi2_exceeded
from proofmass_plugins.noise.cosine_transform import cosine_squares, cosines
from proofmass_plugins.noise.nonnegative import nonnegative_least_squares
from proofmass_plugins.noise.terms import fit_terms
from proofmass_plugins.noise.trends import Trend


@pytest.mark.parametrize("xtol", [0.1, 0.005, 1e-7])
def test_brent_stops_where_scipy_does(xtol):
    for centre, power, tilt in np.random.default_rng(0).uniform([-2, 0.3, -1], [3, 4, 1], (60, 3)):

        def rising(x, centre=centre, power=power):
            return np.sign(x - centre) * abs(x - centre) ** power

        def valley(x, centre=centre, power=power, tilt=tilt):
            return abs(x - centre) ** (1 + power) + tilt * np.sin(3 * x)

        root = optimize.brentq(rising, 3.5, -2.5, xtol=xtol)
        assert find_root(rising, 3.5, -2.5, xtol) == pytest.approx(root, abs=1e-12)
        least = optimize.minimize_scalar(valley, bounds=(-1.5, 2), options={"xatol": xtol}).x
        assert find_minimum(valley, -1.5, 2, xtol) == pytest.approx(least, abs=1e-9)


def test_a_root_is_found_beside_an_infinite_value_and_nan_is_refused():
    assert find_root(lambda x: x - 1 if x < 3 else np.inf, 0, 4, 1e-9) == pytest.approx(1)
    with pytest.raises(ValueError, match="NaN"):
        find_root(lambda x: np.nan, 0, 4, 1e-9)


@pytest.mark.parametrize("rows", [3, 40])
@pytest.mark.parametrize("apart", [1, 1e-2, 1e-7, 0])
def test_nonnegative_least_squares_from_any_guess(rows, apart):
    rng = np.random.default_rng(0)
    for _ in range(30):
        design = (rng.random((rows, 1)) + apart * rng.random((rows, 5))) * [1, 1e8, 1e-8, 3, 1]
        target = rng.random(rows)
        lengths = np.linalg.norm(design, axis=0)
        expected = optimize.nnls(design / lengths, target)[0] / lengths
        found = nonnegative_least_squares(design, target, rng.random(5) < 0.5)
        assert (found >= 0).all()
        assert_allclose(design @ found, design @ expected, atol=1e-9)


@pytest.mark.parametrize("dof", [1, 1.89, 7.3, 120, 1000, 1001, 1e5])
def test_chi_square_quantiles(dof):
    p_values = [3e-8, 1e-3, 0.1585, 0.5, 0.975, 1 - 1e-6, 1]
    found = [chi2_exceeded(p_value, dof) for p_value in p_values]
    assert_allclose(found, special.chdtri(dof, p_values), rtol=1e-8)


@pytest.mark.parametrize("length", [2, 3, 8, 409])
def test_cosine_components(length):
    rows = np.random.default_rng(0).standard_normal((3, length))
    expected = fft.dct(rows, norm="ortho")[:, 1:]
    assert_allclose(cosines(rows), expected, atol=1e-13)
    assert_allclose(cosine_squares(rows), (expected**2).sum(axis=0), atol=1e-12)
    assert cosines(rows[:0]).shape == (0, length - 1)


@pytest.mark.parametrize("size", [4, 8, 64])
def test_welch_in_batches_ignores_each_segments_mean(size, monkeypatch):
    monkeypatch.setattr(record, "CHUNK", 256)
    values = np.random.default_rng(0).standard_normal(2000) + np.linspace(-1e3, 1e3, 2000)
    found = spectrum.welch(values, 10.0, size)
    expected = signal.welch(values, 10.0, nperseg=size)[1][min(2, size // 4) : -1]
    assert_allclose(found.density, expected, rtol=1e-9)


def test_segments_lose_their_trends_with_and_without_gaps(monkeypatch):
    monkeypatch.setattr(record, "CHUNK", 256)
    padded = np.random.default_rng(0).standard_normal(1001)
    gaps, lost = np.array([0, 100, 202, 640]), np.array([7, 3, 1, 20])
    channel = record.Record("x", None, 10.0, 0.0, padded, gaps, lost)
    trends = [Trend(False, 30.0, 0.5, (4.0,)), Trend(True, 3.3, 0.5, (2.0, -1.0))]
    ticks = channel.ticks(np.arange(10, 970))
    at = Averages(ticks / 10, channel.values[10:970], 1, 0.1)
    left = at.values - 0.01 * ticks - sum(trend.curve(at) for trend in trends)
    expected = (fft.dct(left.reshape(-1, 64), norm="ortho")[:, 1:] ** 2).sum(axis=0)
    found = bands._segment_squares(channel, np.arange(10, 970, 64), 64, 0.01, trends)
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("walk", [1e-3, 1])
def test_a_rival_curve_may_share_the_fast_components(walk, monkeypatch):
    white, steps = np.random.default_rng(0).standard_normal((2, 140_001))
    none = np.zeros(0, np.int64)
    channel = record.Record("x", None, 1.0, 0.0, white + walk * np.cumsum(steps), none, none)
    rival, fast = [Trend(True, 30_000.0, 0.0, (100 * walk, 0.0))], {}
    exact = fit_terms(*bands.measure(channel, rival, {}))
    monkeypatch.setattr(bands, "_LONGEST_TWICE", 0)
    bands.measure(channel, [], fast)
    shared = fit_terms(*bands.measure(channel, rival, fast))
    assert_array_equal(shared.shown, exact.shown)
    for ends in (shared.best - exact.best, shared.low - exact.low, shared.high - exact.high):
        assert (np.abs(ends) < 1e-3 * (exact.high - exact.low)).all()


def test_numpy_and_compiled_allan_deviations_agree(monkeypatch):
    values, factors = np.random.default_rng(0).standard_normal(3001), deviations.octaves(1024)
    runs, found = np.array([[0, 700], [700, 705], [705, 3000]]), []
    monkeypatch.setattr(deviations, "_NUMPY_BLOCK", 128)
    for most in (np.inf, 0):
        monkeypatch.setattr(deviations, "_MOST_UNCOMPILED_TERMS", most)
        monkeypatch.setattr(deviations, "_MOST_UNCOMPILED_SAMPLES", most)
        deviations.integrate(phase := values.copy())
        assert_array_equal(phase, np.cumsum(values))
        found.append(deviations.deviations(phase, factors, "overlapping", lambda _: runs)[0])
    assert_allclose(*found, rtol=1e-12)

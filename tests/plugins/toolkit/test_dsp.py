"""The filters that spare the import of `scipy.signal` give what it gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.dsp import high_pass
from proofmass_plugins.toolkit.dsp.recursive import all_pole
from proofmass_plugins.toolkit.fourier import (
    convolve_full,
    dft_bins,
    overlap_save,
    welch_density,
)

NOISE = np.random.default_rng(0).standard_normal(300_000)


@pytest.mark.parametrize(
    ("count", "weights"), [(300_000, 301), (301, 301), (1748, 301), (900, 600)]
)
def test_overlap_save(count, weights):
    values, kernel = NOISE[:count], NOISE[-weights:]
    assert_allclose(overlap_save(values, kernel), np.correlate(values, kernel), atol=1e-11)


def test_a_full_convolution_broadcasts():
    first, second = NOISE[:60].reshape(-1, 1, 3), NOISE[-50:].reshape(-1, 2, 1)
    expected = signal.fftconvolve(first, second, axes=0)
    assert_allclose(convolve_full(first, second), expected, atol=1e-12)


def test_welch_density():
    assert_allclose(welch_density(NOISE, 50.0, 256), signal.welch(NOISE, 50.0, nperseg=256)[1])


@pytest.mark.parametrize("denominator", [[1, -0.99], [1, -1.9, 0.91]])
@pytest.mark.parametrize("count", [1, 20_000])
def test_all_pole(denominator, count):
    expected = signal.lfilter([1], denominator, NOISE[:count])
    assert_allclose(all_pole(NOISE[:count], np.array(denominator)), expected, atol=1e-10)


@pytest.mark.parametrize(("order", "ripple"), [(4, 0), (3, 0), (3, 0.01), (2, 1.0)])
@pytest.mark.parametrize(("pad", "chunk"), [(0, 10**6), (15, 10**6), (15, 3333)])
def test_high_pass(order, ripple, pad, chunk, monkeypatch):
    monkeypatch.setattr("proofmass_plugins.toolkit.detection.chunks.CHUNK", chunk)
    values = 10 + np.cumsum(NOISE[:20_000].reshape(-1, 2), axis=0)
    family = "cheby1" if ripple else "butter"
    theirs = signal.iirfilter(order, 0.5, ripple, btype="high", ftype=family, output="sos", fs=100)
    ours = high_pass.high_pass_sections(order, 0.5, 100, ripple)
    expected = signal.sosfiltfilt(theirs, values, axis=0, padlen=pad)
    assert_allclose(high_pass.high_pass_both_ways(values, ours, pad), expected, atol=1e-9)


@pytest.mark.parametrize("bins", [range(0, 40), range(3000, 3257), range(9000, 32769)])
def test_some_bins_of_a_long_transform(bins):
    expected = np.fft.fft(NOISE[:10_001], 1 << 16)[bins]
    assert_allclose(dft_bins(NOISE[:10_001], 1 << 16, bins), expected, atol=1e-9)


@pytest.mark.parametrize("stride", [1, 7])
def test_a_filter_gives_the_same_in_blocks(stride):
    def filtered(values):
        return np.convolve(values, NOISE[:21], "same")[::stride]

    assert_allclose(blockwise(filtered, NOISE, reach=10, stride=stride), filtered(NOISE))

"""Work in chunks gives what the plain formulas give on whole arrays."""

import numpy as np
import pytest

from proofmass import Recording
from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.detection.chunks import CHUNK
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.plain_noise import autocorrelation
from proofmass_plugins.toolkit.detection.runs import label_runs, recorded_label_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.detection.windows import Windows

COUNT = 2 * CHUNK + 1234
SPIKES = [0, 500, 501, CHUNK, 2 * CHUNK - 1, COUNT - 1]


@pytest.fixture(scope="module")
def spiky():
    values = np.random.default_rng(0).standard_normal((COUNT, 2))
    values[SPIKES, 1] += 100
    return values


@pytest.mark.parametrize("block", [0, 105])
def test_spikes_at_the_ends_of_chunks_are_bridged(spiky, block):
    mended, count = without_spikes(spiky, block=block)
    sound = np.delete(np.arange(COUNT), SPIKES)
    assert count == len(SPIKES) and np.array_equal(mended[:, 0], spiky[:, 0])
    assert np.array_equal(mended[:, 1], np.interp(np.arange(COUNT), sound, spiky[sound, 1]))


def test_windows_have_the_statistics_of_the_mended_record(spiky):
    windows, mended = Windows(list(spiky.T), 21, np.zeros(2)), without_spikes(spiky, block=105)[0]
    whole = mended[: 21 * windows.count].reshape(-1, 21, 2)
    assert np.allclose(windows.means, whole.mean(axis=1))
    assert np.allclose(windows.stds, whole.std(axis=1))
    assert np.array_equal(windows.tail, mended[21 * windows.count :])


def test_autocorrelation_is_the_sum_of_lagged_products(spiky):
    centred = spiky[:, 1] - spiky[:, 1].mean()
    plain = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, 6)]
    assert np.allclose(autocorrelation(spiky[:, 1], 5), plain, rtol=1e-9)


def test_a_flicker_across_the_end_of_a_chunk_shows_the_step():
    samples = np.zeros(COUNT)
    samples[CHUNK : CHUNK + 3] = samples[-100:] = 1
    assert lsb(samples) == 1


def test_runs_of_labels_go_on_across_blocks():
    labels = np.repeat(["a", " a", "b", "a"], [5, 2 * CHUNK, 7, 3])
    runs = [("a", 0, 2 * CHUNK + 5), ("b", 2 * CHUNK + 5, 2 * CHUNK + 12)]
    runs.append(("a", 2 * CHUNK + 12, len(labels)))
    recording = Recording.from_arrays({"pose": labels})
    assert label_runs(labels) == recorded_label_runs(recording, ["pose"]) == runs


def test_the_uncertainty_of_a_long_mean_rests_on_its_slowest_cosines(spiky):
    from scipy.fft import dct

    u, terms = mean_uncertainty(spiky)
    cosines = dct(spiky, axis=0, norm="ortho")[1:]
    plain = [np.mean(cosines[: int(n), at] ** 2) / COUNT for at, n in enumerate(terms)]
    assert np.allclose(u**2, plain, rtol=1e-9, atol=0)

"""The mean of a steady reading, and what it needs to know of spikes and of the converter."""

import numpy as np
import pytest

from proofmass_plugins.toolkit.detection.converter import common_lsb
from proofmass_plugins.toolkit.detection.spikes import find_spikes, without_spikes
from proofmass_plugins.toolkit.uncertainty.means import rounding_u, steady_mean


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_white_noise_gives_the_textbook_mean_and_line(rng):
    samples = rng.normal(5, 2, (1000, 60)) + np.linspace(-0.05, 0.05, 1000)[:, None]
    mean = steady_mean(samples)
    np.testing.assert_allclose(mean.value, samples.mean(axis=0))
    np.testing.assert_allclose(mean.std, samples.std(axis=0, ddof=1))
    np.testing.assert_allclose(mean.change, np.polyfit(np.linspace(0, 1, 1000), samples, 1)[0])
    assert np.median(mean.u) == pytest.approx(2 / np.sqrt(1000), rel=0.06)
    assert np.median(mean.change_u) == pytest.approx(2 * np.sqrt(12 / 1000), rel=0.06)


def test_spikes_count_for_nothing(rng):
    samples, wrong = rng.normal(0, 1, (500, 1)), [0, 200, 201, 499]
    samples[wrong, 0] = 80, -50, 60, 90
    mean = steady_mean(samples)
    assert np.flatnonzero(mean.spikes).tolist() == wrong
    assert mean.value == pytest.approx(np.delete(samples, wrong).mean()) and mean.u < 0.06


def test_too_few_samples_leave_the_change_or_all_unknown():
    assert np.isnan(steady_mean(np.arange(5.0)[:, None]).change)
    assert np.isnan(steady_mean(np.zeros((0, 1))).value)


def test_rounding_is_uniform_without_dither_and_gone_with_it(rng):
    assert rounding_u(np.full(100, 6.0), 2) == pytest.approx(2 / np.sqrt(12))
    assert rounding_u(np.round(rng.normal(0, 2, 100)), 1) == 0


@pytest.mark.parametrize("dither", [0, 0.05, 0.15, 0.3, 0.6])
def test_the_interval_of_rounded_samples_holds_the_level(dither, rng):
    levels = rng.random(300)
    mean = steady_mean(np.round(rng.normal(levels, dither, (500, 300))), 1)
    errors = np.abs(mean.value - levels)
    assert np.mean(errors < 1.96 * mean.u) > 0.9
    assert np.median(mean.u) < 3 * np.sqrt(np.mean(errors**2))


def test_noise_flicker_steps_and_knocks_are_no_spikes(rng):
    time = np.arange(5000)
    knock = 100 * np.exp(-np.abs(time - 900) / 20) * np.sin(time) * (time > 900)
    noisy = rng.normal(0, 1, (5000, 3)) + np.column_stack([0 * time, 50 * (time > 900), knock])
    assert not find_spikes(noisy).any()
    assert not find_spikes(1.0 * (time % 400 == 7)[:, None], 1).any()


def test_a_spike_in_smooth_motion_is_bridged():
    smooth = np.sin(np.arange(1000) / 50)[:, None]
    mended, count = without_spikes(smooth + (np.arange(1000) == 321)[:, None])
    assert count == 1 and np.abs(mended - smooth).max() < 1e-3


def test_constant_readings_show_a_step_only_if_they_lie_on_a_ladder(rng):
    codes = [[264, -250, 9, 4, 7], [-15, -11, 243, -270], [-1, 5, 262, -267, 2]]
    levels = [0.0039 * np.array(own) + rng.random() for own in codes]
    assert common_lsb(levels) == pytest.approx(0.0039)
    assert common_lsb(list(rng.normal(0, 1, (3, 6)))) == 0
    assert common_lsb([np.array([-1.0, 0, 1])] * 3) == 0

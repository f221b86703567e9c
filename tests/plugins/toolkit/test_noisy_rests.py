"""Rests whose noise differs, and what must not be taken for one."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

from proofmass_plugins.toolkit.detection.rests import find_rests


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def record(rate, middle, rng):
    """Quiet at -1 and at +1, and at 0 from 12 to 22 s, with ``middle(time)`` added there."""
    time = np.arange(34 * rate) / rate
    values = np.interp(time, [10, 12, 22, 24], [-1, 0, 0, 1]) + rng.normal(0, 1e-3, len(time))
    return (values + np.where((time > 12) & (time < 22), middle(time), 0))[:, None]


@pytest.mark.parametrize("rate", [20, 500])
@pytest.mark.parametrize("noise", [2e-3, 3e-3, 6e-3, 2e-2])
def test_a_noisier_rest_is_found_whole(rate, noise, rng):
    found = find_rests(record(rate, lambda t: rng.normal(0, noise, len(t)), rng), rate)
    assert len(found) == 3
    assert 12 <= found[1][0] / rate < 15 and 19 < found[1][1] / rate <= 22


@pytest.mark.parametrize("rate", [20, 500])
@pytest.mark.parametrize("kind", ["tone", "fast tone", "tremor", "creep", "shaking"])
def test_vibration_and_slow_motion_are_no_rests(rate, kind, rng):
    def middle(time):
        white = rng.normal(0, 6e-3, len(time))
        return {
            "tone": 0.015 * np.sin(2 * np.pi * 7.3 * time),
            "fast tone": 0.015 * np.sin(np.pi / 2 * rate * time + 1),
            "tremor": lfilter([1], [1, -0.8], white),
            "creep": white + 2e-3 * (time - 17),
            "shaking": 20 * white,
        }[kind]

    found = np.array(find_rests(record(rate, middle, rng), rate)) / rate
    assert len(found) == 2 and found[0, 1] <= 12 and found[1, 0] >= 22


def test_random_vibration_during_a_rest_is_not_a_second_rest(rng):
    time = np.arange(3000) / 100
    values = np.interp(time, [20, 22], [0, 1]) + rng.normal(0, 1e-3, len(time))
    values[500:2000] += rng.normal(0, 8e-3, 1500)
    found = np.array(find_rests(values[:, None], 100)) / 100
    assert len(found) == 2 and found[0, 1] <= 5


@pytest.mark.parametrize("corner_hz", [1, 4])
def test_filtered_noise_does_not_split_a_rest(corner_hz, rng):
    noise = sosfilt(butter(4, corner_hz, fs=100, output="sos"), rng.normal(0, 1e-3, 7000))[1000:]
    values = np.interp(np.arange(6000) / 100, [29, 31], [0, 1]) + noise
    assert len(find_rests(values[:, None], 100)) == 2

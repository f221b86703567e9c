"""Each flaw of the simulated lab has the size and the effect that it states."""

import numpy as np
import pytest

from proofmass import UsageError
from proofmass_plugins.toolkit import FlawedLab

G = 9.80665
MILLI_G = 1e-3 * G
AXES = ["ax", "ay", "az"]


def log(flaws, felt=0.0, *, rate=100, seconds=20, seed=0, noise=0.0):
    lab = FlawedLab(np.random.default_rng(seed), flaws, duration=seconds)
    sensor = lab.sensor(calibrated=True, white_noise=noise)
    return lab.record(rate, {sensor: felt + np.zeros((rate * seconds, 3))})


def read(*arguments, **options):
    return log(*arguments, **options).array(AXES)


def many(flaws, felt=0.0, rate=10):
    """Shape (samples, channels of 60 labs)."""
    return np.hstack([read(flaws, felt, rate=rate, seed=seed) for seed in range(60)])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_without_flaws_there_is_only_white_noise():
    assert not read([]).any()
    assert read([], noise=None).std() == pytest.approx(0.1 * MILLI_G * np.sqrt(100), rel=0.03)


def test_an_unknown_flaw_and_an_overlong_experiment_are_refused():
    with pytest.raises(UsageError, match="no flaw 'humm'"):
        log(["humm"])
    lab = FlawedLab(np.random.default_rng(0), duration=1)
    with pytest.raises(UsageError, match="longer `duration`"):
        lab.record(10, {lab.sensor(): np.zeros((100, 3))})


@pytest.mark.parametrize(
    ("flaw", "change"), [("bias_walk", 0.5), ("warm_up", 2 * (1 - np.exp(-3)))]
)
def test_the_change_over_the_experiment(flaw, change):
    bias = many([flaw])
    assert rms(bias[-1] - bias[0]) == pytest.approx(change * MILLI_G, rel=0.15)


def test_flicker_has_a_flat_allan_deviation():
    bias = many(["flicker"], rate=100)
    for count in (100, 300):
        means = bias[:1800].reshape(-1, count, bias.shape[1]).mean(axis=1)
        assert rms(np.diff(means, axis=0)) / np.sqrt(2) == pytest.approx(0.0664 * MILLI_G, rel=0.1)


def test_temperature_moves_bias_and_scale_together():
    bias = many(["temperature"])
    scale = (many(["temperature"], G) - bias) / G - 1
    kelvin = np.sqrt(1 / 3 + 0.5**2 / 2)  # a ramp of ±1 K, and a cycle of ±0.5 K
    assert rms(bias) == pytest.approx(0.5 * MILLI_G * kelvin, rel=0.15)
    assert rms(scale) == pytest.approx(100e-6 * kelvin, rel=0.15)
    assert abs(np.corrcoef(bias[:, 0], scale[:, 0])[0, 1]) == pytest.approx(1)


def test_rounding_gives_codes_and_a_strength_scales_them():
    ramp = np.linspace(0, 1, 2000)[:, None]
    for strength in (1, 2):
        levels = np.unique(read({"rounding": strength}, ramp)[:, 0])
        np.testing.assert_allclose(np.diff(levels), strength * 3.9 * MILLI_G)


def test_the_low_pass_halves_the_power_at_2_hz():
    tone = np.sin(2 * np.pi * 2 * np.arange(2000) / 100)[:, None]
    assert rms(read(["low_pass"], tone)[500:]) == pytest.approx(0.5, rel=0.01)


def test_hum_is_at_50_hz():
    hum = read(["hum"], rate=1000, seconds=2)
    assert np.abs(np.fft.rfft(hum[:, 0])).argmax() == 100
    assert rms(hum) == pytest.approx(5 * MILLI_G * np.sqrt(1.09 / 2), rel=0.01)


def test_one_sample_in_a_thousand_is_a_spike():
    spikes = np.abs(read(["spikes"], rate=2000))
    assert np.mean(spikes > 0) == pytest.approx(1e-3, rel=0.3)
    assert spikes[spikes > 0].min() >= 0.2 * G and spikes.max() <= G


def test_the_stamps():
    assert np.std(100 * log(["jitter"]).time() - np.arange(2000)) == pytest.approx(0.1, rel=0.05)
    assert log(["drops"], rate=1000).samples == pytest.approx(19_800, abs=45)
    np.testing.assert_allclose(np.sort(np.diff(log(["stall"]).time()))[-2:], [0.01, 1.01])
    assert abs(log(["skew"]).rate / 100 - 1) == pytest.approx(100e-6, rel=1e-3)


def test_nonlinearity_at_1_g():
    up, down = (many(["nonlinearity"], sign * G)[0] / G for sign in (1, -1))
    assert rms((up + down) / 2) == pytest.approx(1e-3, rel=0.15)
    assert rms((up - down) / 2 - 1) == pytest.approx(5e-4, rel=0.15)


def test_the_bracket_rings_at_17_hz_and_dies_away():
    ringing = read(["ringing"])[:, 0]
    assert np.abs(np.fft.rfft(ringing)).argmax() == 17 * 20
    assert rms(ringing[100:200]) / rms(ringing[:100]) == pytest.approx(np.exp(-0.04 * np.pi * 17))


def test_handling_is_added_at_both_ends():
    handled = read(["handling"])
    assert len(handled) == 2300 and not handled[150:-150].any()
    assert min(rms(handled[:50]), rms(handled[-50:])) > 0.2


def test_the_truth_corrects_the_mean_reading_of_a_drifting_sensor():
    lab = FlawedLab(np.random.default_rng(0), ["warm_up", "bias_walk", "temperature"], duration=20)
    sensor, felt = lab.sensor(white_noise=0), np.array([3.0, -4, 8])
    raw = lab.record(100, {sensor: np.tile(felt, (2000, 1))}).array(AXES)
    truth = sensor.truth()
    corrected = (raw - truth["offset"]) @ truth["A"].T
    np.testing.assert_allclose(corrected.mean(axis=0), felt, atol=1e-4)
    assert np.ptp(corrected, axis=0).max() > 5e-3

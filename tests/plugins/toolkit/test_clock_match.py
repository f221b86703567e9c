"""Two clocks, against motions that are known in closed form at any time."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.signal import lfilter

from proofmass_plugins.toolkit.clock_match import match_clocks, traces


def gate(time, start, stop, edge=0.02):
    return (np.tanh((time - start) / edge) - np.tanh((time - stop) / edge)) / 2


def sine(time):
    return np.sin(2 * np.pi * 37 * time)


def bursts(time):
    return sine(time) * (gate(time, 3, 9) + 0.6 * gate(time, 20, 31) + 0.8 * gate(time, 44, 55))


def sweep(time):
    return np.sin(2 * np.pi * (10 * time + time**2 / 120)) * gate(time, 2, 57)


def tones(low, high, seed=0):
    rng = np.random.default_rng(seed)
    parts = list(zip(rng.uniform(low, high, 40), rng.uniform(0, 7, 40), strict=True))
    return lambda time: sum(np.sin(2 * np.pi * f * time + phase) for f, phase in parts) / 4


def hand(time):
    return tones(0.1, 1.2)(time) * (gate(time, 5, 20, 0.5) + gate(time, 30, 52, 0.5))


def records(motion, offset, skew, rng, seconds=60, rates=(400, 333), noise=0.01):
    """The other clock shows ``offset + (1 + skew) t``."""
    time, other_time = (np.arange(seconds * rate) / rate for rate in rates)
    values = motion(time) + rng.normal(0, noise, len(time))
    other = motion((other_time - offset) / (1 + skew)) + rng.normal(0, noise, len(other_time))
    return time, values, other_time, other


def assert_right(match, offset, skew):
    errors = [match.offset - offset - skew * match.centre, match.skew - skew]
    assert (np.abs(errors) < 4.5 * np.sqrt(np.diag(match.covariance))).all()
    assert match.period == 0


@pytest.mark.parametrize("skew", [0, -60e-6, 500e-6])
@pytest.mark.parametrize("motion", [bursts, sweep, tones(5, 90), hand])
def test_offset_and_skew_are_found_whatever_the_gain_and_the_epoch(motion, skew):
    time, values, other_time, other = records(motion, 1.234, skew, np.random.default_rng(1))
    match = match_clocks(time, values, other_time + 500, 7 - 300 * other)
    assert_right(match, 501.234, skew)
    assert match.correlation < -0.99
    assert np.sqrt(match.covariance[1, 1]) < (30e-6 if motion is hand else 1e-6)
    assert match.on_first_clock(match.on_other_clock(time)) == pytest.approx(time)


def test_a_steady_sine_has_a_good_skew_and_the_offset_nearest_zero():
    match = match_clocks(*records(sine, 0.5, 480e-6, np.random.default_rng(2), seconds=300))
    assert match.skew == pytest.approx(480e-6, abs=1e-8)
    assert match.period == pytest.approx(1 / 37, rel=0.01)
    true, period = 0.5 + 480e-6 * match.centre, (1 + 480e-6) / 37  # on the other clock
    assert match.offset == pytest.approx(true - round(true / period) * period, abs=1e-6)
    stated = match.quantities()
    assert np.isnan(stated["clock_offset"].u)
    assert stated["clock_skew"].value == pytest.approx(480, abs=0.01)


def test_a_skew_of_many_periods_is_found_in_random_vibration():
    data = records(tones(20, 100), -3.3, -450e-6, np.random.default_rng(3), seconds=400)
    assert_right(match_clocks(*data), -3.3, -450e-6)


def test_an_oscillator_that_is_one_percent_off_is_found_in_slow_motion():
    assert_right(match_clocks(*records(hand, 2, 0.01, np.random.default_rng(4))), 2, 0.01)


def test_a_short_uneven_record_with_gaps_is_found_in_a_long_one_that_drifts():
    rng = np.random.default_rng(5)
    time = np.arange(-100, 200, 0.01)
    values = hand(time) + rng.normal(0, 0.01, len(time)) + 3 * np.sin(time / 40)
    values[rng.random(len(time)) < 0.02] = np.nan
    moments = np.arange(10, 50, 0.1) + rng.uniform(-0.02, 0.02, 400)
    other = np.where(abs(moments - 35) < 1, np.nan, hand(moments) + rng.normal(0, 0.01, 400))
    assert_right(match_clocks(time, values, moments + 1.7e9, other), 1.7e9, 0)


def test_identical_bursts_are_ambiguous_by_their_spacing():
    def repeated(time):
        return sine(time % 5) * gate(time % 5, 1, 3)

    match = match_clocks(*records(repeated, 0.4, 0, np.random.default_rng(6)))
    assert (match.offset, match.period) == pytest.approx((0.4, 5), abs=1e-4)


@pytest.mark.parametrize("other", [tones(0.1, 1.2, seed=9), sine, np.zeros_like])
def test_records_that_share_no_motion_give_none(other):
    time, values, other_time, noise = records(hand, 1e3, 0, np.random.default_rng(7))
    assert match_clocks(time, values, other_time, other(other_time) + noise) is None
    assert match_clocks(time, values, other_time, np.ones(len(other_time))) is None
    assert match_clocks(time, values, other_time[:5], noise[:5]) is None


@pytest.mark.slow
@pytest.mark.parametrize("motion", [sweep, hand])
def test_the_intervals_cover_with_coloured_noise(motion):
    rng, hits = np.random.default_rng(8), []
    for _ in range(100):
        offset, skew = rng.uniform(-1, 1), rng.uniform(-3e-4, 3e-4)
        time, values, other_time, other = records(motion, offset, skew, rng, rates=(60, 50))
        values += lfilter([0.01], [1, -0.9], rng.normal(size=len(time)))
        match = match_clocks(time, values, other_time, other)
        truths = [offset + skew * match.centre, 1e6 * skew]
        ends = [quantity.interval95 for quantity in match.quantities().values()]
        hits.append([low < truth < high for truth, (low, high) in zip(truths, ends, strict=True)])
    assert (np.mean(hits, axis=0) >= 0.89).all()
    assert np.mean(hits) < 0.995


def test_a_trace_is_smoothed_and_interpolated_in_chunks_as_it_is_whole(monkeypatch):
    monkeypatch.setattr("proofmass_plugins.toolkit.detection.chunks.CHUNK", 150)
    monkeypatch.setattr(traces, "CHUNK", 150)
    rng = np.random.default_rng(0)
    values, known, at = rng.standard_normal(1000), rng.random(1000) > 0.01, np.arange(0, 999, 0.7)
    found = traces._smoothed(traces.Trace(0, 1, values, known), 2)
    smooth = ndimage.gaussian_filter1d(values, 2, mode="nearest", radius=9)
    np.testing.assert_allclose(found.values, smooth, atol=1e-12)
    np.testing.assert_array_equal(found.known, ndimage.minimum_filter1d(known, 19, mode="constant"))
    expected = ndimage.map_coordinates(smooth, [at], order=5, mode="mirror")
    np.testing.assert_allclose(found.at(at)[0], expected, atol=1e-12)

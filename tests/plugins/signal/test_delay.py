import numpy as np
import pytest

from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.delay import estimate_delay, shift

RATE = 1000.0
TIME = np.arange(2000) / RATE


def tones(time):
    return sum(np.sin(2 * np.pi * f * time + f) for f in (7.3, 19.1, 47.9, 111.7))


def burst(time):
    return np.exp(-(((time - 1) / 0.15) ** 2)) * np.sin(2 * np.pi * 20 * time)


def swing(time):
    return np.exp(-(((time - 0.9) / 0.2) ** 2))


def pair(signal, reference, units="m/s^2"):
    return Recording.from_arrays({"a": signal, "ref": reference}, units, rate=RATE)


@pytest.mark.parametrize("samples", [0.5, -0.25, 3, -7.8])
def test_a_shift_is_exact_for_tones_and_unknown_beyond_the_record(samples):
    values = np.sin(np.outer(TIME * RATE, [0.01, 2.5]))
    moved = shift(values, samples)
    expected = np.sin(np.outer(TIME * RATE - samples, [0.01, 2.5]))
    np.testing.assert_allclose(moved[45:-45], expected[45:-45], atol=1e-6)
    source = np.arange(2000) - samples
    np.testing.assert_array_equal(np.isnan(moved[:, 0]), (source < 0) | (source > 1999))


@pytest.mark.parametrize("delay", [0.0, 0.00037, -0.0125, 0.1234])
@pytest.mark.parametrize("motion", [tones, burst, swing])
def test_a_delay_is_found_whatever_the_gain_offset_and_drift(motion, delay):
    found = estimate_delay(5 + 0.1 * TIME - 0.3 * motion(TIME - delay), motion(TIME), RATE)
    assert found.value == pytest.approx(delay, abs=1e-7)
    assert found.correlation < -0.95 and not found.ambiguous


@pytest.mark.slow
@pytest.mark.parametrize(("motion", "memory"), [(tones, 1), (burst, 8), (swing, 8)])
def test_the_interval_of_a_delay_is_true(motion, memory):
    def lab(rng):
        delay = rng.uniform(-0.01, 0.01)
        noise = np.convolve(rng.normal(size=2000 + memory - 1), np.ones(memory) / memory, "valid")
        signal = 2 * motion(TIME - delay) + 0.1 * noise
        reference = motion(TIME) + 0.02 * rng.normal(size=2000)
        return run_step("find_delay", pair(signal, reference)).value, {"delay": delay}

    check_coverage(lab)


def test_a_steady_tone_is_ambiguous_until_the_delay_is_bounded():
    recording = pair(np.sin(200 * (TIME - 0.0023)), np.sin(200 * TIME))
    outcome = run_step("find_delay", recording)
    assert outcome.value["delay"].value == pytest.approx(0.0023, abs=1e-7)
    assert "delay_ambiguous" in outcome.warnings
    assert not run_step("find_delay", recording, max_delay=0.005).warnings


@pytest.mark.parametrize("delay", [0.00437, -0.00437])
def test_a_delay_is_removed_however_it_is_given(delay, small_pieces):
    recording = pair(tones(TIME - delay), tones(TIME))
    found = run_step("find_delay", recording).value
    for inputs, options in (((), {}), ((found,), {}), ((), {"delay": delay})):
        result = run_step("remove_delay", recording, *inputs, **options).value
        assert result.samples == 1995 and np.isfinite(result["a"]).all()
        np.testing.assert_allclose(result["ref"], tones(result.time()), atol=1e-9)
        np.testing.assert_allclose(result["a"][40:-40], result["ref"][40:-40], atol=1e-5)


def test_channels_that_show_no_delay_are_refused(rng):
    cases = {
        "too little in common|agree best": pair(*rng.normal(size=(2, 2000))),
        "constant or a straight line": pair(TIME, tones(TIME)),
        "`differentiate` one": pair(tones(TIME), tones(TIME), {"a": "g", "ref": "mm/s"}),
        "1 reference channel is needed": Recording.from_arrays({"a": TIME, "b": TIME}, rate=RATE),
    }
    for words, recording in cases.items():
        with pytest.raises(DataError, match=words):
            run_step("find_delay", recording)
    with pytest.raises(UsageError, match="its own reference"):
        run_step("find_delay", pair(tones(TIME), tones(TIME)), channel="ref")
    with pytest.raises(DataError, match="max_delay"):
        run_step("find_delay", pair(swing(TIME - 0.2), swing(TIME)), max_delay=0.05)

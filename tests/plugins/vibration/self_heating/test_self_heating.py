"""Self-heating, against the closed form of a first-order lag."""

import numpy as np
import pytest

from proofmass import DataError, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.self_heating.model import corrector
from proofmass_plugins.vibration.simulation import burst_motion

RATE, TAU, BIAS = 40.0, 20.0, 5e-6
TIME = np.arange(int(400 * RATE)) / RATE


def rise(start, stop, tau=TAU):
    on, off = (np.exp(-np.maximum(TIME - at, 0) / tau) for at in (start, stop))
    return off - on


def centrifuge(rng, bias=BIAS, scale=0.0, tau=TAU, referenced=True, unit="m/s^2", sign=1):
    """Two steps of a steady acceleration, with a sensor whose scale is 1 % off."""
    loads = [(40, 110, 30.0), (220, 290, -20.0)]
    true = sum(level * ((start <= TIME) & (stop > TIME)) for start, stop, level in loads)
    heat = sum((1.01 * level) ** 2 * rise(start, stop, tau) for start, stop, level in loads)
    error = heat * (bias + scale * 1.01 * true)
    readings = (
        1.01 * true
        + error
        + simulate_noise(rng, len(TIME), RATE, white_noise=5e-5 / np.sqrt(2), random_walk=5e-6)
    )
    channels = {"az": readings} | ({"ref": sign * true} if referenced else {})
    return Recording.from_arrays(channels, unit, rate=RATE), error


def held(estimate, **truth):
    return all(
        abs(estimate[name].value - true) < 4 * estimate[name].u < 0.2 * abs(true)
        for name, true in truth.items()
    )


def test_bias_and_scale_are_found_and_compensated_in_any_blocks():
    recording, error = centrifuge(np.random.default_rng(0), scale=1e-7)
    found = run_step("self_heating", recording).value
    assert held(found, time_constant=TAU, bias_gain=BIAS, scale_gain=1e-7)
    raw, correct = recording.array(["az"]), corrector(found)
    blocks = [
        correct(raw[span], {"time": TIME[span]})
        for span in np.split(np.arange(len(TIME)), [2000, 2001, 9000])
    ]
    values, u = np.concatenate(blocks, axis=1)[:, :, 0]
    left = np.abs(raw[:, 0] - values - error)
    assert left.max() < error.max() / 50
    assert np.all(left < 4 * u + 1e-5)
    np.testing.assert_allclose(values, corrector(found)(raw, {"time": TIME})[0][:, 0], atol=1e-12)


def test_the_rests_alone_give_the_bias():
    found = run_step(
        "self_heating", centrifuge(np.random.default_rng(1), referenced=False)[0]
    ).value
    assert held(found, time_constant=TAU, bias_gain=BIAS)
    assert "scale_gain" not in found.parameters


def test_heat_is_told_from_vre_against_a_delayed_velocity():
    rate, bursts = 400.0, [(40, 70, 30.0), (220, 70, 20.0)]
    time = np.arange(int(400 * rate)) / rate
    true = burst_motion(time - 1e-3, bursts, 20.0)[0]
    heat = sum(peak**2 / 2 * rise(at + 0.05, at + length - 0.05) for at, length, peak in bursts)
    readings = true + 2e-5 * true**2 + BIAS * np.interp(time, TIME, heat)
    readings += simulate_noise(
        np.random.default_rng(2), len(time), rate, white_noise=2e-5 / np.sqrt(2), random_walk=2e-6
    )
    channels = {"az": readings, "ref": burst_motion(time, bursts, 20.0)[1]}
    recording = Recording.from_arrays(channels, {"az": "m/s^2", "ref": "m/s"}, rate=rate)
    assert held(run_step("self_heating", recording).value, time_constant=TAU, bias_gain=BIAS)


@pytest.mark.parametrize("options", [{"bias": 0.0}, {"tau": 5000.0, "bias": 1e-3}])
def test_what_the_record_cannot_show_is_undetermined(options):
    outcome = run_step("self_heating", centrifuge(np.random.default_rng(3), **options)[0])
    assert np.isnan(outcome.value["time_constant"].value)
    assert outcome.value.model is None
    assert "undetermined" in outcome.warnings


def test_handling_at_the_ends_is_left_out():
    readings = centrifuge(np.random.default_rng(5), referenced=False)[0]["az"].copy()
    shaking = 0.5 * np.sin(9 * TIME[:60] + 1) * np.cos(TIME[:60])
    readings[:60] += shaking
    readings[-60:] += shaking[::-1]
    outcome = run_step("self_heating", Recording.from_arrays({"az": readings}, "m/s^2", rate=RATE))
    assert list(outcome.warnings) == ["disturbed"]
    assert held(outcome.value, time_constant=TAU, bias_gain=BIAS)


def test_rounding_without_dither_widens_the_intervals():
    readings = centrifuge(np.random.default_rng(6), 2e-4, referenced=False)[0]["az"]
    coarse = Recording.from_arrays({"az": 0.02 * np.round(readings / 0.02)}, "m/s^2", rate=RATE)
    outcome = run_step("self_heating", coarse)
    assert list(outcome.warnings) == ["undithered"]
    assert 0.03 < outcome.value["bias_gain"].u / 2e-4 < 0.2
    assert abs(outcome.value["bias_gain"].value - 2e-4) < 2 * outcome.value["bias_gain"].u


def test_bad_input_is_named():
    rng = np.random.default_rng(4)
    for recording, message in [
        (centrifuge(rng, referenced=False, unit="V")[0], "is in V"),
        (centrifuge(rng, sign=-1)[0], "opposite signs"),
        (Recording.from_arrays({"az": rng.normal(9.8, 1e-3, 9000)}, "m/s^2", rate=RATE), "no load"),
        (
            Recording.from_arrays({"az": np.sin(40 * TIME) * (TIME < 99)}, "g", rate=RATE),
            "start at rest",
        ),
    ]:
        with pytest.raises(DataError, match=message):
            run_step("self_heating", recording)


@pytest.mark.slow
def test_intervals_cover():
    def lab(rng):
        found = run_step("self_heating", centrifuge(rng, referenced=False)[0]).value
        return found, {"time_constant": TAU, "bias_gain": BIAS}

    check_coverage(lab)

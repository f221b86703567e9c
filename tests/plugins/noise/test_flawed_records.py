"""Records with more in them than the five terms. The noise is made with NumPy and SciPy alone."""

import numpy as np
import pytest
from scipy import signal

from proofmass import DataError, Recording
from proofmass.testing import run_step

RATE = 50.0
TIME = np.arange(30_000) / RATE
ABSENT = ("quantisation", "bias_instability", "random_walk", "ramp")


def white(seed=0):
    """Of density 1."""
    return np.sqrt(RATE) * np.random.default_rng(seed).standard_normal(len(TIME))


def band(low, high, order=2):
    return signal.lfilter(*signal.butter(order, [low, high], "band", fs=RATE), white(1))


def run(step, values, unit="V", **options):
    return run_step(step, Recording.from_arrays({"y": values}, unit, rate=RATE), **options)


def near(quantity, truth, most_u):
    return abs(quantity.value[0] - truth) < 3.5 * quantity.u[0] < 3.5 * most_u


FLAWS = {
    "a fast warm-up": (50 * np.exp(-TIME / 2), "drift", "warm-up"),
    "a slow warm-up": (300 * np.exp(-TIME / 200), "drift", "warm-up"),
    "two time constants": (30 * (np.exp(-TIME / 15) + np.exp(-TIME / 150)), "drift", "warm-up"),
    "a thermostat": (20 * np.exp(-TIME / 100) + 3 * np.sin(TIME / 20), "drift", "temperature"),
    "aliased hum": (30 * np.sin(2 * np.pi * 50.03 * TIME), "drift", "mains hum"),
    "a slow hump": (4 * band(0.07, 0.14), "poor_fit", "hump"),
    "a fast hump": (3 * band(8, 18), "poor_fit", "hump"),
    "spikes": (2000.0 * (np.arange(len(TIME)) % 997 == 500), "spikes", "30 lone"),
    "handling": (400 * np.sin(9 * TIME) * (abs(TIME - 300) > 297), "trimmed", "and the last"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named_and_invents_no_term(flaw):
    added, code, words = FLAWS[flaw]
    outcome = run("noise_model", white() + added, taus=1)
    assert words in outcome.warnings[code]
    assert near(outcome.value["white_noise"], 1, 0.03)
    assert [name for name in ABSENT if np.isfinite(outcome.value[name].value[0])] == []


@pytest.mark.parametrize("warm_up", [0, 60])
def test_a_walk_is_neither_hidden_by_a_warm_up_nor_called_one(warm_up):
    walk = 0.5 * np.cumsum(white(1)) / RATE
    outcome = run("noise_model", white() + walk + warm_up * np.exp(-TIME / 30), taus=1)
    assert near(outcome.value["random_walk"], 0.5, 0.1)
    assert ("drift" in outcome.warnings) == bool(warm_up)


def test_a_filter_at_2_hz_is_no_flicker_noise():
    noise = run("noise_model", signal.lfilter(*signal.butter(1, 2, fs=RATE), white())).value
    low, high = noise["white_noise"].interval95
    assert low < 1 < high < 1.2
    assert np.isnan(noise["bias_instability"].value)


def test_rounding_leaves_only_bounds_and_kalibrs_file_says_so(tmp_path):
    # The noise is a tenth of a step, and the drift passes through five codes.
    noise = run("noise_model", np.round(white() / 70 + TIME / 120), "m/s^2").value
    assert np.isnan(noise.vector).all()
    assert noise["white_noise"].interval95[1] > 1 / 70
    assert "noise_density" in run_step("write_kalibr", noise, out=tmp_path).warnings["kalibr_bound"]
    assert (tmp_path / "imu.yaml").read_text("utf-8").count("an upper bound") == 2


def test_kalibrs_file_names_what_it_leaves_out(tmp_path):
    noise = run("noise_model", 1e-3 * (white() + 50 * np.exp(-TIME / 60)), "m/s^2").value
    run_step("write_kalibr", noise, out=tmp_path)
    assert "a warm-up" in (tmp_path / "imu.yaml").read_text("utf-8")


def test_a_second_time_constant_is_inside_the_warm_ups_intervals():
    outcome = run("warm_up", white() - 150 * np.exp(-TIME / 60) - 80 * np.exp(-TIME / 200))
    assert "second time constant" in outcome.warnings["not_white"]
    assert near(outcome.value["final"], 0, 20)
    assert near(outcome.value["change"], 230, 30)


def test_a_warm_up_is_fitted_around_aliased_hum():
    hum = 50 * np.sin(2 * np.pi * 50.01 * TIME)
    assert near(run("warm_up", white() + hum - 50 * np.exp(-TIME / 80)).value["change"], 50, 0.5)


def test_a_warm_up_of_few_converter_steps_is_refused_and_one_of_many_is_wide():
    decay = np.exp(-TIME / 80)
    with pytest.raises(DataError, match="rounding"):
        run("warm_up", np.round(white() / 200 + 0.3 - 2 * decay))
    assert near(run("warm_up", np.round(white() / 200 + 0.3 - 9 * decay)).value["final"], 0.3, 1)

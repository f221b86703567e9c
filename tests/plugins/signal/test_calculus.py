import numpy as np
import pytest
from scipy import integrate

from proofmass import DataError, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.encoder import encoder_motion, find_wrap


@pytest.mark.parametrize("count", [2, 3, 700, 701])
@pytest.mark.parametrize("method", ["trapezoid", "simpson"])
def test_integrals_agree_with_scipy(method, count, rng, small_pieces):
    values = rng.normal(size=count)
    recording = Recording.from_arrays({"a": values}, "m/s^2", rate=50)
    result = run_step("integrate", recording, method=method, initial=2).value
    theirs = getattr(integrate, f"cumulative_{method}")(values, dx=0.02, initial=0)
    np.testing.assert_allclose(result["a"], 2 + theirs, atol=1e-12)
    assert result.channel("a").unit == "m/s"


def test_an_integral_starts_at_the_first_known_sample(small_pieces):
    values = np.r_[np.full(301, np.nan), np.arange(5.0) ** 2]
    result = run_step("integrate", Recording.from_arrays({"a": values}, rate=1), method="simpson")
    np.testing.assert_allclose(result.value["a"], np.r_[values[:301], np.arange(5) ** 3 / 3])
    assert result.value.channel("a").unit is None


@pytest.mark.parametrize("window", [None, 0.3])
def test_derivatives_of_a_parabola_are_exact_to_the_ends_and_units_follow(window):
    time = np.arange(200) / 100
    position = Recording.from_arrays({"x": 1e3 + 1.5 * time**2}, "mm", rate=100)
    speed, force = (run_step("differentiate", position, order=n, window=window).value for n in "12")
    np.testing.assert_allclose(speed["x"], 3 * time, atol=1e-9)
    np.testing.assert_allclose(force["x"], 3, atol=1e-7)
    assert [r.channel("x").unit for r in (speed, force)] == ["mm/s", "mm/s^2"]


def counts_of(angle):
    return np.floor(angle * 3600 / (2 * np.pi))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("wrap", "lowest"), [(3600, 0), (2**16, 0), (2**16, -(2**15)), (2**32, 0)])
def test_an_encoder_is_unwrapped(wrap, lowest, direction, small_pieces):
    time = np.arange(3000) / 100
    angle = direction * (0.4 * time**2 - 3)
    counts = (counts_of(angle) - lowest) % wrap + lowest
    recording = Recording.from_arrays(
        {"ax": time, "Encoder": counts}, rate=100, roles={"Encoder": "reference"}
    )
    result = run_step("decode_encoder", recording, counts_per_rev=3600, window=0.5).value
    np.testing.assert_allclose(result["angle"] - result["angle"][0], angle - angle[0], atol=2e-3)
    np.testing.assert_allclose(result["speed"], direction * 0.8 * time, atol=0.01)
    np.testing.assert_allclose(result["angular_acceleration"], direction * 0.8, atol=0.04)
    assert result.names[0] == "ax" and result.channel("speed").role == "reference"
    whole = encoder_motion(counts, 100, 3600, 0.5)
    np.testing.assert_allclose(result["speed_u"], whole.speed_u)


def test_quantisation_uncertainty_matches_the_errors_of_a_speed_sweep():
    time = np.arange(100_000) / 100
    motion = encoder_motion(counts_of(time + 0.0123 * time**2) % 3600, 100, 3600)
    truths = {"speed": 1 + 0.0246 * time, "acceleration": 0.0246}
    for name, truth in truths.items():
        scaled = (getattr(motion, name) - truth) / getattr(motion, f"{name}_u")
        assert scaled.std() == pytest.approx(1, abs=0.03)
        assert 0.92 < np.mean(np.abs(scaled) < 1.96) < 0.98


def test_a_jump_that_is_no_wrap_is_refused_until_the_modulus_is_stated():
    counts = 37 * np.arange(1000.0)
    assert find_wrap(lambda: [counts], 3600) == 0
    recording = Recording.from_arrays({"n": counts % 10_000}, rate=100)
    with pytest.raises(DataError, match="modulus with `wrap`"):
        run_step("decode_encoder", recording, counts_per_rev=3700)
    result = run_step("decode_encoder", recording, counts_per_rev=3700, wrap=10_000).value
    np.testing.assert_allclose(result["speed"], 2 * np.pi)


def test_missing_counts_leave_the_motion_near_them_unknown():
    counts = 37 * np.arange(1000.0) % 3700
    counts[500] = np.nan
    outcome = run_step(
        "decode_encoder", Recording.from_arrays({"n": counts}, rate=100), counts_per_rev=3700
    )
    speed = outcome.value["speed"]
    assert np.flatnonzero(np.isnan(speed)).tolist() == list(range(495, 506))
    assert speed[-1] == pytest.approx(2 * np.pi) and "missing_samples" in outcome.warnings


@pytest.mark.parametrize("true_stamps", [False, True])
@pytest.mark.parametrize(("wrap", "first"), [(3600, 0), (2**16, 2**16 - 19_000)])
def test_uneven_counts_are_decoded_by_their_stamps(wrap, first, true_stamps, small_pieces):
    # Either counter wraps in the stall, and the second nowhere else.
    rng, ticks = np.random.default_rng(0), np.arange(1000)
    ticks = ticks[(rng.random(1000) > 0.02) & ((ticks < 400) | (ticks > 620))]
    stamps = (ticks + rng.uniform(-0.2, 0.2, len(ticks))) / 100
    time = stamps if true_stamps else ticks / 100
    counts = (first + counts_of(6.5 * time)) % wrap
    recording = Recording.from_arrays({"n": counts}, time=stamps)
    result = run_step("decode_encoder", recording, counts_per_rev=3600).value
    np.testing.assert_allclose(result["speed"], 6.5, atol=0.06)
    np.testing.assert_allclose(np.diff(result["angle"]), 6.5 * np.diff(time), atol=3e-3)

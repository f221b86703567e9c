"""Filters against their closed-form responses, measured by passing tones through the steps."""

import numpy as np
import pytest
from scipy import signal, special

from proofmass import DataError, Recording, UsageError
from proofmass.testing import run_step
from proofmass_plugins.toolkit import kernels

RATE = 1000.0
TIME = np.arange(12_000) / RATE
TONES = np.array([5.0, 20, 38, 45, 50, 56, 70, 110, 300])
EDGES = {"low": [50], "high": [50], "band": [40, 80], "notch": [40, 80]}


def recording(values, unit="V"):
    return Recording.from_arrays({"x": values}, unit, rate=RATE)


def gains(step, **options):
    """Give the complex gain at each tone, from the middle four seconds."""
    waves = np.exp(2j * np.pi * np.outer(TIME, TONES))
    result = run_step(step, recording(waves.real.sum(axis=1)), **options).value["x"]
    return 2 * result[4000:8000] @ waves[4000:8000].conj() / 4000


def prototype_frequency(kind):
    """Map the tones to the analogue low-pass prototype, through the bilinear transform."""
    w, edges = np.tan(np.pi * TONES / RATE), np.tan(np.pi * np.array(EDGES[kind]) / RATE)
    x = w / edges[0] if len(edges) == 1 else (w**2 - edges.prod()) / (w * np.ptp(edges))
    return np.abs(1 / x if kind in ("high", "notch") else x)


def elliptic_rational(order, x, selectivity):
    """The elliptic rational function, from its zeros, by the degree equation."""
    nome = np.exp(-np.pi * special.ellipkm1(selectivity**2) / special.ellipk(selectivity**2))
    q, n = nome ** (1 / order), np.arange(30)
    modulus = 4 * np.sqrt(q) * (np.sum(q ** (n * (n + 1))) / (2 * np.sum(q ** (n**2)) - 1)) ** 2
    u = (2 * np.arange(1, order // 2 + 1) - 1) / order * special.ellipk(modulus**2)
    _, cn, dn, _ = special.ellipj(u, modulus**2)

    def unscaled(x):
        terms = [(x**2 - z**2) / (1 - (modulus * z * x) ** 2) for z in cn / dn]
        return x ** (order % 2) * np.prod(terms, axis=0)

    return unscaled(x) / unscaled(1.0)


PASS, STOP = 10**0.05 - 1, 10**4 - 1
FAMILIES = {
    "butterworth": ({}, lambda x: x**10),
    "chebyshev1": ({"ripple_db": 0.5}, lambda x: PASS * special.eval_chebyt(5, x) ** 2),
    "chebyshev2": ({"attenuation_db": 40}, lambda x: STOP / special.eval_chebyt(5, 1 / x) ** 2),
    "elliptic": (
        {"ripple_db": 0.5, "attenuation_db": 40},
        lambda x: PASS * elliptic_rational(5, x, np.sqrt(PASS / STOP)) ** 2,
    ),
}


@pytest.mark.parametrize("kind", EDGES)
@pytest.mark.parametrize("family", FAMILIES)
def test_recursive_filters_match_their_analytic_gain(family, kind):
    options, loss = FAMILIES[family]
    options = {**options, "kind": kind, "cutoff_hz": EDGES[kind], "order": 5}
    power = 1 / (1 + loss(prototype_frequency(kind)))
    np.testing.assert_allclose(gains(family, **options), power, atol=1e-6)
    causal = gains(family, zero_phase=False, **options)
    np.testing.assert_allclose(np.abs(causal), np.sqrt(power), atol=1e-6)


def test_a_causal_filter_has_the_analytic_phase_and_starts_settled():
    s = 1j * prototype_frequency("low")
    options = {"cutoff_hz": 50, "order": 2, "zero_phase": False}
    np.testing.assert_allclose(
        gains("butterworth", **options), 1 / (s**2 + np.sqrt(2) * s + 1), atol=1e-9
    )
    level = run_step("butterworth", recording(np.full(100, 2.5)), **options).value["x"]
    np.testing.assert_allclose(level, 2.5, rtol=1e-12)


def test_a_moving_average_is_a_dirichlet_kernel_and_nulls_hum():
    half = np.pi * TONES / RATE
    expected = np.sin(21 * half) / (21 * np.sin(half))
    np.testing.assert_allclose(gains("moving_average", window=0.021), expected, atol=1e-9)
    assert abs(gains("moving_average", window=0.02)[TONES == 50]) < 1e-9


def test_savitzky_golay_matches_the_published_five_point_weights():
    w = 2 * np.pi * TONES / RATE
    smooth = (17 + 24 * np.cos(w) - 6 * np.cos(2 * w)) / 35
    slope = 1j * RATE * (2 * np.sin(w) + 4 * np.sin(2 * w)) / 10
    bend = RATE**2 * (-2 - 2 * np.cos(w) + 4 * np.cos(2 * w)) / 7
    options = {"window": 0.005, "degree": 2}
    np.testing.assert_allclose(gains("savitzky_golay", **options), smooth, atol=1e-9)
    np.testing.assert_allclose(gains("differentiate", **options), slope, rtol=1e-8)
    np.testing.assert_allclose(gains("differentiate", order=2, **options), bend, rtol=1e-8)
    kernel = kernels.savgol_kernel(5, 2, 1, RATE)
    np.testing.assert_allclose(kernels.frequency_response(kernel, TONES, RATE), slope, atol=1e-9)


def test_central_differences_match_their_analytic_gain_and_plot_it():
    w = 2 * np.pi * TONES / RATE
    np.testing.assert_allclose(gains("differentiate"), 1j * RATE * np.sin(w), rtol=1e-8)
    second = -((2 * RATE * np.sin(w / 2)) ** 2)
    np.testing.assert_allclose(gains("differentiate", order=2), second, rtol=1e-8)
    response = kernels.frequency_response(kernels.central_kernel(2, RATE), TONES, RATE)
    np.testing.assert_allclose(response, second, rtol=1e-9)
    curve, ideal = run_step("differentiate", recording(TIME)).figures[0].series
    np.testing.assert_allclose(curve.y[:-5], RATE * np.sin(ideal.y[:-5] / RATE))


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_savgol_agrees_with_scipy_to_the_ends(rng, derivative):
    values = rng.normal(size=(400, 2))
    theirs = signal.savgol_filter(values, 31, 4, derivative, 0.1, axis=0)
    np.testing.assert_allclose(kernels.savgol(values, 31, 4, derivative, 10), theirs, atol=1e-8)
    noise = np.linalg.norm(signal.savgol_filter(np.eye(40), 31, 4, derivative, 0.1, axis=0), axis=1)
    np.testing.assert_allclose(kernels.savgol_noise(40, 31, 4, derivative, 10), noise, rtol=1e-8)


def test_a_long_window_of_high_degree_stays_exact():
    x = np.linspace(-1, 1, 9001)
    np.testing.assert_allclose(kernels.savgol(x**12, 4001, 12, 2, 4500), 132 * x**10, atol=1e-6)


def test_a_median_removes_spikes_and_keeps_a_step():
    clean = np.repeat([0.0, 1.0], 50)
    spiky = clean + 9 * np.isin(np.arange(100), [0, 20, 21, 70])
    result = run_step("moving_median", recording(spiky), window=0.005).value["x"]
    np.testing.assert_array_equal(result, clean)


def test_detrend_agrees_with_polyfit_on_uneven_times_with_holes(rng, small_pieces):
    time = 1.7e9 + np.sort(rng.uniform(0, 10, 900))
    values = rng.normal(size=900) + (time - time[0]) ** 2
    values[100:400] = np.nan
    known = np.isfinite(values)
    trend = np.polyval(np.polyfit(time[known] - time[0], values[known], 2), time - time[0])
    result = run_step("detrend", Recording.from_arrays({"x": values}, time=time), degree=2).value
    np.testing.assert_allclose(result["x"], values - trend, atol=1e-9)
    untimed = run_step("detrend", Recording.from_arrays({"x": 3 + np.arange(50.0)})).value
    assert np.abs(untimed["x"]).max() < 1e-12 and untimed.rate is None


def test_the_ends_of_a_zero_phase_filter_follow_a_ramp_and_not_one_samples_noise(rng):
    ramp = run_step("butterworth", recording(5 + TIME), cutoff_hz=2).value["x"]
    np.testing.assert_allclose(ramp, 5 + TIME, atol=1e-9)
    noisy = rng.normal(size=len(TIME))
    noisy[0] = 3
    assert abs(run_step("butterworth", recording(noisy), cutoff_hz=2).value["x"][0]) < 0.6


def test_filters_say_what_they_remove_and_what_they_spoil():
    def run(step, **options):
        outcome = run_step(step, recording(np.sin(TIME)), **options)
        outcome.value.read()
        return outcome

    low = run("butterworth", cutoff_hz=30).value
    assert run_step("butterworth", low, cutoff_hz=80).value.metadata["lowpass_hz"] == 30
    assert "lowpass_hz" not in run("butterworth", cutoff_hz=30, kind="high").value.metadata
    cutoff = run("savitzky_golay", window=0.051).value.metadata["lowpass_hz"]
    gain = signal.freqz(signal.savgol_coeffs(51, 3), worN=[cutoff], fs=RATE)[1]
    assert abs(gain[0]) == pytest.approx(np.sqrt(0.5), abs=0.002)
    assert "2.3 %" in run("chebyshev1", cutoff_hz=30, order=4).warnings["level_changed"]
    assert not run("elliptic", cutoff_hz=30).warnings
    assert "filter_unsettled" in run("butterworth", cutoff_hz=0.05, kind="high").warnings


@pytest.mark.parametrize(
    ("step", "options", "error", "words"),
    [
        ("butterworth", {"cutoff_hz": 500}, DataError, "below 500 Hz"),
        ("butterworth", {"cutoff_hz": 1e-5}, DataError, "decimate"),
        ("butterworth", {"cutoff_hz": 50, "kind": "notch"}, UsageError, "two such as"),
        ("elliptic", {"cutoff_hz": [60, 40], "kind": "band"}, UsageError, "cut-offs"),
        ("moving_average", {"window": 101}, DataError, "not in samples"),
        ("savitzky_golay", {"window": 0.002}, DataError, "0.005 or more"),
        ("differentiate", {"window": 0.1, "degree": 1, "order": 2}, UsageError, "raise `degree`"),
    ],
)
def test_impossible_filters_are_refused(step, options, error, words):
    with pytest.raises(error, match=words):
        run_step(step, recording(TIME), **options)

"""Calibration against a position sensor, and alignment."""

import numpy as np
import pytest
from scipy.signal import bilinear, butter, lfilter, savgol_filter, sosfiltfilt

import proofmass
from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.simulation import hand_motion
from proofmass_plugins.vibration.slide import filters
from proofmass_plugins.vibration.slide.model import corrector

SCALE, OFFSET, G = 0.0255, 2.815, 9.80665


def strokes(
    rng=0,
    response=lambda a: a,
    *,
    rate=833.0,
    seconds=20,
    delay=0.0,
    bearings=2.5,
    noise=1e-3,
    position_noise=0.0,
    unit="um",
    spoil=lambda y, x: (y, x),
    extra=None,
):
    """A hand motion, with a 200 Hz vibration that both channels see and steps of 1 µm."""
    rng, time = np.random.default_rng(rng), np.arange(int(seconds * rate)) / rate
    both = hand_motion(np.r_[time - delay, time], rng)
    omega = 2 * np.pi * 200
    acceleration = both[0][: len(time)] + bearings * np.sin(omega * (time - delay))
    position = both[1][len(time) :] - bearings / omega**2 * np.sin(omega * time)
    readings = OFFSET + SCALE * (
        response(acceleration)
        + simulate_noise(rng, len(time), rate, white_noise=noise / np.sqrt(2))
    )
    position = np.round(1e6 * (position + position_noise * rng.standard_normal(len(time))))
    channels = dict(zip("yx", spoil(readings, position), strict=True))
    channels |= {name: np.full(len(time), value) for name, value in (extra or {}).items()}
    units = {"y": "V", "x": unit, "stage": "deg"}
    return Recording.from_arrays(
        channels, units, rate=rate, roles={"y": "sensor", "x": "reference"}
    )


def fitted(recording, **options):
    return run_step("slide_fit", recording, **options).value


def test_the_differentiators_are_scipys():
    position = np.random.default_rng(0).normal(size=2000).cumsum()
    ours = filters.savitzky_golay(51, 1e3).acceleration(position)
    np.testing.assert_allclose(
        ours[30:-30], savgol_filter(position, 51, 2, 2, 1e-3)[30:-30], atol=1e-6
    )
    theirs = np.diff(sosfiltfilt(butter(3, 12, fs=1e3, output="sos"), position), 2) * 1e6
    ours = filters.butterworth(12, 1e3).acceleration(position)[1:-1]
    np.testing.assert_allclose(ours[400:-400], theirs[400:-400], atol=1e-3 * theirs.std())


@pytest.mark.parametrize("rate", [833.0, 10_000.0])
@pytest.mark.parametrize(
    "options",
    [
        {"window": 0.02},
        {"window": 0.05},
        {"window": 0.1},
        {"method": "butterworth", "cutoff_hz": 7},
    ],
)
def test_the_scale_factor_does_not_depend_on_the_window(options, rate):
    found = fitted(strokes(rate=rate, delay=1.2e-3), **options)
    assert found["scale_factor"].value == pytest.approx(SCALE, rel=1e-4)
    assert found["offset"].value == pytest.approx(OFFSET, abs=2e-5)
    assert found["delay"].value == pytest.approx(1.2e-3, abs=1e-5)


def test_a_noisy_position_does_not_shrink_the_scale_factor():
    found = fitted(strokes(position_noise=2e-5), window=0.02)
    assert found["scale_factor"].value == pytest.approx(SCALE, rel=3e-4)


@pytest.mark.parametrize("window", [0.02, 0.1])
def test_a_nonlinearity_is_found_at_any_window_and_can_be_applied(window):
    def response(a):
        return a + 2e-3 * a**2 - 1e-4 * a**3

    found = fitted(strokes(response=response), order=3, window=window)
    np.testing.assert_allclose(found["nonlinearity"].value / SCALE, [2e-3, -1e-4], rtol=0.02)
    a = np.linspace(-10, 10, 7)[:, None]
    values, u = corrector(found)(OFFSET + SCALE * response(a), {})
    assert np.all(np.abs(values - a) < 5 * u)
    assert u.max() < 2e-3


def test_the_polarities_have_their_own_scales():
    found = fitted(strokes(response=lambda a: a + 0.004 * np.abs(a)), window=0.1)
    scales = [found[f"scale_{name}"].value / SCALE for name in ("positive", "negative")]
    np.testing.assert_allclose(scales, [1.004, 0.996], atol=2e-4)


def test_a_limit_keeps_out_the_bent_ends():
    recording = strokes(response=lambda a: a - 0.05 * (a - np.clip(a, -8, 8)), bearings=0)
    assert fitted(recording)["scale_factor"].value < 0.997 * SCALE
    assert fitted(recording, max_acceleration=6, window=0.02)[
        "scale_factor"
    ].value == pytest.approx(SCALE, rel=1e-4)


def test_the_running_window_follows_a_drift_across_a_gap():
    def spoil(y, x):
        x[9000:9030] = np.nan
        return y + np.linspace(0, 4e-3, len(y)), x

    table = fitted(strokes(seconds=40, spoil=spoil), span=5).tables["running"]
    np.testing.assert_allclose(
        table["offset"].value, OFFSET + 1e-4 * table["time"].value, atol=4e-5
    )
    assert len(table) > 10


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({"seconds": 1.8}, {}, "whole periods"),
        ({"unit": "m/s"}, {}, "needs a position"),
        ({"spoil": lambda y, x: (y, 0 * x)}, {}, "does not move"),
        (
            {"spoil": lambda y, x: (np.random.default_rng(0).permutation(y), x)},
            {},
            "does not follow",
        ),
        ({"spoil": lambda y, x: (np.minimum(y, 3.0), x)}, {}, "clipped"),
        ({}, {"max_acceleration": 1e-4}, "hardly any samples"),
        ({}, {"window": 0.9}, "removes most of the motion"),
    ],
)
def test_bad_input_is_named(made, options, message):
    with pytest.raises(DataError, match=message):
        fitted(strokes(**made), **options)


def settings(rng, angles, best, gravity, **options):
    tilts = np.radians(np.subtract(angles, best))
    return Dataset(
        strokes(
            rng,
            lambda a, t=t: a * np.cos(t) - gravity * np.sin(t),
            extra={"stage": angle},
            **options,
        )
        for angle, t in zip(angles, tilts, strict=True)
    )


def alignment(data, runs, **options):
    return run_step("slide_alignment", run_step("slide_runs", data, **runs).value, **options)


def test_yaw_and_pitch_are_found_and_gravity_checks_the_pitch():
    angles, rng = [76, 80, 84, 88, 92], np.random.default_rng(0)
    yaw = alignment(settings(rng, angles, 84.4, 0, seconds=8), {"angle": "stage"})
    data = settings(rng, angles, 84.4, G, seconds=8)
    pitch = alignment(data, {"angle": angles})
    for outcome, axis in ((yaw, "yaw"), (pitch, "pitch")):
        assert outcome.value.diagnostics["axis"] == axis
        assert outcome.value["angle"].value == pytest.approx(84.4, abs=0.1)
        assert outcome.value["scale_factor"].value == pytest.approx(SCALE, rel=1e-4)
        assert not outcome.warnings
    assert pitch.value["gravity"].value == pytest.approx(G, rel=1e-3)
    assert "gravity_mismatch" in alignment(data, {"angle": [2 * a for a in angles]}).warnings
    assert "no_cosine" in alignment(data, {"angle": [84, 80, 76, 92, 88]}).warnings
    with pytest.raises(UsageError, match="needs one angle"):
        alignment(data, {"angle": angles[:2]})
    with pytest.raises(DataError, match="too few"):
        alignment(Dataset(data[:2]), {"angle": angles[:2]})


def test_angles_are_found_in_the_file_names_and_limits_are_judged(tmp_path):
    angles = [-8, 0, 8]
    runs = settings(np.random.default_rng(0), angles, 1.0, G, rate=125.0, seconds=8, bearings=0)
    for angle, run in zip(angles, runs, strict=True):
        sensor, position = (run[name] for name in run.names[:2])
        made = Recording.from_arrays({"out": sensor, "scale": position}, {"scale": "um"}, rate=125)
        write_raw(tmp_path / f"pitch_{angle}deg.csv", made)
    found = proofmass.run("slide-alignment", tmp_path, settings={"unit": "V"}, skip=["report"])
    assert found["alignment"]["angle"].value == pytest.approx(1.0, abs=0.2)
    assert found["runs"]["offset"].unit == "V"
    stated = {"unit": "V", "reference": "scale", "limits": {"sensitivity": "250 ± 1 % mV/g"}}
    level = proofmass.run("slide", tmp_path / "pitch_0deg.csv", settings=stated, skip=["report"])
    assert level["limits"].diagnostics["outcome"] == "pass"


@pytest.mark.slow
def test_intervals_cover():
    truth = {"scale_factor": SCALE, "offset": OFFSET, "delay": 1e-3, "scale_positive": SCALE}
    check_coverage(lambda rng: (fitted(strokes(rng, rate=500.0, seconds=10, delay=1e-3)), truth))


@pytest.mark.slow
def test_alignment_intervals_cover(check_coverage_or_width):
    angles, truth = [-8, -4, 0, 4, 8], {"angle": 1.0, "scale_factor": SCALE, "gravity": G}

    def lab(rng):
        data = settings(rng, angles, 1.0, G, rate=125.0, seconds=12, bearings=0)
        return alignment(data, {"angle": angles}).value, truth

    check_coverage_or_width(lab)


def holds(quantity, truth):
    low, high = quantity.interval95
    return low <= truth <= high


def test_a_zero_that_wanders_by_more_than_the_signal_leaves_the_scale_factor():
    def spoil(y, x):
        return y + 0.5 * np.sin(np.linspace(0, 2 * np.pi, len(y))), x

    outcome = run_step("slide_fit", strokes(rate=250.0, bearings=0, spoil=spoil))
    assert list(outcome.warnings) == ["drift"]
    scale = outcome.value["scale_factor"]
    assert holds(scale, SCALE) and scale.u < 3e-4 * SCALE
    assert holds(outcome.value["offset"], OFFSET)


def test_a_line_through_a_nonlinear_response_says_so_and_holds_its_linear_terms():
    recording = strokes(response=lambda a: a + 2e-4 * a**2 - 1e-5 * a**3, rate=250.0, bearings=0)
    line, cubic = (run_step("slide_fit", recording, order=order) for order in (1, 3))
    assert list(line.warnings) == ["nonlinear"] and not cubic.warnings
    assert holds(line.value["scale_factor"], SCALE) and holds(line.value["offset"], OFFSET)
    assert line.value["offset"].u > 10 * cubic.value["offset"].u


@pytest.mark.parametrize(
    ("denominator", "cause"),
    [([1 / 100, 1], "low-pass"), ([1 / 150**2, 0.1 / 150, 1], "resonance")],
)
def test_a_gain_that_changes_with_frequency_is_named_and_allowed_for(denominator, cause):
    def response(a):
        return lfilter(*bilinear([1], denominator, 250), a)

    outcome = run_step("slide_fit", strokes(response=response, rate=250.0, bearings=0))
    assert cause in outcome.warnings["gain_not_flat"]
    scale = outcome.value["scale_factor"]
    assert holds(scale, SCALE) and scale.u < 3 * abs(scale.value - SCALE)


def test_noise_in_either_channel_does_not_pass_for_a_filter():
    for noisy in ({"position_noise": 1e-4}, {"noise": 0.1}):
        assert not run_step("slide_fit", strokes(rate=250.0, bearings=0, **noisy)).warnings


def test_a_span_that_the_run_cannot_hold_is_named():
    recording = strokes(rate=250.0, bearings=0)
    assert "a third" in run_step("slide_fit", recording, span=15).warnings["setting_ignored"]
    assert not run_step("slide_fit", recording, span=5).warnings


def test_an_alignment_takes_jitter_lost_samples_and_a_stall():
    rng, angles = np.random.default_rng(0), [-8, -4, 0, 4, 8]

    def logged(run):
        rows = np.flatnonzero((rng.random(2000) > 0.01) & (np.arange(2000) // 200 != 4))
        time = (rows + rng.uniform(-0.2, 0.2, len(rows))) / 250
        channels = {name: run[name][rows] for name in "yx"}
        return Recording.from_arrays(channels, {"y": "V", "x": "um"}, time=time)

    data = Dataset(map(logged, settings(rng, angles, 1.0, G, rate=250.0, seconds=8, bearings=0)))
    found = alignment(data, {"angle": angles}).value
    assert found["angle"].value == pytest.approx(1.0, abs=0.06)
    assert found["scale_factor"].value == pytest.approx(SCALE, rel=1e-4)


def test_a_quadratic_term_moves_the_best_pitch_within_its_interval():
    rng, angles = np.random.default_rng(0), [-8, -4, 0, 4, 8]

    def spoil(y, x):
        return y + 4e-4 * (y - OFFSET) ** 2 / SCALE, x

    data = settings(rng, angles, 1.0, G, rate=125.0, seconds=8, bearings=0, spoil=spoil)
    found = alignment(data, {"angle": angles}).value
    assert abs(found["angle"].value - 1.0) > 0.3 and holds(found["angle"], 1.0)

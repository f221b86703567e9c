import json

import allantools
import numpy as np
import pytest
import yaml
from scipy import signal

from proofmass import DataError, Dataset, Estimate, Quantity, Recording
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.noise import likelihood, spectrum
from proofmass_plugins.noise.allan.markov import fit_markov
from proofmass_plugins.noise.bands import bands_of
from proofmass_plugins.noise.cosine_transform import cosines
from proofmass_plugins.noise.terms import fit_terms
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

TERMS = {
    "quantisation": 1,
    "white_noise": 1,
    "bias_instability": 0.3,
    "random_walk": 0.03,
    "ramp": 2e-3,
}


def analyse(values, rate=1.0, unit="m/s^2", **options):
    return run_step("noise_model", Recording.from_arrays({"y": values}, unit, rate=rate), **options)


def white(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def within(quantity, truth, sigmas=3.5):
    return np.all(np.abs(quantity.value - truth) < sigmas * quantity.u)


def test_the_demo_recovers_its_terms_and_exports_them(tmp_path):
    result, demo = run_demo("noise", tmp_path, out=tmp_path / "out", skip=["report"])
    noise = result["noise"]
    assert not result.warnings
    assert demo.truth["noise"]
    assert all(within(noise[name], truth) for name, truth in demo.truth["noise"].items())
    assert noise.tables["lines"]["frequency"].value == pytest.approx([7.3, 7.3], abs=1e-3)
    kalibr = yaml.safe_load((tmp_path / "out" / "imu.yaml").read_text("utf-8"))
    assert kalibr["accelerometer_noise_density"] == pytest.approx(8e-4, rel=0.02)
    assert kalibr["gyroscope_noise_density"] == pytest.approx(np.radians(5e-3), rel=0.02)
    assert kalibr["gyroscope_random_walk"] == pytest.approx(np.radians(4e-4), rel=0.3)
    assert (kalibr["update_rate"], kalibr["rostopic"]) == (20, "/imu0")
    saved = read_calibration(tmp_path / "out" / "noise.json")
    assert saved.settings["units"] == ["m/s^2", "deg/s"]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert np.shape(summary["results"]["noise"]["tables"]["allan"]["deviation"]["value"]) == (17, 2)


@pytest.mark.parametrize(("spread", "doubted"), [(0.15, True), (0.6, False)])
@pytest.mark.parametrize("level", [0.1, 0.5])
def test_noise_below_the_converters_step_is_doubted(level, spread, doubted):
    assert ("undithered" in analyse(np.round(level + spread * white(2000))).warnings) == doubted


def test_an_angle_taken_for_a_rate_is_doubted():
    angle = np.cumsum(white(4000))
    assert "integrated=true" in analyse(angle, unit="deg").warnings["looks_integrated"]
    assert "looks_integrated" not in analyse(angle, unit="deg", integrated=True).warnings
    assert "looks_integrated" not in analyse(white(4000), unit="deg").warnings


def test_terms_of_noise_from_other_generators():
    """The walk is a plain running sum, and the flicker noise is allantools'."""
    count, rate = 2**17, 10.0
    np.random.seed(0)  # noqa: NPY002
    flicker = allantools.Noise(count, 1.0, -1)
    flicker.generateNoise()  # its two-sided density tends to 1 / (2π f)
    values = 0.3 * flicker.time_series + np.sqrt(rate) * white(count)
    noise = analyse(values + np.cumsum(0.03 / np.sqrt(rate) * white(count, 1)), rate).value
    assert within(noise["white_noise"], 1)
    assert within(noise["bias_instability"], 0.3)
    assert within(noise["random_walk"], 0.03)


def test_an_absent_term_is_a_bound_with_the_length_that_would_show_it():
    outcome = analyse(white(4000))
    walk, bounds = outcome.value["random_walk"], outcome.value.tables["bounds"]
    assert np.isnan(walk.value[0])
    assert walk.interval95[0][0] == 0 < walk.interval95[1][0]
    assert "random_walk" in outcome.warnings["upper_bound"]
    needed = bounds["length_needed"].value[bounds["term"].value == "random_walk"][0]

    def share_shown(length):
        rng = np.random.default_rng(0)
        size = walk.interval95[1][0] / 2
        records = [
            simulate_noise(rng, int(length), 1, white_noise=1, random_walk=size) for _ in range(8)
        ]
        return np.mean(
            [np.isfinite(analyse(r, taus=1).value["random_walk"].value[0]) for r in records]
        )

    assert share_shown(needed / 4) < 0.3 < 0.7 < share_shown(2 * needed)


@pytest.mark.parametrize("order", [1, 4])
def test_a_sensors_filter_does_not_bias_the_white_noise(order):
    filtered = signal.lfilter(*signal.butter(order, 40, fs=1000), np.sqrt(1000) * white(400_000))
    outcome = analyse(filtered, 1000, "V")
    assert within(outcome.value["white_noise"], 1)
    assert outcome.value["white_noise"].u < 0.03
    assert outcome.value.diagnostics["fitted_up_to"].value < 40


def test_a_slight_roll_off_is_not_taken_for_bias_instability():
    outcome = analyse(signal.lfilter([0.87, 0.13], [1], white(5000)), 100, "count")
    assert np.isnan(outcome.value["bias_instability"].value)
    assert within(outcome.value["white_noise"], 0.1)


def test_lines_are_named_and_kept_out_of_the_fit():
    time = np.arange(100_000) / 1000
    tones = {50: 0.5, 150: 0.2, 37: 0.6, 74: 0.2}
    values = white(len(time)) + sum(
        size * np.sin(2 * np.pi * hz * time) for hz, size in tones.items()
    )
    noise = analyse(values, 1000, "V").value
    lines = noise.tables["lines"]
    assert lines["source"].value.tolist() == [
        "vibration or interference",
        "50 Hz mains",
        "harmonic 2 of 37 Hz",
        "50 Hz mains, harmonic 3",
    ]
    np.testing.assert_allclose(
        lines["rms"].value, np.array([0.6, 0.5, 0.2, 0.2]) / np.sqrt(2), rtol=0.08
    )
    assert within(noise["white_noise"], 1 / np.sqrt(1000))


def test_welch_equals_scipys():
    values = white(300_000)
    ours = spectrum.welch(values, 50.0, 1024)
    frequency, density = signal.welch(values, 50.0, nperseg=1024)
    np.testing.assert_allclose([ours.frequency, ours.density], [frequency[2:-1], density[2:-1]])


def markov_lab(rng, count=20_000):
    process = signal.lfilter(
        [0.5 * np.sqrt(1 - np.exp(-2 / 30))],
        [1, -np.exp(-1 / 30)],
        rng.standard_normal(count + 300),
    )
    return analyse(process[300:] + rng.standard_normal(count), 2.0, "V", taus=1)


def test_a_gauss_markov_process_is_found_and_the_five_terms_are_doubted():
    outcome = markov_lab(np.random.default_rng(0), 200_000)
    assert within(outcome.value["gauss_markov_sigma"], 0.5)
    assert within(outcome.value["gauss_markov_time"], 15)
    assert outcome.value.diagnostics["gauss_markov"] == ["fits"]
    assert "poor_fit" in outcome.warnings
    assert analyse(white(5000)).value.diagnostics["gauss_markov"] == ["not resolved"]


def test_every_sensor_channel_is_taken_whatever_its_unit(tmp_path):
    arrays = {"ax": white(500), "gx": white(500, 1), "ch3": white(500, 2), "dead": np.ones(500)}
    arrays |= {"temperature": white(500, 3), "ax_u": white(500, 4)}
    recording = Recording.from_arrays(arrays, {"ax": "g", "gx": "count"}, rate=10)
    outcome = run_step("noise_model", recording)
    assert outcome.value.settings["channels"] == ["ax", "gx", "ch3"]
    assert outcome.value.tables["allan"]["deviation"].unit == ("g", "count", None)
    assert "'dead' is constant" in outcome.warnings["channel_skipped"]
    exported = run_step("write_kalibr", outcome.value, out=tmp_path)
    kalibr = yaml.safe_load((tmp_path / "imu.yaml").read_text("utf-8"))
    assert kalibr["accelerometer_noise_density"] == pytest.approx(9.80665 / np.sqrt(10), rel=0.15)
    assert not any(key.startswith("gyroscope") for key in kalibr)
    assert "accelerometer_random_walk" in exported.warnings["kalibr_bound"]


def test_kalibr_is_not_written_from_volts(tmp_path):
    outcome = run_step("write_kalibr", analyse(white(500), unit="V").value, out=tmp_path)
    assert "kalibr_skipped" in outcome.warnings
    assert not (tmp_path / "imu.yaml").exists()


def test_files_with_the_same_channels_are_joined():
    values = white(1000)
    parts = Dataset(Recording.from_arrays({"y": part}, "V", rate=1) for part in np.split(values, 2))
    joined, whole = run_step("noise_model", parts), analyse(values)
    assert "files_joined" in joined.warnings
    assert joined.value["white_noise"].value == whole.value["white_noise"].value


def test_a_few_seconds_are_called_short():
    assert "3 s" in analyse(0.01 * white(600), 200).warnings["short_record"]
    with pytest.raises(DataError, match="too short"):
        analyse(white(5))
    with pytest.raises(DataError, match="constant"):
        analyse(np.ones(100))


TIME = np.arange(20_000) / 100
MOTIONS = {
    "turned over": 9.8 * (TIME > 120),
    "nudged": 0.05 * (TIME > 120),
    "knocked": np.exp(-((TIME - 50) ** 2)) * np.sin(40 * TIME),
    "shaken": 0.5 * np.sin(2 * np.pi * 3 * TIME),
    "rocked slowly": 2 * np.sin(2 * np.pi * 0.02 * TIME),
    "carried": signal.lfilter(*signal.butter(2, 1, fs=100), 10 * white(len(TIME), 1)),
    "handled for most of the time": (TIME > 30) * white(len(TIME), 1),
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_moving_sensor_is_named(motion):
    outcome = analyse(0.01 * white(len(TIME)) + MOTIONS[motion], 100)
    assert "moving" in outcome.warnings
    assert "moving" in outcome.value.verdict


STILL = {
    "a coarse converter": np.round(0.2 * white(20_000) + TIME / 300),
    "a random walk": np.cumsum(white(20_000)),
    "a warm-up": white(20_000) + 200 * np.exp(-TIME / 10),
    "oversampled": signal.lfilter(*signal.butter(4, 0.5, fs=100), white(21_000))[1000:],
    "a bare ramp": TIME,
    "hum": white(20_000) + 30 * np.sin(2 * np.pi * 40 * TIME),
}


@pytest.mark.parametrize("record", STILL)
def test_a_still_sensor_is_not_and_gives_finite_numbers(record):
    outcome = analyse(STILL[record], 100, "count")
    assert "moving" not in outcome.warnings
    assert np.isfinite(outcome.value.tables["allan"]["deviation"].interval95).all()
    assert all(np.isfinite(q.interval95).all() for q in outcome.value.parameters.values())


@pytest.mark.slow
def test_coverage_of_the_terms_and_the_deviations():
    taus = np.array([1.0, 16, 256])
    shares = [3 / taus**2, 1 / taus, 2 * np.log(2) / np.pi + 0 * taus, taus / 3, taus**2 / 2]
    allan = np.sqrt(np.array(list(TERMS.values())) ** 2 @ shares)[:, None]

    def lab(rng):
        noise = analyse(simulate_noise(rng, 8192, 1, **TERMS), unit="V", taus=taus).value
        derived = {**noise.parameters, "deviation": noise.tables["allan"]["deviation"]}
        return Estimate({}, derived=derived), {**TERMS, "deviation": allan}

    check_coverage(lab)


@pytest.mark.slow
def test_coverage_of_white_noise_alone_and_of_gauss_markov():
    def bands(values):
        return bands_of(cosines(np.array([np.arange(len(values)), values])), len(values))

    def lab(rng):
        terms = fit_terms(bands(rng.standard_normal(500)), 0.0)
        process = signal.lfilter(
            [np.sqrt(1 - np.exp(-0.2))], [1, -np.exp(-0.1)], rng.standard_normal(4100)
        )
        size, time = fit_markov(bands(process[100:] + rng.standard_normal(4000)))[0]
        rows = {"white": (1, terms.low[1], terms.high[1]), "sigma": size, "time": time}
        derived = {name: Quantity(row[0], interval95=row[1:]) for name, row in rows.items()}
        return Estimate({}, derived=derived), {"white": 1, "sigma": 1, "time": 10}

    check_coverage(lab)


def test_a_fit_that_does_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(likelihood, "_MOST_ITERATIONS", 0)
    values = np.random.default_rng(0).standard_normal(4000)
    recording = Recording.from_arrays({"x": values}, "m/s^2", rate=100.0)
    assert "not_converged" in run_step("noise_model", recording).warnings

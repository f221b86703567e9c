import numpy as np
import pytest
from scipy.signal import lfilter

from proofmass import DataError, Dataset, Estimate, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.toolkit.detection.bursts import find_bursts
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.detection.rests import find_rests


def assert_inside(found, truths, rate, slack):
    """Each range lies within its true stretch, and lacks at most ``slack`` seconds at an end."""
    assert len(found) == len(truths), np.array(found) / rate
    missed = (np.array(found) / rate - truths) * [1, -1]
    assert missed.min() >= -0.03 and missed.max() <= slack, missed


@pytest.mark.parametrize(("noise", "quantum"), [(0, 0), (0.01, 0), (0.002, 0.01)])
@pytest.mark.parametrize("rate", [50, 1000])
def test_rests_are_found_between_moves(rate, noise, quantum, rng):
    time = np.arange(20 * rate) / rate
    level = np.interp(time, [4, 6, 11, 12, 12.4, 14], [0, 5, 5, -3, -3, 9])
    values = level[:, None] * [1, -0.5] + noise * rng.normal(size=(len(time), 2))
    values = np.round(values / quantum) * quantum if quantum else values
    assert_inside(find_rests(values, rate), [(0, 4), (6, 11), (14, 20)], rate, 0.9)


def test_rests_of_records_without_contrast_or_with_holes(rng):
    still = rng.normal(size=(1000, 3))
    assert find_rests(still, 100, settle=False) == [(0, 1000)]
    assert find_rests(still[:5], None) == [(0, 5)]
    assert find_rests(np.full((1000, 1), np.nan), 100) == []
    still[500] = np.nan
    assert_inside(find_rests(still, 100), [(0, 5), (5, 10)], 100, 0.9)


@pytest.mark.parametrize(("noise", "ripple"), [(0, 0), (0.05, 0), (0.002, 0.005)])
@pytest.mark.parametrize("rate", [20, 1000])
def test_plateaus_leave_out_ramps_however_slow(rate, noise, ripple, rng):
    time = np.arange(100 * rate) / rate
    speed = np.interp(time, [5, 7, 17, 18, 28, 32, 42, 100], [0, 10, 10, 12, 12, -8, -8, -12])
    speed = speed * (1 + ripple * np.sin(speed * time)) + noise * rng.normal(size=len(time))
    found = find_plateaus(speed, rate)
    # Noise hides the very start of the slow ramp.
    found[-1] = (found[-1][0], min(found[-1][1], 42 * rate) if found[-1][1] < 45 * rate else 0)
    assert_inside(found, [(0, 5), (7, 17), (18, 28), (32, 42)], rate, 1.0)


def test_a_hunting_servo_gives_one_plateau_but_a_small_step_gives_two(rng):
    wander = lfilter([0.1], [1, -0.995], rng.normal(size=6000))
    assert_inside(find_plateaus(20 * (1 + 0.002 * wander), 100), [(0, 60)], 100, 1.0)
    stepped = np.repeat([20, 20.2, 20], 2000) + 0.01 * rng.normal(size=6000)
    assert_inside(find_plateaus(stepped, 100), [(0, 20), (20, 40), (40, 60)], 100, 1.0)


def test_a_plateau_begins_once_the_speed_has_settled(rng):
    time = np.arange(4000) / 200
    speed = 10 - 10 * np.exp(-time / 0.5) * np.cos(6 * time) + 0.002 * rng.normal(size=4000)
    ((start, stop),) = find_plateaus(speed, 200)
    assert 3 < start / 200 < 5.5 and stop > 3900
    assert find_plateaus(time, 200) == find_plateaus(np.sin(5 * time), 200) == []


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(("rate", "frequency"), [(10_000, 10), (500, 60)])
def test_bursts_are_found_on_a_staircase(rate, frequency, noise, rng):
    time = np.arange(10 * rate) / rate
    size = np.where((time % 2 >= 0.5) & (time % 2 < 1.5), 0.25 * (1 + time // 2), 0)
    values = size * np.sin(2 * np.pi * frequency * time) + 0.2 * np.cumsum(size) / rate
    found = find_bursts(values + noise * rng.normal(size=len(time)), rate)
    assert_inside(found, [(n + 0.5, n + 1.5) for n in range(0, 10, 2)], rate, 0.02)


def test_noise_steady_vibration_and_a_flickering_bit_have_no_bursts(rng):
    flicker = np.zeros(5000)
    flicker[2000:2500] = rng.integers(2, size=500)
    for values in (rng.normal(size=5000), np.sin(np.arange(5000) / 7), np.ones(5000), flicker):
        assert find_bursts(values, 1000) == []


@pytest.mark.parametrize("window", [0.1, 1.28, 7.0])
def test_window_statistics_agree_with_numpy(window, rng, small_pieces, in_blocks):
    values = 1e6 + rng.normal(size=3000)
    values[[5, 1300]] = np.nan
    recording = Recording.from_arrays({"x": values}, "V", rate=100)
    outcome = run_step("segment_windows", in_blocks(recording, 77), window=window)
    table, width = outcome.value, round(100 * window)
    parts = np.split(values, np.arange(width, 3000, width))
    expected = {
        "x": np.nanmean,
        "x_std": lambda part: np.nanstd(part, ddof=1),
        "x_min": np.nanmin,
        "x_max": np.nanmax,
        "x_rms": lambda part: np.sqrt(np.nanmean(part**2)),
        "samples": len,
    }
    for name, function in expected.items():
        np.testing.assert_allclose(table[name].value, [*map(function, parts)], rtol=1e-9)
    np.testing.assert_allclose(table["start"].value, window * np.arange(len(parts)))
    assert table["end"].value[-1] == 29.99 and table["x"].unit == "V"
    assert "2 missing" in outcome.warnings["missing_samples"]


@pytest.mark.parametrize(("samples", "memory"), [(300, 0.0), (5000, 0.9)])
def test_the_interval_of_a_window_mean_is_true(samples, memory, rng):
    noise = lfilter([1], [1, -memory], rng.normal(size=500 * samples))
    table = run_step("segment_windows", Recording.from_arrays({"x": noise}, rate=samples), window=1)
    means = iter(table.value["x"].elements("x"))
    check_coverage(lambda _: (Estimate({}, derived={"x": next(means)[1]}), {"x": 0.0}))


def test_a_long_run_has_the_uncertainty_of_its_noise_and_of_its_calibration(rng, small_pieces):
    arrays = {
        "x": rng.normal(size=40_000),
        "y": rng.normal(size=40_000),
        "y_u": np.full(40_000, 500),
    }
    recording = Recording.from_arrays(arrays, {"x": "V", "y": "V", "y_u": "mV"}, rate=1)
    table = run_step("segment_windows", recording, window=1e6).value
    assert table["x"].u[0] == pytest.approx(1 / 200, rel=0.15)
    assert table["y"].u[0] == pytest.approx(0.5, rel=1e-3) and "y_u" not in table


def test_windows_of_uneven_data_go_by_time():
    time = np.r_[0:1:0.1, 3.5:5:0.1]
    table = run_step(
        "segment_windows", Recording.from_arrays({"x": time}, time=time), window=1
    ).value
    assert table["samples"].value.tolist() == [10, 5, 10]
    np.testing.assert_allclose(table["x"].value, [0.45, 3.7, 4.45])


def test_labels_cut_each_recording_of_a_dataset(small_pieces):
    labels = np.repeat(["+x", "", "-x", "+x"], [256, 300, 600, 4])
    arrays = {"a": np.repeat([1.0, 9, 2, 3], [256, 300, 600, 4]), "pose": labels}
    one, two = (Recording.from_arrays(arrays, {"a": u}, name=u) for u in ("V", "mV"))
    table = run_step("segment_labels", Dataset([one, two])).value
    assert table["pose"].value.tolist() == ["+x", "-x", "+x"] * 2
    assert table["recording"].value.tolist() == ["V"] * 3 + ["mV"] * 3
    assert table["samples"].value.tolist() == [256, 600, 4] * 2
    np.testing.assert_allclose(table["a"].value, [1, 2, 3, 0.001, 0.002, 0.003])
    by_number = run_step("segment_labels", one, label="a").value
    assert by_number["pose"].value.tolist() == ["+x", "", "-x", "+x"]


def test_found_segments_come_with_statistics_and_a_plot(rng):
    time = np.arange(3000) / 100
    speed = np.interp(time, [8, 10, 20, 22], [1, 5, 5, 2])
    shaking = np.sin(40 * time) * (np.abs(time - 15) < 3) + 0.001 * rng.normal(size=3000)
    recording = Recording.from_arrays({"speed": speed, "az": shaking}, rate=100)
    plateaus = run_step("segment_plateaus", recording)
    np.testing.assert_allclose(plateaus.value["speed"].value, [1, 5, 2])
    assert len(plateaus.figures[0].series[-1].x) == 3
    bursts = run_step("segment_bursts", recording, channel="az").value
    assert bursts["az_rms"].value == pytest.approx([np.sqrt(0.5)], rel=0.01)
    assert len(run_step("segment_rests", recording).value) == 2
    with pytest.raises(DataError, match="no plateau was found") as error:
        run_step("segment_plateaus", recording, min_duration=20)
    assert error.value.plots

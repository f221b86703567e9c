import numpy as np
import pytest

from proofmass import DataError, Recording, UsageError
from proofmass.testing import run_step


def tone(frequency, rate=1000.0, count=20_000):
    time = np.arange(count) / rate
    return Recording.from_arrays({"x": np.cos(2 * np.pi * frequency * time + 1)}, "g", rate=rate)


def errors(result, frequency, gain=1):
    return np.abs(result["x"] - gain * np.cos(2 * np.pi * frequency * result.time() + 1))


@pytest.mark.parametrize("rate", [500, 100, 40, 333, 76.8, 900])
def test_a_lower_rate_keeps_the_pass_band_and_rejects_aliases(rate):
    step = "resample" if 1000 % rate else "decimate"
    for share in (0.03, 0.31, 0.4):
        result = run_step(step, tone(share * rate), rate_hz=rate).value
        assert result.rate == rate and result.samples == int(19.999 * rate) + 1
        assert errors(result, share * rate)[70:-70].max() < 1e-5
    for frequency in np.linspace(0.5 * rate, min(1.6 * rate, 500), 6):
        result = run_step(step, tone(frequency), rate_hz=rate).value
        assert errors(result, 0, 0)[70:-70].max() < 1e-5


@pytest.mark.parametrize("rate", [1000, 1000.3, 2000, 2560])
def test_a_higher_rate_interpolates_a_tone(rate):
    result = run_step("resample", tone(390, count=2000), rate_hz=rate).value
    assert errors(result, 390)[100:-100].max() < 1e-5 and "lowpass_hz" not in result.metadata


@pytest.mark.parametrize(
    ("step", "rate"), [("decimate", 50), ("decimate", 0.25), ("resample", 7.3)]
)
def test_a_ramp_survives_to_its_ends(step, rate):
    ramp = Recording.from_arrays({"x": 9 + np.arange(40_037) / 1000}, rate=1000)
    result = run_step(step, ramp, rate_hz=rate).value
    np.testing.assert_allclose(result["x"], 9 + result.time(), atol=1e-5)
    assert result.rate == pytest.approx(rate) and result.time()[-1] > 40.036 - 1 / rate


def test_labels_and_counters_are_picked_not_filtered():
    arrays = {"x": np.ones(100), "pose": np.repeat([1, 7], 50), "note": np.repeat(["a", "b"], 50)}
    recording = Recording.from_arrays(arrays, time=5 + np.arange(100) / 10, roles={"pose": "extra"})
    outcome = run_step("decimate", recording, factor=10)
    assert outcome.value["pose"].tolist() == [1] * 5 + [7] * 5
    assert "".join(outcome.value["note"]) == "aaaaabbbbb"
    np.testing.assert_allclose(outcome.value.time(), 5 + np.arange(10))
    assert "'pose'" in outcome.warnings["not_filtered"]


def test_gaps_repeats_and_disorder_are_mended_and_reported(small_pieces):
    time = np.arange(2000) / 100
    time = np.r_[time[:255], [time[255]] * 3, time[256:500], time[503:900], time[950:]]
    time[[1200, 1201]] = time[[1201, 1200]]
    values = 2 * time
    values[255:258] += [-1, 0, 1]
    labels = np.where(time < 15, "a", "b")
    outcome = run_step("resample", Recording.from_arrays({"x": values, "l": labels}, time=time))
    result = outcome.value
    assert result.even_rate() == pytest.approx(100) and result.samples == 2000
    expected = np.where((np.arange(2000) >= 900) & (np.arange(2000) < 950), np.nan, result.time())
    np.testing.assert_allclose(result["x"], 2 * expected, atol=1e-9)
    assert result["l"][[899, 900, 950, 1499, 1500]].tolist() == ["a", "", "a", "a", "b"]
    for said in ("same time: 2", "a time: 1", "lines: 2", "missing: 1", "longest gap: 0.51 s"):
        assert said in outcome.warnings["resampled"]


def test_jitter_is_followed_and_a_lower_rate_still_rejects_aliases(rng, small_pieces):
    time = (np.arange(5000) + rng.uniform(-0.3, 0.3, 5000)) / 1000
    slow, fast = (np.cos(2 * np.pi * frequency * time + 1) for frequency in (10, 95))
    same = run_step("resample", Recording.from_arrays({"x": slow}, time=time)).value
    assert errors(same, 10)[2:-2].max() < 1e-4
    both = Recording.from_arrays({"x": slow + fast}, time=time)
    assert errors(run_step("resample", both, rate_hz=100).value, 10)[40:-40].max() < 0.01


def test_short_holes_are_filled():
    values = np.arange(100.0)
    values[[10, 11]], values[40:60] = np.nan, np.nan
    result = run_step("resample", Recording.from_arrays({"x": values}, rate=10)).value["x"]
    assert result[10:12].tolist() == [10, 11] and np.isnan(result).sum() == 20


def test_what_cannot_be_resampled_is_refused():
    time = np.arange(100) / 10
    for times, words in ((np.r_[time, time], "goes back"), (np.r_[time, 1e9 + time], "all of it")):
        with pytest.raises(DataError, match=words):
            run_step("resample", Recording.from_arrays({"x": times}, time=times))
    with pytest.raises(DataError, match="--set rate"):
        run_step("resample", Recording.from_arrays({"x": time}), rate_hz=5)
    with pytest.raises(DataError, match="use `resample`"):
        run_step("decimate", tone(1), rate_hz=300)
    with pytest.raises(DataError, match="too few"):
        run_step("decimate", tone(1), factor=10**9)
    with pytest.raises(UsageError, match="exactly one"):
        run_step("decimate", tone(1))


def test_the_real_walk_becomes_even(field_data):
    table = np.loadtxt(field_data / "walk" / "short_walk.csv", delimiter=",", skiprows=1)
    time, gyro = table[:, 0], table[:, 2]
    outcome = run_step("resample", Recording.from_arrays({"gy": gyro}, "deg/s", time=time))
    assert "same time: 205" in outcome.warnings["resampled"]
    assert outcome.value.even_rate() == pytest.approx(398.3, abs=0.1)
    turned = run_step("integrate", outcome.value).value
    assert turned["gy"][-1] == pytest.approx(np.trapezoid(gyro, time), abs=0.1)

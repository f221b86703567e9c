"""`sections`, `exclude`, `during` and `band_hz` on the vibration recipes, and unused settings."""

import numpy as np
import pytest

import proofmass
from proofmass import Recording, UsageError
from proofmass.testing import run_step
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion

SQUARE = 1e-3


@pytest.fixture
def run(tmp_path):
    def call(recipe, channels, rate, units="m/s^2", **settings):
        write_raw(tmp_path / "log.csv", Recording.from_arrays(channels, units, rate=rate))
        skip = ["report"] if recipe == "slide-alignment" else ["report", "save"]
        return proofmass.run(recipe, tmp_path / "log.csv", settings=settings, skip=skip)

    return call


def codes(result):
    return [warning.code for warning in result.warnings]


def shaken(spoilt=False):
    """Three bursts. If ``spoilt``, the second is clipped and the rest after it has a knock."""
    time = np.arange(14 * 640) / 640
    true = burst_motion(time, [(1, 2, 6.0), (5, 2, 12.0), (10, 3, 9.0)], 10.0)[0]
    readings = true + SQUARE * true**2 + np.random.default_rng(0).normal(0, 1e-3, len(time))
    if spoilt:
        readings = np.minimum(readings, 11) + 0.5 * (abs(time - 8.5) < 0.05)
    return {"sensor": readings, "ref": true}


@pytest.mark.parametrize("recipe", ["burst", "burst-kalman"])
def test_a_clipped_burst_is_excluded_by_number_and_the_others_keep_theirs(run, recipe):
    result = run(recipe, shaken(spoilt=True), 640, exclude=[2, [8.3, 8.7]])
    found = result["compensation"]
    table = found.tables["bursts"]
    assert table["section"].value.tolist() == found.plots[0].series[-1].z.tolist() == [1, 3]
    assert table["start"].value == pytest.approx([1, 10], abs=0.1)
    assert table["vre_measured"].value == pytest.approx(SQUARE * np.array([18, 40.5]), abs=4e-4)
    assert found["vre"].value == pytest.approx(SQUARE * 40.5, rel=0.01)
    assert not codes(result)


def test_stated_bursts_are_used_as_stated_and_no_other_vibration_is(run):
    sections = {"low": [1, 3], "high": [10, 12]}
    result = run("burst", shaken(spoilt=True), 640, sections=sections, exclude=[[8.3, 8.7]])
    table = result["compensation"].tables["bursts"]
    assert table["label"].value.tolist() == ["low", "high"]
    assert table.array(["start", "stop"]) == pytest.approx(np.array([[1, 3], [10, 12]]))
    assert table["vre_measured"].value == pytest.approx(SQUARE * np.array([18, 40.5]), abs=4e-4)


def test_a_shock_does_not_widen_the_range_of_the_polynomial(run):
    channels = shaken()
    channels["sensor"][2560:2566] += 25 * np.hanning(6)
    found = run("burst", channels, 640)["compensation"]
    assert found.settings["range"][1][0] == pytest.approx(shaken()["sensor"].max(), abs=0.01)
    assert found["vre"].value == pytest.approx(SQUARE * found["amplitude"].value ** 2 / 2, rel=0.01)


def test_times_count_from_the_start_of_the_file(run):
    found = run("burst", shaken(), 640, during=[4, 14])["compensation"]
    assert found.tables["bursts"]["start"].value == pytest.approx([5, 10], abs=0.1)
    assert found.plots[0].series[0].x[0] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    ("recipe", "band", "message"),
    [
        ("burst", [1, 200], "the mean"),
        ("burst", [0, 25], "harmonics"),
        ("self-heating", [1, 200], "the mean"),
    ],
)
def test_a_band_that_removes_what_is_measured_is_refused(run, recipe, band, message):
    with pytest.raises(UsageError, match=message):
        run(recipe, shaken(), 640, band_hz=band)


def pushed(seconds=20, scale=0.2):
    rng, time = np.random.default_rng(0), np.arange(seconds * 200) / 200
    acceleration, position = hand_motion(time, rng)
    readings = 2.5 + scale * acceleration + rng.normal(0, 1e-3, len(time))
    return time, {"sensor": readings, "position": position}


SLIDE_UNITS = {"sensor": "V", "position": "m"}


def test_a_slide_leaves_out_a_stretch(run):
    time, channels = pushed()
    channels["sensor"] += 3 * (abs(time - 9) < 0.8)
    result = run("slide", channels, 200, SLIDE_UNITS, exclude=[[8, 10]], during=[2, 20])
    assert result["calibration"]["scale_factor"].value == pytest.approx(0.2, rel=1e-4)
    assert result["calibration"]["offset"].value == pytest.approx(2.5, abs=1e-4)
    assert result["calibration"].tables["running"]["time"].value[0] > 4
    assert not codes(result)


def test_a_high_pass_frees_the_scale_from_a_wandering_zero_and_withholds_the_offset(run):
    time, channels = pushed()
    channels["sensor"] += 4 * np.sin(time / 3)
    result = run("slide", channels, 200, SLIDE_UNITS, band_hz=[0.5, 20])
    scale = result["calibration"]["scale_factor"]
    assert abs(scale.value - 0.2) < 4 * scale.u < 2e-3
    assert np.isnan(result["calibration"]["offset"].value)
    assert codes(result) == ["undetermined"]


def test_one_log_gives_an_alignment_from_sections_labelled_with_their_angles(run):
    angles = np.array([-9, -4, 0, 30, 4, 9])
    _, channels = pushed(36, 0.2 * np.cos(np.radians(np.repeat(angles, 1200) - 1.5)))
    angles[3] = 2  # noted wrongly
    sections = {str(angle): [6 * k, 6 * k + 6] for k, angle in enumerate(angles)}
    result = run(
        "slide-alignment", channels, 200, SLIDE_UNITS, sections=sections, exclude=[4], gravity=9.8
    )
    assert result["runs"]["section"].value.tolist() == [1, 2, 3, 5, 6]
    assert result["alignment"]["angle"].value == pytest.approx(1.5, abs=0.03)
    assert codes(result) == ["setting_ignored"]  # gravity, in a yaw


def heated():
    time = np.arange(400 * 20) / 20
    loads = [(40, 110, 30.0), (220, 290, -20.0)]
    true = sum(level * ((start <= time) & (time < stop)) for start, stop, level in loads)
    heat = sum(
        level**2 * way * np.exp(-np.maximum(time - at, 0) / 20)
        for start, stop, level in loads
        for way, at in ((-1, start), (1, stop))
    )
    return time, true + 5e-6 * heat + np.random.default_rng(0).normal(0, 1e-4, len(time))


def test_an_excluded_load_is_not_fitted_but_still_heats(run):
    time, readings = heated()
    readings += 2e-4 * (abs(time - 135) < 4)
    found = run("self-heating", {"az": readings}, 20, exclude=[[30, 115], [130, 140]])["heating"]
    assert found["time_constant"].value == pytest.approx(20, rel=0.02)
    assert found["bias_gain"].value == pytest.approx(5e-6, rel=0.02)


def test_settings_that_do_not_apply_are_named():
    slide = Recording.from_arrays(pushed()[1], SLIDE_UNITS, rate=200)
    alone = Recording.from_arrays({"az": heated()[1]}, "m/s^2", rate=20)
    for step, data, options in [
        ("slide_fit", slide, {"cutoff_hz": 20}),
        ("slide_fit", slide, {"method": "butterworth", "window": 0.1}),
        ("self_heating", alone, {"invert_reference": True}),
        ("self_heating", alone, {"exclude": [2]}),
        ("predict_vre", alone, {"polynomial": [0, 1, 1e-4], "level": 9.8}),
    ]:
        assert list(run_step(step, data, **options).warnings) == ["setting_ignored"]

"""Three axes in one log, stated and excluded plateaus, and settings that go unused."""

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.toolkit.simulation.files import write_raw
from tests.plugins.calibration.turntable.test_turntable import (
    RADIUS,
    RIG,
    SIX,
    SPEEDS,
    A,
    G,
    assert_true,
    calibrate,
    run,
    six,
)

RESPONSE = np.array([[1.02, 0.01, -0.02], [0.015, 0.97, 0.01], [-0.01, 0.02, 1.01]])
BIAS = np.array([0.8, -1.1, 0.5])
AXES, DEG_S = "zzzyyxx", [0, 40, -40, 60, -20, 30, -50]
GYRO = {"sensor": "gyroscope", "tilt_deg": 0.0}
TIMES = [(5.0 * at + 0.5, 5.0 * at + 3.5) for at in range(7)]


def rate_table(axes=AXES, speeds=DEG_S, rng=None, measured=False, tilt_deg=0.0, unit="deg/s"):
    """Four seconds on each plateau and one between them, at 50 Hz."""
    rng, time = rng or np.random.default_rng(1), np.arange(250 * len(speeds) - 50) / 50
    knots = np.add.outer(5 * np.arange(len(speeds)), [0, 4]).ravel()
    true_axes = np.eye(3) + np.radians(tilt_deg) / 1.96 * rng.normal(size=(3, 3)) * (1 - np.eye(3))
    true_axes /= np.linalg.norm(true_axes, axis=1, keepdims=True)
    held = true_axes[["xyz".index(axis) for axis in axes]] * np.array(speeds)[:, None]
    rates = np.column_stack([np.interp(time, knots, np.repeat(own, 2)) for own in held.T])
    raw = rates @ RESPONSE.T + BIAS + rng.normal(0, 0.05, rates.shape)
    channels = dict(zip(("gx", "gy", "gz"), raw.T, strict=True))
    units = dict.fromkeys(channels, unit)
    if measured:
        channels["table"], units["table"] = np.interp(time, knots, np.repeat(speeds, 2)), "deg/s"
    return Recording.from_arrays(channels, units, rate=50.0)


def assert_true_gyro(found):
    np.testing.assert_allclose(np.degrees(found["A"].value), np.linalg.inv(RESPONSE), atol=6e-4)
    np.testing.assert_allclose(found["offset"].value, BIAS, atol=0.02)


@pytest.mark.parametrize(
    ("axes", "speeds", "listed"),
    [
        (AXES, DEG_S, DEG_S),
        (AXES, DEG_S, DEG_S[1:]),
        (AXES, DEG_S, None),
        (AXES[1:], DEG_S[1:], DEG_S[1:]),
        ("xxyyzzzx", [0, 90, 0, 90, 0, 90, 3, -90], [90, 90, 90, 3, -90]),
    ],
)
def test_the_axis_of_each_plateau_is_inferred_and_shown(axes, speeds, listed):
    log = rate_table(axes, speeds, measured=not listed)
    found, warnings, table = calibrate([log], speeds_deg_s=listed, **GYRO)
    assert_true_gyro(found)
    assert not warnings
    assert "nearest axis" in found.verdict
    turning = np.array(speeds) != 0
    assert [m[1] for m in table["mounting"].value[turning]] == list(np.array(list(axes))[turning])


def test_noise_at_a_repeated_speed_is_not_another_axis():
    speeds = np.array([30.0] * 40 + [60, -30])
    raw = np.outer(RESPONSE[:, 2], speeds) + np.random.default_rng(0).normal(0, 0.01, (3, 42))
    table = Recording.from_arrays(
        {"gx": raw[0], "gy": raw[1], "gz": raw[2], "table": speeds}, "deg/s"
    )
    assert calibrate([table], **GYRO)[0].diagnostics["mountings"] == ["+z up"]


@pytest.mark.parametrize("axes", [AXES, AXES[1:]])
def test_stated_axes_show_a_reversed_channel(axes):
    listed = [axis.replace("y", "-y") for axis in axes]
    found, warnings, _ = calibrate([rate_table()], speeds_deg_s=DEG_S, axes=listed, **GYRO)
    assert found["sensitivity"].value[1] == pytest.approx(-0.97, abs=1e-3)
    assert "negative_scale" in warnings and "inferred" not in found.verdict


@pytest.mark.parametrize(("unit", "codes"), [(" deg/s", set()), ("", {"unit_assumed"})])
def test_labels_state_axis_and_speed(unit, codes):
    labels = ["rest", *(f"{a} {s}{unit}" for a, s in zip(AXES[1:], DEG_S[1:], strict=True))]
    sections = dict(zip(labels, TIMES, strict=True))
    found, warnings, table = calibrate([rate_table()], sections=sections, **GYRO)
    assert_true_gyro(found)
    assert set(warnings) == codes
    np.testing.assert_allclose(table.array(["start", "stop"]), TIMES)


def test_labels_state_an_accelerometers_mountings():
    runs = six(reference=None)
    arrays = {name: np.concatenate([one[name] for one in runs]) for name in runs[0].names}
    sections = {
        f"{mounting} {speed} rpm": (23 * m + 4 * at + 0.2, 23 * m + 4 * at + 2.8)
        for m, mounting in enumerate(SIX)
        for at, speed in enumerate(SPEEDS)
    }
    log = Recording.from_arrays(arrays, "V", rate=100.0)
    found, warnings, _ = calibrate([log], sections=sections, **RIG)
    assert_true(found)
    assert not warnings


@pytest.mark.parametrize(
    "listed", [DEG_S, DEG_S[1:], [0, 40, 60, -20, 30, -50], [40, 60, -20, 30, -50]]
)
def test_an_excluded_plateau_may_stay_in_the_list_and_the_others_keep_their_numbers(listed):
    found, _, _ = calibrate([rate_table()], speeds_deg_s=listed, exclude=[3], **GYRO)
    assert_true_gyro(found)
    assert found.tables["residuals"]["section"].value.tolist() == [1, 2, 4, 5, 6, 7]


def test_a_shock_is_excluded_by_time_and_a_stated_plateau_is_kept():
    log = run(spoil=lambda t, raw: raw + 0.3 * (np.abs(t - 13.5) < 0.05)[:, None])
    assert "plateau 4 (" in calibrate([log], **RIG)[1]["disturbed"]
    _, warnings, table = calibrate([log], exclude=[(13.3, 13.7)], **RIG)
    assert "disturbed" not in warnings
    assert table["section"].value.tolist() == [1, 2, 3, 4, 4, 5, 6]
    _, warnings, table = calibrate([log], sections=[(0, 3), (4, 7), (12, 15)], **RIG)
    assert "plateau 3 (12 to 15 s)" in warnings["moving"]
    assert not any(table["flag"].value)


def test_ramps_leave_out_an_excluded_plateau():
    *_, table = calibrate([run(ramp=2.0, reference="deg")], ramps=True, exclude=[3], **RIG)
    assert not np.any((table["stop"].value > 10.5) & (table["start"].value < 12.5))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"speeds_deg_s": DEG_S[:4]}, r"plateau 7 \(30.* to 3[34].* s\)"),
        ({"speeds_deg_s": DEG_S, "axes": ["x", "y"]}, r"plateau 7 \("),
        ({"speeds_deg_s": np.abs(DEG_S).tolist()}, "signs"),
        ({"sections": {"a": TIMES[0], "b": TIMES[1]}}, "speed in plateau 1"),
        ({"speeds_deg_s": [0, 40], "sections": [(0, 6), (5, 9)]}, "overlaps"),
        ({"speeds_deg_s": DEG_S, "exclude": [(0, 40)]}, "leave no plateau"),
    ],
)
def test_what_cannot_be_matched_is_explained(options, words):
    with pytest.raises(DataError, match=words):
        calibrate([rate_table()], **options, **GYRO)


def test_speeds_are_listed_once():
    with pytest.raises(UsageError, match="keep one"):
        calibrate([rate_table()], speeds_rpm=[0, 1], speeds_deg_s=[0, 6], **GYRO)


def run_file(recipe, recording, folder, **settings):
    write_raw(folder / "log.csv", recording)
    return proofmass.run(recipe, folder / "log.csv", settings=settings, skip=["report"])


@pytest.mark.parametrize("setting", ["unit", "gyro_unit"])
@pytest.mark.parametrize("accelerometer", [False, True])
def test_either_unit_is_the_gyroscopes(setting, accelerometer, tmp_path):
    arrays, rng = dict(rate_table().read()), np.random.default_rng(0)
    if accelerometer:
        arrays |= {f"a{axis}": rng.normal(axis == "z", 0.01, len(arrays["gx"])) for axis in "xyz"}
    log = Recording.from_arrays(arrays, {n: "g" for n in arrays if n[0] == "a"}, rate=50.0)
    settings = {setting: "deg/s", "speeds_deg_s": DEG_S, "tilt_deg": 0}
    result = run_file("turntable-gyro", log, tmp_path, **settings)
    assert result["calibration"]["offset"].unit == "deg/s"
    assert {w.code for w in result.warnings} == ({"sensor_unused"} if accelerometer else set())


@pytest.mark.parametrize("reading", [{"band_hz": [0, 5]}, {"resample_hz": 20}, {"during": [5, 34]}])
@pytest.mark.parametrize("measured", [False, True])
def test_conditioned_logs_give_the_same_calibration(reading, measured, tmp_path):
    listed = None if measured else DEG_S["during" in reading :]
    log = rate_table(measured=measured)
    result = run_file("turntable-gyro", log, tmp_path, speeds_deg_s=listed, tilt_deg=0, **reading)
    assert_true_gyro(result["calibration"])
    assert 30 <= result["plateaus"]["start"].value[-1] < 31.5
    assert not result.warnings


def test_a_high_pass_is_refused(tmp_path):
    with pytest.raises(DataError, match="band_hz"):
        run_file("turntable-gyro", rate_table(measured=True), tmp_path, band_hz=[0.1, 5])


@pytest.mark.parametrize("filter", [{"band_hz": [0, 10]}, {"resample_hz": 50}])
def test_a_filter_never_smears_an_encoders_wrap(tmp_path, filter):
    result, demo = run_demo("turntable", tmp_path, settings=filter, skip=["report"])
    found = result["calibration"]["A"]
    assert np.all(np.abs(found.value - demo.truth["calibration"]["A"]) < 4 * found.u)
    assert found.u[0, 0] < 0.01 * abs(found.value[0, 0])
    with pytest.raises(DataError, match="that divides"):
        run_demo("turntable", tmp_path / "odd", settings={"resample_hz": 37})


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ("radius", {"radius": 0.1}),
        ("height", {"height": 100}),
        ("counts_per_rev", {"counts_per_rev": 100}),
        ("min_duration", {"min_duration": 2, "sections": TIMES}),
        ("mountings", {"mountings": "+z", "axes": list(AXES)}),
        ("unit", {"unit": "g"}),
        ("unit", {"unit": "rad/s", "gyro_unit": "deg/s"}),
        ("sections", {"sections": {"0 rpm": TIMES[0], "40 rpm": TIMES[1]}}),
    ],
)
def test_a_gyroscopes_unused_settings_are_named(setting, options):
    warnings = run_step("turntable_plateaus", rate_table(measured=True), **options, **GYRO).warnings
    assert f"`{setting}` was not used" in warnings["setting_ignored"]


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ("axes", {"axes": ["x"]}),
        ("radius", {"mountings": {"inward": "+x", "radius": 1.001 * RADIUS}}),
        ("mountings", {"mountings": {"run": "+x", "other": "+y"}}),
        ("latitude_deg", {"gravity": G, "latitude_deg": 50}),
    ],
)
def test_an_accelerometers_unused_settings_are_named(setting, options):
    found, warnings, _ = calibrate([run()], **options, **RIG)
    assert f"`{setting}` was not used" in warnings["setting_ignored"]
    assert found["sensitivity"].value[0] == pytest.approx(G / A[0, 0], rel=2e-3)


@pytest.mark.slow
def test_intervals_of_a_three_axis_log_hold_the_truth():
    def lab(rng):
        log = rate_table(rng=rng, tilt_deg=0.2)
        found, *_ = calibrate([log], sensor="gyroscope", speeds_deg_s=DEG_S, tilt_deg=0.2)
        return found, {"A": np.radians(np.linalg.inv(RESPONSE)), "offset": BIAS}

    check_coverage(lab)

"""Six faces and three turns: simulated, and a real session against imucal."""

import json
from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Dataset, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.calibration.ferraris.session import meaning_of
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.models.linear import corrector
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.sensor import Sensor

RATE = 25.0
NAMES = ["ax", "ay", "az", "gx", "gy", "gz"]
ACCEL = Sensor.random(np.random.default_rng(0), sensitivity=200, zero=0, noise=3.0)
GYRO = Sensor(
    np.radians([[1.02, 0.01, -0.02], [0.02, 0.97, 0.03], [-0.01, 0.02, 1.01]]) / 16.4,
    np.array([20.0, -45.0, 8.0]),
    2.0,
)
COUPLING = np.array([[0.2, -0.1, 0.05], [0.0, 0.3, 0.1], [-0.15, 0.05, 0.25]])


def session(rng=None, tilt_deg=0.0, tolerance_deg=0.0, repeats=1, noisy=True):
    rng = rng or np.random.default_rng(0)
    sections = hand_held.ferraris_session(RATE, tilt_deg, tolerance_deg, rng, repeats)
    motion = hand_held.Motion.joined([part for _, part in sections])
    accel, gyro = (s if noisy else replace(s, noise=0) for s in (ACCEL, GYRO))
    rates = gyro.read(motion.rate, rng) + motion.acceleration @ COUPLING.T
    labels = np.concatenate([np.full(len(part.rate), name, "U8") for name, part in sections])
    return np.hstack([accel.read(motion.acceleration, rng), rates]), labels


def recording(values, labels=None, rate=RATE, **fields):
    columns = dict(zip(NAMES, values.T, strict=True))
    columns |= {} if labels is None else {"part": labels}
    return Recording.from_arrays(columns, rate=rate, **fields)


def calibrate(data, sections=None, **options):
    sensors = run_step("pair_sensors", data).value
    poses = run_step("ferraris_sections", sensors, **(sections or {})).value
    tilt = options.get("tilt_deg")
    accelerometer = run_step("ferraris_accelerometer", poses, tilt_deg=tilt, draws=0).value
    return run_step("ferraris_gyro", sensors, poses, accelerometer, **options)


def assert_near_truth(found):
    np.testing.assert_allclose(found["A"].value, GYRO.A, atol=1e-3 * GYRO.A.max())
    np.testing.assert_allclose(found["g_sensitivity"].value, COUPLING, atol=0.06)


def test_perfect_data_give_every_parameter():
    found = calibrate(recording(*session(noisy=False)), tilt_deg=0, angle_tolerance_deg=0)
    np.testing.assert_allclose(found.value["A"].value, GYRO.A, rtol=1e-8)
    np.testing.assert_allclose(found.value["offset"].value, GYRO.offset, atol=1e-8)
    np.testing.assert_allclose(found.value["g_sensitivity"].value, COUPLING, atol=1e-8)
    assert not found.warnings


def test_tolerances_give_the_closed_form():
    found = calibrate(
        recording(*session(noisy=False)), tilt_deg=0.98, angle_tolerance_deg=1.96
    ).value
    np.testing.assert_allclose(
        found["sensitivity"].u / found["sensitivity"].value, 1 / 360, rtol=0.03
    )
    np.testing.assert_allclose(found["misalignment"].u, 0.5, rtol=0.06)


CASES = {
    "stated": (0.3, 1.0, 1, {"tilt_deg": 0.3, "angle_tolerance_deg": 1.0}),
    "repeated, nothing stated": (0.3, 2.0, 2, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth(case):
    tilt, tolerance, repeats, options = CASES[case]

    def lab(rng):
        found = calibrate(recording(*session(rng, tilt, tolerance, repeats)), **options).value
        return found, {"A": GYRO.A, "offset": GYRO.offset, "g_sensitivity": COUPLING}

    check_coverage(lab)


def test_an_angle_that_nothing_checks_is_said_to_be_assumed():
    outcome = calibrate(recording(*session(tilt_deg=0.5)))
    assert "angle_tolerance_deg" in outcome.warnings["angle_assumed"]
    assert outcome.value["sensitivity"].u.min() > 16.4 * 0.1 / 360


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("x_p", "+x"),
        ("Y_A", "-y"),
        ("−z", "-z"),
        ("03_z_down", "-z"),
        ("turn y", "y_rot"),
        ("max_p", None),
    ],
)
def test_names_of_sections(name, meaning):
    assert meaning_of(name) == meaning


@pytest.mark.parametrize("layout", ["no labels", "a pause", "numbers", "own names", "files"])
def test_every_layout_gives_the_sections(layout):
    values, labels = session()
    data, options = recording(values), {}
    if layout == "a pause":
        middle = np.flatnonzero(labels == "z_rot")[50]
        data = recording(np.insert(values, middle, values[labels == "z_p"], axis=0))
    elif layout == "numbers":
        data = recording(values, np.cumsum(labels != np.roll(labels, 1)) * 1.0)
        options = {"label": "part"}
    elif layout == "own names":
        data = recording(values, np.where(labels == "x_rot", "first", labels))
        options = {"poses": {"First": "x_rot"}}
    elif layout == "files":
        names = sorted(set(labels) - {""})
        data = Dataset(recording(values[labels == name], name=f"{name}.csv") for name in names)
    assert_near_truth(calibrate(data, options).value)


def test_the_angle_is_a_parameter_and_its_sign_is_checked():
    outcome = calibrate(recording(*session()), angle_deg=[-360, 360, 720])
    np.testing.assert_allclose(
        outcome.value["A"].value, [[-1], [1], [2]] * GYRO.A, atol=2e-3 * GYRO.A.max()
    )
    assert "turns about x with" in outcome.warnings["negative_scale"]
    assert "scales_differ" in outcome.warnings
    with pytest.raises(UsageError, match="0°"):
        calibrate(recording(*session()), angle_deg=0)


@pytest.mark.parametrize("stated", [RATE, RATE / 2, RATE * 1.12])
@pytest.mark.parametrize("nominal", ["unit", "datasheet"])
def test_a_turn_that_contradicts_the_rate(stated, nominal):
    values, labels = session()
    if nominal == "unit":
        values[:, 3:] /= 16.4
        outcome = calibrate(
            recording(values, labels, stated, units=dict.fromkeys(NAMES[3:], "deg/s"))
        )
    else:
        outcome = calibrate(recording(values, labels, stated), gyro_sensitivity=16.4)
    if stated == RATE:
        assert "rate_contradicted" not in outcome.warnings
    else:
        assert "a rate near 24.7" in outcome.warnings["rate_contradicted"]


def test_a_section_that_cuts_its_turn_is_noticed():
    values, labels = session()
    labels[np.flatnonzero(labels == "y_rot")[-25:]] = ""
    assert "turn 6 (y_rot, " in calibrate(recording(values, labels)).warnings["turn_cut"]


def test_sessions_that_cannot_answer_are_refused_with_a_plot():
    values, labels = session()
    gap = values.copy()
    gap[np.flatnonzero(labels == "z_rot")[40], 3] = np.nan
    for data, message in [
        (recording(values, np.where(labels == "y_a", "", labels)), "lack a still face with -y up"),
        (recording(values[: np.flatnonzero(labels == "z_rot")[0]]), "lack a turn about z"),
        (recording(values[:80]), "no section that could be recognised"),
        (recording(np.minimum(values, [np.inf] * 3 + [2500] * 3), labels), "is clipped"),
        (recording(gap, labels), "samples are missing"),
        (recording(values * [1, 1, 1, 1, 0, 1], labels), "three different axes"),
    ]:
        with pytest.raises(DataError, match=message) as error:
            calibrate(data)
        assert error.value.plots
    with pytest.raises(DataError, match="sample rate"):
        calibrate(recording(values, labels, rate=None))


def test_the_demo_and_its_saved_gyroscope(tmp_path):
    result, demo = run_demo("ferraris", tmp_path, skip=["report"], out=tmp_path / "out")
    assert demo.truth and all(demo.truth.values())
    for step, truth in demo.truth.items():
        for name, true in truth.items():
            assert np.all(np.abs(result[step][name].value - true) <= 4 * result[step][name].u)
    assert not result.warnings
    saved, truth = read_calibration(tmp_path / "out" / "gyroscope.json"), demo.truth["gyroscope"]
    assert (saved.model, saved.settings["needs"]) == ("linear_g", {"acceleration": "m/s^2"})
    acceleration = np.array([[50.0, -80.0, 20.0]])
    still = truth["offset"] + acceleration @ truth["g_sensitivity"].T
    rate, u = corrector(saved)(still, {"acceleration": acceleration})
    assert np.all(np.abs(rate) < 4 * u)


def test_its_own_session_is_within_the_range_but_a_knock_is_not():
    values, labels = session()
    knocked = values.copy()
    knocked[np.flatnonzero(labels == "")[10], 0] += 8 * 200 * 9.8
    for raw, warned in ((values, False), (knocked, True)):
        sensors = run_step("pair_sensors", recording(raw, labels)).value
        poses = run_step("ferraris_sections", sensors).value
        accelerometer = run_step("ferraris_accelerometer", poses, draws=0).value
        gyroscope = run_step("ferraris_gyro", sensors, poses, accelerometer).value
        outcome = run_step("apply_calibration", recording(raw), accelerometer, gyroscope)
        outcome.value[0].loaded()
        assert outcome.warnings.get("beyond_range", "")[:5] == "1 of " * warned


def test_each_sensor_is_checked_against_its_own_limits(tmp_path):
    limits = {"limits": {"sensitivity": [3800, 4400]}, "gyro_limits": {"sensitivity": [1, 2]}}
    result, _ = run_demo("ferraris", tmp_path, skip=["report"], settings=limits | {"draws": 0})
    assert [(result[key].title, result[key].diagnostics["outcome"]) for key in limits] == [
        ("Accelerometer limits", "pass"),
        ("Gyroscope limits", "fail"),
    ]


def test_a_real_session_against_imucal(field_data):
    settings = {"label": "part", "rate": 204.8, "gravity": 9.81, "angle_deg": -360, "draws": 0}
    result = proofmass.run(
        "ferraris", field_data / "ferraris/recording.csv", settings=settings, skip=["report"]
    )
    peer = json.loads((field_data / "ferraris/imucal_result.json").read_bytes())
    for step, key, to_si in [("accelerometer", "a", 1), ("gyroscope", "g", np.pi / 180)]:
        matrix = to_si * np.linalg.inv(np.array(peer[f"K_{key}"]) @ peer[f"R_{key}"])
        np.testing.assert_allclose(
            result[step]["A"].value, matrix, atol=5e-4 * np.abs(np.diag(matrix)).min()
        )
    np.testing.assert_allclose(result["gyroscope"]["g_sensitivity"].value, peer["K_ga"], atol=2e-4)
    np.testing.assert_allclose(result["gyroscope"]["offset"].value, peer["b_g"], atol=0.02)

"""One hand-held log: simulated, and a real one against imu_tk."""

import re
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import proofmass
from proofmass import DataError, Dataset, Recording
from proofmass.testing import run_demo, run_step
from proofmass_plugins.calibration.multi_position.fit import TurnSequence
from proofmass_plugins.calibration.multi_position.integration import Turn
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.sensor import Sensor

G, RATE = 9.80665, 50.0
ACCEL = Sensor(
    np.array([[2.4, 0.03, -0.05], [0, 2.5, 0.08], [0, 0, 2.3]]) * 1e-3, np.full(3, 32768.0), 3.0
)
GYRO = Sensor(
    np.array([[2.1, 0.02, 0.04], [-0.03, 2.0, -0.1], [0.05, 0.01, 2.2]]) * 1e-4,
    np.array([32777.0, 32460.0, 32512.0]),
    10.0,
)
ACCEL_NAMES, GYRO_NAMES = ["ax", "ay", "az"], ["gx", "gy", "gz"]


@cache
def tumbling(rests=20):
    """Motion about a wandering axis, from SciPy's rotations and not from our own integrator."""
    keys = np.random.default_rng(1).uniform(-2.5, 2.5, (rests + 1, 3))

    def attitude(time):
        index, phase = (time // 5).astype(int), np.clip((time % 5 - 3) / 2, 0, 1)
        share = (phase - np.sin(2 * np.pi * phase) / (2 * np.pi))[:, None]
        return Rotation.from_euler("zyx", keys[index] * (1 - share) + keys[index + 1] * share)

    time = np.arange(0.5, 5 * rests - 2, 1 / RATE)
    rate = (attitude(time - 1e-5).inv() * attitude(time + 1e-5)).as_rotvec() / 2e-5
    return hand_held.Motion(attitude(time).inv().apply([0, 0, G]), rate)


def readings(motion=None, accel=ACCEL, gyro=GYRO, rng=None):
    motion, rng = motion or tumbling(), rng or np.random.default_rng(0)
    return accel.read(motion.acceleration, rng), gyro.read(motion.rate, rng)


def recording(values, names=ACCEL_NAMES + GYRO_NAMES, **fields):
    columns = dict(zip(names, values.T, strict=True))
    return Recording.from_arrays(columns, **({"rate": RATE} | fields))


def calibrate(data, **options):
    data = recording(np.hstack(data)) if type(data) is tuple else data
    sensors = run_step("pair_sensors", data, **options).value
    poses = run_step("free_poses", sensors, rows=False).value
    accelerometer = run_step("ellipsoid", poses, draws=0).value
    return accelerometer, run_step("gyro_from_turns", sensors, poses, accelerometer)


def assert_holds_truth(found, sensor=GYRO):
    assert np.all(np.abs(found["A"].value - sensor.A) < 4 * found["A"].u)
    assert np.all(np.abs(found["offset"].value - sensor.offset) < 4 * found["offset"].u)
    assert found["A"].u.max() < 1e-3 * np.abs(sensor.A).max()


def test_perfect_data_give_the_matrix():
    accelerometer, outcome = calibrate(
        readings(None, replace(ACCEL, noise=0), replace(GYRO, noise=0))
    )
    np.testing.assert_allclose(accelerometer["A"].value, ACCEL.A, atol=1e-10)
    np.testing.assert_allclose(outcome.value["A"].value, GYRO.A, atol=2e-4 * 1e-5)
    assert not outcome.warnings


def test_the_rounding_of_a_file_is_no_excess_scatter():
    accel = readings(None, replace(ACCEL, noise=0))[0].round(4)
    poses = run_step("free_poses", recording(accel, ACCEL_NAMES)).value
    assert "excess_scatter" not in run_step("ellipsoid", poses, draws=0).warnings


def test_the_jacobian_is_that_of_the_residuals():
    motion, up = tumbling(), tumbling().acceleration / G
    time = np.arange(len(up)) / RATE
    spans = [slice(start, start + 250) for start in range(50, 1300, 250)]
    sequence = TurnSequence(
        [Turn.sampled(time[s], motion.rate[s], up[s], up[s][0], up[s][-1]) for s in spans]
    )
    design = sequence.propagate(np.eye(3)).design
    for index, nudge in enumerate(1e-6 * np.eye(9).reshape(9, 3, 3)):
        above, below = (sequence.propagate(np.eye(3) + sign * nudge).residuals for sign in (1, -1))
        np.testing.assert_allclose(design[:, :, index], (above - below) / 2e-6, atol=5e-3)


@pytest.mark.parametrize(
    "wiring", [np.eye(3) * 5000, np.array([[0, -1, 0], [1, 0, 0], [0, 0, -1]])]
)
def test_any_scale_and_wiring_need_no_guess(wiring):
    gyro = replace(GYRO, A=wiring @ GYRO.A, noise=10 / np.abs(wiring).max())
    assert_holds_truth(calibrate(readings(gyro=gyro))[1].value, gyro)


@pytest.mark.slow
def test_intervals_cover_the_truth_though_the_bias_wanders(check_coverage_or_width):
    def lab(rng):
        motion = hand_held.hand_held(hand_held.scattered(16, rng), 50, rng, seconds=2.5)
        accel, gyro = readings(motion, rng=rng)
        knots = np.arange(0, len(gyro) + 150, 150)
        levels = rng.normal(0, 3, (3, len(knots)))
        wander = np.column_stack([np.interp(np.arange(len(gyro)), knots, own) for own in levels])
        accelerometer, outcome = calibrate((accel, gyro + wander))
        offset = GYRO.offset + wander.mean(axis=0)  # the session's mean
        both = {f"accel_{name}": accelerometer[name] for name in ("A", "offset")}
        truth = {"accel_A": np.where(ACCEL.A == 0, np.nan, ACCEL.A), "accel_offset": ACCEL.offset}
        return replace(outcome.value, derived=both), truth | {"A": GYRO.A, "offset": offset}

    check_coverage_or_width(lab)


def test_turns_that_a_noisy_accelerometer_notices_late_stay_out_of_the_offset():
    found = calibrate(readings(accel=replace(ACCEL, noise=60.0)))[1].value
    assert np.all(np.abs(found["offset"].value - GYRO.offset) < 4 * found["offset"].u)
    assert found["offset"].u.max() < 1.5 * GYRO.noise / np.sqrt(20 * 2 * RATE)


def test_its_own_log_is_within_the_range():
    rng = np.random.default_rng(0)
    raw = readings(hand_held.hand_held(hand_held.scattered(14, rng), RATE, rng))
    accelerometer, outcome = calibrate(raw)
    applied = run_step("apply_calibration", recording(np.hstack(raw)), accelerometer, outcome.value)
    applied.value[0].loaded()
    assert not applied.warnings


def test_a_gyroscope_that_is_not_there_gets_no_verdict(tmp_path):
    np.savetxt(tmp_path / "log.txt", readings()[0])
    limits = {key: {"misalignment": "± 5 deg"} for key in ("limits", "gyro_limits")}
    settings = {"rate": RATE, "draws": 0, **limits}
    result = proofmass.run("multi-position", tmp_path, settings=settings, skip=["report"])
    assert result["limits"].diagnostics["outcome"] == "pass"
    assert "gyro_limits" not in result.results


def test_g_sensitivity_does_not_bias_the_matrix_and_is_reported():
    accel, gyro = readings()
    found = calibrate((accel, gyro + 2 * tumbling().acceleration))[1].value
    assert_holds_truth(found)
    assert "changes with gravity, by up to 0.25 deg/s/g" in found.verdict


@pytest.mark.parametrize("order", [1, -1])
def test_twin_files_in_either_order(order, tmp_path):
    time = np.arange(len(tumbling().rate)) / RATE
    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    for path, values in zip(files[::order], readings(), strict=True):
        np.savetxt(path, np.column_stack([time, values]), "%14.7e")
    settings = {"channels": [2, 3, 4], "gyro_channels": [2, 3, 4], "draws": 0}
    result = proofmass.run("multi-position", files, settings=settings, skip=["report"])
    assert_holds_truth(result["gyroscope"])
    assert result["gyroscope"].settings["channels"] == result["accelerometer"].settings["channels"]


def test_files_at_different_rates_are_matched_by_time():
    accel, gyro = readings()
    time = np.arange(len(accel)) / RATE
    files = [recording(gyro, GYRO_NAMES), recording(accel[31::2], ACCEL_NAMES, time=time[31::2])]
    assert_holds_truth(calibrate(Dataset(files))[1].value)


def test_without_a_gyroscope_there_is_no_such_result():
    accelerometer, outcome = calibrate(recording(readings()[0], ACCEL_NAMES))
    assert accelerometer.diagnostics["poses"] == 20
    assert outcome.value is None and not outcome.warnings


def test_a_gyroscope_that_nobody_named_cannot_fail_the_run():
    untimed = recording(np.hstack(readings()), rate=None)
    assert "sample rate" in calibrate(untimed)[1].warnings["no_gyroscope"]
    with pytest.raises(DataError, match="sample rate"):
        calibrate(untimed, gyro_channels=GYRO_NAMES)


def test_spoilt_turns_are_named_and_left_out():
    accel, gyro = readings()
    gyro[170, 0] = np.nan
    gyro[670:675, 1] += 4000
    top = np.sort(gyro[:, 2])[-12]
    outcome = calibrate((accel, np.minimum(gyro, [np.inf, np.inf, top])))[1]
    skipped = r"pose 1 to 2 \([\d.]+ to [\d.]+ s\) was left out: samples are missing"
    assert re.search(skipped, outcome.warnings["turn_skipped"])
    assert "clipped" in outcome.warnings["turn_skipped"]
    assert "pose 3 to 4" in outcome.warnings["outlier"]
    assert_holds_truth(outcome.value)


def test_a_wrong_rate_is_noticed_if_the_gyroscope_has_a_unit():
    data = recording(np.hstack(readings(gyro=Sensor(np.eye(3), np.zeros(3), 1e-3))), rate=RATE / 2)
    warnings = calibrate(data, gyro_unit="rad/s")[1].warnings
    assert "near 50 Hz" in warnings["rate_contradicted"]


def test_too_few_rests_are_plotted():
    with pytest.raises(DataError, match="hold 5 rests, and 9 or more") as error:
        calibrate(readings(tumbling(5)))
    assert error.value.plots[0].title == "Raw traces"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda gyro: gyro * [1, 0, 1], r"never turned about its [+-]y"),
        (lambda gyro: np.roll(gyro, 750, axis=0), "does not follow the accelerometer"),
        (lambda gyro: gyro * 0, "0 whole turns"),
    ],
)
def test_a_gyroscope_that_cannot_answer_is_refused_with_a_plot(spoil, message):
    accel, gyro = readings()
    with pytest.raises(DataError, match=message) as error:
        calibrate((accel, spoil(gyro)), gyro_channels=GYRO_NAMES)
    assert error.value.plots


def test_channels_named_for_both_sensors_need_two_different_files():
    accel = recording(readings()[0], ACCEL_NAMES)
    with pytest.raises(DataError, match="name the same channels"):
        calibrate(accel, gyro_channels=ACCEL_NAMES)
    with pytest.raises(DataError, match="not clear which"):
        calibrate(Dataset([accel, accel.replace(name="copy")]), gyro_channels=ACCEL_NAMES)


def test_the_demo(tmp_path):
    result, demo = run_demo("multi-position", tmp_path, skip=["report"])
    assert demo.truth and all(demo.truth.values())
    for step, truth in demo.truth.items():
        for name, true in truth.items():
            assert np.all(np.abs(result[step][name].value - true) <= 4 * result[step][name].u)
    assert not result.warnings


def test_a_real_log_against_imu_tk(field_data):
    folder = field_data / "multi_position"
    settings = {"channels": [2, 3, 4], "gyro_channels": [2, 3, 4], "gravity": 9.81744, "draws": 0}
    files = [folder / "xsens_gyro.mat", folder / "xsens_acc.mat"]
    result = proofmass.run("multi-position", files, settings=settings, skip=["report"])
    for step, name, scale, skew in [
        ("accelerometer", "acc", 3e-4, 1e-3),
        ("gyroscope", "gyro", 3e-3, 3e-3),
    ]:
        peer, matrix = (
            np.fromfile(folder / f"imu_tk_{name}.calib", sep=" ").reshape(7, 3),
            result[step]["A"].value,
        )
        np.testing.assert_allclose(np.diag(matrix), np.diag(peer[3:6]), rtol=scale)
        np.testing.assert_allclose(matrix / np.diag(matrix), peer[:3], atol=skew)
    np.testing.assert_allclose(
        result["accelerometer"]["offset"].value,
        np.fromfile(folder / "imu_tk_acc.calib", sep=" ")[-3:],
        atol=1,
    )


def test_the_halves_of_a_real_log_agree(field_data):
    settings = {"channels": [2, 3, 4], "gyro_channels": [2, 3, 4], "draws": 0}
    files = sorted((field_data / "multi_position").glob("xsens_*.mat"))
    halves = [
        proofmass.run("multi-position", files, settings=settings | {"during": t}, skip=["report"])
        for t in ([0, 256], [256, 512])
    ]
    beyond = 0
    for step, name in product(("accelerometer", "gyroscope"), ("A", "offset")):
        apart = np.abs(halves[0][step][name].value - halves[1][step][name].value)
        first, second = (np.ptp(half[step][name].interval95, axis=0) / 2 for half in halves)
        assert np.all(apart <= first + second)
        beyond += np.sum(apart > np.hypot(first, second))
    assert beyond <= 3  # of 21 differences at 95 %, more lie outside in 2 % of logs


def test_turns_in_several_batches_propagate_as_each_does_alone():
    rng, time = np.random.default_rng(0), np.arange(7000) / 1000
    ups = np.eye(3)[[0, 1, 2, 0, 1, 2]]
    rates = 0.1 + rng.standard_normal((5, len(time), 3))
    turns = [Turn.sampled(time, own, own, ups[i], ups[i + 1]) for i, own in enumerate(rates)]
    sequence = TurnSequence(turns)
    together = sequence.propagate(np.eye(3))
    alone = [TurnSequence([turn]).propagate(np.eye(3)) for turn in turns]
    assert 1 < len(sequence.batches) < len(turns)
    assert np.allclose(together.residuals, [one.residuals[0] for one in alone])
    assert np.allclose(together.design, [one.design[0] for one in alone])

"""The hand-held calibrations with the flaws of real sensors. All data are simulated."""

import numpy as np
import pytest

from proofmass import DataError, Dataset, Recording
from proofmass.testing import run_step
from proofmass_plugins.calibration.multi_position.fit import Turn
from proofmass_plugins.toolkit.simulation import hand_held

G, RATE = 9.80665, 50.0
NAMES = ["ax", "ay", "az", "gx", "gy", "gz"]
NOISE = np.repeat([5e-3, 5e-4], 3)


def readings(motion, rng, noise=NOISE):
    """Give what a true IMU reads, in SI units, and the share of the session that has passed."""
    values = np.hstack([motion.acceleration, motion.rate])
    progress = np.linspace(0, 1, len(values))[:, None]
    return values + noise * rng.standard_normal(values.shape), progress


def tour(noise=NOISE):
    rng = np.random.default_rng(0)
    return readings(hand_held.hand_held(hand_held.scattered(22, rng), RATE, rng, 3), rng, noise)


def recording(values, kept=slice(None), names=NAMES, **more):
    columns = dict(zip(names, values.T, strict=True)) | more
    time = np.arange(len(values)) / RATE
    return Recording.from_arrays({k: v[kept] for k, v in columns.items()}, time=time[kept])


def multi_position(data):
    sensors = run_step("pair_sensors", data).value
    poses = run_step("free_poses", sensors, rows=False).value
    first = run_step("ellipsoid", poses, draws=0)
    return first, run_step("gyro_from_turns", sensors, poses, first.value)


def assert_holds(quantity, truth):
    """Within 1.5 times the 95 % half-width, since many elements are tried."""
    half = np.ptp(quantity.interval95, axis=0) / 2
    assert np.all(np.abs(quantity.value - truth) <= 1.5 * half)


def test_both_sensors_warm_up_and_the_turns_follow_the_bias():
    values, progress = tour()
    drift = np.exp(-3 * progress) * [0.03, -0.02, 0.02, 5e-3, -4e-3, 3e-3]
    outcomes = multi_position(recording(values + drift))
    for outcome, offset in zip(outcomes, np.split(drift.mean(axis=0), 2), strict=True):
        assert "drift" in outcome.warnings
        assert_holds(outcome.value["A"], np.eye(3))
        assert_holds(outcome.value["offset"], offset)
    values[:, 3:] += drift[:, 3:]
    # With the mean bias alone, a turn of 1.5 s would be off by about 0.2°.
    assert multi_position(recording(values))[1].value.diagnostics["rms_miss"].value < 0.04


def test_rests_that_read_one_code_share_its_rounding():
    (values, _), lsb = tour(NOISE * [1, 1, 1, 0.1, 0.1, 0.1]), 2e-3
    offset = lsb * np.array([0.3, -0.25, 0.2])
    values[:, 3:] = lsb * np.round((values[:, 3:] + offset) / lsb)
    found = multi_position(recording(values))[1].value
    np.testing.assert_allclose(found["offset"].u, lsb / np.sqrt(12), rtol=0.2)
    assert_holds(found["A"], np.eye(3))


def test_two_loggers_keep_the_accelerometers_rounding():
    (values, _), lsb = tour(), 0.04
    accel = recording(lsb * np.round(values[:, :3] / lsb), names=NAMES[:3])
    late = np.arange(len(values)) / RATE + 3.007
    gyro = Recording.from_arrays(dict(zip(NAMES[3:], values.T[3:], strict=True)), time=late)
    codes = run_step("pair_sensors", Dataset([accel, gyro])).value[0].array(NAMES[:3]) / lsb
    assert np.nanmax(np.abs(codes - codes.round())) < 1e-9


def test_spikes_in_turns_are_bridged():
    values, _ = tour()
    values[np.flatnonzero(np.abs(values[:, 3]) > 0.5)[::40], 3] += 5
    outcome = multi_position(recording(values))[1]
    assert list(outcome.warnings) == ["spikes"]
    assert outcome.value.diagnostics["rms_miss"].value < 0.04


def test_a_turn_is_integrated_on_its_stamps():
    time = np.delete(np.linspace(0, 2, 101), [10, 11, 12, 20, 31])
    rates = np.outer(1 - np.cos(np.pi * time), np.ones(3))
    angles = Turn.sampled(time, rates, rates, rates[0], rates[0]).angles
    np.testing.assert_allclose(angles.sum(axis=0), 2, atol=2e-5)


def test_nonlinearity_is_named_and_its_bias_is_in_the_intervals():
    values, _ = tour(NOISE / 5)
    values[:, :3] += [1e-3, -2e-3, 1e-3] * values[:, :3] ** 2 / G + 1e-3 * values[:, :3] ** 3 / G**2
    outcome = multi_position(recording(values))[0]
    assert list(outcome.warnings) == ["nonlinear"]
    assert_holds(outcome.value["A"], np.eye(3))
    assert_holds(outcome.value["offset"], np.zeros(3))


def test_a_pose_that_creeps_is_no_drift():
    rng = np.random.default_rng(0)
    files, ramp = [], np.linspace(0, 1, 200)[:, None]
    for up in hand_held.scattered(20, rng):
        crept = up + 3e-4 * ramp * np.cross(up, rng.standard_normal(3))
        files.append(recording(G * crept + rng.normal(0, 2e-3, (200, 3)), names=NAMES[:3]))
    outcome = run_step("ellipsoid", run_step("free_poses", Dataset(files)).value, draws=0)
    assert "drift" not in outcome.warnings


def session(repeats):
    rng = np.random.default_rng(0)
    sections = hand_held.ferraris_session(RATE, 0, 0, rng, repeats)
    labels = np.concatenate([np.full(len(part.rate), name, "U8") for name, part in sections])
    return readings(hand_held.Motion.joined([part for _, part in sections]), rng)[0], labels


def ferraris(data):
    sensors = run_step("pair_sensors", data).value
    poses = run_step("ferraris_sections", sensors).value
    first = run_step("ferraris_accelerometer", poses, draws=0).value
    return run_step("ferraris_gyro", sensors, poses, first, angle_tolerance_deg=0.001, tilt_deg=0)


def test_a_turn_with_a_stall_is_left_out_if_it_has_a_repeat():
    def stalled(repeats):
        values, labels = session(repeats)
        lost = np.flatnonzero(labels == "y_rot")[60:110]
        return recording(values, np.delete(np.arange(len(values)), lost), part=labels)

    outcome = ferraris(stalled(2))
    assert "gap" in outcome.warnings["turn_skipped"]
    assert_holds(outcome.value["A"], np.eye(3))
    with pytest.raises(DataError, match="gap"):
        ferraris(stalled(1))


def test_what_a_filter_delays_past_the_end_of_a_turn_is_in_the_interval():
    values, labels = session(1)
    values[:, 3:] = np.roll(values[:, 3:], 9, axis=0)
    found = ferraris(recording(values, part=labels)).value
    assert np.all(np.diag(found["A"].value) > 1 + 4e-4)
    assert_holds(found["A"], np.eye(3))

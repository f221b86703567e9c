"""An accelerometer and a gyroscope on two loggers, each with its own clock."""

from dataclasses import replace

import numpy as np
import pytest

import proofmass
from proofmass import Dataset, Recording
from proofmass.testing import check_coverage, run_step
from proofmass_plugins.calibration import two_loggers
from proofmass_plugins.toolkit.models.calibration_file import read_calibration
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.sensor import Sensor

RATE = 50.0
ACCEL = Sensor(np.diag([2.4, 2.5, 2.3]) * 1e-3, np.full(3, 32768.0), 3.0)
GYRO = Sensor(np.diag([2.1, 2.0, 2.2]) * 1e-4, np.array([32777.0, 32460.0, 32512.0]), 10.0)


def loggers(recipe, rng, offset, skew, late=40):
    """Give each logger's times and readings. The accelerometer's clock is the true one."""
    if recipe == "ferraris":
        parts = hand_held.ferraris_session(RATE, 0, 0, rng)
        motion = hand_held.Motion.joined([part for _, part in parts])
    else:
        motion = hand_held.hand_held(hand_held.scattered(16, rng), RATE, rng, seconds=3)
    time = np.arange(len(motion.rate)) / RATE
    accel = np.column_stack([time, ACCEL.read(motion.acceleration, rng)])
    gyro = np.column_stack([offset + (1 + skew) * time, GYRO.read(motion.rate, rng)])
    return accel, gyro[late:]


def recording(table, prefix, **fields):
    columns = {prefix + axis: column for axis, column in zip("xyz", table.T[1:], strict=True)}
    return Recording.from_arrays(columns, time=table[:, 0], name=prefix, **fields)


def calibrate(accel, gyro):
    paired = run_step("pair_sensors", Dataset([accel, gyro]))
    poses = run_step("free_poses", paired.value, rows=False).value
    accelerometer = run_step("ellipsoid", poses, draws=0).value
    return run_step("gyro_from_turns", paired.value, poses, accelerometer).value


@pytest.mark.parametrize(
    ("recipe", "named_by"),
    [("multi-position", "columns"), ("multi-position", "files"), ("ferraris", "files")],
)
def test_the_offset_and_skew_are_found_and_reported(recipe, named_by, tmp_path):
    accel, gyro = loggers(recipe, np.random.default_rng(0), offset=500, skew=3e-3)
    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    np.savetxt(files[0], gyro)
    np.savetxt(files[1], accel)
    settings = {"channels": [2, 3, 4], "gyro_channels": [2, 3, 4]}
    if named_by == "files":
        settings = {
            "files": {"b.txt": {"channels": [2, 3, 4]}, "a.txt": {"gyro_channels": [2, 3, 4]}}
        }
    settings |= {"draws": 0, "time_unit": "s"} | (
        {"angle_tolerance_deg": 0.01} if recipe == "ferraris" else {}
    )
    result = proofmass.run(recipe, files, settings=settings, skip=["report"], out=tmp_path / "out")
    found = result["gyroscope"]
    assert not result.warnings
    assert abs(found["clock_skew"].value - 3000) < 4 * found["clock_skew"].u < 3000
    assert 0 < found["clock_offset"].value - 500 < 3e-3 * accel[-1, 0]
    # Either clock may be the true one.
    low, high = (np.diag(end) for end in found["A"].interval95)
    for truth in (np.diag(GYRO.A), np.diag(GYRO.A) / 1.003):
        assert np.all((low < truth) & (truth < high))
    np.testing.assert_allclose(np.diag(found["A"].value), np.diag(GYRO.A) / 1.003, rtol=5e-4)
    # Times count from the accelerometer's first sample, 0.8 s before the gyroscope's.
    assert result["poses"]["start"].value[0] == pytest.approx(0.8, abs=0.5)
    assert read_calibration(tmp_path / "out" / "gyroscope.json")["A"].value.shape == (3, 3)


def test_start_times_are_applied_first():
    accel, gyro = loggers("multi-position", np.random.default_rng(0), -2.0, 0, late=100)
    pair = [recording(accel, "a"), recording(gyro, "g")]
    starts = ["2024-03-14T10:20:30", "2024-03-14T10:20:32"]
    dated = [
        r.replace(timebase=replace(r.timebase, start=s)) for r, s in zip(pair, starts, strict=True)
    ]
    assert calibrate(*dated)["clock_offset"].value == pytest.approx(0, abs=0.03)
    assert calibrate(*pair)["clock_offset"].value == pytest.approx(-2, abs=0.03)


def test_identical_stamps_are_one_clock():
    accel, gyro = loggers("multi-position", np.random.default_rng(0), 0, 0, late=0)
    assert "clock_skew" not in calibrate(recording(accel, "a"), recording(gyro, "g")).derived


def test_two_sessions_are_not_matched():
    accel, _ = loggers("multi-position", np.random.default_rng(0), 0, 0)
    _, gyro = loggers("multi-position", np.random.default_rng(1), 0, 0)
    pair = Dataset([recording(accel, "a"), recording(gyro, "g")])
    assert "clocks_unmatched" in run_step("pair_sensors", pair).warnings


@pytest.mark.slow
def test_intervals_cover_the_skew():
    def lab(rng):
        skew = rng.normal(0, 3e-4)
        accel, gyro = loggers("multi-position", rng, rng.uniform(-20, 20), skew)
        found = calibrate(recording(accel, "a"), recording(gyro, "g"))
        return found, {"clock_skew": 1e6 * skew, "offset": GYRO.offset}

    check_coverage(lab)


def test_averaging_a_long_log_hardly_moves_the_clocks(monkeypatch):
    rng = np.random.default_rng(0)
    motion = hand_held.hand_held(hand_held.scattered(16, rng), 200, rng, seconds=3)
    time = np.arange(len(motion.rate)) / 200
    logs = time, ACCEL.read(motion.acceleration, rng), time + 1.234, GYRO.read(motion.rate, rng)
    exact = two_loggers.match_sensors(*logs)
    monkeypatch.setattr(two_loggers, "_LONGEST_UNAVERAGED", 1000)
    averaged, u = two_loggers.match_sensors(*logs), np.sqrt(np.diag(exact.covariance))
    assert 0 < abs(averaged.on_other_clock(exact.centre) - exact.centre - exact.offset) < 0.2 * u[0]
    assert abs(averaged.skew - exact.skew) < 0.2 * u[1]
    assert np.allclose(np.sqrt(np.diag(averaged.covariance)), u, rtol=0.15, atol=0)

import csv

import numpy as np
import pytest

import proofmass
from proofmass import DataError, Recording, UsageError
from proofmass.testing import check_coverage, run_demo, run_step
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import hand_motion, walk
from proofmass_plugins.motion.simulation.records import imu, named
from proofmass_plugins.toolkit.gravity import normal_gravity
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.sensor import Sensor

NAMES = ["ax", "ay", "az", "gx", "gy", "gz"]
OSLO = Earth(normal_gravity(60), 60)


def recorded(values, time, unit="m/s^2", gyro_unit="rad/s", names=NAMES):
    stated = dict(zip(names, [unit] * 3 + [gyro_unit] * 3, strict=True))
    return Recording.from_arrays(named(names, values), stated, time=time)


def worst_error(estimate, motion):
    path = estimate.tables["path"]
    true = [np.interp(path["time"].value, motion.time, axis) for axis in motion.position.T]
    return np.linalg.norm(path.array(["x", "y", "z"]) - np.transpose(true), axis=1).max()


@pytest.fixture(scope="module")
def hand():
    rng = np.random.default_rng(0)
    motion = hand_motion(rng, 8, 400, rests=(1.5, 0))
    return motion, imu(motion, Earth()).array(NAMES), imu(motion, Earth(), rng).array(NAMES)


@pytest.mark.parametrize(
    ("earth", "options"),
    [
        (Earth(9.81), {}),
        (OSLO, {"latitude_deg": 60}),
        (OSLO, {"latitude_deg": 60, "heading_deg": 90}),
    ],
)
def test_a_perfect_sensor_levels_itself_and_stays_within_a_millimetre(earth, options):
    motion = hand_motion(np.random.default_rng(1), 20, 2000, rests=(2, 0))
    outcome = run_step("strapdown", imu(motion, earth), **options)
    assert worst_error(outcome.value, motion) < 1e-3
    assert outcome.value["distance"].value == pytest.approx(motion.distance, rel=1e-3)
    assert not outcome.warnings


def test_a_good_gyroscope_finds_north_and_a_coarse_one_says_that_it_cannot():
    rng = np.random.default_rng(2)
    motion = hand_motion(rng, 3, 500, rests=(2, 0))
    motion.angles[:] += [0.3, -0.5, 2.0]
    found = run_step("strapdown", imu(motion, OSLO), latitude_deg=60).value
    first = found.tables["path"].array(["roll", "pitch", "yaw"])[0]
    np.testing.assert_allclose(first, np.degrees([0.3, -0.5, 2.0]), atol=1e-4)
    assert (
        "heading_unknown" in run_step("strapdown", imu(motion, OSLO, rng), latitude_deg=60).warnings
    )


def test_increments_are_known_by_their_units():
    motion = hand_motion(np.random.default_rng(3), 5, 4000, rests=(1, 0))
    fine = imu(motion, Earth()).array(NAMES)
    summed = np.cumsum(fine, axis=0) - fine / 2
    steps = np.diff(summed[::10], axis=0) / 4000 * ([1] * 3 + [180 / np.pi] * 3)
    names = ["dv_x", "dv_y", "dv_z", "theta_x", "theta_y", "theta_z"]
    found = run_step("strapdown", recorded(steps, motion.time[10::10], "m/s", "deg", names)).value
    assert worst_error(found, motion) < 1e-3


def test_a_start_in_motion_needs_attitude_and_velocity():
    motion = hand_motion(np.random.default_rng(4), 4, 500)
    with pytest.raises(DataError, match="does not start with a rest"):
        run_step("strapdown", imu(motion, Earth()))
    start = {"attitude_deg": np.degrees(motion.angles[0]), "velocity": motion.velocity[0]}
    assert worst_error(run_step("strapdown", imu(motion, Earth()), **start).value, motion) < 1e-3
    with pytest.raises(UsageError, match="cannot be levelled"):
        run_step("strapdown", imu(motion, Earth()), velocity=[0, 0, 0])


def test_calibrations_turn_counts_into_a_path_and_set_its_band(hand, tmp_path):
    motion, perfect, _ = hand
    rng, raw, reach = np.random.default_rng(5), [], []
    sensors = [Sensor.random(rng, sensitivity=800, zero=50) for _ in range(2)]
    raw = np.hstack(
        [s.read(part, rng) for s, part in zip(sensors, np.hsplit(perfect, 2), strict=True)]
    )
    for share in (1e-4, 1e-3):
        for at, unit in enumerate(("m/s^2", "rad/s")):
            settings = model_settings(NAMES[3 * at : 3 * at + 3], "count", unit, None)
            covariance = np.diag([(share / 800) ** 2] * 9 + [0] * 3)
            found = linear_calibration(sensors[at].A, sensors[at].offset, covariance, settings)
            write_calibration(found, tmp_path / f"{at}.json")
        files = {"calibration": tmp_path / "0.json", "gyro_calibration": tmp_path / "1.json"}
        exact = {"gravity": 9.80665, "delay_u": 0}
        found = run_step(
            "strapdown", recorded(raw, motion.time, "count", "count"), **files, **exact
        ).value
        assert worst_error(found, motion) < 1e-3
        reach.append(found["end_position"].u[2])
    assert reach[1] / reach[0] == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("force", "rate", "unit", "gyro_unit", "message"),
    [
        (1, 180 / np.pi, "m/s^2", "rad/s", "reads degrees, but they are taken for radians"),
        (1, 1, "m/s^2", "deg/s", "reads radians, but they are taken for degrees"),
        (1 / 9.81, 1, "m/s^2", "rad/s", "are in g, but are taken as m/s²"),
        (1, 1, "g", "rad/s", "are in m/s², but are taken as g"),
        (1.3, 1, "m/s^2", "rad/s", "wrong unit, or is not calibrated"),
        (1, 1, None, "rad/s", "unknown unit"),
        (1, 1, "m/s^2", "V", "gyro_calibration"),
        (1, 1, "m/s^2", "rad", "both must give rates or both increments"),
    ],
)
def test_a_wrong_unit_is_named(hand, force, rate, unit, gyro_unit, message):
    motion, _, noisy = hand
    with pytest.raises(DataError, match=message):
        run_step(
            "strapdown", recorded(noisy * np.repeat([force, rate], 3), motion.time, unit, gyro_unit)
        )


@pytest.mark.parametrize(
    ("order", "signs", "axes"), [([3, 4, 5], -1, "-x, -y, -z"), ([4, 3, 5], [1, 1, -1], "y, x, -z")]
)
def test_a_gyroscope_on_other_axes_is_named(hand, order, signs, axes):
    motion, _, noisy = hand
    values = np.hstack([noisy[:, :3], noisy[:, order] * signs])
    with pytest.raises(DataError, match=f"axes taken as {axes} it"):
        run_step("strapdown", recorded(values, motion.time))


def test_a_long_bend_is_not_taken_for_a_wrong_unit():
    time, radius = np.arange(0, 60, 0.02), 8
    phase = np.clip((time - 2) / 8, 0, 1) * np.pi
    speed, push = 2.5 * (1 - np.cos(phase)), 2.5 * np.pi / 8 * np.sin(phase)
    values = np.transpose(
        [push, speed**2 / radius, 9.81 + 0 * time, 0 * time, 0 * time, speed / radius]
    )
    angle = (20 + 5 * (time[-1] - 10)) / radius
    end = run_step("strapdown", recorded(values, time)).value["end_position"].value
    np.testing.assert_allclose(
        end, [radius * np.sin(angle), radius * (1 - np.cos(angle)), 0], atol=0.1
    )


def test_a_file_with_uneven_times_is_warned_of_once(hand, cli, tmp_path):
    motion, _, noisy = hand
    header = "t (s)," + ",".join(f"{n} ({'m/s^2' if n[0] == 'a' else 'rad/s'})" for n in NAMES)
    rows = np.delete(np.column_stack([motion.time, noisy]), range(1000, 1004), axis=0)
    np.savetxt(tmp_path / "imu.csv", rows, delimiter=",", header=header, comments="")
    assert cli("run", "strapdown", "imu.csv", "--skip", "report", "--out", "out").status == 0
    assert [w.code for w in proofmass.load(tmp_path / "out").warnings] == ["uneven_time"]


def test_missing_values_are_bridged_with_a_warning(hand):
    motion, perfect, _ = hand
    values = perfect.copy()
    values[900::200, 1] = np.nan
    outcome = run_step("strapdown", recorded(values, motion.time))
    assert list(outcome.warnings) == ["missing_samples"]
    assert worst_error(outcome.value, motion) < 2e-3


def test_missing_gravity_is_named(hand):
    motion, perfect, _ = hand
    with pytest.raises(DataError, match="gravity is missing"):
        run_step(
            "strapdown", recorded(np.hstack([motion.acceleration, perfect[:, 3:]]), motion.time)
        )


def test_repeated_times_and_short_gaps_warn_and_a_long_gap_is_refused(hand):
    motion, perfect, _ = hand
    rows = np.arange(len(perfect))
    rows[900::200] += 1
    outcome = run_step("strapdown", recorded(perfect[rows], motion.time[rows]))
    assert "15 times that do not increase" in outcome.warnings["uneven_time"]
    assert worst_error(outcome.value, motion) < 2e-3
    with pytest.raises(DataError, match=r"gap of 0\.7"):
        run_step("strapdown", recorded(perfect, motion.time + 0.7 * (motion.time > 4)))


def test_the_demo_climbs_and_does_not_close(tmp_path):
    result, demo = run_demo("strapdown", tmp_path, out=tmp_path / "out", skip=["report"])
    found, truth = result["trajectory"], demo.truth["trajectory"]
    assert truth["closure"] > 1 and truth["end_position"][2] > 0.3
    np.testing.assert_allclose(found["end_position"].value, truth["end_position"], atol=0.2)
    assert found.diagnostics["rests"] == 13 and not result.warnings
    with (tmp_path / "out" / "path.csv").open(encoding="utf-8-sig") as stream:
        assert len(list(csv.reader(stream))) > len(found.tables["path"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("vigour", [0.1, 0.3, 1])
def test_gentle_motion_is_not_taken_for_rest(seed, vigour):
    rng = np.random.default_rng(seed)
    motion = hand_motion(rng, 10, 200, acceleration=2 * vigour, angular_rate=vigour, rests=(2, 2))
    found = run_step("strapdown", imu(motion, Earth(), rng), zero_velocity=True).value
    end = found["end_position"]
    assert np.all(np.abs(end.value - motion.position[-1]) < 4 * end.u)


@pytest.mark.slow
def test_a_delay_between_the_sensors_is_found():
    motion = walk(np.random.default_rng(0), 6, 1000)
    values = imu(motion, Earth()).array(NAMES)
    values[3:, :3] = values[:-3, :3].copy()
    known = {"scale_u": 0, "bias_u": 0, "zero_velocity": True}
    found = run_step("strapdown", recorded(values, motion.time), **known).value
    assert found["delay"].value == pytest.approx(0.003, abs=3e-4)


@pytest.mark.slow
def test_a_left_handed_gyroscope_is_noticed():
    rng = np.random.default_rng(0)
    motion = walk(rng, 6)
    values = imu(motion, Earth(), rng).array(NAMES) * [1, 1, 1, 1, -1, 1]
    with pytest.raises(DataError, match="axes taken as x, -y, z"):
        run_step("strapdown", recorded(values, motion.time), zero_velocity=True)


@pytest.mark.slow
def test_rests_that_contradict_the_motion_are_warned_of():
    rng = np.random.default_rng(0)
    motion = walk(rng, 6)
    values = imu(motion, Earth(), rng).array(NAMES)
    shock = np.hanning(9) / 4 * 3 / np.diff(motion.time).mean()  # worth 3 m/s, and no lone spike
    values[len(values) // 2 :][:9, 0] += shock
    outcome = run_step("strapdown", recorded(values, motion.time), zero_velocity=True)
    assert {"inconsistent", "rests_refused"} & set(outcome.warnings)
    assert "may be off by far more" in outcome.value.verdict


@pytest.mark.slow
@pytest.mark.parametrize("aided", [False, True])
def test_coverage(aided):
    def lab(rng):
        motion = walk(rng, 2, 100, 1.5) if aided else hand_motion(rng, 3, 200, rests=(3, 0))
        options = {"gravity": 9.80665, "delay_u": 0, "zero_velocity": aided}
        found = run_step("strapdown", imu(motion, Earth(), rng), **options).value
        end = motion.position[-1]
        sizes = {"closure": np.linalg.norm(end), "distance": motion.distance} if aided else {}
        return found, {"end_position": end, **sizes}

    check_coverage(lab)


def test_the_real_walk_closes_on_default_settings(field_data):
    file = field_data / "walk" / "short_walk.csv"
    result = proofmass.run(
        "strapdown", file, settings={"zero_velocity": True}, skip=["report", "path"]
    )
    found = result["trajectory"]
    assert found["closure"].value < 0.25
    assert 23 < found["distance"].value < 27
    assert np.all(np.abs(found["end_position"].value) < 2 * found["end_position"].u)
    [uneven] = [warning for warning in result.warnings if warning.code.startswith("uneven")]
    assert "205 repeated times" in uneven.message


def test_a_record_that_is_read_again_gives_the_same_path(monkeypatch):
    rng = np.random.default_rng(0)
    recording = imu(walk(rng, strides=2, rate=100), Earth(), rng)

    def path():
        return run_step("strapdown", recording, zero_velocity=True).value.tables["path"]

    held = path()
    monkeypatch.setattr("proofmass_plugins.motion.strapdown.sensors._MOST_HELD", 0)
    np.testing.assert_array_equal(path().array(list("xyz")), held.array(list("xyz")))


def test_the_path_starts_after_an_excluded_part_of_the_initial_rest():
    rng = np.random.default_rng(0)
    motion = walk(rng, strides=2, rate=100, rest=3)
    recording = imu(motion, Earth(), rng)
    outcome = run_step("strapdown", recording, zero_velocity=True, exclude=[[0, 1]])
    assert outcome.value.tables["path"]["time"].value[0] == pytest.approx(1, abs=0.02)
    assert worst_error(outcome.value, motion) < 0.05

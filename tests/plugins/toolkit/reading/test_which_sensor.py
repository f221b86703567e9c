"""Grouping channels into sensors, their units, and faulty channels."""

import json
import zipfile

import numpy as np
import pytest

import proofmass
from proofmass import Context, DataError, Dataset, Recording, step
from proofmass.testing import run_step
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.loading import find_sensor
from proofmass_plugins.toolkit.sensors.names import kind_named, unit_in_suffix

COUNT = 200
NOISE = np.random.default_rng(3).normal(0, 1, (9, COUNT)).round(4)
FACES = np.vstack([np.eye(3), -np.eye(3)])


@step(version=1)
def checked(data: Dataset, ctx: Context) -> Dataset:
    note_unused(data, [c for r in data for c in r.channels[:3]], ctx)
    channels = data[0].channels[:3]
    check_readings(data[0].array([c.name for c in channels]), channels, data[0], ctx)
    return data


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("accelerometer", ["ax_g", "imu1_ax", "LinAccX", "a2y"]),
        ("gyroscope", ["gx_dps", "gyro_roll", "yaw rate", "AngVelZ"]),
        ("temperature", ["gyro_temp", "AccelTemperature"]),
        ("angle", ["roll", "AngX", "encoder"]),
        ("other", ["header.seq", "accel_clipping", "acc_mag", "gyro_timestamp", "q0", "sensor_id"]),
        (None, ["x", "sensor_b_x", "out"]),
    ],
)
def test_names_tell_the_quantity(kind, names):
    assert [kind_named(name) for name in names] == [kind] * len(names)


def test_a_suffix_gives_a_unit_only_where_it_can_be_one():
    meant = {"gz_dps": "deg/s", "acc_y_mg": "mg", "mx_uT": "uT", "mx_G": "gauss", "temp_C": "degC"}
    meant |= {"high_g": None, "gyro_x_deg": None, "acc_v": None, "x_g": None}
    assert {name: unit_in_suffix(name, ["x_a"]) for name in meant} == meant


@pytest.mark.parametrize(
    ("heading", "unit", "expected"),
    [
        ("ax,ay,az,gx,gy,gz", "g", ["g"] * 3 + [None] * 3),
        ("ax,ay,az,gx,gy,gz", "deg/s", [None] * 3 + ["deg/s"] * 3),
        ("ax,ay,az,pressure", "g", ["g"] * 3 + [None]),
        ("x,y,z,pressure", "g", ["g"] * 3 + [None]),
        ("gx,gy,gz,table", "count", ["count"] * 3 + [None]),
        ("mx,my,mz", "uT", ["uT"] * 3),
        ("c1,c2,c3,c4", "V", ["V"] * 4),
        ("c1,c2,c3,c4,c5,c6", "g", [None] * 6),
    ],
)
def test_unit_is_that_of_one_sensor(table, heading, unit, expected):
    outcome = run_step("read", table(heading, *NOISE[: len(expected)]), unit=unit)
    assert [channel.unit for channel in outcome.value[0].channels] == expected
    assert ("setting_ignored" in outcome.warnings) == (not any(expected))


def test_unnamed_counters_and_flags_are_no_sensor(table):
    columns = np.arange(COUNT) % 64, *NOISE[:3], (NOISE[3] > 1).astype(int)
    sensor = find_sensor(run_step("read", table("", *columns)).value)
    assert sensor.names == ["column 2", "column 3", "column 4"]


def test_two_candidates_stop_with_choices_that_work(table):
    path = table("a1_x,a2_x,a1_y,a2_y,a1_z,a2_z", *NOISE[:6])
    with pytest.raises(DataError, match=r'--set "channels=\[a2_x, a2_y, a2_z\]"'):
        find_sensor(run_step("read", path).value)
    data = run_step("read", path, channels=["a2_x", "a2_y", "a2_z"]).value
    assert run_step(checked, data).warnings == {
        "sensor_unused": "the accelerometer (a1_x, a1_y, a1_z) was not used"
    }
    with pytest.raises(DataError, match="2 sets of channels"):
        find_sensor(run_step("read", table("acc1_z,acc2_z", *NOISE[:2])).value, counts=(1, 2, 3))


def test_members_named_for_sensors_are_kept_apart(table, tmp_path):
    def packed(*names):
        with zipfile.ZipFile(tmp_path / "phone.zip", "w") as archive:
            for name in names:
                archive.write(table("z,y,x", *NOISE[:3]), name)
        return run_step("read", tmp_path / "phone.zip").value

    data = packed("Accelerometer.csv", "Gravity.csv", "Gyroscope.csv")
    for kind in ("accelerometer", "gyroscope"):
        (recording,) = find_sensor(data, kind).recordings
        assert kind in recording.name.lower()
    with pytest.raises(DataError, match=r"group=TotalAcceleration\.csv"):
        find_sensor(packed("Accelerometer.csv", "TotalAcceleration.csv"))


def test_inspect_shows_the_grouping(table, cli):
    path = table("ax,ay,az,gx,gy,gz,temp,roll", *NOISE[:8])
    described = json.loads(cli("inspect", path, "--json").out)
    assert described["recordings"][0]["sensors"] == {
        "accelerometer": ["ax", "ay", "az"],
        "gyroscope": ["gx", "gy", "gz"],
        "temperature": ["temp"],
    }
    assert [channel["sensor"] for channel in described["channels"][-2:]] == ["temperature", None]
    assert "gx, gy, gz" in cli("inspect", path).out


def write_poses(table, change, heading="ax,ay,az"):
    rng = np.random.default_rng(4)
    for number, face in enumerate(FACES):
        counts = (4096 * face + [-90, 70, 150] + rng.normal(0, 6, (40, 3))).round().astype(int)
        table(heading, *change(counts).T, name=f"pose{number}.csv")


def offset(folder, **settings):
    result = proofmass.run("one-step", folder, settings={"draws": 0, **settings}, skip=["report"])
    return result["calibration"]["offset"].value


def test_two_interleaved_sensors_are_calibrated_apart(table, tmp_path):
    def both(counts):
        return np.column_stack([[1, 2] * 20, counts + np.tile([[0], [300]], (20, 1))])

    write_poses(table, both, "imu,ax,ay,az")
    with pytest.raises(DataError, match=r"where=\{imu: 2\}"):
        offset(tmp_path)
    np.testing.assert_allclose(offset(tmp_path, where={"imu": 2}), [210, 370, 450], atol=3)


def test_a_wrap_stops_the_run_until_it_is_undone(table, tmp_path):
    write_poses(table, lambda counts: counts % 2**16)
    with pytest.raises(DataError, match="signed_bits=16"):
        offset(tmp_path)
    np.testing.assert_allclose(offset(tmp_path, signed_bits=16), [-90, 70, 150], atol=3)


def test_offset_binary_is_no_wrap(table, tmp_path):
    write_poses(table, lambda counts: 7 * counts + 2**15)
    np.testing.assert_allclose(offset(tmp_path), 2**15 + 7 * np.array([-90, 70, 150]), atol=21)


def test_a_dead_channel_is_not_taken_for_a_missing_pose(table, tmp_path):
    write_poses(table, lambda counts: counts * [1, 0, 1] - [0, 1, 0])
    with pytest.raises(DataError, match="'ay' of all 6 files is dead"):
        offset(tmp_path)


def warnings_of(*columns):
    recording = Recording.from_arrays(dict(zip("xyz", columns, strict=False)), rate=10)
    return run_step(checked, recording).warnings


def test_faulty_channels_are_named():
    assert "'y' of" in warnings_of(NOISE[0], np.full(COUNT, 2.5), NOISE[1])["dead_channel"]
    frozen = np.r_[NOISE[2, :120], np.full(80, 0.25)]
    assert "from 12 to 20 s" in warnings_of(*NOISE[:2], frozen)["stuck_channel"]
    with pytest.raises(DataError, match=r"'x' of .* is overloaded"):
        warnings_of(np.r_[NOISE[0], 9.9e37])


def test_noise_free_and_coarse_channels_are_not_faulty():
    time, still = np.arange(COUNT), np.zeros(COUNT)
    burst = np.sin(1.3 * time) * (np.abs(time - 100) < 40)
    assert warnings_of(np.sin(time / 3), still, still + 9.8) == {}
    assert warnings_of(burst, still, np.repeat([1.0, -1.0], 100)) == {}
    assert warnings_of(*(0.4 * NOISE[:2] + 512).round(), still + 614) == {}

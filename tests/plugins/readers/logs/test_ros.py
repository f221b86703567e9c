import os
import shutil
import sqlite3
import struct
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
import yaml
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from proofmass import DataError
from proofmass.testing import check_reader
from proofmass_plugins.readers.logs.ros import decoding, spool
from proofmass_plugins.toolkit.sensors.channels import axis_of, kind_of
from tests.plugins.readers.logs.bags import (
    LATENCY,
    NAMES,
    ROS1,
    ROS2,
    START,
    STEP,
    header,
    imu,
    make,
    readings,
    vector,
    write,
)

VALUES = readings()
FORMATS = {"bag": "rosbag", "db3": "rosbag2", "mcap": "mcap"}
KINDS = [("bag", None), ("bag", "BZ2"), ("bag", "LZ4"), ("db3", None), ("mcap", None)]
KINDS += [("db3", "FILE"), ("db3", "MESSAGE"), ("mcap", "STORAGE"), ("mcap", "FILE")]


def imu_bag(tmp_path, container="bag", compression=None, values=VALUES, **options):
    store = ROS1 if container == "bag" else ROS2
    return write(tmp_path / "imu", store, imu(store, values, **options), container, compression)


@pytest.mark.parametrize(("container", "compression"), KINDS)
def test_each_container_gives_the_readings(read, tmp_path, container, compression):
    imu_bag(tmp_path, container, compression)
    outcome = read(tmp_path / "imu")
    (recording,) = outcome.value
    assert not outcome.warnings
    assert sorted(recording.names) == sorted(NAMES)
    np.testing.assert_array_equal(recording.array(NAMES), VALUES)
    channels = [recording.channel(name) for name in NAMES]
    assert [c.unit for c in channels] == ["m/s^2"] * 3 + ["rad/s"] * 3
    assert [kind_of(c) for c in channels] == ["accelerometer"] * 3 + ["gyroscope"] * 3
    assert [axis_of(name) for name in NAMES] == [0, 1, 2] * 2
    assert (recording.rate, recording.metadata["group"]) == (200, "/imu")
    assert recording.timebase.start == "2023-11-14T22:13:20.123456789+00:00"


@pytest.mark.parametrize(("container", "compression"), [KINDS[i] for i in (0, 2, 3, 4, 5, 7)])
def test_the_contract_holds(tmp_path, container, compression):
    format = "rosbag2" if compression == "FILE" else FORMATS[container]
    check_reader(imu_bag(tmp_path, container, compression), format)


@pytest.mark.parametrize("container", ["bag", "db3", "mcap"])
def test_a_cut_bag_gives_its_start(read, tmp_path, container):
    values = readings(400)
    content = imu_bag(tmp_path, container, values=values).read_bytes()
    outcome = read(content[: len(content) * 2 // 3 + 1], "cut")
    found = outcome.value[0].array(NAMES)
    assert 150 < len(found) < 400
    np.testing.assert_array_equal(found, values[: len(found)])
    assert list(outcome.warnings) == ["cut_off"]


def test_a_damaged_chunk_is_left_out(read, tmp_path):
    content = bytearray(imu_bag(tmp_path, compression="BZ2", values=readings(100)).read_bytes())
    at = content.index(b"BZh", len(content) // 2) + 200
    content[at : at + 8] = bytes(8)
    outcome = read(bytes(content))
    assert 80 < outcome.value[0].samples < 100
    assert "rows_damaged" in outcome.warnings


@pytest.mark.parametrize("frame", ["", "a", "imu", "base", "imu_link"])
@pytest.mark.parametrize("order", ["ros1", "little", "big"])
def test_blocks_equal_the_deserialiser(read, tmp_path, monkeypatch, frame, order):
    store = ROS1 if order == "ros1" else ROS2
    how = {} if order == "ros1" else {"container": "mcap", "little_endian": order == "little"}
    path = write(tmp_path / "imu", store, imu(store, VALUES, frame=frame), **how)
    calls, one = [], decoding.Decoder.one
    monkeypatch.setattr(decoding.Decoder, "one", lambda *given: calls.append(1) or one(*given))
    (fast,) = read(path).value
    assert len(calls) == 1
    monkeypatch.setattr(decoding, "_MOST_LAYOUTS", 0)
    monkeypatch.setattr(spool, "_MOST_IN_MEMORY", 100)
    (slow,) = read(path).value
    assert len(calls) == 2 + len(VALUES)
    for recording in (fast, slow):
        np.testing.assert_array_equal(recording.array(NAMES), VALUES)
        np.testing.assert_allclose(recording.time(), np.arange(40) / 200, atol=1e-12)


def test_an_old_database_needs_no_definitions_and_gets_no_journal(read, tmp_path):
    part = imu_bag(tmp_path, "db3")
    with closing(sqlite3.connect(part)) as database:
        database.executescript("DROP TABLE message_definitions; PRAGMA journal_mode = WAL")
    # Each of these marks means something in a URI. Windows allows no question mark in a name.
    folder = part.parent.rename(tmp_path / ("a #1 100%" if os.name == "nt" else "a #1? 100%"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    np.testing.assert_array_equal(read(folder).value[0].array(NAMES), VALUES)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("chunked", [False, True])
def test_mcap_may_hold_ros_1_loose_or_in_lz4(read, chunked):
    def text(value):
        return struct.pack("<I", len(value)) + value.encode()

    def record(kind, *parts):
        return struct.pack("<BQ", kind, len(b"".join(parts))) + b"".join(parts)

    kind = "sensor_msgs/msg/Imu"
    definition = ROS1.generate_msgdef(kind)[0]
    body = record(3, b"\1\0", text("sensor_msgs/Imu"), text("ros1msg"), text(definition))
    body += record(4, b"\2\0\1\0", text("/imu"), text("ros1"), bytes(4))
    for _, time, message in imu(ROS1, VALUES):
        body += record(5, struct.pack("<HIQQ", 2, 0, time, 0), ROS1.serialize_ros1(message, kind))
    if chunked:
        packed = lz4.frame.compress(body)
        sizes = struct.pack("<16xQI", len(body), 0), struct.pack("<Q", len(packed))
        body = record(6, sizes[0], text("lz4"), sizes[1], packed)
    outcome = read(b"\x89MCAP0\r\n" + record(1, text("ros1"), text("")) + body + record(15))
    np.testing.assert_array_equal(outcome.value[0].array(NAMES), VALUES)
    assert not outcome.warnings


def split_bag(tmp_path, values):
    folder, names = tmp_path / "split", ["split_9.db3", "split_10.mcap"]
    folder.mkdir()
    for at, name in enumerate(names):
        half = len(values) // 2
        messages = imu(ROS2, values[at * half :][:half], first=at * half)
        write(tmp_path / str(at), ROS2, messages, name.partition(".")[2]).rename(folder / name)
    about = {"relative_file_paths": [f"split/{name}" for name in names]}
    (folder / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": about}))
    return folder


def test_a_folder_is_one_recording(read, tmp_path):
    folder = split_bag(tmp_path, VALUES)
    outcome = read(folder)
    (recording,) = outcome.value
    np.testing.assert_array_equal(recording.array(NAMES), VALUES)
    assert not outcome.warnings
    assert read(folder / "split_10.mcap").value[0].samples == 20
    with pytest.raises(DataError, match="only describes"):
        read(folder / "metadata.yaml")
    (folder / "split_9.db3").unlink()
    assert "split_9.db3" in read(folder).warnings["parts_missing"]


def test_noise_writes_the_bags_topic_and_replays_under_other_names(cli, tmp_path):
    folder = split_bag(tmp_path, readings(2000))
    assert cli("run", "noise", folder, "--out", "out").status == 0
    kalibr = yaml.safe_load((tmp_path / "out" / "imu.yaml").read_text("utf-8"))
    assert (kalibr["rostopic"], kalibr["update_rate"]) == ("/imu", 200)
    assert kalibr["accelerometer_noise_density"] == pytest.approx(0.02 / 200**0.5, rel=0.05)
    assert kalibr["gyroscope_noise_density"] == pytest.approx(0.003 / 200**0.5, rel=0.05)
    assert cli("run", "noise", folder, "--out", "set", "--set", "rostopic=/other").status == 0
    assert 'rostopic: "/other"' in (tmp_path / "set" / "imu.yaml").read_text("utf-8")
    for number, path in enumerate(list(folder.iterdir())):
        (tmp_path / "moved" / str(number)).mkdir(parents=True)
        path.rename(tmp_path / "moved" / str(number) / ("file" if number else path.name))
    shutil.rmtree(folder)
    assert cli("replay", "out", "--data", "moved").status == 0


def robot(tmp_path):
    messages = imu(ROS2, VALUES)
    for at in range(10):
        time, still = START + 10**8 + 4 * at * STEP, vector(ROS2, [0.0, 0.0, 0.1 * at])
        head = header(ROS2, time)
        place = make(ROS2, "geometry_msgs/Point", at, 2.0, 3.0)
        level = make(ROS2, "geometry_msgs/Quaternion", 0, 0, 0, 1)
        pose = make(ROS2, "geometry_msgs/Pose", place, level)
        twist = make(ROS2, "geometry_msgs/Twist", still, still)
        fields = {
            "/mag": ("sensor_msgs/MagneticField", vector(ROS2, [2e-5, 0, 4e-5]), np.zeros(9)),
            "/temp": ("sensor_msgs/Temperature", 21.5, 0.0),
            "/camera": ("sensor_msgs/Image", 1, 1, "mono8", 0, 1, np.zeros(1, np.uint8)),
            "/odom": (
                "nav_msgs/Odometry",
                "base",
                make(ROS2, "geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
                make(ROS2, "geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
            ),
        }
        messages += [
            (t, time, make(ROS2, kind, head, *rest)) for t, (kind, *rest) in fields.items()
        ]
    return write(tmp_path / "robot", ROS2, messages, "db3")


def test_the_inertial_topics_are_read_on_one_time_axis(read, tmp_path):
    outcome = read(robot(tmp_path))
    first, magnetometer, temperature, position = outcome.value
    assert not outcome.warnings
    assert first.metadata["properties"]["other groups"] == "/camera"
    assert {(kind_of(c), c.unit) for c in magnetometer.channels} == {("magnetometer", "T")}
    assert [(c.name, c.unit) for c in temperature.channels] == [("temperature", "degC")]
    assert position.array(["position.x"]).ravel().tolist() == list(range(10))
    assert not any(kind_of(channel) == "gyroscope" for channel in position.channels)
    assert (position.timebase.start, position.timebase.t0) == (first.timebase.start, 0.1)


def test_group_picks_a_topic(read, tmp_path):
    path = robot(tmp_path)
    (odometry,) = read(path, group="odom").value
    assert odometry.channel("twist.twist.angular.z").unit == "rad/s"
    for group, words in (("/magg", "did you mean '/mag'"), ("camera", "holds images")):
        with pytest.raises(DataError) as error:
            read(path, group=group)
        assert words in str(error.value)


def test_a_type_of_the_bags_own_is_read_when_named(read, tmp_path):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("uint32 seq\nint16[] raw", "lab/msg/Counts"))
    rows = [np.array([at, -at], np.int16) for at in range(9)]
    messages = [
        ("/adc", START + STEP * at, make(store, "lab/Counts", at, rows[at])) for at in range(9)
    ]
    path = write(tmp_path / "own", store, messages, "mcap")
    with pytest.raises(DataError, match="no standard IMU"):
        read(path)
    (recording,) = read(path, group="/adc").value
    assert (recording.names, recording.rate) == (["raw[0]", "raw[1]"], 200)
    np.testing.assert_array_equal(recording.array(recording.names), rows)


@pytest.mark.parametrize(
    ("second", "groups"),
    [({"topic": "/imu2"}, ["/imu", "/imu2"]), ({"frame": "arm"}, ["/imu:imu", "/imu:arm"])],
)
def test_two_imus_are_two_recordings(read, tmp_path, second, groups):
    path = write(tmp_path / "two", ROS1, imu(ROS1, VALUES) + imu(ROS1, -VALUES, **second))
    assert [recording.metadata["group"] for recording in read(path).value] == groups
    for group, values in zip(groups, (VALUES, -VALUES), strict=True):
        (recording,) = read(path, group=group).value
        np.testing.assert_array_equal(recording.array(NAMES), values)


TICKS = np.arange(400)


@pytest.mark.parametrize(
    ("stamps", "rate", "code"),
    [
        (0 * TICKS, 200, "stamps_unusable"),
        (START + 0 * TICKS, 200, "stamps_unusable"),
        (START + STEP * np.minimum(TICKS, 200), 200, "stamps_unusable"),
        (START + 2 * STEP * TICKS, 100, "clocks_disagree"),
        (STEP * TICKS, 200, "clocks_disagree"),
        (np.where(TICKS > 2, START + STEP * TICKS, 0), 200, "rows_skipped"),
    ],
)
def test_a_stamp_is_used_unless_it_is_stuck(read, tmp_path, stamps, rate, code):
    path = imu_bag(tmp_path, values=readings(400), stamps=stamps)
    outcome = read(path)
    assert (outcome.value[0].rate, list(outcome.warnings)) == (rate, [code])
    outcome = read(path, time="arrival")
    assert (outcome.value[0].rate, list(outcome.warnings)) == (200, [])


@pytest.mark.parametrize(("first", "samples"), [(0, 400), (10**11, 399)])
def test_a_first_stamp_of_zero_counts_only_on_a_clock_that_starts_there(
    read, tmp_path, first, samples
):
    path = imu_bag(tmp_path, values=readings(400), stamps=(first + STEP * TICKS) * (TICKS > 0))
    (recording,) = read(path).value
    assert (recording.samples, recording.timebase.uneven) == (samples, "")
    (recording,) = read(path, time="none", rate=50).value
    assert (recording.samples, recording.rate, len(recording.names)) == (400, 50, 6)


def test_a_definition_may_be_idl(read, tmp_path):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("uint8 range\nfloat64 volts", "lab/msg/Adc"))
    messages = [("/adc", START + STEP * at, make(store, "lab/Adc", 2, at / 4)) for at in range(9)]
    path = write(tmp_path / "own", store, messages, "db3")
    idl = "module lab { module msg { struct Adc { uint8 range; double volts; }; }; };"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "UPDATE message_definitions SET encoding = 'ros2idl', encoded_message_definition = ?",
            [f"{'=' * 80}\nIDL: lab/msg/Adc\n{idl}"],
        )
    (recording,) = read(path, group="adc").value
    np.testing.assert_array_equal(recording.array(["volts"]).ravel(), np.arange(9) / 4)


def test_latency_and_the_order_of_storage_do_not_matter(read, tmp_path):
    messages = [(t, a + LATENCY * (at % 3), m) for at, (t, a, m) in enumerate(imu(ROS2, VALUES))]
    outcome = read(write(tmp_path / "imu", ROS2, messages[20:] + messages[:20], "db3", sort=False))
    np.testing.assert_array_equal(outcome.value[0].array(NAMES), VALUES)
    assert (outcome.value[0].rate, list(outcome.warnings)) == (200, [])

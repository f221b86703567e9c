import struct
import sys

import numpy as np
import pytest
from pymavlink.DFReader import DFReader_binary

from proofmass import DataError
from proofmass.testing import check_reader
from proofmass_plugins.toolkit.sensors.channels import axis_of, kind_of

VALUES = np.random.default_rng(0).standard_normal((30, 6)).astype(np.float32)
TIMES = 5_000_000 + 4000 * np.arange(30)


def ulog(combined=True, old=False):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    magnetometer = "int32_t magnetometer_timestamp_relative;float[3] magnetometer_ga;"
    formats = [
        "sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;"
        f"uint32_t gyro_integral_dt;{magnetometer if old else ''}",
        "sensor_accel:uint64_t timestamp;uint64_t timestamp_sample;float x;float y;float z;",
    ]
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), *(message("F", f.encode()) for f in formats)]
    for number, (instance, name) in enumerate([(0, b"accel"), (1, b"accel"), (0, b"combined")]):
        parts.append(message("A", struct.pack("<BH", instance, number) + b"sensor_" + name))
    for at, (time, row) in enumerate(zip(TIMES, VALUES, strict=True)):
        for number in (0, 1):
            fields = number, time + 500 * (at % 3), time, *row[3 * number :][:3]
            parts.append(message("D", struct.pack("<HQQ3f", *fields)))
        if combined:
            slower = struct.pack("<i3f", -4000 * (at % 5), at // 5, 0, 0) if old else b""
            parts.append(message("D", struct.pack("<HQ6fI", 2, time, *row, 4000) + slower))
    return b"".join(parts)


def dataflash(stated=True):
    def message(number, layout, *fields):
        return struct.pack(f"<3B{layout}", 0xA3, 0x95, number, *fields)

    def define(number, name, layout, codes, labels):
        size = 3 + struct.calcsize(f"<{layout}")
        return message(0x80, "BB4s16s64s", number, size, name, codes, labels)

    parts = [
        define(0x80, b"FMT", "BB4s16s64s", b"BBnNZ", b"Type,Length,Name,Format,Columns"),
        define(1, b"IMU", "QB6fI", b"QBffffffI", b"TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,EG"),
        define(2, b"MAG", "Q3h", b"Qhhh", b"TimeUS,MagX,MagY,MagZ"),
        define(3, b"FMTU", "QB16s16s", b"QBNN", b"TimeUS,FmtType,UnitIds,MultIds"),
        define(4, b"UNIT", "Qb64s", b"QbZ", b"TimeUS,Id,Label"),
        define(5, b"MULT", "Qbd", b"Qbd", b"TimeUS,Id,Mult"),
        define(6, b"BARO", "Qfh", b"Qfc", b"TimeUS,I,Temp"),
    ]
    if stated:
        labels = {"T": b"uT", "O": b"degC"}
        parts += [message(4, "Qb64s", 0, ord(key), label) for key, label in labels.items()]
        factors = {"A": np.float32(0.1), "B": np.float32(0.01)}
        parts += [message(5, "Qbd", 0, ord(key), factor) for key, factor in factors.items()]
        parts += [message(3, "QB16s16s", 0, 2, b"sTTT", b"FAAA")]
        parts += [message(3, "QB16s16s", 0, 6, b"s-O", b"F-B")]
    for time, row in zip(TIMES, VALUES, strict=True):
        parts += [message(1, "QB6fI", time, i, *(sign * row), 0) for i, sign in enumerate((1, -1))]
        parts += [message(2, "Q3h", time, 200, 0, -450), message(6, "Qfh", time, time, 2150)]
    return b"".join(parts)


def by_group(outcome):
    return {recording.metadata["group"]: recording for recording in outcome.value}


def test_ulog_gives_the_combined_imu(read):
    outcome = read(ulog())
    (recording,) = outcome.value
    np.testing.assert_array_equal(recording.array(recording.names), VALUES)
    assert [(kind_of(c), axis_of(c.name), c.unit) for c in recording.channels] == [
        (kind, axis, unit)
        for kind, unit in (("gyroscope", "rad/s"), ("accelerometer", "m/s^2"))
        for axis in range(3)
    ]
    assert (recording.rate, recording.timebase.t0, dict(outcome.warnings)) == (250, 5, {})


def test_ulog_keeps_instances_apart_on_their_sample_times(read):
    outcome = read(ulog(combined=False))
    assert list(by_group(outcome)) == ["sensor_accel:0", "sensor_accel:1"]
    assert not outcome.warnings
    (second,) = read(ulog(), group="sensor_accel:1").value
    np.testing.assert_array_equal(second.array(second.names), VALUES[:, 3:])
    assert (second.rate, second.timebase.uneven) == (250, "")


def test_ulog_does_not_repeat_a_slower_magnetometer(read):
    imu, magnetometer = read(ulog(old=True)).value
    assert (len(imu.names), magnetometer.rate) == (6, 50)
    assert magnetometer.array(["magnetometer.x"]).ravel().tolist() == list(range(6))


@pytest.mark.parametrize(
    ("stated", "unit", "field"), [(True, "uT", [20, 0, -45]), (False, "gauss", [0.2, 0, -0.45])]
)
def test_dataflash_keeps_instances_apart_with_their_units(read, stated, unit, field):
    outcome = read(dataflash(stated) + b"\xff" * 100)
    found = by_group(outcome)
    assert (list(found), dict(outcome.warnings)) == (["IMU:0", "IMU:1", "MAG"], {})
    for imu, values in ((found["IMU:0"], VALUES), (found["IMU:1"], -VALUES)):
        np.testing.assert_array_equal(imu.array(imu.names), values)
        assert [c.unit for c in imu.channels] == ["rad/s"] * 3 + ["m/s^2"] * 3
        assert imu.rate == 250
    assert {c.unit for c in found["MAG"].channels} == {unit}
    np.testing.assert_allclose(found["MAG"].array(found["MAG"].names)[0], field)


def test_dataflash_scales_a_named_message_once(read):
    (baro,) = read(dataflash(), group="baro").value
    assert (baro.array(["Temp"])[0, 0], baro.channel("Temp").unit) == (21.5, "degC")
    assert list(by_group(read(dataflash(), group="IMU:1"))) == ["IMU:1"]
    with pytest.raises(DataError, match="no group 'IMU:2'"):
        read(dataflash(), group="IMU:2")


@pytest.mark.parametrize(
    ("content", "format", "group"), [(ulog(), "ulog", None), (dataflash(), "dataflash", "IMU:1")]
)
def test_damage_is_reported_and_nothing_is_printed(read, tmp_path, capfd, content, format, group):
    (tmp_path / "log").write_bytes(content)
    check_reader(tmp_path / "log", format, group=group)
    assert "cut_off" in read(content[:-5]).warnings
    assert "rows_damaged" in read(content[:-600] + bytes(100) + content[-500:]).warnings
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("content", "package"),
    [
        (ulog(), "pyulog"),
        (dataflash(), "pymavlink"),
        (b"#ROSBAG V2.0\n", "rosbags"),
        (b"\x89MCAP0\r\n", "lz4"),
        (b"    -1\n    58\nNONE\n", "pyuff"),
    ],
    ids=range(5),
)
def test_without_the_extra_the_error_says_how_to_install_it(read, monkeypatch, content, package):
    for name in list(sys.modules):
        if name.startswith("proofmass_plugins.readers.logs."):
            monkeypatch.delitem(sys.modules, name)

    class Absent:
        @staticmethod
        def find_spec(name, *_):
            if name == package:
                raise ModuleNotFoundError(name=name)

    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(sys, "meta_path", [Absent, *sys.meta_path])
    # Importing again rebinds a package's attributes, which later tests patch.
    logs = sys.modules["proofmass_plugins.readers.logs"]
    for name, value in list(vars(logs).items()):
        monkeypatch.setitem(vars(logs), name, value)
    with pytest.raises(DataError, match=package) as error:
        read(content)
    assert 'pip install "proofmass[logs]"' in str(error.value)


def test_a_real_px4_log(read, field_data):
    imu = by_group(read(field_data / "logs" / "px4.ulg"))["sensor_combined"]
    values = imu.array([f"accelerometer.{axis}" for axis in "xyz"])
    assert len(values) == 1298
    np.testing.assert_allclose(values.mean(axis=0), [-0.017123, -0.166935, -9.621495], atol=1e-6)


@pytest.mark.parametrize("group", ["IMU", "IMU2", "POS", "ATT"])
def test_a_real_ardupilot_log_reads_as_in_pymavlink(read, field_data, group):
    path = field_data / "logs" / "ardupilot.BIN"
    (recording,) = read(path, group=group).value
    theirs = DFReader_binary(str(path))
    messages = iter(lambda: theirs.recv_match(type=group), None)
    expected = [[getattr(message, name) for name in recording.names] for message in messages]
    theirs.close()
    np.testing.assert_allclose(recording.array(recording.names), expected, rtol=1e-14)

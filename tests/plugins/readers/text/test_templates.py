"""Numbers wrapped in text, lines of several kinds, and checksums."""

import binascii
from functools import reduce
from operator import xor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from proofmass import DataError

VALUES = np.random.default_rng(1).normal([0.3, -0.4, 9.8], 0.3, (80, 3)).round(3)
XYZ = ["x", "y", "z"]


def lines(form):
    return [
        form.format(*row, n=n, ms=1000 + 20 * n, t=f"08:15:{n // 50:02}.{n % 50 * 20:03}")
        for n, row in enumerate(VALUES)
    ]


def text(*kinds):
    return "".join(f"{line}\n" for turn in zip(*kinds, strict=True) for line in turn)


def numeric(recording):
    return [c for c in recording.channels if not c.text]


def values(recording):
    return recording.array([c.name for c in numeric(recording)])


@pytest.mark.parametrize(
    ("form", "names", "unit", "rate"),
    [
        ("[2025-01-31 {t}] {},{},{}", None, None, 50),
        ("{t} -> {}, {}, {}", None, None, 50),
        ("{t} {};{};{}", None, None, 50),
        ("{t} -> x={} y={} z={}", XYZ, None, 50),
        ("{t} [INFO] imu: x={}g, y={}g, z={}g", ["imu x", "imu y", "imu z"], "g", 50),
        ("x:{},y:{},z:{}", XYZ, None, None),
        ("x:{:8.3f}\ty:{:8.3f}\tz:{:8.3f}", XYZ, None, None),
        ("X{:.3f}Y{:.3f}Z{:.3f}", ["X", "Y", "Z"], None, None),
        ("a1={} a2={} a3={}", ["a1", "a2", "a3"], None, None),
        ("x (mg): {} | y (mg): {} | z (mg): {}", XYZ, "mg", None),
        ("Accel X: {}, Y: {}, Z: {} m/s^2", ["Accel X", "Accel Y", "Accel Z"], "m/s^2", None),
        ("x = {} m/s², y = {} m/s², z = {} m/s²", XYZ, "m/s^2", None),
        ("t={ms}ms acc=({}, {}, {})", ["acc 1", "acc 2", "acc 3"], None, 50),
        ("({}, {}, {})", None, None, None),
        ("<{},{},{}>", None, None, None),
        ("[{}, {}, {}]", None, None, None),
        ("\x1b[0;32mx:{},y:{},z:{}\x1b[0m\r", XYZ, None, None),
    ],
)
def test_a_template_gives_the_numbers_their_names_and_their_time(
    read, any_size, form, names, unit, rate
):
    outcome = read("Sensor found at 0x68\n" + text(lines(form)))
    (recording,) = outcome.value
    assert_array_equal(values(recording), VALUES)
    assert {c.unit for c in numeric(recording)} == {unit}
    assert names is None or [c.name for c in numeric(recording)] == names
    assert (recording.rate, outcome.warnings) == (rate, {})


@pytest.mark.parametrize("form", ["x={};y={};z={}", "[{t}] {};{};{}", "{t} x: {}, y: {}, z: {}"])
def test_decimal_commas_in_a_template_are_not_delimiters(read, form):
    assert_array_equal(values(read(text(lines(form)).replace(".", ",")).value[0]), VALUES)


def test_a_lone_pair_behind_a_stamp_is_ambiguous(read):
    content = text(lines("[{t}] {n},5"))
    with pytest.raises(DataError, match="two columns or one number"):
        read(content)
    assert values(read(content, decimal="comma").value[0])[2].tolist() == [2.5]
    assert values(read(content, decimal="point").value[0])[2].tolist() == [2, 5]
    assert read(f"a,b\n{content}").value[0].array(["a", "b"])[2].tolist() == [2, 5]


@pytest.mark.parametrize("header", ["x,y,z", "08:14:59.900 -> x,y,z", "time,x,y,z"])
def test_a_header_names_a_templates_columns(read, header):
    (recording,) = read(f"{header}\n" + text(lines("{t} -> {},{},{}"))).value
    assert (recording.names, recording.rate) == (XYZ, 50)


def test_labels_that_are_cells_keep_the_numbers_positions(read):
    (recording,) = read(text(lines("x: {} y: {} z: {}"))).value
    assert [(c.name, c.position) for c in recording.channels] == [("x", 2), ("y", 4), ("z", 6)]


@pytest.mark.parametrize(
    ("line", "code", "rows"),
    [
        ("y:1.5,x:2.5,z:3.5", "rows_damaged", 80),
        ("x:1.5,y:2.x:1.5,y:2.5,z:3.5", "rows_damaged", 80),
        ("FIFO overflow", "rows_skipped", 79),
    ],
)
def test_a_line_that_breaks_the_template_shifts_nothing(read, any_size, line, code, rows):
    content = lines("x:{},y:{},z:{}")
    content[70] = line
    outcome = read("ready\n\n" + text(content))
    found = values(outcome.value[0])
    assert "in line 73" in outcome.warnings[code]
    assert len(found) == rows
    assert_array_equal(found[np.isfinite(found[:, 0])], np.delete(VALUES, 70, axis=0))


def test_lines_above_a_template_are_settings_or_are_reported(read):
    content = text(lines("x:{},y:{},z:{}"))
    outcome = read(f"range:2,fs:50,gain:4\n{content}")
    assert (outcome.value[0].samples, outcome.value[0].rate, outcome.warnings) == (80, 50, {})
    assert ".25,y:1.5" in read(f"0.25,y:1.5,z:2.5\n{content}").warnings["rows_skipped"]


@pytest.mark.parametrize("cut", [2, 5, 12])
def test_a_templated_file_that_is_cut_keeps_its_whole_rows(read, cut):
    outcome = read(text(lines("x:{:.3f},y:{:.3f},z:{:.3f}"))[:-cut])
    assert_array_equal(values(outcome.value[0]), VALUES[:-1])
    assert list(outcome.warnings) == ["cut_off"]


@pytest.mark.parametrize(
    "form", ["run {n},{},{},{}", "sweep_{n}.5.csv,{},{},{}", "({n}.5),{},{},{}", "{n}.5k,{},{},{}"]
)
@pytest.mark.parametrize("header", ["", "label,x,y,z\n"])
def test_labels_and_decorated_numbers_stay_text(read, form, header):
    (recording,) = read(header + text(lines(form))).value
    assert_array_equal(values(recording), VALUES)


def test_a_unit_that_changes_is_never_dropped(read):
    outcome = read(text(lines("{n},{} V"), lines("{n},{} mV")))
    assert "column_is_text" in outcome.warnings


@pytest.mark.parametrize("form", ["TAG,{},{},{}", "TAG: {},{},{}", "$TAG,{},{},{}*00"])
def test_kinds_with_the_same_cells_are_told_apart_by_their_tag(read, form):
    acc, gyr = lines(form.replace("TAG", "acc")), lines(form.replace("TAG", "gyr"))
    first, second = read(text(acc, gyr[::-1])).value
    assert [r["1"][0].lstrip("$") for r in (first, second)] == ["acc", "gyr"]
    assert_array_equal(values(first), VALUES)
    assert_array_equal(values(second), VALUES[::-1])


@pytest.mark.parametrize(
    ("first", "second", "groups"),
    [
        ("IMU,{},{},{}", "TMP,{}", ["IMU", "TMP"]),
        ("IMU {} {} {}", "IMU2 {}", ["IMU", "IMU2"]),
        ("{t},IMU,{},{},{}", "{t},TMP,{}", ["IMU", "TMP"]),
        ("$IMU,{},{},{}*00", "$GPTXT,{},N,,*00", ["IMU", "GPTXT"]),
        ("[{t}] INFO Accel X: {}, Y: {}, Z: {} g", "[{t}] INFO Temp: {} degC", ["Accel", "Temp"]),
        ("ax={},ay={},az={}", "p={}", ["ax", "p"]),
    ],
)
def test_kinds_with_other_cells_are_recordings(read, any_size, first, second, groups):
    content = "logger 2.1\n" + text(lines(first), lines(second))
    outcome = read(content)
    assert ([r.metadata["group"] for r in outcome.value], outcome.warnings) == (groups, {})
    assert_array_equal(values(outcome.value[0]), VALUES)
    (chosen,) = read(content, group=groups[1]).value
    assert_array_equal(values(chosen), VALUES[:, :1])
    with pytest.raises(DataError, match="its groups are"):
        read(content, group="mag")


def test_kinds_with_other_labels_are_not_pooled(read):
    found = read(text(lines("ax={},ay={},az={}"), lines("gx={},gy={},gz={}"))).value
    assert [r.names for r in found] == [["ax", "ay", "az"], ["gx", "gy", "gz"]]


def test_a_line_of_no_known_kind_is_reported(read):
    outcome = read(text(lines("IMU,{},{},{}"), lines("TMP,{}")) + "BAT,3.7\n")
    assert "1 line" in outcome.warnings["rows_skipped"]
    assert "BAT,3.7" in outcome.warnings["rows_skipped"]


@pytest.mark.parametrize(
    "checksum",
    [lambda body: f"{reduce(xor, body):02X}", lambda body: f"{binascii.crc_hqx(body, 0):04X}"],
    ids=["xor", "crc"],
)
def test_a_wrong_checksum_marks_a_damaged_row(read, any_size, checksum):
    content = [f"${body}*{checksum(body.encode())}\r" for body in lines("IMU,{},{},{}")]
    assert not read(text(content)).warnings
    content[30] = content[30].replace(".", "", 1)
    outcome = read(text(content))
    assert "wrong checksum" in outcome.warnings["rows_damaged"]
    assert "line 31" in outcome.warnings["rows_damaged"]
    expected = np.where(np.arange(80)[:, None] == 30, np.nan, VALUES)
    assert_array_equal(values(outcome.value[0]), expected)


@pytest.mark.parametrize("delimiter", [";", "\t", "|", " "])
@pytest.mark.parametrize("label", ["down", "a,b"])
def test_alternating_labels_with_and_without_decimal_commas_are_one_table(read, delimiter, label):
    rows = [["pose", "x", "y"], *[["up", "0", "1"], [label, "0,25", "-1,5"]] * 4]
    (recording,) = read("".join(delimiter.join(row) + "\n" for row in rows).encode()).value
    assert list(recording["pose"]) == ["up", label] * 4
    assert list(recording["y"]) == [1, -1.5] * 4

"""Interleaved rows, `where` and `files`."""

import numpy as np
import pytest

import proofmass
from proofmass import DataError, UsageError
from proofmass.testing import run_step
from proofmass_plugins.readers import text_file
from proofmass_plugins.readers.text import kept_columns

COUNT = 120
NOISE = np.random.default_rng(1).normal(0, 0.01, (3, 3 * COUNT)).round(5)


def read(*paths, **options):
    return run_step("read", *paths, **options)


@pytest.fixture(params=["kept", "streamed"])
def any_size(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(text_file, "CHUNK", 1024)
        monkeypatch.setattr(kept_columns, "MOST_IN_MEMORY", 0)


@pytest.mark.parametrize("lag", [0, 0.004])
@pytest.mark.parametrize(
    ("heading", "tags"), [("node_id", [7, 3, 5]), ("I", [0, 1, 2]), ("who", ["A", "B", "C"])]
)
def test_each_sensor_gets_its_rows_and_its_rate(table, any_size, heading, tags, lag):
    time = np.repeat(np.arange(COUNT) / 50, 3) + np.tile([0, lag, 2 * lag], COUNT)
    values = NOISE[0] + np.tile([1, 2, 3], COUNT)
    outcome = read(table(f"time (s),{heading},x", time.round(4), tags * COUNT, values))
    assert [recording.rate for recording in outcome.value] == pytest.approx([50] * 3)
    for at, recording in enumerate(outcome.value):
        np.testing.assert_allclose(recording["x"], values[at::3])
        np.testing.assert_allclose(recording.time(), time[at::3], atol=1e-9)
        assert str(tags[at]) in recording.metadata["group"]
    assert outcome.warnings == {}


def test_a_stated_rate_is_that_of_each_sensor(table):
    ticks = np.arange(2 * COUNT) * 10
    path = table("stamp time,imu,x", ticks, [1, 2] * COUNT, NOISE[0, : 2 * COUNT])
    for options in ({}, {"time": 1}):
        outcome = read(path, rate=50, **options)
        assert [(r.rate, r.samples) for r in outcome.value] == [(50, COUNT)] * 2
        assert "rate_contradicted" not in outcome.warnings


def test_tags_of_unequal_rates_are_picked_by_group(table):
    tags = (["ACC"] * 5 + ["MAG"]) * (COUNT // 2)
    (field,) = read(table("", tags, *NOISE), group="mag").value
    assert (field.samples, field.channel(2).metadata["sensor"]) == (COUNT // 2, "magnetometer")
    assert len(read(table("", tags, *NOISE), group=["acc", "mag"]).value) == 2


def test_an_axis_column_gives_one_triad_despite_a_lost_row(table, any_size):
    columns = np.repeat(np.arange(COUNT) / 20, 3), list("xyz") * COUNT, NOISE[0]
    path = table("time (s),axis,acc (g)", *(np.delete(column, 31) for column in columns))
    (recording,) = read(path).value
    expected = NOISE[0].reshape(-1, 3).copy()
    expected[10, 1] = np.nan
    np.testing.assert_allclose(recording.array(["acc_x", "acc_y", "acc_z"]), expected)
    assert (recording.rate, recording.channel("acc_z").unit) == (pytest.approx(20), "g")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("what", np.repeat(["flat", "tilted", "flat"], COUNT)),
        ("how", ["+x", "-x", "+y"] * COUNT),
        ("valid", [1, 1, 0] * COUNT),
        ("id", np.arange(3 * COUNT) % 8),
        ("sensor", np.random.default_rng(2).integers(511, 514, 3 * COUNT)),
        ("sync", ["H", "L", "L"] * COUNT),
    ],
)
def test_labels_flags_counters_and_coarse_readings_are_no_tags(table, heading, cells):
    assert len(read(table(f"{heading},x,y,z", cells, *NOISE)).value) == 1


def test_where_keeps_the_times_of_rows_without_stamps(table):
    path = table("valid,x", np.repeat([1, 0, 2], COUNT), NOISE[0])
    (recording,) = read(path, where={"valid": [1, 2]}, rate=10).value
    np.testing.assert_allclose(recording.time(), np.r_[:COUNT, 2 * COUNT : 3 * COUNT] / 10)
    with pytest.raises(DataError, match="'valid' holds 0, 1, 2"):
        read(path, where={"valid": 5})
    with pytest.raises(DataError, match="did you mean 'valid'"):
        read(path, where={"vaild": 1})


def test_files_pairs_files_that_have_no_names(table, tmp_path):
    for name in ("Laser.csv", "dut.csv"):
        table("", np.arange(3 * COUNT) / 100, NOISE[0], name=name)
    files = {"las*": {"reference": 2, "unit": "mm/s", "during": [1, 2]}, "none*": {"rate": 3}}
    outcome = read(tmp_path, files=files, time=1, time_unit="s", channels=2, unit="V")
    found = {r.name: (r.channels[0].role, r.channels[0].unit, r.samples) for r in outcome.value}
    assert found == {"Laser.csv": ("reference", "mm/s", 100), "dut.csv": ("sensor", "V", 3 * COUNT)}
    assert list(outcome.warnings) == ["setting_ignored"]
    assert "'none*' matches none" in outcome.warnings["setting_ignored"]


def test_files_takes_names_and_sections_for_one_file(table, tmp_path):
    for name in ("a.csv", "b.csv"):
        table("p,q", *NOISE[:2], name=name)
    files = {"a.csv": {"names": ["x (g)", "y (g)"], "sections": {"+x": [1, 3]}}}
    a, b = read(tmp_path, files=files, rate=10).value
    assert (a.names, a.samples, b.names, b.samples) == (["x", "y"], 20, ["p", "q"], 3 * COUNT)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"refrence": 2}, "did you mean 'reference'"), ({"rate": -1}, "`rate` under")],
)
def test_the_options_of_files_are_checked(table, options, words):
    with pytest.raises(UsageError, match=words):
        proofmass.run("convert", table("x", NOISE[0]), settings={"files": {"*": options}})


def test_a_time_column_that_one_file_has_leaves_the_others_their_own(table, tmp_path):
    table("time (s),x", np.arange(3 * COUNT) / 100, NOISE[0], name="a.csv")
    table("Clock,y", np.arange(3 * COUNT) * 50, NOISE[0], name="b.csv")
    rates = [recording.rate for recording in read(tmp_path, time="Clock", time_unit="ms").value]
    assert rates == pytest.approx([100, 20])
    with pytest.raises(DataError, match="no column 'Clok'"):
        read(tmp_path, time="Clok")


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "tab"},
        {"encoding": "cp1251"},
        {"gyro_unit": "deg/s"},
        {"reference_unit": "g"},
        {"time_unit": "ms"},
        {"date_order": "dmy"},
        {"signed_bits": 16},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_that_cannot_apply_warns(tmp_path, options):
    np.save(tmp_path / "log.npy", NOISE.T)
    assert f"`{min(options)}`" in read(tmp_path / "log.npy", **options).warnings["setting_ignored"]


def test_a_group_of_a_plain_table_warns(table):
    assert "`group`" in read(table("x", NOISE[0]), group="imu").warnings["setting_ignored"]


def test_options_without_data_warn():
    assert "`unit`" in read(optional=True, unit="V").warnings["setting_ignored"]
    assert read(optional=True, rate=100).warnings == {}


def test_two_real_loggers_without_names_are_paired(field_data):
    files = {"ref*": {"time": 1, "reference": 2}, "sen*": {"time": 1, "channels": 2}}
    data = read(field_data / "shaker/two_loggers", files=files, unit="g", reference_unit="g").value
    assert [(r.channels[0].role, r.channels[0].unit) for r in data] == [
        ("reference", "g"),
        ("sensor", "g"),
    ]

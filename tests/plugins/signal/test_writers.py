import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pyarrow.parquet
import pytest
from nptdms import TdmsFile

from proofmass import Dataset, Quantity, Recording, Table
from proofmass.testing import run_demo, run_step
from proofmass_plugins.toolkit import file_formats

SUFFIXES = {"csv": ".csv", "parquet": ".parquet", "hdf5": ".h5", "tdms": ".tdms"}
START = "2024-05-01T12:00:00.250000477+00:00"
LABELS = ["+x", "up", 'say "a,b"', "=1+1", "0123", "°C", "'tis", ""]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(file_formats, "_CELLS", 1)
    monkeypatch.setattr(file_formats, "_CSV_CELLS", 1)


def sample(rng, timing="even"):
    arrays = {
        "Dev1/ai0": rng.normal(size=600) * 10.0 ** rng.integers(-20, 20, 600),
        "T": np.r_[20, np.nan, rng.normal(size=598)],
        "bare": np.arange(600.0) ** 2 % 17,
        "pose": np.resize(LABELS, 600),
    }
    units = {"Dev1/ai0": "m/s^2", "T": "degC"}
    if timing == "none":
        return Recording.from_arrays(arrays, units, name="log")
    time = np.delete(np.arange(603) / 204.8, [50, 51, 300]) if timing == "gaps" else None
    recording = Recording.from_arrays(arrays, units, rate=204.8, time=time, name="log")
    timebase = replace(recording.timebase, start=START, t0=1.5 * (timing == "even"))
    return recording.replace(timebase=timebase)


def written(data, folder, format, **options):
    run_step("write", data, format=format, out=folder, **options)
    (path,) = folder.glob(f"*{SUFFIXES[format]}")
    return path


@pytest.mark.parametrize("timing", ["even", "gaps", "none"])
@pytest.mark.parametrize("format", SUFFIXES)
def test_files_read_back_equal(format, timing, rng, tmp_path):
    recording = sample(rng, timing)
    (back,) = run_step("read", written(recording, tmp_path, format)).value
    assert [(c.name, c.unit) for c in back.channels] == [
        (c.name, c.unit) for c in recording.channels
    ]
    for name in recording.names:
        np.testing.assert_array_equal(back[name], recording[name])
    if timing == "none":
        assert back.rate is None
    else:
        assert back.rate == pytest.approx(recording.rate, rel=1e-12)
        np.testing.assert_allclose(back.time(), recording.time(), atol=1e-12)
        assert back.timebase.start == START
        assert bool(back.timebase.uneven) == (timing == "gaps")


@pytest.mark.parametrize("format", SUFFIXES)
def test_the_bytes_depend_on_the_data_alone(format, rng, in_blocks, tmp_path):
    recording = sample(rng)
    one, other = (written(in_blocks(recording, n), tmp_path / str(n), format) for n in (7, 999))
    assert one.read_bytes() == other.read_bytes()


def test_other_programs_read_the_files(rng, tmp_path):
    recording = sample(rng)
    values = recording["Dev1/ai0"]
    with h5py.File(written(recording, tmp_path, "hdf5")) as file:
        assert file.attrs["rate_hz"] == 204.8 and file["T"].attrs["unit"] == "degC"
        np.testing.assert_array_equal(file["Dev1_ai0"], values)
        assert h5py.h5o.get_info(file["T"].id).ctime == h5py.h5o.get_info(file["/"].id).ctime == 0
    table = pyarrow.parquet.read_table(written(recording, tmp_path, "parquet"))
    assert table.schema.field("T").metadata == {b"unit": b"degC"}
    np.testing.assert_array_equal(table["time"], recording.time())
    channel = TdmsFile.read(written(recording, tmp_path, "tdms"))["data"]["Dev1/ai0"]
    np.testing.assert_array_equal(channel[:], values)
    assert channel.time_track(absolute_time=True)[0] == np.datetime64("2024-05-01T12:00:01.75")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    cells = ["=1+1", "+x", "-z", "@A1", "\t=1", " =1", "0123", "1-2", "TRUE", "up", "a\nb"]
    table = Table({"=name": cells, "n": np.full(len(cells), -1.5)})
    with written(table, tmp_path, "csv").open(encoding="utf-8", newline="") as stream:
        head, *rows = csv.reader(stream)
    assert head == ["'=name", "n"] and {row[1] for row in rows} == {"-1.5"}
    assert [row[0] for row in rows] == [f"'{cell}" for cell in cells[:-2]] + cells[-2:]


def test_a_table_is_written_with_its_uncertainties(tmp_path):
    wide = Quantity([[1, 2], [3, 4]], ["g", "V"])
    table = Table({"a": Quantity([0.1, 1 / 3], "g", [0.5, 0.25]), "b": wide})
    assert written(table, tmp_path, "csv", name="means.csv").read_text("utf-8").splitlines() == [
        "a (g),a_u (g),b[0] (g),b[1] (V)",
        "0.1,0.5,1,2",
        "0.3333333333333333,0.25,3,4",
    ]


@pytest.mark.parametrize("format", SUFFIXES)
def test_an_empty_table_is_written(format, tmp_path):
    table = Table({"a": Quantity([], "g"), "pose": np.zeros(0, str)})
    assert written(table, tmp_path, format).stat().st_size > 0


def test_each_recording_gets_a_safe_name_of_its_own(tmp_path):
    def named(file, group=""):
        recording = Recording.from_arrays({"Time": [1.0, 2.0]}, rate=1, name=file + group)
        return recording.replace(metadata={"file": file})

    files = [named("a/run.lvm"), named("b/RUN.csv.gz"), named("x.tdms", " (a/../b)")]
    outcome = run_step("write", Dataset([*files, named("result.csv")]), format="hdf5", out=tmp_path)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"run.h5", "RUN-2.h5", "x-a-..-b.h5", "result-data.h5"}
    assert "Time_channel" in outcome.warnings["channel_renamed"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("aux.lvm", "aux-data.csv"),
        ("aux.1.lvm", "aux-data.1.csv"),
        ("COM3.2024.05.lvm", "COM3-data.2024.05.csv"),
        ("auxiliary.1.lvm", "auxiliary.1.csv"),
        ("run.aux.lvm", "run.aux.csv"),
        ("result.1.lvm", "result.1.csv"),
    ],
)
def test_no_file_is_named_as_a_windows_device(source, expected, tmp_path):
    recording = Recording.from_arrays({"a": [1.0, 2.0]}, rate=1, name=source)
    assert written(recording, tmp_path, "csv").name == expected


def test_the_convert_recipe_keeps_the_demos_samples(tmp_path, cli):
    result, _ = run_demo("convert", tmp_path, skip=["report"])
    assert not result.warnings and result["summary"]["samples"].value.tolist() == [5000] * 6
    done = cli("run", "convert", "data", "--set", "format=hdf5", "--skip", "report", "--out", "out")
    assert done.status == 0, done.err
    raw = TdmsFile.read(tmp_path / "data" / "shake-20.tdms")["Measurement"]["az"][:]
    with h5py.File(tmp_path / "out" / "shake-20.h5") as file:
        np.testing.assert_array_equal(file["az"], raw)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert repr(float(raw.max())) in json.dumps(summary["results"]["summary"])

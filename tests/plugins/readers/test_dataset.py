import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proofmass import DataError, Recording
from proofmass_plugins.toolkit import file_formats
from proofmass_plugins.toolkit.simulation.files import write_raw

CSV = "time (s),x (g),pose\n0,1,up\n0.5,inf,up\n1,3,down\n3,,down\n"
OTHER = {
    "notes.txt": b"Pose 1 was at 23 C\n",
    "log.txt": b"Pose 1 slipped at 23 C\nPose 2 slipped at 24 C\n",
    "report.html": b"<!doctype html><p>1,2,3</p>",
    "calibration.json": b'{\n "A": [\n1,\n2\n]}',
    "rig.png": b"\x89PNG\r\n\x1a\n" + bytes(range(256)),
    "plan.xlsx": b"PK\3\4" + bytes(range(256)),
    "manifest.csv": b"file,pose\na.csv,+x\n",
    "empty.txt": b"",
}


def test_files_that_are_not_data_are_left_out_of_a_folder(read, tmp_path):
    for name, content in {**OTHER, "a.csv": b"x\n1\n", "a.tdms_index": b"TDSh\0\0"}.items():
        (tmp_path / name).write_bytes(content)
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.attrs["proofmass_format"], file["x"] = 1, [1.0, 2.0]
    outcome = read(tmp_path)
    assert [recording.name for recording in outcome.value] == ["a.csv"]
    skipped = re.findall(r"\w+\.\w+", outcome.warnings["file_skipped"])
    assert sorted(skipped) == sorted([*OTHER, "result.h5"])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("b.tdms", b""),
        ("b.tdms", bytes(range(256))),
        ("b.tdms", b"404 not found\n"),
        ("b.h5", b"Sign in to continue\n"),
        ("b.lvm", b"<html>Sign in</html>"),
        ("b.csv", b"x,y\n"),
        ("b.txt", b"x,y,z\n1,2\n"),
        ("b.txt", b"version https://git-lfs.github.com/spec/v1\nsize 1\n"),
    ],
)
def test_damaged_data_in_a_folder_is_an_error(read, tmp_path, name, content):
    (tmp_path / "a.csv").write_bytes(b"x\n1\n")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=name):
        read(tmp_path)


@pytest.mark.parametrize("suffix", [".tdms", ".lvm", ".csv"])
def test_simulated_files_read_back(read, tmp_path, suffix):
    values = np.random.default_rng(0).normal(size=300)
    write_raw(tmp_path / f"a{suffix}", Recording.from_arrays({"x": values}, "mV", rate=204.8), 17)
    outcome = read(tmp_path)
    (recording,) = outcome.value
    assert_array_equal(recording["x"], values)
    assert (recording.even_rate(), recording.channel("x").unit, outcome.warnings) == (
        204.8,
        "mV",
        {},
    )


@pytest.mark.parametrize("kind", ["csv", "parquet", "hdf5", "tdms"])
@pytest.mark.parametrize(
    "timing", [{}, {"rate": 1.0}, {"rate": 204.8}, {"time": [5, 5.5, 7, 7.25]}]
)
def test_exported_files_read_back(read, tmp_path, kind, timing):
    arrays = {
        "Dev1/ai0": [0.1, np.nan, -3e-200, 4],
        "=n": [1, 2, 3, 4],
        "label": ["0123", "=1", 'ä,"', "17"],
    }
    original = Recording.from_arrays(arrays, {"Dev1/ai0": "m/s^2", "=n": "count"}, **timing)
    getattr(file_formats, f"write_{kind}")(tmp_path / "a", original)
    (recording,) = read(tmp_path / "a").value
    assert [(c.name, c.unit) for c in recording.channels] == [
        (c.name, c.unit) for c in original.channels
    ]
    for name in arrays:
        assert_array_equal(recording[name], original[name])
    assert recording.rate == original.rate
    if timing:
        assert_allclose(recording.time(), original.time(), rtol=1e-13)


def test_inspect_as_json(cli, tmp_path):
    (tmp_path / "a.csv").write_text(CSV, encoding="utf-8")
    done = cli("inspect", "a.csv", "--json")
    found = json.loads(done.out)
    figures = {"name": "x", "unit": "g", "rate": 1.0, "samples": 2, "mean": 2, "min": 1, "max": 3}
    assert found["format"] == "text"
    assert (
        found["channels"][0].items() >= (figures | {"rate": found["recordings"][0]["rate"]}).items()
    )
    assert (found["channels"][1]["mean"], found["channels"][1]["values"]) == (None, ["up", "down"])
    assert found["recordings"][0]["gaps"] == [{"time": 1, "length": 2}]
    assert "1 gap" in done.err


def test_inspect_shows_the_dialect_and_takes_options(cli, tmp_path):
    (tmp_path / "a.csv").write_text("Operator: Ann\ntime;x\n0;1,5\n10;2,5\n", encoding="utf-8")
    assert "--set time_unit=..." in cli("inspect", "a.csv").err
    done = cli("inspect", "a.csv", "--set", "raw.time_unit=ms")
    assert all(
        word in done.out for word in ("semicolon", "decimal comma", "100 Hz, from time", "Ann")
    )
    wrong = cli("inspect", "a.csv", "--set", "time_units=ms")
    assert (wrong.status, "did you mean 'time_unit'" in wrong.err) == (2, True)


@pytest.mark.parametrize(("name", "mark"), [("look.png", b"PNG"), ("look.html", b"<html")])
def test_inspect_draws_a_quick_look(cli, tmp_path, name, mark):
    (tmp_path / "a.csv").write_text(CSV, encoding="utf-8")
    assert json.loads(cli("inspect", "a.csv", "--json", "--plot", name).out)["channels"]
    assert mark in (tmp_path / name).read_bytes()
    assert cli("inspect", "a.csv", "--plot", name).status == 2


@pytest.mark.slow
def test_ordinary_files_load_no_heavy_library(tmp_path):
    recording = Recording.from_arrays({"x": [1.0, 2.0], "y (left)": [3.0, 4.0]}, "V", rate=10)
    for suffix in (".tdms", ".lvm", ".csv"):
        write_raw(tmp_path / f"a{suffix}", recording)
    (tmp_path / "b.csv").write_text(CSV + "4,ERR,Ü\n", encoding="utf-8")
    code = (
        "import sys; from proofmass.testing import run_step\n"
        "[r.read() for r in run_step('read', sys.argv[1]).value]\n"
        "print(*{'pandas', 'scipy', 'pint', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path]).strip() == b""

"""Names with brackets, and names that are not UTF-8."""

import shutil
import sys
from pathlib import Path

import pytest

import proofmass
from proofmass.runner.batch.datasets import find_datasets
from proofmass.runner.inputs import find_data
from proofmass_plugins.reporters.pages import renderer
from proofmass_plugins.toolkit.poses.patterns import fits_with_brackets

ODD = "caf\udce9"
ROWS = "time,ax (V)\n" + "".join(f"{n / 10},{n % 7}.5\n" for n in range(50))
any_bytes = pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode here")


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (
        "Test [2024]/a1",
        "Test [2024]/a2",
        "Test [2024]/in/b [x]1",
        "Test 2/c",
        "Test 4/d",
    ):
        Path(name).parent.mkdir(exist_ok=True)
        Path(f"{name}.csv").touch()


@pytest.mark.parametrize(
    ("pattern", "stems"),
    [
        ("Test [2024]/*.csv", ["a1", "a2"]),
        ("Test [2024]/a[13].csv", ["a1"]),
        ("Test [2024]/**/*.csv", ["a1", "a2", "b [x]1"]),
        ("**/Test [2024]/a?.csv", ["a1", "a2"]),
        ("*/in/b [x]*.csv", ["b [x]1"]),
        ("Test [24]/*.csv", ["c", "d"]),
        ("Test [2024]/c*.csv", ["c"]),
        ("'Test 2/*.csv'", ["c"]),
    ],
)
def test_patterns(tree, pattern, stems):
    for given in [pattern] if "'" in pattern else [pattern, Path.cwd() / pattern]:
        assert [file.location.stem for file in find_data([given])[0]] == stems
        assert [entry.name for entry in find_datasets([given], Path("out"))] == stems


def test_a_pattern_for_poses_may_hold_brackets():
    assert fits_with_brackets("test [2024]/xin_1.csv", "Test [2024]/xin_*")


def succeeds(cli, *words):
    done = cli(*words)
    assert done.status == 0, done.err
    return done


@any_bytes
@pytest.mark.parametrize("format", ["csv", "parquet", "hdf5", "tdms"])
def test_a_name_that_is_not_utf8_is_read_written_and_replayed(cli, format):
    Path(ODD).mkdir()
    Path(ODD, f"{ODD}.csv").write_text(ROWS + "5.0")
    Path(f"{ODD}.yaml").write_text(
        f"recipe: 1\nsteps: [{{use: read}}, {{use: write, with: {{format: {format}}}}}]"
    )
    out = Path(f"{ODD}-out")
    succeeds(cli, "run", f"{ODD}.yaml", ODD, "--out", out)
    result = proofmass.load(out)
    assert [file["path"] for file in result.provenance["inputs"]] == ["caf%E9.csv"]
    assert succeeds(cli, "replay", out).out.startswith("reproduced")
    (written,) = result.provenance["outputs"]
    copy = shutil.copy(out / written, ODD + Path(written).suffix)
    assert "caf%E9" in succeeds(cli, "inspect", copy, "--plot", f"{ODD}.html").out


@any_bytes
def test_a_calibration_from_names_that_are_not_utf8(cli):
    succeeds(cli, "demo", "--out", "demo", "--skip", "report", "--set", "draws=0")
    data = Path("demo/data").rename(ODD)
    for file in list(data.glob("*.tdms")):
        file.rename(data / f"{ODD}{file.name}")
    succeeds(cli, "batch", "one-step", ODD, "--out", "out", "--set", "draws=0", "--jobs", "1")
    assert "caf%E9pose01" in Path("out/caf%E9/report.html").read_text("utf-8")
    assert "caf%25E9/report.html" in Path("out/index.html").read_text("utf-8")
    succeeds(cli, "diff", "out", "out")
    stored = shutil.copy("out/caf%E9/calibration.json", f"{ODD}.json")
    succeeds(cli, "run", "export", stored, "--set", "formats=imu_tk", "--out", "foreign")
    foreign = shutil.copy(next(Path("foreign").glob("*.calib")), f"{ODD}.calib")
    succeeds(cli, "run", "export", foreign, "--set", "formats=c,proofmass", "--out", "header")
    assert succeeds(cli, "replay", "header").out.startswith("reproduced")
    pose = next(data.glob("*.tdms"))
    succeeds(cli, "run", "apply", pose, "--set", f"calibration={stored}", "--out", "applied")
    assert succeeds(cli, "replay", "applied").out.startswith("reproduced")


@any_bytes
def test_two_names_never_share_a_spelling(tmp_path):
    for name in (ODD, "caf%E9"):
        (tmp_path / name).touch()
    assert len({file.name for file in find_data([tmp_path])[0]}) == 2


def test_a_diagnosis_page_may_quote_any_name():
    assert b"caf" in renderer.page(f"cannot read {ODD}", [ODD]).encode()

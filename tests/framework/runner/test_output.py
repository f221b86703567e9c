"""What a run may replace, what it must leave, and how a damaged result is found."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import proofmass

pytestmark = pytest.mark.usefixtures("inline", "bare")
REPORT = '    ctx.output("report.html").write_text(f"made {value}")\n    if value == 13:'


@pytest.mark.parametrize("name", ["index.csv", "index.html"])
@pytest.mark.parametrize("words", [[], ["--overwrite"]])
def test_a_batch_leaves_a_users_own_index(lab, name, words):
    lab.datasets(a=1)
    own = lab.write(f"out/{name}", "dataset,gain\na,2\n")
    done = lab.batch(*words)
    assert (done.status, f"{name} stands where an output belongs" in done.err) == (2, True)
    assert (list(own.parent.iterdir()), own.read_text()) == ([own], "dataset,gain\na,2\n")


def test_a_batch_leaves_its_manifest(lab):
    lab.datasets(a=1)
    lab.write("out/index.csv", "dataset,gain\na,2\n")
    done = lab.batch("--manifest", "out/index.csv")
    assert (done.status, "the manifest" in done.err) == (2, True)
    assert Path("out/index.csv").read_text() == "dataset,gain\na,2\n"


def test_an_edited_index_is_kept_and_one_without_a_hash_is_replaced(lab):
    lab.datasets(a=1)
    lab.redone()
    Path("out/.proofmass-index").unlink()
    lab.redone()
    assert not list(Path("out").glob("*.kept*"))
    lab.edit("out/index.csv", "unchanged", "see the lab book")
    assert "kept as index.kept.csv" in lab.batch().err
    assert "lab book" in Path("out/index.kept.csv").read_text()
    assert lab.statuses() == {"a": "unchanged"}


@pytest.mark.parametrize("earlier", [False, True])
def test_a_batch_leaves_a_report_that_it_did_not_write(lab, earlier):
    lab.datasets(a=1)
    if earlier:
        lab.redone()
    lab.write("out/a/report.html", "mine")
    lab.edit("lab.py", "    if value == 13:", REPORT)
    assert lab.batch("--overwrite").status == 1
    assert "report.html stands where an output belongs" in lab.index()["a"]["reason"]
    assert Path("out/a/report.html").read_text() == "mine"
    assert Path("out/a/result.h5").exists() == earlier


def test_a_batch_leaves_a_users_pages(lab, monkeypatch):
    monkeypatch.setattr("proofmass.runner.batch.pages._MOST_PLOTS", 0)
    monkeypatch.setattr("proofmass.runner.batch.tasks._diagnosis", lambda *_: "a page")
    lab.datasets(a=1, b=2, c="junk")
    for day, name in enumerate("ab", 1):
        lab.write(f"archive/{name}/proofmass.yaml", f"serial: S\ndate: 2024-01-0{day}")
    own = [lab.write(f"out/{name}.html", "mine") for name in ("trend-S", "trend-X", "c-diagnosis")]
    assert "trend-S.html stands where" in lab.batch().err
    assert [page.read_text() for page in own] == ["mine"] * 3


def test_overwrite_deletes_only_what_a_run_wrote(lab):
    lab.datasets(a=1)
    lab.run("archive/a")
    lab.edit("lab.py", "    if value == 13:", REPORT)
    report = lab.write("one/report.html", "mine")
    assert (lab.run("archive/a", "--overwrite").status, report.read_text()) == (2, "mine")
    Path("one/result.h5").unlink()  # now nothing tells whose the files are
    assert lab.run("archive/a", "--overwrite").status == 0
    report.write_text("edited")
    assert lab.run("archive/a", "--overwrite").status == 0
    assert lab.run("archive/a", "--overwrite").status == 0
    assert {path.name: path.read_text() for path in Path("one").glob("*.html")} == {
        "report.html": "made 1.0",
        "report.kept.html": "mine",
        "report.kept-2.html": "edited",
    }


@pytest.mark.parametrize("command", ["run", "batch", "demo"])
def test_a_missing_drive_is_named(lab, monkeypatch, command):
    lab.datasets(a=1)
    # No folder on the way to it exists, up to the root.
    missing = {lab.folder / "gone/out", lab.folder / "gone", *(lab.folder / "gone").parents}
    for name in ("exists", "is_dir"):
        real = getattr(Path, name)
        monkeypatch.setattr(Path, name, lambda path, real=real: path not in missing and real(path))
    words = [] if command == "demo" else ["r.yaml", "archive/a", "--plugin", "lab.py"]
    done = lab.cli(command, *words, "--out", lab.folder / "gone/out")
    assert (done.status, "there is no drive or share" in done.err) == (2, True), done.err


def test_a_replay_without_symbolic_links_leaves_the_raw_files_alone(lab, monkeypatch):
    def refuse(*arguments):
        raise OSError("a required privilege is not held")

    lab.datasets(a=1)
    lab.edit(
        "lab.py",
        "    if table:",
        "    assert ctx.data[0].location.stat().st_nlink == 1\n    if table:",
    )
    lab.run("archive/a")
    raw = Path("archive/a/x.dat").rename("archive/a/renamed.dat")
    raw.chmod(stat.S_IREAD)
    monkeypatch.setattr(Path, "symlink_to", refuse)
    done = lab.cli("replay", "one", "--plugin", "lab.py")
    assert done.status == 0, done.err
    assert not raw.stat().st_mode & stat.S_IWRITE


def test_an_interrupt_that_a_step_swallows_still_stops_the_run(lab):
    lab.datasets(a=1)
    swallow = "    import signal\n    try: signal.raise_signal(signal.SIGTERM)\n    except: pass\n"
    lab.edit("lab.py", "    if table:", f"{swallow}    if table:")
    assert lab.run("archive/a").status == 130
    assert sorted(path.name for path in Path().iterdir()) == ["archive", "lab.py", "r.yaml"]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_no_staging_folder_for_long(lab, name):
    if os.name != "posix" and name == "SIGTERM":
        pytest.skip("Windows can only kill a process")
    lab.datasets(a=f"1 wait {lab.folder / 'gate'}", b=2)
    call = ["run", "r.yaml", "archive/a", "--plugin", "lab.py", "--out", "stopped"]
    with subprocess.Popen([sys.executable, "-m", "proofmass", *call]) as process:
        try:
            lab.until(lab.waiting)
            assert lab.run("archive/b").status == 0
            assert len(list(Path().glob(".proofmass-*"))) == 1  # that of a live run stays
        finally:
            process.send_signal(signal.SIGTERM) if name == "SIGTERM" else process.kill()
    assert len(list(Path().glob(".proofmass-*"))) == (name == "SIGKILL")
    assert lab.run("archive/b", out="two").status == 0
    assert list(Path().glob(".proofmass-*")) == []
    assert not Path("stopped").exists()


STORED = '''
import numpy as np
from proofmass import *

@step(version=1)
def samples() -> Recording:
    """Count."""
    return Recording.from_arrays({"x": np.arange(200_000.0), "tag": ["µ", "", "ab", "c"] * 50_000})

@step(version=1)
def fit(ctx: Context) -> Estimate:
    """Find one of two."""
    ctx.warn("other", "something else")
    return Estimate({"found": Quantity([1.5, 2.5]), "lost": Quantity(np.nan)}, np.eye(3))
'''


@pytest.fixture
def stored(lab):
    lab.write("lab.py", STORED)
    lab.write("r.yaml", "recipe: 1\nsteps: [{use: samples}, {use: fit}]")
    return proofmass.run("r.yaml", plugins="lab.py", out="one")


def test_another_warning_does_not_hide_an_undetermined_parameter(stored):
    assert [warning.code for warning in stored.warnings] == ["other", "undetermined"]


def test_a_changed_value_in_any_dataset_is_named(stored):
    whole, names = Path("one/result.h5").read_bytes(), []
    with h5py.File("one/result.h5") as file:
        file.visititems(lambda name, node: names.append(name) if hasattr(node, "dtype") else None)
    assert {"manifest", "provenance", "recordings/samples/0/tag"} < set(names)
    for name in names:
        Path("one/result.h5").write_bytes(whole)
        with h5py.File("one/result.h5", "a") as file:
            dataset = file[name]
            last = tuple(size - 1 for size in dataset.shape)
            dataset[last] = b"other" if dataset.dtype.kind in "OS" else dataset[last] + 1
        with pytest.raises(proofmass.DataError, match=f"damaged: /{name} does not match"):
            proofmass.load("one")


def test_a_zeroed_stretch_or_a_cut_is_found_anywhere(stored):
    whole = Path("one/result.h5").read_bytes()
    starts = np.random.default_rng(0).integers(len(whole) - 4096, size=20)
    holes = [whole[:at] + bytes(4096) + whole[at + 4096 :] for at in starts]
    tails = [whole[:-size] + filler * size for size in (100, 3000) for filler in (b"", b"\0")]
    for damaged in {*holes, *tails} - {whole}:
        Path("one/result.h5").write_bytes(damaged)
        with pytest.raises(proofmass.DataError, match="is damaged"):
            proofmass.load("one")


def test_a_result_that_a_user_annotated_still_opens(stored):
    with h5py.File("one/result.h5", "a") as file:
        file.attrs["note"] = "after the repair"
    assert proofmass.load("one").summary() == stored.summary()


@pytest.mark.parametrize("name", ["aux", "NUL.txt", "a?b", "logs./a"])
def test_a_name_that_windows_would_lose_is_refused_there(lab, monkeypatch, name):
    monkeypatch.setattr("proofmass.plugin.context._ON_WINDOWS", True)
    lab.datasets(a=1)
    lab.edit("lab.py", "    if table:", f"    ctx.output({name!r})\n    if table:")
    done = lab.run("archive/a")
    assert (done.status, "Windows allows no file named" in done.err) == (2, True)

import json
import os
import shutil
from pathlib import Path

import pytest

import proofmass

pytestmark = pytest.mark.usefixtures("inline", "bare")


def test_each_dataset_gets_a_folder_and_a_row(lab):
    lab.datasets(a=1.5, b=13, bad="=1+1")
    done = lab.batch()
    assert done.status == 1
    assert "2 done, 0 unchanged, 1 failed" in done.out
    rows = lab.index()
    assert (rows["a"]["fit.value (V)"], rows["a"]["fit.value_u (V)"]) == ("1.5", "0.1")
    assert rows["b"]["warnings"] == "unlucky"
    assert rows["bad"]["reason"] == "x.dat holds =1+1; write a number"
    assert rows["bad"]["fit.value (V)"] == ""
    assert proofmass.load("out/a")["fit"]["value"].value == 1.5
    assert {path.name for path in Path("out").iterdir() if path.is_dir()} == {"a", "b"}
    assert "x.dat holds" in Path("out/index.html").read_text("utf-8")


def test_times_comments_and_a_moved_archive_cause_no_rerun(lab):
    lab.datasets(a=1, b=2)
    lab.write("archive/a/proofmass.yaml", "gain: 2")
    assert lab.redone() == {"a": "new", "b": "new"}
    before = lab.index()["a"]["fit.value (V)"], Path("out/a/result.h5").stat().st_mtime_ns
    shutil.copytree("archive", "deep/elsewhere", copy_function=shutil.copyfile)
    shutil.rmtree("archive")
    Path("out").rename("moved")
    lab.edit("r.yaml", "steps:", "# a comment\nsteps:")
    lab.write("deep/elsewhere/a/proofmass.yaml", "# the same\ngain: 2.0")
    lab.write("unused.py", "x = 1")
    assert lab.redone("--plugin", "unused.py", data=["deep/elsewhere/*"], out="moved") == {}
    after = lab.index("moved")["a"]["fit.value (V)"], Path("moved/a/result.h5").stat().st_mtime_ns
    assert before == after


def test_only_what_changed_is_redone_with_the_reason(lab):
    lab.datasets(a=1, b=2)
    lab.redone()
    stamp = Path("archive/a/x.dat").stat()
    lab.datasets(a=3)
    os.utime("archive/a/x.dat", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert lab.redone() == {"a": "input x.dat has other content"}
    lab.write("archive/b/y.dat", "LEVEL 1")
    assert lab.redone() == {"b": "input y.dat is new"}
    lab.write("archive/b/proofmass.yaml", "gain: 2\nserial: 007")
    assert lab.redone() == {
        "b": "recipe: serial was absent, is 007; recipe: fit.gain was 1.0, is 2.0"
    }
    assert set(lab.redone("--set", "seed=1").values()) == {"recipe: seed was 0, is 1"}
    lab.redone()
    lab.edit("lab.py", "gain * sum", "gain  * sum")
    assert set(lab.redone().values()) == {"plugin lab: its source changed"}
    Path("out/a/summary.json").unlink()
    Path("out/b/result.h5").write_bytes(b"")
    assert lab.redone() == {
        "a": "output summary.json is missing",
        "b": "output result.h5 was altered",
    }
    Path("out/a/.batch.json").write_text("{")
    assert lab.redone() == {"a": "the record of the earlier result is damaged"}
    assert len(lab.redone("--overwrite")) == 2


def test_large_datasets_are_checked_by_the_workers(lab, monkeypatch):
    monkeypatch.setattr("proofmass.runner.batch.up_to_date._MOST_BYTES", 0)
    lab.datasets(a=1, b=2)
    lab.redone()
    lab.datasets(b=3)
    assert list(lab.redone()) == ["b"]
    assert lab.index()["a"]["fit.value (V)"] == "1.0"


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("@step(version=1)", "@step(version=2)", "step lab:level: version was 1, is 2"),
        ("read_level, 1)", "read_level, 2)", "format lab:level: version was 1, is 2"),
        ("None, 1)]", "None, 2)]", "sensor model lab:scaled: version was 1, is 2"),
        ("gain: float = 1.0", "gain: float = 3.0", "recipe: fit.gain was 1.0, is 3.0"),
        ("Weigh", "Add", ""),
    ],
)
def test_an_installed_plugin_counts_by_its_versions(lab, installed, old, new, reason):
    lab.datasets(a=1)
    for version, source in (("1.0", installed.source), ("2.0", installed.source.replace(old, new))):
        installed(version, source)
        assert lab.cli("batch", "r.yaml", "archive/a", "--out", "out").status == 0
    assert lab.index()["a"]["reason"] == reason


def test_a_new_format_matters_only_where_it_claims_a_file(lab):
    lab.datasets(a=1, b=2)
    Path("archive/b/extra.bin").write_bytes(b"\0ODD")
    lab.redone()
    lab.write(
        "odd.py",
        "from proofmass import *\n@hookimpl\ndef proofmass_formats():\n"
        "    return [FileFormat('odd', lambda head: 100 * (b'ODD' in head), print)]",
    )
    assert lab.redone("--plugin", "odd.py") == {"b": "input extra.bin is now taken as odd:odd"}


def test_a_folder_that_an_option_names_is_an_input(lab):
    lab.datasets(a=1)
    lab.write("tables/sub/one.txt", "10")
    lab.write("tables/notes.md", "unread")
    table = ("--set", "table=tables")
    lab.redone(*table)
    lab.write("tables/notes.md", "still unread")
    assert lab.redone(*table) == {}
    lab.write("tables/sub/one.txt", "20")
    assert lab.redone(*table) == {"a": "input tables/sub/one.txt has other content"}
    lab.write("tables/two.txt", "100")
    assert lab.redone(*table) == {"a": "input tables/two.txt is new"}
    assert lab.index()["a"]["fit.value (V)"] == "121.0"


def test_a_failed_redo_keeps_the_earlier_result_but_not_its_numbers(lab):
    lab.datasets(a=1)
    lab.redone()
    lab.write("out/a/notes.txt", "mine")
    lab.datasets(a="junk")
    assert lab.batch().status == 1
    assert lab.index()["a"]["reason"].endswith("its folder still holds the earlier result")
    assert "fit.value (V)" not in lab.index()["a"]
    lab.datasets(a=1)
    assert lab.redone() == {}
    lab.datasets(a=2)
    assert list(lab.redone()) == ["a"]
    assert Path("out/a/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("moved_in", [False, True])
def test_a_replacement_that_was_cut_short_is_settled(lab, moved_in):
    lab.datasets(a=1)
    lab.redone()
    aside = Path("out/.proofmass-work/replaced/a")
    aside.parent.mkdir(parents=True)
    (shutil.copytree if moved_in else shutil.move)("out/a", aside)
    (aside / "notes.txt").write_text("mine")
    assert lab.redone() == {}
    assert Path("out/a/notes.txt").exists()
    assert not Path("out/.proofmass-work").exists()


def test_nothing_but_a_batchs_own_result_is_replaced(lab):
    lab.datasets(a=1, b=2)
    lab.run("archive/b", out="out/a")
    assert lab.batch().status == 1
    assert "--overwrite" in lab.index()["a"]["reason"]
    assert proofmass.load("out/a")["fit"]["value"].value == 2
    assert lab.batch("--overwrite").status == 0
    assert proofmass.load("out/a")["fit"]["value"].value == 1
    refused = lab.batch("--overwrite", out="archive")
    assert (refused.status, "take the place" in refused.err) == (2, True)
    lab.write("out/b/t.txt", "1")
    lab.batch("--set", "table=out/b/t.txt")
    assert lab.statuses() == {"a": "done", "b": "failed"}
    record = json.loads(Path("out/a/.batch.json").read_text())
    Path("out/a/.batch.json").write_text(json.dumps(record | {"format": 2}))
    lab.batch()
    assert "newer proofmass" in lab.index()["a"]["reason"]


def test_datasets_of_one_name_get_folders_of_their_own(lab):
    names = ["2023/s1/x.dat", "2024/S1/x.dat", "s2.dat", "s3.dat", "s3.raw", "index.csv/x.dat"]
    for number, name in enumerate(names):
        lab.write(f"archive/{name}", f"LEVEL {number}")
    data = ["archive/20*/*", "archive/s*", "archive/index.csv", "archive/s2.dat", "archive/gone"]
    assert lab.batch(data=data).status == 1
    assert {name: row["fit.value (V)"] for name, row in lab.index().items()} == {
        "2023-s1": "0.0",
        "2024-S1": "1.0",
        "s2": "2.0",
        "s3.dat": "3.0",
        "s3.raw": "4.0",
        "archive-index.csv": "5.0",
        "gone": "",
    }


def test_results_may_lie_within_the_archive(lab):
    lab.datasets(a=1)
    assert lab.redone(out="archive/results") == {"a": "new"}
    assert lab.redone(out="archive/results") == {}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "gian=2"], "did you mean 'gain'"),
        (["--set", "table=absent.txt"], "there is no file"),
        (["--jobs", "0"], "above 0"),
        (["--timeout", "nan"], "above 0"),
        (["--manifest", "absent.csv"], "there is no file"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(lab, words, message):
    lab.datasets(a=1)
    done = lab.batch(*words)
    assert (done.status, message in done.err) == (2, True)
    assert not Path("out").exists()


def test_a_bad_settings_file_fails_alone(lab):
    lab.datasets(a=1, b=2)
    lab.write("archive/b/proofmass.yaml", "gain: much\nserial: S")
    assert lab.batch().status == 1
    row = lab.index()["b"]
    assert ("b/proofmass.yaml:1" in row["reason"].replace("\\", "/"), row["serial"]) == (True, "S")
    assert str(lab.folder) not in Path("out/index.csv").read_text()


def test_users_text_stays_text(lab):
    lab.datasets(**{"=cmd": 1, "é": 2})
    lab.write("archive/é/proofmass.yaml", "serial: '@SUM(A1)<script>'")
    lab.redone()
    assert Path("out/index.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert lab.index()["é"]["serial"] == "'@SUM(A1)<script>"
    assert "'=cmd" in lab.index()
    assert "<script>" not in Path("out/index.html").read_text("utf-8")
    assert "0 of 2 datasets differ" in lab.cli("diff", "out", "out").out


def test_a_manifest_gives_settings_serial_and_date(lab):
    lab.datasets(a=1, b=1, c=1, d=1)
    lab.write("archive/a/proofmass.yaml", "gain: 7\nseed: 5")
    lab.write("archive/t.txt", "100")
    rows = (
        "Dataset;Serial;date;gain;table;notes\na;0123;31.12.2020;2,5;;für später\nb/;no;;;t.txt;\n"
    )
    Path("archive/list.csv").write_bytes(f"{rows}c;;;;;\nz;;;;;\n".encode("cp1252"))
    done = lab.batch("--manifest", "archive/list.csv", data=["archive/?"])
    assert done.status == 0, done.err
    assert "no row for d" in done.err
    assert "no dataset of this batch: z" in done.err
    assert [row["fit.value (V)"] for row in lab.index().values()] == ["2.5", "101.0", "1.0", "1.0"]
    provenance = proofmass.load("out/a").provenance
    assert provenance["about"] == {"serial": "0123", "date": "2020-12-31"}
    assert (provenance["seed"], provenance["recipe"]["steps"][0]["with"]["gain"]) == (5, 2.5)
    lab.batch("--manifest", "archive/list.csv", "--set", "gain=3", data=[])
    assert [row["fit.value (V)"] for row in lab.index().values()] == ["3.0", "103.0", "3.0", ""]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,gain\na,1\n", "no column 'dataset'"),
        ("dataset,gian\na,1\n", "did you mean 'gain'"),
        ("dataset,gain\na,1\na,2\n", "two rows"),
        ("dataset,gain\na,1\n,2\n", "not named"),
    ],
)
def test_a_faulty_manifest_is_refused(lab, text, message):
    lab.datasets(a=1)
    lab.write("list.csv", text)
    done = lab.batch("--manifest", "list.csv")
    assert (done.status, message in done.err) == (2, True), done.err


def test_a_manifest_may_give_an_option_that_the_recipe_leaves_open(lab):
    lab.datasets(a=1, b=1)
    lab.edit("lab.py", "gain: float = 1.0", "gain: float")
    lab.write("r.yaml", "recipe: 1\nsteps: [{id: fit, use: level}]")
    lab.write("list.csv", "dataset,fit.gain\na,2\nb,much\n")
    lab.batch("--manifest", "list.csv")
    assert lab.index()["a"]["fit.value (V)"] == "2.0"
    assert "list.csv, row 2: gain: 'much' is not a number" in lab.index()["b"]["reason"]


def test_an_archive_given_as_one_dataset_gets_the_pattern_to_use(lab):
    lab.datasets(a=1)
    done = lab.batch(data=["archive"])
    assert (done.status, f'give "{Path("archive/*")}"' in done.err) == (1, True)


def test_two_batches_are_compared_dataset_by_dataset(lab):
    lab.datasets(a=1, b=2, c=3, d=4)
    lab.redone(out="first")
    shutil.copytree("first", "second")
    assert lab.cli("diff", "first", "second").status == 0
    lab.datasets(b=2.5, c="junk", e=5)
    lab.batch(out="second")
    done = lab.cli("diff", "first", "second")
    assert done.status == 1
    assert "b:\n  the largest shift is 3.54 u, in fit.value\n  input x.dat has other" in done.out
    assert "c:\n  it failed in second" in done.out
    assert "e:\n  it is absent in first" in done.out
    assert "3 of 5 datasets differ" in done.out
    assert lab.cli("diff", "first", "second/a").status == 2

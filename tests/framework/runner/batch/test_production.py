"""Limits and yield, ``--strict``, ``--pattern``, and the replay of a batch."""

import json
import shutil
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

import proofmass
from proofmass.runner.batch.path_pattern import PathPattern

pytestmark = pytest.mark.usefixtures("inline")
CHECKS = """\
  - {id: wide, use: check_limits, from: fit, with: {limits: {value: 0 to 100 V}}}
  - {id: tight, use: check_limits, from: fit, with: {limits: {value: 1 to 2 V}}}
  - {id: last, use: check_limits, from: fit, with: {limits: {value: min 0 V}}}
"""
PASS, UNDECIDED, FAIL = 1.5, 2.05, 3  # each with u = 0.1


@pytest.fixture
def line(lab):
    lab.write("r.yaml", Path("r.yaml").read_text("utf-8") + CHECKS)
    return lab


def limits(lab):
    return {name: row["limits"] for name, row in lab.index().items()}


def test_the_yield_leads_and_names_the_serials(line):
    line.datasets(**{"007": PASS, "008": FAIL, "009": UNDECIDED, "010": "junk"})
    expected = {"007": "pass", "008": "fail", "009": "undecided", "010": ""}
    summary = "Yield: 1 of 4 pass their limits (25 %).\nFAIL (1): 008\nUNDECIDED (1): 009\n"
    for status in ("done", "unchanged"):
        assert f"{summary}No result (1): 010" in line.batch("--pattern", "{serial}").out
        assert (limits(line), line.statuses()["008"]) == (expected, status)
    page = Path("out/index.html").read_text("utf-8")
    assert page.index("Yield: 1 of 4") < page.index('"box fail">FAIL (1): 008') < page.index("<tab")
    assert page.count('<tr class="fail">') == 2  # among the datasets, and the parameters


def test_a_batch_of_the_first_release_gains_its_limits_without_a_rerun(line):
    line.datasets(a=FAIL)
    line.batch()
    record = json.loads(Path("out/a/.batch.json").read_bytes())
    del record["figures"]["limits"]
    line.write("out/a/.batch.json", json.dumps(record))
    line.write("out/index.csv", "dataset,status,reason,serial,date,warnings,changed\na,done\n")
    assert line.batch("--strict").status == 3
    assert (limits(line), line.statuses()) == ({"a": "fail"}, {"a": "unchanged"})


@pytest.mark.parametrize(
    ("levels", "status"),
    [([PASS], 0), ([PASS, UNDECIDED], 4), ([UNDECIDED, FAIL], 3), ([FAIL, "junk"], 1)],
)
def test_strict_gives_the_worst_status_after_writing(line, levels, status):
    line.datasets(**{f"d{at}": level for at, level in enumerate(levels)})
    assert line.batch("--strict").status == status
    assert len(line.index()) == len(levels)
    assert line.batch().status == (status == 1)
    assert line.run(f"archive/d{len(levels) - 1}", "--strict").status == status
    assert Path("one/result.h5").exists() == (status != 1)


def test_strict_without_limits_says_so(lab):
    lab.datasets(a=1)
    for done in (lab.run("archive/a", "--strict"), lab.batch("--strict")):
        assert (done.status, "nothing to judge" in done.err) == (0, True)
        assert "Yield" not in done.out


@pytest.mark.parametrize(
    ("pattern", "path", "serial", "date"),
    [
        ("{serial}/{date}", r"D:\archive\0123\2024-03-18", "0123", "2024-03-18"),
        (r"{serial}\{date}", "/archive/0123/20240318.csv.gz", "0123", "2024-03-18"),
        ("SN{serial}_{date}_*", "/a/snA_7_18.03.2024_hot.tdms", "A_7", "2024-03-18"),
        ("{date}/*/{serial}", r"\\nas\lab\2024_3_8_1430\rig\1.2", "1.2", "2024-03-08T14:30:00"),
        ("{date}_{serial}.csv", "/a/2024-03-18_0123.csv", "0123", "2024-03-18"),
        ("(a) {serial}-{date}", "/(a) 12-34-2024-03-18.lvm", "12-34", "2024-03-18"),
    ],
)
def test_a_path_gives_its_serial_and_date(pattern, path, serial, date):
    path = PureWindowsPath(path) if "\\" in path else PurePosixPath(path)
    assert PathPattern.parse(pattern).read(path, True) == {"serial": serial, "date": date}


def test_a_path_that_does_not_fit_fails_alone(lab):
    lab.datasets(**{"01/2024-03-18": 1, "01/old": 1, "02/2024-13-01": 1})
    rows = proofmass.batch(
        "r.yaml", "archive/*/*", out="out", plugins="lab.py", pattern="{serial}/{date}"
    )
    assert [row.status for row in rows] == ["done", "failed", "failed"]
    about = proofmass.load("out/01-2024-03-18").provenance["about"]
    assert about == {"serial": "01", "date": "2024-03-18"}
    assert "01/old, which does not fit" in rows[1].reason
    assert "does not exist" in rows[2].reason


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["{seral}"], "did you mean 'serial'"),
        (["{serial"], "once each"),
        (["{serial}/{date}"], "no dataset fits"),
        (["{serial}", "--set", "serial=1"], "both --set and --pattern"),
    ],
)
def test_a_wrong_pattern_runs_nothing(lab, words, message):
    lab.datasets(a=1)
    done = lab.batch("--pattern", *words)
    assert (done.status, message in done.err, Path("out").exists()) == (2, True, False)


def test_a_whole_batch_replays(lab):
    lab.datasets(a=1, b=2, c=3, bad="junk")
    lab.batch()
    call = ("replay", "out", "--plugin", "lab.py", "--data", "archive")
    done = lab.cli(*call, "--out", "again")
    assert (done.status, "3 of 3 results reproduced" in done.out) == (0, True)
    assert "failed in the batch (1): bad" in done.out
    assert proofmass.diff("out/b", "again/b").identical
    assert proofmass.replay("out", plugins="lab.py").reproduced
    assert "numpy==" in lab.cli("replay", "out", "--requirements").out

    shutil.rmtree("archive/c")
    lab.edit("lab.py", "if value == 13:", "value += value == 2\n    if value == 13:")
    done = lab.cli(*call)
    assert (done.status, "1 of 3 results reproduced" in done.out) == (1, True)
    assert "not reproduced (1): b\ncannot be replayed (1): c" in done.out
    found = proofmass.replay("out", "archive", plugins="lab.py")
    assert (found.largest.name, found.differences[-1][:2]) == ("b: fit.value", "c:")

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from proofmass import Recording, UsageError
from proofmass.testing import check_reader, run_recipe, run_step

ROOT = Path(__file__).parents[3]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)
READER = """
import numpy as np
from proofmass import *

def read(path, options, ctx):
    content = path.read_bytes()
    if not content.startswith(b"BYTES") or len(content) == 5:
        raise DataError("damaged")
    x = np.frombuffer(content[5:], "u1") * 1.0
    def source(names):
        for start in range(0, len(x), 10):
            yield {"x": x[start : start + 10]}
    source.whole = lambda names: {"x": x}
    return [Recording([Channel("x")], source, length=len(x))]

@hookimpl
def proofmass_formats():
    return [FileFormat("bytes", lambda head: 100 * head.startswith(b"BYTES"), read)]
"""


def reader_checked(lab, source):
    Path("x.bin").write_bytes(b"BYTES" + bytes(range(50)))
    return check_reader("x.bin", "bytes", plugins=[lab.write("reader.py", source)])


def test_a_valid_reader_passes_the_contract(lab):
    assert list(reader_checked(lab, READER)[0]["x"]) == list(range(50))


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("start + 10", "start + 9", "blocks of x differ"),
        ("length=len(x)", "length=51", "51 samples"),
        ('DataError("damaged")', "EOFError", "raises EOFError"),
        ("* 1.0", "* 1.0 + len(content)", "values of 'x' that the whole file does not have"),
        ("* 1.0", "* 1.0 + len(path.name)", "its name matters"),
        ("* 1.0", "* np.nan", "no sample that is not missing"),
        ("100 * head", "0 * head", "is recognised as"),
        ("100 * head", "head[3] * head", "sniffing a copy"),
        ('Channel("x")', 'Channel("x", text=True)', "as declared"),
    ],
)
def test_a_faulty_reader_is_caught(lab, old, new, fault):
    with pytest.raises(AssertionError, match=fault):
        reader_checked(lab, READER.replace(old, new))


def test_a_recipe_runs_on_recordings_in_memory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    poses = [
        Recording.from_arrays(
            dict(zip("xyz", (1.65 + 0.3 * up + rng.normal(0, 1e-3, (200, 3))).T, strict=True)), "V"
        )
        for up in np.vstack([np.eye(3), -np.eye(3)])
    ]
    result = run_recipe("one-step", *poses, settings={"draws": 0, "rate": 100}, skip=["report"])
    np.testing.assert_allclose(result["calibration"]["offset"].value, 1.65, atol=3e-4)
    text = "recipe: 1\nsteps: [{use: read, with: {channels: y}}]"
    assert run_recipe(text, poses[0])["read"][0].names == ["y"]
    assert list(tmp_path.iterdir()) == []


def test_a_step_run_alone_refuses_what_a_recipe_would(lab):
    lab.edit("lab.py", "gain: float = 1.0", "gain: float")
    for options, message in (({}, "needs the option 'gain'"), ({"table": "no.txt"}, "no file")):
        with pytest.raises(UsageError, match=message):
            run_step("level", plugins=["lab.py"], **options)


def test_a_plugin_for_another_api_is_skipped(lab, installed):
    lab.datasets(a=1)
    installed(source=f"{installed.source}\nPROOFMASS_API = 2")
    message = "'lab' was skipped: it is built for plugin API 2, and this proofmass has API 1"
    done = lab.cli("plugins")
    assert (done.status, message in done.err, "readers" in done.out) == (0, True, True)
    assert lab.cli("run", "r.yaml", "archive/a").status == 2
    lab.write("old.py", "PROOFMASS_API = 0")
    assert "built for plugin API 0" in lab.cli("plugins", "--plugin", "old.py").err


def test_a_file_offers_only_its_own_steps_and_may_be_named_twice(lab):
    lab.write("mine.py", "from proofmass_plugins.readers.steps import read")
    assert lab.cli("check", "one-step", "--plugin", "mine.py", "--plugin", "mine.py").status == 0


def test_a_readers_own_fault_is_laid_on_it(lab):
    lab.write("x.dat", "LEVEL")
    done = lab.run("x.dat")
    assert (done.status, "the format 'level' failed unexpectedly on x.dat" in done.err) == (1, True)


@pytest.mark.parametrize("name", ["json", "class", "2fast", "a b", "one-step", "noise", "archive"])
def test_a_new_plugin_takes_no_name_that_cannot_work(lab, name):
    lab.datasets(a=1)
    before = sorted(lab.folder.rglob("*"))
    assert lab.cli("new", "plugin", name).status == 2
    assert sorted(lab.folder.rglob("*")) == before


def call(command, folder):
    """Run a command of the manual, with packages going to a folder of this test."""
    program, *words = shlex.split(command)
    if program == "cp":
        return shutil.copy(*(folder / word for word in words))
    if program == "pip":
        words += ["-q", "--no-index", "--no-deps", "--no-build-isolation", "--target", "site"]
    done = subprocess.run(
        [sys.executable, *([] if program == "python" else ["-m", program]), *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "site"), "PYTHONSAFEPATH": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@pytest.mark.slow
def test_the_tutorial_leads_to_a_working_plugin(tmp_path):
    for language, title, text in BLOCK.findall(
        (ROOT / "docs/plugin-tutorial.md").read_text("utf-8")
    ):
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        else:
            assert language == "bash"
            said = [call(line, tmp_path) for line in text.splitlines()]
    assert "2 done, 0 unchanged, 0 failed" in said[-2]
    assert said[-1].startswith("reproduced")
    assert "Drift" in (tmp_path / "results/data/report.html").read_text("utf-8")

"""A command says once that it compiles, and says nothing when it loads."""

import logging
import subprocess
import sys

import pytest

from proofmass import compile_notice
from proofmass.fitting import compiled

PLUGIN = """
import proofmass
from proofmass.fitting import compiled

double = compiled(lambda x: 2 * x)
halve = compiled(lambda x: x / 2)

@proofmass.step(version=1)
def count(ctx: proofmass.Context) -> proofmass.Estimate:
    return proofmass.Estimate({}, derived={"n": proofmass.Quantity(halve(double(len(ctx.data))))})

@proofmass.hookimpl
def proofmass_steps():
    return [count]
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "lab.py").write_text(PLUGIN)
    (tmp_path / "count.yaml").write_text("recipe: 1\nsteps: [{id: count, use: count}]")
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(name)

    def run(*words):
        words = [sys.executable, "-m", "proofmass", *words, "--plugin", "lab.py"]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


def test_only_the_first_run_says_so_and_its_result_does_not(command, tmp_path):
    first = command("run", "count.yaml", "a.csv", "--out", "first")
    assert first == f"note: {compile_notice.KEPT}\n"
    assert "compiling" not in (tmp_path / "first/summary.json").read_text("utf-8")
    assert command("run", "count.yaml", "a.csv", "--out", "second") == ""


@pytest.mark.slow
def test_a_batch_says_so_once(command):
    said = command("batch", "count.yaml", "a.csv", "b.csv", "c.csv", "--jobs", "2")
    assert said.count(compile_notice.KEPT) == 1


def test_of_processes_with_one_marker_only_one_prints(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(compile_notice, "_tell", [])
    for _ in range(2):
        compile_notice.print_when_compiling(tmp_path / "marker")
        compile_notice.announce(kept=True)
    assert capsys.readouterr().err.count("compiling") == 1


def test_python_is_told_by_the_log_if_code_cannot_be_kept(caplog, monkeypatch):
    monkeypatch.setattr(compile_notice, "_tell", [logging.getLogger("proofmass").info])
    with caplog.at_level(logging.INFO, "proofmass"):
        compiled(eval("lambda x: x"))(1)  # it has no file to keep its code beside
    assert caplog.messages == [compile_notice.NOT_KEPT]

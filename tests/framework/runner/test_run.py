import getpass
import hashlib
import json
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

import proofmass

PLUGIN = '''
import numpy as np
from proofmass import *

@step(version=3)
def noise(ctx: Context, *, extra: InputFile | None = None, fail: bool = False) -> Estimate:
    """Draw a number."""
    if extra:
        ctx.path(extra)
    ctx.output("note.txt").write_text("x") if fail else None
    if fail:
        raise KeyError("oops")
    table = Table({"a/b": Quantity([1.0, np.nan], "V", [0.1, 0.2]), "name": ["µ", "<b>"]})
    plot = Plot("p", Axis("t", "s"), Axis("y", log=True), [Series([1, 2], [3, 4], "s")])
    parameters = {"x": Quantity(ctx.rng.normal(size=2), "m"), "lost": Quantity(np.nan)}
    return Estimate(parameters, np.eye(3), 5, tables={"t": table}, plots=[plot],
                    diagnostics={"n": np.int64(3), "map": {"array": 1}})

@step(version=1)
def ramp() -> Recording:
    """Count."""
    return Recording.from_arrays({"x/y": np.arange(5.0), "tag": list("abcdé")},
                                 time=[0, 1, 2, 3, 9])
'''


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(PLUGIN, "utf-8")
    (tmp_path / "r.yaml").write_text(
        "recipe: 1\nsteps: [{id: a, use: noise}, {id: b, use: noise}, {use: ramp}]"
    )
    return lambda **arguments: proofmass.run("r.yaml", plugins=["mine.py"], **arguments)


def test_a_stored_result_opens_whole(lab, tmp_path):
    ran = lab(out="out")
    stored = proofmass.load("out")
    assert (
        stored.summary() == ran.summary() == json.loads((tmp_path / "out/summary.json").read_text())
    )
    assert stored.provenance == ran.provenance
    assert np.array_equal(stored["a"].covariance, np.eye(3))
    assert stored["a"].plots[0].y.log
    for result in (ran, stored, lab()):
        assert list(result["ramp"]["tag"]) == list("abcdé")
        assert list(result["ramp"].time()) == [0, 1, 2, 3, 9]


def test_what_is_undetermined_is_null_with_a_warning(lab):
    summary = lab().summary()
    assert summary["results"]["a"]["parameters"]["lost"] == {
        "value": None,
        "u": None,
        "interval95": [None, None],
        "unit": None,
    }
    assert summary["warnings"][0]["code"] == "undetermined"


def test_random_streams_follow_the_seed_and_the_step_id(lab):
    first = lab()
    assert np.array_equal(first["b"]["x"].value, lab(skip=["a"])["b"]["x"].value)
    assert not np.array_equal(first["a"]["x"].value, first["b"]["x"].value)
    assert not np.array_equal(first["a"]["x"].value, lab(settings={"seed": 1})["a"]["x"].value)


def test_provenance_has_hashes_and_versions_but_nothing_of_the_machine(lab, tmp_path):
    (tmp_path / "side.txt").write_text("side")
    provenance = lab(out="out", settings={"a.extra": tmp_path / "side.txt"}).provenance
    assert provenance["inputs"][0]["sha256"] == hashlib.sha256(b"side").hexdigest()
    assert provenance["recipe"]["steps"][0]["with"] == {"extra": "side.txt", "fail": False}
    assert provenance["steps"]["mine:noise"] == 3
    assert (
        provenance["plugins"]["mine"]["sha256"]
        == hashlib.sha256((tmp_path / "mine.py").read_bytes()).hexdigest()
    )
    assert tmp_path.name.encode() not in (tmp_path / "out/result.h5").read_bytes()
    assert getpass.getuser() not in json.dumps(provenance)


def test_a_failed_run_leaves_nothing(lab, cli, tmp_path):
    done = cli("run", "r.yaml", "--plugin", "mine.py", "--set", "b.fail=true", "--out", "deep/out")
    assert done.status == 1
    assert "the step 'b' failed unexpectedly: KeyError" in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.py", "r.yaml"]
    with pytest.raises(proofmass.ProofmassError):
        cli("run", "r.yaml", "--plugin", "mine.py", "--set", "b.fail=true", "--debug")


def test_an_earlier_result_is_never_silently_overwritten(lab, cli, tmp_path):
    lab(out="out")
    with pytest.raises(proofmass.UsageError, match="--overwrite"):
        lab(out="out", settings={"seed": 1})
    assert proofmass.load("out").provenance["seed"] == 0
    lab(out="out", settings={"seed": 1}, overwrite=True)
    assert proofmass.load("out").provenance["seed"] == 1
    for _ in range(2):
        cli("run", "r.yaml", "--plugin", "mine.py")
    assert (tmp_path / "r-result-2/result.h5").exists()


def test_a_newer_or_damaged_result_is_refused(lab, tmp_path):
    lab(out="out")
    with h5py.File("out/result.h5", "a") as file:
        file.attrs["proofmass_format"] = 99
    with pytest.raises(proofmass.DataError, match="upgrade"):
        proofmass.load("out")
    (tmp_path / "out/result.h5").write_bytes(b"junk")
    with pytest.raises(proofmass.DataError, match="damaged"):
        proofmass.load("out")


def install(site, name, source):
    (site / f"{name}.py").write_text(source, "utf-8")
    info = site / f"{name}-1.2.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text(f"[proofmass]\n{name} = {name}\n")


def test_plugins_come_through_entry_points_and_a_broken_one_is_skipped(lab, tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    install(
        site, "acme", PLUGIN + "\n@hookimpl\ndef proofmass_steps():\n    return [noise, ramp]\n"
    )
    install(site, "broken", "import no_such_module")
    done = subprocess.run(
        [sys.executable, "-m", "proofmass", "run", "r.yaml", "--out", "out"],
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "the plugin 'broken' was skipped" in done.stderr
    assert proofmass.load("out").provenance["plugins"] == {
        "acme": {"distribution": "acme", "version": "1.2"}
    }


def test_two_steps_of_one_name_are_settled_by_the_plugin(lab, tmp_path):
    (tmp_path / "other.py").write_text(PLUGIN, "utf-8")
    with pytest.raises(proofmass.UsageError, match="'mine:noise' or 'other:noise'"):
        proofmass.run("r.yaml", plugins=["other.py", "mine.py"])
    (tmp_path / "r.yaml").write_text("recipe: 1\nsteps: [{use: 'other:noise'}]")
    assert list(proofmass.run("r.yaml", plugins=["mine.py", "other.py"]).provenance["plugins"]) == [
        "other"
    ]


def test_a_setting_for_a_step_that_does_not_run_is_named(tmp_path):
    recipe = """recipe: 1
parameters: {factor: null}
steps: [{use: read, with: {optional: true}}, {use: decimate, with: {factor: $factor}}]"""
    (tmp_path / "r.yaml").write_text(recipe)
    assert proofmass.run(tmp_path / "r.yaml").warnings == ()
    (warning,) = proofmass.run(tmp_path / "r.yaml", settings={"factor": 2}).warnings
    assert (warning.code, "`factor`" in warning.message) == ("setting_ignored", True)

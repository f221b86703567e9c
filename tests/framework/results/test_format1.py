"""The files in fixtures/format1 are never made again: every release must open them as they are."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import proofmass

FIXTURES = Path(__file__).parents[2] / "fixtures" / "format1"


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FIXTURES, tmp_path / "old")


def contains(new, old):
    """Keys may be added within a format."""
    if isinstance(old, dict):
        return all(key in new and contains(new[key], value) for key, value in old.items())
    return new == old


def test_the_result_opens_with_all_that_it_held(old, cli):
    result = proofmass.load(old)
    assert contains(result.summary(), json.loads((old / "summary.json").read_bytes()))
    assert result.provenance["about"]["serial"] == "0123"
    volts = np.loadtxt(old / "log.csv", delimiter=",", skiprows=1, usecols=2)
    assert np.array_equal(result["samples"][0]["ax"], volts)
    assert result["calibration"].covariance.shape == (12, 12)
    assert result["calibration"].plots[0].series
    assert "numpy==" in cli("replay", old, "--requirements").out
    assert cli("diff", old, old).status == 0


def assert_agrees(folder, old):
    """The steps may have improved since, but not by more than the uncertainty."""
    then, now = (proofmass.load(path)["calibration"] for path in (old, folder))
    for name, quantity in then.parameters.items():
        assert np.all(np.abs(now[name].value - quantity.value) < quantity.u)


def test_the_result_replays(old, cli):
    done = cli("replay", old, "--out", "new")
    # Another processor may move the last bits. Any more than that needs a step's new version.
    comparison = proofmass.diff(old, "new")
    verdict = "reproduced:" if comparison.reproduced else "not reproduced:"
    assert any(line.startswith(verdict) for line in done.out.splitlines()), done.err
    assert done.status == (0 if comparison.reproduced else 1)
    then, now = (proofmass.load(path) for path in (old, "new"))
    if then.provenance["steps"] == now.provenance["steps"]:
        assert np.all(np.abs(now["calibration"].vector / then["calibration"].vector - 1) < 1e-6)
        variances = [np.diag(result["calibration"].covariance) for result in (then, now)]
        assert np.all(np.abs(variances[1] / variances[0] - 1) < 1e-6)
    else:
        assert "version was" in done.out
    assert_agrees("new", old)


def test_the_recipe_runs(old, cli):
    assert cli("run", old / "recipe.yaml", old / "log.csv", "--out", "new").status == 0
    assert_agrees("new", old)


def apply(cli, old, *words):
    setting = f"calibration={old / 'calibration.json'}"
    return cli("run", "apply", old / "log.csv", "--set", setting, "--skip", "report", *words)


def test_the_calibration_applies(old, cli):
    done = apply(cli, old, "--skip", "write", "--out", "new")
    assert done.status == 0, done.err
    corrected = proofmass.load("new")["calibrated"][0]["ax"]
    assert corrected[:30].mean() == pytest.approx(9.80665, abs=0.02)


def test_a_newer_format_of_each_is_refused(old, cli):
    with h5py.File(old / "result.h5", "a") as file:
        file.attrs["proofmass_format"] = 99
    for name, key in (("recipe.yaml", "recipe"), ("calibration.json", '"format"')):
        text = (old / name).read_text("utf-8")
        (old / name).write_text(text.replace(f"{key}: 1", f"{key}: 99"), "utf-8")
    calls = [("replay", old), ("diff", old, old), ("check", old / "recipe.yaml")]
    for done in [*(cli(*call) for call in calls), apply(cli, old)]:
        assert done.status != 0
        assert "format 99" in done.err
        assert "upgrade proofmass" in done.err


def test_a_batch_of_calibrations_serves_a_batch_that_applies_them(old, cli, inline, bare):
    def dataset(folder, date):
        Path(folder).mkdir(parents=True)
        shutil.copy(old / "log.csv", folder)
        Path(folder, "proofmass.yaml").write_text(f"serial: 0123\ndate: {date}")

    def both():
        assert cli("batch", old / "recipe.yaml", "rig/*", "--out", "known").status == 0
        words = ["--set", "calibration=known", "--skip", "report", "--out", "out"]
        return cli("batch", "apply", "field/*", *words).out

    dataset("rig/first", "1.2.2020")
    dataset("field/trip", "2022-01-01")
    assert "trip: done (new)" in both()
    assert "0 done, 1 unchanged" in both()
    shutil.copytree("out/trip", "before")
    dataset("rig/second", "2021-02-01")
    assert "known/second/calibration.json is new" in both()
    for result in ("before", "out/trip"):
        assert cli("replay", result, "--data", "known", "--data", "field").status == 0

"""What holds for every shipped recipe."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import proofmass
from proofmass import Estimate
from proofmass.plugin.registry import Registry
from proofmass.recipe.schema import loadable_steps
from proofmass.testing import run_demo

ROOT = Path(__file__).parents[1]
RECIPES = sorted(path.stem for path in (ROOT / "recipes").glob("*.yaml"))


def test_every_recipe_is_registered_and_in_the_table_of_rigs():
    assert [name for name, _, _ in Registry().all("recipes")] == RECIPES
    table = (ROOT / "docs/rigs.md").read_text("utf-8")
    assert [name for name in RECIPES if f"[`{name}`]" not in table] == []


def test_every_step_loads_and_explains_its_options():
    steps, failures = loadable_steps(Registry())
    assert failures == []
    assert [f"{s.name}.{key}" for s in steps for key, o in s.options.items() if not o.help] == []


@pytest.mark.parametrize("name", RECIPES)
def test_every_parameter_has_help_and_is_used(name):
    text = (ROOT / "recipes" / f"{name}.yaml").read_text("utf-8")
    for key, entry in yaml.safe_load(text)["parameters"].items():
        assert set(entry) == {"default", "help"}, key
        assert key == "seed" or f"${key}" in text


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_the_demo_finds_its_truth_and_is_stored_whole(name, tmp_path, monkeypatch):
    monkeypatch.setattr("proofmass.cores.usable_cores", lambda: 3)
    result, demo = run_demo(name, tmp_path, out=tmp_path / "out")
    for step, truths in demo.truth.items():
        for key, true in truths.items():
            found = result[step][key]
            allowed = 1e-3 * np.abs(true) if found.u is None else 5 * found.u
            # A true value of NaN is not judged; a value or an uncertainty of NaN fails.
            close = np.abs(found.value - true) <= allowed
            assert np.all(close | np.isnan(true)), f"{step}.{key}"
            assert np.any(close), f"{step}.{key}"
    for step, found in result.results.items():
        if isinstance(found, Estimate):
            assert found.headline, step
            if budget := found.tables.get("uncertainty_budget"):
                assert "other" not in budget["source"].value, step
    plots = [p for v in result.results.values() if isinstance(v, Estimate) for p in v.plots]
    plots += [plot for shown in result.figures.values() for plot in shown]
    assert [plot.title for plot in plots if not plot.caption] == []
    assert proofmass.load(tmp_path / "out").summary() == result.summary()
    monkeypatch.setattr("proofmass.cores.usable_cores", lambda: 1)
    assert proofmass.replay(tmp_path / "out", data=tmp_path / "data").reproduced
    assert (tmp_path / "out/report.html").stat().st_size < 2e6


def imported_by(*words):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    code += "from proofmass.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, words)], capture_output=True, check=True
    )
    return set(done.stderr.decode().split())


def test_heavy_libraries_load_only_when_needed(tmp_path):
    assert not imported_by("--help") & {"numpy", "pydantic", "pluggy"}
    run_demo("one-step", tmp_path, skip=["report"], settings={"draws": 0})
    loaded = imported_by("run", "one-step", tmp_path / "data", "--out", tmp_path / "out")
    assert not loaded & {"scipy", "numba", "matplotlib", "pint", "pandas"}

"""``proofmass suggest``, with a plugin's adviser."""

import json
import shlex
from pathlib import Path

import pytest

from proofmass.cli.quoting import as_typed, command_line
from proofmass.recipe.source import parse_settings
from proofmass.recipe.values import untyped

PLUGIN = '''
from pathlib import Path
from proofmass import Adviser, Dataset, ShippedRecipe, Suggestion, Table, hookimpl, step

@step(version=1)
def weigh(data: Dataset, *, column: str, tare: float) -> None:
    """Weigh."""
    print("weighed", data[0][column][0] - tare)

def survey(data, ctx):
    print("surveyed")
    return f"the column {data[0].names[0]}"

def suits(holds):
    if "gross" in holds:
        yield Suggestion("weigh", 99, "a load", {"column": "gross load"}, {"tare": "the empty pan"})

def broken(holds):
    raise KeyError("oops")

@hookimpl
def proofmass_recipes():
    return [ShippedRecipe("weigh", Path(__file__).with_name("weigh.yaml"))]

@hookimpl
def proofmass_advisers():
    return [Adviser("broken", broken, survey), Adviser("scales", suits, survey)]
'''
RECIPE = """
recipe: 1
parameters: {column: {}, tare: {}}
steps:
  - {id: raw, use: read}
  - {use: weigh, with: {column: $column, tare: $tare}}
"""


@pytest.fixture
def suggest(cli):
    Path("scales.py").write_text(PLUGIN, "utf-8")
    Path("weigh.yaml").write_text(RECIPE, "utf-8")
    Path("my pan.csv").write_text("gross load\n7\n7\n", "utf-8")
    return lambda *words: cli("suggest", "my pan.csv", "--plugin", "scales.py", *words)


def test_a_plugin_takes_part_and_its_survey_runs_once(suggest):
    done = suggest()
    assert done.status == 0
    assert done.out.count("surveyed") == 1
    assert "The data hold the column gross load." in done.out
    assert 'weigh "my pan.csv" --set "column=gross load" --set tare=... --plugin' in done.out
    assert "missing tare: the empty pan" in done.out
    assert "'scales:broken' failed" in done.err


def test_json(suggest):
    printed = json.loads(suggest("--json").out.splitlines()[-1])
    first = {"settings": {"column": "gross load"}, "missing": ["tare"], "reason": "a load"}
    assert printed == {"suggestions": [{"recipe": "weigh", **first}]}


def test_the_printed_command_runs_once_nothing_is_missing(suggest, cli):
    out = suggest("--set", "tare=2", "--set", "tilt_deg=1", "--out", "here").out
    assert "missing" not in out
    assert "it has no setting tilt_deg" in out
    command = next(line for line in out.splitlines() if "proofmass run" in line)
    assert "weighed 5.0" in cli(*shlex.split(command)[1:]).out
    assert Path("here/result.h5").is_file()


def test_run_waits_for_what_is_missing_and_ignores_no_setting(suggest):
    done = suggest("--run")
    assert (done.status, "--set tare=..." in done.err) == (2, True)
    assert suggest("--run", "--set", "tare=2", "--set", "tar=1").status == 2
    assert "weighed 5.0" in suggest("--run", "--set", "tare=2").out


def test_a_folders_settings_count_as_given(suggest):
    Path("proofmass.yaml").write_text("recipes: {weigh: {tare: 3}}", "utf-8")
    assert "weighed 4.0" in suggest("--run").out


def test_it_says_when_nothing_fits(cli):
    Path("prices.csv").write_text("apples,pears\n1,5\n4,2\n3,3\n", "utf-8")
    assert "No recipe fits" in cli("suggest", "prices.csv").out
    assert json.loads(cli("suggest", "prices.csv", "--json").out) == {"suggestions": []}
    assert cli("suggest", "prices.csv", "--run").status == 1


def test_a_file_that_cannot_be_read_is_an_error(cli):
    Path("empty.csv").touch()
    done = cli("suggest", "empty.csv")
    assert (done.status, "empty" in done.err) == (1, True)


@pytest.mark.parametrize("data", ["logs/a.csv", "logs", "logs/*.csv"])
def test_run_points_to_suggest(cli, data):
    Path("logs").mkdir()
    Path("logs/a.csv").write_text("ax,ay,az\n0,0,1\n0,0,1\n", "utf-8")
    for words, status in (((), 2), (("ferraris",), 1)):
        done = cli("run", *words, data)
        assert done.status == status
        assert command_line(["proofmass", "suggest", data]) in done.err


def test_a_fault_in_a_recipe_does_not(cli):
    Path("noise").mkdir()
    Path("mine.txt").write_text("recipe: 1\nsteps: [{use: reed}]", "utf-8")
    assert "did you mean 'read'" in cli("run", "mine.txt").err
    assert "did you mean 'rate'" in cli("run", "noise", "--set", "rat=1").err


@pytest.mark.parametrize(
    "value", [["a b", "c,d"], {"it's #1.csv": {"channels": ["2"]}}, ["cost $", "x: [y]"]]
)
def test_a_value_survives_the_shell(value):
    (word,) = shlex.split(command_line([f"name={as_typed(value)}"]))
    assert untyped(parse_settings([word])["name"]) == value

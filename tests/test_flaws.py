"""The table of flaws: its judge, its place in the manual, and a seeded part of its cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from validation import table
from validation.cells import COLUMNS, Run, judge, run_lab, score
from validation.rows import all_rows

ROOT = Path(__file__).parents[1]
ROWS = all_rows()
PLACES = [(name, flaw) for name, row in ROWS.items() for flaw in COLUMNS if flaw not in row.apart]
SEEDED_PART = [PLACES[at] for at in np.random.default_rng(0).choice(len(PLACES), 12, replace=False)]


def kind(flaw, half, warning="", verdict="", **fields):
    """Judge 200 labs whose errors have a standard deviation of 1."""
    errors = np.random.default_rng(0).standard_normal(200)
    warnings = {"code": warning} if warning else {}
    runs = [
        Run({"x": np.array([[e], [e - half], [e + half], [0]])}, warnings, verdict) for e in errors
    ]
    return score(replace(ROWS["tumble"], **fields), flaw, runs).kind


def test_the_judge():
    assert kind("warm_up", 2) == kind("clean", 2) == "true"
    assert kind("warm_up", 1) == kind("warm_up", 8) == kind("warm_up", np.nan) == "fails"
    assert kind("warm_up", 8, "it drifts") == kind("warm_up", np.nan, "it drifts") == "told"
    assert kind("warm_up", 1, "it drifts") == kind("warm_up", 8, "check the rig") == "fails"
    assert kind("clean", 2, "check the rig") == "fails"
    assert kind("skew", 1, "", "an exact clock", unseen={"skew": "exact clock"}) == "unseen"
    assert kind("skew", 1, unseen={"skew": "exact clock"}) == "fails"


def test_the_published_table_is_whole_and_no_cell_fails():
    published = table.published()
    assert list(published) == list(ROWS)
    for name, row in ROWS.items():
        assert (ROOT / "docs" / "methods" / f"{row.page}.md").is_file()
        for flaw in COLUMNS:
            entry = published[name][flaw]
            if flaw in row.apart:
                assert entry == table.APART
            elif entry == "unseen":
                assert flaw in row.unseen
            else:
                assert entry == "told" or int(entry) >= 90, (name, flaw)


def test_every_estimator_has_a_row():
    recipes = {path.stem for path in (ROOT / "recipes").glob("*.yaml")}
    estimate_nothing = {"apply", "convert", "error-budget", "export", "plan", "vre"}
    assert {row.recipe for row in ROWS.values()} == recipes - estimate_nothing


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_each_rows_experiment_gives_claims_to_judge(name):
    assert run_lab(ROWS[name], "clean", 0).claims


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flaw"), SEEDED_PART)
def test_a_seeded_part_of_the_table(name, flaw):
    cell = judge(ROWS[name], flaw)
    assert cell.kind != "fails", cell.describe()
    assert cell.kind != "unseen" or table.published()[name][flaw] == "unseen"

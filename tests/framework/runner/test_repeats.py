"""A repeated warning is given once, with its count."""

import numpy as np
import pytest

import proofmass
from proofmass.data.result import RunWarning
from proofmass.runner.repeats import merge_repeats


def merged(*messages, files=()):
    warnings = [RunWarning("step", "code", message) for message in messages]
    return [warning.message for warning in merge_repeats(warnings, files)]


@pytest.mark.parametrize(
    ("first", "second", "also"),
    [
        ("a.csv is cut off", "run/b.csv.gz is cut off", "run/b.csv.gz"),
        ("a.csv is cut off", "x up (2).csv is cut off", "x up (2).csv"),
        ("left out 1 row of a.csv", "left out 1,200 rows of b.csv", "out 1,200 rows of b.csv"),
        ("the sensor's 'a' is dead", "the sensor's 'b', 'c' is dead", "'b', 'c'"),
        (
            "pose 1 (+x, 0 to 3 s): 'ax' drifts by 0.1 V; wait",
            "pose 12 (-y, 4 to 7.5 s): 'ay' drifts by -2e-05 V; wait",
            "pose 12 (-y, 4 to 7.5 s): 'ay' drifts by -2e-05 V",
        ),
    ],
)
def test_repeats_become_one_that_names_the_others(first, second, also):
    assert merged(first, second, files=["x up (2).csv"]) == [f"{first} (2 times; also {also})"]


@pytest.mark.parametrize(
    "messages",
    [
        ("`x` was not used, since a.csv is a table", "`y` was not used, since a.csv is a table"),
        ("the gyroscope (gx, gy) was not used", "the magnetometer (mx, my) was not used"),
        ("a.csv is cut off", "b.csv ends in zero bytes"),
    ],
)
def test_different_matters_stay_apart(messages):
    assert merged(*messages) == list(messages)


def test_steps_and_codes_stay_apart_and_in_order():
    warnings = [RunWarning(*key, f"{n}.csv") for n, key in enumerate(["ab", "ac", "db"])]
    assert merge_repeats(warnings, []) == tuple(warnings)


def test_a_long_list_is_cut_but_counted():
    (message,) = merged(*(f"f{n}.csv has {n + 2} gaps" for n in range(1500)))
    assert message.startswith("f0.csv has 2 gaps (1,500 times; also f1.csv; f2.csv; ")
    assert message.endswith("f100.csv; and 1,399 more)")


def test_a_run_warns_once_of_what_all_its_files_lack(tmp_path):
    rng = np.random.default_rng(0)
    for number, up in enumerate(np.vstack([np.eye(3), -np.eye(3)])):
        rows = np.column_stack([np.arange(100) / 50, rng.normal(up, 1e-3, (100, 3))])
        path = tmp_path / f"pose {number}.csv"
        np.savetxt(path, rows, delimiter=",", header="time,ax,ay,az", comments="")
    result = proofmass.run("one-step", tmp_path, settings={"draws": 0}, skip=["report"])
    (message,) = [w.message for w in result.warnings if w.code == "time_assumed"]
    assert "6 times" in message and all(f"pose {n}.csv" in message for n in range(6))

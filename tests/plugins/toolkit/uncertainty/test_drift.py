"""The times of an experiment's readings, and the drift between them."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import proofmass
from proofmass import Recording
from proofmass_plugins.toolkit import write_raw
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter

NOON = datetime(2024, 1, 1, 12, tzinfo=UTC)
UNKNOWN = np.full((3, 1), np.nan)


def history_of(starts):
    plain = Recording.from_arrays({"ax": np.zeros(50)}, rate=10)
    times = [None if s is None else (NOON + timedelta(seconds=s)).isoformat() for s in starts]
    recordings = [replace(plain, timebase=replace(plain.timebase, start=t)) for t in times]
    return History.of(recordings, [(i, 10, 50) for i in range(3)], UNKNOWN, UNKNOWN)


def test_start_times_place_the_readings_whatever_the_order_of_the_files():
    history = history_of([100, 0, 30])
    assert history.timed and not history.watched
    np.testing.assert_allclose([history.start, history.stop], [[101, 1, 31], [105, 5, 35]])


@pytest.mark.parametrize("starts", [[None] * 3, [0, 0, 0], [0, None, 60]])
def test_without_usable_start_times_only_the_order_is_known(starts):
    history = history_of(starts)
    assert not history.timed
    np.testing.assert_allclose(history.start - history.start[0], [0, 8, 16])


def test_a_saved_table_keeps_its_history(tmp_path):
    rng, ramp = np.random.default_rng(0), np.linspace(0, 1e-3, 100)[:, None]
    for number, up in enumerate(np.vstack([np.eye(3), -np.eye(3)])):
        readings = rng.normal(up + number * ramp, 1e-4)
        columns = dict(zip(["ax", "ay", "az"], readings.T, strict=True))
        write_raw(tmp_path / "data" / f"{number}.csv", Recording.from_arrays(columns, rate=50))
    out = tmp_path / "out"
    proofmass.run("one-step", tmp_path / "data", out=out, settings={"draws": 0}, skip=["report"])
    history = History.of_table(proofmass.load(out / "result.h5")["poses"], 3)
    assert history.watched and not history.timed
    np.testing.assert_allclose(history.stop - history.start, 2)
    np.testing.assert_allclose(history.change.mean(axis=1), 1e-3 * np.arange(6), atol=1e-4)


RISING, UP_THEN_DOWN = np.linspace(-1, 1, 12), np.repeat([1.0, -1], 6)


def experiment(rng, drift, inputs=RISING):
    """Fit a line to 12 readings of unit uncertainty, in an order in which drift mimics a slope."""
    count, held = 12, 50
    samples = (drift + rng.normal(0, np.sqrt(held), len(drift))).reshape(count, -1)[:, :held]
    changes = np.polyfit(np.linspace(0, 1, held), samples.T, 1)[0][:, None]
    start = np.arange(count) * 2.0
    history = History(start, start + 1, True, changes, np.full((count, 1), np.sqrt(12)))
    design = np.column_stack([inputs, np.ones(count)])
    gain, means = np.linalg.pinv(design), samples.mean(axis=1)
    ones, residuals = np.ones((count, 1, 1)), (means - design @ gain @ means)[:, None]
    test = assess_scatter(design[:, None], residuals, ones, [ones], True, history.acting([[1.0]]))
    noise = np.array([gain[0] @ gain[0]])
    by_shape = np.vstack([noise, test.drift_by_kind(gain[:1, :, None])[:, 0]])
    return abs(gain[0] @ means), test.half_widths(noise, by_shape)[0], test.drift.seen


@pytest.mark.parametrize(
    ("kind", "inputs"), [("walk", RISING), ("ramp", UP_THEN_DOWN), ("steep ramp", RISING)]
)
def test_intervals_hold_under_drift(kind, inputs):
    rng = np.random.default_rng(0)
    drifts = {
        "walk": lambda: np.cumsum(rng.normal(0, 0.5, 1200)),
        "ramp": lambda: np.linspace(0, rng.normal(0, 30), 1200),
        # Rising inputs absorb a ramp whole, so it must be steep enough to show within the readings.
        "steep ramp": lambda: np.linspace(0, rng.uniform(100, 400), 1200),
    }
    found = [experiment(rng, drifts[kind](), inputs) for _ in range(100)]
    errors, widths, seen = np.transpose(found)
    assert np.mean(errors < widths) >= 0.88 and np.mean(seen) > 0.1
    assert np.median(widths) < 3 * 1.96 * np.sqrt(np.mean(errors**2))


def test_a_steady_sensor_is_seldom_said_to_drift():
    rng = np.random.default_rng(0)
    errors, widths, seen = np.transpose([experiment(rng, np.zeros(1200)) for _ in range(100)])
    assert np.mean(errors < widths) >= 0.92 and np.mean(seen) <= 0.02

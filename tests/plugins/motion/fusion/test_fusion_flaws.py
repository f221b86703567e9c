"""Fusion with an accelerometer that rings, lags, stalls or is handled."""

import numpy as np
import pytest

from proofmass import Recording
from proofmass.testing import run_step

TIME = np.arange(1600) / 100


def motion(time):
    """Give position and acceleration of smooth strokes from 2 to 14 s."""
    phase, rate = np.pi * (time.clip(2, 14) - 2) / 1.5, np.pi / 1.5
    sine, cosine = np.sin(phase), np.cos(phase)
    return 0.1 * sine**4, 0.1 * rate**2 * (12 * sine**2 * cosine**2 - 4 * sine**4)


def fused(sensed, fix_u=1e-3, every=10, rows=slice(None), late=0.0, **options):
    rng = np.random.default_rng(0)
    fixes = motion(TIME - late)[0] + rng.normal(0, fix_u, len(TIME))
    fixes[np.arange(len(TIME)) % every > 0] = np.nan
    columns = {"ax": (sensed + rng.normal(0, 0.01, len(TIME)))[rows], "x": fixes[rows]}
    log = Recording.from_arrays(columns, {"ax": "m/s^2", "x": "m"}, time=TIME[rows])
    return run_step("position_fusion", log, **options)


def scores(outcome):
    """Give the path's errors in standard uncertainties, and its median uncertainty."""
    path = outcome.value.tables["path"]
    errors = path["x"].value - motion(path["time"].value)[0]
    return np.sqrt(np.mean((errors / path["x"].u) ** 2)), np.median(path["x"].u)


def near(quantity, truth, largest_u):
    return abs(quantity.value - truth) < 3 * quantity.u < 3 * largest_u


def test_the_scale_factor_and_the_offset_are_found():
    outcome = fused(1.015 * motion(TIME)[1] + 0.3)
    assert near(outcome.value["scale_factor"], 1.015, 0.004)
    assert near(outcome.value["offset"], 0.3, 1e-3)
    assert not outcome.warnings


@pytest.mark.parametrize("broadband", [False, True])
def test_vibration_that_the_fixes_do_not_follow_leaves_the_scale_factor(broadband):
    hertz = np.random.default_rng(1).uniform(10, 35, 40) if broadband else np.array([17.0])
    waves = np.sin(2 * np.pi * np.outer(TIME, hertz)).sum(axis=1) / np.sqrt(len(hertz))
    ringing = 2 * np.sin(np.pi * TIME / 16) ** 2 * waves
    outcome = fused(motion(TIME)[1] + ringing, fix_u=1e-5, every=1, model="white")
    assert near(outcome.value["scale_factor"], 1, 0.01)
    assert "scale_mismatch" not in outcome.warnings


@pytest.mark.parametrize("lag", [0.03, -0.03])
def test_a_lag_within_one_file_is_removed_from_the_later_channel(lag):
    outcome = fused(motion(TIME - max(lag, 0))[1], late=max(-lag, 0))
    assert list(outcome.warnings) == ["lag"] and near(outcome.value["lag"], lag, 2e-3)
    rms, u = scores(outcome)
    assert rms < 1.6 and u < 5e-4


def test_a_stall_widens_the_band_only_there():
    outcome = fused(motion(TIME)[1], rows=np.abs(TIME - 6.5) > 0.5)
    path, (rms, u) = outcome.value.tables["path"], scores(outcome)
    assert "gaps" in outcome.warnings and rms < 1.6 and u < 5e-4
    assert path["time"].value[path["x"].u.argmax()] == pytest.approx(6.5, abs=0.2)


def test_handling_at_an_end_and_spikes_do_not_spoil_the_rest():
    sensed = motion(TIME)[1] + 0.5 * np.sin(5 * TIME) * (TIME < 1.5)
    sensed[[500, 900]] += 8
    outcome = fused(sensed)
    rms, u = scores(outcome)
    assert set(outcome.warnings) == {"disturbed", "spikes"} and rms < 1.6 and u < 5e-4

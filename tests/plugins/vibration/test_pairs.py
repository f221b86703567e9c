"""A sensor and its reference in two files."""

from dataclasses import replace

import numpy as np
import pytest

from proofmass import DataError, Dataset, Recording
from proofmass.testing import run_step
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.burst import fit as burst
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion
from proofmass_plugins.vibration.slide import timing as slide

RATE, LATER = 1000.0, 0.01
TIME = np.arange(8000) / RATE


def logged(role, values, unit, start):
    recording = Recording.from_arrays(
        {role: values}, unit, rate=RATE, name=role, roles={role: role}
    )
    return recording.replace(timebase=replace(recording.timebase, start=start))


def two_files(step, reference_start="2024-05-01T10:00:00.010"):
    """The reference's logger starts 10 ms after the sensor's. The sensor has no delay."""
    rng, times = np.random.default_rng(0), np.array([TIME, TIME + LATER])
    if step == "slide_fit":
        acceleration, position = hand_motion(times.ravel(), rng)
        readings, reference = acceleration[: len(TIME)], position[len(TIME) :]
    else:
        first, second = (burst_motion(t, [(1, 2, 6.0), (4, 2, 9.0)], 10.0) for t in times)
        readings, reference = first[0], second[2]
    readings = readings + simulate_noise(rng, len(TIME), RATE, white_noise=1e-4)
    return Dataset(
        [
            logged("sensor", readings, "m/s^2", "2024-05-01T10:00:00"),
            logged("reference", reference, "m", reference_start),
        ]
    )


@pytest.mark.parametrize("step", ["burst_fit", "slide_fit"])
def test_the_start_times_relate_two_files(step):
    outcome = run_step(step, two_files(step))
    assert outcome.value["delay"].value == pytest.approx(0, abs=1e-5)
    assert not outcome.warnings


@pytest.mark.parametrize(
    ("start", "warnings"), [(None, []), ("2024-05-01T11:00:00", ["clocks_differ"])]
)
def test_without_usable_start_times_the_offset_is_a_delay(start, warnings):
    outcome = run_step("burst_fit", two_files("burst_fit", start))
    assert outcome.value["delay"].value == pytest.approx(LATER, abs=1e-5)
    assert list(outcome.warnings) == warnings


def test_an_empty_reference_is_named():
    empty = logged("reference", TIME * np.nan, "m", None)
    with pytest.raises(DataError, match="is empty"):
        run_step("burst_fit", Dataset([two_files("burst_fit")[0], empty]))


@pytest.mark.parametrize("step", ["burst_fit", "slide_fit"])
def test_a_delay_that_does_not_converge_is_reported(step, monkeypatch):
    if step == "burst_fit":
        monkeypatch.setattr(burst, "_SETTLED_DELAY", 0)
    else:
        monkeypatch.setattr(slide, "_MOST_ITERATIONS", 1)
        monkeypatch.setattr(slide, "_rough_delay", lambda *_: 0.005)
    assert "not_converged" in run_step(step, two_files(step)).warnings

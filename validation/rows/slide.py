"""Strokes by hand on a slide, against a position sensor on the same logger."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass import Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.simulation.lab import LabSensor
from validation.experiment import Row, Trial, claims_of

_RATE, _MOTION_HZ, _ENCODER_STEP = 200.0, 2.5, 1e-6
_CLOCK = {"skew": "taking the position and its clock as exact"}


def strokes(seconds: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give acceleration and position of uneven strokes near 2 Hz, from rest to rest."""
    pace = rng.uniform(1.6, 2.2)
    hz = pace * np.r_[1, rng.uniform(0.85, 1.15, 3), rng.uniform(1.8, 3.2, 3)]
    peaks = rng.uniform(6, 12) * np.array([0.8, 0.07, 0.07, 0.07, 0.03, 0.03, 0.03])
    omega, phases = 2 * np.pi * hz, rng.uniform(0, 2 * np.pi, len(hz))

    def position(time: np.ndarray) -> np.ndarray:
        ramp = np.clip(np.minimum(time, seconds - time) - 0.2, 0, 1)
        envelope = ramp - np.sin(2 * np.pi * ramp) / (2 * np.pi)
        return envelope * (np.sin(np.outer(time, omega) + phases) @ (peaks / omega**2))

    time, step = np.arange(round(seconds * _RATE)) / _RATE, 2e-5
    now = position(time)
    return (position(time - step) - 2 * now + position(time + step)) / step**2, now


def _run(
    lab: FlawedLab, sensor: LabSensor, seconds: float, pitch: float, rng: np.random.Generator
) -> Recording:
    acceleration, position = strokes(seconds, rng)
    felt = acceleration * np.cos(pitch) - STANDARD_GRAVITY * np.sin(pitch)
    encoder = {"position": (_ENCODER_STEP * np.round(position / _ENCODER_STEP), "m")}
    return lab.record(_RATE, {sensor: felt[:, None]}, encoder, pause=seconds)


def _truth(sensor: LabSensor) -> dict[str, float]:
    truth = sensor.truth()
    return {"scale_factor": 1 / truth["A"].item(), "offset": truth["offset"].item()}


def one_run(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Fifteen seconds on a level slide."""
    lab = FlawedLab(rng, flaws, duration=15, motion_hz=_MOTION_HZ)
    sensor = lab.sensor(axes=1)
    write_raw(folder / "strokes.csv", _run(lab, sensor, 15, 0.0, rng))
    return Trial({}, claims_of("calibration", _truth(sensor)))


def pitches(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Eight seconds at each of five pitches in rising order, a file each."""
    angles, best = [-10, -5, 0, 5, 10], rng.uniform(-2, 2)
    lab = FlawedLab(rng, flaws, duration=16 * len(angles), motion_hz=_MOTION_HZ)
    sensor = lab.sensor(axes=1)
    for number, angle in enumerate(angles, 1):
        write_raw(folder / f"run{number}.csv", _run(lab, sensor, 8, np.radians(angle - best), rng))
    return Trial({"angle": angles}, claims_of("alignment", {**_truth(sensor), "angle": best}))


ROWS = [
    Row("slide", "slide", one_run, "slide", unseen=_CLOCK),
    Row("slide-alignment", "slide-alignment", pitches, "slide", unseen=_CLOCK),
]

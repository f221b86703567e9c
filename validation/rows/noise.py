"""Long records of one channel at rest."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.simulation.flaws import SIZES
from proofmass_plugins.toolkit.simulation.lab import LabSensor
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from validation.experiment import Row, Trial, claims_of

_SIZES = SIZES["accelerometer"]
_WANDERING = {"flicker", "bias_walk", "temperature"}


def _record(
    seed: int | np.integer, flaws: Sequence[str], felt: np.ndarray, rate: float, **sensor: Any
) -> tuple[Recording, LabSensor, FlawedLab]:
    """Record one axis. The same seed with ``white_noise=0`` gives the same drift, and no noise."""
    lab = FlawedLab(np.random.default_rng(seed), flaws, duration=len(felt) / rate)
    part = lab.sensor(axes=1, **{"calibrated": True, **sensor})
    return lab.record(rate, {part: felt[:, None]}), part, lab


def _white_noise(sensor: LabSensor, flaws: Sequence[str], rate: float) -> float:
    rounded = "rounding" in flaws
    return sensor._dither * _SIZES.lsb / np.sqrt(rate) if rounded else sensor.white_noise


def at_rest(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Ten minutes of an upright axis, at a rate that folds the mains down among its drift."""
    rate, duration, seed = 25.0, 600.0, rng.integers(2**62)
    felt = np.full(round(rate * duration), STANDARD_GRAVITY)
    if "flicker" in flaws:  # the lab's is drawn at 9 Hz, so it is not 1/f up to half this rate
        felt += simulate_noise(rng, len(felt), rate, bias_instability=_SIZES.flicker)
    recording, sensor, _ = _record(seed, [f for f in flaws if f != "flicker"], felt, rate)
    write_raw(folder / "rest.csv", recording)
    ramp = 0.0
    if "temperature" in flaws:  # the room's steady rise, beside its thermostat's 1.5 cycles
        time = np.arange(len(felt)) / rate
        phase = 3 * np.pi * time / duration
        design = np.column_stack([time, time**0, np.sin(phase), np.cos(phase)])
        drift = _record(seed, flaws, felt, rate, white_noise=0)[0]["ax"]
        ramp = abs(np.linalg.lstsq(design, drift, rcond=None)[0][0])
    truth = {
        "quantisation": 0.0,
        "white_noise": _white_noise(sensor, flaws, rate),
        "bias_instability": _SIZES.flicker if "flicker" in flaws else 0.0,
        "random_walk": _SIZES.bias_walk / np.sqrt(duration) if "bias_walk" in flaws else 0.0,
        "ramp": ramp,
    }
    return Trial({}, claims_of("noise", truth))


def from_power_on(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """A quarter of an hour of an upright axis that settles by 2 to 8 mg within minutes.

    The flaw ``warm_up`` adds a second time constant, so that only the levels have a truth. A bias
    that wanders has no true level.
    """
    rate, time, seed = 10.0, np.arange(9000) / 10.0, rng.integers(2**62)
    change = rng.choice([-1, 1]) * rng.uniform(2e-3, 8e-3) * STANDARD_GRAVITY
    constant = rng.uniform(60, 180)
    felt = STANDARD_GRAVITY - change * np.exp(-time / constant)
    recording, _, lab = _record(seed, flaws, felt, rate)
    write_raw(folder / "start.csv", recording)
    change, final = change * np.exp(lab.lead / constant), STANDARD_GRAVITY
    if {"warm_up", "nonlinearity"} & set(flaws):
        exact = _record(seed, flaws, felt, rate, white_noise=0)[0]["ax"]
        design = np.exp(-np.outer(time, [0, 1 / constant, 3 / 900]))
        final = np.linalg.lstsq(design, exact, rcond=None)[0][0]
        change = final - exact[0]
    truth = {"change": change}
    if "warm_up" not in flaws:
        truth |= {"time_constant": constant, "settling_time": constant * np.log(100)}
    if not _WANDERING & set(flaws):
        truth |= {"initial": final - change, "final": final}
    return Trial({}, claims_of("warm_up", truth))


def shorted(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """A minute in volts of a chain whose amplifier has a 1/f corner of 1 Hz.

    Drift, hum and a filter change the rms that there is to measure, so it is not judged with them.
    """
    rate, samples = 200.0, 12_000
    flicker = _SIZES.white_noise * np.sqrt(2 * np.pi)
    felt = simulate_noise(rng, samples, rate, bias_instability=flicker)
    recording, sensor, _ = _record(rng.integers(2**62), flaws, felt, rate, calibrated=False)
    write_raw(folder / "shorted.csv", recording)
    volts, white = 1 / abs(sensor.truth()["A"].item()), _white_noise(sensor, flaws, rate)
    flicker = np.hypot(flicker, _SIZES.flicker if "flicker" in flaws else 0)
    truth = {
        "measured_density": np.sqrt(2) * white * volts,
        "measured_corner": (flicker / white) ** 2 / (2 * np.pi),
    }
    if not {*_WANDERING, "warm_up", "hum", "low_pass"} & set(flaws):
        truth["measured_noise"] = np.sqrt(white**2 * rate + felt.var()) * volts
    return Trial({}, claims_of("budget", truth))


ROWS = [
    Row("noise", "noise", at_rest, "noise", bounds=("upper_bound", "undetermined", "kalibr_bound")),
    Row("warm-up", "warm-up", from_power_on, "warm-up"),
    # A shorted input feels no bracket.
    Row("daq-budget", "daq-budget", shorted, "daq-budget", apart=("ringing",)),
]

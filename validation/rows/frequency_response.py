"""An accelerometer with a resonance on a shaker, beside a reference accelerometer."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from proofmass import Result
from proofmass_plugins.toolkit import FlawedLab, write_raw
from validation.experiment import Claim, Row, Trial

_RATE, _DURATION, _AMPLITUDE, _REFERENCE_NOISE = 1000.0, 12.0, 3.0, 2e-3
_STEPS_HZ = (20, 25, 31.5, 40, 63, 80, 100, 125)
_NATURAL_HZ, _DAMPING, _DELAY = 150.0, 0.3, 4e-4
_JUDGED = 8  # points, evenly spread over the table


def true_response(hz: np.ndarray) -> np.ndarray:
    """Give the sensor's response, relative to that at 0 Hz."""
    ratio = hz / _NATURAL_HZ
    return np.exp(-2j * np.pi * hz * _DELAY) / (1 - ratio**2 + 2j * _DAMPING * ratio)


def motion(excitation: str, rng: np.random.Generator) -> np.ndarray:
    """Give the shaker's acceleration. It fades in and out, and a sine has 1 % of harmonics."""
    time = np.arange(round(_DURATION * _RATE)) / _RATE
    fade = np.sin(np.pi / 2 * np.clip(np.minimum(time, _DURATION - time) / 0.2, 0, 1)) ** 2
    if excitation == "random":
        hz = np.fft.rfftfreq(len(time), 1 / _RATE)
        noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(len(time))) * ((hz > 10) & (hz < 200)))
        return fade * _AMPLITUDE * noise / noise.std()
    steps = np.repeat(_STEPS_HZ, len(time) // len(_STEPS_HZ))
    hz = steps if excitation == "stepped" else np.geomspace(20, 125, len(time))
    phase = 2 * np.pi * (np.cumsum(hz) / _RATE + rng.random())
    return fade * _AMPLITUDE * (np.sin(phase) + 0.01 * np.sin(2 * phase) + 0.01 * np.sin(3 * phase))


def shaker(folder: Path, rng: np.random.Generator, flaws: Sequence[str], excitation: str) -> Trial:
    """One log of both."""
    moved = motion(excitation, rng)
    hz = np.fft.rfftfreq(len(moved), 1 / _RATE)
    felt = np.fft.irfft(np.fft.rfft(moved) * true_response(hz))
    lab = FlawedLab(rng, flaws, duration=_DURATION)
    sensor = lab.sensor(axes=1)
    reference = moved + _REFERENCE_NOISE * rng.standard_normal(len(moved))
    recording = lab.record(_RATE, {sensor: felt[:, None]}, {"reference": (reference, "m/s^2")})
    write_raw(folder / "shaker.csv", recording)
    static = 1 / sensor.truth()["A"].item()

    def claims(result: Result) -> dict[str, Claim]:
        found, table = result["response"], result["response"].tables["response"]
        rows = np.linspace(0, len(table) - 1, _JUDGED).round().astype(int)
        true = static * true_response(table["frequency"].value[rows])

        def column(name: str, truth: np.ndarray, scale: np.ndarray) -> Claim:
            value, (low, high) = table[name].value, table[name].interval95
            return Claim(value[rows] / scale, low[rows] / scale, high[rows] / scale, truth / scale)

        return {
            "magnitude": column("magnitude", np.abs(true), np.abs(true)),
            "phase": column("phase", np.degrees(np.unwrap(np.angle(true))), np.ones(_JUDGED)),
            "natural frequency": Claim.of(found["natural_frequency"], _NATURAL_HZ),
            "damping": Claim.of(found["damping"], _DAMPING),
        }

    return Trial({}, claims)


ROWS = [
    Row(
        f"frequency-response, {excitation}",
        "frequency-response",
        partial(shaker, excitation=excitation),
        "frequency-response",
        # The sensor's filter and its bracket are part of the response that is measured.
        apart=("low_pass", "ringing"),
        unseen=dict.fromkeys(("nonlinearity", "temperature"), "the amplitude and the temperature"),
    )
    for excitation in ("stepped", "sweep", "random")
]

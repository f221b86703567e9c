"""Bursts on a shaker with harmonics of its own, and loads that heat a sensor."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from proofmass import Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.simulation.flaws import through_bracket
from validation.experiment import Claim, Row, Trial, claims_of

# The shaker's harmonics in its largest burst.
_DISTORTION = np.array([1, 0.03, 0.015, 0.004, 0.002])
_RISE_PERIODS = 2.5
_BURST_RATE, _BURST_SECONDS, _REFERENCE_RATE = 800.0, 8.5, 1000.0
_BURSTS = ((1.0, 1.5, 0.4), (3.5, 1.5, 0.7), (6.0, 1.5, 1.0))  # start, duration, peak in g
_HEAT_RATE, _HEAT_SECONDS, _HEAT_HZ = 64.0, 300.0, 6.3
_LOADS = ((30.0, 50.0, 2.0), (160.0, 50.0, 3.0))


def shaker(
    time: Array, bursts: Sequence[tuple[float, float, float]], hz: float, phases: Array
) -> tuple[Array, Array]:
    """Give acceleration and velocity. Harmonic k grows as power k of the drive."""
    largest = STANDARD_GRAVITY * max(peak for *_, peak in bursts)
    drive, slope, rise = 0 * time, 0 * time, _RISE_PERIODS / hz
    for start, duration, peak in bursts:
        x = np.pi * np.clip(np.minimum(time - start, start + duration - time) / rise, 0, 1)
        share = STANDARD_GRAVITY * peak / largest
        drive += share * (1 - np.cos(x)) / 2
        slope += share * np.sign(start + duration / 2 - time) * np.pi * np.sin(x) / (2 * rise)
    acceleration, velocity = 0 * time, 0 * time
    for k, (size, phase) in enumerate(zip(largest * _DISTORTION, phases, strict=True), 1):
        omega = 2 * np.pi * k * hz
        sine, cosine = np.sin(omega * time + phase), np.cos(omega * time + phase)
        velocity += size * drive**k * sine / omega
        acceleration += size * drive ** (k - 1) * (drive * cosine + k * slope * sine / omega)
    return acceleration, velocity


def bursts(folder: Path, rng: np.random.Generator, flaws: Sequence[str], apart: bool) -> Trial:
    """Shake a nonlinear sensor beside a vibrometer, or an accelerometer on another logger."""
    hz = rng.choice([8.0, 10.0, 12.0])
    motion = partial(shaker, bursts=_BURSTS, hz=hz, phases=rng.uniform(0, 2 * np.pi, 5))
    lab = FlawedLab(rng, {*flaws, "nonlinearity"}, duration=_BURST_SECONDS, motion_hz=hz)
    sensor = lab.sensor(axes=1, calibrated=True)
    felt, velocity = motion(np.arange(_BURST_RATE * _BURST_SECONDS) / _BURST_RATE)
    if apart:
        time = np.arange(_REFERENCE_RATE * _BURST_SECONDS) / _REFERENCE_RATE
        measured = motion(time + rng.uniform(-0.3, 0.3))[0] + rng.normal(0, 5e-3, len(time))
        reference = lab.record_apart(_REFERENCE_RATE, {"reference": (measured, "m/s^2")})
        write_raw(folder / "reference.csv", reference)
    laser = {} if apart else {"reference": (velocity + rng.normal(0, 5e-6, len(felt)), "m/s")}
    write_raw(folder / "sensor.csv", lab.record(_BURST_RATE, {sensor: felt[:, None]}, laser))
    sine = STANDARD_GRAVITY * np.sin(2 * np.pi * np.arange(32) / 32)[:, None]
    vre = 2e6 * sensor.static_response(sine).mean() / STANDARD_GRAVITY
    return Trial({}, partial(_burst_claims, vre=vre, scale=sensor.truth()["A"].item()))


def _burst_claims(result: Result, vre: float, scale: float) -> dict[str, Claim]:
    found = result["compensation"]
    return {
        "VRE": Claim.of(found["vre_per_g2_rms"], vre),
        "scale": Claim.of(found["c"].elements("c")[1][1], scale),
    }


def loads(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Shake a sensor twice, with no reference, and watch it cool."""
    from scipy.signal import lfilter

    lab = FlawedLab(rng, flaws, duration=_HEAT_SECONDS, motion_hz=_HEAT_HZ)
    time = np.arange(_HEAT_RATE * _HEAT_SECONDS) / _HEAT_RATE
    felt = shaker(time, _LOADS, _HEAT_HZ, rng.uniform(0, 2 * np.pi, 5))[0]
    time_constant, gain = rng.uniform(12, 25), rng.choice([-1, 1]) * rng.uniform(5e-5, 1e-4)
    step = 1 / (_HEAT_RATE * time_constant)
    # What heats the sensor is what reaches it.
    load = through_bracket(felt[:, None], np.zeros(1), _HEAT_RATE) if "ringing" in flaws else felt
    felt += gain * lfilter([step], [1, step - 1], load.ravel() ** 2)
    sensor = lab.sensor(axes=1, calibrated=True)
    write_raw(folder / "loads.csv", lab.record(_HEAT_RATE, {sensor: felt[:, None]}), digits=7)
    return Trial({}, claims_of("heating", {"time_constant": time_constant, "bias_gain": gain}))


ROWS = [
    Row("burst", "burst", partial(bursts, apart=True), "burst"),
    Row(
        "burst-kalman",
        "burst-kalman",
        partial(bursts, apart=False),
        "burst",
        unseen={"skew": "its clock as exact"},
    ),
    Row("self-heating", "self-heating", loads, "self-heating"),
]

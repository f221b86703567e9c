"""Paths integrated from inertial sensors alone: a carriage on a rail, a foot and a hand."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass import Estimate, Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import TrueMotion, hand_motion, walk
from proofmass_plugins.motion.simulation.records import save_calibration
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor
from validation.experiment import Claim, Row, Trial

_RATE = 200.0
_MOVE, _PAUSE, _MOVES = 1.2, 2.0, 3  # the rail's seconds in a move and in a rest
_CALIBRATION_U = 0.001  # relative, as from six faces
# Of a consumer part as it comes: scale and cross-axis terms, the two biases in SI, and the delay.
_SCALE_U, _FORCE_BIAS_U, _RATE_BIAS_U, _DELAY_U = 0.005, 0.1, 0.01, 0.002


def _on_path(estimate: Estimate, times: np.ndarray, truth: np.ndarray) -> Claim:
    """Judge the band of x, y and z at some of the file's times."""
    path = estimate.tables["path"]
    value, u = (
        np.array([np.interp(times, path["time"].value, axis, left=np.nan) for axis in part.T]).T
        for part in (path.array(list("xyz")), path.uncertainties(list("xyz")))
    )
    return Claim(value, value - 1.96 * u, value + 1.96 * u, truth)


def _stroke(time: np.ndarray, ramp: float) -> np.ndarray:
    """Give position and acceleration of a unit move that glides between two ramps of speed."""

    def gained(since: np.ndarray) -> np.ndarray:
        phase = 2 * np.pi * np.clip(since / ramp, 0, 1)
        on_ramp = ramp * (phase**2 / 2 + np.cos(phase) - 1) / (2 * np.pi) ** 2
        return np.array([on_ramp + np.maximum(since - ramp, 0), (1 - np.cos(phase)) / ramp])

    return (gained(time) - gained(time - _MOVE + ramp)) / (_MOVE - ramp)


def rail(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Three moves of a carriage, with or without a glide, logged in volts with a calibration."""
    time = np.arange(round((_MOVES * (_MOVE + _PAUSE) + _PAUSE) * _RATE)) / _RATE
    starts = _PAUSE + np.arange(_MOVES) * (_MOVE + _PAUSE)
    lengths, ramp = rng.uniform(0.2, 0.5, _MOVES) * [1, -1, 1], rng.uniform(0.35, 0.6)
    along = np.sum([x * _stroke(time - at, ramp) for x, at in zip(lengths, starts, strict=True)], 0)
    position, acceleration = along[:, :, None] * [1, 0, 0]
    lab = FlawedLab(rng, flaws, duration=time[-1], motion_hz=1 / _MOVE)
    sensor = lab.sensor()
    felt = acceleration + np.array([0, 0, STANDARD_GRAVITY])
    write_raw(folder / "rail.csv", lab.record(_RATE, {sensor: felt}))
    truth, saved = sensor.truth(), folder / "saved" / "calibration.json"
    save_calibration(Sensor(truth["A"], truth["offset"]), saved, _CALIBRATION_U, rng)
    rows = np.searchsorted(time, np.r_[starts + 0.6 * _MOVE, starts[:-1] + _MOVE + _PAUSE / 2])

    def claims(result: Result) -> dict[str, Claim]:
        found = result["displacement"]
        moving, resting = (
            _on_path(found, time[at] + lab.lead, position[at]) for at in np.split(rows, [_MOVES])
        )
        end = Claim.of(found["end_position"], position[-1])
        return {"in moves": moving, "in rests": resting, "end": end}

    return Trial({"calibration": str(saved)}, claims)


def _navigated(
    folder: Path, rng: np.random.Generator, lab: FlawedLab, motion: TrueMotion, settings: dict
) -> Trial:
    """Log a motion with an uncalibrated consumer part that reads in SI units."""
    rate, force = motion.sensed(Earth())
    force = force - _DELAY_U * rng.standard_normal() * np.gradient(force, motion.time, axis=0)
    felt = {}
    for kind, true, bias_u in (
        ("accelerometer", force, _FORCE_BIAS_U),
        ("gyroscope", rate, _RATE_BIAS_U),
    ):
        response = np.eye(3) + _SCALE_U * rng.standard_normal((3, 3))
        sensor = lab.sensor(
            "gyroscope" if kind == "gyroscope" else "accelerometer", calibrated=True
        )
        felt[sensor] = true @ response.T + rng.normal(0, bias_u, 3)
    write_raw(folder / "imu.csv", lab.record(_RATE, felt))
    moving = np.flatnonzero(np.linalg.norm(motion.velocity, axis=1) > 1e-3)
    rows = np.linspace(moving[0], moving[-1], 7).astype(int)[1:-1]

    def claims(result: Result) -> dict[str, Claim]:
        found, times = result["trajectory"], motion.time + lab.lead
        end = Claim.of(found["end_position"], motion.position[-1])
        if lab.lead:  # handling carries the sensor on from where the motion ends
            end = _on_path(found, times[-1:], motion.position[-1:])
        return {"on the way": _on_path(found, times[rows], motion.position[rows]), "end": end}

    return Trial(settings, claims)


def foot(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Four strides round a corner and up a ramp."""
    motion = walk(rng, 4, _RATE, 2.5)
    lab = FlawedLab(rng, flaws, duration=motion.time[-1], motion_hz=5.0)
    return _navigated(folder, rng, lab, motion, {"zero_velocity": True})


def hand(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Five seconds of a hand's motion after a rest, with nothing to aid it."""
    motion = hand_motion(
        rng, 5, _RATE, bandwidth_hz=2, acceleration=1, angular_rate=0.5, rests=(3, 0)
    )
    lab = FlawedLab(rng, flaws, duration=motion.time[-1], motion_hz=2.0)
    return _navigated(folder, rng, lab, motion, {})


_LINEAR = {"nonlinearity": "assumes linear sensors"}
# A drift that is lost in the noise of the only rest cannot be told from motion after it.
_STEADY = dict.fromkeys(["bias_walk", "temperature"], "drift no faster than the rests show")
ROWS = [
    Row("displacement", "displacement", rail, "displacement"),
    Row("strapdown, ZUPT", "strapdown", foot, "strapdown", unseen=_LINEAR),
    Row("strapdown, unaided", "strapdown", hand, "strapdown", unseen=_LINEAR | _STEADY),
]

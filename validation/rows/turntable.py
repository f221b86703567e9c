"""A turntable with an encoder: its three calibrations, and its own tilt."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from validation.experiment import Row, Trial, claims_of, linear_claims

_RATE, _HOLD, _RAMP, _PAUSE, _RPM = 100.0, 3.0, 1.0, 30.0, np.pi / 30
_COUNTS, _RADIUS, _RADIUS_TOLERANCE, _TILT_DEG, _LEVEL_DEG = 8192, 0.14, 5e-4, 0.5, 0.05
X, Y, Z = np.eye(3)


def _steps(levels: np.ndarray, ramp: float = _RAMP) -> np.ndarray:
    """Hold each level in turn, with half a cosine wave from one to the next."""
    time = np.arange(round((len(levels) * (_HOLD + ramp) - ramp) * _RATE)) / _RATE
    starts = _HOLD + (_HOLD + ramp) * np.arange(len(levels) - 1)
    phases = np.pi * np.clip((time[:, None] - starts) / ramp, 0, 1)
    return levels[0] + (1 - np.cos(phases)) / 2 @ np.diff(levels)


def _turn(speeds_rpm: Sequence[float], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Give the angle and the speed. The drive misses each command a little."""
    speed = _steps(np.multiply(speeds_rpm, _RPM * rng.normal(1, 0.005, len(speeds_rpm))))
    return rng.uniform(0, 2 * np.pi) + (np.cumsum(speed) - speed / 2) / _RATE, speed


def _encoder(angle: np.ndarray, zero: int = 0) -> dict[str, tuple[np.ndarray, None]]:
    return {"encoder": ((np.floor(angle / (2 * np.pi) * _COUNTS) + zero) % 2**16, None)}


def _mounted(inward: np.ndarray, up: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give inward, forward and up as rows, in the axes of a sensor mounted with an error."""
    from scipy.spatial.transform import Rotation

    error = Rotation.from_rotvec(np.radians(_TILT_DEG) / 1.96 * rng.standard_normal(3))
    return error.apply([inward, np.cross(inward, up), up])


def _force(angle: np.ndarray, radius: float, tilt: float, high: float) -> np.ndarray:
    """Give the specific force along inward, forward and up."""
    speed = np.gradient(angle) * _RATE
    level = STANDARD_GRAVITY * np.sin(tilt)
    inward = radius * speed**2 - level * np.cos(high - angle)
    forward = radius * np.gradient(speed) * _RATE + level * np.sin(high - angle)
    return np.column_stack([inward, forward, np.full(len(angle), STANDARD_GRAVITY * np.cos(tilt))])


def _lab(rng: np.random.Generator, flaws: Sequence[str], files: int, speeds: int) -> FlawedLab:
    return FlawedLab(rng, flaws, duration=files * (speeds * (_HOLD + _RAMP) + _PAUSE) - _PAUSE)


def accelerometer(
    folder: Path, rng: np.random.Generator, flaws: Sequence[str], mountings: Sequence[Any]
) -> Trial:
    """One file a mounting, with no start times, on a table whose tilt was measured."""
    speeds = [0, 60, 90, 110, 130, 0]
    lab = _lab(rng, flaws, len(mountings), len(speeds))
    sensor, high = lab.sensor(), rng.uniform(0, 2 * np.pi)
    for number, (_, inward, up) in enumerate(mountings, 1):
        angle, _ = _turn(speeds, rng)
        radius = rng.normal(_RADIUS, _RADIUS_TOLERANCE / 1.96)
        felt = _force(angle, radius, np.radians(_LEVEL_DEG), high) @ _mounted(inward, up, rng)
        counts = _encoder(angle, int(rng.integers(2**16)))
        write_raw(
            folder / f"run{number}.csv", lab.record(_RATE, {sensor: felt}, counts, pause=_PAUSE)
        )
    settings = {
        "mountings": [written for written, *_ in mountings],
        "counts_per_rev": _COUNTS,
        "radius": _RADIUS,
        "radius_tolerance": _RADIUS_TOLERANCE,
        "tilt_deg": _TILT_DEG,
        "table_tilt_deg": _LEVEL_DEG,
    }
    return Trial(settings, linear_claims(sensor.truth()))


def _block(turn_deg: float) -> tuple[dict[str, float], np.ndarray, np.ndarray]:
    slope, turn = np.radians([35, turn_deg])
    level = np.sin(turn) * X + np.cos(turn) * Y
    inward, up = (
        np.cos(slope) * level - np.sin(slope) * Z,
        np.sin(slope) * level + np.cos(slope) * Z,
    )
    return {"slope_deg": 35, "turn_deg": turn_deg}, inward, up


def gyroscope(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """Each axis up in turn, spun both ways. Neither the mountings nor their tilt are stated."""
    speeds = [0, 20, 45, -20, -45, 0]
    lab = _lab(rng, flaws, 3, len(speeds))
    sensor = lab.sensor("gyroscope")
    for number, (inward, up) in enumerate([(Y, X), (Z, Y), (X, Z)], 1):
        angle, speed = _turn(speeds, rng)
        felt = np.outer(speed, _mounted(inward, up, rng)[2])
        counts = _encoder(angle, int(rng.integers(2**16)))
        write_raw(
            folder / f"run{number}.csv", lab.record(_RATE, {sensor: felt}, counts, pause=_PAUSE)
        )
    return Trial({"counts_per_rev": _COUNTS}, linear_claims(sensor.truth()))


def tilt(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One log of rests at eight angles in order, and at the first again."""
    angle = _steps(np.radians(np.arange(0, 361, 45) + rng.normal(0, 1, 9)), ramp=1.5)
    size, high = rng.uniform(0.05, 0.5), rng.uniform(0, 2 * np.pi)
    lab = FlawedLab(rng, flaws, duration=len(angle) / _RATE)
    sensor = lab.sensor(calibrated=True)
    felt = _force(angle, _RADIUS, np.radians(size), high) @ _mounted(X, Z, rng)
    write_raw(folder / "log.csv", lab.record(_RATE, {sensor: felt}, _encoder(angle)))
    truth = {"tilt": size, "slope": size * np.array([np.cos(high), np.sin(high)])}
    return Trial({"counts_per_rev": _COUNTS}, claims_of("tilt", truth))


_SQUARE = [("+x in +z up", X, Z), ("+y in +x up", Y, X), ("+z in +y up", Z, Y)]
_BLOCKS = [_block(turn) for turn in (45, 165, 285)]
ROWS = [
    Row("turntable", "turntable", partial(accelerometer, mountings=_SQUARE), "turntable"),
    Row("turntable-gyro", "turntable-gyro", gyroscope, "turntable"),
    Row(
        "turntable-kalman",
        "turntable-kalman",
        partial(accelerometer, mountings=_BLOCKS),
        "turntable-kalman",
    ),
    Row("table-tilt", "table-tilt", tilt, "table-tilt"),
]

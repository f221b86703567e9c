"""Calibrations from still poses: more of them, or longer ones where their number is fixed."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.experiments import USUAL_ROWS, Written
from benchmarks.simulated import write_csv
from proofmass import Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.poses.directions import parse_directions
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.sensor import (
    Sensor,
    digital_accelerometer,
    digital_gyroscope,
    tilted,
)

RATE = 1000
TILT_DEG = 0.25
STDS = 5  # by which a result may miss the truth
POSE_SECONDS = 6  # of `hand_held`, with the move to the next


def write_log(path: Path, raw: np.ndarray, unit: str, **more: np.ndarray) -> None:
    """Write an accelerometer's channels, and then any of a gyroscope."""
    names = [f"{sensor}{axis} ({unit})" for sensor in "ag" for axis in "xyz"]
    columns = dict(zip(names if raw.shape[1] > 1 else [names[2]], raw.T, strict=False))
    write_csv(path, [{"time (s)": np.arange(len(raw)) / RATE, **columns, **more}])


def finds(**sensors: Sensor) -> Callable[[Result], None]:
    def check(result: Result) -> None:
        for step, sensor in sensors.items():
            for name, truth in (("A", sensor.A), ("offset", sensor.offset)):
                found = result[step][name]
                assert np.all(np.abs(found.value - truth) <= STDS * found.u), (step, name)

    return check


def triangular(rng: np.random.Generator) -> Sensor:
    """Draw an accelerometer in the frame that an ellipsoid's fit gives."""
    sensor = digital_accelerometer(rng)
    return Sensor(np.triu(sensor.A), sensor.offset, noise=3.0, lsb=1.0)


def by_hand(factor: int, rng: np.random.Generator) -> hand_held.Motion:
    poses = factor * USUAL_ROWS // (POSE_SECONDS * RATE)
    return hand_held.hand_held(hand_held.scattered(poses, rng), RATE, rng)


def multi_position(folder: Path, factor: int) -> Written:
    rng = np.random.default_rng(0)
    accel, gyro, motion = triangular(rng), digital_gyroscope(rng), by_hand(factor, rng)
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(motion.rate, rng)])
    write_log(folder / "log.csv", raw, "count")
    return Written(finds(accelerometer=accel, gyroscope=gyro))


def ellipsoid(folder: Path, factor: int) -> Written:
    rng = np.random.default_rng(0)
    sensor = triangular(rng)
    write_log(folder / "log.csv", sensor.read(by_hand(factor, rng).acceleration, rng), "count")
    return Written(finds(calibration=sensor))


def write_pose(
    path: Path, sensor: Sensor, up: np.ndarray, rows: int, rng: np.random.Generator
) -> None:
    write_log(path, sensor.read(np.tile(STANDARD_GRAVITY * up, (rows, 1)), rng), "V")


def two_step(folder: Path, factor: int) -> Written:
    """One file a pose: 12 free poses and 6 about each edge, times the factor."""
    rng = np.random.default_rng(0)
    sensor = Sensor.random(rng, noise=1.5e-3, lsb=1e-4)
    groups = {"free": hand_held.scattered(12 * factor, rng)}
    for axis, name in enumerate("xyz"):
        groups[f"turn_{name}"] = hand_held.turn_poses(axis, 6 * factor, TILT_DEG, rng)
    for name, directions in groups.items():
        for number, up in enumerate(directions, 1):
            write_pose(folder / f"{name}_{number:03}.csv", sensor, up, USUAL_ROWS // 30, rng)
    return Written(finds(calibration=sensor), {"tilt_deg": TILT_DEG})


def one_step(folder: Path, factor: int) -> Written:
    """One file for each of a box's twelve poses."""
    rng = np.random.default_rng(0)
    sensor = Sensor.random(rng, noise=1.5e-3, lsb=1e-4)
    for number, up in enumerate(tilted(parse_directions("box12"), TILT_DEG, rng), 1):
        write_pose(folder / f"pose{number:02}.csv", sensor, up, factor * USUAL_ROWS // 12, rng)
    return Written(finds(calibration=sensor), {"tilt_deg": TILT_DEG})


def one_axis(folder: Path, factor: int) -> Written:
    """One log of five poses, which rings after each move."""
    rng, poses = np.random.default_rng(0), ["+z", "+x+z", "+x", "+x-z", "-z"]
    sensor = Sensor.random(rng, axes=1, noise=1.5e-3, lsb=1e-4)
    levels = STANDARD_GRAVITY * tilted(parse_directions(poses), TILT_DEG, rng)[:, 2]
    time = np.arange(factor * USUAL_ROWS // len(poses)) / RATE
    moves = np.diff(levels, prepend=levels[0])
    ringing = levels[:, None] - np.outer(moves, np.exp(-time / 0.15) * np.cos(20 * time))
    write_log(folder / "log.csv", sensor.read(ringing.reshape(-1, 1), rng), "V")
    return Written(finds(calibration=sensor), {"poses": poses, "tilt_deg": TILT_DEG})


def ferraris(folder: Path, factor: int) -> Written:
    """One labelled log of six faces, with each turn repeated."""
    rng, tolerance_deg = np.random.default_rng(0), 0.5
    accel, gyro = digital_accelerometer(rng, noise=3.0, lsb=1.0), digital_gyroscope(rng)
    sections = hand_held.ferraris_session(RATE, TILT_DEG, tolerance_deg, rng, 17 * factor - 2)
    motion = hand_held.Motion.joined([part for _, part in sections])
    raw = np.hstack([accel.read(motion.acceleration, rng), gyro.read(motion.rate, rng)])
    labels = np.concatenate([np.full(len(part.rate), name or "move") for name, part in sections])
    write_log(folder / "session.csv", raw, "count", part=labels)
    settings = {"tilt_deg": TILT_DEG, "angle_tolerance_deg": tolerance_deg}
    return Written(finds(accelerometer=accel, gyroscope=gyro), settings)


EXPERIMENTS = {
    "multi-position": multi_position,
    "ellipsoid": ellipsoid,
    "two-step": two_step,
    "one-step": one_step,
    "one-axis": one_axis,
    "ferraris": ferraris,
}

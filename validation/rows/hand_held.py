"""Sensors that are moved by hand: ellipsoid, two-step, multi-position and ferraris.

Each experiment is that of its page, and so ends in its first pose.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit import FlawedLab, write_raw
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.hand_held import Motion
from proofmass_plugins.toolkit.simulation.sensor import tilted
from validation.experiment import Claims, Row, Trial, linear_claims

_RATE, _HOLD, _TURN = 100.0, 3.0, 2.0
_MOTION_HZ = 1 / _TURN
_TILT_DEG, _ANGLE_TOLERANCE_DEG = 0.25, 0.5
_WOBBLE = 0.1  # radians: how far a hand strays from the direct turn
_G_SENSITIVITY = np.radians(0.05) / STANDARD_GRAVITY
_CLOCK, _LINEAR = "Hz to be exact", "taken to be linear"


def _rest(attitude: Rotation) -> Motion:
    return hand_held.rest(attitude.inv().apply([0, 0, 1]), _HOLD, _RATE)


def _carry(start: Rotation, end: Rotation, rng: np.random.Generator) -> Motion:
    """Turn about a wandering axis, while the hand accelerates."""
    direct, wobble = (start.inv() * end).as_rotvec(), _WOBBLE * rng.standard_normal(3)
    phase = np.arange(round(_TURN * _RATE))[:, None] / (_TURN * _RATE)

    def vector(phase: np.ndarray) -> np.ndarray:
        share = phase - np.sin(2 * np.pi * phase) / (2 * np.pi)
        return share * direct + np.sin(np.pi * phase) ** 4 * wobble

    angles = vector(phase)
    slope = (vector(phase + 1e-6) - vector(phase - 1e-6)) / (2e-6 * _TURN)
    size = np.maximum(np.linalg.norm(angles, axis=1, keepdims=True), 1e-4)
    across = np.cross(angles, slope)
    rate = slope - (1 - np.cos(size)) / size**2 * across
    rate += (size - np.sin(size)) / size**3 * np.cross(angles, across)
    up = start.inv().apply([0, 0, STANDARD_GRAVITY])
    shake = rng.standard_normal(3) * np.sin(4 * np.pi * phase) * np.sin(np.pi * phase)
    return Motion(Rotation.from_rotvec(-angles).apply(up) + shake, rate)


def _tour(ups: np.ndarray, rng: np.random.Generator) -> list[Motion]:
    """Rest with each direction up, at any heading, and then return to the first."""
    attitudes = [
        Rotation.from_rotvec([0, 0, rng.uniform(-np.pi, np.pi)])
        * Rotation.align_vectors([0, 0, 1], up)[0]
        for up in [*ups, tilted(ups[:1], _TILT_DEG, rng)[0]]
    ]
    parts = [_rest(attitudes[0])]
    for start, end in pairwise(attitudes):
        parts += [_carry(start, end, rng), _rest(end)]
    return parts


def _lab(rng: np.random.Generator, flaws: Sequence[str], motion: Motion) -> FlawedLab:
    return FlawedLab(rng, flaws, duration=len(motion.rate) / _RATE, motion_hz=_MOTION_HZ)


def _in_own_frame(truth: dict) -> tuple[dict, np.ndarray]:
    """Give the truth in the frame where A is upper triangular, and the rotation to that frame."""
    rotation, upper = np.linalg.qr(truth["A"])
    signs = np.sign(np.diag(upper))
    free = np.where(np.tri(3, k=-1, dtype=bool), np.nan, signs[:, None] * upper)
    return truth | {"A": free}, (rotation * signs).T


def _both(accelerometer: dict, gyroscope: dict) -> Claims:
    first = linear_claims(accelerometer, "accelerometer", "accelerometer")
    second = linear_claims(gyroscope, "gyroscope", "gyroscope")
    return lambda result: {**first(result), **second(result)}


def _log_imu(
    folder: Path, rng: np.random.Generator, flaws: Sequence[str], motion: Motion, **more: tuple
) -> tuple[dict, dict]:
    """Log both sensors, and give their truths. The gyroscope feels gravity a little."""
    lab = _lab(rng, flaws, motion)
    accel, gyro = lab.sensor(), lab.sensor("gyroscope")
    felt = motion.rate + motion.acceleration @ (_G_SENSITIVITY * rng.standard_normal((3, 3)))
    write_raw(folder / "log.csv", lab.record(_RATE, {accel: motion.acceleration, gyro: felt}, more))
    return accel.truth(), gyro.truth()


def ellipsoid(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One log of 20 poses."""
    motion = Motion.joined(_tour(hand_held.scattered(20, rng), rng))
    lab = _lab(rng, flaws, motion)
    sensor = lab.sensor()
    write_raw(folder / "log.csv", lab.record(_RATE, {sensor: motion.acceleration}))
    return Trial({}, linear_claims(_in_own_frame(sensor.truth())[0]))


def two_step(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One labelled log of 6 free poses and 6 stops about each edge, with no tilt stated."""
    turns = [hand_held.turn_poses(axis, 6, _TILT_DEG, rng) for axis in range(3)]
    parts = _tour(np.vstack([hand_held.scattered(6, rng), *turns]), rng)
    groups = np.repeat(["free", "x", "y", "z", "again"], [12, 12, 12, 12, 1])
    labels = np.repeat(groups, [len(part.rate) for part in parts])
    motion = Motion.joined(parts)
    lab = _lab(rng, flaws, motion)
    sensor = lab.sensor()
    log = lab.record(_RATE, {sensor: motion.acceleration}, {"group": (labels, None)})
    write_raw(folder / "log.csv", log)
    return Trial({}, linear_claims(sensor.truth()))


def multi_position(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One log of both sensors in 20 poses."""
    motion = Motion.joined(_tour(hand_held.scattered(20, rng), rng))
    accel, gyro = _log_imu(folder, rng, flaws, motion)
    accel, rotation = _in_own_frame(accel)
    return Trial({}, _both(accel, gyro | {"A": rotation @ gyro["A"]}))


def ferraris(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """One labelled log of six faces and two turns about each axis, with no tolerance stated."""
    sections = hand_held.ferraris_session(_RATE, _TILT_DEG, _ANGLE_TOLERANCE_DEG, rng, repeats=2)
    last = sections[-1][1].acceleration[-1] / STANDARD_GRAVITY
    first = tilted(-np.eye(3)[:1], _TILT_DEG, rng)[0]
    sections.append(("", hand_held.carry_to(last, first, 1.5, _RATE, rng)))
    sections.append(("x_a", hand_held.rest(first, 4, _RATE)))
    labels = np.concatenate([np.full(len(part.rate), name or "move") for name, part in sections])
    motion = Motion.joined([part for _, part in sections])
    return Trial({}, _both(*_log_imu(folder, rng, flaws, motion, part=(labels, None))))


ROWS = [
    Row("ellipsoid", "ellipsoid", ellipsoid, "ellipsoid"),
    Row("two-step", "two-step", two_step, "two-step"),
    Row(
        "multi-position",
        "multi-position",
        multi_position,
        "multi-position",
        unseen={"skew": _CLOCK},
    ),
    Row("ferraris", "ferraris", ferraris, "ferraris", unseen={"nonlinearity": _LINEAR}),
]

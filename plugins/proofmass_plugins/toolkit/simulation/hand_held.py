"""Simulated experiments in which the poses are not known."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import even_directions, standard_radians
from proofmass_plugins.toolkit.rotations import perpendiculars, rotate
from proofmass_plugins.toolkit.simulation.sensor import tilted


@dataclass(frozen=True)
class Motion:
    """Specific force in m/s² and angular rate in rad/s in the body's frame, each (n, 3)."""

    acceleration: Array
    rate: Array

    @classmethod
    def joined(cls, parts: Sequence["Motion"]) -> "Motion":
        """Put motions end to end."""
        return cls(np.vstack([p.acceleration for p in parts]), np.vstack([p.rate for p in parts]))


def scattered(count: int, rng: np.random.Generator) -> Array:
    """Give directions spread over the sphere roughly evenly, in random order."""
    return rng.permutation(tilted(even_directions(count), 15, rng))


def turn_poses(axis: int, count: int, tilt_deg: float, rng: np.random.Generator) -> Array:
    """Give gravity's directions as a body is stopped at even steps round a level axis."""
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.column_stack([np.zeros(count), np.cos(angles), np.sin(angles)])
    return tilted(np.roll(circle, axis, axis=1), tilt_deg, rng)


def rest(up: Array, seconds: float, rate_hz: float) -> Motion:
    """Stay at rest with this direction up."""
    count = round(seconds * rate_hz)
    return Motion(np.tile(STANDARD_GRAVITY * up, (count, 1)), np.zeros((count, 3)))


def turn(
    up: Array, vector: Array, seconds: float, rate_hz: float, rng: np.random.Generator
) -> Motion:
    """Turn smoothly through a rotation vector, shaken as by a hand."""
    phase = 2 * np.pi * np.arange(round(seconds * rate_hz))[:, None] / (seconds * rate_hz)
    angle = float(np.linalg.norm(vector))
    main = (phase - np.sin(phase)) / (2 * np.pi) * angle, (1 - np.cos(phase)) / seconds * angle
    gravity = rotate(up, -main[0] * vector / angle)
    shake = rng.standard_normal(3) * np.sin(2 * phase) * np.sin(phase / 2)
    return Motion(STANDARD_GRAVITY * gravity + shake, main[1] * vector / angle)


def carry_to(
    up: Array, target: Array, seconds: float, rate_hz: float, rng: np.random.Generator
) -> Motion:
    """Turn from one pose to another, about any of the axes that will do it."""
    if np.linalg.norm(up + target) < 1e-6:
        return turn(up, np.pi * perpendiculars(up[None])[0, 0], seconds, rate_hz, rng)
    normal, middle = (v / np.linalg.norm(v) for v in (np.cross(target, up), up + target))
    axis = normal + rng.uniform(-0.7, 0.7) * middle
    axis /= np.linalg.norm(axis)
    start, end = (v - axis * (axis @ v) for v in (up, target))
    return turn(
        up, axis * np.arctan2(np.cross(end, start) @ axis, end @ start), seconds, rate_hz, rng
    )


def hand_held(
    directions: Array, rate_hz: float, rng: np.random.Generator, seconds: float = 4.0
) -> Motion:
    """Rest for about ``seconds`` in each pose, and take half as long to reach the next."""
    parts = [rest(directions[0], 2 * seconds, rate_hz)]
    for up, target in pairwise(directions):
        parts.append(carry_to(up, target, seconds / 2, rate_hz, rng))
        parts.append(rest(target, seconds * rng.uniform(0.8, 1.2), rate_hz))
    return Motion.joined(parts)


def ferraris_session(
    rate_hz: float,
    tilt_deg: float,
    tolerance_deg: float,
    rng: np.random.Generator,
    repeats: int = 1,
) -> list[tuple[str, Motion]]:
    """Give labelled sections: for each axis its two faces, and turns with that axis up."""
    sections: list[tuple[str, Motion]] = []
    previous = None
    for axis, name in zip(np.eye(3), "xyz", strict=True):
        for up, face in zip(tilted(np.array([-axis, axis]), tilt_deg, rng), "ap", strict=True):
            if previous is not None:
                sections.append(("", carry_to(previous, up, 1.5, rate_hz, rng)))
            sections.append((f"{name}_{face}", rest(up, 4, rate_hz)))
            previous = up
        for _ in range(repeats):
            angle = 2 * np.pi + standard_radians(tolerance_deg) * rng.standard_normal()
            spin = turn(up, angle * tilted(axis[None], tilt_deg, rng)[0], 4, rate_hz, rng)
            sections += [(f"{name}_rot", spin), ("", rest(up, 2, rate_hz))]
    return sections

"""Poses as the direction that points up: how they are written, and how they are recognised."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from proofmass import UsageError
from proofmass.fitting import coverage_factor
from proofmass_plugins.toolkit.arrays import Array

Written = str | Sequence[float]
SETS = {
    "six": ["+x", "-x", "+y", "-y", "+z", "-z"],
    "box12": ["+x", "-x", "+y", "-y", "+z", "-z", "+x+y", "-x-y", "+y+z", "-y-z", "+x+z", "-x-z"],
}
TOLERANCE_DEG = 10.0  # a reading this near a pose is taken for it; neighbours are 45° apart
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "—": "-", " ": None})
_FACE = re.compile(r"(?:^|[^a-z])(?:([+-])([xyz])|([xyz])[ _]?(p|a|up|down|pos|neg|\+|-))$")
_UP = ("+", "p", "up", "pos")
_FEWER_AXES = 0.7  # of that tolerance: with fewer than three axes, poses lie closer together
_NOMINAL = 1.25  # readings that span 1 g to within this factor may hold both up and down
_OFF_SPHERE = 0.1  # of the radius: more than the channels of one sensor differ in scale


def parse_direction(written: Written) -> Array:
    """Give the unit vector of ``+z``, ``-x+y``, ``z down`` or ``[1, 1, 0]``."""
    vector = np.zeros(3)
    if isinstance(written, str):
        text = written.lower().translate(_SPELLINGS)
        text = re.sub(
            r"^\+?([xyz])_?(?:-|down)$", r"-\1", re.sub(r"^\+?([xyz])_?(?:\+|up)$", r"+\1", text)
        )
        if re.fullmatch(r"[+-]?[xyz]([+-][xyz]){0,2}", text):
            for sign, axis in re.findall(r"([+-]?)([xyz])", text):
                vector["xyz".index(axis)] += -1 if sign == "-" else 1
    elif len(written) in (2, 3):
        vector[: len(written)] = written
    if not vector.any() or not np.isfinite(vector).all():
        raise UsageError(
            f"{written!r} is not a pose",
            "write the direction that points up, such as +z, -x, +x+y or [1, 1, 0]",
            f"or name a whole set: {' or '.join(SETS)}",
        )
    return vector / np.linalg.norm(vector)


def parse_directions(written: str | Sequence[Written]) -> Array:
    """Give the unit vectors of a set's name or a list of poses, shape (n, 3)."""
    if isinstance(written, str):
        written = SETS.get(written.strip().lower()) or re.split(r"[,;]", written)
    return np.array([parse_direction(pose) for pose in written]).reshape(-1, 3)


def face_named(name: str) -> str | None:
    """Give ``+x`` for a name that ends like ``x_p`` or ``x up``, and ``-x`` for ``x_a``."""
    if match := _FACE.search(name.casefold().replace("−", "-")):
        return ("+" if (match[1] or match[4]) in _UP else "-") + (match[2] or match[3])
    return None


def direction_named(label: str) -> Array | None:
    """Give the unit vector that a label names, as ``-x+y``, ``x_p`` or ``[1, 1, 0]``, if any."""
    try:
        if label.startswith("["):
            return parse_direction([float(part) for part in label.strip("[]").split(",")])
        return parse_direction(label)
    except (UsageError, ValueError):
        return parse_direction(face) if (face := face_named(label)) else None


def name_direction(vector: Array) -> str:
    """Write a unit vector as ``+x-z`` if it is a face, edge or corner, else by its components."""
    used = np.abs(vector) > 1e-6
    if used.any() and np.ptp(np.abs(vector[used])) < 1e-6:
        return "".join(f"{'+' if vector[i] > 0 else '-'}{'xyz'[i]}" for i in np.flatnonzero(used))
    return f"[{', '.join(f'{part:.3g}' for part in vector)}]"


def faces_and_edges() -> Array:
    """Give the 6 faces, then the 12 edges at 45°, shape (18, 3)."""
    cube = [v for v in itertools.product((1, -1, 0), repeat=3) if 0 < np.count_nonzero(v) < 3]
    return np.array(
        [v / np.linalg.norm(v) for v in map(np.array, sorted(cube, key=np.count_nonzero))]
    )


def recognise(means: Array, choices: Array, one_g: float | None = None) -> NDArray[np.intp]:
    """Give the index of the pose that each reading shows, or -1 for none.

    Parameters
    ----------
    means
        Raw readings, shape (n, axes). Each channel must rise as its axis points up.
    choices
        The reference of each possible pose in g, shape (m, axes).
    one_g
        The nominal size of 1 g, if the readings are accelerations already.
    """
    trials = [_match(guess, choices) for guess in _normalisations(means, one_g)]
    matched, _ = max(trials, key=lambda trial: (np.sum(trial[0] >= 0), -trial[1]))
    known = matched >= 0
    design = np.column_stack([means - means.mean(axis=0), np.ones(len(means))])
    if (
        known.sum() > 2 * design.shape[1]
        and np.linalg.matrix_rank(choices[matched[known]], 0.1) == means.shape[1]
    ):
        # A rough calibration takes out the misalignment, which may have hidden a few poses.
        matched, _ = _match(
            design @ np.linalg.lstsq(design[known], choices[matched[known]])[0], choices
        )
    return matched


def _match(points: Array, choices: Array) -> tuple[NDArray[np.intp], float]:
    distances = np.linalg.norm(points[:, None] - choices, axis=2)
    nearest = distances.min(axis=1)
    near = nearest <= np.radians(TOLERANCE_DEG) * (1 if points.shape[1] == 3 else _FEWER_AXES)
    return np.where(near, distances.argmin(axis=1), -1), float(np.sum(nearest[near] ** 2))


def _normalisations(means: Array, one_g: float | None) -> list[Array]:
    """Guess the readings in g, in each of the ways that could be right."""
    middle, half_range = (means.max(axis=0) + means.min(axis=0)) / 2, np.ptp(means, axis=0) / 2
    widest = half_range.max() or 1.0
    guesses = [(means - middle) / widest]
    if half_range.min() > 0.5 * widest:
        guesses.append((means - middle) / half_range)
    if means.shape[1] == 3:
        guesses.append(_on_sphere(guesses[0]))
    if one_g:
        guesses = [means / one_g, *(guesses if 1 / _NOMINAL < widest / one_g < _NOMINAL else [])]
    return guesses


def _on_sphere(points: Array) -> Array:
    """Centre and scale points to the unit sphere, ignoring any that lie far off it."""
    used = points
    while True:
        mean = used.mean(axis=0)
        squares = np.sum((used - mean) ** 2, axis=1)
        # Points in one plane leave the centre free across it; the cut-off keeps it in the plane.
        centre = mean + np.linalg.lstsq(2 * (used - mean), squares - squares.mean(), rcond=0.1)[0]
        radii = np.linalg.norm(used - centre, axis=1)
        radius = np.median(radii) or 1.0
        residuals = np.abs(radii / radius - 1)
        if len(used) <= 6 or residuals.max() < _OFF_SPHERE:
            return (points - centre) / radius
        used = np.delete(used, residuals.argmax(), axis=0)


def even_directions(count: int) -> Array:
    """Spread unit vectors evenly over the sphere on a golden spiral, shape (count, 3)."""
    height = 1 - (2 * np.arange(count) + 1) / count
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def name_roughly(direction: Array) -> str:
    """Write a direction roughly, as a face, an edge or three components."""
    rough = np.round(direction / np.abs(direction).max() * 2) / 2 + 0.0
    return name_direction(rough / np.linalg.norm(rough))


def standard_radians(tolerance_deg: float) -> float:
    """Give the standard deviation in radians of an angle with this 95 % tolerance in degrees."""
    return float(np.radians(tolerance_deg) / coverage_factor())


def expanded_degrees(std: float) -> float:
    """Give the 95 % half-width in degrees of an angle with this standard deviation in radians."""
    return float(np.degrees(std) * coverage_factor())

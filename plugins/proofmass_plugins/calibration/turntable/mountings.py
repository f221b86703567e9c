"""How a sensor sits on the table: how that is written, and how it is recognised.

The table's axes at the sensor are inward, forward and up. Forward is the direction of travel at a
positive speed, which is anticlockwise seen from above.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from proofmass import DataError, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import name_direction, parse_direction
from proofmass_plugins.toolkit.poses.patterns import fits_with_brackets

Vector = tuple[float, ...]
Written = str | list[Any] | dict[str, Any]
FACES = np.array([sign * axis for axis in np.eye(3)[::-1] for sign in (1, -1)]) + 0.0
_MOST_LISTED = 12
_KEYS = {"inward", "up", "radius", "slope_deg", "turn_deg"}
_WORDS = re.compile(r"(.+?)[ _]*in(?:ward)?(?:[ ,;_]+(.+?)[ _]*up)?|(.+?)[ _]*up", re.IGNORECASE)
# A comma after "in" joins the two halves of one mounting: `+x in, +z up`.
_BETWEEN = re.compile(r"(?<=[pxyz+-])\s*,\s*(?=[+−-]?[xyz])", re.IGNORECASE)
_FORMS = (
    "write `+x in +z up`, {inward: +x, up: +z, radius: 0.14} or, for a tilted block, "
    "{slope_deg: 35, turn_deg: 45}; for a gyroscope, `+z up` is enough"
)
RIGHT_ANGLE_COSINE = 0.03  # under 2°, which allows for directions written with few digits
_NEAR = 0.25  # a recognised direction lies this near its axis, about 15°
# In g, the range of an offset across channels. A wrong guess of what is up adds about 1 to it.
_ALIKE, _UNLIKE = 0.4, 0.6


@dataclass(frozen=True)
class Mounting:
    """Directions in the sensor's axes, and the radius in metres. ``None`` is not yet known."""

    inward: Vector | None = None
    up: Vector | None = None
    radius: float | None = None

    @property
    def frame(self) -> Array:
        """Inward, forward and up, as columns. A direction left open is any that fits."""
        up = np.array(self.up or across(self.inward or (1, 0, 0))[0])
        inward = np.array(self.inward or across(up)[-2])
        inward = inward - up * (inward @ up)
        inward /= np.linalg.norm(inward)
        return np.column_stack([inward, np.cross(inward, up), up])

    def __str__(self) -> str:
        parts = ((self.inward, "in"), (self.up, "up"))
        return " ".join(f"{name_direction(np.array(v))} {word}" for v, word in parts if v)


def across(direction: Sequence[float] | Array) -> Array:
    """Give the faces at right angles to a direction, z first; or else one direction and back."""
    faces = FACES[np.abs(FACES @ direction) < RIGHT_ANGLE_COSINE]
    side = np.cross(direction, FACES[np.abs(FACES @ direction).argmin()])
    return faces if len(faces) else np.array([side, -side]) / np.linalg.norm(side)


def vector(values: Sequence[float] | Array) -> Vector:
    """Round a direction, so that two spellings of it compare equal."""
    return tuple((np.round(values, 12) + 0.0).tolist())


def parse_mounting(written: Any, radius: float | None, gyroscope: bool) -> Mounting:
    """Read one mounting. A bare direction is inward or, for a gyroscope, up."""
    fields = written if isinstance(written, Mapping) else _from_words(written, gyroscope)
    try:
        if not fields.keys() <= _KEYS:
            raise ValueError
        inward, up = _directions(fields)
        radius = float(fields["radius"]) if "radius" in fields else radius
        if radius is not None and not 0 < radius < np.inf:
            raise ValueError
    except (ValueError, TypeError, UsageError):
        raise UsageError(f"{written!r} is not a mounting", _FORMS) from None
    if inward and up and abs(np.dot(inward, up)) > RIGHT_ANGLE_COSINE:
        raise UsageError(
            f"in the mounting {written!r}, inward and up are not at right angles",
            "give both directions in the sensor's axes",
        )
    return Mounting(inward, up, None if gyroscope else radius)


def _from_words(written: Any, gyroscope: bool) -> dict[str, Any]:
    if isinstance(written, str) and (match := _WORDS.fullmatch(written.strip())):
        return {"inward": match[1], "up": match[2] or match[3]}
    return {"up" if gyroscope else "inward": written}


def _directions(fields: Mapping[str, Any]) -> list[Vector | None]:
    if fields.keys() & {"slope_deg", "turn_deg"}:
        slope, turn = (np.radians(float(fields.get(key, 0))) for key in ("slope_deg", "turn_deg"))
        if fields.keys() & {"inward", "up"} or not np.isfinite(slope + turn):
            raise ValueError
        level = np.array([np.sin(turn), np.cos(turn), 0])
        inward = np.cos(slope) * level - [0, 0, np.sin(slope)]
        return [vector(inward), vector(np.sin(slope) * level + [0, 0, np.cos(slope)])]
    given = [fields.get("inward"), fields.get("up")]
    numbers = [v if v is None or isinstance(v, str) else [float(part) for part in v] for v in given]
    if not all(np.isfinite(v).all() for v in numbers if isinstance(v, list)):
        raise ValueError
    return [None if v is None else vector(parse_direction(v)) for v in numbers]


def listed(written: Written) -> list[Any]:
    """Give the mountings in a list, or in a text such as ``+x in +z up,+y in +z up``."""
    if isinstance(written, str):
        return _BETWEEN.split(written)
    return written if isinstance(written, list) else [written]


def assign(
    written: Written | None, trials: Sequence[str], radius: float | None, gyroscope: bool
) -> list[Mounting]:
    """Give the mounting of each trial, which is known by its file's name or its label."""
    if written is None:
        return [_from_label(trial, radius, gyroscope) for trial in trials]
    if isinstance(written, dict) and not written.keys() & _KEYS:
        return [parse_mounting(_look_up(written, t), radius, gyroscope) for t in trials]
    entries = listed(written)
    if len(entries) not in (1, len(trials)):
        raise DataError(
            f"{len(entries)} mountings are listed, but the data hold {len(trials)} trials",
            f"they are {first_few(trials)}",
            "list one for each, map patterns such as {xin_*: +x in +z up}, or name a `label`",
        )
    return [parse_mounting(entry, radius, gyroscope) for entry in entries] * (
        len(trials) // len(entries)
    )


def first_few(items: Sequence[str], separator: str = ", ") -> str:
    """Join items for a message, with an ellipsis in place of most of a long list."""
    return separator.join(items if len(items) <= _MOST_LISTED else [*items[:_MOST_LISTED], "..."])


def _from_label(trial: str, radius: float | None, gyroscope: bool) -> Mounting:
    try:
        return parse_mounting(trial, radius, gyroscope)
    except UsageError:
        return Mounting(radius=None if gyroscope else radius)


def unused_keys(written: Written | None, trials: Sequence[str]) -> list[str]:
    """Give the keys of a mapping of mountings that fit no trial."""
    if not isinstance(written, dict) or written.keys() & _KEYS:
        return []
    used = {key for trial in trials for key in _fitting_keys(written, trial)}
    return [key for key in written if key not in used]


def _fitting_keys(mapping: Mapping[str, Any], trial: str) -> list[str]:
    names = {name.casefold() for name in (trial, PurePosixPath(trial).stem)}
    keys = [key for key in mapping if key.casefold() in names]
    keys = keys or [key for key in mapping if any(fnmatchcase(n, key.casefold()) for n in names)]
    return keys or [key for key in mapping if any(fits_with_brackets(n, key) for n in names)]


def _look_up(mapping: Mapping[str, Any], trial: str) -> Any:
    keys = _fitting_keys(mapping, trial)
    if len(keys) != 1:
        raise DataError(
            f"{len(keys) or 'none'} of the keys of `mountings` fit {trial}",
            f"the keys are {', '.join(mapping)}",
            "give each file or label exactly one; * stands for any text",
        )
    return mapping[keys[0]]


def recognise_axis(slope: Array, axes: Sequence[int]) -> Vector | None:
    """Give the face along which readings grow with the input, if they follow one."""
    direction = np.zeros(3)
    direction[list(axes)] = slope / (np.linalg.norm(slope) or 1)
    distances = np.linalg.norm(FACES - direction, axis=1)
    return vector(FACES[distances.argmin()]) if distances.min() < _NEAR else None


def recognise_ups(at_rest: Array, mountings: Sequence[Mounting]) -> list[Vector] | None:
    """Find what points up in each mounting from its reading at rest, in g, shape (n, 3).

    One offset must explain them all. If several do, it is the one that is alike on every channel.
    """
    choices = [np.array([m.up]) if m.up else across(m.frame[:, 0]) for m in mountings]
    fits = []
    for offset in at_rest[0] - choices[0]:
        distances = [
            np.linalg.norm(reading - offset - ups, axis=1)
            for reading, ups in zip(at_rest, choices, strict=True)
        ]
        if max(distance.min() for distance in distances) < 2 * _NEAR:
            ups = [
                vector(c[distance.argmin()]) for c, distance in zip(choices, distances, strict=True)
            ]
            fits.append((np.ptp(offset), ups))
    fits.sort(key=lambda fit: fit[0])
    if not fits:
        return None
    # With the same axis up throughout, a wrong guess changes only what is undetermined anyway.
    clear = (
        len(fits) == 1 or fits[0][0] < _ALIKE < _UNLIKE < fits[1][0] or len(set(fits[0][1])) == 1
    )
    return fits[0][1] if clear else None

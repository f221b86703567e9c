"""Gravity as a check of an accelerometer's unit."""

import numpy as np

from proofmass import DataError
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array

_STEADY = 0.3  # relative scatter of a small reading that can still be gravity, and not motion
_MISTAKE_TOLERANCE = 0.15  # relative; wide enough for an uncalibrated sensor's errors
_GRAVITY_MISSING = 0.3  # g; a reading below this has had gravity removed
# By the size of gravity as it is read, in g.
_MISTAKES = {
    1 / STANDARD_GRAVITY: "the readings are in g, but are taken as m/s²; state --set unit=g",
    STANDARD_GRAVITY: 'the readings are in m/s², but are taken as g; state --set "unit=m/s^2"',
    1e3: "the readings are in mg, but are taken as g; state --set unit=mg",
    1e3 / STANDARD_GRAVITY: "the readings are in mg, but are taken as m/s²; state --set unit=mg",
}


def unit_mistake(force: Array, tolerance: float) -> str | None:
    """Name the wrong unit, if any, that would make gravity read as ``force``, shape (n, axes)."""
    sizes = np.linalg.norm(force, axis=1) / STANDARD_GRAVITY
    size = float(np.median(sizes))
    for ratio, mistake in _MISTAKES.items():
        if abs(size / ratio - 1) < tolerance and (ratio > 1 or np.std(sizes) < _STEADY * size):
            return mistake
    return None


def require_gravity(force: Array, tolerance: float) -> None:
    """Refuse forces, shape (n, 3), whose median size misses 1 g by the relative ``tolerance``."""
    size = float(np.median(np.linalg.norm(force, axis=1))) / STANDARD_GRAVITY
    if 1 / (1 + tolerance) < size < 1 + tolerance:
        return
    found = f"at the start the accelerometer reads {size * STANDARD_GRAVITY:.3g} m/s², not 9.8"
    if mistake := unit_mistake(force, _MISTAKE_TOLERANCE):
        raise DataError("the acceleration is in the wrong unit", found, mistake)
    if size < _GRAVITY_MISSING:
        raise DataError(
            "gravity is missing from the acceleration",
            found,
            "use the specific force, not a linear or high-pass filtered acceleration",
        )
    raise DataError(
        "the acceleration is in the wrong unit, or is not calibrated",
        found,
        "check `channels` and `unit`, or give a `calibration`",
    )

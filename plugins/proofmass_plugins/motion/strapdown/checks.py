"""Detecting from the readings that the gyroscope's unit or axes are wrong."""

from itertools import permutations, product

import numpy as np

from proofmass import DataError
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.strapdown.mechanisation import (
    ATTITUDE,
    DELTA_VELOCITY,
    STEP,
    first_state,
    increments,
    navigate,
    update_edges,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.rotations import to_level

_DEGREES = 180 / np.pi
_WINDOW, _EXAMINED = 2.0, 120.0  # seconds
_FASTEST = 100.0  # rad/s; gyroscopes end at about 70
_LEVEL = 0.05  # rad/s rms: more than a vehicle pitches and rolls, and less than a tight bend
# Limits on `_wander`, in m/s². With the right units and axes it holds little but the motion itself.
_LOST = 1.0  # gravity's direction is about 6° off: try degrees, and other axes
_SUSPECT = 0.5  # lower, since with rates 57 times too small only the true tilt shows
_BETTER = 3  # another unit or order of axes must lower it by this factor
_NO_WORSE = 0.3  # for impossibly fast rates, degrees need only be no worse by this margin


def require_upright_gravity(time: Array, rate: Array, force: Array) -> None:
    """Refuse rates that keep gravity pointing up far better in another unit or on other axes."""
    stop = int(np.searchsorted(time, time[0] + _EXAMINED))
    width = max(round(stop / (time[stop - 1] - time[0]) / 400), 1)
    starts = np.arange(0, stop // width * width, width)
    times, rates, forces = (
        np.add.reduceat(part[: starts[-1] + width], starts) / width for part in (time, rate, force)
    )
    stated, smaller = (_wander(times, scale * rates, forces) for scale in (1, 1 / _DEGREES))
    fast = np.abs(rates).max() > _FASTEST
    # In a long bend the force does wander, and would seem steady at a far lower or higher rate.
    bending = _only_bends(times, rates, forces)
    lost = stated > _LOST and not bending
    if lost and not fast:
        _require_shared_axes(times, rates, forces, min(stated / _BETTER, smaller))
    if (lost and smaller < stated / _BETTER) or (fast and smaller < stated + _NO_WORSE):
        raise DataError(
            "the gyroscope reads degrees, but they are taken for radians",
            f"as stated it rotates at up to {np.abs(rate).max():.3g} rad/s, and gravity wanders by "
            f"{stated:.2g} m/s²; in degrees it wanders by {smaller:.2g} m/s²",
            "state --set gyro_unit=deg/s, or deg for increments",
        )
    if (
        stated > _SUSPECT
        and not bending
        and (larger := _wander(times, _DEGREES * rates, forces)) < stated / _BETTER
    ):
        raise DataError(
            "the gyroscope reads radians, but they are taken for degrees",
            f"as stated gravity wanders by {stated:.2g} m/s²; in radians by {larger:.2g} m/s²",
            "state --set gyro_unit=rad/s, or rad for increments",
        )


def _only_bends(time: Array, rate: Array, force: Array) -> bool:
    """Tell whether the rates, as stated, turn the body about the vertical and hardly tilt it."""
    up = force[time <= time[0] + 0.5].mean(axis=0)
    up /= np.linalg.norm(up)
    tilting = np.mean(np.sum(np.cross(rate, up) ** 2, axis=1))
    return bool(tilting < _LEVEL**2 < np.mean((rate @ up) ** 2))


def _require_shared_axes(time: Array, rate: Array, force: Array, bound: float) -> None:
    """Refuse rates whose axes, in another order or sign, bring the wander below ``bound``."""
    wanders = {
        (order, signs): _wander(time, np.ascontiguousarray(rate[:, order] * signs), force)
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    }
    order, signs = best = min(wanders, key=wanders.__getitem__)
    if wanders[best] < bound:
        axes = ", ".join(
            f"{'-' if sign < 0 else ''}{'xyz'[at]}" for at, sign in zip(order, signs, strict=True)
        )
        raise DataError(
            "the gyroscope's axes are not the accelerometer's",
            f"as stated gravity wanders by {wanders[(0, 1, 2), (1, 1, 1)]:.2g} m/s²; with the "
            f"gyroscope's axes taken as {axes} it wanders by {wanders[best]:.2g} m/s²",
            "name `gyro_channels` in the accelerometer's order; both sensors must be right-handed, "
            "so correct a sign in the file or with a calibration",
        )


def _wander(time: Array, rate: Array, force: Array) -> float:
    """Give the rms change of the mean force from window to window, in a frame fixed in space."""
    if len(time) < 8:
        return 0.0
    steps = increments(time, rate, force, update_edges(len(time), 1))
    states = navigate(steps, first_state(Earth(), [0, 0, 0, 1]), Earth())
    level_dv = to_level(
        states[:-1, ATTITUDE : ATTITUDE + 4], steps[:, DELTA_VELOCITY : DELTA_VELOCITY + 3]
    )
    count = max(round((time[-1] - time[0]) / _WINDOW), 3)
    # Tapered windows keep the acceleration of the motion itself out of the means.
    taper = np.hanning(2 * (len(steps) // (count + 1)))
    starts = np.arange(count) * (len(taper) // 2)
    windows = [slice(start, start + len(taper)) for start in starts]
    means = np.array([taper @ level_dv[w] / (taper @ steps[w, STEP] + 1e-300) for w in windows])
    changes = np.sum(np.diff(means, axis=0) ** 2, axis=1)
    shrunk = (np.linalg.norm(means, axis=1) - STANDARD_GRAVITY) ** 2
    return float(np.sqrt(changes.mean() + shrunk.mean()))

"""Which rows to trust: fading out gaps, knocks and the ends of the record."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_cdt

from proofmass_plugins.vibration.burst.rows import Reduction, Rows

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
_KNOCK = 7.0  # standard deviations
_MOST_LOST = 0.4  # of the vibration's energy; more than that is no accident but the sensor's way


def bell(count: int) -> Array:
    """Give weights that rise and fall so smoothly that differentiated noise does not leak in."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 4


def fade(usable: Mask, plan: Reduction) -> Array:
    """Give weights that are 0 on unusable rows and rise smoothly to 1 away from them."""
    first, last = np.flatnonzero(usable)[[0, -1]]
    inner = usable.copy()
    inner[:first] = inner[last:] = True
    weights = np.ones(len(usable))
    if not inner.all():
        weights = _ramp(distance_transform_cdt(inner) / (plan.reach / 2))
    index = np.arange(len(usable))
    length = max(min(0.03 * len(usable), 10 * plan.period), plan.reach / 2)
    return weights * _ramp(np.minimum(index - first, last - index) / length)


def _ramp(x: Array) -> Array:
    x = np.clip(x, 0, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)


def baseline(residuals: Array, weights: Array, plan: Reduction) -> Array:
    """Give the slow part of the residuals, carried across the rows without weight."""
    size = min(max(round(4 * plan.period), 64), len(residuals) // 4)
    count = len(residuals) // size * size
    blocks = weights[:count].reshape(-1, size) * bell(size)
    totals = blocks.sum(axis=1)
    good = totals >= 0.7 * totals.max()
    index = np.arange(len(residuals))
    times, levels = (
        np.sum(blocks * np.nan_to_num(part[:count]).reshape(-1, size), axis=1)[good] / totals[good]
        for part in (index, residuals)
    )
    return np.interp(index, times, levels)


def knocks(residuals: Array, weights: Array, rows: Rows, floor: float) -> Mask:
    """Mark short stretches that the fit misses by far more than it does their surroundings.

    These are knocks, dropouts of the reference, and burst edges too sharp for the sample rate.
    """
    plan, lost = rows.plan, np.zeros(len(rows), dtype=bool)
    misses = np.abs(np.nan_to_num(residuals - baseline(residuals, weights, plan)))
    size = min(max(round(3 * plan.period), 5 * plan.reach), len(misses))
    local = np.median(misses[: len(misses) // size * size].reshape(-1, size), axis=1)
    local = np.pad(np.maximum(local, np.median(local)), (1, 2), mode="edge")
    # A short burst fills too little of a block to raise its median, so its own counts too.
    swing = np.nan_to_num(rows.terms[0] - np.nanmedian(rows.terms[0])) ** 2
    moving = np.convolve(swing, np.ones(size // 3) / (size // 3), "same") > 0.2 * swing.max()
    around = np.repeat(np.max([local[:-2], local[1:-1], local[2:]], axis=0), size)[: len(misses)]
    usual = np.maximum(around, np.median(misses[moving]) if moving.any() else 0)
    if (struck := misses > _KNOCK * np.maximum(1.48 * usual, floor)).any():
        lost = distance_transform_cdt(~struck) <= plan.reach // 4
    return lost & (swing[lost].sum() < _MOST_LOST * swing.sum())

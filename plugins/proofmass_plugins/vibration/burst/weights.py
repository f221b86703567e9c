"""The weights of the rows: tapering around gaps, outliers and the ends of the record."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_cdt

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import MAD_TO_STD
from proofmass_plugins.vibration.burst.rows import BurstRows, Reduction

Mask = NDArray[np.bool_]
_OUTLIER_STDS = 7.0  # normal noise does not reach this in any record
_MOST_LOST = 0.4  # of the vibration's energy; more is the sensor's behaviour, not outliers
_FULL_BLOCK = 0.7  # of the weight; a block with less does not average out the vibration
_MOVING = 0.2  # of the peak square; a sine's mean square is 0.5 of it


def smooth_window(count: int) -> Array:
    """Give weights that rise and fall so smoothly that differentiated noise does not leak in."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 4


def taper(usable: Mask, plan: Reduction) -> Array:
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
    """Give the slow part of the residuals, interpolated across the rows without weight."""
    size = min(max(round(4 * plan.period), 64), len(residuals) // 4)
    count = len(residuals) // size * size
    blocks = weights[:count].reshape(-1, size) * smooth_window(size)
    totals = blocks.sum(axis=1)
    good = totals >= _FULL_BLOCK * totals.max()
    index = np.arange(len(residuals))
    times, levels = (
        np.sum(blocks * np.nan_to_num(part[:count]).reshape(-1, size), axis=1)[good] / totals[good]
        for part in (index, residuals)
    )
    return np.interp(index, times, levels)


def find_outliers(residuals: Array, weights: Array, rows: BurstRows, floor: float) -> Mask:
    """Mark short stretches whose residuals are far larger than those around them.

    These are shocks, dropouts of the reference, and burst edges too sharp for the sample rate.
    """
    plan, lost = rows.plan, np.zeros(len(rows), dtype=bool)
    abs_residuals = np.abs(np.nan_to_num(residuals - baseline(residuals, weights, plan)))
    size = min(max(round(3 * plan.period), 5 * plan.reach), len(abs_residuals))
    local = np.median(abs_residuals[: len(abs_residuals) // size * size].reshape(-1, size), axis=1)
    local = np.pad(np.maximum(local, np.median(local)), (1, 2), mode="edge")
    # A short burst does not raise its block's median, so the median of all bursts counts too.
    energy = np.nan_to_num(rows.terms[0] - np.nanmedian(rows.terms[0])) ** 2
    moving = np.convolve(energy, np.ones(size // 3) / (size // 3), "same") > _MOVING * energy.max()
    around = np.repeat(np.max([local[:-2], local[1:-1], local[2:]], axis=0), size)[
        : len(abs_residuals)
    ]
    usual = np.maximum(around, np.median(abs_residuals[moving]) if moving.any() else 0)
    if (outlying := abs_residuals > _OUTLIER_STDS * np.maximum(MAD_TO_STD * usual, floor)).any():
        lost = distance_transform_cdt(~outlying) <= plan.reach // 4
    return lost & (energy[lost].sum() < _MOST_LOST * energy.sum())

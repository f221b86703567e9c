"""Sharing what is known of the noise among poses that are alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.measuring import Stretch

_ALIKE = 2.0  # poses whose samples' standard deviations are within this ratio have one noise
_BY_CHANCE = 3.0  # even on four degrees of freedom, chance makes no uncertainty so many times more


def with_pooled_noise(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Give poses of like noise one density, for the uncertainties of their means and changes.

    A few seconds of filtered noise give their own density only to a factor of two, and a pose that
    seems quiet by chance would rule a weighted fit. Poses that are plainly noisier keep their own,
    as do those whose uncertainty is mostly rounding.
    """
    std, counts = np.array([s.std for s in stretches]), np.array([[s.samples] for s in stretches])
    std = np.where(std > np.array([[s.lsb] for s in stretches]), std, np.nan)
    u = _pooled(np.array([s.u for s in stretches]), std, counts)
    change_u = _pooled(np.array([s.change_u for s in stretches]), std, counts)
    return [replace(s, u=u[at], change_u=change_u[at]) for at, s in enumerate(stretches)]


def _pooled(u: Array, std: Array, counts: Array) -> Array:
    """Pool uncertainties of shape (poses, channels). Those whose ``std`` is NaN stay apart."""
    densities, pooled = u**2 * counts, u.copy()
    std = np.where(np.isfinite(u), std, np.nan)
    for at, channel in np.argwhere(np.isfinite(std)):
        ratios = std[:, channel] / std[at, channel]
        alike = (ratios < _ALIKE) & (ratios > 1 / _ALIKE)
        alike &= densities[:, channel] <= _BY_CHANCE**2 * np.median(densities[alike, channel])
        if alike[at]:
            # Samples that scatter more than the others' may be truly noisier, so that is kept.
            density = densities[alike, channel].mean() / min(np.mean(ratios[alike] ** 2), 1)
            pooled[at, channel] = np.sqrt(density / counts[at, 0])
    return pooled

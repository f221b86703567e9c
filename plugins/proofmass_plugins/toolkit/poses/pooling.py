"""Sharing what is known of the noise among poses that are alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import constant_runs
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
    for channel in range(u.shape[1]):
        known = np.flatnonzero(np.isfinite(u[:, channel]) & np.isfinite(std[:, channel]))
        rows = known[np.argsort(std[known, channel])]
        shared = _shared_densities(densities[rows, channel], std[rows, channel])
        own = np.isnan(shared)
        pooled[rows, channel] = np.where(own, u[rows, channel], np.sqrt(shared / counts[rows, 0]))
    return pooled


def _shared_densities(densities: Array, std: Array) -> Array:
    """Pool one channel's poses, in rising order of ``std``. NaN for one that keeps its own."""
    # Those alike to a pose are a range of the others, and many poses have the same range.
    ranges = np.searchsorted(std, std / _ALIKE, "right"), np.searchsorted(std, std * _ALIKE)
    shared = np.full(len(std), np.nan)
    for first, last in constant_runs(*ranges):
        near, poses = slice(ranges[0][first], ranges[1][first]), slice(first, last)
        most = _BY_CHANCE**2 * np.median(densities[near])
        alike = densities[near] <= most
        # Samples that scatter more than the others' may be truly noisier, so that is kept.
        share = np.minimum(np.mean(std[near][alike] ** 2) / std[poses] ** 2, 1)
        pooled = densities[near][alike].mean() / share
        shared[poses] = np.where(densities[poses] <= most, pooled, np.nan)
    return shared

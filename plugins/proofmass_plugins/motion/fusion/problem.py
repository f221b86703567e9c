"""Laying accelerations and fixes on one grid, as a drift to be estimated on each axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion import drift
from proofmass_plugins.motion.drift import DriftModel
from proofmass_plugins.motion.integrals import Integrals
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.paged import paged_copy, paged_zeros, pages

_PVA_RATE = 200.0  # Hz: faster samples are averaged down to this, to be measurements
_KNOWN = 1e-5  # of the path's extent: the uncertainty of a known end's position and speed (per s)
FEWEST_TO_CHECK = 20  # fixes; fewer show nothing beside the drift and the noise
_VIBRATION_U = 1.0  # of its scale factor: all of it may be the bracket's, which no fix follows


@dataclass(frozen=True)
class Fixes:
    """Positions and their standard uncertainties, shape (fixes, axes); NaN where unknown."""

    time: Array
    value: Array
    u: Array

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Fixes":
        return Fixes(self.time[rows], self.value[rows], self.u[rows])


@dataclass(frozen=True)
class BlindStretch:
    """Times between which the acceleration's error has, by axis, a further squared ``density``."""

    start: float
    stop: float
    density: Array


@dataclass(frozen=True)
class FusionInputs:
    """Accelerations, shape (samples, axes), and fixes within their span.

    Attributes
    ----------
    acceleration
        ``None`` for fixes alone.
    ends
        Where the sensor rests at the first and the last sample, shape (2, axes); NaN if unknown.
    measured
        Whether the acceleration is a measurement of a state, and not an input.
    blind
        Where the acceleration is not to be trusted.
    vibration
        The accelerations above the motion's band, which get a scale factor of their own.
    """

    time: Array
    acceleration: Array | None
    fixes: Fixes
    ends: Array
    measured: bool = False
    blind: Sequence[BlindStretch] = ()
    vibration: Array | None = None

    @property
    def rate(self) -> float:
        """The mean sample rate in Hz."""
        return (len(self.time) - 1) / float(np.ptp(self.time))

    @cached_property
    def mean(self) -> Array:
        """The mean acceleration."""
        if self.acceleration is None:
            return np.zeros(self.ends.shape[1])
        return self.acceleration.mean(axis=0)

    @cached_property
    def centred(self) -> Array:
        """The acceleration minus its mean."""
        if self.acceleration is None:
            return paged_zeros(len(self.time), self.ends.shape[1])
        return paged_copy(self.acceleration, minus=self.mean)

    @cached_property
    def stds(self) -> Array:
        """The acceleration's standard deviations."""
        squares = sum(np.sum(self.centred[rows] ** 2, axis=0) for rows in pages(len(self.time)))
        return np.sqrt(squares / len(self.time))

    @cached_property
    def integrals(self) -> Integrals:
        """Of the acceleration minus its mean."""
        return Integrals(self.time, self.centred)

    @cached_property
    def _vibration_integrals(self) -> Integrals | None:
        return None if self.vibration is None else Integrals(self.time, self.vibration)

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        width = max(int(len(self.time) / np.ptp(self.time) / _PVA_RATE), 1)
        count = len(self.time) // width
        return (
            self.time[: count * width].reshape(count, width).mean(axis=1),
            self.centred[: count * width].reshape(count, width, -1).mean(axis=1),
        )

    @cached_property
    def points(self) -> Array:
        """The grid's times."""
        more = [self._means[0]] if self.measured else []
        more += [np.array([stretch.start, stretch.stop]) for stretch in self.blind]
        return drift.grid(self.time[0], self.time[-1], self.fixes.time, *more)

    @cached_property
    def _integrals_at_points(self) -> Array:
        return self.integrals(self.points)

    @cached_property
    def _known(self) -> Array:
        return np.vstack([self.fixes.value, self.ends])

    @property
    def extent(self) -> float:
        """The size of the path in metres, but at least a millimetre."""
        return max(float(np.max(np.nanmax(self._known, 0) - np.nanmin(self._known, 0))), 1e-3)

    def with_fixes(self, fixes: Fixes, measured: bool = False) -> "FusionInputs":
        """Give the same accelerations with other fixes, without integrating them again."""
        return self._with_integrals(replace(self, fixes=fixes, measured=measured))

    def with_blind(self, stretches: Sequence[BlindStretch]) -> "FusionInputs":
        """Add blind stretches, likewise."""
        return self._with_integrals(replace(self, blind=(*self.blind, *stretches)))

    def _with_integrals(self, other: "FusionInputs") -> "FusionInputs":
        vars(other).update(mean=self.mean, centred=self.centred, integrals=self.integrals)
        vars(other).update(_vibration_integrals=self._vibration_integrals, stds=self.stds)
        return other

    def blind_densities(self, axis: int) -> Array:
        """Give the squared density that blind stretches add in the interval after each point."""
        densities = np.zeros(len(self.points))
        for stretch in self.blind:
            first, last = np.searchsorted(self.points, [stretch.start, stretch.stop])
            densities[first:last] += stretch.density[axis]
        return densities

    def inertial(self, time: Array) -> Array:
        """Give the position and velocity, shape (times, 2, axes), whose error is the drift."""
        return self._inertial(self.integrals(time))

    def _inertial(self, integrals: Array) -> Array:
        found = np.zeros_like(integrals) if self.measured else integrals.copy()
        found[:, 0] += np.nanmedian(self._known, axis=0)
        return found

    def error(self, axis: int, true: Fixes) -> tuple[Array, Array]:
        """Give the times of true positions, and the drift that they show along one axis."""
        own = true[np.isfinite(true.value[:, axis])]
        return own.time, own.value[:, axis] - self.inertial(own.time)[:, 0, axis]

    def drift(self, axis: int, scales: Array) -> tuple[DriftModel, NDArray[np.intp]]:
        """Give one axis's model and the rows of its fixes, given the scale factors' covariance."""
        inertial = self._inertial(self._integrals_at_points)[:, :, axis]
        measured = np.full((len(self.points), 2 + self.measured), np.nan)
        variances = np.zeros_like(measured)
        fixes = self.fixes[np.isfinite(self.fixes.value[:, axis])]
        rows = np.searchsorted(self.points, fixes.time)
        measured[rows, 0] = fixes.value[:, axis] - inertial[rows, 0]
        variances[rows, 0] = np.where(fixes.u[:, axis] > 0, fixes.u[:, axis] ** 2, np.nan)
        for row, position in zip((0, len(self.points) - 1), self.ends[:, axis], strict=True):
            if np.isfinite(position):
                measured[row, :2] = [position, 0] - inertial[row]
                variances[row, :2], rows = (_KNOWN * self.extent) ** 2, rows[rows != row]
        acceleration_std = self.stds[axis]
        if self.measured:
            times, means = self._means
            measured[np.searchsorted(self.points, times), 2] = means[:, axis]
            measured[self.blind_densities(axis) > 0, 2] = np.nan
            variances[:, 2] = len(times) / np.ptp(self.time)
        # The mean that was subtracted is gravity and bias, but also any net change of speed.
        integrals = self._integrals_at_points
        speed = 10 * (self.extent + np.ptp(integrals[:, 1, axis]))
        bias = 0.0 if self.acceleration is None else acceleration_std + 0.1
        u = [10 * self.extent + speed, speed, 0, bias, 10 * bias if self.measured else 0.0]
        if self._vibration_integrals:
            fast = self._vibration_integrals(self.points)
            integrals = np.concatenate([integrals - fast, fast[:, :, [axis]]], axis=2)
            scales = np.pad(scales, (0, 1))
            scales[-1, -1] = _VIBRATION_U**2
        first = drift.first_covariance(u, scales)
        blind = self.blind_densities(axis) if self.blind else None
        return DriftModel(self.points, measured, variances, integrals, first, blind), rows

"""Integrating sampled accelerations twice, along a cubic spline."""

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.paged import paged_zeros, pages

Rows = slice | NDArray[np.intp]
# SciPy's spline takes many times the memory of its samples, so it is fitted to a chunk at a time.
_WORK = 16  # numbers for each sample
_MARGIN = 64  # samples: each at least halves the effect of a chunk's end on the spline


class Integrals:
    """Accelerations, shape (samples, channels), integrated along a cubic spline from zero."""

    def __init__(self, time: Array, acceleration: Array) -> None:
        from scipy.interpolate import CubicSpline

        self._time, self._acceleration = time, acceleration
        self._jerk, self._velocity, self._position = paged_zeros(3, *acceleration.shape)
        for rows in pages(len(time), _WORK):
            wide = slice(max(rows.start - _MARGIN, 0), rows.stop + _MARGIN)
            self._jerk[rows] = CubicSpline(time[wide], acceleration[wide])(time[rows], 1)
        for before in pages(len(time) - 1, _WORK):
            after = slice(before.start + 1, before.stop + 1)
            steps = (time[after] - time[before])[:, None]
            gained, faster = self._gains(before, after, steps)
            self._velocity[after] = self._velocity[before.start] + np.cumsum(faster, axis=0)
            moved = gained + steps * self._velocity[before]
            self._position[after] = self._position[before.start] + np.cumsum(moved, axis=0)

    def __call__(self, time: Array) -> Array:
        """Give position and velocity, shape (times, 2, channels)."""
        found = np.empty((len(time), 2, self._jerk.shape[1]))
        samples_between = len(self._time) // max(len(time), 1)
        for rows in pages(len(time), max(_WORK, samples_between)):
            before = np.searchsorted(self._time[1:-1], time[rows], "right")
            since = (time[rows] - self._time[before])[:, None]
            gained, faster = self._gains(before, before + 1, since)
            found[rows, 0] = self._position[before] + since * self._velocity[before] + gained
            found[rows, 1] = self._velocity[before] + faster
        return found

    def _gains(self, before: Rows, after: Rows, t: Array) -> tuple[Array, Array]:
        """Give what the cubic between two samples adds to position and velocity in a time ``t``."""
        step = (self._time[after] - self._time[before])[:, None]
        a, b, last = self._acceleration[before], self._jerk[before], self._jerk[after]
        slope = (self._acceleration[after] - a) / step
        c, d = (3 * slope - 2 * b - last) / step, (b + last - 2 * slope) / step**2
        position = t * t * (a / 2 + t * (b / 6 + t * (c / 12 + t * d / 20)))
        return position, t * (a + t * (b / 2 + t * (c / 3 + t * d / 4)))

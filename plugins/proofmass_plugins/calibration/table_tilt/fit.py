"""The slope of a table, from the horizontal readings of a sensor that turns with it."""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import LinearFit, least_squares
from proofmass_plugins.toolkit.arrays import Array


@dataclass(frozen=True)
class TiltFit:
    """The data of `fit_tilt`, and its values: the slopes to 0° and 90°, then the two offsets."""

    angles: Array
    horizontal: Array
    sign: float
    solution: LinearFit

    def curves(self, angles: Array) -> Array:
        """Give the inward and forward readings that the slope alone causes, shape (2, n)."""
        return _design(angles, self.sign)[:, :, :2] @ self.solution.values[:2]


def fit_tilt(angles: Array, horizontal: Array, sign: float) -> TiltFit:
    """Fit inward and forward readings in g, shape (n, 2), at table angles in radians.

    ``sign`` is 1 if the angle grows anticlockwise, and else -1.
    """
    solution = least_squares(_design(angles, sign).reshape(-1, 4), horizontal.T.ravel())
    return TiltFit(angles, horizontal, sign, solution)


def _design(angles: Array, sign: float) -> Array:
    cos, sin, one = np.cos(angles), np.sin(angles), np.ones(len(angles))
    # An axis that points uphill reads positive, and inward points away from the sensor's side.
    rows = [[-cos, -sin, one, 0 * one], [-sign * sin, sign * cos, 0 * one, one]]
    return np.array(rows).transpose(0, 2, 1)

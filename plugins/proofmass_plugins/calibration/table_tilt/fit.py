"""The slope of a table, from the horizontal readings of a sensor that turns with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.table_tilt.rests import Rest
from proofmass_plugins.calibration.turntable.rows import ASSUMED_TILT_DEG
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter


@dataclass(frozen=True)
class TiltFit:
    """The data of `fit_tilt`, and what it finds, in radians.

    Attributes
    ----------
    slope, offsets
        The rise towards 0° and 90°, and the inward and forward readings of a level table.
    stated, kinds
        The slope's covariance from what is known, (2, 2), and from a unit of the ``test``'s
        scatter and of each kind of its drift, (kinds, 2, 2).
    unresolved
        Whether the tilt moves the readings by less than a step of the converter.
    """

    angles: Array
    horizontal: Array
    sign: float
    slope: Array
    offsets: Array
    test: ScatterTest
    stated: Array
    kinds: Array
    unresolved: bool

    @property
    def covariance(self) -> Array:
        """Of the slope."""
        drift = self.test.drift.variances if self.test.drift else np.zeros(0)
        return self.stated + np.tensordot(np.r_[self.test.excess, drift], self.kinds, 1)

    def half_widths(self, derivatives: Array) -> Array:
        """Give the 95 % half-widths of results with these derivatives by the slope, (k, 2)."""
        variances = np.sum(derivatives @ np.array([self.stated, *self.kinds]) * derivatives, axis=2)
        return self.test.half_widths(variances[0], variances[1:])

    def curves(self, angles: Array) -> Array:
        """Give the inward and forward readings that the slope alone causes, shape (2, n)."""
        return (_design(angles, self.sign)[:, :, :2] @ self.slope).T


def fit_tilt(rests: Sequence[Rest], history: History, to_horizontal: Array, sign: float) -> TiltFit:
    """Fit the rests' inward and forward readings by least squares.

    ``to_horizontal``, shape (2, 3), gives those in g from a reading. ``sign`` is 1 if the angle
    grows anticlockwise, and else -1.
    """
    angles = np.array([rest.angle for rest in rests])
    horizontal = np.array([rest.means.reading for rest in rests]) @ to_horizontal.T
    design = _design(angles, sign)
    gain = np.linalg.pinv(design.reshape(-1, 4)).astype(float).reshape(4, -1, 2)
    values = np.einsum("pnd,nd->p", gain, horizontal)

    effects = to_horizontal * np.nan_to_num([rest.means.reading_u for rest in rests])[:, None]
    noise, alike = effects @ effects.swapaxes(1, 2), np.tile(np.eye(2), (len(rests), 1, 1))
    residuals = horizontal - design @ values
    test = assess_scatter(design, residuals, noise, [alike], False, history.acting(to_horizontal))
    stated, scatter = (np.einsum("pnd,nde,qne->pq", gain[:2], c, gain[:2]) for c in (noise, alike))
    kinds = np.array([scatter, *test.drift_by_kind(gain[:2])])

    # A sensor that is turned about the vertical turns the slope by as much.
    turned = np.array([-values[1], values[0]]) * np.radians(ASSUMED_TILT_DEG) / coverage_factor()
    stated += np.outer(turned, turned)
    # Within one step, rounding follows the tilt instead of averaging out over the rests.
    rounding = np.mean([np.sum((to_horizontal * rest.means.rounding) ** 2) / 2 for rest in rests])
    unresolved = bool(np.sum((2 * values[:2]) ** 2) < 12 * rounding)
    if unresolved:
        stated += rounding * np.eye(2)
    return TiltFit(
        angles, horizontal, sign, values[:2], values[2:], test, stated, kinds, unresolved
    )


def _design(angles: Array, sign: float) -> Array:
    cos, sin, one = np.cos(angles), np.sin(angles), np.ones(len(angles))
    # An axis that points uphill reads positive, and inward points away from the sensor's side.
    rows = [[-cos, -sin, one, 0 * one], [-sign * sin, sign * cos, 0 * one, one]]
    return np.array(rows).transpose(2, 0, 1)

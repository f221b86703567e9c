"""Nonlinearity of the sensor's axes, as an ellipsoid's residuals show it.

The ellipsoid takes up most of a nonlinearity: that of second order as offset, and that of third as
scale. So small residuals can stand for a large bias of the linear terms.
"""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import f_tail
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS, Ellipsoid
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P, WIDEN_P, ScatterTest

_TERMS = 6  # of second and of third order, for each axis
_FEWEST_DOF = 3  # with fewer, the F test has no power
_MOST_FOR_DRIFT = 500  # poses: the covariance of more is too large to factor
ROUNDING = 1e-7  # of the field: residuals this small are those of the digits in a file


@dataclass(frozen=True)
class Nonlinearity:
    """What the residuals show of each axis's terms of second and third order.

    Attributes
    ----------
    modes
        Independent errors of the raw readings that stand for those terms, shape (n, 3, k).
    largest
        The largest term at the field's magnitude, relative to that.
    p_value
        Of the F test against a linear sensor.
    """

    modes: Array
    largest: float
    p_value: float

    @property
    def deserves_warning(self) -> bool:
        """Whether the sensor is nonlinear beyond doubt."""
        return self.p_value < WARN_P


def find_nonlinearity(fit: Ellipsoid, u: Array, test: ScatterTest) -> Nonlinearity | None:
    """Test residuals with the uncertainties ``u``, shape (n,). None if the sensor seems linear."""
    dof = len(u) - PARAMETERS - _TERMS
    if dof < _FEWEST_DOF or not test.widened or np.abs(fit.residuals).max() < ROUNDING:
        return None
    along_axes = fit.directions[:, :, None] * np.eye(3)
    shapes = np.concatenate([along_axes**2, along_axes**3], axis=2)
    lengthening = np.einsum("ni,nik->nk", fit.directions, shapes)
    columns = _whitened(np.column_stack([fit.design, lengthening, fit.residuals]), u, test)
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))[PARAMETERS:, PARAMETERS:]
    explained, variance = triangle[:-1, -1], max(triangle[-1, -1] ** 2 / dof, 1e-12)
    p_value = f_tail(explained @ explained / _TERMS / variance, _TERMS, dof)
    if p_value >= (WIDEN_P if test.basis == "exceeded" else WARN_P):
        return None
    inverse = np.linalg.pinv(triangle[:-1, :-1], rcond=1e-6)
    terms = inverse @ explained
    sizes = np.hstack([np.diag(terms), np.sqrt(variance) * inverse])
    modes = np.linalg.inv(fit.matrix) @ shapes @ sizes
    return Nonlinearity(modes, float(np.abs(terms).max()), p_value)


def _whitened(columns: Array, u: Array, test: ScatterTest) -> Array:
    """Allow for drift, which would pass for nonlinearity if the poses go round in order."""
    if test.drift is None or len(u) > _MOST_FOR_DRIFT:
        return columns / u[:, None]
    covariance = np.diag(u**2) + test.drift_covariance(np.eye(len(u))[:, :, None])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), columns), dtype=float)

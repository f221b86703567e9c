"""The calibration that a perfect sensor would give in a planned experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proofmass import (
    Estimate,
)
from proofmass.fitting import least_squares
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.turntable.advice import ideal_rows
from proofmass_plugins.calibration.turntable.fit import fit_rows
from proofmass_plugins.calibration.turntable.mountings import (
    Mounting,
)
from proofmass_plugins.calibration.turntable.results import calibration_of, results_of
from proofmass_plugins.calibration.turntable.rows import Rig
from proofmass_plugins.calibration.turntable.uncertainty import budget
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings

_RCOND = 1e-3  # a combination of parameters this weakly determined counts as undetermined


@dataclass(frozen=True)
class Forecast:
    """A perfect sensor's calibration, and how many of its parameters are determined."""

    calibration: Estimate
    determined: int
    parameters: int

    def error(self, input_size: float) -> float:
        """Give a calibrated axis's standard uncertainty, rms over inputs of size ``input_size``."""
        variances = np.diag(self.calibration.covariance)
        return float(np.sqrt((variances[:9].sum() * input_size**2 / 3 + variances[9:].sum()) / 3))


def _settings(unit: str) -> dict[str, Any]:
    return model_settings(list("xyz"), unit, unit, None)


def forecast_known_inputs(
    rig: Rig, chosen: Sequence[Mounting], speeds: Array, noise: float
) -> Forecast:
    """Forecast least squares on known inputs. A static pose is a mounting that never turns."""
    rows = ideal_rows(rig, chosen, speeds, noise)
    fit = fit_rows(rows)
    if not len(fit.spanned):
        nothing = np.full((13, 12), np.nan)
        empty = linear_calibration(
            nothing[:3, :3], nothing[0, :3], nothing[1:], _settings(rig.unit)
        )
        return Forecast(empty, 3, 12)
    results = results_of(rows, fit, budget(rows, fit, use_residuals=False))
    results = replace(results, values=np.round(results.values, 10) + 0.0)
    return Forecast(
        calibration_of(results, _settings(rig.unit), rows.axes), fit.coefficients.size, 12
    )


def forecast_ellipsoid(ups: Array, noise: float) -> Forecast:
    """Forecast the fit of an upper triangular A to the magnitude of gravity alone."""
    row, column = np.triu_indices(3)
    design = np.column_stack([STANDARD_GRAVITY * ups[:, row] * ups[:, column], -ups])
    fit = least_squares(design, np.zeros(len(ups)), noise, rcond=_RCOND)
    free = np.r_[3 * row + column, 9:12]
    values, covariance = np.r_[np.eye(3).ravel(), np.zeros(3)], np.zeros((12, 12))
    values[free] += fit.values
    covariance[np.ix_(free, free)] = fit.covariance
    matrix, offset = values[:9].reshape(3, 3), values[9:]
    return Forecast(linear_calibration(matrix, offset, covariance, _settings("m/s^2")), fit.rank, 9)

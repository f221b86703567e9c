"""A fitted polynomial with its delay, and how to reduce it to a lower order."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.polynomial import Compensation, sine, to_powers

# Weights of the VRE at any amplitude and at the largest, relative to the rms error over the range.
_VRE_WEIGHT, _LARGEST_WEIGHT = 30.0, 500.0


@dataclass(frozen=True)
class FittedPolynomial:
    """Chebyshev coefficients 0 to n and the delay in seconds, with their joint covariance."""

    series: Array
    delay: float
    covariance: Array
    domain: tuple[float, float]

    @property
    def order(self) -> int:
        """The polynomial's order."""
        return len(self.series) - 1

    @property
    def compensation(self) -> Compensation:
        """The polynomial in plain powers."""
        c = to_powers(self.order, self.domain) @ self.series
        return Compensation(c, self.domain, self.covariance[:-1, :-1])

    @property
    def rounding(self) -> float:
        """The largest rounding error, in m/s², of evaluating plain powers of the reading."""
        powers = np.abs(self.domain).max() ** np.arange(self.order + 1)
        return float(np.abs(self.compensation.c) @ powers * np.finfo(float).eps)

    def widened(self, error: Array) -> "FittedPolynomial":
        """Allow for one more possible error of the series and the delay."""
        return replace(self, covariance=self.covariance + np.outer(error, error))

    def straightened(self) -> "FittedPolynomial":
        """Keep only the straight line. What the other terms add to it becomes its uncertainty."""
        kept = np.r_[True, True, np.zeros(self.order - 1, dtype=bool), True]
        line = replace(
            self, series=self.series * kept[:-1], covariance=self.covariance * np.outer(kept, kept)
        )
        added = to_powers(self.order, (-1, 1))[:2, 2:] @ self.series[2:]
        errors = np.eye(2, self.order + 2) * added[:, None]
        return line.widened(errors[0]).widened(errors[1])

    def compensated(self, rows: BurstRows) -> Array:
        """Give the sensor's acceleration in each row."""
        return self.series[0] + rows.combined(self.series[1:])

    def residuals(self, rows: BurstRows) -> Array:
        """Give the reference's acceleration minus the sensor's."""
        return rows.acceleration(self.delay) - self.compensated(rows)

    def centred(self) -> Compensation:
        """Give the polynomial of the reading scaled to ±1, which is well conditioned."""
        return Compensation(
            to_powers(self.order, (-1, 1)) @ self.series, (-1, 1), self.covariance[:-1, :-1]
        )

    def lowered(self, order: int, level: float, amplitude: float) -> "FittedPolynomial":
        """Give the polynomial of a lower order that keeps the VRE of sines about ``level``.

        Dropping the higher terms would leave their share of the VRE, which is what the polynomial
        is there to remove. The error that remains is added to the constant's variance.
        """
        if order >= self.order:
            return self
        model = self.centred()
        readings = np.nan_to_num(model.readings(sine(np.linspace(0, amplitude, 26), level)))
        means = chebyshev.chebvander(readings, self.order).mean(axis=1)
        shifts = (means[1:] - means[0]) * (order > 1)
        rms_weights = np.diag(np.r_[1, np.full(self.order, np.sqrt(0.5))])
        objectives = np.vstack(
            [
                rms_weights,
                _VRE_WEIGHT / 5 * shifts,
                _LARGEST_WEIGHT * shifts[-1],
                _VRE_WEIGHT * means[0],
            ]
        )
        keep = np.linalg.lstsq(objectives[:, : order + 1], objectives)[0]
        series, both = keep @ self.series, block_diag(keep, 1.0)
        covariance = both @ self.covariance @ both.T
        covariance[0, 0] += np.sum(
            (rms_weights @ (self.series - np.pad(series, (0, self.order - order)))) ** 2
        )
        return FittedPolynomial(series, self.delay, covariance, self.domain)

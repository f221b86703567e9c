"""Generalised least squares on rows.

The rows are turned into cosine components, in which white noise, a random walk and a
differentiated reference's noise are all uncorrelated, so that weighting them is enough.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray
from scipy.fft import dct

from proofmass import DataError
from proofmass_plugins.vibration.burst.gaps import Mask, baseline, fade, knocks
from proofmass_plugins.vibration.burst.noise import Noise, deviates, fit_noise
from proofmass_plugins.vibration.burst.rows import Rows

Array = NDArray[np.float64]
PRECISION = 1e-9  # of the amplitude: about what the filters leave of a noiseless signal
_DISTINCT = 0.01  # the share of a term that lower ones must leave unexplained


class Problem:
    """A fit in progress. Its columns are the drift, the delay and the terms, lowest first."""

    def __init__(self, rows: Rows, delay: float, drift_order: int, quiet: Mask) -> None:
        self.quiet = quiet
        self.rows, self.plan, self.delay, self.first = rows, rows.plan, delay, drift_order + 2
        self.bins = int(2 * len(rows) * self.plan.edge)
        self.drift = legendre.legvander(np.linspace(-1, 1, len(rows)), drift_order).T
        self.target = rows.acceleration(delay)
        self.present = np.isfinite(self.target + rows.rate_of_change + rows.terms[0])
        self.variances, self.series = np.ones(self.bins), np.zeros(len(rows.terms))
        self.trust(self.present)
        self.floor = PRECISION * np.sqrt(np.mean(self.target[self.usable] ** 2))
        self.noise = Noise(0.0, 0.0, 0.0, self.plan.integrations)

    def trust(self, usable: Mask) -> None:
        """Use these rows from now on."""
        if usable.sum() < max(0.2 * len(usable), 8 * self.first, 100):
            raise DataError(
                f"only {usable.sum() * self.plan.step:.3g} s of the record can be used, "
                f"too little for this fit",
                "each missing sample costs about a period of the vibration to either side",
                "record for longer, `trim` to a stretch without gaps, or lower `drift_order`",
            )
        self.usable, self.weights = usable, fade(usable, self.plan)
        columns = [*self.drift, self.rows.rate_of_change, *self.rows.terms]
        self.columns = np.array([self.cosines(column) for column in columns])

    def cosines(self, values: Array) -> Array:
        """Transform rows, with their gaps bridged so that a wandering bias makes no step there."""
        values = np.where(self.usable, values, 0)
        slow = baseline(values, self.weights, self.plan)
        return dct(slow + self.weights * (values - slow), norm="ortho")[: self.bins]

    def residuals(self) -> Array:
        """Give what the terms leave of each row, the drift included."""
        return self.target - self.series @ self.rows.terms[: len(self.series)]

    def solve(self, order: int) -> float:
        """Fit, move the delay on, and give by how many of its uncertainties it moved."""
        sigma = np.sqrt(self.variances)
        design, target = (
            self.columns[: self.first + order] / sigma,
            self.cosines(self.target) / sigma,
        )
        triangle = np.asarray(np.linalg.qr(np.vstack([design, target]).T, mode="r"))
        self.triangle, self.projected = triangle[:-1, :-1], triangle[:-1, -1]
        self.dilution = np.linalg.solve(self.triangle.T, self._noise_in_terms(order))
        self.projected = self.projected + self.dilution
        values = np.linalg.solve(self.triangle, self.projected)
        self.series, self.misses = values[self.first :], target - values @ design
        self.solved_at = self.delay
        self.delay += values[self.first - 1] / self.series[0]
        self.target = self.rows.acceleration(self.delay)
        if not np.isfinite(self.target[self.present]).all():  # it moved by a whole row
            self.present = self.present & np.isfinite(self.target)
            self.trust(self.usable & self.present)
        return abs(values[self.first - 1] * self.triangle[self.first - 1, self.first - 1])

    def _noise_in_terms(self, order: int) -> Array:
        """Give each column's weighted sum with the sensor's noise, which no length averages out."""
        sums, terms = np.zeros(self.first + order), self.rows.terms
        if not self.noise.white:
            return sums
        share, still = 1.0, (self.quiet & self.usable)[1:] & self.usable[:-1]
        if not self.noise.integrations:  # the white noise may be the reference's
            misses, own = (
                np.diff(self.residuals())[still],
                -self.series[0] * np.diff(terms[0])[still],
            )
            share = np.clip(own @ misses / (misses @ misses + 1e-300), 0, 1) if still.any() else 0.5
        squares = self.weights**2 / len(self.rows)
        means = np.array(
            [squares.sum(), *(np.nan_to_num(term) @ squares for term in terms[: order - 1])]
        )
        sums[self.first :] = (means @ chebyshev.chebder(np.eye(order + 1)))[1:] / self.series[0]
        # A misfit near the bursts' frequency inflates the white noise, yet no component can hold
        # more of it than its own variance.
        return sums * share * np.sum(np.minimum(self.noise.white / self.variances, 1))

    def drop_knocks(self) -> None:
        """Judge afresh which rows to leave out."""
        residuals = np.where(self.present, self.residuals(), np.nan)
        usable = self.present & ~knocks(residuals, self.weights, self.rows, 100 * self.floor)
        if np.any(usable != self.usable):
            self.trust(usable)

    def weigh(self) -> None:
        """Take the weights from the spectrum of the residuals."""
        power = self.cosines(self.residuals())[1:] ** 2 / np.mean(self.weights**2)
        self.noise, variances = fit_noise(
            power, len(self.rows), self.plan.integrations, self.floor**2
        )
        self.variances = np.r_[variances[0], variances]

    def supported(self) -> int:
        """Give the highest order whose term the lower ones cannot mimic."""
        own = np.abs(np.diag(np.linalg.qr(self.columns.T, mode="r")))[self.first :]
        return int(np.argmin(np.r_[own > _DISTINCT * own[0], False]))

    def misfit(self) -> tuple[Array, float]:
        """Give each direction's factor on its variance, from the residuals where it is decided.

        Real sensors miss by more during a burst than the noise of the whole record lets on.
        """
        design = self.columns[: len(self.triangle)] / np.sqrt(self.variances)
        shares = (np.linalg.inv(self.triangle).T @ design) ** 2
        ratio = shares @ self.misses**2 / np.maximum(shares @ (1 - shares.sum(axis=0)), 0.05)
        factors = np.where(deviates(ratio, 1 / np.sum(shares**2, axis=1)) > 3, ratio, 1.0)
        modelled = self.noise.spectrum(np.arange(1, self.bins) / (2 * len(self.rows)))
        beyond = factors * (shares[:, 1:] @ (self.variances[1:] / modelled))
        return factors, max(1.0, float(np.mean(beyond[self.first : self.first + 5])))

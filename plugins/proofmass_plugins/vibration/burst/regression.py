"""Generalised least squares on rows.

The rows are turned into cosine components, in which white noise, a random walk and a
differentiated reference's noise are all uncorrelated, so that weighting them is enough.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.fft import dct

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunkwise
from proofmass_plugins.toolkit.scratch import ScratchMatrix
from proofmass_plugins.vibration.burst.noise import ResidualNoise, fit_noise, normal_scores
from proofmass_plugins.vibration.burst.response import Excitation, Response
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.burst.system import WhitenedSystem, triangle_of
from proofmass_plugins.vibration.burst.weights import Mask, baseline, find_outliers, taper

PRECISION = 1e-9  # of the amplitude: about what the filters leave of a noiseless signal
_DISTINCT = 0.01  # the share of a term that lower ones must leave unexplained
LEAST_SHARE = 0.2  # of the rows; with fewer, the spectrum is mostly that of the bridged gaps
FEWEST_USABLE, _ROWS_PER_COLUMN = 100, 8  # rows to estimate the noise from, beside the drift
_UNEVEN_SCORE = 3.3  # normal score, p < 0.001
_INFLATE_SCORE = 3.0  # normal score; a variance is inflated only on clear evidence


class BurstRegression:
    """A fit in progress. Its columns are the drift, the delay and the terms, lowest first.

    The frequency response is eliminated from them, so that their covariance allows for it.
    """

    columns: ScratchMatrix
    system: WhitenedSystem

    def __init__(self, rows: BurstRows, delay: float, drift_order: int, handled: Mask) -> None:
        self.mismatch = np.zeros(len(rows))
        self.excitation = Excitation(np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros((2, 0)))
        self.rows, self.plan, self.delay, self.first = rows, rows.plan, delay, drift_order + 2
        self.bins = int(2 * len(rows) * self.plan.edge)
        self.target = rows.acceleration(delay)
        self.present = np.isfinite(self.target + rows.rate_of_change + rows.terms[0]) & ~handled
        self.variances, self.series = np.ones(self.bins), np.zeros(len(rows.terms))
        self.use_rows(self.present)
        self.floor = PRECISION * np.sqrt(np.mean(self.target[self.usable] ** 2))
        self.noise = ResidualNoise(0.0, 0.0, 0.0, self.plan.integrations)

    def use_rows(self, usable: Mask) -> None:
        """Use these rows from now on."""
        if usable.sum() < max(
            LEAST_SHARE * len(usable), _ROWS_PER_COLUMN * self.first, FEWEST_USABLE
        ):
            raise DataError(
                f"only {usable.sum() * self.plan.step:.3g} s of the record can be used, "
                f"too little for this fit",
                "each missing sample costs about a period of the vibration to either side",
                "record for longer, `trim` to a stretch without gaps, or lower `drift_order`",
            )
        self.usable, self.weights = usable, taper(usable, self.plan)
        self.columns = ScratchMatrix(self.first + len(self.rows.terms), self.bins)
        for at in range(len(self.columns)):
            self.columns[at] = self.cosines(self._column(at))

    def _column(self, at: int) -> Array:
        if at >= self.first:
            return self.rows.terms[at - self.first]
        return self.rows.rate_of_change if at == self.first - 1 else self.drift(np.eye(at + 1)[at])

    def drift(self, series: Array) -> Array:
        """Give a Legendre series in time, in each row."""
        time = np.linspace(-1, 1, len(self.rows))
        return chunkwise(lambda part: legendre.legvander(part, len(series) - 1) @ series, time)

    def cosines(self, values: Array) -> Array:
        """Transform rows, with their gaps bridged so that a wandering bias makes no step there."""
        return self._transformed(self._bridged(values))

    def _bridged(self, values: Array) -> Array:
        values = np.where(self.usable, values, 0)
        slow = baseline(values, self.weights, self.plan)
        return slow + self.weights * (values - slow)

    def _transformed(self, values: Array) -> Array:
        return dct(values, norm="ortho", overwrite_x=True)[..., : self.bins]

    def residuals(self) -> Array:
        """Give the reference as the sensor sees it, minus the terms. The drift is not removed."""
        return self.target + self.mismatch - self.rows.combined(self.series)

    def response(self, values: Array) -> Response:
        """Give the frequency response that goes with these values of the first columns."""
        return self.excitation.response(
            np.asarray(np.linalg.solve(self.system.response_root, self._left(values)), float)
        )

    def _left(self, values: Array) -> Array:
        return values @ self.system.by_response[: len(values)] - self.system.by_response[-1]

    def flat_triangle(self, size: int) -> Array:
        """Give what ``triangle`` would be for the first columns, were the response known."""
        stacked = np.vstack([self.triangle[:size, :size], self.system.by_response[:size].T])
        return np.asarray(np.linalg.qr(stacked, mode="r"))

    def flat_noise_correction(self, size: int) -> Array:
        """Give what noise in the terms takes off the first values, were the response known."""
        inverse = np.linalg.inv(self.flat_triangle(size))
        return inverse @ inverse.T @ self.triangle[:size, :size].T @ self.noise_correction[:size]

    def curvature(self, values: Array) -> float:
        """Give the gain's change down to zero frequency, or 0 if the response seems flat."""
        left, by_columns = self._left(values), self.system.by_response[: len(values)]
        root, size = np.linalg.inv(self.system.response_root), len(values)
        # What the response takes off chi-square: without it, the columns make up for a part.
        regained = np.linalg.solve(self.flat_triangle(size).T, by_columns)
        reduction = left @ left - np.sum((regained @ left) ** 2)
        dof = np.maximum(len(left) - np.sum(root**2) - np.sum(regained**2), 1)
        # Hum on a high harmonic does so too, but leaves the gain near the fundamental flat.
        form = root.T @ self.excitation.curvature_form @ root
        shared = np.linalg.solve(self.triangle[:size, :size].T, by_columns)
        square, by_chance = left @ form @ left, np.trace(form) + np.sum(shared @ form * shared)
        uneven = normal_scores(reduction / dof, dof) > _UNEVEN_SCORE and square > 2 * by_chance
        return float(np.sqrt(square)) if uneven else 0.0

    def effect(self, error: Array, size: int) -> Array:
        """Give the change of the first columns' values, if the reference had this error."""
        inverse = np.linalg.inv(self.triangle[:size, :size])
        whitened = self.cosines(error) / np.sqrt(self.variances)
        products = sum(block[:size] @ whitened[part] for part, block in self.system.blocks())
        return inverse @ inverse.T @ products

    def solve(self, order: int) -> float:
        """Fit, update the delay, and give its change in standard uncertainties."""
        target, size = self.cosines(self.target), self.first + order
        self.system = WhitenedSystem(self.columns, size, target, self.variances, self.excitation)
        triangle = self.system.triangle
        self.triangle, self.projected = triangle[:-1, :-1], triangle[:-1, -1]
        self.noise_correction = np.linalg.solve(self.triangle.T, self._noise_in_terms(order))
        self.projected = self.projected + self.noise_correction
        values: Array = np.asarray(np.linalg.solve(self.triangle, self.projected), float)
        self.values, self.series = values, values[self.first :]
        self.mismatch = self.response(values).mismatch(self.excitation, len(self.rows))
        self.solved_at = self.delay
        self.delay += values[self.first - 1] / self.series[0]
        self.target = self.rows.acceleration(self.delay)
        if not np.isfinite(self.target[self.present]).all():  # it moved by a whole row
            self.present = self.present & np.isfinite(self.target)
            self.use_rows(self.usable & self.present)
        return abs(values[self.first - 1] * self.triangle[self.first - 1, self.first - 1])

    def _noise_in_terms(self, order: int) -> Array:
        """Give each column's weighted sum with the sensor's noise, a bias at any record length."""
        sums = np.zeros(self.first + order)
        if not self.noise.white:
            return sums
        squares = self.weights**2 / len(self.rows)
        means = np.r_[squares.sum(), self.rows.weighted_sums(squares, order - 1)]
        sums[self.first :] = (means @ chebyshev.chebder(np.eye(order + 1)))[1:] / self.series[0]
        # A misfit near the bursts' frequency inflates the white noise, yet no component can hold
        # more of it than its own variance.
        return sums * np.sum(
            np.minimum(self.noise.white / self.variances, 1 - self.excitation.share)
        )

    def drop_outliers(self) -> None:
        """Decide again which rows to leave out."""
        residuals = np.where(self.present, self.residuals(), np.nan)
        del self.system  # it holds the columns, and the next `solve` makes another
        usable = self.present & ~find_outliers(residuals, self.weights, self.rows, 100 * self.floor)
        if np.any(usable != self.usable):
            del self.columns  # before the next take as much memory
            self.use_rows(usable)

    def reweight(self) -> None:
        """Take the weights from the spectrum of the residuals."""
        unmatched = self.residuals() - self.mismatch
        # The mismatch is already tapered.
        power = self._transformed(self._bridged(unmatched) + self.mismatch)[1:] ** 2
        power /= np.mean(self.weights**2)
        self.noise, variances = fit_noise(
            power, len(self.rows), self.plan.integrations, self.floor**2
        )
        self.variances = np.r_[variances[0], variances]
        del power, variances, self.excitation  # the next step needs the most memory
        # A band that the misfit raises must not hide the motion that causes it.
        lower = np.minimum(self.variances, self.noise.in_components(self.bins, len(self.rows)))
        self.excitation = Excitation.of(self.target, unmatched, self.weights, self.plan, lower)

    def supported(self) -> int:
        """Give the highest order whose term is not nearly collinear with the lower ones."""
        own = np.abs(np.diag(triangle_of(self.columns)))[self.first :]
        return int(np.argmin(np.r_[own > _DISTINCT * own[0], False]))

    def variance_inflation(self) -> tuple[Array, float]:
        """Give each direction's variance inflation, from the residuals at its frequencies.

        Real sensors have larger residuals during a burst than the whole record's noise suggests.
        """
        inverse, prior = np.linalg.inv(self.triangle), self.system.prior_rows
        beyond_model = self.variances / self.noise.in_components(self.bins, len(self.rows)) - 1
        beyond_model[0] = 0

        def sums(block: Array, beyond: Array) -> Array:
            shares, residuals = (inverse.T @ block[:-1]) ** 2, block[-1] - self.values @ block[:-1]
            weighted = np.array([residuals**2, 1 - shares.sum(axis=0), beyond]) @ shares.T
            return np.vstack([weighted, np.sum(shares**2, axis=1)])

        found, expected, extra, squares = sum(
            (sums(block, beyond_model[part]) for part, block in self.system.blocks()),
            sums(prior, np.zeros(prior.shape[1])),
        )
        ratio = found / np.maximum(expected, 0.05)
        factors = np.where(normal_scores(ratio, 1 / squares) > _INFLATE_SCORE, ratio, 1.0)
        beyond = factors * (1 + extra)
        return factors, max(1.0, float(np.mean(beyond[self.first : self.first + 5])))

"""The polynomial as states of a Kalman filter with a random-walk bias, for any record length."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from proofmass import Axis, Plot, Series
from proofmass.fitting import StateSpace, kalman_filter
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.fourier import welch_density
from proofmass_plugins.vibration.burst.fit import BurstFit
from proofmass_plugins.vibration.burst.regression import FEWEST_USABLE, PRECISION
from proofmass_plugins.vibration.burst.response import Excitation
from proofmass_plugins.vibration.burst.rows import BurstRows, Reduction
from proofmass_plugins.vibration.burst.solution import FittedPolynomial
from proofmass_plugins.vibration.burst.weights import find_outliers, taper
from proofmass_plugins.vibration.pairs import ACCELERATION
from proofmass_plugins.vibration.polynomial import to_powers

# The start comes from data that the filter uses again, so its covariance is inflated.
_PRIOR_INFLATION = 1e4
_SNAPSHOTS = 400  # per stretch


@dataclass
class PolynomialTracker:
    """Filters stretches of rows in turn.

    The states are changes from the least-squares start: the bias at the first row, the Chebyshev
    terms, the delay, the bias now, and the reference's last few noise samples. ``walk`` is the
    variance of a step of the bias.
    """

    start: BurstFit
    plan: Reduction
    walk: float
    times: list[float] = field(default_factory=list)
    snapshots: list[tuple[Array, Array]] = field(default_factory=list)
    biases: list[Array] = field(default_factory=list)
    spectra: list[tuple[int, Array, Array, Array]] = field(default_factory=list)

    def __post_init__(self) -> None:
        noise, start = self.start.noise, self.start.solution
        self.kept, lags = start.order + 2, noise.integrations + bool(noise.integrations)
        self.transition = block_diag(np.eye(self.kept + 1), np.eye(lags, k=-1))
        added = np.r_[np.zeros(self.kept), self.walk, noise.reference, np.zeros(2)]
        self.process_noise = np.diag(added[: len(self.transition)])
        self.differences = np.array([[], [1, -1], [1, -2, 1]][noise.integrations], dtype=float)
        twice = np.eye(self.kept)[[*range(self.kept), 0]]
        prior = _PRIOR_INFLATION * twice @ start.covariance @ twice.T
        self.state = np.zeros(len(self.transition))
        self.covariance = block_diag(prior, noise.reference * np.eye(lags))
        self.initial_walk, self.span = 0.0, (0.0, 0.0)

    def run(self, rows: BurstRows) -> None:
        """Filter the next stretch."""
        measured = self._measured(rows)
        self.initial_walk += 0 if self.times else self.walk * rows.start / self.plan.step
        begins, ends = rows.time[[0, -1]]
        self.span = self.span[0] if self.times else begins, ends
        bias, innovations = np.empty(len(rows)), np.empty(len(rows))
        size = max(len(rows) // _SNAPSHOTS, 32)
        for first in range(0, len(rows), size):
            span = slice(first, first + size)
            model = StateSpace(
                self.transition,
                self.process_noise,
                self._observation(rows, span),
                self.start.noise.white,
            )
            done = kalman_filter(
                model, measured[span], self.state, self.covariance, keep_covariances=False
            )
            self.state, self.covariance = done.next_state, done.next_covariance
            bias[span] = done.states[:, self.kept] - done.states[:, 0]
            innovations[span] = done.innovations[:, 0] / np.sqrt(done.innovation_variances[:, 0])
            self.times.append(rows.start + self.plan.step * (first + len(done.states)))
            self.snapshots.append((self.state, self.covariance[: self.kept, : self.kept]))
        self.biases.append(-bias)
        self._add_spectra(np.nan_to_num(innovations), bias, np.isfinite(innovations).sum())

    def _measured(self, rows: BurstRows) -> Array:
        residuals = self.start.solution.residuals(rows)
        usable = np.isfinite(residuals + rows.rate_of_change)
        if usable.sum() < FEWEST_USABLE:
            return np.full(len(rows), np.nan)
        floor = 100 * PRECISION * abs(self.start.solution.series[1])
        if rows.start < self.plan.step * len(self.start.weights) / 2:
            return np.where(self.start.weights > 0, residuals + self.start.mismatch, np.nan)
        weights, target = taper(usable, self.plan), rows.acceleration(self.start.solution.delay)
        noise = self.start.noise.in_components(int(2 * len(rows) * self.plan.edge), len(rows))
        motion = Excitation.of(target, residuals, weights, self.plan, noise)
        residuals = residuals + self.start.response.mismatch(motion, len(rows))
        usable &= ~find_outliers(residuals, weights, rows, floor)
        return np.where(usable, residuals, np.nan)

    def _observation(self, rows: BurstRows, span: slice) -> Array:
        start = self.start.solution
        moving = np.nan_to_num(rows.terms[: start.order, span].T)
        matrix = np.zeros((len(moving), 1, len(self.state)))
        matrix[:, 0, 1 : self.kept - 1] = moving
        matrix[:, 0, self.kept - 1] = start.series[1] * np.nan_to_num(rows.rate_of_change[span])
        matrix[:, 0, self.kept :] = np.r_[1.0, self.differences]
        return matrix

    def _add_spectra(self, innovations: Array, bias: Array, count: int) -> None:
        size = self.spectra[0][1].size * 2 - 2 if self.spectra else min(1024, len(bias) // 8 * 2)
        if count and len(bias) >= size:
            white, slow = (welch_density(v, 1 / self.plan.step, size) for v in (innovations, bias))
            white *= len(bias) / count / (2 * self.plan.step)
            frequencies = np.asarray(np.fft.rfftfreq(size, self.plan.step), float)
            self.spectra.append((count, frequencies, white, slow))

    @property
    def solution(self) -> FittedPolynomial:
        """The current estimate."""
        start, change = self.start.solution, self.state[: self.kept]
        covariance = self.start.excess * self.covariance[: self.kept, : self.kept]
        covariance += self.start.lasting
        covariance[0, 0] += self.initial_walk
        series = start.series + change[:-1] + np.r_[0, self.start.noise_correction]
        return FittedPolynomial(series, start.delay + change[-1], covariance, start.domain)

    def mean_spectra(self) -> tuple[Array, Array, Array]:
        """Give frequencies, the innovations' density over the expected, and the bias's."""
        counts, frequencies, *spectra = zip(*self.spectra, strict=True)
        kept = (frequencies[0] > 0) & (frequencies[0] * self.plan.step <= self.plan.edge)
        white, slow = (np.average(part, axis=0, weights=counts)[kept] for part in spectra)
        return frequencies[0][kept], white, slow

    def plots(self) -> list[Plot]:
        """Plot the coefficients and the bias over time, and the two spectra."""
        frequencies, white, slow = self.mean_spectra()
        self.biases[:] = [bias := np.concatenate(self.biases)]
        time = np.linspace(*self.span, len(bias))
        hertz = Axis("frequency", "Hz", log=True)
        return [
            self._history(),
            Plot(
                "Bias over time",
                Axis("time", "s"),
                Axis("change of the bias", ACCELERATION),
                [Series(time, bias)],
                "It should wander freely. Steps at the bursts are VRE that the polynomial misses.",
            ),
            Plot(
                "Spectrum of the innovations",
                hertz,
                Axis("density over that of white innovations", log=True),
                [Series(frequencies, white)],
                "A filter that fits gives a flat line at 1. Peaks at multiples of the bursts' "
                "frequency are harmonics that the polynomial leaves.",
            ),
            Plot(
                "Spectrum of the bias",
                hertz,
                Axis("one-sided amplitude density", "m/s^2/Hz^0.5", log=True),
                [Series(frequencies, np.sqrt(slow))],
                "It should fall smoothly. Peaks mean that the bias state absorbs harmonics.",
            ),
        ]

    def _history(self) -> Plot:
        """Plot each coefficient's distance from its final value, in final uncertainties."""
        start = self.start.solution
        powers = to_powers(start.order, start.domain)[1:6]
        changes = np.array([state[: self.kept - 1] for state, _ in self.snapshots]) @ powers.T
        u = np.sqrt(np.diag(powers @ self.solution.covariance[:-1, :-1] @ powers.T))
        curves = np.clip((changes - changes[-1]) / u, -30, 30).T
        return Plot(
            "Coefficients over time",
            Axis("time", "s"),
            Axis("distance from the final value, in its uncertainties"),
            [
                Series(np.add(self.times, self.plan.zero), curve, f"c{k}")
                for k, curve in enumerate(curves, 1)
            ],
            "The lowest coefficients, cut off at ±30. They vary until the largest burst, "
            "and should then settle. A steady trend means that the nonlinearity changes.",
        )

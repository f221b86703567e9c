"""Fitting ``bias = initial + change (1 - exp(-t / time_constant))`` amid drifting noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from proofmass_plugins.noise.bands import bands_of, cosines, markov_shape, noise_shapes
from proofmass_plugins.noise.likelihood import PowerFit, fit_powers
from proofmass_plugins.noise.series import CHUNK, Record
from proofmass_plugins.toolkit.arrays import Array

_MOST_AVERAGES = 4096
_LAGS = 20
_COLOURED = 5.0  # the deviance that other noises must take off that of white noise alone
_SIGNIFICANT = 16.0  # the chi-square that the exponential must remove: four sigma


@dataclass(frozen=True)
class Averages:
    """Means of ``width`` samples, ``interval`` seconds apart, at their mean times."""

    time: Array
    values: Array
    width: int
    interval: float

    @classmethod
    def of(cls, record: Record) -> "Averages":
        """Average a record down to a few thousand values, none of which spans a long gap."""
        width = -(-len(record.values) // _MOST_AVERAGES)
        if record.top_hz:  # shorter averages of filtered noise would be correlated
            width = max(width, min(round(record.rate / record.top_hz), len(record.values) // 20))
        runs = record.runs(width)
        if 2 * np.sum(np.ptp(runs, axis=1) // width * width) < len(record.values):
            runs = record.runs(np.inf)
        starts = np.concatenate([np.arange(a, b - width + 1, width) for a, b in runs])
        ticks = (
            [record.ticks(np.arange(start, start + width)).mean() for start in starts]
            if len(record.gaps)
            else starts + (width - 1) / 2
        )
        ends = np.column_stack([starts, starts + width]).ravel()
        sums = np.add.reduceat(record.values, ends[ends < len(record.values)])[::2]
        return cls(np.array(ticks) / record.rate, sums / width, width, 1 / record.rate)

    def decay(self, log_time: float) -> Array:
        """Give the means of exp(-t / T), for T the exponential of ``log_time``."""
        step = self.interval / np.exp(log_time)
        gain = np.expm1(-step * self.width) / np.expm1(-step) / self.width
        return gain * np.exp(-self.time / np.exp(log_time) + step * (self.width - 1) / 2)

    def jacobian(self, log_time: float) -> Array:
        """Give the decay and its derivative by ``log_time``, shape (2, averages)."""
        change = (self.decay(log_time + 1e-4) - self.decay(log_time - 1e-4)) / 2e-4
        return np.array([self.decay(log_time), change])


@dataclass(frozen=True)
class Settling:
    """The final value, the change and the logarithm of the time constant, with their covariance.

    ``fault`` is "flat" if there is no warm-up to see, "slow" if the record ends before it bends,
    and "fast" if it is over within the first average.
    """

    values: Array
    covariance: Array
    dof: float
    residuals: Array
    fault: str
    converged: bool


def fit_settling(averages: Averages) -> Settling:
    """Fit by generalised least squares, with weights from the residuals' own spectrum."""
    count, data = len(averages.time), cosines(averages.values)
    # A decay much faster than the time that `during` cuts off leaves no trace in the record.
    fastest = max(averages.interval * averages.width / 2, averages.time[0] / 30)
    span = np.log([fastest, 30 * averages.time[-1]])
    grid = np.linspace(span[0], span[1], 30)
    curves = cosines(np.array([averages.decay(log_time) for log_time in grid]))
    variances = np.ones(count - 1)

    def misfit(curve: Array) -> float:
        size = (curve / variances) @ data / ((curve / variances) @ curve + 1e-300)
        return float((data - size * curve) ** 2 @ (1 / variances))

    def search() -> float:
        best = int(np.argmin([misfit(curve) for curve in curves]))
        return minimize_scalar(
            lambda log_time: misfit(cosines(averages.decay(log_time))),
            bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
            options={"xatol": 1e-7},
        ).x

    log_time = search()
    for _ in range(2):
        noise, variances = _noise(cosines(averages.jacobian(log_time)), data)
        log_time = search()
    least = misfit(cosines(averages.decay(log_time)))
    rival_chi2 = {"flat": misfit(0 * data), "slow": misfit(curves[-1]), "fast": misfit(curves[0])}
    fault = next((name for name, chi2 in rival_chi2.items() if chi2 - least < _SIGNIFICANT), "")
    return _solution(averages, log_time, noise, variances, fault)


def _noise(jacobian: Array, data: Array) -> tuple[PowerFit, Array]:
    """Model the residuals as white or, if that does not fit, as a mix of slower noises too."""
    count = len(data) + 1
    jacobian = np.linalg.qr(jacobian.T)[0].T
    residuals = data - jacobian.T @ (jacobian @ data)
    bands = bands_of(np.vstack([jacobian, residuals]), count)
    bands.products[:, -1, -1] += (1e-9 * np.abs(data).max()) ** 2 * bands.count
    order = np.arange(1.0, count)

    def mix(standard: Array, frequency: Array) -> Array:
        return np.column_stack(
            [standard[:, 1:], markov_shape(frequency, 1.0), markov_shape(frequency, 6.0)]
        )

    white = fit_powers(replace(bands, shapes=bands.shapes[:, 1:2]))
    mixed = fit_powers(replace(bands, shapes=mix(bands.shapes, bands.frequency)))
    if white.deviance - mixed.deviance < _COLOURED:
        return white, np.full(len(data), white.powers[0])
    return mixed, mix(noise_shapes(order, count), order / (2 * count)) @ mixed.powers


def _solution(
    averages: Averages, log_time: float, noise: PowerFit, variances: Array, fault: str
) -> Settling:
    jacobian = averages.jacobian(log_time)
    design = cosines(jacobian) / np.sqrt(variances)
    change = -design[0] @ (cosines(averages.values) / np.sqrt(variances)) / (design[0] @ design[0])
    final = np.mean(averages.values + change * jacobian[0])
    scales = np.array([-1, -change or 1])
    inverse_root = np.linalg.inv(np.linalg.qr(design.T, mode="r")) / scales[:, None]
    # A wandering bias has no mean, so the record's own is taken to be as uncertain as its slowest
    # component.
    root = np.zeros((3, 3))
    root[0, 0] = np.sqrt(variances[0] / len(averages.time))
    root[0, 1:], root[1:, 1:] = -(scales * jacobian.mean(axis=1)) @ inverse_root, inverse_root
    residuals = averages.values - final + change * jacobian[0]
    dof = _degrees_of_freedom(noise)
    values = np.array([final, change, log_time])
    return Settling(values, root @ root.T, dof, residuals, fault, noise.converged)


def _degrees_of_freedom(noise: PowerFit) -> float:
    """Satterthwaite's, for the variance of the trends as it depends on the noises' powers."""
    present = noise.powers > 0
    used = replace(noise, bands=replace(noise.bands, shapes=noise.bands.shapes[:, present]))
    shares = np.einsum("bij,ij->b", noise.bands.products[:, :2, :2], noise.trend_covariance)
    gradient = shares / noise.model**2 @ used.bands.shapes / 2
    return float(max(2 / (gradient @ used.covariance @ gradient) - 2, 2))


def lagged_products(residuals: Array, count: int) -> Array:
    """Sum the products at lags from zero, for as many as suit a record of ``count`` values."""
    lags = range(min(_LAGS, count // 4) + 1)
    return np.array([residuals[lag:] @ residuals[: max(len(residuals) - lag, 0)] for lag in lags])


def sample_products(record: Record, fitted: Array) -> Array:
    """Sum the lagged products of every sample's residual, a block at a time."""
    final, change, log_time = fitted
    total = lagged_products(np.zeros(0), len(record.values))
    for start in range(0, len(record.values), CHUNK):
        values = record.values[start : start + CHUNK]
        time = record.ticks(np.arange(start, start + len(values))) / record.rate
        residuals = values - final + change * np.exp(-time / np.exp(log_time))
        total += lagged_products(residuals, len(record.values))
    return total

"""Fitting ``bias = initial + change (1 - exp(-t / time_constant))`` amid drifting noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.bands import bands_of, markov_shape, noise_shapes
from proofmass_plugins.noise.brent import find_minimum
from proofmass_plugins.noise.cosine_transform import cosines
from proofmass_plugins.noise.likelihood import PowerFit, fit_powers
from proofmass_plugins.noise.record import CHUNK, Record
from proofmass_plugins.toolkit.arrays import Array

_FEWEST_STEPS = 4  # of an undithered converter: fewer do not trace a curve
SETTLED_SHARE = 0.01  # of the change, the tolerance if none is given
_LAGS = 20
_COLOURED = 5.0  # the deviance that other noises must take off that of white noise alone
_SIGNIFICANT = 16.0  # the chi-square that the exponential must remove: four sigma


@dataclass(frozen=True)
class Settling:
    """The final value, the change and the logarithm of the time constant, with their covariance.

    ``fault`` is "flat" if there is no warm-up to see, "slow" if the record ends before it bends,
    "fast" if it is over within the first average, and "coarse" if rounding hides its shape.
    ``variances`` are those of the cosine components. ``second_curve`` says that one exponential
    is certainly not all.
    """

    values: Array
    covariance: Array
    dof: float
    residuals: Array
    fault: str
    converged: bool
    variances: Array
    second_curve: bool = False


def fit_settling(averages: Averages, cycles: Array) -> Settling:
    """Fit by generalised least squares, with weights from the residuals' own spectrum.

    ``cycles`` holds further curves of unknown size, shape (curves, averages).
    """
    count, data, others = len(averages.time), cosines(averages.values), cosines(cycles)
    # A decay much faster than the time that `during` cuts off leaves no trace in the record.
    fastest = max(averages.interval * averages.width / 2, averages.time[0] / 30)
    span = np.log([fastest, 30 * averages.time[-1]])
    grid = np.linspace(span[0], span[1], 30)
    curves = cosines(np.array([averages.decay(log_time) for log_time in grid]))
    whitened = _whitener(np.ones(count - 1), others)

    def misfit(curve: Array) -> float:
        curve, left = whitened(np.array([curve, data]))
        left -= curve * (curve @ left) / (curve @ curve + 1e-300)
        return float(left @ left)

    def search() -> float:
        best = int(np.argmin([misfit(curve) for curve in curves]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return find_minimum(
            lambda log_time: misfit(cosines(averages.decay(log_time))), low, high, xtol=1e-7
        )

    log_time = search()
    for _ in range(2):
        noise, variances = fit_noise(
            np.vstack([cosines(averages.jacobian(log_time)), others]), data
        )
        whitened = _whitener(variances, others)
        log_time = search()
    least = misfit(cosines(averages.decay(log_time)))
    rival_chi2 = {"flat": misfit(0 * data), "slow": misfit(curves[-1]), "fast": misfit(curves[0])}
    fault = next((name for name, chi2 in rival_chi2.items() if chi2 - least < _SIGNIFICANT), "")
    return _solution(averages, cycles, log_time, noise, variances, fault)


def _whitener(variances: Array, others: Array) -> Callable[[Array], Array]:
    """Give the function that weights components, and takes out what the ``others`` can fit."""
    weights = variances**-0.5
    known = np.linalg.qr((others * weights).T)[0]
    return lambda rows: rows * weights - (rows * weights) @ known @ known.T


def with_rounding(fit: Settling, averages: Averages, lsb: float) -> Settling:
    """Allow for a converter whose noise does not dither its steps of ``lsb``."""
    change = fit.values[1]
    stepped = np.ptp(averages.values) > lsb / 2
    if stepped if fit.fault == "flat" else abs(change) < _FEWEST_STEPS * lsb:
        return replace(fit, fault="coarse")
    # The first and last level are each off by up to half a step, and the curve between bends to
    # meet them.
    modes = np.array([[1, 1, math.e / (change or 1)], [0, 1, -1 / (change or 1)]])
    return replace(fit, covariance=fit.covariance + modes.T @ modes * lsb**2 / 12)


def fit_noise(jacobian: Array, data: Array) -> tuple[PowerFit, Array]:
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
    averages: Averages,
    cycles: Array,
    log_time: float,
    noise: PowerFit,
    variances: Array,
    fault: str,
) -> Settling:
    jacobian, weights = averages.jacobian(log_time), variances**-0.5
    curves = np.vstack([jacobian[0], cycles])
    lengths = np.linalg.norm(design := cosines(curves) * weights, axis=1) + 1e-300
    sizes = np.linalg.lstsq(design.T / lengths, cosines(averages.values) * weights, rcond=None)[0]
    level = averages.values - sizes / lengths @ curves
    final, change = level.mean(), -sizes[0] / lengths[0]
    scales = np.array([-1, -change or 1])
    design = _whitener(variances, cosines(cycles))(cosines(jacobian))
    inverse_root = np.linalg.inv(np.linalg.qr(design.T, mode="r")) / scales[:, None]
    # A wandering bias has no mean, so the record's own is taken to be as uncertain as its slowest
    # component.
    root = np.zeros((3, 3))
    root[0, 0] = np.sqrt(variances[0] / len(averages.time))
    root[0, 1:], root[1:, 1:] = -(scales * jacobian.mean(axis=1)) @ inverse_root, inverse_root
    dof = _degrees_of_freedom(noise)
    values = np.array([final, change, log_time])
    return Settling(values, root @ root.T, dof, level - final, fault, noise.converged, variances)


def _degrees_of_freedom(noise: PowerFit) -> float:
    """Satterthwaite's, for the variance of the trends as it depends on the noises' powers."""
    present = noise.powers > 0
    used = replace(noise, bands=replace(noise.bands, shapes=noise.bands.shapes[:, present]))
    shares = np.einsum("bij,ij->b", noise.bands.products[:, :-1, :-1], noise.trend_covariance)
    gradient = shares / noise.model**2 @ used.bands.shapes / len(noise.trends)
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

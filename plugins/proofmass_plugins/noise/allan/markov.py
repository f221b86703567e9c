"""White noise and one first-order Gauss-Markov process: the model that Kalman filters take."""

from dataclasses import replace

import numpy as np

from proofmass.fitting import coverage_factor
from proofmass_plugins.noise.bands import markov_shape
from proofmass_plugins.noise.brent import find_minimum
from proofmass_plugins.noise.likelihood import (
    SIGNIFICANT_DEVIANCE,
    Bands,
    PowerFit,
    fit_powers,
    fit_with_model_error,
    interval_end,
)
from proofmass_plugins.toolkit.arrays import Array


def fit_markov(bands: Bands) -> tuple[Array, bool] | None:
    """Fit the process beside quantisation, white noise and a ramp.

    Gives its standard deviation and its correlation time in samples, each followed by the ends of
    its 95 % interval, shape (2, 3), and whether the model fits. Gives nothing if the record does
    not determine the correlation time.
    """
    span = -np.log(2 * np.pi * bands.frequency[[-1, 0]]) + [0, 1]
    grid = np.linspace(span[0], span[1], int(np.ptp(span) / 1.5) + 3)
    deviances = [_fit(bands, log_time).deviance for log_time in grid]
    if np.argmin(deviances) in (0, len(grid) - 1):
        return None
    log_time, fit = _refined(bands, grid[np.argmin(deviances)])
    fit, model_error = fit_with_model_error(fit)
    if model_error:
        log_time, fit = _refined(fit.bands, log_time)

    def excess(log_time: float) -> float:
        return _fit(fit.bands, log_time, fit.powers).deviance - fit.deviance

    if min(map(excess, span)) < SIGNIFICANT_DEVIANCE:
        return None
    times = [log_time, *(interval_end(excess, log_time, step) for step in (-0.3, 0.3))]
    sizes = np.sqrt(fit.powers[2]) * np.exp(np.array([0, -1, 1]) * _half_width(fit, log_time))
    return np.array([sizes, np.exp(times)]), not model_error


def _fit(bands: Bands, log_time: float, start: Array | None = None) -> PowerFit:
    shape = markov_shape(bands.frequency, np.exp(log_time))
    return fit_powers(replace(bands, shapes=np.column_stack([bands.shapes[:, :2], shape])), start)


def _refined(bands: Bands, near: float) -> tuple[float, PowerFit]:
    start = _fit(bands, near).powers
    log_time = find_minimum(
        lambda log_time: _fit(bands, log_time, start).deviance, near - 1.5, near + 1.5, xtol=0.005
    )
    return log_time, _fit(bands, log_time, start)


def _half_width(fit: PowerFit, log_time: float) -> float:
    """Give the 95 % half-width of the standard deviation's logarithm, with the time free."""
    longer, shorter = (
        markov_shape(fit.bands.frequency, np.exp(log_time + d)) for d in (0.01, -0.01)
    )
    shapes = np.column_stack([fit.bands.shapes, longer - shorter])
    variance = replace(fit, bands=replace(fit.bands, shapes=shapes)).covariance[2, 2]
    return float(coverage_factor() * np.sqrt(variance) / fit.powers[2] / 2)

"""Polynomials in temperature through a series of calibrations."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import (
    coverage_factor,
    generalised_least_squares,
)
from proofmass_plugins.calibration.temperature.history import CalibrationSeries
from proofmass_plugins.calibration.tumble.fit import Element
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import THERMAL
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter

_ENOUGH_DOF = 3  # with as many, the scatter is a better guide than a rough uncertainty
_THERMAL = {"O": THERMAL[:3], "K": THERMAL[3:]}


@dataclass(frozen=True)
class Trend:
    """One coefficient's polynomial, lowest power first.

    ``gain`` takes the series to ``values``. ``excess`` is the variance added to each point's own,
    or used in its place if ``replaced``. ``p_value`` is that of the χ² test without it.
    """

    elements: list[Element]
    values: Array
    half_widths: Array
    gain: Array
    excess: float
    replaced: bool
    p_value: float


def fit_trends(
    series: CalibrationSeries, order: int, reference: float
) -> tuple[list[Trend], Array]:
    """Fit offset and scale against temperature, and average the rest. Give the covariance too."""
    count, size = series.values.shape
    powers = np.vander(series.temperatures - reference, order + 1, increasing=True)
    trends, gains, common = [], [], []
    for at, variance in enumerate(np.broadcast_to(series.common, size)):
        trend = _fit(series, at, powers)
        common.append(variance * (np.arange(len(trend.values)) == 0))
        half = np.hypot(trend.half_widths, coverage_factor() * np.sqrt(common[-1]))
        trends.append(replace(trend, half_widths=half))
        gains.append(np.zeros((len(trend.values), count * size)))
        gains[-1][:, at::size] = trend.gain
    own = np.tile([not trend.replaced for trend in trends], count)
    excess = np.tile([trend.excess for trend in trends], count)
    errors, gain = series.covariance * np.outer(own, own) + np.diag(excess), np.vstack(gains)
    covariance = gain @ errors @ gain.T + np.diag(np.concatenate(common))
    unknown = np.isnan(np.concatenate([trend.half_widths for trend in trends]))
    return trends, np.where(unknown | unknown[:, None], np.nan, covariance)


def _design(series: CalibrationSeries, at: int, powers: Array) -> tuple[list[Element], Array]:
    axis, symbol = series.elements[at]
    if symbol in _THERMAL:
        names = [symbol, *_THERMAL[symbol]][: powers.shape[1]]
        return [(axis, name) for name in names], powers[:, None, :]
    # The other terms grow with the scale factor.
    scales = series.values[:, [series.elements.index((axis, "K"))]]
    scale = generalised_least_squares(powers[:, None, :], scales).values
    return [(axis, symbol)], (powers @ scale / scale[0])[:, None, None]


def _fit(series: CalibrationSeries, at: int, powers: Array) -> Trend:
    elements, design = _design(series, at, powers)
    points, unit = series.values[:, [at]], np.ones((len(powers), 1, 1))
    stated = np.diag(series.covariance)[at :: len(series.elements), None, None]
    complete = bool(stated.all())
    fit = generalised_least_squares(design, points, stated if complete else None)
    test = assess_scatter(design, fit.residuals, stated, [unit], complete)
    p_value, replaced = test.p_value, series.rough and fit.dof >= _ENOUGH_DOF
    if replaced:
        stated = np.zeros_like(stated)
        test = assess_scatter(design, fit.residuals, stated, [unit], complete=False)
    if test.widened:
        fit = generalised_least_squares(design, points, test.inflated(stated, [unit]))
    half = test.half_widths(np.diag(fit.covariance(stated)), np.diag(fit.covariance(unit))[None])
    if not test.widened:  # the stated uncertainties have degrees of freedom of their own
        half *= coverage_factor(series.dof) / coverage_factor()
    return Trend(elements, fit.values, half, fit.gain[:, :, 0], test.excess[0], replaced, p_value)

"""Polynomials in temperature through a series of calibrations."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import (
    coverage_factor,
    generalised_least_squares,
)
from proofmass_plugins.calibration.temperature.history import CalibrationSeries, block_diagonal
from proofmass_plugins.calibration.tumble.fit import Element
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import THERMAL
from proofmass_plugins.toolkit.uncertainty.scatter import WIDEN_P, assess_scatter, effective_dof

_ENOUGH_DOF = 3  # with as many, the scatter is a better guide than a rough uncertainty
_THERMAL = {"O": THERMAL[:3], "K": THERMAL[3:]}


@dataclass(frozen=True)
class Trend:
    """One coefficient's polynomial, lowest power first.

    ``gain`` takes the series to ``values``. ``excess`` holds the variances added to the points'
    own, or used in their place if ``replaced``. ``drift`` is the values' covariance from drift
    between the points. ``p_value`` is that of the χ² test without either, and ``dof`` holds the
    degrees of freedom of the uncertainties that it rests on.
    """

    elements: list[Element]
    values: Array
    half_widths: Array
    gain: Array
    excess: Array
    drift: Array
    replaced: bool
    p_value: float
    dof: float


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
    excess = np.column_stack([trend.excess for trend in trends]).ravel()
    errors, gain = series.covariance * np.outer(own, own) + np.diag(excess), np.vstack(gains)
    covariance = gain @ errors @ gain.T + np.diag(np.concatenate(common))
    covariance += block_diagonal([trend.drift for trend in trends])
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
    p_value = assess_scatter(design, fit.residuals, stated, [unit], complete).p_value
    # Points that miss the curve have more likely drifted than jumped, but are too few to show it.
    # Not so if they miss it alike in several passes, as drift would differ from pass to pass.
    exceeded = p_value < WIDEN_P
    history = replace(series.timing.acting([[1.0]]), presumed=exceeded and not series.interleaved)
    replaced = series.least is not None and fit.dof >= _ENOUGH_DOF and not exceeded
    if replaced:
        assert series.least is not None
        stated, complete = series.least[:, at, None, None], False
    test = assess_scatter(design, fit.residuals, stated, [unit], complete, history)
    if test.widened:
        fit = generalised_least_squares(design, points, test.inflated(stated, [unit]))
    parts = [fit.covariance(stated), fit.covariance(unit), *test.drift_by_kind(fit.gain)]
    variances = np.diagonal(np.array(parts), axis1=1, axis2=2)
    half = test.half_widths(variances[0], variances[1:])
    if not test.widened:  # the stated uncertainties have degrees of freedom of their own
        half *= coverage_factor(series.dof) / coverage_factor()
    excess = test.excess[0] + stated.ravel() * replaced
    drift = test.drift_covariance(fit.gain)
    gain, dof = fit.gain[:, :, 0], _dof(series, at)
    return Trend(elements, fit.values, half, gain, excess, drift, replaced, p_value, dof)


def _dof(series: CalibrationSeries, at: int) -> float:
    """Give the degrees of freedom of an element's variance, of which a part may be well known."""
    total = np.diag(series.covariance)[at :: len(series.elements)].sum()
    if series.least is None or not total:
        return series.dof
    known = series.least[:, at].sum()
    return float(effective_dof(np.array([[known], [total - known]]), [np.inf, series.dof])[0])

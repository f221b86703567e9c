"""Polynomials in temperature through a series of calibrations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import chi2_tail, coverage_factor, excess_scatter
from proofmass_plugins.calibration.tumble.design import Element
from proofmass_plugins.calibration.tumble.fit import solve
from proofmass_plugins.calibration.tumble.history import History
from proofmass_plugins.calibration.tumble.sensor import THERMAL

Array = NDArray[np.float64]
_UNLIKELY = 0.1
_THERMAL = {"O": THERMAL[:3], "K": THERMAL[3:]}


@dataclass(frozen=True)
class Trend:
    """One coefficient's polynomial, lowest power first.

    ``gain`` takes the series to ``values``. ``added`` is the variance of each point beyond its
    own, and ``chance`` that of residuals this large without it.
    """

    elements: list[Element]
    values: Array
    half_widths: Array
    gain: Array
    residuals: Array
    added: float
    chance: float


def fit_trends(history: History, order: int, reference: float) -> tuple[list[Trend], Array]:
    """Fit offset and scale against temperature, and average the rest. Give the covariance too."""
    count, size = history.values.shape
    powers = np.vander(history.temperatures - reference, order + 1, increasing=True)
    trends: list[Trend] = []
    gains, stretches = [], np.ones((count, size))
    for at, (axis, symbol) in enumerate(history.elements):
        names = [symbol, *_THERMAL.get(symbol, ())[:order]]
        if symbol not in _THERMAL:  # the other terms grow with the scale factor
            column = history.elements.index((axis, "K"))
            scale = solve(powers[:, None, :], history.values[:, column, None]).values
            stretches[:, at] = powers @ scale / scale[0]
        design = powers[:, : len(names)] * stretches[:, at, None]
        stated = np.diag(history.covariance)[at::size]
        trends.append(
            _fit(
                [(axis, name) for name in names], design, history.values[:, at], stated, history.dof
            )
        )
        gains.append(np.zeros((len(names), count * size)))
        gains[-1][:, at::size] = trends[-1].gain
    added = np.tile(np.nan_to_num([trend.added for trend in trends]), count)
    covariance = np.vstack(gains) @ (history.covariance + np.diag(added)) @ np.vstack(gains).T
    unknown = np.isnan(np.concatenate([trend.half_widths for trend in trends]))
    return trends, np.where(unknown | unknown[:, None], np.nan, covariance)


def _fit(elements: list[Element], design: Array, points: Array, stated: Array, dof: float) -> Trend:
    columns, errors, unit = design[:, None, :], stated[:, None, None], np.ones((len(points), 1, 1))
    fit = solve(columns, points[:, None], errors if stated.all() else None)
    chance = chi2_tail(fit.chi2, fit.dof) if stated.all() and fit.dof else np.nan
    added = 0.0 if stated.all() else np.nan
    half = coverage_factor(dof) * np.sqrt(np.diag(fit.covariance(errors)) + added)
    if fit.dof and not chance >= _UNLIKELY:
        scatter = excess_scatter(columns, fit.residuals, errors, [unit])
        added = float(scatter.variances[0])
        fit = solve(columns, points[:, None], errors + added)
        half = scatter.half_widths(
            np.diag(fit.covariance(errors)), np.diag(fit.covariance(unit))[None]
        )
    return Trend(elements, fit.values, half, fit.gain[:, :, 0], fit.residuals[:, 0], added, chance)

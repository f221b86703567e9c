"""The five noise terms of a record, each with its interval or its upper bound.

Times are in samples, until `to_seconds`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.noise.bands import expected_bands
from proofmass_plugins.noise.likelihood import (
    SIGNIFICANT_DEVIANCE,
    Bands,
    PowerFit,
    fit_powers,
    fit_with_model_error,
    interval_end,
)
from proofmass_plugins.toolkit.arrays import Array

# Each term's unit is the channel's times this.
UNITS = {
    "quantisation": "s",
    "white_noise": "1/Hz^0.5",
    "bias_instability": "1",
    "random_walk": "1/s^0.5",
    "ramp": "1/s",
}
WHITE, RAMP = 1, 4
_LIKELY_SIGNIFICANT = (np.sqrt(SIGNIFICANT_DEVIANCE) + 0.84) ** 2  # gives a power of 80 %


@dataclass(frozen=True)
class Terms:
    """The fitted terms, in the order of `UNITS`.

    Attributes
    ----------
    best, low, high
        The most likely sizes and their 95 % intervals. ``low`` is zero for a term not ``shown``.
    slope
        The ramp with its sign, then the ends of its interval.
    model_error
        The fraction by which the model misses the spectrum beyond its noise, or zero.
    """

    best: Array
    low: Array
    high: Array
    shown: NDArray[np.bool_]
    correlation: Array
    slope: Array
    fit: PowerFit
    model_error: float

    def bounded(self, chosen: NDArray[np.bool_], high: Array | float = 0.0) -> "Terms":
        """Give only an upper bound, of at least ``high``, for the chosen terms."""
        ends = np.where(chosen, np.maximum(self.high, high), self.high)
        return replace(self, low=self.low * ~chosen, high=ends, shown=self.shown & ~chosen)

    def including(self, other: "Terms") -> "Terms":
        """Widen the intervals to hold those of another fit, as far as that shows the terms."""
        low = np.where(other.shown, np.minimum(self.low, other.low), self.low)
        ends = min(self.slope[1], other.slope[1]), max(self.slope[2], other.slope[2])
        high = np.maximum(self.high, other.high)
        return replace(self, low=low, high=high, slope=np.array([self.slope[0], *ends]))


def to_seconds(rate: float) -> Array:
    """Give the factors that take the five terms from samples to seconds."""
    return rate ** np.array([-1, -0.5, 0, 0.5, 1])


def fit_terms(bands: Bands, removed: float) -> Terms:
    """Fit all five terms at once, beside any further noises and trends that the bands have.

    ``removed`` is the slope that the bands no longer hold.
    """
    fit, model_error = fit_with_model_error(fit_powers(bands))
    covariance = _own_covariance(fit, RAMP)
    std = np.sqrt(np.diag(covariance))
    rows = [_power_interval(fit, term, std[term]) for term in range(RAMP)]
    slope, shown = _slope_interval(fit, removed)
    rows.append((abs(slope[0]), np.abs(slope[1:]).min() * shown, np.abs(slope[1:]).max()))
    best, low, high = np.array(rows).T
    # A term that is not shown may be absent, and yet takes a share of those that are there.
    raised = np.maximum(_ends_alone(fit, low[:RAMP] > 0) - high[:RAMP], 0)
    high[:RAMP] += np.where(low[:RAMP] > 0, raised / 2, raised)
    # Quantisation at the record's two ends looks like a trace of white noise.
    if best[1] ** 2 * bands.count.sum() < 40 * best[0] ** 2:
        low[1] = 0
    correlation = np.eye(RAMP + 1)
    correlation[:RAMP, :RAMP] = covariance / np.outer(std, std)
    return Terms(best, low, high, low > 0, correlation, slope, fit, model_error)


def _own_covariance(fit: PowerFit, count: int) -> Array:
    """Give the covariance of the first powers, as if the others were known."""
    return replace(fit, bands=replace(fit.bands, shapes=fit.bands.shapes[:, :count])).covariance


def _power_interval(fit: PowerFit, term: int, std: float) -> tuple[float, float, float]:
    def excess(size: float) -> float:
        return fit_powers(fit.bands, fit.powers, (term, size**2)).deviance - fit.deviance

    best = np.sqrt(fit.powers[term])
    step = np.sqrt(fit.powers[term] + 2.5 * std) - best
    obvious = len(fit.powers) <= RAMP and fit.powers[term] > 10 * std
    shown = best > 0 and (obvious or excess(0) > SIGNIFICANT_DEVIANCE)
    low = interval_end(excess, best, -step, 0) if shown else 0.0
    return best, low, interval_end(excess, best, step)


def _ends_alone(fit: PowerFit, shown: NDArray[np.bool_]) -> Array:
    """Give the upper ends of white noise and the terms shown, fitted without those not shown."""
    ends = np.zeros(RAMP)
    for term in range(RAMP):
        kept = np.r_[shown | (np.arange(RAMP) == term), np.ones(len(fit.powers) - RAMP, bool)]
        if fit.powers[~kept].any() and (shown[term] or term == 1):
            alone = fit_powers(replace(fit.bands, shapes=fit.bands.shapes[:, kept]))
            at = int(kept[:term].sum())
            variance = _own_covariance(alone, int(kept[:RAMP].sum()))[at, at]
            ends[term] = _power_interval(alone, at, np.sqrt(variance))[2]
    return ends


def _slope_interval(fit: PowerFit, removed: float) -> tuple[Array, bool]:
    def excess(slope: float) -> float:
        return fit_powers(fit.bands, fit.powers, slope=slope).deviance - fit.deviance

    best, step = fit.trends[0], 2.5 * np.sqrt(fit.trend_covariance[0, 0])
    ends = [interval_end(excess, best, way * step) for way in (-1, 1)]
    slope = removed + np.array([best, *ends])
    return slope, bool(slope[1] * slope[2] > 0 and excess(-removed) > SIGNIFICANT_DEVIANCE)


def length_to_show(terms: Terms, term: int, length: float) -> float:
    """Give the samples that it takes to show a term of half its bound, in most records."""
    sizes = np.where(terms.shown | ~terms.shown[:RAMP].any(), terms.best, 0.0)
    sizes[term] = terms.high[term] / 2
    top, powers = terms.fit.bands.frequency[-1], sizes[:RAMP] ** 2

    def shows(octaves: float) -> bool:
        slope = sizes[RAMP] if term == RAMP else 0.0
        bands = expected_bands(powers, slope, length * 2**octaves, top)
        if term == RAMP:
            without = fit_powers(bands, powers, slope=0.0)
        else:
            without = fit_powers(bands, powers, (term, 0.0))
        return without.deviance - fit_powers(bands, powers).deviance > _LIKELY_SIGNIFICANT

    short, long = 0.0, 16.0
    for _ in range(5):
        middle = (short + long) / 2
        short, long = (short, middle) if shows(middle) else (middle, long)
    return length * 2**long

"""Fitting a sum of noises to the power of a record's cosine components.

The components of white noise and of a random walk are independent, and those of flicker noise
nearly so, whereas Allan variances at different times share most of their information.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.noise.brent import find_root
from proofmass_plugins.noise.nonnegative import nonnegative_least_squares
from proofmass_plugins.toolkit.arrays import Array

SIGNIFICANT_DEVIANCE = 9.0  # leaving out a significant term costs this much: three sigma
_REJECT_P = 1e-3  # strict, since a rejected model widens every interval
_BANDS_ALIKE = 6  # neighbouring bands that a wrong model misses in the same way
_CONVERGED = 2e-3  # a change of the deviance that is negligible beside the 3.84 of an interval
_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Bands:
    """Cosine components, gathered by frequency.

    Attributes
    ----------
    frequency, count
        Each band's mean frequency in cycles per sample, and its number of components.
    shapes
        The power of a component for each noise of unit size, shape (bands, noises).
    products
        Sums of products of the components of p trends and then of the data, (bands, p+1, p+1).
    """

    frequency: Array
    count: Array
    shapes: Array
    products: Array

    def __getitem__(self, chosen: Any) -> "Bands":
        return Bands(*(part[chosen] for part in vars(self).values()))

    @property
    def power(self) -> Array:
        """The mean power of the data's components."""
        return self.products[:, -1, -1] / self.count

    def with_shapes(self, shapes: Sequence[Array]) -> "Bands":
        """Add further noises, each given by its power in every band."""
        return replace(self, shapes=np.column_stack([self.shapes, *shapes]))

    def with_model_error(self, error: float | Array) -> "Bands":
        """Allow the model's power to be wrong by this fraction in each band."""
        kept = 1 / (1 + self.count * error**2 / 2)
        return replace(self, count=self.count * kept, products=self.products * kept[:, None, None])


@dataclass(frozen=True)
class PowerFit:
    """Noise powers and trends, with -2 log of their restricted likelihood.

    ``model`` and ``measured`` are the power of a component in each band, without the trends.
    """

    bands: Bands
    powers: Array
    trends: Array
    trend_covariance: Array
    model: Array
    measured: Array
    deviance: float
    converged: bool = True

    @property
    def covariance(self) -> Array:
        """The covariance of the powers, from their Fisher information."""
        jacobian = self.bands.shapes * (np.sqrt(self.bands.count / 2) / self.model)[:, None]
        lengths = np.linalg.norm(jacobian, axis=0)
        normal = (jacobian / lengths).T @ (jacobian / lengths)
        return np.linalg.inv(normal + 1e-12 * np.eye(len(normal))) / np.outer(lengths, lengths)

    def scores(self, shapes: Array) -> Array:
        """Give the standard deviations by which the data ask for each further noise."""
        weights = np.sqrt(self.bands.count / 2) / self.model
        known = np.linalg.qr(self.bands.shapes[:, self.powers > 0] * weights[:, None])[0]
        new = shapes * weights
        new -= new @ known @ known.T
        return new @ ((self.measured - self.model) * weights) / np.linalg.norm(new, axis=1)

    @property
    def misfit(self) -> tuple[float, int]:
        """A chi-square of the bands about the model, and its degrees of freedom."""
        ratio, count = np.maximum(self.measured / self.model, 1e-12), self.bands.count
        each = count * (ratio - 1 - np.log(ratio)) / (1 + 1 / (3 * np.maximum(count, 1)))
        return float(each.sum()), max(len(count) - int(np.count_nonzero(self.powers)), 1)

    @property
    def plausible(self) -> bool:
        """Whether the bands scatter about the model no more than the noise explains."""
        return chi2_tail(*self.misfit) > _REJECT_P


def fit_powers(
    bands: Bands,
    start: Array | None = None,
    hold: tuple[int, float] | None = None,
    slope: float | None = None,
) -> PowerFit:
    """Find the most likely powers, none negative, by reweighted least squares.

    ``hold`` fixes one power, by its index and value; ``slope`` fixes the first trend.
    """
    free, held = np.ones(bands.shapes.shape[1], bool), np.zeros(bands.shapes.shape[1])
    if hold:
        free[hold[0]], held[hold[0]] = False, hold[1]
    if not free.any():
        return _evaluate(bands, held, slope)
    shapes, known, root_count = bands.shapes[:, free], bands.shapes.dot(held), np.sqrt(bands.count)

    def solve(measured: Array, model: Array, near: Array) -> Array:
        weights = root_count / model
        design, target = shapes * weights[:, None], (measured - known) * weights
        powers = held.copy()
        powers[free] = nonnegative_least_squares(design, target, near[free] > 0)
        return powers

    powers = held if start is None else np.where(free, start, held)
    if not powers.any():
        raw = bands.power
        powers = solve(raw, np.maximum(raw, np.r_[raw[1:], raw[-1]]), powers)
    best = _evaluate(bands, powers, slope)
    for _ in range(_MOST_ITERATIONS):
        step = solve(best.measured, best.model, best.powers) - best.powers
        for share in (1, 0.5, 0.2, 0.05, 0.005):
            trial = _evaluate(bands, best.powers + share * step, slope)
            if trial.deviance < best.deviance:
                break
        gain, best = best.deviance - trial.deviance, min(best, trial, key=lambda f: f.deviance)
        if not gain > _CONVERGED:
            return best
    return replace(best, converged=False)


def _evaluate(bands: Bands, powers: Array, slope: float | None) -> PowerFit:
    model = np.maximum(bands.shapes.dot(powers), 1e-100)
    weights, size = 1 / model, bands.products.shape[1]
    flat = bands.products.reshape(len(model), -1)
    normal = weights.dot(flat).reshape(size, size)
    covariance, removal = np.zeros((size, size)), np.full(size, -1.0)
    try:
        covariance[:-1, :-1], log_determinant = _inverted(normal[:-1, :-1])
    except np.linalg.LinAlgError:  # a trial that leaves one band no noise, which then outweighs all
        none = np.zeros(size - 1)
        return PowerFit(bands, powers, none, covariance[:-1, :-1], model, bands.power, np.inf)
    trends = covariance[:-1, :-1].dot(normal[:-1, -1])
    if slope is not None:
        trends += covariance[:-1, 0] / covariance[0, 0] * (slope - trends[0])
    removal[:-1] = trends
    squares = np.maximum(flat.dot((removal[:, None] * removal).ravel()), 0)
    deviance = bands.count.dot(np.log(model)) + squares.dot(weights) + log_determinant
    # Fitting the trends removed some of the noise; this adds it back.
    measured = (squares + flat.dot(covariance.ravel())) / bands.count
    return PowerFit(bands, powers, trends, covariance[:-1, :-1], model, measured, float(deviance))


def _inverted(normal: Array) -> tuple[Array, float]:
    """Give the inverse, and the logarithm of the determinant."""
    if len(normal) == 1 and normal[0, 0] > 0:  # most fits have only the ramp
        return 1 / normal, math.log(normal[0, 0])
    return np.asarray(np.linalg.inv(normal), float), np.linalg.slogdet(normal)[1]


def fit_with_model_error(fit: PowerFit) -> tuple[PowerFit, float]:
    """Refit with as much model error as explains the misfit. Give that error too, or zero."""
    if fit.plausible:
        return fit, 0.0
    trial, error = fit, 0.0
    for error in np.geomspace(0.002, 2, 16):
        trial = fit_powers(fit.bands.with_model_error(error), trial.powers)
        if trial.misfit[0] <= trial.misfit[1]:
            break
    return fit_powers(
        fit.bands.with_model_error(error * np.sqrt(_BANDS_ALIKE)), trial.powers
    ), float(error)


def interval_end(
    excess: Callable[[float], float], best: float, step: float, floor: float = -np.inf
) -> float:
    """Find the end of the 95 % likelihood interval that lies in the direction of ``step``.

    ``excess`` gives the deviance at a value, minus the least deviance.
    """
    known = {best: -coverage_factor()}

    def beyond(value: float) -> float:
        if value not in known:
            known[value] = np.sqrt(max(excess(value), 0)) - coverage_factor()
        return known[value]

    inside = best
    for _ in range(60):
        outside = max(inside + step, floor)
        if beyond(outside) > 0:
            return find_root(beyond, inside, outside, xtol=0.02 * abs(step))
        if outside == floor:
            break
        inside, step = outside, 2 * step
    return outside

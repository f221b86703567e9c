"""The compensating polynomial, a bias drift and the delay, with the order that the data need."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.vibration.burst.gaps import Mask, baseline, bell
from proofmass_plugins.vibration.burst.noise import Noise
from proofmass_plugins.vibration.burst.problem import Problem
from proofmass_plugins.vibration.burst.rows import Rows
from proofmass_plugins.vibration.burst.solution import Solution

Array = NDArray[np.float64]
HIGHEST_ORDER = 15
_LOWEST_CHOICE = 3
_SIGNIFICANT = 3.5


@dataclass(frozen=True)
class BurstFit:
    """A solution and what was learnt on the way to it.

    Parameters
    ----------
    solution
        Of the order asked for, or of the one needed if that is higher.
    weights
        Of each row, from 0 to 1.
    drift
        The fitted part of the residuals.
    needed
        The highest order that stands out of the noise.
    significance
        Of terms 1, 2, ..., in standard uncertainties.
    excess
        How much larger the coefficients' variances are than ``noise`` alone implies.
    dilution
        What was added to coefficients 1 to n because the readings in the terms are noisy.
    bias_shift
        What the drifting bias may have done to the solution: part of its covariance.
    """

    solution: Solution
    noise: Noise
    weights: Array
    drift: Array
    needed: int
    significance: Array
    excess: float
    dilution: Array
    bias_shift: Array


def fit_bursts(
    rows: Rows, delay: float, quiet: Mask, order: int | None = None, drift_order: int = 3
) -> BurstFit:
    """Fit the rows, from a first guess at the delay in seconds. ``quiet`` marks the rests."""
    problem = Problem(rows, delay, drift_order, quiet)
    highest = problem.supported()
    if (order or 2) > highest:
        raise unsupported(order or 2, highest, rows)
    if rows.plan.integrations:  # terms without a harmonic of their own would fit aliased edges
        highest = min(highest, max(int(rows.plan.edge * rows.plan.period + 0.1), 5, order or 0))
    problem.solve(min(3, highest))
    for number in range(10):
        if number < 4:
            problem.drop_knocks()
        if number:  # the harmonics that a cubic leaves would pass for noise
            problem.weigh()
        if problem.solve(highest) < 0.5 and number >= 3:
            break
    factors, excess = problem.misfit()
    significance = np.abs(problem.projected / np.sqrt(factors))[problem.first :]
    clear = (significance > _SIGNIFICANT) & (np.abs(problem.series) > 10 * problem.floor)
    needed = int(np.flatnonzero(clear).max(initial=0)) + 1
    order = max(needed, order or min(_LOWEST_CHOICE, highest))
    solution, drift, *corrections = _solution(problem, order, factors)
    return BurstFit(
        solution, problem.noise, problem.weights, drift, needed, significance, excess, *corrections
    )


def unsupported(order: int, highest: int, rows: Rows | None = None) -> DataError:
    """Say that the bursts cannot tell the terms of this order apart."""
    found = f"they tell the terms apart up to order {highest} at most"
    if rows and (seen := int(rows.plan.edge * rows.plan.period)) < order:
        found += f", as the sample rate shows only {seen} harmonics"
    return DataError(
        f"the bursts' amplitudes cannot support a polynomial of order {order}",
        found,
        "lower `order` or leave it to be chosen; or sample faster and add bursts of other "
        "amplitudes",
    )


def _solution(problem: Problem, order: int, factors: Array) -> tuple[Solution, Array, Array, Array]:
    first, size, rows = problem.first, problem.first + order, problem.rows
    inverse = np.linalg.inv(problem.triangle[:size, :size])
    values = inverse @ problem.projected[:size]
    dilution = (inverse @ problem.dilution[:size])[first:]
    series, lag = values[first:], values[first - 1]
    start, variance = _first_rows(problem)
    means = np.nan_to_num(rows.terms[:order]) @ start
    offset = np.nan_to_num(problem.target) @ start - series @ means
    # From the columns' values to (offset, series, delay).
    slopes = np.zeros((order + 2, size))
    slopes[0, first:], slopes[1:-1, first:] = -means, np.eye(order)
    slopes[0, first - 1] = -np.nan_to_num(rows.rate_of_change) @ start
    slopes[-1, first - 1] = 1 / series[0]
    root = slopes @ inverse * np.sqrt(factors[:size])
    covariance = root @ root.T
    covariance[0, 0] += variance
    delay = problem.solved_at + lag / series[0]
    shift = np.r_[_bias_shift(problem, np.r_[offset, series], start), 0]
    covariance += np.outer(shift, shift)
    solution = Solution(np.r_[offset, series], delay, covariance, problem.plan.domain)
    return solution, values[: first - 1] @ problem.drift - offset, dilution, shift


def _bias_shift(problem: Problem, series: Array, start: Array) -> Array:
    """Give the change of the series if the bias arises after the nonlinearity, not before it.

    The bursts then saw the polynomial moved along the reading, by the bias that they met.
    """
    x, used = np.nan_to_num(problem.rows.terms[0]), problem.weights
    resting = np.median(x[used > 0])
    energy, bias = used * (x - resting) ** 2, baseline(problem.residuals(), used, problem.plan)
    slope = np.r_[chebyshev.chebder(series), 0]
    slope[0] -= chebyshev.chebval(resting, slope)
    return slope / series[1] * (bias @ energy / energy.sum() - bias @ start)


def _first_rows(problem: Problem) -> tuple[Array, float]:
    """Give the weights that best average the bias at the first sample, and that mean's variance."""
    rows, noise = problem.rows, problem.noise
    first = int(np.argmax(problem.usable))
    trusted = np.ones(len(rows) - first)
    ends = np.flatnonzero(~problem.usable[first:])
    if len(ends) and ends[0] < np.count_nonzero(problem.usable):  # a gap, not the record's end
        trusted = problem.weights[first:]
    candidates = []
    for count in np.geomspace(16, max(int(problem.usable.sum()) // 4, 17), 12).astype(int):
        weights = np.pad(bell(count) * trusted[:count], (first, 0))
        if weights.any():
            weights /= weights.sum()
            candidates.append((noise.variance(weights), count, weights))
    variance, _, weights = min(candidates, key=lambda candidate: candidate[:2])
    unseen = noise.cautious_walk * rows.start / rows.plan.step
    return np.pad(weights, (0, len(rows) - len(weights))), variance + unseen

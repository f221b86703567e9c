"""The compensating polynomial, a bias drift and the delay, with the order that the data need."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.burst.noise import ResidualNoise
from proofmass_plugins.vibration.burst.regression import BurstRegression
from proofmass_plugins.vibration.burst.response import Response
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.burst.solution import FittedPolynomial
from proofmass_plugins.vibration.burst.survey import BurstSurvey
from proofmass_plugins.vibration.burst.weights import baseline, smooth_window

HIGHEST_ORDER = 15
_LOWEST_CHOICE = 3  # the lowest order with both an even and an odd nonlinear term
_SIGNIFICANT = 3.5  # standard uncertainties; noise passes this in any of 15 terms with p < 0.01
_SLOW_TERMS = 4  # of the drift, up to the cubic
_SETTLED_DELAY = 0.5  # standard uncertainties; the last linear step corrects so small a change


@dataclass(frozen=True)
class BurstFit:
    """A fitted polynomial, with the noise model and the diagnostics of the fit.

    Parameters
    ----------
    solution
        Of the order asked for, or of the one needed if that is higher.
    weights
        Of each row, from 0 to 1.
    drift, fast_drift
        The fitted part of the residuals, and the part of that beyond a cubic, which a random walk
        does not allow for.
    needed
        The highest order that stands out of the noise.
    significance
        Of terms 1, 2, ..., in standard uncertainties.
    excess
        How much larger the coefficients' variances are than ``noise`` alone implies.
    noise_correction
        What a fit with this response must add to coefficients 1 to n, because the readings in the
        terms are noisy.
    lasting
        The part of the solution's covariance that is not noise, such as the response's.
    response, mismatch
        The sensor's frequency response, and what it adds to the reference in each row.
    curvature
        By how much the gain may change down to zero frequency; 0 if the response seems flat.
    converged
        Whether the delay settled.
    """

    solution: FittedPolynomial
    noise: ResidualNoise
    weights: Array
    drift: Array
    fast_drift: Array
    needed: int
    significance: Array
    excess: float
    noise_correction: Array
    lasting: Array
    response: Response
    mismatch: Array
    curvature: float
    converged: bool


def fit_bursts(
    rows: BurstRows, survey: BurstSurvey, order: int | None = None, drift_order: int = 3
) -> BurstFit:
    """Fit the rows, from what the survey found in them."""
    regression = BurstRegression(rows, survey.delay, drift_order, survey.handled)
    highest = regression.supported()
    if (order or 2) > highest:
        raise unsupported(order or 2, highest, rows)
    if rows.plan.integrations:  # terms without a harmonic of their own would fit aliased edges
        highest = min(highest, max(int(rows.plan.edge * rows.plan.period + 0.1), 5, order or 0))
    regression.solve(min(3, highest))
    for number in range(10):
        if number < 4:
            regression.drop_outliers()
        if number:  # the harmonics that a cubic leaves would be mistaken for noise
            regression.reweight()
        converged = regression.solve(highest) < _SETTLED_DELAY
        if converged and number >= 3:
            break
    factors, excess = regression.variance_inflation()
    significance = np.abs(regression.projected / np.sqrt(factors))[regression.first :]
    clear = (significance > _SIGNIFICANT) & (np.abs(regression.series) > 10 * regression.floor)
    needed = int(np.flatnonzero(clear).max(initial=0)) + 1
    order = max(needed, order or min(_LOWEST_CHOICE, highest))
    size = regression.first + order
    triangle = regression.triangle[:size, :size]
    values = np.asarray(np.linalg.solve(triangle, regression.projected[:size]), float)
    response = regression.response(values)
    curvature = regression.curvature(values)
    if survey.rounding and curvature < rows.plan.lsb / np.ptp(rows.plan.domain) * 2:
        curvature = 0.0  # rounding alone can seem so
    shifts = [
        _response_shifts(regression, values, curvature),
        _rounding_shifts(regression, values, survey),
    ]
    solution, drift, lasting = _solution(regression, values, factors, np.vstack(shifts))
    return BurstFit(
        solution,
        regression.noise,
        regression.weights,
        drift,
        regression.drift(np.r_[np.zeros(_SLOW_TERMS), values[_SLOW_TERMS : regression.first - 1]]),
        needed,
        significance,
        excess,
        regression.flat_noise_correction(size)[regression.first :],
        lasting,
        response,
        response.mismatch(regression.excitation, len(rows)),
        curvature,
        converged,
    )


def unsupported(order: int, highest: int, rows: BurstRows | None = None) -> DataError:
    """Say that the bursts cannot separate the terms of this order."""
    found = f"they separate the terms up to order {highest} at most"
    if rows and (seen := int(rows.plan.edge * rows.plan.period)) < order:
        found += f", as the sample rate shows only {seen} harmonics"
    return DataError(
        f"the bursts' amplitudes cannot support a polynomial of order {order}",
        found,
        "lower `order` or leave it to be chosen; or sample faster and add bursts of other "
        "amplitudes",
    )


def _solution(
    regression: BurstRegression, values: Array, factors: Array, shifts: Array
) -> tuple[FittedPolynomial, Array, Array]:
    """Give the polynomial, the drift, and the covariance that a longer record would not lower.

    ``shifts`` holds possible errors of the columns' ``values``, one in each row.
    """
    first, size, rows = regression.first, len(values), regression.rows
    order, series, lag = size - first, values[first:], values[first - 1]
    start, variance = _first_rows(regression)
    means = rows.weighted_sums(start, order)
    offset = np.nan_to_num(regression.target) @ start - series @ means
    # From the columns' values to (offset, series, delay).
    jacobian = np.zeros((order + 2, size))
    jacobian[0, first:], jacobian[1:-1, first:] = -means, np.eye(order)
    jacobian[0, first - 1] = -np.nan_to_num(rows.rate_of_change) @ start
    jacobian[-1, first - 1] = 1 / series[0]
    root = jacobian @ np.linalg.inv(regression.triangle[:size, :size]) * np.sqrt(factors[:size])
    flat = jacobian @ np.linalg.inv(regression.flat_triangle(size))
    bias_shift = np.r_[_bias_shift(regression, np.r_[offset, series], start), 0]
    errors = np.vstack([shifts @ jacobian.T, bias_shift])
    covariance = root @ root.T + errors.T @ errors
    lasting = covariance - flat @ flat.T
    covariance[0, 0] += variance
    delay = regression.solved_at + lag / series[0]
    solution = FittedPolynomial(np.r_[offset, series], delay, covariance, regression.plan.domain)
    return solution, regression.drift(values[: first - 1]) - offset, lasting


def _response_shifts(regression: BurstRegression, values: Array, curvature: float) -> Array:
    """Give the errors that an uneven response may cause beyond what is fitted.

    The scale at rest is not that in the bursts, and the filter may come after the nonlinearity.
    """
    first, series = regression.first, values[regression.first :]
    if not curvature:
        return np.zeros((0, len(values)))
    distortion = regression.rows.combined(series[1:], first=1)
    filtered = regression.response(values).mismatch_of(
        distortion, regression.weights, regression.plan
    )
    scaled = np.r_[np.zeros(first), curvature * series]
    return np.array([scaled, regression.effect(filtered, len(values))])


def _rounding_shifts(regression: BurstRegression, values: Array, survey: BurstSurvey) -> Array:
    """Give the errors from a converter without dither: at rest, and in each harmonic.

    If a period is a whole number of samples, each period repeats the same rounding.
    """
    plan, first = regression.plan, regression.first
    if not (rounding := survey.rounding):
        return np.zeros((0, len(values)))
    per_reading = abs(values[first]) / (np.ptp(plan.domain) / 2)
    at_rest = rounding * per_reading * regression.effect(survey.quiet.astype(float), len(values))
    harmonic = per_reading * plan.lsb / np.sqrt(6 * plan.rate / plan.frequency)
    return np.vstack([at_rest, harmonic * np.eye(len(values))[first:]])


def _bias_shift(regression: BurstRegression, series: Array, start: Array) -> Array:
    """Give the change of the series if the bias arises after the nonlinearity, not before it.

    The polynomial is then shifted along the reading by the mean bias during the bursts.
    """
    x, used = np.nan_to_num(regression.rows.terms[0]), regression.weights
    resting = np.median(x[used > 0])
    energy, bias = (
        used * (x - resting) ** 2,
        baseline(regression.residuals(), used, regression.plan),
    )
    slope = np.r_[chebyshev.chebder(series), 0]
    slope[0] -= chebyshev.chebval(resting, slope)
    return slope / series[1] * (bias @ energy / energy.sum() - bias @ start)


def _first_rows(regression: BurstRegression) -> tuple[Array, float]:
    """Give the weights that best average the bias at the first sample, and that mean's variance."""
    rows, noise = regression.rows, regression.noise
    first = int(np.argmax(regression.usable))
    row_weights = np.ones(len(rows) - first)
    ends = np.flatnonzero(~regression.usable[first:])
    if len(ends) and ends[0] < np.count_nonzero(regression.usable):  # a gap, not the record's end
        row_weights = regression.weights[first:]
    candidates = []
    for count in np.geomspace(16, max(int(regression.usable.sum()) // 4, 17), 12).astype(int):
        weights = np.pad(smooth_window(count) * row_weights[:count], (first, 0))
        if weights.any():
            weights /= weights.sum()
            candidates.append((noise.variance(weights), count, weights))
    variance, _, weights = min(candidates, key=lambda candidate: candidate[:2])
    initial_walk = noise.conservative_walk * rows.start / rows.plan.step
    return np.pad(weights, (0, len(rows) - len(weights))), variance + initial_walk

"""The second-order model of ISO 16063-43, with a delay.

    H(f) = S exp(-2πi f τ) / (1 - a f² + i b f),  with a = 1 / f₀² and b = 2ζ / f₀

It is fitted to the logarithm of the magnitude and to the phase. Far below the resonance b acts
much as a delay does, and b² much as a does. So b is marginalised on a grid, not linearised.
"""

from dataclasses import dataclass

import numpy as np

from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import WARN_P, WIDEN_P
from proofmass_plugins.vibration.frequency_response.points import Points

FEWEST_POINTS = 5
_GRID, _DRAWS, _ITERATIONS = 33, 4000, 30
_MOST_DAMPING = 2.0
_GROSS_MISFIT = 0.03  # rms, relative or in radians, beyond the points' own uncertainty
_ALL, _BUT_B = [0, 1, 2, 3], [0, 1, 3]


@dataclass(frozen=True)
class ModelFit:
    """Draws of the parameters from their distribution, and how well the model fits.

    Attributes
    ----------
    best, draws
        ln S, a, b and τ, for frequencies in Hz: shape (4,) and (draws, 4).
    rms, p_value
        Of the residuals, relative or in radians; and of their χ², or NaN if nothing is stated.
    """

    best: Array
    draws: Array
    rms: float
    p_value: float
    poor: bool


def log_response(values: Array, frequency: Array) -> Array:
    """Give ln H: the log of the magnitude as its real part, and the phase as its imaginary part."""
    log_size, a, b, delay = values
    return (
        log_size
        - np.log(1 - a * frequency**2 + 1j * b * frequency)
        - 2j * np.pi * delay * frequency
    )


class _Problem:
    """Weighted least squares, with the frequencies as shares of the highest."""

    def __init__(self, points: Points, phase: Array | None, delay: float | None) -> None:
        self.top = points.frequency[-1]
        self.frequency = points.frequency / self.top
        self.observed = np.r_[
            np.log(np.abs(points.response)), 0 * self.frequency if phase is None else phase
        ]
        u = np.r_[points.magnitude_u, points.phase_u]
        used = np.r_[np.ones(len(self.frequency)), np.full(len(self.frequency), phase is not None)]
        self.stated = bool(np.all(u[used > 0] > 0))
        self.weights = used / np.where(u > 0, u, 1) if self.stated else used
        self.delay = 0.0 if phase is None else None if delay is None else delay * self.top

    def free(self, indices: list[int]) -> list[int]:
        return indices if self.delay is None else indices[:-1]

    def residuals(self, values: Array) -> Array:
        model = log_response(values, self.frequency)
        return self.weights * (self.observed - np.r_[model.real, model.imag])

    def design(self, values: Array) -> Array:
        f = self.frequency
        below = 1 - values[1] * f**2 + 1j * values[2] * f
        slopes = np.column_stack([f**0, f**2 / below, -1j * f / below, -2j * np.pi * f])
        return self.weights[:, None] * np.vstack([slopes.real, slopes.imag])

    def solved(self, values: Array, indices: list[int], iterations: int = _ITERATIONS) -> Array:
        """Improve some of the parameters by Gauss-Newton steps, halved until they help."""
        free, values = self.free(indices), np.array(values)
        cost = self.cost(values)
        for _ in range(iterations):
            step = np.zeros(4)
            step[free] = np.linalg.lstsq(self.design(values)[:, free], self.residuals(values))[0]
            while not (tried := self.cost(values + step)) <= cost and np.abs(step).max() > 1e-12:
                step /= 2
            if not tried < cost:
                break
            values, cost, settled = values + step, tried, tried > cost * (1 - 1e-7)
            if settled:
                break
        return values

    def cost(self, values: Array) -> float:
        return float(np.sum(self.residuals(values) ** 2))

    def start(self) -> Array:
        """Try resonances from within the band to far above it."""
        tried = [
            self.solved(np.array([0, hz**-2, 2 * damping / hz, self.delay or 0]), [0, 3], 1)
            for hz in np.geomspace(self.frequency[0], 10, 25)
            for damping in (0.05, 0.25, 0.7)
        ]
        return min(tried, key=self.cost)


def fit_model(
    points: Points,
    phase: Array | None,
    common: Array,
    delay: float | None,
    rng: np.random.Generator,
) -> ModelFit:
    """Fit the model. ``common``, shape (2, points), is the error that magnitudes and phases share.

    With ``delay`` that is known. Without a ``phase`` it plays no part.
    """
    problem = _Problem(points, phase, delay)
    best = problem.solved(problem.start(), _ALL)
    best = problem.solved(np.r_[best[:2], abs(best[2]) or 1e-9, best[3]], _BUT_B)
    used = problem.weights > 0
    residuals, dof = problem.residuals(best)[used], used.sum() - len(problem.free(_ALL))
    chi2 = float(residuals @ residuals)
    p_value = chi2_tail(chi2, dof) if problem.stated else np.nan
    variance = 1.0
    if not p_value >= WIDEN_P:
        # A model's misfit is smooth, so its residuals count as fewer than they are.
        alike = np.clip(residuals[1:] @ residuals[:-1] / max(chi2, 1e-300), 0, 1 - 2 / dof)
        variance = max(chi2 / dof, 1e-24) * (1 + alike) / (1 - alike)
        variance *= (coverage_factor(dof) / coverage_factor()) ** 2
    draws = _draws(problem, best, variance, rng)
    for part, shared in enumerate(common):
        moved = problem.weights * np.roll(np.r_[shared, 0 * shared], part * len(shared))
        draws += np.outer(rng.standard_normal(_DRAWS), _shift(problem, best, moved))
    errors = residuals / problem.weights[used]
    beyond = np.mean(errors**2) - (np.mean(problem.weights[used] ** -2) if problem.stated else 0)
    poor = beyond > _GROSS_MISFIT**2 and not p_value >= WARN_P
    scales = np.array([1, problem.top**-2, 1 / problem.top, 1 / problem.top])
    return ModelFit(
        best * scales, draws * scales, float(np.sqrt(np.mean(errors**2))), p_value, poor
    )


def _shift(problem: _Problem, best: Array, moved: Array) -> Array:
    """Give what an error of the points does to the parameters. One of b is in its grid already."""
    shift, free = np.zeros(4), problem.free(_BUT_B)
    shift[free] = np.linalg.lstsq(problem.design(best)[:, free], moved)[0]
    return shift


def _draws(problem: _Problem, best: Array, variance: float, rng: np.random.Generator) -> Array:
    """Draw b from its profile likelihood, and the others from their normal distribution there."""
    design = problem.design(best)[:, problem.free(_ALL)]
    u = np.sqrt(variance * np.sum(np.linalg.pinv(design, 1e-12)[2] ** 2))
    most = max(2 * _MOST_DAMPING * np.sqrt(max(abs(best[1]), 0.01)), 2 * best[2])
    edges = np.linspace(max(best[2] - 6 * u, 0), min(best[2] + 6 * u, most), _GRID + 1)
    middles, fits = (edges[1:] + edges[:-1]) / 2, np.zeros((_GRID, 4))
    nearest = int(np.abs(middles - best[2]).argmin())
    for side in (range(nearest, _GRID), range(nearest - 1, -1, -1)):
        values = best
        for at in side:
            values = fits[at] = problem.solved(np.r_[values[:2], middles[at], values[3]], _BUT_B, 4)
    costs = np.array([problem.cost(values) for values in fits]) / variance
    weights = np.cumsum(np.exp((costs.min() - costs) / 2))
    chosen = np.interp((np.arange(_DRAWS) + 0.5) / _DRAWS, np.r_[0, weights / weights[-1]], edges)
    draws = np.column_stack([np.interp(chosen, middles, column) for column in fits.T])
    draws[:, 2], free = chosen, problem.free(_BUT_B)
    gain = np.linalg.pinv(problem.design(best)[:, free], 1e-12)
    root = np.asarray(np.linalg.qr(gain.T, mode="r"))
    if problem.delay is None:  # else rounding would choose this sign, and with it the draws
        root[-1] *= -np.sign(root[-1, -1])
    draws[:, free] += np.sqrt(variance) * rng.standard_normal((_DRAWS, len(free))) @ root
    return draws

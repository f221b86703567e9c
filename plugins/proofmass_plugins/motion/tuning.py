"""Tuning the noise levels of a drift model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass_plugins.motion.drift import NoiseLevels
from proofmass_plugins.toolkit.arrays import Array

_PRIOR_STD = 5.0  # of a tuned level's logarithm: a factor of 150, so the prior is weak
_OUT_OF_EVALUATIONS = 1  # the status that L-BFGS-B then gives


@dataclass(frozen=True)
class TunedLevels:
    """Noise levels that minimise a cost, and the covariance of the logarithms of those named."""

    levels: NoiseLevels
    names: tuple[str, ...]
    covariance: Array
    cost: float
    converged: bool


def tune(
    cost: Callable[[NoiseLevels], float],
    start: NoiseLevels,
    names: Sequence[str],
    least: Mapping[str, float] | None = None,
    with_covariance: bool = True,
) -> TunedLevels:
    """Minimise a negative log-likelihood over some levels, none below its ``least``.

    A weak prior about ``start`` bounds those that the data do not determine. Without
    ``with_covariance`` the covariance is NaN.
    """
    from scipy.optimize import minimize

    centre = np.array([getattr(start, name) for name in names])

    def levels(logs: Array) -> NoiseLevels:
        return replace(start, **dict(zip(names, centre * np.exp(logs), strict=True)))

    def total(logs: Array) -> float:
        return cost(levels(logs)) + 0.5 * float(logs @ logs) / _PRIOR_STD**2

    best, converged = np.zeros(len(names)), True
    if len(names):
        lowest = [(least or {}).get(name, 0) for name in names] / centre
        bounds = [(np.log(max(low, 1e-6)), 16) for low in lowest]
        # The first step is as long as the gradient, so the cost is scaled to make that about 1.
        size = max(abs(total(move) - total(best)) for move in 0.5 * np.eye(len(names))) + 1
        options = {"eps": 1e-4, "ftol": 1e-9, "gtol": 0.03 / size, "maxfun": 400}
        found = minimize(
            lambda x: total(x) / size, best, method="L-BFGS-B", bounds=bounds, options=options
        )
        best, converged = found.x, found.status != _OUT_OF_EVALUATIONS
    covariance = (
        _inverse_curvature(total, best) if with_covariance else np.full((len(best),) * 2, np.nan)
    )
    return TunedLevels(levels(best), tuple(names), covariance, total(best), converged)


def _inverse_curvature(cost: Callable[[Array], float], at: Array, step: float = 0.1) -> Array:
    moves, middle = step * np.eye(len(at)), cost(at)
    curvature = np.diag([cost(at + move) + cost(at - move) - 2 * middle for move in moves])
    for one, other in zip(*np.tril_indices(len(at), -1), strict=True):
        both = moves[one] + moves[other]
        along = cost(at + both) + cost(at - both) - 2 * middle
        curvature[one, other] = (along - curvature[one, one] - curvature[other, other]) / 2
    values, axes = np.linalg.eigh(curvature.reshape(len(at), len(at)) / step**2)
    return axes / np.maximum(values, 1 / _PRIOR_STD**2) @ axes.T

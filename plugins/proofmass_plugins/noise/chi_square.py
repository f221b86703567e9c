"""Quantiles of the chi-square distribution, without the slow import of ``scipy.special``."""

import math
from statistics import NormalDist

from proofmass.fitting import chi2_tail

_MANY = 1000  # degrees of freedom, from which the series has nine digits even at six sigma
_CONVERGED = 1e-7  # relative; the step after this one would be its square
_MOST_ITERATIONS = 100


def chi2_exceeded(p_value: float, dof: float) -> float:
    """Give the chi-square that is exceeded with this probability: the inverse of `chi2_tail`."""
    if p_value >= 1:
        return 0.0
    z = -NormalDist().inv_cdf(p_value)
    if dof > _MANY:
        return _cornish_fisher(z, dof)
    # Newton's method on log tail against log chi-square, from Wilson and Hilferty's approximation.
    chi2 = dof * max(1 - 2 / (9 * dof) + z * math.sqrt(2 / (9 * dof)), 0.1) ** 3
    for _ in range(_MOST_ITERATIONS):
        tail = chi2_tail(chi2, dof)
        slope = math.exp(dof / 2 * math.log(chi2 / 2) - chi2 / 2 - math.lgamma(dof / 2)) / tail
        change = math.log(tail / p_value) / slope
        chi2 *= math.exp(min(change, 1))
        if abs(change) < _CONVERGED:
            break
    return chi2


def _cornish_fisher(z: float, dof: float) -> float:
    """Give the quantile at the normal deviate ``z``, as a series in the standard deviation."""
    std = math.sqrt(2 * dof)
    terms = (
        z * std,
        2 * (z**2 - 1) / 3,
        (z**3 - 7 * z) / (9 * std),
        -(6 * z**4 + 14 * z**2 - 32) / (405 * dof),
        (9 * z**5 + 256 * z**3 - 433 * z) / (4860 * dof * std),
        (12 * z**6 - 243 * z**4 - 923 * z**2 + 1472) / (25515 * dof**2),
    )
    return dof + sum(terms)

"""The few distribution functions that every fit needs.

They are written out because importing ``scipy.special`` takes longer than a whole calibration.
"""

import math
from collections.abc import Callable
from functools import lru_cache

_NORMAL_95 = 1.959963984540054
_TINY = 1e-300


@lru_cache(maxsize=256)
def coverage_factor(dof: float = math.inf) -> float:
    """Give the coverage factor k for 95 %, from Student's t (GUM, annex G).

    Parameters
    ----------
    dof
        The degrees of freedom, which need not be whole.

    Returns
    -------
    float
        The expanded uncertainty divided by the standard uncertainty. NaN without degrees of
        freedom.
    """
    if not dof > 0.01:
        return math.nan
    z = _NORMAL_95
    t = z + (z**3 + z) / (4 * dof)
    if dof > 1e5:
        return t
    log_peak = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof * math.pi) / 2
    for _ in range(50):  # Newton's method on log tail against log t, which is nearly straight
        tail = t_tail(t, dof)
        density = math.exp(log_peak - (dof + 1) / 2 * math.log1p(t * t / dof))
        change = math.log(tail / 0.05) * tail / (2 * t * density)
        t *= math.exp(change)
        if abs(change) < 1e-10:
            break
    return t


def t_tail(t: float, dof: float) -> float:
    """Give the two-sided p-value of Student's t.

    Parameters
    ----------
    t
        The statistic, of either sign.
    dof
        Its degrees of freedom. Unless they are positive, the result is NaN.
    """
    if not dof > 0 or math.isnan(t):
        return math.nan
    return math.erfc(abs(t) / math.sqrt(2)) if dof > 1e7 else f_tail(t * t, 1, dof)


def f_tail(f: float, dof_above: float, dof_below: float) -> float:
    """Give the p-value of an F-test: the probability of a variance ratio at least this large.

    Parameters
    ----------
    f
        The ratio.
    dof_above, dof_below
        The degrees of freedom of its numerator and denominator. Unless both are positive, the
        result is NaN.
    """
    if not (dof_above > 0 and dof_below > 0) or math.isnan(f):
        return math.nan
    if not 0 < f < math.inf:
        return float(f <= 0)
    a, b, total = dof_below / 2, dof_above / 2, dof_below + dof_above * f
    x, rest = dof_below / total, dof_above * f / total
    if x < (a + 1) / (a + b + 2):
        return _incomplete_beta(a, b, x, rest)
    return 1 - _incomplete_beta(b, a, rest, x)


def chi2_tail(chi2: float, dof: float) -> float:
    """Give the p-value of a chi-square test: the probability of a value at least this large.

    Parameters
    ----------
    chi2
        The statistic.
    dof
        Its degrees of freedom. Unless they are positive, the result is NaN.
    """
    if not dof > 0 or math.isnan(chi2):
        return math.nan
    a, x = dof / 2, chi2 / 2
    if not 0 < x < math.inf:
        return float(x <= 0)
    front = math.exp(a * math.log(x) - x - math.lgamma(a))
    if x > a + 1:
        return front / _continued_fraction(x + 1 - a, lambda n: (n * (a - n), x + 2 * n + 1 - a))
    total = term = 1 / a
    while term > 1e-17 * total:
        a += 1
        term *= x / a
        total += term
    return 1 - front * total


def _incomplete_beta(a: float, b: float, x: float, rest: float) -> float:
    """The regularised incomplete beta function (DLMF 8.17.22), where ``rest`` is 1 - x."""

    def terms(n: int) -> tuple[float, float]:
        m = n // 2
        top = -(a + m) * (a + b + m) if n % 2 else m * (b - m)
        return top * x / ((a + n - 1) * (a + n)), 1

    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return (
        math.exp(a * math.log(x) + b * math.log(rest or _TINY) - log_beta)
        / a
        / _continued_fraction(1, terms)
    )


def _continued_fraction(first: float, terms: Callable[[int], tuple[float, float]]) -> float:
    """Evaluate first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method."""
    value, c, d = first, first, 0.0
    for n in range(1, 100_000):
        a, b = terms(n)
        d = 1 / (b + a * d or _TINY)
        c = b + a / c or _TINY
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value

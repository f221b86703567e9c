"""Widening a warm-up's intervals if a second time constant, or a steady drift, fits better.

Two exponentials look much like one, so a misfit that is barely seen can move the final value by
many times its uncertainty.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import coverage_factor
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.cosine_transform import cosines
from proofmass_plugins.noise.warm_up.fit import SETTLED_SHARE, Settling, fit_noise
from proofmass_plugins.toolkit.arrays import Array

_POSSIBLE, _CERTAIN = 4.0, 14.0  # the deviance that the second curve removes
_EXACT = 1e-6  # of the change: such residuals are the fit's own rounding
_TRIED = 14  # time constants, from two averages to the record's length
_LEAST_RATIO = 1.3  # of two time constants; nearer ones act as one


@dataclass(frozen=True)
class _Rival:
    """The fit with a second time constant, or with a ramp if ``second`` is infinite.

    ``sizes`` are the factors of the first decay, its derivative, the second curve and the cycles.
    """

    second: float
    log_time: float
    design: Array
    sizes: Array
    covariance: Array
    chi2: float


def with_rivals(fit: Settling, averages: Averages, cycles: Array) -> Settling:
    """Add to the covariance how far the rivals that fit lie from the single exponential."""
    if fit.residuals.std() < _EXACT * abs(fit.values[1]):
        return fit
    data, span = cosines(averages.values), averages.time[-1]
    shortest = max(2 * averages.width * averages.interval, averages.time[0] / 3)
    seconds = np.r_[np.geomspace(shortest, span, _TRIED), np.inf]

    def rivals(variances: Array) -> list[_Rival]:
        return [_rival(averages, cycles, s, fit.values[2], variances) for s in seconds]

    best = min(rivals(fit.variances), key=lambda rival: rival.chi2)
    variances = fit_noise(cosines(best.design), data)[1]
    left = data - best.sizes @ cosines(best.design)
    gain = _deviance(cosines(fit.residuals), fit.variances) - _deviance(left, variances)
    # Coloured noise may be the misfit itself, and then its weights hide the best rival.
    if gain < _POSSIBLE and np.ptp(fit.variances) == 0:
        return fit
    found = rivals(variances)
    least = min(rival.chi2 for rival in found)
    gain += float(left**2 @ (1 / variances)) - least
    if gain < _POSSIBLE:
        return fit
    fitting = [rival for rival in found if rival.chi2 < least + _POSSIBLE]
    reach = np.max([_reach(rival, fit, averages) for rival in fitting], axis=0) / coverage_factor()
    # One exponential falls short at both ends, so its change is off by the sum.
    modes = np.array([[reach[1], reach[0] + reach[1], 0], [0, 0, reach[2]]])
    return replace(fit, covariance=fit.covariance + modes.T @ modes, second_curve=gain > _CERTAIN)


def _deviance(residuals: Array, variances: Array) -> float:
    return float(np.sum(residuals**2 / variances + np.log(variances)))


def _rival(
    averages: Averages, cycles: Array, second: float, log_time: float, variances: Array
) -> _Rival:
    other = averages.decay(np.log(second)) if second < np.inf else averages.time / averages.time[-1]
    weights = variances**-0.5
    data, fixed = cosines(averages.values) * weights, cosines(np.vstack([other, cycles])) * weights
    step, start = 0.0, log_time
    for _ in range(6):
        log_time = float(np.clip(log_time + step, start - 2, start + 2))
        if abs(apart := log_time - np.log(second)) < np.log(_LEAST_RATIO):
            log_time = np.log(second) + np.copysign(np.log(_LEAST_RATIO), apart)
        jacobian = averages.jacobian(log_time)
        design = np.vstack([cosines(jacobian) * weights, fixed])
        lengths = np.linalg.norm(design, axis=1) + 1e-300
        scales = np.outer(lengths, lengths)
        covariance = np.linalg.pinv(design @ design.T / scales, 1e-14, hermitian=True) / scales
        sizes = covariance @ (design @ data)
        if abs(step := np.clip(sizes[1] / (sizes[0] or 1), -0.3, 0.3)) < 0.02:
            break
    chi2 = float(np.sum((data - sizes @ design) ** 2))
    return _Rival(
        second, log_time + step, np.vstack([jacobian, other, cycles]), sizes, covariance, chi2
    )


def _reach(rival: _Rival, fit: Settling, averages: Averages) -> Array:
    """Give how far a rival's intervals reach from the initial value, final value and log time."""
    means, ramp = rival.design.mean(axis=1), rival.second == np.inf
    final, change, log_time = fit.values
    at_start, by_log_time = np.zeros((2, len(means)))
    at_start[[0, 2]], by_log_time[1] = (1, not ramp), 1 / (rival.sizes[0] or 1)
    jacobian = np.array([at_start - means, -means, by_log_time])
    levels = averages.values.mean() + jacobian[:2] @ rival.sizes - [final - change, final]
    log_times = np.array([rival.log_time, rival.log_time if ramp else _log_settling(rival)])
    off = np.abs([*levels, np.abs(log_times - log_time).max()])
    u = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, rival.covariance, jacobian))
    return off + coverage_factor() * np.minimum(u, [np.inf, np.inf, 1])


def _log_settling(rival: _Rival) -> float:
    """Give the log time constant of a single exponential that settles when these two do."""
    constants, sizes = np.array([np.exp(rival.log_time), rival.second]), rival.sizes[[0, 2]]
    time = np.geomspace(constants.min(), 10 * constants.max(), 200)
    left = np.abs(np.exp(-time[:, None] / constants) @ sizes)
    unsettled = time[left > SETTLED_SHARE * abs(sizes.sum())]
    return float(np.log(unsettled.max(initial=time[0]) / -np.log(SETTLED_SHARE)))

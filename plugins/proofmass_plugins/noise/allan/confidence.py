"""The mean and the degrees of freedom of an Allan variance, for a mix of noises.

Times are in samples. ``powers`` are the squares of the five terms: quantisation, white noise,
bias instability, random walk and ramp.
"""

from functools import cache

import numpy as np

from proofmass_plugins.noise.allan.deviations import Kind, stride
from proofmass_plugins.noise.chi_square import chi2_exceeded
from proofmass_plugins.toolkit.arrays import Array

_EXACT = 32  # longer averages have the same correlations, stretched
_REACH = 8  # averaging times beyond which even flicker noise leaves terms uncorrelated


@cache
def _covariances(factor: int, kind: Kind) -> Array:
    """Give the autocovariance of the sum's terms for each random noise, shape (4, lags)."""
    taps = [1, -3, 3, -1] if "hadamard" in kind else [1, -2, 1]
    weights = np.zeros(factor * (len(taps) - 1) + 1)
    weights[::factor] = np.array(taps) / factor / np.sqrt(6 if len(taps) == 4 else 2)
    if kind == "modified":
        weights = np.convolve(weights, np.full(factor, 1 / factor))
    lags = np.abs(np.arange(1.0 - len(weights), _REACH * factor + len(weights)))
    # The generalised autocovariances of the integrated noises.
    of_phase = [lags == 0, -lags / 2, lags**2 * np.log(np.fmax(lags, 1)) / 2 / np.pi, lags**3 / 12]
    both = np.convolve(weights, weights[::-1])
    return np.array([np.convolve(curve, both, "valid") for curve in of_phase])


def _scaled(powers: Array, factor: int, kind: Kind) -> Array:
    short = min(factor, _EXACT)
    slopes = np.array([-3 if kind == "modified" else -2, -1, 0, 1])
    return _covariances(short, kind) * (powers[:4] * (factor / short) ** slopes)[:, None]


def expected_variances(powers: Array, factor: int, kind: Kind) -> Array:
    """Give each term's share of the variance at one averaging factor, shape (5,)."""
    ramp = 0.0 if "hadamard" in kind else powers[4] * float(factor) ** 2 / 2
    return np.r_[_scaled(powers, factor, kind)[:, 0], ramp]


def degrees_of_freedom(powers: Array, factor: int, count: int, kind: Kind) -> float:
    """Give the equivalent degrees of freedom of a variance that has ``count`` terms."""
    parts, short = _scaled(powers, factor, kind), min(factor, _EXACT)
    parts = parts[:, :: stride(short, kind)]
    apart = 1.0 if stride(factor, kind) > 1 else factor / short  # terms between two lags
    lags = np.arange(parts.shape[1]) * apart
    pairs = np.maximum(count - lags, 0) * np.where(lags > 0, 2, 1) / float(count) ** 2
    # Quantisation correlates only terms that share a sample, however long the average.
    spiked = np.zeros(len(lags)) if kind == "modified" else parts[0]
    smooth = parts.sum(axis=0) - spiked
    apart = min(apart, count)
    ramp = expected_variances(powers, factor, kind)[4]
    squares = pairs @ (apart * smooth**2 + 2 * smooth * spiked + spiked**2)
    half_variance = squares + 2 * ramp * max(pairs @ (apart * smooth + spiked), 0)
    return max(float((parts[:, 0].sum() + ramp) ** 2 / half_variance), 1.0)


def interval(deviation: Array, dof: Array, confidence: float) -> tuple[Array, Array]:
    """Give the chi-square interval of deviations."""
    tail = (1 - confidence) / 2
    chi2 = np.vectorize(chi2_exceeded, otypes=[float])
    return (
        deviation * np.sqrt(dof / chi2(tail, dof)),
        deviation * np.sqrt(dof / chi2(1 - tail, dof)),
    )

"""The noise of a burst fit's residuals: white, bias random walk, differentiated reference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from proofmass_plugins.toolkit.arrays import Array

_BANDS = 48
_MOST_WEIGHT = 150  # bins; keeps the many high frequencies from outweighing the low ones
_CLEAR_SCORE = 3.3  # p < 0.001, so that rarely any of the bands passes by accident
_FEWEST_FOR_LEVEL = 16  # bins
_ROLLED_OFF = 0.6  # of the power at low frequencies
_FEWEST_TO_LOWER = 30  # bins; a variance lowered on fewer could give a band far too much weight


@dataclass(frozen=True)
class ResidualNoise:
    """Variances per row, in (m/s²)².

    Parameters
    ----------
    white, walk
        Of the white noise, and of each step of the bias.
    reference
        Of the white noise whose differences, taken ``integrations`` times, enter the residual.
    walk_u
        The standard uncertainty of ``walk``, which a short record barely shows.
    """

    white: float
    walk: float
    reference: float
    integrations: int
    walk_u: float = 0.0

    def spectrum(self, frequencies: Array) -> Array:
        """Give the variance of an orthonormal cosine, at frequencies in cycles per row."""
        return _shapes(frequencies, self.integrations) @ [
            self.white,
            self.conservative_walk,
            self.reference,
        ]

    def in_components(self, count: int, rows: int) -> Array:
        """Give `spectrum` for the first cosine components of so many rows."""
        return self.spectrum(np.maximum(np.arange(count), 1) / (2 * rows))

    @property
    def conservative_walk(self) -> float:
        """The random walk plus its uncertainty, since an underestimate does the more harm."""
        return self.walk + self.walk_u

    def variance(self, weights: Array) -> float:
        """Give the variance of a weighted sum of residuals, counting the bias from the first."""
        steps = np.diff(np.pad(weights, self.integrations), self.integrations)
        later = np.cumsum(weights[::-1])
        return float(
            self.white * weights @ weights
            + self.reference * steps @ steps
            + self.conservative_walk * later @ later
        )


def _shapes(frequencies: Array, integrations: int) -> Array:
    difference = (2 * np.sin(np.pi * frequencies)) ** 2
    rising = difference**integrations if integrations else np.zeros_like(difference)
    return np.column_stack([np.ones_like(difference), 1 / difference, rising])


def fit_noise(
    power: Array, rows: int, integrations: int, floor: float
) -> tuple[ResidualNoise, Array]:
    """Fit the squared cosine components 1, 2, ... of ``rows`` residuals by Whittle's likelihood.

    Also gives each component's variance: the model's, or its band's own where that clearly
    differs, as under hum or a resonance. ``floor`` is the least white variance.
    """
    frequencies = np.arange(1, len(power) + 1) / (2 * rows)
    edges = np.unique(np.geomspace(1, len(power) + 1, _BANDS).round().astype(int)) - 1
    counts, power = np.diff(edges), power + floor
    measured = np.add.reduceat(power, edges[:-1]) / counts
    shapes = np.add.reduceat(_shapes(frequencies, integrations), edges[:-1]) / counts[:, None]
    variances, walk_u = _whittle(measured, shapes, counts, floor)
    if (flat := _pass_band(measured / (shapes @ variances), counts)) < len(counts):
        variances, walk_u = _whittle(measured[:flat], shapes[:flat], counts[:flat], floor)
    noise = ResidualNoise(*variances, integrations, walk_u)  # type: ignore[call-arg]
    ratio = measured / (shapes @ variances)
    scores = normal_scores(ratio, counts)
    differs = (scores > _CLEAR_SCORE) | ((scores < -_CLEAR_SCORE) & (counts >= _FEWEST_TO_LOWER))
    return noise, noise.spectrum(frequencies) * np.repeat(np.where(differs, ratio, 1), counts)


def _whittle(measured: Array, shapes: Array, counts: NDArray, floor: float) -> tuple[Array, float]:
    """Give the three variances that fit the bands' powers, and the random walk's uncertainty."""
    expected = np.maximum(measured, np.median(measured))
    for _ in range(15):
        weights = np.sqrt(np.minimum(counts, _MOST_WEIGHT) / 2) / expected
        design = shapes * weights[:, None]
        lengths = np.linalg.norm(design, axis=0) + 1e-300
        variances = nnls(design / lengths, measured * weights)[0] / lengths
        variances[0] = max(variances[0], floor)
        expected = np.sqrt(expected * (shapes @ variances))
    return variances, 1 / lengths[1]


def _pass_band(ratio: Array, counts: NDArray) -> int:
    """Count the bands below the roll-off of a low-pass filter, which is no guide to their noise."""
    wide = np.flatnonzero(counts >= _FEWEST_FOR_LEVEL)
    if len(wide) < 4:
        return len(counts)
    level = np.median(ratio[wide[: len(wide) // 2]])
    return int(np.flatnonzero(ratio >= _ROLLED_OFF * level)[-1]) + 1


def normal_scores(ratio: Array, dof: NDArray) -> Array:
    """Turn ratios of a variance to its expectation into normal scores (Wilson and Hilferty)."""
    return (np.cbrt(ratio) - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof))

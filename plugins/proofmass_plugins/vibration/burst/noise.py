"""The noise of a burst fit's residuals: white, a walking bias, and a differentiated reference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

Array = NDArray[np.float64]
_BANDS = 48
_MOST_WEIGHT = 150  # bins; so that the many fast ones do not outvote the slow on real spectra


@dataclass(frozen=True)
class Noise:
    """Variances a row, in (m/s²)².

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
        """Give the variance of an orthonormal cosine, at frequencies in cycles a row."""
        return _shapes(frequencies, self.integrations) @ [
            self.white,
            self.cautious_walk,
            self.reference,
        ]

    @property
    def cautious_walk(self) -> float:
        """The walk to allow for: a few slow cosines fix it, and too little of it is worse."""
        return self.walk + self.walk_u

    def variance(self, weights: Array) -> float:
        """Give the variance of a weighted sum of residuals, counting the bias from the first."""
        steps = np.diff(np.pad(weights, self.integrations), self.integrations)
        later = np.cumsum(weights[::-1])
        return float(
            self.white * weights @ weights
            + self.reference * steps @ steps
            + self.cautious_walk * later @ later
        )


def _shapes(frequencies: Array, integrations: int) -> Array:
    difference = (2 * np.sin(np.pi * frequencies)) ** 2
    rising = difference**integrations if integrations else np.zeros_like(difference)
    return np.column_stack([np.ones_like(difference), 1 / difference, rising])


def fit_noise(power: Array, rows: int, integrations: int, floor: float) -> tuple[Noise, Array]:
    """Fit the squared cosine components 1, 2, ... of ``rows`` residuals by Whittle's likelihood.

    Also gives each component's variance: the model's, or its band's own where that clearly
    differs, as under hum or a resonance. ``floor`` is the least white variance.
    """
    frequencies = np.arange(1, len(power) + 1) / (2 * rows)
    edges = np.unique(np.geomspace(1, len(power) + 1, _BANDS).round().astype(int)) - 1
    counts, power = np.diff(edges), power + floor
    seen = np.add.reduceat(power, edges[:-1]) / counts
    shapes = np.add.reduceat(_shapes(frequencies, integrations), edges[:-1]) / counts[:, None]
    expected = np.maximum(seen, np.median(seen))
    for _ in range(15):
        weights = np.sqrt(np.minimum(counts, _MOST_WEIGHT) / 2) / expected
        design = shapes * weights[:, None]
        lengths = np.linalg.norm(design, axis=0) + 1e-300
        sizes = nnls(design / lengths, seen * weights)[0] / lengths
        sizes[0] = max(sizes[0], floor)
        expected = np.sqrt(expected * (shapes @ sizes))
    noise = Noise(*sizes, integrations, 1 / lengths[1])  # type: ignore[call-arg]
    ratio = seen / (shapes @ sizes)
    surprise = deviates(ratio, counts)
    trusted = (surprise > 3.3) | ((surprise < -3.3) & (counts >= 30))
    return noise, noise.spectrum(frequencies) * np.repeat(np.where(trusted, ratio, 1), counts)


def deviates(ratio: Array, dof: NDArray) -> Array:
    """Turn ratios of a variance to its expectation into normal deviates (Wilson and Hilferty)."""
    return (np.cbrt(ratio) - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof))

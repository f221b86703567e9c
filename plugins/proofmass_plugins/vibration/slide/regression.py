"""Instrumental-variable regression over whole periods, for a sensor whose zero may wander."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import solveh_banded

from proofmass_plugins.toolkit.arrays import Array

FEWEST_PERIODS = 4  # three degrees of freedom, the fewest for which Student's t has a variance
_MOST_DOF = 24  # faster cosine components would miss the correlation between periods
_KNOT_PERIODS = 3  # a baseline with knots this far apart takes next to nothing of the motion


@dataclass(frozen=True)
class SlideResponse:
    """Offset, scale factor, a factor for each further term, and a change of the delay.

    ``zeros`` is the mean residual of each period, and ``counts`` its number of samples.
    """

    values: Array
    covariance: Array
    dof: int
    zeros: Array
    counts: Array

    @property
    def u(self) -> Array:
        """The standard uncertainties."""
        return np.sqrt(np.diag(self.covariance))


def instrumental_fit(
    columns: list[Array],
    instrument_columns: list[Array],
    readings: Array,
    used: NDArray[np.bool_],
    edges: NDArray[np.intp],
) -> SlideResponse:
    """Fit an offset and the columns. The covariance comes from how the periods differ.

    The offset is the mean of a zero that may wander. The other values are blind to that.
    """
    design, readings = np.where(used, columns, 0), np.where(used, readings, 0)
    instruments = _without_baseline(np.where(used, instrument_columns, 0), used, edges)
    lengths = np.linalg.norm(instruments, axis=1)[:, None] + 1e-300
    inverse = np.linalg.pinv((instruments / lengths) @ (design / lengths).T) / lengths / lengths.T
    values = inverse @ (instruments @ readings)
    counts = np.add.reduceat(used.astype(float), edges[:-1])
    residuals, total = readings - values @ design, max(counts.sum(), 1)
    offset = residuals.sum() / total
    residuals -= offset * used
    scores = instruments * _without_baseline(residuals[None], used, edges)
    influences = inverse @ np.add.reduceat(scores, edges[:-1], axis=1)
    sums = np.add.reduceat(residuals, edges[:-1])
    of_offset = (sums - design.sum(axis=1) @ influences) / total
    covariance, dof = _covariance(np.vstack([of_offset, influences]))
    zeros = sums / np.maximum(counts, 1)
    return SlideResponse(np.r_[offset, values], covariance, dof, zeros, counts)


def _covariance(influences: Array) -> tuple[Array, int]:
    """Use the slowest cosine components, which include any correlation between periods."""
    count = influences.shape[1]
    dof = min(max(count // 2, FEWEST_PERIODS - 1), _MOST_DOF, count - 1)
    slow = dct(influences, norm="ortho")[:, 1 : dof + 1]
    return slow @ slow.T * count / dof, dof


def _without_baseline(rows: Array, used: NDArray[np.bool_], edges: NDArray[np.intp]) -> Array:
    """Remove from each row the best broken line through its used samples."""
    pieces = max((len(edges) - 1) // _KNOT_PERIODS, 1)
    knots = edges[np.linspace(0, len(edges) - 1, pieces + 1).round().astype(int)]
    piece = np.repeat(np.arange(pieces), np.diff(knots))
    share = (np.arange(len(used)) - knots[piece]) / np.diff(knots)[piece]
    left, right = (1 - share) * used, share * used

    def sums(values: Array) -> Array:
        return np.add.reduceat(values, knots[:-1], axis=-1)

    bands, products = np.zeros((2, pieces + 1)), np.zeros((len(rows), pieces + 1))
    bands[0, 1:], bands[1, :-1] = sums(left * right), sums(left**2)
    bands[1, 1:] += sums(right**2)
    bands[1] += 1e-9  # for a knot with no used sample near it
    products[:, :-1] = sums(rows * left)
    products[:, 1:] += sums(rows * right)
    heights = solveh_banded(bands, products.T).T
    return rows - heights[:, piece] * left - heights[:, piece + 1] * right

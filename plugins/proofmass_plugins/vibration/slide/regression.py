"""Instrumental-variable regression over whole periods, for a sensor whose zero may wander.

The zero is a broken line with its knots between periods. So the fit needs only each period's sums
of products, and the columns are formed a few periods at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.linalg import solveh_banded

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import Filtered
from proofmass_plugins.toolkit.detection.chunks import CHUNK

Columns = Callable[[slice], tuple[list[Array], list[Array]]]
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
    columns: Columns, readings: Array | Filtered, used: NDArray[np.bool_], edges: NDArray[np.intp]
) -> SlideResponse:
    """Fit an offset and the columns. The covariance comes from how the periods differ.

    ``columns`` gives the columns and their instruments in a span of samples. The offset is the
    mean of a zero that may wander. The other values are blind to that.
    """
    moments, baseline = _moments(columns, readings, used, edges), _Baseline(edges)
    counts, plain = moments[:, 0, 0].copy(), moments[:, 0, 2:].copy()
    heights = baseline.fit(moments[:, :2, :2], moments[:, 2:, :2].mT)
    products = moments[:, 2:] - heights.mT @ moments[:, :2]  # of instruments without a baseline
    inverse = _inverse(products[:, :, 2:-1].sum(axis=0))
    values = inverse @ products[:, :, -1].sum(axis=0)
    sums, total = plain @ np.r_[-values, 1], max(counts.sum(), 1)
    offset = sums.sum() / total
    sums -= offset * counts
    residual = np.r_[-offset, 0, -values, 1][:, None]
    wander = baseline.fit(moments[:, :2, :2], moments[:, :2] @ residual)
    influences = inverse @ (products @ residual - products[:, :, :2] @ wander)[:, :, 0].T
    of_offset = (sums - plain[:, :-1].sum(axis=0) @ influences) / total
    covariance, dof = _covariance(np.vstack([of_offset, influences]))
    zeros = sums / np.maximum(counts, 1)
    return SlideResponse(np.r_[offset, values], covariance, dof, zeros, counts)


def _moments(
    columns: Columns, readings: Array | Filtered, used: NDArray[np.bool_], edges: NDArray[np.intp]
) -> Array:
    """Sum each period's products of (1, time, instruments) with (1, time, columns, readings).

    The time is in samples since the period's start.
    """
    cuts = np.unique(np.searchsorted(edges, [*range(edges[0], edges[-1], CHUNK // 2), edges[-1]]))
    groups = [edges[first : last + 1] for first, last in pairwise(cuts)]
    parts = in_parallel(partial(_moments_within, columns, readings, used), groups)
    return np.concatenate(list(parts))


def _moments_within(
    columns: Columns, readings: Array | Filtered, used: NDArray[np.bool_], edges: NDArray[np.intp]
) -> Array:
    span = slice(edges[0], edges[-1])
    design, instruments = columns(span)
    time = np.arange(span.start, span.stop) - np.repeat(edges[:-1], np.diff(edges))
    both = np.array([used[span], time, *instruments, used[span], time, *design, readings[span]])
    both[:, ~used[span]] = 0
    left, right = np.split(both, [2 + len(instruments)])
    periods = pairwise((edges - edges[0]).tolist())
    return np.array([left[:, start:stop] @ right[:, start:stop].T for start, stop in periods])


class _Baseline:
    """A broken line, with its knots on some of the periods' edges."""

    def __init__(self, edges: NDArray[np.intp]) -> None:
        pieces = max((len(edges) - 1) // _KNOT_PERIODS, 1)
        self.knots = np.linspace(0, len(edges) - 1, pieces + 1).round().astype(int)
        self.piece = np.repeat(np.arange(pieces), np.diff(self.knots))
        slope = 1 / np.diff(edges[self.knots])[self.piece]
        share = (edges[:-1] - edges[self.knots[self.piece]]) * slope
        # From the heights of the knots on either side to a period's intercept and slope.
        self.lines = np.array([[1 - share, share], [-slope, slope]]).transpose(2, 0, 1)

    def fit(self, squares: Array, products: Array) -> Array:
        """Give the best baselines' intercepts and slopes, shape (periods, 2, series).

        ``squares`` and ``products`` are each period's sums of (1, time) with itself and with the
        series.
        """
        normal = np.add.reduceat(self.lines.mT @ squares @ self.lines, self.knots[:-1])
        sums = np.add.reduceat(self.lines.mT @ products, self.knots[:-1])
        bands, totals = np.zeros((2, len(self.knots))), np.zeros((len(self.knots), sums.shape[2]))
        bands[0, 1:], bands[1, :-1], totals[:-1] = normal[:, 0, 1], normal[:, 0, 0], sums[:, 0]
        bands[1, 1:] += normal[:, 1, 1]
        bands[1] += 1e-9  # for a knot with no used sample near it
        totals[1:] += sums[:, 1]
        return self.lines @ solveh_banded(bands, totals)[self.piece[:, None] + [0, 1]]


def _inverse(normal: Array) -> Array:
    sizes = np.sqrt(np.abs(np.diag(normal)))[:, None] + 1e-300
    return np.linalg.pinv(normal / sizes / sizes.T) / sizes / sizes.T


def _covariance(influences: Array) -> tuple[Array, int]:
    """Use the slowest cosine components, which include any correlation between periods."""
    count = influences.shape[1]
    dof = min(max(count // 2, FEWEST_PERIODS - 1), _MOST_DOF, count - 1)
    slow = dct(influences, norm="ortho")[:, 1 : dof + 1]
    return slow @ slow.T * count / dof, dof

"""The uncertainty of a mean of correlated samples."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_TERMS = 256
_FEWEST_TERMS = 4
_TERMS_PER_SAMPLE = 0.25  # cosines for each independent sample: keeps to the spectrum's flat part
_DRIFT_SIGMAS = 5  # the first cosines must exceed the rest by this much, so noise seldom passes
_LONGEST_FFT = 1 << 13  # samples: of more, the few bins are quicker to sum, in far less memory


def mean_uncertainty(samples: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give the standard uncertainty of the mean along axis 0, and its degrees of freedom.

    The variance of a mean is the spectral density at zero frequency over the record's length.
    That density is the mean square of the record's slowest cosine components, one degree of
    freedom each. Their number shrinks until they lie well below the noise's corner frequency.
    Filtered noise thus widens the result, while mains hum, which averages out, does not.

    Parameters
    ----------
    samples
        Shape (n,) or (n, channels), evenly spaced and finite. One sample gives NaN.

    Returns
    -------
    u, dof
        Each of shape () or (channels,). ``u`` is in the samples' unit.
    """
    data = np.asarray(samples, dtype=float)
    count = len(data)
    if count < 2:
        return np.full(data.shape[1:], np.nan), np.zeros(data.shape[1:])
    centred = (data - data.mean(axis=0)).reshape(count, -1)
    order = np.arange(1, min(count, _MOST_TERMS + 1))
    spectrum = _lowest_bins(centred, order)
    cosines = (spectrum * np.exp(-0.5j * np.pi * order / count)[:, None]).real
    density = np.cumsum(2 / count * cosines**2, axis=0) / order[:, None]
    powers = np.einsum("nc,nc->c", centred, centred) / count
    terms = np.array(
        [_flat_terms(column, count, power) for column, power in zip(density.T, powers, strict=True)]
    )
    variance = density[terms - 1, np.arange(len(terms))] / count
    return np.sqrt(variance).reshape(data.shape[1:]), terms.astype(float).reshape(data.shape[1:])


def _lowest_bins(samples: NDArray[np.float64], bins: NDArray[np.intp]) -> NDArray[np.complex128]:
    """Give some bins of each channel's DFT, zero-padded to twice the length."""
    count = len(samples)
    if count <= _LONGEST_FFT:
        return np.fft.rfft(samples, 2 * count, axis=0)[bins]
    # With the samples in rows, the phase is that within a row plus that of the row's start.
    width = math.isqrt(count)
    rows, left = divmod(count, width)
    within, starts = _phase_tables(count, width, tuple(bins.tolist()))
    found = []
    for column in samples.T:
        whole, tail = np.split(np.ascontiguousarray(column), [rows * width])
        sums = np.vstack([whole.reshape(rows, width) @ within, tail @ within[:left]])
        found.append(np.einsum("rk,rk->k", sums.view(complex), starts))
    return np.array(found).T


@lru_cache(maxsize=2)  # each channel of a stretch needs the same ones, with and without its trend
def _phase_tables(
    count: int, width: int, bins: tuple[int, ...]
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    turn = -1j * np.pi / count * np.array(bins)
    return _phasors(turn, width).view(float), _phasors(width * turn, count // width + 1)


def _phasors(turn: NDArray[np.complex128], count: int) -> NDArray[np.complex128]:
    """Give exp(k turn) for k below ``count``, as products, which are far quicker than exp."""
    side = np.arange(math.isqrt(count) + 1)
    coarse, fine = np.exp(np.outer(len(side) * side, turn)), np.exp(np.outer(side, turn))
    return np.asarray(coarse[:, None] * fine).reshape(-1, len(turn))[:count]


def _flat_terms(density: NDArray[np.float64], count: int, power: float) -> int:
    """Count the slow cosines over which the spectrum can be taken as flat."""
    fewest = min(_FEWEST_TERMS, len(density))
    terms = min(len(density), max(count // 4, 16))
    while density[terms - 1] > 0:
        independent = count * power / density[terms - 1]
        fewer = max(int(_TERMS_PER_SAMPLE * independent), fewest)
        if fewer >= terms:
            break
        terms = fewer
    # White noise or hum can hide a slow drift, which then stands out in the first few cosines.
    for few in (fewest, 16, 64):
        if 2 * few <= terms:
            rest = (density[terms - 1] * terms - density[few - 1] * few) / (terms - few)
            if density[few - 1] > rest * (1 + _DRIFT_SIGMAS * np.sqrt(2 / few + 2 / (terms - few))):
                return few
    return terms

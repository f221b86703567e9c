"""The orthonormal discrete cosine transform (DCT-II), by Makhoul's reordering for a real FFT.

NumPy's FFT is as quick as SciPy's, whose import takes longer than the transforms of most records.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array

Complex = NDArray[np.complex128]


def cosines(columns: Array) -> Array:
    """Give the orthonormal cosine components along the last axis, without the mean."""
    pairs = _paired(columns)
    return _in_order(pairs.real, -pairs.imag, columns.shape[-1])


def cosine_squares(rows: Array) -> Array:
    """Sum the squares of the rows' `cosines`, shape (length - 1,)."""
    parts = _paired(rows).view(float)
    squares = np.einsum("ij,ij->j", parts, parts)
    return _in_order(squares[::2], squares[1::2], rows.shape[-1])


def _paired(values: Array) -> Complex:
    """Give component k as a real part, and minus component length - k as its imaginary part."""
    reordered = np.concatenate([values[..., ::2], values[..., 1::2][..., ::-1]], axis=-1)
    pairs = np.fft.rfft(reordered)
    pairs *= _twiddles(values.shape[-1])
    return pairs


def _in_order(slow: Array, fast: Array, length: int) -> Array:
    return np.concatenate([slow[..., 1:], fast[..., (length - 1) // 2 : 0 : -1]], axis=-1)


@lru_cache(maxsize=4)
def _twiddles(length: int) -> Complex:
    return np.sqrt(2 / length) * np.exp(-0.5j * np.pi / length * np.arange(length // 2 + 1))

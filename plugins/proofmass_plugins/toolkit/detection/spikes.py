"""Finding spikes: lone samples that a bus or a converter got wrong."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.toolkit.arrays import Array

_WINDOW = 7  # samples, whose median three wrong ones in a row do not move
_SPIKE_STDS = 8.0  # of the change from one sample to the next: far beyond the tails of real noise
_SPIKE_LSBS = 4.5  # a converter may flicker by a few codes with no noise to be seen
_USUAL = 0.9  # the share of the changes that are taken as noise
_USUAL_STDS = 1.645  # where that share of a normal distribution ends
_MOST_SPIKES = 0.02  # of the samples: more are the signal's own nature
_NEIGHBOURHOOD = 4.0  # a spike is this many times any change around it, which a knock is not


def find_spikes(values: Array, lsb: ArrayLike = 0.0, block: int = 0) -> NDArray[np.bool_]:
    """Mark the spikes in readings of shape (samples, channels), at rest or in smooth motion.

    With ``block``, the noise is judged anew every so many samples, so that motion elsewhere in the
    record does not hide a small spike.
    """
    found = np.zeros(values.shape, dtype=bool)
    if len(values) < 3 * _WINDOW:
        return found
    for column, marks, step in zip(
        values.T, found.T, np.broadcast_to(lsb, values.shape[1]), strict=True
    ):
        rows = _spike_rows(column, float(step), block)
        if len(rows) <= max(_MOST_SPIKES * len(column), 2):
            marks[rows] = True
    return found


def without_spikes(values: Array, lsb: ArrayLike = 0.0, block: int = 0) -> tuple[Array, int]:
    """Bridge each spike by a line between its neighbours, and count them."""
    spikes = find_spikes(values, lsb, block)
    if not spikes.any():
        return values, 0
    mended = np.array(values)
    for column, marks in zip(mended.T, spikes.T, strict=True):
        if marks.any():
            column[marks] = np.interp(np.flatnonzero(marks), np.flatnonzero(~marks), column[~marks])
    return mended, int(spikes.sum())


def _usual_change(changes: Array, block: int) -> Array:
    """Give the standard deviation of the changes, for each block of them or for all."""
    if 0 < block <= len(changes):
        blocks = changes[: len(changes) // block * block].reshape(-1, block)
        return np.sort(blocks, axis=1)[:, int(_USUAL * (block - 1))] / _USUAL_STDS
    some = changes[:: len(changes) // 50_000 + 1]
    some = some[np.isfinite(some)]
    return np.array([np.quantile(some, _USUAL) / _USUAL_STDS if len(some) else np.inf])


def _spike_rows(column: Array, lsb: float, block: int) -> NDArray[np.intp]:
    changes = np.abs(np.diff(column))
    limits = np.maximum(_SPIKE_STDS * _usual_change(changes, block), _SPIKE_LSBS * lsb)

    def limit(rows: NDArray[np.intp]) -> Array:
        return limits[np.minimum(rows // (block or len(column)), len(limits) - 1)]

    jumps = np.flatnonzero(changes > np.fmin.reduce(limits))
    jumps = jumps[changes[jumps] > limit(jumps)]
    rows = np.unique(np.r_[jumps, jumps + 1])
    reach = np.arange(-_WINDOW, _WINDOW + 1)
    # Mirrored at the ends of the record.
    at = np.abs(rows[:, None] + reach)
    around = column[len(column) - 1 - np.abs(len(column) - 1 - at)]
    near = np.abs(reach) <= _WINDOW // 2
    off = np.abs(column[rows] - np.median(around[:, near], axis=1))
    # Up to two spikes nearby make four changes; the others tell how lively the signal is there.
    lively = np.sort(np.abs(np.diff(around, axis=1)), axis=1)[:, -5]
    return rows[off > np.maximum(limit(rows), _NEIGHBOURHOOD * lively)]

"""Finding spikes: lone samples that a bus or a converter got wrong."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import quantile

Rows = NDArray[np.intp]
_WINDOW = 7  # samples, whose median three wrong ones in a row do not move
_SPIKE_STDS = 8.0  # of the change from one sample to the next: far beyond the tails of real noise
_SPIKE_LSBS = 4.5  # a converter may flicker by a few codes with no noise to be seen
_USUAL = 0.9  # the share of the changes that are taken as noise
_USUAL_STDS = 1.645  # where that share of a normal distribution ends
_MOST_SPIKES = 0.02  # of the samples: more are the signal's own nature
_NEIGHBOURHOOD = 4.0  # a spike is this many times any change around it, which a knock is not
_MOST_CHANGES = 50_000  # enough to judge the noise of a whole record
_NONE = np.zeros(0, dtype=np.intp)


def find_spikes(values: Array, lsb: ArrayLike = 0.0, block: int = 0) -> NDArray[np.bool_]:
    """Mark the spikes in readings of shape (samples, channels), at rest or in smooth motion.

    With ``block``, the noise is judged anew every so many samples, so that motion elsewhere in the
    record does not hide a small spike.
    """
    found = np.zeros(values.shape, dtype=bool, order="F")
    for channel, step in enumerate(np.broadcast_to(lsb, values.shape[1])):
        found[spike_rows(values[:, channel], step, block), channel] = True
    return found


def without_spikes(values: Array, lsb: ArrayLike = 0.0, block: int = 0) -> tuple[Array, int]:
    """Bridge each spike by a line between its neighbours, and count them."""
    mended, count = values, 0
    for channel, step in enumerate(np.broadcast_to(lsb, values.shape[1])):
        if len(rows := spike_rows(values[:, channel], step, block)):
            mended = mended if count else np.array(values)
            mended[rows, channel] = bridged(values[:, channel], rows)
            count += len(rows)
    return mended, count


def spike_rows(column: Array, lsb: float = 0.0, block: int = 0) -> Rows:
    """Index the spikes of one channel, shape (samples,), as `find_spikes` marks them."""
    if len(column) < 3 * _WINDOW:
        return _NONE
    limits = np.maximum(_SPIKE_STDS * _usual_change(column, block), _SPIKE_LSBS * lsb)

    def limit(rows: Rows) -> Array:
        return limits[np.minimum(rows // (block or len(column)), len(limits) - 1)]

    least, found = np.fmin.reduce(limits), []
    for chunk in chunks(len(column), overlap=1):
        changes = _changes(column[chunk])
        if len(jumps := np.flatnonzero(changes > least)):
            jumps = chunk.start + jumps[changes[jumps] > limit(chunk.start + jumps)]
            rows = np.union1d(jumps, jumps + 1)
            found.append(_standing_out(column, rows, limit(rows)))
    spikes = np.unique(np.concatenate(found)) if found else _NONE
    return spikes if len(spikes) <= max(_MOST_SPIKES * len(column), 2) else _NONE


def bridged(column: Array, spikes: Rows) -> Array:
    """Give what a line between its sound neighbours reads at each spike of one channel."""
    if not len(spikes):
        return np.zeros(0)
    sound = np.setdiff1d(np.clip(np.r_[spikes - 1, spikes + 1], 0, len(column) - 1), spikes)
    return np.asarray(np.interp(spikes, sound, column[sound]))


def _changes(samples: Array) -> Array:
    changes = samples[1:] - samples[:-1]
    return np.abs(changes, out=changes)


def _usual_change(column: Array, block: int) -> Array:
    """Give the standard deviation of the changes, for each block of them or for all."""
    if 0 < block < len(column):
        usual = np.empty((len(column) - 1) // block)
        for chunk in chunks(len(usual), block):
            changes = _changes(column[chunk.start * block : chunk.stop * block + 1])
            usual[chunk] = np.sort(changes.reshape(-1, block))[:, int(_USUAL * (block - 1))]
        return usual / _USUAL_STDS
    stride = (len(column) - 1) // _MOST_CHANGES + 1
    some = np.abs(column[1::stride] - column[:-1:stride])
    some = some[np.isfinite(some)]
    return np.array([quantile(some, _USUAL) / _USUAL_STDS if len(some) else np.inf])


def _standing_out(column: Array, rows: Rows, limits: Array) -> Rows:
    """Keep the rows that are off their neighbours' median by more than noise and motion explain."""
    near = np.sort(_around(column, rows, _WINDOW // 2))
    off = np.abs(column[rows] - near[:, _WINDOW // 2])
    far = (off > limits) & ~np.isnan(near[:, -1])
    # Up to two spikes nearby make four changes; the others tell how lively the signal is there.
    lively = np.sort(np.abs(np.diff(_around(column, rows[far], _WINDOW))))[:, -5]
    return rows[far][off[far] > _NEIGHBOURHOOD * lively]


def _around(column: Array, rows: Rows, reach: int) -> Array:
    """Give the samples around each row, mirrored at the ends of the record."""
    at, last = np.abs(rows[:, None] + np.arange(-reach, reach + 1)), len(column) - 1
    return column[last - np.abs(last - at)]

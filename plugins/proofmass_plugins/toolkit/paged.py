"""Long arrays that are mapped from a temporary file, so that only the part in use takes memory.

They are ordinary arrays, and may be a result's columns. Whatever is touched stays in memory until
`page_out`, so work through them by `pages`.
"""

import math
import mmap
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks

_MOST_IN_MEMORY = 1 << 19  # values: 4 MB
_WRITTEN_AT_ONCE = 1 << 14  # values; few, since Linux later maps all that one write has cached
_BINS = 1000  # for each column of a median: only the middle ones are held
_maps: list["weakref.ref[mmap.mmap]"] = []


def paged_zeros(*shape: int) -> Array:
    """Give zeros, which are mapped from a file if they are many and there is room for it."""
    if (count := math.prod(shape)) > _MOST_IN_MEMORY:
        with suppress(OSError), tempfile.TemporaryFile() as file:
            # On a full disk a write raises an error, but a store to a sparse file's map crashes.
            for _ in range(0, count, _WRITTEN_AT_ONCE):
                file.write(np.zeros(_WRITTEN_AT_ONCE).data)
            file.flush()
            mapped = np.memmap(file, float, "r+", shape=shape)
            if isinstance(mapped.base, mmap.mmap):
                _maps.append(weakref.ref(mapped.base, _maps.remove))
            return np.asarray(mapped)
    return np.zeros(shape)


def paged_copy(values: Array, minus: Array | float = 0.0) -> Array:
    """Copy an array into `paged_zeros`, minus a level."""
    copy = paged_zeros(*values.shape)
    for rows in pages(len(values)):
        np.subtract(values[rows], minus, out=copy[rows])
    return copy


def page_out() -> None:
    """Leave the content of all paged arrays to their files. Windows does so by itself."""
    for reference in _maps.copy():
        if (mapped := reference()) is not None and hasattr(mmap, "MADV_DONTNEED"):
            with suppress(OSError):
                mapped.madvise(mmap.MADV_DONTNEED)


def pages(count: int, each: int = 1) -> Iterator[slice]:
    """Give the `chunks`, and page out after each."""
    for rows in chunks(count, each):
        yield rows
        page_out()


def gathered(column: Array, rows: NDArray[np.intp]) -> Array:
    """Give some rows of a paged array, which may lie all over it."""
    found = column[rows]
    page_out()
    return found


def median(columns: Sequence[Array]) -> float:
    """Give the exact median of all the finite columns' values, without a copy of them."""

    def parts() -> Iterator[Array]:
        return (column[rows] for column in columns for rows in pages(len(column)))

    samples = [gathered(one, np.arange(0, len(one), len(one) // _BINS + 1)) for one in columns]
    edges = np.r_[-np.inf, np.unique(np.concatenate(samples)), np.inf]
    # How many values lie at or below each edge.
    counts = sum(np.bincount(edges.searchsorted(part), minlength=len(edges)) for part in parts())
    below = np.cumsum(counts)
    ranks = np.array([below[-1] - 1, below[-1]]) // 2
    first, last = np.searchsorted(below, ranks, "right")
    middle = [part[(part > edges[first - 1]) & (part <= edges[last])] for part in parts()]
    return float(np.sort(np.concatenate(middle))[ranks - below[first - 1]].mean())

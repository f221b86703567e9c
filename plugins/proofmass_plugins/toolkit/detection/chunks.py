"""Working through long arrays in chunks, so that no temporary array is as long as they are."""

from collections.abc import Callable, Iterator

import numpy as np

from proofmass_plugins.toolkit.arrays import Array

CHUNK = 1 << 16  # values: a few such arrays fit in a processor's cache


def chunks(count: int, each: int = 1, overlap: int = 0) -> Iterator[slice]:
    """Cut ``count`` items, of ``each`` values, into slices that reach ``overlap`` into the next."""
    size = max(CHUNK // max(each, 1), 1)
    return (slice(start, min(start + size + overlap, count)) for start in range(0, count, size))


def in_chunks(values: Array) -> Iterator[Array]:
    """Give views of consecutive chunks."""
    return (values[rows] for rows in chunks(len(values)))


def chunkwise(function: Callable[[Array], Array], values: Array, margin: int = 0) -> Array:
    """Give ``function(values)``: a number for each row, from it and ``margin`` on either side."""
    result = np.empty(len(values))
    for rows in chunks(len(values)):
        first = max(rows.start - margin, 0)
        part = function(values[first : rows.stop + margin])
        result[rows] = part[rows.start - first : rows.stop - first]
    return result

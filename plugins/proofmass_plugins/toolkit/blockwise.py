"""Applying a filter to long arrays block by block, so that only its result is as long."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.detection.chunks import CHUNK

SPLINE_REACH = 128  # samples beyond which a quintic spline feels nothing, even across a gap
_MARGINS = 8  # in a block at least, so that little is computed twice


def blockwise(
    function: Callable[..., NDArray[Any]], *arrays: NDArray[Any], reach: int = 0, stride: int = 1
) -> NDArray[Any]:
    """Give ``function(*arrays)``, of which each value depends on ``reach`` samples each way.

    The function gives a value for every ``stride``-th sample along axis 0, from the first.
    """
    margin, count = -(-reach // stride), -(-len(arrays[0]) // stride)
    size = max(CHUNK // stride, _MARGINS * margin, 1)
    if count <= size:
        return function(*arrays)

    def block(start: int) -> NDArray[Any]:
        first = max(start - margin, 0)
        wide = slice(first * stride, (start + size + margin) * stride)
        return function(*(array[wide] for array in arrays))[start - first :][:size]

    starts = range(0, count, size)
    for start, values in zip(starts, in_parallel(block, starts), strict=True):
        if not start:
            result = np.empty((count, *values.shape[1:]), values.dtype)
        result[start : start + size] = values
    return result

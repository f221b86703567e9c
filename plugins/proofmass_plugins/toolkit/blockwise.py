"""Applying a filter to long arrays block by block, so that only its result is as long."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import CHUNK

SPLINE_REACH = 128  # samples beyond which a quintic spline feels nothing, even across a gap
_MARGINS = 8  # in a block at least, so that little is computed twice
_HELD_SAMPLES = 1 << 20  # 8 MB: too little memory to be worth filtering again


class Filtered:
    """``function(source)``, of which each value depends on ``reach`` samples each way.

    A long one is not stored: each slice is computed when it is taken.
    """

    def __init__(self, function: Callable[[Array], Array], source: Array, reach: int) -> None:
        self._function, self._source, self._reach = function, source, reach
        self._held: Array | None = None
        if len(source) <= _HELD_SAMPLES:
            self.hold()

    def hold(self) -> None:
        """Store all values, so that slices cost nothing from now on."""
        if self._held is None:
            self._held = blockwise(self._function, self._source, reach=self._reach)

    def __len__(self) -> int:
        return len(self._source)

    def __getitem__(self, span: slice) -> Array:
        if self._held is not None:
            return self._held[span]
        start, stop, _ = span.indices(len(self))
        first = max(start - self._reach, 0)
        wide = self._source[first : stop + self._reach]
        return self._function(wide)[start - first : stop - first]


def blockwise(
    function: Callable[..., NDArray[Any]],
    *arrays: NDArray[Any] | Filtered,
    reach: int = 0,
    stride: int = 1,
) -> NDArray[Any]:
    """Give ``function(*arrays)``, of which each value depends on ``reach`` samples each way.

    The function gives a value for every ``stride``-th sample along axis 0, from the first.
    """
    margin, count = -(-reach // stride), -(-len(arrays[0]) // stride)
    size = max(CHUNK // stride, _MARGINS * margin, 1)
    if count <= size:
        return function(*(array[:] for array in arrays))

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

"""What is wrong with a set of poses: too few, coplanar, or not followed by a channel."""

from collections.abc import Sequence

import numpy as np

from proofmass import DataError
from proofmass.fitting import least_squares
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import name_direction

_FLAT = 0.02  # poses this close to one plane, relative to their extent, lie in it
_ORDINALS = ("first", "second", "third")
_DEAD = 1e-3  # a channel that varies this much less than another is not connected
_FOLLOWS = 0.5  # the poses explain nearly all of a working channel's variance, not under half
_DEPENDENT = _FLAT / 10  # poses that are not flat cannot give readings as flat as this


def require_determined(raw: Array, reference: Array, axes: str, channels: Sequence[str]) -> None:
    """Refuse poses that do not determine every parameter, and say which pose to add."""
    count, size = reference.shape
    extent = np.abs(reference).max(initial=0) or 1.0
    _, singular, right = np.linalg.svd((reference - reference.mean(axis=0)) / extent)
    rank = int(np.sum(singular > _FLAT * np.sqrt(count)))
    if rank < size:
        normal = np.zeros(3)
        normal[["xyz".index(axis) for axis in axes]] = np.round(right[-1], 6)
        normal *= np.sign(normal[np.abs(normal).argmax()])
        up, down = name_direction(normal), name_direction(-normal)
        if len(up) == 2:
            column = _ORDINALS[axes.index(up[1])]
            cause = f"gravity along {up[1]} never changes, so the {column} column of A is unknown"
        else:
            cause = f"they all lie in one plane, so the response along {up} is unknown"
        raise DataError(
            f"these {count} poses determine only {size * (rank + 1)} of the {size * (size + 1)} "
            f"parameters",
            cause,
            f"add a pose with {up} up and one with {down} up",
        )
    centred = raw - raw.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    explained = [
        1 - least_squares(reference - reference.mean(axis=0), c).chi2 / (c @ c or 1)
        for c in centred.T
    ]
    for name, length, share in zip(channels, lengths, explained, strict=True):
        if length <= _DEAD * lengths.max() or share < _FOLLOWS:
            raise DataError(
                f"the channel '{name}' does not follow the poses",
                "check that it is connected, that `channels` is right, and that `poses` is in "
                "order",
            )
    if np.linalg.svd(centred / lengths, compute_uv=False)[-1] < _DEPENDENT:
        raise DataError(
            f"the channels {', '.join(channels)} do not vary independently",
            "check that no two carry the same signal, and that `poses` is in order",
        )


def cost_without_misalignment(raw: Array, reference: Array) -> float:
    """Give the sum of squared residuals when each axis has only its own scale and offset."""
    return sum(
        least_squares(np.column_stack([reading - reading.mean(), np.ones(len(raw))]), wanted).chi2
        for reading, wanted in zip(raw.T, reference.T, strict=True)
    )

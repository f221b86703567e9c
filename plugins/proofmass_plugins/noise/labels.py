"""Labelling results that hold one value for each channel."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Quantity, units
from proofmass_plugins.toolkit.arrays import Array


class Named(Protocol):
    """Anything that is about one channel."""

    @property
    def name(self) -> str: ...

    @property
    def unit(self) -> str | None: ...


def by_channel(
    channels: Sequence[Named], values: ArrayLike, times: str = "1", **fields: Any
) -> Quantity:
    """Label values whose last axis is the channels. Their unit is the channel's ``times`` this."""
    each = [units.multiply(channel.unit, times) for channel in channels]
    unit = each[0] if len(set(each)) == 1 else each
    return Quantity(values, unit, labels=[channel.name for channel in channels], **fields)


def duration_text(seconds: float) -> str:
    """Write a duration to two or three digits, in the unit that suits it."""
    scales = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60, "s": 1}
    name = next((name for name, size in scales.items() if seconds >= 2 * size), "s")
    return f"{float(f'{seconds / scales[name]:.3g}'):g} {name}"


def by_parameter(blocks: Sequence[Array]) -> Array:
    """Join independent channels' covariances, ordered by parameter and then by channel."""
    channels = len(blocks)
    joined = np.zeros((channels * len(blocks[0]),) * 2)
    for at, block in enumerate(blocks):
        joined[at::channels, at::channels] = block
    return joined

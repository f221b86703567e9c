"""A channel's range, and whether it is clipped, from blocks of samples."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.toolkit.detection.converter import MOTION_PILE_UP, lsb, piles_up

Array = NDArray[np.float64]
_NEAR = 1e-3  # of the span
_COARSEST = 0.25  # of the range: a signal of so few levels is made of steps, not rounded to them


@dataclass
class Extremes:
    """For the top and the bottom of each block: its value, and how the samples crowd there."""

    ends: tuple[list[tuple], list[tuple]] = field(default_factory=lambda: ([], []))
    low: float = np.inf
    high: float = -np.inf
    lsb: float = 0.0
    longest_flat: int = 0

    def add(self, block: Array) -> None:
        """Take in the next block. The range passes over spikes of one sample."""
        values = block if np.isfinite(block.sum()) else block[np.isfinite(block)]
        if len(values) < 3:
            return
        low, high = values.min(), values.max()
        self.ends[0].append(_crowd(values, high, high - low))
        self.ends[1].append(_crowd(-values, -low, high - low))
        moves = np.flatnonzero(values[1:] != values[:-1])
        self.longest_flat = max(
            self.longest_flat, np.diff(moves, prepend=0, append=len(values)).max()
        )
        if high - low > 1.1 * (self.high - self.low):
            self.lsb = lsb(values, _COARSEST * (high - low))
        if low < self.low or high > self.high:
            lesser, greater = (
                np.minimum(values[1:], values[:-1]),
                np.maximum(values[1:], values[:-1]),
            )
            reach = (lesser.max() - greater.min()) * 0.25
            self.low = min(self.low, values[values >= greater.min() - abs(reach)].min())
            self.high = max(self.high, values[values <= lesser.max() + abs(reach)].max())

    def undithered_step(self, period: float) -> float:
        """Give the converter's step if no noise moves the reading off a level for a period."""
        coarse = self.lsb > 1e-6 * (self.high - self.low)
        return self.lsb if coarse and self.longest_flat > period else 0.0

    def refuse_clipping(self, name: str, unit: str | None, period: float) -> None:
        """Refuse flat peaks. A flat run longer than half a period, in samples, is a rest."""
        for sign, blocks in zip((1, -1), self.ends, strict=True):
            table = np.array(blocks).reshape(-1, 4)
            _, count, near, longest = table[table[:, 0] == table[:, 0].max(initial=-np.inf)].T
            if (
                piles_up(count.sum(), near.sum(), MOTION_PILE_UP)
                and 3 <= longest.max() < period / 2
            ):
                raise DataError(
                    f"'{name}' is clipped at {sign * table[:, 0].max():.6g} {unit or ''}".strip(),
                    f"{count.sum():,.0f} samples sit at that value, "
                    f"up to {longest.max():.0f} in a row",
                    "repeat the test with a smaller amplitude or a wider input range",
                )


def _crowd(values: Array, top: float, span: float) -> tuple[float, int, int, int]:
    at = np.flatnonzero(values == top)
    below = values.max(where=values < top, initial=top - span)
    near = np.count_nonzero(values >= min(below, top - _NEAR * span)) - len(at)
    breaks = np.flatnonzero(np.diff(at, prepend=-2, append=-2) != 1)
    return top, len(at), int(near), int(np.diff(breaks).max())

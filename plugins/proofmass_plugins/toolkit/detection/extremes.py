"""A channel's range, and whether it is clipped, from blocks of samples."""

from dataclasses import dataclass, field

import numpy as np

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import MOTION_PILE_UP, lsb, piles_up
from proofmass_plugins.toolkit.detection.runs import true_runs

_NEAR = 1e-3  # of the span: the samples that a pile-up at an extreme is compared with
_FLAT_PEAK = 3  # samples; two equal ones may just lie on either side of a true peak
_COARSEST = 0.25  # of the range: a signal of so few levels is made of steps, not rounded to them


@dataclass
class Extremes:
    """For the top and the bottom of each block: its value, and the counts at and near it."""

    ends: tuple[list[tuple], list[tuple]] = field(default_factory=lambda: ([], []))
    low: float = np.inf
    high: float = -np.inf
    lsb: float = 0.0

    def add(self, block: Array) -> None:
        """Add the next block. The range ignores spikes of one sample."""
        values = block if np.isfinite(block.sum()) else block[np.isfinite(block)]
        if len(values) < 3:
            return
        low, high = values.min(), values.max()
        self.ends[0].append(_count_at_top(values, high, high - low))
        self.ends[1].append(_count_at_top(-values, -low, high - low))
        if high - low > 1.1 * (self.high - self.low):
            self.lsb = lsb(values, _COARSEST * (high - low))
        if low < self.low or high > self.high:
            lesser = np.minimum(values[1:], values[:-1])
            greater = np.maximum(values[1:], values[:-1])
            reach = (lesser.max() - greater.min()) * 0.25
            self.low = min(self.low, values[values >= greater.min() - abs(reach)].min())
            self.high = max(self.high, values[values <= lesser.max() + abs(reach)].max())

    def refuse_clipping(self, name: str, unit: str | None, period: float) -> None:
        """Refuse flat peaks. A flat run longer than half a period, in samples, is a rest."""
        for sign, blocks in zip((1, -1), self.ends, strict=True):
            table = np.array(blocks).reshape(-1, 4)
            _, count, near, longest = table[table[:, 0] == table[:, 0].max(initial=-np.inf)].T
            if (
                piles_up(count.sum(), near.sum(), MOTION_PILE_UP)
                and _FLAT_PEAK <= longest.max() < period / 2
            ):
                raise DataError(
                    f"'{name}' is clipped at {sign * table[:, 0].max():.6g} {unit or ''}".strip(),
                    f"{count.sum():,.0f} samples sit at that value, "
                    f"up to {longest.max():.0f} in a row",
                    "repeat the test with a smaller amplitude or a wider input range",
                )


def _count_at_top(values: Array, top: float, span: float) -> tuple[float, int, int, int]:
    """Give the top, the counts of samples at it and near it, and the longest run at it."""
    runs = np.diff(true_runs(values == top))
    below = values.max(where=values < top, initial=top - span)
    near = np.count_nonzero(values >= min(below, top - _NEAR * span)) - runs.sum()
    return top, int(runs.sum()), int(near), int(runs.max())

"""The time base of waveforms that were written in parts, each with its own start."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from proofmass_plugins.readers.stored_table import Array, Column

TIME = Column("time", "each write's start", "s")
SHORTEST_INTERVAL = 1e-15  # seconds; a stated interval below this is zero or garbage


@dataclass(frozen=True)
class Writes:
    """Each write's first sample number and time. ``even`` if each continues the one before."""

    firsts: Array
    starts: Array
    interval: float
    even: bool

    def times(self, done: int, count: int) -> Array:
        """Give the times of ``count`` samples, after the first ``done``."""
        at = np.arange(done, done + count)
        write = np.searchsorted(self.firsts, at, side="right") - 1
        return self.starts[write] + (at - self.firsts[write]) * self.interval


def join_writes(
    t0: float,
    advances: Sequence[float],
    counts: Sequence[int],
    interval: float,
    tolerance: float = 0,
) -> Writes:
    """Place consecutive writes on one time axis.

    Parameters
    ----------
    advances
        Seconds from each write's start to the next one's: zero or NaN if the file does not say.
    counts
        The samples in each write.
    interval, slack
        The stated sample interval, and how far rounding may have moved it.
    """
    spans, advance = np.array(counts[:-1], float), np.array(advances, float)
    said = np.isfinite(advance) & (advance != 0)
    if (
        said.any()
        and abs((measured := advance[said].sum() / spans[said].sum()) - interval) <= tolerance
    ):
        interval, tolerance = float(measured), 0
    apart = said & (np.abs(advance - spans * interval) > interval / 2 + spans * tolerance)
    starts = t0 + np.cumsum([0, *np.where(apart, advance, spans * interval)])
    return Writes(np.cumsum([0, *counts[:-1]]), starts, interval, not apart.any())


def with_times(
    keys: Sequence[object], blocks: Iterable[Sequence[Array]], writes: Writes | None
) -> Iterator[list[Array]]:
    """Put the times into blocks that hold the other keys' columns, or any one column if none."""
    done = 0
    for block in blocks:
        others, count = iter(block), len(block[0])
        yield [
            writes.times(done, count) if writes and k == TIME.key else next(others) for k in keys
        ]
        done += count


def rate_of(interval: float) -> float:
    """Give the rate in Hz, without the rounding error of inverting the interval."""
    return float(f"{1 / interval:.14g}")

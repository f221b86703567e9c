"""When a recording's samples were taken."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from proofmass.arrays import Array

GAP_INTERVALS = 1.5  # an interval this many times the usual one has lost a sample
_JITTER = 0.05  # rms scatter of the intervals, relative to the usual one, that is still even
_STEADY = 0.08  # a range of the intervals that cannot amount to that scatter
_WANDER = 1e-3  # departure from a constant rate, relative to the duration, that is still even
# Signs that samples were stamped on arrival, in bursts, and not when they were taken:
_ARRIVAL_GAPS = 0.02  # this fraction of the intervals are gaps, which fill most of the time
_ARRIVAL_JITTER = 0.25  # or the jitter is this large
_ARRIVAL_REPEATS = 0.2  # or this fraction of the stamps repeat
_MOST_BREAKS = 100  # in a window; each stretch between two breaks costs a line fit
_BIN_SHIFT = 45  # keeps 7 of a float's 52 mantissa bits, for bins under 1 % wide
_WINDOW = 1 << 15
_MOST_CHECKPOINTS = 2048


@dataclass(frozen=True)
class Timebase:
    """When samples were taken.

    Parameters
    ----------
    rate
        The sample rate in Hz, or ``None`` if unknown. For uneven sampling, the usual rate.
    t0
        The time of the first sample, in seconds.
    start
        The clock time at t = 0 in ISO 8601, with its offset from UTC if known.
    stamped
        Whether the source supplies each sample's time. If not, it follows from the rate.
    uneven
        Why the sampling is not even ("2 gaps, 205 repeated times"). Empty if it is.
    """

    rate: float | None = None
    t0: float = 0.0
    start: str | None = None
    stamped: bool = False
    uneven: str = ""

    @classmethod
    def from_stamps(cls, blocks: Iterable[Array], start: str | None = None) -> "Timebase":
        """Find the rate, gaps, repeats and restarts in timestamps.

        It takes one pass and constant memory. Stamps that are an even clock rounded to few digits
        give an even time base that is not ``stamped``: the rate gives their times more exactly.

        Parameters
        ----------
        blocks
            The timestamps in seconds, in order, in arrays of shape (samples in the block,).
        start
            The clock time at t = 0, in ISO 8601.
        """
        histogram = _IntervalHistogram()
        with np.errstate(all="ignore"):
            for window in _windows(blocks):
                histogram.add(window)
            rate, uneven = histogram.assess()
        return cls(rate, histogram.t0, start, bool(uneven) or not histogram.rounded, uneven)


def _windows(blocks: Iterable[Array]) -> Iterator[Array]:
    """Recut blocks, so that their sizes change no result. Neighbours share a stamp."""
    held = np.zeros(0)
    for block in blocks:
        held = np.concatenate([held, block]) if len(held) else np.asarray(block, dtype=float)
        while len(held) > 2 * _WINDOW:
            yield held[: _WINDOW + 1]
            held = held[_WINDOW:]
    if len(held):
        yield held


class _IntervalHistogram:
    """A histogram of the intervals in bins under 1 % wide, each with count, sum and squares."""

    def __init__(self) -> None:
        self.bins: dict[int, Array] = {}
        self.faults: Counter[str] = Counter()
        self.checkpoints = np.zeros((0, 2))  # sample number and time, thinned as they grow
        self.stride = 1
        self.intervals = 0
        self.t0 = 0.0
        self.rounded = False
        self.resolution = 0.0

    def add(self, times: Array) -> None:
        self._add_checkpoints(times)
        if not math.isfinite(times.sum()):
            self.faults["missing time"] += int(np.sum(~np.isfinite(times[bool(self.intervals) :])))
            times = times[np.isfinite(times)]
        if len(times) and not self.intervals:
            self.t0 = float(times[0])
        steps = np.diff(times)
        self.intervals += len(steps)
        if not len(steps):
            return
        low, high = steps.min(), steps.max()
        if low > 0 and high - low <= _STEADY * low:
            self.resolution = max(self.resolution, high - low)
            self._count(len(steps), times[-1] - times[0], np.square(steps).sum())
        else:
            self._add_varied(self._unrounded(times, steps))

    def _add_checkpoints(self, times: Array) -> None:
        while (self.intervals + len(times)) // self.stride > _MOST_CHECKPOINTS:
            self.stride *= 2
        at = np.arange(-self.intervals % self.stride, len(times), self.stride)
        kept = self.checkpoints[self.checkpoints[:, 0] % self.stride == 0]
        self.checkpoints = np.concatenate([kept, np.column_stack([self.intervals + at, times[at]])])

    def _count(self, count: float, total: float, squares: float) -> None:
        key = int(np.float64(total / count).view(np.int64)) >> _BIN_SHIFT
        self.bins[key] = self.bins.get(key, 0.0) + np.array([count, total, squares])

    def _add_varied(self, steps: Array) -> None:
        self.faults["repeated time"] += int(np.sum(steps == 0))
        self.faults["restart"] += int(np.sum(steps < 0))
        steps = steps[steps > 0]
        if len(steps):
            keys = steps.view(np.int64) >> _BIN_SHIFT
            sums = np.array([np.bincount(keys - keys.min(), w) for w in (None, steps, steps**2)])
            for count, total, squares in sums[:, sums[0] > 0].T:
                self._count(count, total, squares)

    def _unrounded(self, times: Array, steps: Array) -> Array:
        """Give the intervals, evened out over each stretch that only rounding makes uneven."""
        for tick in _ticks(steps):
            usual = max(np.median(steps), 0.0)
            breaks = np.flatnonzero(
                (steps < 0) | (steps > max(GAP_INTERVALS * usual, usual + 1.5 * tick))
            )
            if len(breaks) > _MOST_BREAKS:
                continue
            evened = steps.copy()
            for before, last in pairwise([-1, *breaks, len(steps)]):
                if interval := _even_interval(times[before + 1 : last + 1], tick):
                    evened[before + 1 : last] = interval
                    self.resolution = max(self.resolution, min(tick, 2 * interval))
            if not np.array_equal(evened, steps):
                self.rounded = True
                return evened
        return steps

    def assess(self) -> tuple[float | None, str]:
        """Give the rate, and why the sampling is uneven."""
        if not self.bins:
            return None, "time does not advance" if self.intervals else ""
        counts, totals, squares = np.array([self.bins[key] for key in sorted(self.bins)]).T
        means = totals / counts
        usual = means[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
        regular = means <= GAP_INTERVALS * usual * (1 + 1e-6)
        count, duration = counts[regular].sum(), totals[regular].sum()
        interval = duration / count
        jitter = math.sqrt(max(squares[regular].sum() / count / interval**2 - 1, 0))
        found = {"gap": int(counts[~regular].sum()), **self.faults}
        faults = [f"{n:,} {fault}{'s' if n > 1 else ''}" for fault, n in found.items() if n]
        if jitter > _JITTER:
            faults.append(f"{100 * jitter:.0f} % jitter")
        if not faults and self._wander() > max(3 * interval, _WANDER * duration):
            faults.append("a rate that changes")
        bursts = (
            found["gap"] > max(_ARRIVAL_GAPS * self.intervals, 2) and duration < totals.sum() / 2
        )
        repeats = self.faults["repeated time"] > _ARRIVAL_REPEATS * self.intervals
        if bursts or repeats or jitter > _ARRIVAL_JITTER:
            # Samples were stamped on arrival, so only the mean interval says anything.
            count, duration = self.intervals - self.faults["restart"], totals.sum()
        rate = float(count / duration)
        tolerance = 1e-12 + (0 if faults else min(self.resolution / duration, 1e-3))
        return _roundest(rate, tolerance) if 0 < rate < math.inf else None, ", ".join(faults)

    def _wander(self) -> float:
        """Give the greatest departure from a constant rate, beyond what rounding explains."""
        at, times = (self.checkpoints - self.checkpoints[0]).T
        departure = np.abs(times - at * times[-1] / at[-1]).max()
        return float(departure - (np.diff(times).max() if self.rounded else 0))


def _ticks(steps: Array) -> Iterator[float]:
    """Yield what the stamps may be rounded to: a power of ten, or of two for single precision."""
    seen = set()
    # With a fixed number of significant digits, the last stamps are the coarsest.
    for tail in (steps[-16:], steps[-256:], steps):
        values = np.unique(tail[tail >= 0])
        apart = np.diff(values)
        apart = apart[apart > 1e-3 * np.median(values)] if len(apart) else apart
        if not len(apart) or not math.isfinite(least := apart.min()):
            continue
        for base in (10.0, 2.0):
            tick = base ** min(round(math.log(least, base)), 300)
            ticks = values / tick
            # Beside one long gap every true interval is nearly 0 ticks; a rounded one is exactly 0.
            whole = np.all(
                (np.abs(ticks - np.round(ticks)) < 0.01) & ((ticks > 0.5) | (ticks == 0))
            )
            if whole and abs(least / tick - 1) < 0.01 and tick not in seen:
                seen.add(tick)
                yield tick


def _even_interval(times: Array, tick: float) -> float | None:
    """Give the interval of an even clock that rounds to these stamps, if there is one."""
    count = len(times) - 1
    ticks = (times[-1] - times[0]) / tick if count > 2 else 0
    # At about one tick a sample, a few odd intervals are far more likely lost or doubled samples.
    if ticks < 2.5 or count - max(2.5, 0.02 * count) < ticks < count + max(2.5, 0.04 * count):
        return None
    at, rise = np.arange(count + 1.0) - count / 2, (times - times[0]) / tick
    slope, reach = (at * rise).sum() / np.square(at).sum(), 1 / count
    for _ in range(24):  # the width of the band about the line is convex in its slope
        residuals = rise - slope * at
        top, bottom = residuals.argmax(), residuals.argmin()
        if (width := residuals[top] - residuals[bottom]) > 3:
            break
        if width < 1.002:
            return float(slope * tick)
        slope, reach = slope + math.copysign(reach, top - bottom), reach / 2
    return None


def _roundest(rate: float, tolerance: float) -> float:
    """Give the rate with the fewest digits that the stamps cannot tell from this one."""
    shorter = (float(f"{rate:.{digits}e}") for digits in range(10))
    return next((value for value in shorter if abs(value / rate - 1) <= tolerance), rate)

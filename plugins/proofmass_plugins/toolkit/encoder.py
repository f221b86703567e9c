"""Encoder counts to angle, speed and angular acceleration."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks, chunkwise, in_chunks
from proofmass_plugins.toolkit.kernels import odd_samples, savgol, savgol_noise
from proofmass_plugins.toolkit.sample_clock import (
    between_stalls,
    even_times,
    is_even,
    running_median,
    usual_interval,
)

_ORDER = 2
_JUMP = 0.25  # of the counter's range: a change of speed this large in one sample is not motion
_LEAST_JUMP = 16  # counts: a smaller change may be jitter, however small the range
# The right modulus leaves at most this share of the jump, or the few counts that rounding gives.
_REMAINING_SHARE, _ROUNDING_COUNTS = 0.02, 4
_REGULAR = 0.25  # of the usual interval: a step further from it is jitter or a gap
_EXPLAINED = 0.1  # the right modulus leaves this share of a jump in a gap, where speed may change
FEWEST_COUNTS = 5  # for the third differences that give an encoder's noise


@dataclass(frozen=True)
class Rotation:
    """Angle, speed and acceleration in rad and s, with the uncertainty that quantisation gives.

    The uncertainties take rounding errors as independent. At a speed close to a whole number of
    counts per sample they are not, and the error comes in rare, larger steps.
    """

    angle: Array
    speed: Array
    acceleration: Array
    angle_u: Array
    speed_u: Array
    acceleration_u: Array


def encoder_motion(
    counts: Array,
    rate: float,
    counts_per_rev: float,
    window: float = 0.1,
    wrap: float | None = None,
) -> Rotation:
    """Turn a counter's readings into motion, by a parabola fitted around each sample.

    Parameters
    ----------
    counts
        Shape (samples,), at ``rate`` Hz.
    counts_per_rev
        After quadrature decoding.
    window
        The parabola's length in seconds; at least three samples are used.
    wrap
        The counter's modulus. By default `find_wrap` finds it; 0 says that it never wraps.
    """
    wrap = find_wrap(lambda: in_chunks(counts), counts_per_rev) if wrap is None else wrap
    fit = unwrap_counts(counts, wrap), rate, counts_per_rev, fit_samples(window, rate)
    return Rotation(*(part(*fit, n) for part in (turned, turned_u) for n in range(3)))


@dataclass(frozen=True)
class CountsOnGrid:
    """Unwrapped counts at the times ``grid``, ``rate`` a second, and a parabola's ``samples``."""

    grid: Array
    counts: Array
    rate: float
    samples: int

    def turned(self, counts_per_rev: float, derivative: int) -> Array:
        """Give the angle in rad, or its derivative."""
        return turned(self.counts, self.rate, counts_per_rev, self.samples, derivative)

    def motion(self, counts_per_rev: float) -> Rotation:
        """Give the angle, its two derivatives and their uncertainties."""
        fit = self.counts, self.rate, counts_per_rev, self.samples
        return Rotation(*(part(*fit, n) for part in (turned, turned_u) for n in range(3)))


@dataclass(frozen=True)
class EvenCounts:
    """Unwrapped counts between two stalls, at even times from the first of ``time`` to its last.

    ``rows`` are the samples that they come from, and ``time`` says when those were taken.
    """

    rows: slice
    time: Array
    counts: Array

    def around(self, times: Array, window: float) -> CountsOnGrid:
        """Give the counts that the motion at some increasing times depends on.

        The parabola's ``window`` is in seconds, and shrinks to fit a short stretch.
        """
        start, duration = self.time[0], self.time[-1] - self.time[0]
        rate = float((len(self.counts) - 1) / duration)
        samples = fit_samples(min(window, duration / 2), rate)
        first = max(int((times[0] - start) * rate) - samples, 0)
        last = min(int((times[-1] - start) * rate) + samples + 1, len(self.counts))
        grid = start + np.arange(first, last) * (duration / (len(self.counts) - 1))
        return CountsOnGrid(grid, self.counts[first:last], rate, samples)


def even_counts(
    stamps: Array,
    counts: Array,
    counts_per_rev: float,
    wrap: float | None = None,
    clock: Array | None = None,
) -> list[EvenCounts]:
    """Unwrap finite counts at increasing stamps, and bridge the few samples lost between stalls.

    A computer's stamps may jitter about even samples, or tell truly when each was taken. The
    times that make the motion smoother are used. ``clock`` is their `even_times`, if known.
    """
    if len(stamps) >= FEWEST_COUNTS and is_even(stamps):
        wrap = find_wrap(lambda: in_chunks(counts), counts_per_rev) if wrap is None else wrap
        counts = unwrap_counts(counts, wrap) if wrap else counts
        return [EvenCounts(slice(0, len(stamps)), stamps, counts)]
    clock = even_times(stamps) if clock is None else clock
    counts = _unwrapped_across_gaps(clock, counts, counts_per_rev, wrap)
    found = []
    for rows in between_stalls(clock):
        times = [time[rows] for time in (clock, stamps) if np.ptp(time[rows]) > 0]
        if times and rows.stop - rows.start >= FEWEST_COUNTS:
            choices = [_on_grid(rows, time, counts[rows]) for time in times]
            found.append(min(choices, key=lambda choice: count_noise([choice])))
    return found


def _on_grid(rows: slice, time: Array, counts: Array) -> EvenCounts:
    points = max(round(np.ptp(time) / usual_interval(time)) + 1, FEWEST_COUNTS)
    values = np.linspace(time[0], time[-1], points)
    for grid in in_chunks(values):
        first, last = np.searchsorted(time, grid[[0, -1]], "right")
        near = slice(max(first - 1, 0), last + 1)
        grid[:] = np.interp(grid, time[near], counts[near])
    return EvenCounts(rows, time, values)


def count_noise(stretches: Iterable[EvenCounts]) -> float:
    """Give the noise of one count, from third differences, which smooth motion does not reach."""
    squares, count = 0.0, 0
    for stretch in stretches:
        for rows in chunks(len(stretch.counts), overlap=3):
            differences = np.diff(stretch.counts[rows], 3)
            squares, count = squares + float(differences @ differences), count + len(differences)
    # The variance of a third difference is 1 + 9 + 9 + 1 times that of a sample.
    return float(np.sqrt(squares / count / 20))


def stamped_motion(
    stamps: Array, counts: Array, counts_per_rev: float, window: float, wrap: float | None
) -> Rotation:
    """Give `encoder_motion` at increasing but uneven stamps. No parabola reaches across a stall."""
    known = np.flatnonzero(np.isfinite(counts))
    found = {field.name: np.full(len(counts), np.nan) for field in fields(Rotation)}
    if len(known) >= FEWEST_COUNTS:
        for stretch in even_counts(stamps[known], counts[known], counts_per_rev, wrap):
            for rows in chunks(len(stretch.time)):
                part = stretch.around(stretch.time[rows], window)
                for name, values in vars(part.motion(counts_per_rev)).items():
                    at = known[stretch.rows][rows]
                    found[name][at] = np.interp(stretch.time[rows], part.grid, values)
    return Rotation(**found)


def _unwrapped_across_gaps(
    time: Array, counts: Array, counts_per_rev: float, wrap: float | None
) -> Array:
    """Unwrap counts. In a gap, the speed on either side says how often the counter wrapped."""
    usual = usual_interval(time) or 1
    regular = np.abs(np.diff(time) / usual - 1) < _REGULAR
    seen = _wrap_between_gaps(counts, regular, counts_per_rev) if wrap is None else wrap
    surplus = np.diff(counts)
    if regular.any() and not regular.all():
        surplus[~regular] -= _expected_in_gaps(time, surplus, regular, seen)
    if wrap is None and not seen:
        seen = _wrap_in_gaps(surplus[~regular], float(np.ptp(counts)), counts_per_rev)
    if not seen:
        return counts
    wraps = np.cumsum(np.round(np.divide(surplus, seen, out=surplus), out=surplus), out=surplus)
    return counts - seen * np.r_[0, wraps]


def _wrap_between_gaps(counts: Array, regular: NDArray[np.bool_], counts_per_rev: float) -> float:
    broken = np.insert(counts, np.flatnonzero(~regular) + 1, np.nan)
    return find_wrap(lambda: in_chunks(broken), counts_per_rev)


def _expected_in_gaps(time: Array, steps: Array, regular: NDArray[np.bool_], wrap: float) -> Array:
    """Give the counts that pass in each interval that is not ``regular``, at the speed near it."""
    speeds = chunkwise(lambda part: _nearest(part, wrap), steps[regular])
    speeds /= np.diff(time)[regular]
    speeds, stops = running_median(speeds), time[1:][~regular]
    gaps = stops - time[:-1][~regular]
    return gaps * np.interp(stops - gaps / 2, time[1:][regular], speeds)


def _nearest(steps: Array, wrap: float) -> Array:
    return steps - wrap * np.round(steps / wrap) if wrap else steps


def _wrap_in_gaps(surplus: Array, span: float, counts_per_rev: float) -> float:
    """Find the modulus of a counter that wrapped only while samples were lost, or else 0."""
    jump = np.abs(surplus).max(initial=0)
    remaining = {
        wrap: np.abs(_nearest(surplus, wrap)).max(initial=0)
        for wrap in (counts_per_rev, 2.0 ** int(span).bit_length())
        if span <= wrap
    }
    wrap = min(remaining, key=remaining.__getitem__)
    return float(wrap) if jump > _LEAST_JUMP and remaining[wrap] < _EXPLAINED * jump else 0.0


def fit_samples(window: float, rate: float) -> int:
    """Give the samples in the parabola of a window in seconds."""
    return max(odd_samples(window, rate), 3)


def turned(
    counts: Array, rate: float, counts_per_rev: float, samples: int, derivative: int
) -> Array:
    """Give the angle in rad or its derivative, from unwrapped counts and a window in samples."""
    step = 2 * np.pi / counts_per_rev
    if not derivative:
        return step * counts
    # A large count would cost the derivatives their last digits.
    moved = counts - next(iter(counts[np.isfinite(counts)]), 0.0)
    return step * savgol(moved, samples, _ORDER, derivative, rate)


def turned_u(
    counts: Array, rate: float, counts_per_rev: float, samples: int, derivative: int
) -> Array:
    """Give the standard uncertainty that rounding to whole counts gives `turned`."""
    rounding = 2 * np.pi / counts_per_rev / np.sqrt(12)
    if not derivative:
        return np.full(len(counts), rounding)
    return rounding * savgol_noise(len(counts), samples, _ORDER, derivative, rate)


def unwrap_counts(counts: Array, wrap: float) -> Array:
    """Undo a counter's wrap-around at the modulus ``wrap``. 0 leaves the counts as they are."""
    unwrap, result = Unwrapper(wrap), np.empty(len(counts))
    for rows in chunks(len(counts)):
        result[rows] = unwrap(counts[rows])
    return result


class Unwrapper:
    """Unwraps consecutive blocks. The counter must move less than half its range per sample."""

    def __init__(self, wrap: float) -> None:
        self.wrap, self.last, self.turns = wrap, np.zeros(0), 0.0

    def __call__(self, counts: Array) -> Array:
        result = np.where(np.isfinite(counts), counts, np.nan)
        if self.wrap and len(known := counts[np.isfinite(counts)]):
            steps = np.diff(known, prepend=self.last if len(self.last) else known[0])
            turns = self.turns - np.cumsum(np.round(steps / self.wrap))
            result[np.isfinite(counts)] = known + self.wrap * turns
            self.last, self.turns = known[-1:], turns[-1]
        return result


def find_wrap(blocks: Callable[[], Iterable[Array]], counts_per_rev: float) -> float:
    """Find a counter's modulus: one revolution, a power of two, or 0 if it never wraps.

    ``blocks`` gives the counts again at each call. A jump that no modulus explains is an error.
    """
    span, jump = _range_and_jump(blocks())
    if jump <= max(_JUMP * span, _LEAST_JUMP):
        return 0.0
    power = 2.0 ** int(span).bit_length()
    remaining = {
        wrap: _range_and_jump(map(Unwrapper(wrap), blocks()))[1]
        for wrap in (counts_per_rev, power)
        if span <= wrap
    }
    wrap = min(remaining, key=remaining.__getitem__)
    if remaining[wrap] > max(_REMAINING_SHARE * jump, _ROUNDING_COUNTS):
        raise DataError(
            f"the encoder's count jumps by about {jump:.0f} in one sample",
            "that is neither a wrap at one revolution nor at a power of two",
            "state the counter's modulus with `wrap` (0 if it has none), or `trim` off a reset",
        )
    return float(wrap)


def _range_and_jump(blocks: Iterable[Array]) -> tuple[float, float]:
    """Give the counts' range, and the greatest change of speed in counts per sample."""
    low, high, jump, tail = np.inf, -np.inf, 0.0, np.zeros(0)
    for block in blocks:
        counts = np.r_[tail, np.where(np.isfinite(block), block, np.nan)]
        low, high = np.fmin.reduce(counts, initial=low), np.fmax.reduce(counts, initial=high)
        jump, tail = np.fmax.reduce(np.abs(np.diff(counts, 2)), initial=jump), counts[-2:]
    return max(high - low, 0.0), float(jump)

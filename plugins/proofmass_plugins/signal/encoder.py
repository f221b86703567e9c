"""Encoder counts to angle, speed and angular acceleration."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError
from proofmass_plugins.signal.kernels import odd_samples, savgol, savgol_noise

Array = NDArray[np.float64]
_ORDER = 2
_JUMP = 0.25  # of the counter's range: a change of speed this large in one sample is no motion
_LEAST_JUMP = 16  # counts


@dataclass(frozen=True)
class Rotation:
    """Angle, speed and acceleration in rad and s, with the uncertainty that quantisation gives.

    The uncertainties take rounding errors as independent. At a speed close to a whole number of
    counts a sample they are not, and the error comes in rare, larger steps.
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
    wrap = find_wrap(lambda: [counts], counts_per_rev) if wrap is None else wrap
    return rotation(unwrap_counts(counts, wrap), rate, counts_per_rev, fit_samples(window, rate))


def fit_samples(window: float, rate: float) -> int:
    """Give the samples in the parabola of a window in seconds."""
    return max(odd_samples(window, rate), 3)


def rotation(counts: Array, rate: float, counts_per_rev: float, samples: int) -> Rotation:
    """Like `encoder_motion`, for counts that do not wrap and a window in samples."""
    step = 2 * np.pi / counts_per_rev
    rounding = step / np.sqrt(12)
    # A large count would cost the derivatives their last digits.
    moved = counts - next(iter(counts[np.isfinite(counts)]), 0.0)
    speed, acceleration = (step * savgol(moved, samples, _ORDER, n, rate) for n in (1, 2))
    spreads = [rounding * savgol_noise(len(counts), samples, _ORDER, n, rate) for n in (1, 2)]
    return Rotation(
        step * counts, speed, acceleration, np.full(len(counts), rounding), spreads[0], spreads[1]
    )


def unwrap_counts(counts: Array, wrap: float) -> Array:
    """Undo a counter's wrap-around at the modulus ``wrap``. 0 leaves the counts as they are."""
    return next(unwrapped([counts], wrap))


def unwrapped(blocks: Iterable[Array], wrap: float) -> Iterator[Array]:
    """Like `unwrap_counts`, block by block. The counter moves less than half its range a sample."""
    last, turns = np.zeros(0), 0.0
    for block in blocks:
        result = np.where(np.isfinite(block), block, np.nan)
        if wrap and len(known := block[np.isfinite(block)]):
            steps = np.diff(known, prepend=last if len(last) else known[0])
            wraps = turns - np.cumsum(np.round(steps / wrap))
            result[np.isfinite(block)] = known + wrap * wraps
            last, turns = known[-1:], wraps[-1]
        yield result


def find_wrap(blocks: Callable[[], Iterable[Array]], counts_per_rev: float) -> float:
    """Find a counter's modulus: one revolution, a power of two, or 0 if it never wraps.

    ``blocks`` gives the counts anew at each call. A jump that no modulus explains is an error.
    """
    span, jerk = _survey(blocks())
    if jerk <= max(_JUMP * span, _LEAST_JUMP):
        return 0.0
    power = 2.0 ** int(span).bit_length()
    left = {
        wrap: _survey(unwrapped(blocks(), wrap))[1]
        for wrap in (counts_per_rev, power)
        if span <= wrap
    }
    wrap = min(left, key=left.__getitem__)
    if left[wrap] > max(0.02 * jerk, 4):
        raise DataError(
            f"the encoder's count jumps by about {jerk:.0f} in one sample",
            "that is neither a wrap at one revolution nor at a power of two",
            "state the counter's modulus with `wrap` (0 if it has none), or `trim` off a reset",
        )
    return float(wrap)


def _survey(blocks: Iterable[Array]) -> tuple[float, float]:
    """Give the counts' range, and the greatest change of speed in counts a sample."""
    low, high, jerk, tail = np.inf, -np.inf, 0.0, np.zeros(0)
    for block in blocks:
        known = np.r_[tail, block[np.isfinite(block)]]
        low, high = known.min(initial=low), known.max(initial=high)
        jerk, tail = np.abs(np.diff(known, 2)).max(initial=jerk), known[-2:]
    return max(high - low, 0.0), float(jerk)

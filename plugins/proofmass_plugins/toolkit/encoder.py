"""Encoder counts to angle, speed and angular acceleration."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.kernels import odd_samples, savgol, savgol_noise

_ORDER = 2
_JUMP = 0.25  # of the counter's range: a change of speed this large in one sample is not motion
_LEAST_JUMP = 16  # counts: a smaller change may be jitter, however small the range
# The right modulus leaves at most this share of the jump, or the few counts that rounding gives.
_REMAINING_SHARE, _ROUNDING_COUNTS = 0.02, 4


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
    wrap = find_wrap(lambda: [counts], counts_per_rev) if wrap is None else wrap
    fit = unwrap_counts(counts, wrap), rate, counts_per_rev, fit_samples(window, rate)
    return Rotation(*(part(*fit, n) for part in (turned, turned_u) for n in range(3)))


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
    return Unwrapper(wrap)(counts)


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

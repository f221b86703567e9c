"""Finding where a sensor lies still, with no threshold to tune."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_WINDOW = 0.2  # seconds
_FEWEST_SAMPLES = 10
_NOISY = 3.0  # a window whose spread is this many times the noise floor is moving
_JUMP = 8.0  # so are neighbours whose means differ by this many times the usual


def find_rests(
    values: Array, rate: float | None, min_duration: float = 1.0, settle: bool = True
) -> list[tuple[int, int]]:
    """Give the start and stop sample of each rest.

    The noise floor is the spread of the quietest windows, so about a tenth of the record must be
    still. A record with no contrast, all still or all moving alike, is one rest.

    Parameters
    ----------
    values
        Shape (samples, channels). A window with a NaN is no rest.
    rate
        In Hz. If unknown, a window is 1/500 of the record and a rest at least five windows.
    min_duration
        In seconds.
    settle
        Also trim the ends of each rest while they differ from its middle.
    """
    width = max(round(_WINDOW * rate) if rate else len(values) // 500, _FEWEST_SAMPLES)
    count = len(values) // width
    if count < 3:
        return [(0, len(values))] if len(values) and np.isfinite(values).all() else []
    windows = values[: count * width].reshape(count, width, -1)
    with np.errstate(invalid="ignore"):
        means, spreads = windows.mean(axis=1), windows.std(axis=1)
    whole = np.isfinite(spreads).all(axis=1)
    if not whole.any():
        return []
    floor = _noise_floor(windows[whole], means[whole], spreads[whole])
    quiet = np.all(spreads <= _NOISY * floor, axis=1)
    jumps = np.abs(np.diff(means, axis=0))
    pairs = quiet[1:] & quiet[:-1]
    if not pairs.any():
        return []
    usual = np.maximum(np.median(jumps[pairs], axis=0) / 0.6745, floor / np.sqrt(width))
    joined = pairs & np.all(jumps <= np.maximum(_JUMP * usual, floor), axis=1)

    edges = np.flatnonzero(np.diff(np.r_[False, joined, False]))
    shortest = min(max(min_duration * rate / width, 2) if rate else 5, count)
    rests = []
    for first, last in zip(edges[::2], edges[1::2] + 1, strict=True):
        if settle:
            # A window beside motion holds its faint tail.
            first, last = _settled(means, first + (first > 0), last - (last < count), usual)
        if last - first >= shortest:
            still_tail = np.all(np.abs(values[count * width :] - means[-1]) <= 2 * _NOISY * floor)
            stop = len(values) if last == count and still_tail else last * width
            rests.append((int(first * width), int(stop)))
    return rests


def _noise_floor(windows: Array, means: Array, spreads: Array) -> Array:
    """Give each channel's spread at rest, no finer than its converter's step."""
    span = np.ptp(means, axis=0).max()
    least = max(1e-7 * span, 1e-13 * np.abs(means).max(), 1e-300)
    rough = np.maximum(np.quantile(spreads, 0.1, axis=0), least)
    for channel, column in enumerate(windows[:: max(len(windows) // 200, 1)].transpose(2, 0, 1)):
        quantum = np.diff(np.unique(column)).min(initial=np.inf)
        # In noise-free data the smallest step is a change of pose, not the converter's.
        if quantum < 0.02 * span or span < quantum < np.inf:
            rough[channel] = max(rough[channel], 0.3 * quantum)
    near = np.all(spreads <= _NOISY * rough, axis=1)
    return np.maximum(np.median(spreads[near], axis=0), rough) if near.any() else rough


def _settled(means: Array, first: int, last: int, usual: Array) -> tuple[int, int]:
    if last - first < 3:
        return first, last
    deviations = np.abs(means[first:last] - np.median(means[first:last], axis=0))
    limit = 3 * np.maximum(np.median(deviations, axis=0) / 0.6745, usual / np.sqrt(2))
    steady = np.all(deviations <= limit, axis=1)
    # Ringing passes through the mean, so one steady window proves nothing.
    twice = np.flatnonzero(steady[1:] & steady[:-1])
    return (first + twice[0], first + twice[-1] + 2) if len(twice) else (first, first)

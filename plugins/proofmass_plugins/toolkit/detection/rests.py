"""Finding where a sensor lies still, with no threshold to tune."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import FINE_STEP, lsbs
from proofmass_plugins.toolkit.detection.robust import robust_std, settled_span
from proofmass_plugins.toolkit.detection.runs import true_runs

_WINDOW = 0.2  # seconds, which puts five windows in a rest of the default length
_FEWEST_SAMPLES = 10  # in a window; fewer give too rough a standard deviation
_UNTIMED_WINDOWS, _UNTIMED_REST = 500, 5  # without a rate: the windows in the record, and in a rest
_QUIETEST = 0.1  # the share of the windows from which the noise floor is first estimated
_NOISY = 3.0  # a window whose standard deviation is this many times the noise floor is moving
_JUMP = 8.0  # so are neighbours whose means differ by this many standard deviations


def find_rests(
    values: Array, rate: float | None, min_duration: float = 1.0, settle: bool = True
) -> list[tuple[int, int]]:
    """Find the intervals in which a sensor is at rest.

    The noise floor is the standard deviation of the quietest windows, so about a tenth of the
    record must be at rest. A record that is equally noisy throughout is one rest.

    Parameters
    ----------
    values
        Evenly spaced readings in any one unit, shape (samples, channels). Every channel must be
        still. A window with a NaN is not part of a rest.
    rate
        The sample rate in Hz. With ``None``, a window is 1/500 of the record, and a rest is at
        least five windows.
    min_duration
        The shortest rest, in seconds.
    settle
        Also trim the ends of each rest while they differ from its middle.

    Returns
    -------
    list of (int, int)
        Each rest's start and stop, in order: its readings are ``values[start:stop]``.
    """
    width = max(round(_WINDOW * rate) if rate else len(values) // _UNTIMED_WINDOWS, _FEWEST_SAMPLES)
    count = len(values) // width
    if count < 3:
        return [(0, len(values))] if len(values) and np.isfinite(values).all() else []
    windows = values[: count * width].reshape(count, width, -1)
    with np.errstate(invalid="ignore"):
        means, stds = windows.mean(axis=1), windows.std(axis=1)
    whole = np.isfinite(stds).all(axis=1)
    if not whole.any():
        return []
    floor = _noise_floor(windows[whole], means[whole], stds[whole])
    quiet = np.all(stds <= _NOISY * floor, axis=1)
    jumps = np.abs(np.diff(means, axis=0))
    pairs = quiet[1:] & quiet[:-1]
    if not pairs.any():
        return []
    usual = np.maximum(robust_std(jumps[pairs]), floor / np.sqrt(width))
    joined = pairs & np.all(jumps <= np.maximum(_JUMP * usual, floor), axis=1)

    shortest = min(max(min_duration * rate / width, 2) if rate else _UNTIMED_REST, count)
    rests = []
    for first, last in true_runs(joined) + np.array([0, 1]):
        if settle:
            # A window beside motion still holds the end of that motion.
            first, last = first + (first > 0), last - (last < count)
            if last - first >= 3:
                first, last = first + np.array(settled_span(means[first:last], usual / np.sqrt(2)))
        if last - first >= shortest:
            still_tail = np.all(np.abs(values[count * width :] - means[-1]) <= 2 * _NOISY * floor)
            stop = len(values) if last == count and still_tail else last * width
            rests.append((int(first * width), int(stop)))
    return rests


def _noise_floor(windows: Array, means: Array, stds: Array) -> Array:
    """Give each channel's standard deviation at rest, at least its quantisation noise."""
    span = np.ptp(means, axis=0).max()
    least = max(1e-7 * span, 1e-13 * np.abs(means).max(), 1e-300)
    rough = np.maximum(np.quantile(stds, _QUIETEST, axis=0), least)
    steps = lsbs(windows.reshape(-1, windows.shape[2]), FINE_STEP * span)
    rough = np.maximum(rough, steps / np.sqrt(12))
    near = np.all(stds <= _NOISY * rough, axis=1)
    return np.maximum(np.median(stds[near], axis=0), rough) if near.any() else rough

"""Finding where a sensor lies still, with no threshold to tune."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import FINE_STEP, lsb
from proofmass_plugins.toolkit.detection.plain_noise import autocorrelation, is_noise
from proofmass_plugins.toolkit.detection.robust import (
    SETTLED_STDS,
    median,
    quantile,
    robust_std,
    settled_span,
)
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.detection.windows import Windows

_WINDOW = 0.2  # seconds, which puts five windows in a rest of the default length
_FEWEST_SAMPLES = 10  # in a window; fewer give too rough a standard deviation
_UNTIMED_WINDOWS, _UNTIMED_REST = 500, 5  # without a rate: the windows in the record, and in a rest
_QUIETEST = 0.1  # the share of the windows from which the noise floor is first estimated
_NOISY = 3.0  # a window whose standard deviation is this many times the noise floor is moving
_JUMP = 8.0  # so are neighbours whose means differ by this many standard deviations
_FILTERED = 0.5  # of the floor: with white noise, windows' means scatter by 1/√10 of it at most
# A rest may be noisier than the floor, as under a servo that holds a load. It is sought where the
# noise is over `_NOISIER` times the floor, but within `_NOISIEST` times it and this share of the
# record's range, which is about 2° of tilt.
_NOISIER, _NOISIEST, _MOST_NOISE = 1.5, 30.0, 0.015
_STEADY = (
    2.0  # standard deviations of a sample: on a ramp, neighbouring means differ by √12 of them
)
# Noise is smooth if its changes have this share of its variance, where white noise has twice it. A
# window then holds so few independent samples that its deviation scatters this much more widely.
_SMOOTH, _FEW_INDEPENDENT, _ENOUGH_WINDOWS = 0.5, 1.6, 200
_ONE_CODE = 1.4  # converter steps: a still reading may move by one, printed with few digits
_FIRST, _LAST = itemgetter(0), itemgetter(1)


@dataclass(frozen=True)
class _Rule:
    """A window's samples, a rest's fewest windows, whether to trim, and the converter's steps."""

    width: int
    shortest: float
    settle: bool
    lsb: Array


def find_rests(
    values: Array,
    rate: float | None,
    min_duration: float = 1.0,
    settle: bool = True,
    *,
    lsb: ArrayLike = 0.0,
) -> list[tuple[int, int]]:
    """Find the intervals in which a sensor is at rest.

    The noise floor is the standard deviation of the quietest windows, so about a tenth of the
    record must be at rest. A record that is equally noisy throughout is one rest. A noisier
    stretch is a rest too if it has a level of its own, and shows no tone, wander or drift. Neither
    a change of one converter step nor a spike ends a rest, so average it with `steady_mean`.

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
    lsb
        Each channel's converter step, if known. Where it is 0, the readings may show it.

    Returns
    -------
    list of (int, int)
        Each rest's start and stop, in order: its readings are ``values[start:stop]``.
    """
    columns = list(values.reshape(len(values), -1).T) if values.size else [values]
    return rests_of_columns(columns, rate, min_duration, settle, lsb)


def rests_of_columns(
    columns: Sequence[Array],
    rate: float | None,
    min_duration: float = 1.0,
    settle: bool = True,
    known_lsb: ArrayLike = 0.0,
) -> list[tuple[int, int]]:
    """Do as `find_rests`, given an array for each channel."""
    samples = len(columns[0])
    width = max(round(_WINDOW * rate) if rate else samples // _UNTIMED_WINDOWS, _FEWEST_SAMPLES)
    count = samples // width
    if count < 3:
        return [(0, samples)] if samples and np.isfinite(columns).all() else []
    with np.errstate(invalid="ignore"):
        steps = _converter_steps([column[: count * width] for column in columns], width, known_lsb)
        windows = Windows(columns, width, steps)
    if not np.isfinite(windows.stds).all(axis=1).any():
        return []
    shortest = min(max(min_duration * rate / width, 2) if rate else _UNTIMED_REST, count)
    return [
        (first * width, samples if _goes_on(windows, first, last, noise) else last * width)
        for first, last, noise in _all_rests(windows, _Rule(width, shortest, settle, steps))
    ]


def _all_rests(windows: Windows, rule: _Rule) -> list[tuple[int, int, Array]]:
    """Give the first and last window, and the noise, of each rest in order."""
    floor = _noise_floor(windows, rule.lsb)
    quiet = _steady(windows.means, windows.stds, floor, rule)
    rests = [(first, last, floor) for first, last in quiet]
    for first, last, own in _noisier_rests(windows, floor, quiet, rule):
        # The floor may have let parts of it through, and one that is most of it will do.
        parts = rests[within := _overlapping(rests, first, last)]
        if len(parts) != 1 or parts[0][1] - parts[0][0] < (last - first) / 2:
            rests[within] = [(first, last, own)]
    return rests


def _overlapping(rests: Sequence[tuple], first: int, last: int) -> slice:
    """Find, among rests that are apart and in order, those that share a window with a stretch."""
    return slice(bisect_right(rests, first, key=_LAST), bisect_left(rests, last, key=_FIRST))


def _goes_on(windows: Windows, first: int, last: int, noise: Array) -> bool:
    """Say whether a rest goes on through the samples after the last whole window."""
    if last < windows.count:
        return False
    means = windows.means[first:]
    most = 2 * _NOISY * np.maximum(noise, robust_std(means - means[-1]))
    return bool(np.all(np.abs(windows.tail - means[-1]) <= most))


def _converter_steps(columns: Sequence[Array], width: int, known: ArrayLike) -> Array:
    """Give each channel's step: the one that is known, or else what the readings show."""
    steps = np.zeros(len(columns)) + np.asarray(known, float)
    if steps.all():
        return steps
    means = np.array([column.reshape(-1, width).mean(axis=1) for column in columns])
    means = means[:, np.isfinite(means).all(axis=0)]
    if not means.size:
        return steps
    largest = FINE_STEP * np.ptp(means, axis=1).max()
    return np.array([step or lsb(c, largest) for c, step in zip(columns, steps, strict=True)])


def _steady(means: Array, stds: Array, floor: Array, rule: _Rule) -> list[tuple[int, int]]:
    """Give the first and last window of each rest whose noise is about ``floor``."""
    quiet = np.all(stds <= _NOISY * floor, axis=1)
    jumps = np.abs(np.diff(means, axis=0))
    pairs = quiet[1:] & quiet[:-1]
    if not pairs.any():
        return []
    usual = np.maximum(robust_std(jumps[pairs]), floor / np.sqrt(rule.width))
    # Filtered noise lies largely between the windows, and their own deviations scatter widely.
    between = usual / np.sqrt(2)
    total = np.where(between > _FILTERED * floor, np.hypot(floor, between), floor)
    quiet = np.all(stds <= _NOISY * total, axis=1)
    pairs = quiet[1:] & quiet[:-1]
    code = _ONE_CODE * rule.lsb
    joined = pairs & np.all(jumps <= np.max([_JUMP * usual, floor, code], axis=0), axis=1)
    settled = np.maximum(between, code / SETTLED_STDS)
    rests = []
    for first, last in true_runs(joined) + np.array([0, 1]):
        if rule.settle:
            # A window beside motion still holds the end of that motion.
            first, last = first + (first > 0), last - (last < len(means))
            if last - first >= 3:
                first, last = first + np.array(settled_span(means[first:last], settled))
        if last - first >= rule.shortest:
            rests.append((int(first), int(last)))
    return rests


def _noisier_rests(
    windows: Windows, floor: Array, quiet: list[tuple[int, int]], rule: _Rule
) -> Iterator[tuple[int, int, Array]]:
    """Give the first and last window, and the noise, of each rest that is above the floor."""
    if not quiet or quiet == [(0, windows.count)]:
        return
    means, stds = windows.means, windows.stds
    span = np.max(np.fmax.reduce(means) - np.fmin.reduce(means))
    most = np.maximum(np.minimum(_NOISIEST * floor, _MOST_NOISE * span), _NOISY * floor)
    bounded = np.all(stds <= _NOISIER * most, axis=1)  # one window's deviation is rough
    noise = np.maximum(np.maximum(stds[1:], stds[:-1]), floor)
    level = np.all(np.abs(np.diff(means, axis=0)) <= _STEADY * noise, axis=1)
    longest = max(quiet, key=lambda rest: rest[1] - rest[0])
    usual = cache(lambda channel: autocorrelation(windows.samples(channel, *longest), rule.width))
    for start, stop in (true_runs(bounded[1:] & bounded[:-1] & level) + np.array([0, 1])).tolist():
        own = np.maximum(median(stds[start:stop]), floor)
        noisy = own > _NOISIER * floor
        if (
            stop - start < max(rule.shortest, _UNTIMED_REST)
            or not noisy.any()
            or np.any(own > most)
        ):
            continue
        # The window on either side shows `_steady` where motion borders the stretch.
        start, stop = max(start - 1, 0), stop + 1
        for first, last in start + np.array(
            _steady(means[start:stop], stds[start:stop], own, rule), dtype=int
        ).reshape(-1, 2):
            if not _beside_quiet_rest(means, stds, own, quiet, first, last) and all(
                is_noise(windows.samples(channel, first, last), usual(channel))
                for channel in np.flatnonzero(noisy).tolist()
            ):
                yield int(first), int(last), own


def _beside_quiet_rest(
    means: Array, stds: Array, noise: Array, quiet: list[tuple[int, int]], first: int, last: int
) -> bool:
    """Say whether a quieter rest continues the same level, so that this stretch is vibration."""
    level, most = median(means[first:last]), _STEADY * noise
    start = first - _windows_at(means[:first][::-1], level, most)
    stop = last + _windows_at(means[last:], level, most)
    return any(
        np.any(_NOISIER * median(stds[a:b]) < noise)
        for a, b in quiet[_overlapping(quiet, start, stop)]
    )


def _windows_at(means: Array, level: Array, most: Array) -> int:
    """Count the leading windows within ``most`` of a level, looking twice as far each time."""
    done = 0
    while len(ahead := means[done : 2 * done + _UNTIMED_REST]):
        same = np.all(np.abs(ahead - level) <= most, axis=1)
        if not same.all():
            return done + int(same.argmin())
        done += len(ahead)
    return done


def _noise_floor(windows: Windows, steps: Array) -> Array:
    """Give each channel's standard deviation at rest, at least its quantisation noise."""
    whole = np.flatnonzero(np.isfinite(windows.stds).all(axis=1))
    means, stds = windows.means[whole], windows.stds[whole]
    span = np.ptp(means, axis=0).max()
    least = max(1e-7 * span, 1e-13 * np.abs(means).max(), 1e-300)
    rough = np.maximum(quantile(stds, _QUIETEST), least)
    rough = np.maximum(rough, steps / np.sqrt(12))
    near = np.all(stds <= _NOISY * rough, axis=1)
    floor = np.maximum(median(stds[near]), rough) if near.any() else rough
    some = whole[near][:: near.sum() // _ENOUGH_WINDOWS + 1]
    changes = np.mean(np.diff(windows.take(some)) ** 2, axis=2)
    smooth = changes.sum(axis=1) < _SMOOTH * np.sum(windows.stds[some] ** 2, axis=0)
    floor = np.where(smooth & (floor > steps / 2), _FEW_INDEPENDENT * floor, floor)
    return np.maximum(floor, _beating_hum(windows.nyquist[whole], stds, floor) / 2)


def _beating_hum(amplitudes: Array, stds: Array, floor: Array) -> Array:
    """Give each channel's greatest amplitude at half the sample rate, where all else is quiet.

    Mains hum at that frequency, as 50 Hz in a log of 100 Hz, swells and fades over seconds.
    """
    quiet = np.all(stds**2 - amplitudes**2 <= (_NOISIER * floor) ** 2, axis=1)
    return amplitudes[quiet].max(axis=0, initial=0)

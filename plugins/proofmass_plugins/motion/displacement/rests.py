"""Finding the rests of a sensor that keeps its attitude.

A steady reading is not enough. Free fall is steady at another level, and so is a constant speed
at the same one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from proofmass_plugins.motion.noise_floor import rest_density
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.runs import true_runs

Spans = NDArray[np.intp]
_WINDOW, _FEWEST = 0.05, 7  # seconds, samples
_COARSEST_LSB = 0.05  # of the motion's size; a larger step may be the motion itself
# In units of the noise floor, which is a window's standard deviation at rest:
_MOVING_STD = 2.0  # noise alone hardly ever doubles a window's standard deviation
_MOVING_MEAN = 1.5  # a window's mean scatters far less than its samples do
_SAME_LEVEL = 2.0  # rests whose means differ by less can differ by noise alone
_CONTRAST = 3.0  # with a smaller rms of the motion, no rest stands out
# In units of the motion's rms:
_FROM_MEAN = 0.5  # a level further from the record's mean is a steady acceleration
_LEVEL_DRIFT = 0.05  # how far tilt and bias drift may move the level from rest to rest
# A glide is a stretch of constant speed. In units of the top speed before it:
_FAST_GLIDE = 0.5  # keeping more speed than this is a glide, whatever follows
_SLOW_GLIDE = 0.05  # keeping more than this is one only if a later stop cancels the speed
_CANCELLED = 0.2  # the fraction of a glide's speed that such a stop may leave
_AHEAD = 20  # stretches within which that stop must come
_SPEED_STDS = 6  # a speed within this many standard deviations of zero may be noise
_NONE = np.zeros((0, 2), dtype=np.intp)


def steady_stretches(
    values: Array, rate: float, shortest: float, stride: int = 1
) -> tuple[Spans, float]:
    """Give the spans of at least ``shortest`` seconds that are steady, and the noise floor."""
    width = max(round(_WINDOW * rate), (_FEWEST - 1) * stride) // 2 * 2 + 1
    centred = values - values.mean(axis=0)
    mean = uniform_filter1d(centred, width, axis=0)
    variance = uniform_filter1d(np.sum(centred**2, axis=1), width) - np.sum(mean**2, axis=1)
    std = np.sqrt(np.maximum(variance, 0))
    # Noise-free and coarsely quantised records have windows with no scatter at all.
    lsb = lsbs(values, _COARSEST_LSB * std.max()).max()
    least = max(1e-4 * std.max(), lsb / 2, 1e-12)
    rough = max(np.quantile(std, 0.02), least)
    floor = max(float(np.median(std[std <= 3 * rough])), least)
    steady = std <= _MOVING_STD * floor
    for start, stop in true_runs(steady):
        level = np.median(mean[start:stop], axis=0)
        steady[start:stop] = (
            np.linalg.norm(mean[start:stop] - level, axis=1) <= _MOVING_MEAN * floor
        )
    spans = true_runs(steady)
    spans = spans[np.diff(spans)[:, 0] + width >= shortest * rate]
    # Motion starts below the noise level, so trim half a window from each inner end.
    spans += (width // 2) * np.array([1, -1]) * (spans != [0, len(values)])
    return spans[np.diff(spans)[:, 0] >= 3], floor


def find_rests(
    time: Array, values: Array, shortest: float = 0.2, stride: int = 1
) -> tuple[Spans, Spans]:
    """Give the rests' sample ranges, shape (rests, 2), and those steady at another level.

    A body with a bounded path has no mean acceleration, so the rests are the steady stretches
    that read about the record's mean. Every ``stride``-th sample has independent noise.
    """
    rate = (len(time) - 1) / (time[-1] - time[0])
    spans, floor = steady_stretches(values, rate, shortest, stride)
    steady = np.zeros(len(time), dtype=bool)
    for start, stop in spans:
        steady[start:stop] = True
    if steady.all() or not len(spans):
        return _NONE, _NONE
    levels = np.array([values[start:stop].mean(axis=0) for start, stop in spans])
    offsets = np.linalg.norm(levels - values.mean(axis=0), axis=1)
    level = levels[offsets.argmin()]
    motion = np.sqrt(np.mean(np.sum((values[~steady] - level) ** 2, axis=1)))
    if motion < _CONTRAST * floor or offsets.min() > _FROM_MEAN * motion:
        return _NONE, spans
    alike = np.linalg.norm(levels - level, axis=1) <= _SAME_LEVEL * floor + _LEVEL_DRIFT * motion
    white = np.linalg.norm(rest_density([values[a:b] for a, b in spans[alike]], rate, stride))
    return _without_glides(time, values, spans[alike], levels[alike], float(white)), spans[~alike]


def _without_glides(time: Array, values: Array, spans: Spans, levels: Array, white: float) -> Spans:
    """Drop each stretch that keeps the speed gained since the rest before it.

    A shock beyond the range also leaves some speed. A slow glide differs in that a later stretch
    cancels it.
    """
    durations, kept = np.diff(time[spans - np.arange(2)])[:, 0], [0]

    def speeds(last: int, at: int, level: Array, known_for: float) -> tuple[float, float, float]:
        """Give the speed left at a stretch, what noise could explain, and the top speed."""
        between = slice(spans[last, 1] - 1, spans[at, 0] + 1)
        steps, gap = np.diff(time[between])[:, None], np.ptp(time[between])
        speed = np.linalg.norm(np.cumsum((values[between][1:] - level) * steps, axis=0), axis=1)
        return speed[-1], _SPEED_STDS * white * np.sqrt(gap + gap**2 / known_for), speed.max()

    def cancelled_later(last: int, at: int) -> bool:
        # Noise cuts a long glide into short stretches, so the level is that of all nearby.
        near = slice(last, at + _AHEAD)
        level = np.average(levels[near], axis=0, weights=durations[near]), durations[near].sum()
        left, noise_limit, top = speeds(last, at, *level)
        later = range(at + 1, len(spans))[:_AHEAD]
        slow = left > noise_limit + _SLOW_GLIDE * top
        return slow and any(speeds(last, other, *level)[0] < _CANCELLED * left for other in later)

    for at in range(1, len(spans)):
        pair = [kept[-1], at]
        left, noise_limit, top = speeds(
            kept[-1], at, levels[pair].mean(axis=0), durations[pair].min()
        )
        if left <= noise_limit + _FAST_GLIDE * top and not cancelled_later(kept[-1], at):
            kept.append(at)
    return spans[kept]

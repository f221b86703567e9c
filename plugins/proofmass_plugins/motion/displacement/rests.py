"""Finding the rests of a sensor that keeps its attitude.

A steady reading is not enough. Free fall is steady at another level, and so is a constant speed
at the same one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from proofmass_plugins.motion.noise_floor import rest_density
from proofmass_plugins.motion.strapdown.stance import runs

Array = NDArray[np.float64]
Spans = NDArray[np.intp]
_WINDOW, _FEWEST = 0.05, 7  # seconds, samples
_NOISY = 2.0  # a window whose spread is this many times that at rest is moving
_CONTRAST = 3.0  # the rms of the motion over that at rest, below which no rest stands out
_SLOW, _AHEAD = 0.05, 20  # the slowest glide over the top speed; the stretches in which it must end
_NONE = np.zeros((0, 2), dtype=np.intp)


def steady_stretches(values: Array, rate: float, shortest: float) -> tuple[Spans, float]:
    """Give the spans of at least ``shortest`` seconds in which all is steady, and their spread."""
    width = max(round(_WINDOW * rate) // 2 * 2 + 1, _FEWEST)
    centred = values - values.mean(axis=0)
    mean = uniform_filter1d(centred, width, axis=0)
    variance = uniform_filter1d(np.sum(centred**2, axis=1), width) - np.sum(mean**2, axis=1)
    spread = np.sqrt(np.maximum(variance, 0))
    # Noise-free and coarsely quantised records have windows with no spread at all.
    steps = np.abs(np.diff(values[:: len(values) // 100_000 + 1], axis=0))
    quantum = np.min(steps, where=steps > 0, initial=np.inf)
    least = max(1e-4 * spread.max(), 0.5 * quantum if quantum < 0.05 * spread.max() else 0, 1e-12)
    rough = max(np.quantile(spread, 0.02), least)
    floor = max(float(np.median(spread[spread <= 3 * rough])), least)
    steady = spread <= _NOISY * floor
    for start, stop in runs(steady):
        level = np.median(mean[start:stop], axis=0)
        steady[start:stop] = np.linalg.norm(mean[start:stop] - level, axis=1) <= 1.5 * floor
    spans = runs(steady)
    spans = spans[np.diff(spans)[:, 0] + width >= shortest * rate]
    # Motion begins below the noise.
    spans += (width // 2) * np.array([1, -1]) * (spans != [0, len(values)])
    return spans[np.diff(spans)[:, 0] >= 3], floor


def find_rests(time: Array, values: Array, shortest: float = 0.2) -> tuple[Spans, Spans]:
    """Give the rests' sample ranges, shape (rests, 2), and those steady at another level.

    A body that stays within reach has no mean acceleration, so the rests are the steady stretches
    that read about the record's mean.
    """
    rate = (len(time) - 1) / (time[-1] - time[0])
    spans, floor = steady_stretches(values, rate, shortest)
    steady = np.zeros(len(time), dtype=bool)
    for start, stop in spans:
        steady[start:stop] = True
    if steady.all() or not len(spans):
        return _NONE, _NONE
    levels = np.array([values[start:stop].mean(axis=0) for start, stop in spans])
    offsets = np.linalg.norm(levels - values.mean(axis=0), axis=1)
    level = levels[offsets.argmin()]
    motion = np.sqrt(np.mean(np.sum((values[~steady] - level) ** 2, axis=1)))
    if motion < _CONTRAST * floor or offsets.min() > 0.5 * motion:
        return _NONE, spans
    alike = np.linalg.norm(levels - level, axis=1) <= 2 * floor + 0.05 * motion
    return _without_glides(time, values, spans[alike], levels[alike], rate), spans[~alike]


def _without_glides(time: Array, values: Array, spans: Spans, levels: Array, rate: float) -> Spans:
    """Drop each stretch that keeps the speed gained since the rest before it.

    A shock beyond the range also leaves some speed. A slow glide differs in that a later stretch
    gives it back.
    """
    white = np.linalg.norm(rest_density([values[start:stop] for start, stop in spans], rate))
    lasted, kept = np.diff(time[spans - np.arange(2)])[:, 0], [0]

    def speeds(last: int, at: int, level: Array, known_for: float) -> tuple[float, float, float]:
        """Give the speed left at a stretch, what noise could explain, and the top speed."""
        between = slice(spans[last, 1] - 1, spans[at, 0] + 1)
        steps, gap = np.diff(time[between])[:, None], np.ptp(time[between])
        speed = np.linalg.norm(np.cumsum((values[between][1:] - level) * steps, axis=0), axis=1)
        return speed[-1], 6 * white * np.sqrt(gap + gap**2 / known_for), speed.max()

    def given_back(last: int, at: int) -> bool:
        # Noise cuts a long glide into short stretches, so the level is that of all nearby.
        near = slice(last, at + _AHEAD)
        level = np.average(levels[near], axis=0, weights=lasted[near]), lasted[near].sum()
        left, doubt, top = speeds(last, at, *level)
        later = range(at + 1, len(spans))[:_AHEAD]
        slow = left > doubt + _SLOW * top
        return slow and any(speeds(last, other, *level)[0] < 0.2 * left for other in later)

    for at in range(1, len(spans)):
        pair = [kept[-1], at]
        left, doubt, top = speeds(kept[-1], at, levels[pair].mean(axis=0), lasted[pair].min())
        if left <= doubt + 0.5 * top and not given_back(kept[-1], at):
            kept.append(at)
    return spans[kept]

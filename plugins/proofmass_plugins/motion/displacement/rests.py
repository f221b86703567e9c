"""Finding the rests of a sensor that keeps its attitude.

A steady reading is not enough. Free fall is steady at another level, and so is a constant speed
at the same one.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.disturbances import Impulses
from proofmass_plugins.motion.glides import Moves, glide_speeds
from proofmass_plugins.motion.noise_floor import (
    converter_step,
    filter_lag,
    independent_stride,
    rest_density,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.moving_mean import moving_mean

Spans = NDArray[np.intp]
_WINDOW, _FEWEST = 0.05, 7  # seconds, samples
# In units of the noise floor, which is a window's standard deviation at rest:
_MOVING_STD = 2.0  # noise alone hardly ever doubles a window's standard deviation
_MOVING_MEAN = 1.5  # a window's mean scatters far less than its samples do
_SAME_LEVEL = 2.0  # rests whose means differ by less can differ by noise alone
_CONTRAST = 3.0  # with a smaller rms of the motion, no rest stands out
# In units of the motion's rms:
_FROM_MEAN = 0.5  # a level further from the record's mean is a steady acceleration
_LEVEL_DRIFT = 0.05  # how far tilt and bias drift may move the level from rest to rest
_QUIET_BLOCK = 0.5  # seconds: the shortest stretch that shows a sensor's own filter
_QUIET_RATIO = 2.5  # blocks within this factor of the quietest hold only noise
_QUIET_SHARE = 0.05  # of the record's standard deviation, which noise stays under
_FILTERED_MEAN = 3.5  # filtered noise moves a window's mean as it does a sample, up to this far
_HIDDEN = 0.15  # seconds for which a coarse step or a filter can hide the ends of a motion
# A tilt keeps the size of the force, and an acceleration across gravity adds to it.
_CLEAR_TILT = 0.2  # rad; below this, offsets and cross-axis terms can hide the difference
_SIZE_ERROR = 0.02  # of the change in the force: how far those usually move its size
_GRAVITY_TOLERANCE = 0.1  # a reading further from 1 g does not hold all of gravity
_LASTING = 1.0  # seconds: a shorter steady stretch may well be an acceleration
_NONE = np.zeros((0, 2), dtype=np.intp)


@dataclass(frozen=True)
class Stillness:
    """What limits the tests of stillness.

    Attributes
    ----------
    steps
        Each axis's converter step.
    stride
        The samples from one to the next whose noise `band_hz` has left independent.
    lost
        What gaps and clipping hide of the velocity.
    """

    steps: Array
    stride: int = 1
    lost: Impulses | None = None


def steady_stretches(
    values: Array, rate: float, shortest: float, limits: Stillness
) -> tuple[Spans, float]:
    """Give the spans of at least ``shortest`` seconds that are steady, and the noise floor."""
    width = max(round(_WINDOW * rate), (_FEWEST - 1) * limits.stride) // 2 * 2 + 1
    centred = values - values.mean(axis=0)
    filtered = _filtered_noise(centred, rate, limits.steps) if limits.stride == 1 else 0.0
    mean, std = moving_mean(centred, width), np.einsum("ij,ij->i", centred, centred)
    del centred
    std = moving_mean(std, width)
    for rows in chunks(len(std)):
        std[rows] = np.sqrt(np.maximum(std[rows] - np.sum(mean[rows] ** 2, axis=1), 0))
    # Noise-free and coarsely quantised records have windows with no scatter at all.
    step = float(np.linalg.norm(limits.steps))
    least = max(1e-4 * std.max(), step / 2, filtered, 1e-12)
    rough = max(np.quantile(std, 0.02), least)
    floor = max(float(np.median(std[std <= 3 * rough], overwrite_input=True)), least)
    wander = max(_MOVING_MEAN * floor, 1.01 * step, _FILTERED_MEAN * filtered)
    steady = std <= _MOVING_STD * floor
    for start, stop in true_runs(steady):
        level = np.median(mean[start:stop], axis=0)
        steady[start:stop] = np.linalg.norm(mean[start:stop] - level, axis=1) <= wander
    spans = true_runs(steady)
    spans = spans[np.diff(spans)[:, 0] + width >= shortest * rate]
    # Motion starts below the noise level, so trim half a window from each inner end.
    hidden = round(_HIDDEN * rate) if wander > _MOVING_MEAN * floor else 0
    trims = width // 2 + np.minimum(hidden, np.diff(spans) // 4)
    spans += trims * np.array([1, -1]) * (spans != [0, len(values)])
    return spans[np.diff(spans)[:, 0] >= 3], floor


def _filtered_noise(centred: Array, rate: float, steps: Array) -> float:
    """Give a sample's noise if the sensor's own filter hides it from a short window, or else 0."""
    width = max(round(_QUIET_BLOCK * rate), 1)
    blocks = centred[: len(centred) // width * width].reshape(-1, width, centred.shape[1])
    if len(blocks) < 2:
        return 0.0
    powers = np.einsum("ijk,ijk->i", blocks, blocks) / width
    variances = np.maximum(powers - np.sum(np.einsum("ijk->ik", blocks) ** 2, axis=1) / width**2, 0)
    quiet = np.flatnonzero(variances <= _QUIET_RATIO**2 * np.quantile(variances, 0.1))
    noise = np.sqrt(np.median(variances[quiet]))
    if noise > _QUIET_SHARE * np.sqrt(powers.mean()):
        return 0.0
    quiet = quiet[variances[quiet] <= (_QUIET_RATIO * noise) ** 2]
    return float(noise) if filter_lag([blocks[at] for at in quiet], rate, steps) else 0.0


def find_rests(
    time: Array, values: Array, shortest: float = 0.2, limits: Stillness | None = None
) -> tuple[Spans, Spans]:
    """Give the rests' sample ranges, shape (rests, 2), and those steady at another level."""
    rate = (len(time) - 1) / (time[-1] - time[0])
    limits = limits or Stillness(np.array([converter_step(column) for column in values.T]))
    spans, floor = steady_stretches(values, rate, shortest, limits)
    if not len(spans) or np.diff(spans).sum() == len(time):
        return _NONE, _NONE
    alike = _at_resting_level(values, spans, floor)
    if not alike.any():
        return _NONE, spans
    return _without_glides(time, values, spans[alike], limits), spans[~alike]


def _at_resting_level(values: Array, spans: Spans, floor: float) -> NDArray[np.bool_]:
    """Mark the stretches that read about the mean, as a bounded path has no mean acceleration.

    A sensor that is turned later spoils the record's mean. So the first stretch's level is tried
    first, against the mean up to the last return to it.
    """
    levels = np.array([values[start:stop].mean(axis=0) for start, stop in spans])
    moving = np.ones(len(values), dtype=bool)
    for start, stop in spans:
        moving[start:stop] = False

    def judged(level: Array, part: slice) -> NDArray[np.bool_]:
        departures = values[part][moving[part]] - level
        motion = np.sqrt(np.sum(departures**2) / max(len(departures), 1))
        offset = np.linalg.norm(values[part].mean(axis=0) - level)
        alike = (
            np.linalg.norm(levels - level, axis=1) <= _SAME_LEVEL * floor + _LEVEL_DRIFT * motion
        )
        return alike & (motion >= _CONTRAST * floor) & (offset <= _FROM_MEAN * motion)

    offsets = np.linalg.norm(levels - values.mean(axis=0), axis=1)
    returns = np.linalg.norm(levels - levels[0], axis=1) <= _SAME_LEVEL * floor
    whole = judged(levels[offsets.argmin()], slice(None))
    if whole[0] and whole[-1] and np.diff(spans[[0, -1], [0, 1]]) == len(values):
        return whole
    last = np.flatnonzero(returns | (whole & whole[0]))[-1]
    early = judged(levels[0], slice(spans[0, 0], spans[last, 1]))
    return early if early.sum() > 1 else whole


def _without_glides(time: Array, values: Array, spans: Spans, limits: Stillness) -> Spans:
    rate = (len(time) - 1) / (time[-1] - time[0])
    stretches = [values[start:stop] for start, stop in spans]
    stride = max(limits.stride, independent_stride(filter_lag(stretches, rate, limits.steps)))
    white = np.hypot(rest_density(stretches, rate, stride), limits.steps / np.sqrt(12 * rate))
    moves = Moves.between(time, values, spans, float(np.linalg.norm(white)))
    if limits.lost:
        lost = limits.lost.within(np.r_[time[spans[:, 0]], np.inf])[1:-1]
        moves = replace(moves, lost=lost)
    # Rounding may shift the level by half a step, which is six of these standard deviations.
    rounding = limits.steps.max() / 12 * (time[spans[1:, 0]] - time[spans[:-1, 1] - 1])
    return spans[glide_speeds(replace(moves, variance=moves.variance + rounding**2)) == 0]


def shows_tilt(readings: Array, level: Array, lasting: ArrayLike = False) -> NDArray[np.bool_]:
    """Mark the mean readings, shape (n, axes), that are the resting ``level`` turned.

    A small tilt reads like an acceleration, and counts only where it is ``lasting``.
    """
    gravity = np.linalg.norm(level)
    if abs(gravity / STANDARD_GRAVITY - 1) > _GRAVITY_TOLERANCE:
        return np.zeros(len(readings), dtype=bool)
    change = np.linalg.norm(readings - level, axis=1)
    growth = np.hypot(gravity, change) - gravity
    misfit = np.abs(np.linalg.norm(readings, axis=1) - gravity)
    clear = change > _CLEAR_TILT * gravity
    allowed = np.minimum(growth / 2, _GRAVITY_TOLERANCE * gravity)
    return np.where(clear, misfit < allowed, lasting & (misfit < allowed + _SIZE_ERROR * change))


def first_tilted(time: Array, values: Array, rests: Spans, others: Spans) -> int | None:
    """Give the start of the first steady stretch after a rest that is in another attitude."""
    if not len(others):
        return None
    first = rests[0] if len(rests) else others[0]
    later = others[others[:, 0] >= first[1]]
    levels = np.array([values[a:b].mean(axis=0) for a, b in later]).reshape(-1, values.shape[1])
    # Where a rest follows, the speed has returned to zero, as it does after an acceleration.
    unchecked = later[:, 0] >= rests[-1, 1] if len(rests) else False
    lasting = unchecked & (time[later[:, 1] - 1] - time[later[:, 0]] > _LASTING)
    tilted = later[shows_tilt(levels, values[slice(*first)].mean(axis=0), lasting)]
    return int(tilted[0, 0]) if len(tilted) else None

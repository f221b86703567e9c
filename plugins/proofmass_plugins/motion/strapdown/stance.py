"""The ZUPT detector. It finds the rests: at the start, and in a foot's short stances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.motion.noise_floor import (
    filter_lag,
    independent_stride,
    rest_density,
    undithered_u,
)
from proofmass_plugins.motion.strapdown.mechanisation import DELTA_ANGLE, DELTA_VELOCITY, STEP
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.moving_mean import moving_mean
from proofmass_plugins.toolkit.uncertainty.means import steady_mean

Mask = NDArray[np.bool_]
# The likelihood-ratio detector of OpenShoe, written with rms limits. The force's is OpenShoe's own.
# The rate's lies between a flat foot's few tenths of a rad/s and a swing's 3 to 10.
STANCE_RATE, STANCE_FORCE = 1.0, 1.7  # rad/s, m/s²
STANCE_WINDOW = 0.05  # seconds: a small part of the 0.3 s or so for which a foot lies flat
LEVER = 0.1  # metres from the sensor to where the foot rolls on the ground
ROLLING = 0.05  # rad/s; the velocity of a faster roll is modelled, and not merely allowed for
_PIVOT_MOVES = 0.3  # of the lever: how far the point of rolling wanders
_SWAY = 0.02  # seconds for which a force that varies at rest keeps its sign
_QUIETEST = 3.0  # of a stance, use what is within this factor of its quietest moment
_CONTRAST = 5.0  # that moment must be this many times quieter than the stride around it
_STRIDE, _GENTLEST = 1.5, 0.1  # seconds, and its least assumed rms, relative to the limits
_BLOCK, _FIRST_BLOCKS = 0.1, 5  # seconds, and the shortest initial rest in such blocks
_MOST_HANDLING, _SETTLING = 10.0, 0.5  # seconds: before the first rest, and at its start
_MOST_SAMPLES = 4000  # of the initial rest, which is enough to know its noise
UNSTEADY = 0.03, 0.17  # rad/s and m/s²: the most that block means scatter in an initial rest
_LARGEST_BIAS = 0.3  # rad/s; a larger steady rate is rotation, not a MEMS gyroscope's bias
_VIBRATING = 30  # times `UNSTEADY`: more scatter within every block is motion, not noise
_MEAN_STDS, _NOISE_RATIO = 2, 4  # a block whose mean or scatter is this many times the noise moved


@dataclass(frozen=True)
class StanceOptions:
    """The limits of the stance detector.

    Attributes
    ----------
    rate, force
        The rms rate in rad/s, and the rms departure from gravity in m/s², that end a stance.
    window
        The seconds over which both are taken.
    lever
        The metres from the sensor to where the foot rolls.
    """

    rate: float
    force: float
    window: float
    lever: float


@dataclass(frozen=True)
class InitialRest:
    """The initial rest. Arrays have shape (6,), with the rate first and then the force.

    Attributes
    ----------
    mean, u, white
        The mean reading, its uncertainty from noise, and the noise density.
    rounding
        The standard uncertainty that rounding leaves in any steady reading.
    change, change_u
        How far a fitted line rises over the rest, and what noise alone would make of that.
    delay
        The seconds by which the sensors' own filters delay them.
    """

    samples: int
    duration: float
    mean: Array
    u: Array
    white: Array
    rounding: Array
    change: Array
    change_u: Array
    delay: float

    @classmethod
    def of(
        cls, time: Array, rate: Array, force: Array, samples: int, stride: int, lsb: Array
    ) -> "InitialRest":
        """Summarise the first ``samples``, of which every ``stride``-th has independent noise."""
        width = samples // _MOST_SAMPLES + 1
        both = np.hstack([_blocks(part[:samples], width).mean(axis=1) for part in (rate, force)])
        duration = float(time[samples - 1] - time[0]) * samples / (samples - 1)
        last = np.hstack([part[:samples][-_MOST_SAMPLES:] for part in (rate, force)])
        # The filter of `band_hz` has no delay, and hides the sensor's.
        lag = filter_lag([last], samples / duration, lsb) if stride == 1 else 0.0
        stride = max(stride, independent_stride(lag))
        white = rest_density([both], len(both) / duration, stride // width)
        white = np.maximum(white, lsb * np.sqrt(duration / (12 * samples)))
        # A foot or a hand sways, and that does not average out as noise does.
        u = np.maximum(mean_uncertainty(both)[0], white / np.sqrt(duration))
        mean, delay = both.mean(axis=0), lag * duration / samples
        rounding, steady = undithered_u(last, lsb), steady_mean(both)
        change_u = np.maximum(steady.change_u, np.sqrt(12 * (white**2 / duration + rounding**2)))
        return cls(samples, duration, mean, u, white, rounding, steady.change, change_u, delay)


def _blocks(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width, 3)


def initial_rest(time: Array, rate: Array, force: Array, lsb: Array) -> int:
    """Count the samples before the readings leave what they were in the first half second.

    Gives 0 if the sensor is not at rest even then. ``lsb`` has the steps of rate and force.
    """
    width = max(round(_BLOCK * (len(time) - 1) / (time[-1] - time[0])), 2)
    count = len(time) // width
    if count < _FIRST_BLOCKS:
        return 0
    for values, limit, step in zip((rate, force), UNSTEADY, _sizes(lsb), strict=True):
        first = _blocks(values[: _FIRST_BLOCKS * width], width)
        means = first.mean(axis=1)
        scatter = np.sqrt(means.var(axis=0, ddof=1).sum())
        noise = np.sqrt(first.var(axis=1).sum(axis=1).min())
        if scatter > max(limit, step) + 2 * noise / np.sqrt(width) or noise > _VIBRATING * limit:
            return 0
        if values is rate and np.linalg.norm(means.mean(axis=0)) > _LARGEST_BIAS:
            return 0
        count = _steady_blocks(
            _blocks(values, width)[:count],
            np.median(means, axis=0),
            max(noise, scatter, step / _MEAN_STDS),
        )
    if count < _FIRST_BLOCKS:
        return 0
    if count == len(time) // width:
        return len(time)
    # Motion starts below the noise level, so drop the last block, or two of a long rest.
    return (count - (2 if count > 2 * _FIRST_BLOCKS else 1)) * width


def first_rest_start(time: Array, rate: Array, force: Array, lsb: Array) -> int:
    """Give the sample at which a sensor that is handled at first has come to rest, or else 0."""
    for seconds in np.arange(0, min(_MOST_HANDLING, np.ptp(time) / 2), _FIRST_BLOCKS * _BLOCK / 2):
        ends = np.searchsorted(time, time[0] + seconds + np.array([0, _SETTLING, 3 * _SETTLING]))
        part = slice(ends[0], ends[2])
        if ends[2] - ends[0] < 2 * _FIRST_BLOCKS:  # too slow a rate to judge so short a time
            break
        rests = initial_rest(time[part], rate[part], force[part], lsb)
        if rests and not seconds:
            break
        if rests == ends[2] - ends[0]:
            return int(ends[1])
    return 0


def _sizes(lsb: Array) -> Array:
    """Give the size of a step in all three axes, for the rate and for the force."""
    return np.linalg.norm(lsb.reshape(2, 3), axis=1)


def _steady_blocks(blocks: Array, level: Array, noise: float) -> int:
    """Count the leading blocks that stay at ``level``. It stops early, as most records are long."""
    for start in range(0, len(blocks), 20):
        part = blocks[start : start + 20] - level
        drift, std = (np.linalg.norm(f(part, axis=1), axis=1) for f in (np.mean, np.std))
        if start == 0:  # quantisation can leave single blocks with no noise at all
            noise = max(noise, float(np.median(std[:_FIRST_BLOCKS]))) + 1e-9
        moved = (drift > _MEAN_STDS * noise) | (std > _NOISE_RATIO * noise)
        if moved.any():
            return start + int(moved.argmax())
    return len(blocks)


def squared_norms(vectors: Array) -> Array:
    """Give the sum of each row's squares."""
    return np.einsum("ij,ij->i", vectors, vectors)


def find_stances(
    steps: Array, update_rate: float, gravity: float, options: StanceOptions, lsb: Array
) -> tuple[Mask, Array]:
    """Say which increments are at rest, and give the standard uncertainty of each ZUPT in m/s.

    ``gravity`` is the size of the force at rest, and ``lsb`` has the converters' steps.
    """
    width = max(round(options.window * update_rate) // 2 * 2 + 1, 3)
    rate_step, force_step = _sizes(lsb)
    statistic, zupt_u = np.empty(len(steps)), np.empty(len(steps))
    still = np.empty(len(steps), dtype=bool)
    for rows in chunks(len(steps)):
        rate_power, size, force_variance = _moments(steps, rows, width)
        statistic[rows] = rate_power / options.rate**2 + force_variance / options.force**2
        still[rows] = statistic[rows] + ((size - gravity) / options.force) ** 2 < 1
        force_variance = np.maximum(force_variance, force_step**2 / 12)
        unmodelled = np.minimum(rate_power, ROLLING**2) + _PIVOT_MOVES**2 * rate_power
        zupt_u[rows] = np.sqrt(options.lever**2 * unmodelled + _SWAY**2 * force_variance) + 1e-6
    least = ((rate_step / options.rate) ** 2 + (force_step / options.force) ** 2) / _QUIETEST**2
    _keep_quietest(still, statistic, width, max(round(_STRIDE * update_rate), width), least)
    return still, zupt_u


def _moments(steps: Array, rows: slice, width: int) -> tuple[Array, Array, Array]:
    """Give the mean squared rate, and the force's size and variance, in a window about each row."""
    first = max(rows.start - width, 0)
    part, own = steps[first : rows.stop + width], slice(rows.start - first, rows.stop - first)
    rate, force = (part[:, at : at + 3] / part[:, [STEP]] for at in (DELTA_ANGLE, DELTA_VELOCITY))
    rate_power, power = (moving_mean(squared_norms(one), width)[own] for one in (rate, force))
    size = np.sqrt(squared_norms(moving_mean(force, width)[own]))
    return np.maximum(rate_power, 0), size, np.maximum(power - size**2, 0)


def _keep_quietest(still: Mask, statistic: Array, width: int, stride: int, least: float) -> None:
    """Cut each run down to its quietest part, and unmark what is then shorter than ``width``."""
    smoothed, around = moving_mean(statistic, 2 * width + 1), moving_mean(statistic, stride)
    for start, stop in true_runs(still):
        quiet = max(smoothed[start:stop].min(), least) + 1e-8
        # A pause in a gentle motion passes the limits too, but does not stand out as a stance does.
        stands_out = _CONTRAST**2 * quiet < max(around[start:stop].max(), _GENTLEST**2)
        still[start:stop] = stands_out & (statistic[start:stop] <= _QUIETEST**2 * quiet)
    for start, stop in true_runs(still):
        still[start:stop] = stop - start >= width

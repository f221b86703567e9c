"""The ZUPT detector. It finds the rests: at the start, and in a foot's short stances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.motion.noise_floor import rest_density
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.runs import true_runs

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
    """The initial rest: mean rate and force, shape (6,), with uncertainties and noise densities."""

    samples: int
    duration: float
    mean: Array
    u: Array
    white: Array

    @classmethod
    def of(cls, time: Array, rate: Array, force: Array, samples: int, stride: int) -> "InitialRest":
        """Summarise the first ``samples``, of which every ``stride``-th has independent noise."""
        width = samples // 4000 + 1
        both = np.hstack([_blocks(part[:samples], width).mean(axis=1) for part in (rate, force)])
        duration = float(time[samples - 1] - time[0]) * samples / (samples - 1)
        white = rest_density([both], len(both) / duration, stride // width)
        # A foot or a hand sways, and that does not average out as noise does.
        u = np.maximum(mean_uncertainty(both)[0], white / np.sqrt(duration))
        return cls(samples, duration, both.mean(axis=0), u, white)


def _blocks(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width, 3)


def initial_rest(time: Array, rate: Array, force: Array) -> int:
    """Count the samples before the readings leave what they were in the first half second.

    Gives 0 if the sensor is not at rest even then.
    """
    width = max(round(_BLOCK * (len(time) - 1) / (time[-1] - time[0])), 2)
    count = len(time) // width
    if count < _FIRST_BLOCKS:
        return 0
    for values, limit in zip((rate, force), UNSTEADY, strict=True):
        first = _blocks(values[: _FIRST_BLOCKS * width], width)
        means = first.mean(axis=1)
        scatter = np.sqrt(means.var(axis=0, ddof=1).sum())
        noise = np.sqrt(first.var(axis=1).sum(axis=1).min())
        if scatter > limit + 2 * noise / np.sqrt(width) or noise > _VIBRATING * limit:
            return 0
        if values is rate and np.linalg.norm(means.mean(axis=0)) > _LARGEST_BIAS:
            return 0
        count = _steady_blocks(
            _blocks(values, width)[:count], np.median(means, axis=0), max(noise, scatter)
        )
    if count < _FIRST_BLOCKS:
        return 0
    if count == len(time) // width:
        return len(time)
    # Motion starts below the noise level, so drop the last block, or two of a long rest.
    return (count - (2 if count > 2 * _FIRST_BLOCKS else 1)) * width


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


def find_stances(
    rate: Array, force: Array, sample_rate: float, gravity: float, options: StanceOptions
) -> tuple[Mask, Array]:
    """Say which samples are at rest, and give the standard uncertainty of each ZUPT in m/s.

    ``rate`` and ``force`` have shape (samples, 3), in rad/s without the gyroscope's bias and in
    m/s². ``gravity`` is the size of the force at rest.
    """
    from scipy.ndimage import uniform_filter1d

    width = max(round(options.window * sample_rate) // 2 * 2 + 1, 3)
    mean = uniform_filter1d(force, width, axis=0)
    squares = np.column_stack([np.sum(rate**2, axis=1), np.sum(force**2, axis=1)])
    rate_power, power = uniform_filter1d(squares, width, axis=0).T
    size = np.linalg.norm(mean, axis=1)
    rate_power, force_variance = np.maximum(rate_power, 0), np.maximum(power - size**2, 0)
    statistic = rate_power / options.rate**2 + force_variance / options.force**2
    still = statistic + ((size - gravity) / options.force) ** 2 < 1
    smoothed = uniform_filter1d(statistic, 2 * width + 1)
    around = uniform_filter1d(statistic, max(round(_STRIDE * sample_rate), width))
    for start, stop in true_runs(still):
        quiet = max(smoothed[start:stop].min(), 0) + 1e-8
        # A pause in a gentle motion passes the limits too, but does not stand out as a stance does.
        stands_out = _CONTRAST**2 * quiet < max(around[start:stop].max(), _GENTLEST**2)
        still[start:stop] = stands_out & (statistic[start:stop] <= _QUIETEST**2 * quiet)
    for start, stop in true_runs(still):
        still[start:stop] = stop - start >= width
    unmodelled = np.minimum(rate_power, ROLLING**2) + _PIVOT_MOVES**2 * rate_power
    return still, np.sqrt(options.lever**2 * unmodelled + _SWAY**2 * force_variance) + 1e-6

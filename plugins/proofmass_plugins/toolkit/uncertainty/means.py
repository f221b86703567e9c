"""The mean of a steady reading, with all that the samples show of its uncertainty."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import median
from proofmass_plugins.toolkit.detection.spikes import find_spikes

_FEWEST_FOR_CHANGE = 20  # samples: with fewer, the noise is too poorly known to judge a slope
_DITHERED = 1.0  # steps of noise: the rounding that is left in a mean is then under 1e-8 steps
_FIRST_SAMPLES = 101  # whose median is taken off, so that a constant reading has no noise at all
_quantile = NormalDist().inv_cdf


class Trend(NamedTuple):
    """How far a fitted line rises, and the `mean_uncertainty` of the samples about that line."""

    change: Array
    u: Array
    dof: Array


@dataclass(frozen=True)
class SteadyMean:
    """Each channel's statistics over a steady stretch, of shape (channels,).

    Attributes
    ----------
    value, u
        The mean, and its standard uncertainty from noise and rounding.
    rounding
        The part of ``u`` that is rounding.
    change, change_u
        How far a fitted line rises over the stretch, and what noise alone would make of that. NaN
        if there are too few samples.
    spikes
        Which samples are spikes, shape (samples, channels). They count for nothing.
    noise
        The samples minus the mean, and zero at a spike, of the same shape.
    trend
        That line, if there are enough samples.
    """

    value: Array
    u: Array
    rounding: Array
    change: Array
    change_u: Array
    spikes: NDArray[np.bool_]
    noise: Array
    trend: Trend | None = None

    @cached_property
    def std(self) -> Array:
        """The standard deviation of a sample."""
        if len(self.noise) < 2:
            return 0 * self.value
        return np.sqrt(np.einsum("nc,nc->c", self.noise, self.noise) / (len(self.noise) - 1))


def steady_mean(samples: Array, lsb: ArrayLike = 0.0, codes: Array | None = None) -> SteadyMean:
    """Average finite samples, shape (samples, channels), of a converter with the step ``lsb``.

    ``codes`` are the samples as they were read, if a known signal has since been taken out of them.
    """
    count, width = samples.shape
    unknown = np.full(width, np.nan)
    if not count:
        none = np.zeros((0, width), dtype=bool)
        return SteadyMean(unknown, unknown, unknown, unknown, unknown, none, samples)
    steps = np.broadcast_to(lsb, width)
    spikes = find_spikes(samples, steps)
    value, noise = _centred(samples, spikes)
    read = samples if codes is None else codes
    rounding = np.array([rounding_u(sound(read, spikes, i), step) for i, step in enumerate(steps)])
    noise_u = [mean_uncertainty(noise[:, some])[0] for some in chunks(width, count)]
    u = np.hypot(np.concatenate(noise_u), rounding)
    if count < _FEWEST_FOR_CHANGE:
        return SteadyMean(value, u, rounding, unknown, unknown, spikes, noise)
    trend = trend_of(noise)
    # The line took one degree of freedom, and the rest leave Student's t a wider spread.
    inflation = trend.dof / np.maximum(trend.dof - 3, 1)
    change_u = np.sqrt(12 * (inflation * trend.u**2 + rounding**2))
    return SteadyMean(value, u, rounding, trend.change, change_u, spikes, noise, trend)


def sound(samples: Array, spikes: NDArray[np.bool_], channel: int) -> Array:
    """Give one channel's samples but for its spikes."""
    column, marks = samples[:, channel], spikes[:, channel]
    return column[~marks] if marks.any() else column


def _centred(samples: Array, spikes: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Give the mean, and the deviations from it with each channel contiguous, which is quickest."""
    origin = median(samples[:_FIRST_SAMPLES])
    noise = np.array(samples, dtype=float, order="F")
    noise -= origin
    np.copyto(noise, 0, where=spikes)
    centre = noise.sum(axis=0) / (len(noise) - spikes.sum(axis=0))
    noise -= centre
    np.copyto(noise, 0, where=spikes)
    return origin + centre, noise


def trend_of(noise: Array) -> Trend:
    """Fit a line to deviations from a mean, shape (samples, channels)."""
    ramp = np.linspace(-0.5, 0.5, len(noise))
    change, found = ramp @ noise / (ramp @ ramp), []
    for some in chunks(noise.shape[1], len(noise)):
        about_line = np.outer(-change[some], ramp).T
        about_line += noise[:, some]
        found.append(mean_uncertainty(about_line))
    return Trend(change, *np.concatenate(found, axis=1))


def rounding_u(samples: Array, lsb: float) -> float:
    """Give the standard uncertainty that rounding leaves in the mean of one channel's samples.

    Noise dithers the converter, and the share of the samples in each code shows how well.
    """
    if not lsb or not len(samples) or samples.std() > _DITHERED * lsb:
        return 0.0
    codes = np.round((samples - np.median(samples)) / lsb)
    codes -= np.round(codes.mean())
    below, above = float(np.mean(codes < 0)), float(np.mean(codes > 0))
    if not below and not above:
        return lsb / np.sqrt(12)
    if below and above and below + above < 1:
        # The middle code is one step wide, which gives the noise and so the bias of the mean.
        dither = 1 / (_quantile(1 - above) - _quantile(below))
        return float(lsb / (np.pi * np.sqrt(2)) * np.exp(-2 * (np.pi * dither) ** 2))
    # With two codes the noise is unknown, but too small to reach a third. The more noise, the more
    # levels flicker, so the likelihood of each size is in proportion to it.
    share = min(max(below, above), 0.5)
    depth = -_quantile(share)
    most = 1 / (depth + _quantile(1 - 1 / (len(samples) + 2)))
    dithers = most * np.sqrt(np.linspace(0.025, 0.975, 20))
    return float(lsb * np.sqrt(np.mean((0.5 - share - dithers * depth) ** 2)))

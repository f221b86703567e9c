"""The noise floor of a record. All densities are two-sided: the Allan deviation at 1 s."""

from collections.abc import Sequence

import numpy as np

from proofmass_plugins.motion.band import Band
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb

_LONGEST = 1 << 18  # samples: enough for a steady spectrum
_BANDS = 16  # their median ignores the few bands that hold the motion
_PASS_BAND = 0.8  # of the spectrum; above it anti-alias filters roll off
_LEAST_GAIN = 1e-6  # where a filter leaves less, the taper's leakage hides the noise
_MEAN_OVER = 0.05  # seconds
_COARSEST_LSB = 0.25  # of the range; a signal with fewer levels consists of steps, not of codes


def quiet_density(values: Array, rate: float, band: Band) -> Array:
    """Give each column's white noise density, from the median band of its spectrum.

    That is the density before the filter, whose known gain is divided out.
    """
    part = values[:_LONGEST] - values[:_LONGEST].mean(axis=0)
    taper = np.hanning(len(part) + 2)[1:-1]
    power = np.abs(np.fft.rfft(part * taper[:, None], axis=0)) ** 2 / (rate * taper @ taper)
    top = max(int(_PASS_BAND * len(power) * min(band.source_rate / rate, 1)), 2)
    gain = band.gain(np.arange(1, top) * rate / len(part), rate)
    passed = gain >= min(_LEAST_GAIN, gain.max())
    bands = np.array_split(power[1:top][passed] / gain[passed, None] ** 2, _BANDS)
    levels = [one.mean(axis=0) for one in bands if len(one)]
    return np.sqrt(np.median(levels, axis=0))


def rest_density(stretches: Sequence[Array], rate: float, stride: int = 1) -> Array:
    """Give each column's white noise density, from stretches at rest.

    It compares neighbouring means over 50 ms, which a sensor's filter and drift hardly affect.
    Of filtered noise only every ``stride``-th sample is independent.
    """
    stride = max(min(stride, max(map(len, stretches)) // 4), 1)
    stretches, rate = [stretch[::stride] for stretch in stretches], rate / stride
    width = max(min(round(_MEAN_OVER * rate), max(map(len, stretches)) // 8), 1)
    changes = []
    for stretch in (stretch for stretch in stretches if len(stretch) >= 2 * width):
        sums = np.cumsum(np.r_[0 * stretch[:1], stretch - stretch[0]], axis=0)
        changes.append(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
    return np.sqrt(np.mean(np.concatenate(changes) ** 2, axis=0) / (2 * width * rate))


def rounding_density(values: Array, rate: float) -> Array:
    """Give each column's quantisation noise density, from its LSB.

    A quiet sensor reads one code throughout a rest, so the rests do not show this noise.
    """
    steps = [lsb(column, _COARSEST_LSB * np.ptp(column)) for column in values.T]
    return np.array(steps) / np.sqrt(12 * rate)

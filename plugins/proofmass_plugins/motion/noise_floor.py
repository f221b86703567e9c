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
_FEWEST_BINS = 8
_MEAN_OVER = 0.05  # seconds
_COARSEST_LSB = 0.25  # of the range; a signal with fewer levels consists of steps, not of codes
_PROBES, _REPEATS = 4000, 0.02  # a step that matters repeats this share of so many samples
_FINE_LSB = 0.05  # of the range; a larger step counts only if the reading moves by single steps
_UNDITHERED = 0.995  # if two codes hold this share of a rest, noise is under a third of a step
_PIECE, _MOST_PIECES = 1.0, 60  # seconds, in which drift is small beside the noise
_INDEPENDENT_LAGS = 2.5  # times the lag at which the autocorrelation is a half
_TONE = -0.7  # an autocorrelation that falls below this is a tone's, not that of filtered noise
_TONE_WITHIN = 4  # times the lag at which it is a half: a tone's is -1 at three times that


def _periodogram(values: Array, rate: float) -> tuple[Array, int]:
    """Give each column's two-sided power density by bin, and how many samples it rests on."""
    part = values[:_LONGEST]
    taper = np.hanning(len(part) + 2)[1:-1]
    power = np.empty((len(part) // 2 + 1, part.shape[1]))
    for column, out in zip(part.T, power.T, strict=True):
        out[:] = np.abs(np.fft.rfft((column - column.mean()) * taper)) ** 2
    power /= rate * taper @ taper
    return power, len(part)


def quiet_density(values: Array, rate: float, band: Band) -> Array:
    """Give each column's white noise density, from the median band of its spectrum.

    That is the density before the filter, whose known gain is divided out.
    """
    power, samples = _periodogram(values, rate)
    top = max(int(_PASS_BAND * len(power) * min(band.source_rate / rate, 1)), 2)
    gain = band.gain(np.arange(1, top) * rate / samples, rate)
    passed = gain >= min(_LEAST_GAIN, gain.max())
    bands = np.array_split(power[1:top][passed] / gain[passed, None] ** 2, _BANDS)
    levels = [one.mean(axis=0) for one in bands if len(one)]
    return np.sqrt(np.median(levels, axis=0))


def passed_density(values: Array, rate: float, lag: float) -> Array:
    """Give each column's density behind a low-pass filter that delays it by ``lag`` seconds.

    It is that of the quietest of some bands about the cut-off, where motion is least likely.
    """
    power, samples = _periodogram(values, rate)
    cut_off = np.sqrt(2) / (2 * np.pi * lag) * samples / rate  # in bins, for a second order
    near = power[round(cut_off / 2) : round(cut_off)]
    if len(near) < 2 * _FEWEST_BINS:
        return np.zeros(values.shape[1])
    return np.sqrt(np.min([half.mean(axis=0) for half in np.array_split(near, 2)], axis=0))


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


def converter_step(column: Array) -> float:
    """Give the LSB of one channel, or 0. The levels of a noise-free trapezoid are no codes."""
    some = np.sort(column[:: len(column) // _PROBES + 1])
    if np.mean(some[1:] == some[:-1]) < _REPEATS:
        return 0.0
    span = np.fmax.reduce(column) - np.fmin.reduce(column)
    step = lsb(column, _COARSEST_LSB * span)
    if step > _FINE_LSB * span:
        jumps = np.abs(np.diff(column))
        if np.mean(jumps[jumps > 0] > 1.5 * step) > 0.5 and not lsb(column, 0):
            return 0.0
    return step


def undithered_u(rest: Array, steps: Array) -> Array:
    """Give the rounding error that each column keeps at a steady level: 0 if noise dithers it."""
    if not np.any(rest.std(axis=0) < steps):
        return np.zeros(len(steps))
    low, high = np.quantile(rest, [(1 - _UNDITHERED) / 2, (1 + _UNDITHERED) / 2], axis=0)
    return np.where(high - low < 1.5 * steps, steps / np.sqrt(12), 0.0)


def filter_lag(stretches: Sequence[Array], rate: float, steps: Array) -> float:
    """Give the delay of a sensor's own low-pass filter in samples, from its noise at rest.

    For the usual filters that is about the lag at which the noise's autocorrelation is a half. A
    filter acts on every column, which sway does not, so the least lag counts. Below 1 it is 0.
    """
    width = min(round(_PIECE * rate), max(map(len, stretches)))
    if width < 4 * _TONE_WITHIN:
        return 0.0
    pieces = [s[at : at + width] for s in stretches for at in range(0, len(s) - width + 1, width)]
    noise = np.array(pieces[:_MOST_PIECES])
    noise -= noise.mean(axis=1, keepdims=True)
    variance = np.mean(noise**2, axis=(0, 1))
    if np.any(variance <= np.maximum(steps / 2, 1e-9) ** 2):
        return 0.0
    power = np.mean(np.abs(np.fft.rfft(noise, 2 * width, axis=1)) ** 2, axis=0)
    products = np.fft.irfft(power, axis=0)[:width] / width
    return min(map(_half_lag, (products / variance).T))


def _half_lag(correlation: Array) -> float:
    below = int(np.argmax(correlation < 0.5))
    if below < 2 or correlation[: _TONE_WITHIN * below].min() < _TONE:
        return 0.0
    return float(np.interp(0.5, correlation[[below, below - 1]], [below, below - 1]))


def independent_stride(lag: float) -> int:
    """Count the samples from one to the next whose noise is independent, from the `filter_lag`."""
    return max(round(_INDEPENDENT_LAGS * lag), 1)

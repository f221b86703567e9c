"""Convolutions and spectra by the FFT, without `scipy.signal`, which takes a second to import."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array

_AT_ONCE = 1 << 17  # samples: their spectra fit in the cache
_FRAME_KERNELS = 4  # a frame is at least this many kernels long, so that little of it overlaps
_LARGEST_GROUP = 1 << 12
_TAYLOR_TERMS = 18  # for a phase within ±π/2, the next is under 1e-12


def convolve_full(first: Array, second: Array) -> Array:
    """Convolve along axis 0, at every lag at which the two touch. Other axes broadcast."""
    from scipy.fft import irfft, next_fast_len, rfft

    count = len(first) + len(second) - 1
    size = next_fast_len(count, real=True)
    return irfft(rfft(first, size, axis=0) * rfft(second, size, axis=0), size, axis=0)[:count]


def overlap_save(values: Array, kernel: Array) -> Array:
    """Give ``np.correlate(values, kernel, "valid")`` of a finite channel, a frame at a time."""
    if len(values) < len(kernel):
        return np.correlate(values, kernel, "valid")
    size = 1 << min(_FRAME_KERNELS * len(kernel), len(values)).bit_length()
    hop, gain = size - len(kernel) + 1, np.fft.rfft(kernel, size).conj()
    result = np.empty(len(values) - len(kernel) + 1)
    for start in range(0, len(result), batch := hop * max(_AT_ONCE // size, 1)):
        out = result[start : start + batch]
        part = np.pad(values[start : start + batch + len(kernel) - 1], (0, -len(out) % hop))
        spectra = np.fft.rfft(sliding_window_view(part, size)[::hop]) * gain
        out[:] = np.fft.irfft(spectra, size)[:, :hop].ravel()[: len(out)]
    return result


def dft_bins(values: Array, size: int, bins: range) -> NDArray[np.complex128]:
    """Give ``np.fft.fft(values, size)[bins]`` for a narrow band, where ``size`` is a power of two.

    The band is mixed down, and the samples are summed in short groups. Within a group each bin's
    phase changes so little that its Taylor series is exact to rounding.
    """
    middle, offsets = bins[len(bins) // 2], np.arange(len(bins)) - len(bins) // 2
    group = min(1 << (size // len(bins)).bit_length() - 1, _LARGEST_GROUP)
    whole, within = len(values) // group * group, np.arange(group) - (group - 1) / 2
    groups, rest = values[:whole].reshape(-1, group), values[whole:]
    count, result = size // group, np.zeros(len(bins), complex)
    mixers = np.exp(-2j * np.pi * middle * within / size)[:, None]
    mixers = mixers * np.vander(within / group, _TAYLOR_TERMS, increasing=True)
    factor, at_once = np.ones(len(bins), complex), max(group // 8, 1)
    for first in range(0, _TAYLOR_TERMS, at_once):
        parts = mixers[:, first : first + at_once].copy().view(float)
        sums = np.vstack([groups @ parts, rest @ parts[: len(rest)]]).view(complex)
        for order, column in enumerate(sums.T, first + 1):
            result += factor * np.fft.fft(column, count)[(middle + offsets) % count]
            factor *= -2j * np.pi / count / order * offsets
    return result * np.exp(-1j * np.pi * (middle + offsets) * (group - 1) / size)


def welch_density(values: Array, rate: float, size: int) -> Array:
    """Give the one-sided power density at ``np.fft.rfftfreq(size, 1 / rate)``, by Welch's method.

    Segments of an even ``size`` overlap by half, lose their mean and have a Hann window.
    """
    window = np.sin(np.pi * np.arange(size) / size) ** 2
    segments, total = sliding_window_view(values, size)[:: size // 2], np.zeros(size // 2 + 1)
    for first in range(0, len(segments), batch := max(_AT_ONCE // size, 1)):
        some = segments[first : first + batch]
        parts = np.fft.rfft((some - some.mean(axis=1, keepdims=True)) * window)
        total += (parts.real**2 + parts.imag**2).sum(axis=0)
    total[1:-1] *= 2  # all but the two ends have a mirror image
    return total / len(segments) / (window @ window) / rate

"""Convolutions and spectra by the FFT, without `scipy.signal`, which takes a second to import."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass_plugins.toolkit.arrays import Array

_AT_ONCE = 1 << 17  # samples: their spectra fit in the cache
_FRAME_KERNELS = 4  # a frame is at least this many kernels long, so that little of it overlaps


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

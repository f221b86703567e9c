"""Savitzky-Golay and central-difference kernels, and their frequency responses.

A kernel is an odd number of weights for the samples around the current one, earliest first.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.fourier import overlap_save

_LONGEST_DIRECT = 256  # weights; beyond this the FFT is quicker


def odd_samples(window: float, rate: float) -> int:
    """Give the odd number of samples nearest to a window in seconds."""
    return 2 * int(window * rate / 2 + 1e-9) + 1


@lru_cache(maxsize=8)
def _polynomial_fit(samples: int, order: int, derivative: int) -> tuple[Array, Array]:
    """Give the maps from a window to its polynomial, and from that to each sample's derivative."""
    if samples % 2 == 0 or not 0 <= derivative <= order < samples:
        raise ValueError(
            f"need an odd window longer than the order, and an order of at least the derivative, "
            f"not {samples} samples, order {order} and derivative {derivative}"
        )
    # Legendre polynomials keep the fit well conditioned where raw powers fail.
    half = max(samples // 2, 1)
    x = (np.arange(samples) - samples // 2) / half
    derivatives = legendre.legder(np.eye(order + 1), derivative, scl=1 / half)
    fit = np.linalg.pinv(legendre.legvander(x, order))
    return np.asarray(fit, float), np.asarray(legendre.legval(x, derivatives).T, float)


def savgol_kernel(samples: int, order: int, derivative: int = 0, rate: float = 1.0) -> Array:
    """Give the weights that fit a polynomial to a window and take its derivative in the middle.

    Parameters
    ----------
    samples
        The window's length, an odd number.
    order
        The polynomial's degree.
    derivative
        0 smooths; 1 and 2 differentiate, per second at ``rate`` in Hz.
    """
    fit, evaluate = _polynomial_fit(samples, order, derivative)
    kernel = evaluate[samples // 2] @ fit
    return (kernel + (-1) ** derivative * kernel[::-1]) / 2 * rate**derivative


def central_kernel(derivative: int = 1, rate: float = 1.0) -> Array:
    """Give the three weights of the first or second central difference, at ``rate`` in Hz."""
    return np.array({1: [-0.5, 0.0, 0.5], 2: [1.0, -2.0, 1.0]}[derivative]) * rate**derivative


def average_kernel(samples: float) -> Array:
    """Give the weights of a centred mean over any width: the two outermost count in part."""
    half = int(np.ceil(samples / 2 - 0.5 - 1e-9))
    weights = np.clip(samples / 2 + 0.5 - np.abs(np.arange(-half, half + 1)), 0, 1)
    return weights / weights.sum()


def frequency_response(
    kernel: Array, frequencies_hz: ArrayLike, rate: float
) -> NDArray[np.complex128]:
    """Give a kernel's complex gain. An ideal differentiator's is (2πif) to the derivative."""
    turn = 2j * np.pi * np.asarray(frequencies_hz, dtype=float) / rate
    lags = np.arange(len(kernel)) - len(kernel) // 2
    return np.array([np.exp(one * lags) @ kernel for one in turn.ravel()]).reshape(turn.shape)


def relative_gain(
    kernel: Array, frequencies_hz: ArrayLike, rate: float, derivative: int = 0
) -> Array:
    """Give a kernel's gain over the ideal one, at frequencies above zero. It may be negative."""
    ideal = (2j * np.pi * np.asarray(frequencies_hz, dtype=float)) ** derivative
    return np.real(frequency_response(kernel, frequencies_hz, rate) / ideal)


def bandwidth(kernel: Array, rate: float, derivative: int = 0) -> float:
    """Give the frequency in Hz at which a kernel has lost 3 dB, or else half the rate."""
    grid = np.geomspace(0.1 * rate / len(kernel), rate / 2, 60)
    for _ in range(3):
        lost = np.flatnonzero(relative_gain(kernel, grid, rate, derivative) < np.sqrt(0.5))
        if not len(lost):
            break
        grid = np.linspace(grid[max(lost[0] - 1, 0)], grid[lost[0]], 20)
    return float(grid[-1])


def correlate(values: Array, kernel: Array) -> Array:
    """Apply a kernel to one channel wherever it fits: ``len(kernel) - 1`` fewer samples."""
    if len(kernel) <= _LONGEST_DIRECT or not np.isfinite(values).all():
        return np.correlate(values, kernel, "valid")
    return overlap_save(values, kernel)


def apply_kernel(values: Array, kernel: Array) -> Array:
    """Apply a kernel along axis 0. The result is as long, with NaN where the kernel overhangs."""
    result = np.full(values.shape, np.nan)
    half = len(kernel) // 2
    if len(values) >= len(kernel):
        result[half : len(values) - half] = np.apply_along_axis(correlate, 0, values, kernel)
    return result


def savgol(
    values: Array, samples: int, order: int, derivative: int = 0, rate: float = 1.0
) -> Array:
    """Smooth or differentiate along axis 0. See `savgol_kernel`.

    The half window at each end comes from the polynomial of the first or last whole window. A
    record shorter than the window gives NaN. Three samples and order 2 are the central difference.
    """
    result = apply_kernel(values, savgol_kernel(samples, order, derivative, rate))
    if len(values) >= samples > 1:
        fit, evaluate = _polynomial_fit(samples, order, derivative)
        half, scale = samples // 2, rate**derivative
        result[:half] = scale * evaluate[:half] @ (fit @ values[:samples])
        result[-half:] = scale * evaluate[-half:] @ (fit @ values[-samples:])
    return result


def savgol_noise(
    count: int, samples: int, order: int, derivative: int = 0, rate: float = 1.0
) -> Array:
    """Give the standard deviation of each of `savgol`'s ``count`` results, for unit white noise."""
    if count < samples:
        return np.full(count, np.nan)
    fit, evaluate = _polynomial_fit(samples, order, derivative)
    gains = np.sqrt(np.sum(evaluate @ (fit @ fit.T) * evaluate, axis=1)) * rate**derivative
    half = samples // 2
    return np.r_[gains[:half], np.full(count - 2 * half, gains[half]), gains[half + 1 :]]


def extended(values: Array, count: int, fitted: int = 1) -> Array:
    """Continue one channel by ``count`` samples at each end, keeping its level and slope.

    Each end is mirrored through the end of a parabola fitted to ``fitted`` samples. Mirroring
    through the last sample itself would pin a filter's output to that one sample's noise.
    """
    if len(values) == 1:
        return np.full(2 * count + 1, values[0])
    fitted = min(fitted, len(values))
    fitted -= 1 - fitted % 2
    first, last = values[0], values[-1]
    if fitted > 3:
        fit, evaluate = _polynomial_fit(fitted, 2, 0)
        first, last = (evaluate[0] @ (fit @ end[:fitted]) for end in (values, values[::-1]))
    pivoted = np.pad(np.r_[first, values[1:-1], last], count, "reflect", reflect_type="odd")
    pivoted[count], pivoted[-count - 1] = values[0], values[-1]
    return pivoted

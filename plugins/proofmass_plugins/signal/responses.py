"""Plots of what a filter or differentiator does to each frequency."""

import numpy as np

from proofmass import Axis, Plot, Series
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.kernels import frequency_response

_FLOOR = 1e-7


def frequencies(lowest: float, rate: float) -> Array:
    """Give frequencies in Hz from well below ``lowest`` to just under half the rate."""
    return np.geomspace(lowest / 30, 0.499 * rate, 400)


def gain_plot(title: str, frequencies_hz: Array, gain: Array, caption: str) -> Plot:
    """Plot a filter's gain in decibels."""
    decibels = 20 * np.log10(np.maximum(np.abs(gain), _FLOOR))
    axes = Axis("frequency", "Hz", log=True), Axis("gain", "dB")
    return Plot(title, *axes, [Series(frequencies_hz, decibels, "gain")], caption)


def kernel_plot(title: str, kernel: Array, rate: float, derivative: int = 0) -> Plot:
    """Plot a smoothing kernel's gain, or a differentiator's beside the ideal."""
    grid = frequencies(rate / len(kernel), rate)
    gain = np.abs(frequency_response(kernel, grid, rate))
    title = f"{title} at {rate:.6g} Hz: frequency response"
    if not derivative:
        caption = "Amplitude is unchanged where the curve is at 0 dB. The phase is zero."
        return gain_plot(title, grid, gain, caption)
    ideal = (2 * np.pi * grid) ** derivative
    return Plot(
        title,
        Axis("frequency", "Hz", log=True),
        Axis("gain", "1/s" if derivative == 1 else f"1/s^{derivative}", log=True),
        [
            Series(grid, np.maximum(gain, ideal[0] / 10), "this differentiator"),
            Series(grid, ideal, "ideal", "dashed"),
        ],
        "The derivative is accurate where the curves coincide; higher frequencies, and their "
        "noise, are attenuated. There is no delay.",
    )

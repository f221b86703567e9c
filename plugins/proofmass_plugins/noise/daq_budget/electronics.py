"""The errors of a converter and its amplifier, and the displacement errors that they become."""

import math

import numpy as np

_BOLTZMANN = 1.380649e-23


def snr_db(full_scale: float, noise: float) -> float:
    """Give the ratio of a sine that spans ``full_scale`` to an rms noise, in dB."""
    return 20 * math.log10(full_scale / math.sqrt(8) / noise)


def effective_bits(snr: float) -> float:
    """Give the bits of the ideal converter that has this signal-to-noise ratio in dB."""
    return (snr - 10 * math.log10(1.5)) / (20 * math.log10(2))


def quantisation_noise(full_scale: float, bits: float) -> float:
    """Give the rms quantisation error, LSB / √12."""
    return full_scale / 2**bits / math.sqrt(12)


def jitter_snr(frequency: float, jitter: float) -> float:
    """Give the signal-to-noise ratio in dB that an rms clock jitter leaves a sine."""
    return -20 * math.log10(2 * math.pi * frequency * jitter)


def amplifier_snr_loss(
    adc_noise: float, density: float, gain: float, bandwidth: float, full_scale: float
) -> float:
    """Give the loss in dB by the formula of Zaiss 3.29, which refers noise to a span of 2.5 V."""
    added = math.pi / 2 * bandwidth * (2.5 * gain * density / full_scale) ** 2
    return 10 * math.log10(1 + added / adc_noise**2)


def thermal_density(resistance: float, kelvin: float) -> float:
    """Give a resistor's one-sided noise density in V/√Hz."""
    return math.sqrt(4 * _BOLTZMANN * kelvin * resistance)


def flicker_noise(density: float, corner: float, low: float, high: float) -> float:
    """Give the rms, between two frequencies, of 1/f noise that has ``density`` at its corner."""
    return density * math.sqrt(corner * math.log(high / low))


def delay_error(frequency: float, delay: float) -> float:
    """Give the peak difference between a unit sine and its delayed copy."""
    return 2 * abs(math.sin(math.pi * frequency * delay))


def bias_displacement(bias: float, duration: float) -> float:
    """Give the displacement that a constant error of acceleration builds up."""
    return bias * duration**2 / 2


def white_displacement(density: float, duration: float) -> float:
    """Give the rms displacement from white acceleration noise of this one-sided density."""
    return density * math.sqrt(duration**3 / 6)


def flicker_displacement(density: float, corner: float, low: float, duration: float) -> float:
    """Give the rms displacement from 1/f acceleration noise above the frequency ``low``."""
    angle = 2 * np.pi * duration * np.geomspace(low, 1e3 * max(low, 1 / duration), 4000)
    # The squared response of a double integral, relative to that at zero frequency.
    safe = np.maximum(angle, 1e-2)
    response = 4 * ((1 - np.cos(safe)) ** 2 + (safe - np.sin(safe)) ** 2) / safe**4
    variance = density**2 * corner * np.trapezoid(response, np.log(angle))
    return bias_displacement(math.sqrt(variance), duration)

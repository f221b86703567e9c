"""Simulated noise with the five terms."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def simulate_noise(
    rng: np.random.Generator,
    samples: int,
    rate: float,
    *,
    quantisation: float = 0.0,
    white_noise: float = 0.0,
    bias_instability: float = 0.0,
    random_walk: float = 0.0,
    ramp: float = 0.0,
) -> Array:
    """Give samples that are each the mean, over their interval, of a noise with these terms."""
    noise = white_noise * np.sqrt(rate) * rng.standard_normal(samples)
    noise += quantisation * rate * np.diff(rng.standard_normal(samples + 1))
    steps, within = random_walk / np.sqrt(rate) * rng.standard_normal((2, samples))
    noise += np.cumsum(steps) - steps / 2 + within / np.sqrt(12)
    if bias_instability:
        noise += bias_instability * _flicker(rng, samples)
    return noise + ramp * np.arange(samples) / rate


def _flicker(rng: np.random.Generator, samples: int) -> Array:
    """Shape white noise to a two-sided density of 1 / (2π f), and keep part of its period."""
    length = 1 << (4 * samples - 1).bit_length()
    f = np.fft.rfftfreq(length)[1:]
    density = sum(np.sinc(f + image) ** 2 / np.abs(f + image) for image in range(-2, 3))
    parts = np.fft.rfft(rng.standard_normal(length)) * np.r_[0, np.sqrt(density / (2 * np.pi))]
    return np.fft.irfft(parts)[:samples]

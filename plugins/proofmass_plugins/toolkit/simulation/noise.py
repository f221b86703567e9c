"""Simulated sensor noise, in the terms of IEEE Std 952."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array


def simulate_noise(
    rng: np.random.Generator,
    shape: int | tuple[int, ...],
    rate: float,
    *,
    white_noise: float = 0.0,
    correlation: float = 0.0,
    quantisation: float = 0.0,
    bias_instability: float = 0.0,
    random_walk: float = 0.0,
    ramp: float = 0.0,
) -> Array:
    """Give samples along axis 0, each the mean over its interval of a noise with these terms.

    Parameters
    ----------
    rate
        In Hz.
    white_noise
        The two-sided density per √Hz, which is the Allan deviation at 1 s. A sample's standard
        deviation is this times √rate. A one-sided density is √2 times as large.
    correlation
        That of neighbouring samples of the white noise, whose standard deviation it leaves as is.
    quantisation, bias_instability, random_walk, ramp
        The other terms of the Allan deviation: in the signal's unit times s, in that unit, per √s
        and per s.
    """
    noise = np.zeros(shape)
    samples, *channels = noise.shape
    if white_noise:
        noise += white_noise * np.sqrt(rate) * _first_order(rng, noise.shape, correlation)
    if quantisation:
        noise += (
            quantisation * rate * np.diff(rng.standard_normal((samples + 1, *channels)), axis=0)
        )
    if random_walk:
        steps, within = random_walk / np.sqrt(rate) * rng.standard_normal((2, *noise.shape))
        noise += np.cumsum(steps, axis=0) - steps / 2 + within / np.sqrt(12)
    if bias_instability:
        for channel in np.ndindex(*channels):
            noise[:, *channel] += bias_instability * _flicker(rng, samples)
    return (noise.T + ramp * np.arange(samples) / rate).T


def _first_order(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> Array:
    """Give stationary first-order Gauss-Markov noise of unit variance along axis 0."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - correlation**2)
    lag, weight = 1, correlation
    while lag < len(noise) and abs(weight) > 1e-12:  # the recursion, unrolled by doubling
        noise[lag:] += weight * noise[:-lag]
        lag, weight = 2 * lag, weight**2
    return noise


def _flicker(rng: np.random.Generator, samples: int) -> Array:
    """Shape white noise to a two-sided density of 1 / (2π f), and keep part of its period."""
    length = 1 << (4 * samples - 1).bit_length()
    f = np.fft.rfftfreq(length)[1:]
    density = sum(np.sinc(f + image) ** 2 / np.abs(f + image) for image in range(-2, 3))
    parts = np.fft.rfft(rng.standard_normal(length)) * np.r_[0, np.sqrt(density / (2 * np.pi))]
    return np.fft.irfft(parts)[:samples]

"""Simulated motions, each as its acceleration, velocity and position in closed form."""

from collections.abc import Sequence

import numpy as np

from proofmass_plugins.toolkit.arrays import Array


def burst_motion(
    time: Array, bursts: Sequence[tuple[float, float, float]], frequency: float, rise: float = 2.0
) -> Array:
    """Give acceleration, velocity and position, shape (3, samples), of bursts of a sine.

    Each burst is its start and duration in seconds and its peak acceleration. The stroke grows
    and decays smoothly over ``rise`` periods.
    """
    motion, omega, ramp = np.zeros((3, len(time))), 2 * np.pi * frequency, rise / frequency
    for start, duration, peak in bursts:
        span = slice(*np.searchsorted(time, [start, start + duration]))
        t = time[span] - start
        x = 2 * np.pi * np.minimum(np.minimum(t, duration - t) / ramp, 1)
        level = (x - np.sin(x)) / (2 * np.pi)
        slope = np.sign(duration / 2 - t) * (1 - np.cos(x)) / ramp
        curve = 2 * np.pi * np.sin(x) / ramp**2
        sine, cosine = np.sin(omega * t), omega * np.cos(omega * t)
        parts = [
            curve * sine + 2 * slope * cosine - omega**2 * level * sine,
            slope * sine + level * cosine,
            level * sine,
        ]
        motion[:, span] -= peak / omega**2 * np.array(parts)
    return motion


def hand_motion(time: Array, rng: np.random.Generator, peak: float = 12.0) -> tuple[Array, Array]:
    """Give acceleration and position of a push and pull near 2 Hz, uneven in pace and stroke."""
    frequencies = np.r_[2.0, rng.uniform(1.7, 2.3, 3), rng.uniform(3.5, 6.5, 3)]
    peaks = peak * np.array([0.8, 0.07, 0.07, 0.07, 0.03, 0.03, 0.03])
    omega = 2 * np.pi * frequencies
    waves = np.sin(np.outer(time, omega) + rng.uniform(0, 2 * np.pi, len(omega)))
    return waves @ peaks, -waves @ (peaks / omega**2)

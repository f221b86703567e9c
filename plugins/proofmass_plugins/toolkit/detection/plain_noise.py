"""Telling plain noise from a tone, a tremor or slow motion."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import CHUNK, chunks

# Noise may be this much more correlated than in the quiet rests, plus this many standard errors.
_MOST_CORRELATION, _CORRELATION_STDS = 0.2, 3.0
_MOST_CHANCE = 0.2  # of those, so that a stretch too short to judge is no rest
_DRIFT_STDS = 4.0  # a slope of this many standard errors is slow motion


def is_noise(samples: Array, usual: Array) -> bool:
    """Judge one channel's samples, given its `autocorrelation` in a quiet rest."""
    # By this factor, correlated noise has fewer independent samples.
    inflation = 1 + 2 * usual @ usual
    chance = min(_CORRELATION_STDS * float(np.sqrt(inflation / len(samples))), _MOST_CHANCE)
    allowed = np.abs(usual) + _MOST_CORRELATION + chance
    if not np.all(np.abs(autocorrelation(samples, len(usual))) <= allowed):
        return False
    slope_u, ramp = samples.std() * np.sqrt(inflation), np.linspace(-1, 1, len(samples))
    slope = ramp @ (samples - samples.mean()) / np.linalg.norm(ramp)
    return bool(abs(slope) <= _DRIFT_STDS * slope_u)


def autocorrelation(samples: Array, lags: int) -> Array:
    """Give that of one channel's samples at lags of 1 to ``lags``."""
    mean, covariance = samples.mean(), np.zeros(lags + 1)
    for chunk in chunks(len(samples), overlap=lags):
        ahead = samples[chunk] - mean
        size = 1 << (len(ahead) + lags).bit_length()
        product = np.fft.rfft(ahead[:CHUNK], size).conj() * np.fft.rfft(ahead, size)
        covariance += np.fft.irfft(product)[: lags + 1]
    return covariance[1:] / (covariance[0] if covariance[0] > 0 else 1)

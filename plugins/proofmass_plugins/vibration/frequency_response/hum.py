"""Removing mains hum, which a sine near its frequency cannot be told from in a short frame."""

from dataclasses import replace

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.frequency_response.spectra import Record
from proofmass_plugins.vibration.frequency_response.tones import Frames

_MAINS_HZ = (50.0, 60.0, 150.0, 180.0)
_WANDER, _BACKGROUND = 0.01, 0.05  # relative: where the line may lie, and what it is compared with
_FAR_BINS = 4.0  # of a frame: a tone this far off leaks nothing through the window
_CLEAR = 6.0  # times the median of the background
_FEWEST_BINS = 16


def without_hum(record: Record, frames: Frames) -> Record | None:
    """Subtract the steady mains lines that show while the tone is elsewhere. None if none does."""
    signals, found = [record.sensor, record.reference], False
    for mains in _MAINS_HZ:
        hz = abs(mains - record.rate * round(mains / record.rate))  # as it is aliased
        weights = np.zeros(len(record.sensor))
        far = np.abs(frames.frequency - hz) * frames.length / record.rate > _FAR_BINS
        for start, length in zip(frames.start[far], frames.length[far], strict=True):
            weights[start : start + length] = np.sin(np.pi * np.arange(length) / length) ** 4
        for at, values in enumerate(signals if far.any() else ()):
            if (line := _line(values, weights, record.rate, hz, mains)) is not None:
                signals[at], found = values - line, True
    return replace(record, sensor=signals[0], reference=signals[1]) if found else None


def _line(values: Array, weights: Array, rate: float, hz: float, mains: float) -> Array | None:
    """Give the steady sine near a frequency, if one stands out."""
    weighted = np.where(weights > 0, weights * (values - np.nanmean(values)), 0)
    size = 4 << len(values).bit_length()
    heights, off = np.abs(np.fft.rfft(weighted, size)), np.fft.rfftfreq(size, 1 / rate) - hz
    near = np.flatnonzero(np.abs(off[1:-1]) < _WANDER * mains) + 1
    background = heights[np.abs(off) < _BACKGROUND * mains]
    if not len(near) or len(background) * len(values) < _FEWEST_BINS * size:
        return None
    peak = near[heights[near].argmax()]
    before, top, after = heights[peak - 1 : peak + 2]
    if not top > max(_CLEAR * np.median(background), before, after):
        return None
    cycles = (peak + (before - after) / (2 * (before - 2 * top + after))) / size
    wave = np.exp(2j * np.pi * cycles * np.arange(len(values)))
    return (2 * np.vdot(wave, weighted) / weights.sum() * wave).real

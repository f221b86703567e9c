"""Removing mains hum, which a sine near its frequency cannot be told from in a short frame."""

from typing import NamedTuple

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.fourier import dft_bins
from proofmass_plugins.vibration.frequency_response.points import Complex
from proofmass_plugins.vibration.frequency_response.spectra import Record
from proofmass_plugins.vibration.frequency_response.tones import Frames

_MAINS_HZ = (50.0, 60.0, 150.0, 180.0)
_WANDER, _BACKGROUND = 0.01, 0.05  # relative: where the line may lie, and what it is compared with
_FAR_BINS = 4.0  # of a frame: a tone this far off leaks nothing through the window
_CLEAR = 6.0  # times the median of the background
_FEWEST_BINS = 16


class _Line(NamedTuple):
    cycles: float  # per sample
    amplitude: complex


def remove_hum(record: Record, frames: Frames) -> bool:
    """Subtract, in place, the steady mains lines that show while the tone is elsewhere.

    Says whether there was any.
    """
    found = [_remove(frames, record.rate, values) for values in (record.sensor, record.reference)]
    return any(found)


def _remove(frames: Frames, rate: float, values: Array) -> bool:
    found = False
    for mains in _MAINS_HZ:
        hz = abs(mains - rate * round(mains / rate))  # as it is aliased
        far = frames.take(np.abs(frames.frequency - hz) * frames.length / rate > _FAR_BINS)
        if len(far.start) and (line := _line(*_weighted(values, far), rate, hz, mains)):
            for part in chunks(len(values)):
                values[part] -= (line.amplitude * _wave(line.cycles, part)).real
            found = True
    return found


def _weighted(values: Array, frames: Frames) -> tuple[Array, float]:
    """Give the values minus their mean, under a window on each frame, and the sum of weights."""
    weighted = np.zeros(len(values))
    for length in np.unique(frames.length):  # a frame starts at a multiple of its length
        places = weighted[: len(values) // length * length].reshape(-1, length)
        window = np.sin(np.pi * np.arange(length) / length) ** 4
        places[frames.start[frames.length == length] // length] = window
    total, mean = weighted.sum(), values.mean(where=~np.isnan(values))
    for part in chunks(len(values)):
        weights = weighted[part]
        np.multiply(weights, values[part] - mean, out=weights, where=weights > 0)
    return weighted, total


def _line(weighted: Array, total: float, rate: float, hz: float, mains: float) -> _Line | None:
    """Give the steady sine near a frequency, if one stands out."""
    size = 4 << len(weighted).bit_length()
    low, high = (hz + _BACKGROUND * mains * np.array([-1, 1])) * size / rate
    bins = range(max(int(low) - 1, 0), min(int(high) + 2, size // 2) + 1)
    off = np.arange(bins.start, bins.stop) * rate / size - hz
    near = np.flatnonzero(np.abs(off[1:-1]) < _WANDER * mains) + 1
    around = np.abs(off) < _BACKGROUND * mains
    if not len(near) or around.sum() * len(weighted) < _FEWEST_BINS * size:
        return None
    heights = np.abs(dft_bins(weighted, size, bins))
    peak = near[heights[near].argmax()]
    before, top, after = heights[peak - 1 : peak + 2]
    if not top > max(_CLEAR * np.median(heights[around]), before, after):
        return None
    cycles = (bins[peak] + (before - after) / (2 * (before - 2 * top + after))) / size
    common = sum(np.vdot(_wave(cycles, part), weighted[part]) for part in chunks(len(weighted)))
    return _Line(cycles, complex(2 * common / total))


def _wave(cycles: float, samples: slice) -> Complex:
    return np.exp(2j * np.pi * cycles * np.arange(samples.start, samples.stop))

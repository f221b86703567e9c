"""Following a sine through a record, in frames of 8 to 16 of its periods."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.vibration.frequency_response.points import Complex
from proofmass_plugins.vibration.frequency_response.spectra import (
    SMOOTH,
    Record,
    frame_spectra,
    whole_frames,
    windowed,
)

_SHORTEST = 128  # samples: noise then has too many bins to put most of its power in one lobe
_MOST_SAMPLES = 1 << 19  # in the frames that all threads work on, unless one is longer
_FEWEST_PERIODS = 8
_LOBE = 3  # bins on either side of a tone
_TONAL = 0.8  # of the reference's power, which the lobe must hold
_BESIDE = np.array([-6, -5, -4, 4, 5, 6])  # the bins whose residuals tell the noise at the tone
NOISE_DOF = 6.0  # of that estimate, since the window correlates neighbouring bins


@dataclass(frozen=True)
class Frames:
    """The frames that hold one tone, in order of time.

    Attributes
    ----------
    start, length
        In samples.
    frequency, growth
        The reference's frequency in Hz, and the relative growth of its amplitude per second.
    response, variance
        The sensor over the acceleration, and the variance of its real or its imaginary part.
    """

    start: NDArray[np.intp]
    length: NDArray[np.intp]
    frequency: Array
    growth: Array
    response: Complex
    variance: Array

    @classmethod
    def none(cls) -> "Frames":
        """Give no frames."""
        empty, none = np.zeros(0, dtype=np.intp), np.zeros(0)
        return cls(empty, empty, none, none, none.astype(complex), none)

    def take(self, rows: Any) -> "Frames":
        """Keep some of the frames."""
        return Frames(*(getattr(self, field.name)[rows] for field in fields(self)))


def find_tones(record: Record) -> Frames:
    """Give, for each time, the shortest frame that holds enough periods of a single tone."""
    taken = np.zeros(len(record.sensor) // _SHORTEST, dtype=bool)
    parts = [Frames.none()]
    length = _SHORTEST
    while length <= len(record.sensor) and not taken.all():
        count = length // _SHORTEST
        free = taken[: len(taken) // count * count].reshape(-1, count).sum(axis=1) == 0
        if not free.any():
            break
        batches = whole_frames(record, length, length, free)
        most = max(_MOST_SAMPLES // length, 1)
        for found in in_parallel(partial(_tonal_frames, record, length), batches, most=most):
            parts.append(found)
            taken[(found.start // _SHORTEST)[:, None] + np.arange(count)] = True
        length *= 2
    found = Frames(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Frames)))
    return found.take(np.argsort(found.start))


def _tonal_frames(record: Record, length: int, starts: NDArray[np.intp]) -> Frames:
    plain = frame_spectra(record.reference, starts, length)
    resolution, order = record.rate / length, record.integrations
    peaks, tonal = _peaks(blockwise(_power, plain.T, reach=len(SMOOTH)).T, order)
    if not tonal.any():
        return Frames.none()
    starts, peaks, plain = starts[tonal], peaks[tonal, None], plain[tonal]
    readings = windowed(frame_spectra(record.sensor, starts, length), SMOOTH)
    acceleration, jerk = (windowed(plain, SMOOTH, resolution, order + more) for more in (0, 1))

    def at(spectra: Complex, bins: Any) -> Complex:
        return np.take_along_axis(spectra, bins, axis=1)

    tone = at(acceleration, peaks)
    response, laplace = at(readings, peaks) / tone, (at(jerk, peaks) / tone)[:, 0]
    beside = np.minimum(peaks + _BESIDE, plain.shape[1] - len(SMOOTH))
    noise = np.mean(np.abs(at(readings, beside) - response * at(acceleration, beside)) ** 2, axis=1)
    variance = np.maximum(noise / np.abs(tone[:, 0]) ** 2 / 2, 1e-24 * np.abs(response[:, 0]) ** 2)
    lengths = np.full(len(starts), length)
    return Frames(
        starts, lengths, laplace.imag / (2 * np.pi), laplace.real, response[:, 0], variance
    )


def _power(spectra: Complex) -> Array:
    """Give the windowed power of plain spectra, both of shape (bins, frames)."""
    return np.abs(windowed(spectra.T, SMOOTH).T) ** 2


def _peaks(power: Array, integrations: int) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Find each frame's strongest bin, and whether it is a lone tone of enough periods."""
    peaks, count = power.argmax(axis=1), power.shape[1]
    lobe, total = np.zeros((2, len(power)))
    # A position's power crowds into its lowest frequencies, even if the motion is random. So the
    # octaves about the peak are weighed as acceleration; further up that would be only noise.
    for part in chunks(count):
        bins = np.arange(part.start, part.stop)
        weights = np.minimum(bins / np.maximum(peaks, 1)[:, None], 2) ** (2 * integrations)
        weighed = power[:, part] * weights
        lobe += np.sum(weighed, axis=1, where=np.abs(bins - peaks[:, None]) <= _LOBE)
        total += weighed.sum(axis=1)
    inside = (peaks >= _FEWEST_PERIODS) & (peaks < count - _LOBE - len(SMOOTH))
    return peaks, inside & (lobe > _TONAL * total)

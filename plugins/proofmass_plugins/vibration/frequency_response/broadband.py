"""The response from random excitation: the cross spectrum over the reference's (H1), by Welch."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.vibration.frequency_response.points import Complex, Points
from proofmass_plugins.vibration.frequency_response.spectra import (
    HANN,
    Record,
    frame_spectra,
    whole_frames,
    windowed,
)

_SHORTEST, _LONGEST, _FRAMES = 64, 8192, 32  # by default a frame is about 1/32 of the record
_FEWEST_FRAMES = 8
_OVERLAP_COST = 1.056  # the variance of half-overlapping Hann frames, over that of independent ones
LEAST_COHERENCE = 0.5
_BY_CHANCE = 1e-3  # the share of records in which unrelated signals would give any point
_WINDOW_SPREAD = 1 / 3  # in bins squared: the second moment of the Hann window's spectrum
_MOST_OFF = 0.5  # bins between a point and the mean frequency of its excitation
_QUIETEST = 0.05  # the share of the bins that tell the reference's noise floor


def frame_length(record: Record, resolution_hz: float | None) -> int:
    """Give the samples in a frame. Every second bin is kept, since neighbours are correlated."""
    if resolution_hz:
        return max(2 * round(record.rate / resolution_hz), 16)
    return int(np.clip(2 ** int(np.log2(len(record.sensor) / _FRAMES + 1)), _SHORTEST, _LONGEST))


def broadband(record: Record, length: int) -> Points | None:
    """Give the points at which the two are coherent. None if there are too few whole frames."""
    if len(record.sensor) < length:
        return None
    batches = whole_frames(record, length, length // 2)
    if (count := sum(map(len, batches))) < _FEWEST_FRAMES:
        return None
    resolution, bins = record.rate / length, np.arange(2, length // 2 - 1, 2)
    means = np.divide(sum(in_parallel(partial(_products, record, length, bins), batches)), count)
    (excited, sensed, own), (common, by_jerk) = means[:3].real + 1e-300, means[3:]
    response = common / excited
    coherence = np.minimum(np.abs(response) ** 2 * excited / sensed, 1 - 1e-15)
    # Where the excitation falls steeply, a bin holds mostly what leaks in from beside it.
    off = by_jerk.imag / excited / (2 * np.pi) - resolution * bins
    frames = count / _OVERLAP_COST
    coherent = coherence > max(LEAST_COHERENCE, 1 - (_BY_CHANCE / len(bins)) ** (1 / (frames - 1)))
    coherent &= np.abs(off) < _MOST_OFF * resolution
    u = np.sqrt((1 - coherence) / np.maximum(coherence, 1e-15) / (2 * (frames - 1)))
    dof, unknown = np.full(len(bins), 2 * (frames - 1)), np.full(len(bins), np.nan)
    points = Points(resolution * bins.astype(float), response, u, u, dof, coherence, unknown).take(
        coherent
    )
    # Noise in the reference lowers H1 by its share of the reference's power. That is no more than
    # the coherence lacks, nor than the reference's quietest bins hold.
    lowered = np.minimum(np.quantile(own, _QUIETEST) / own, 1 - coherence)[coherent] / np.sqrt(3)
    slope, bend = points.derivatives()
    leaked = slope * off[coherent]
    points = points.widened(np.hypot(lowered, leaked.real), np.abs(leaked.imag))
    return points.unbiased(bend * _WINDOW_SPREAD * resolution**2 / 2)


def _products(
    record: Record, length: int, bins: NDArray[np.intp], starts: NDArray[np.intp]
) -> Complex:
    """Sum some frames' spectra, shape (5, bins).

    They are the powers of the acceleration, the readings and the reference itself, and then the
    products of the readings and of the jerk with the acceleration.
    """
    readings = windowed(frame_spectra(record.sensor, starts, length), HANN)[:, bins]
    plain = frame_spectra(record.reference, starts, length)
    own, acceleration, jerk = (
        windowed(plain, HANN, record.rate / length, order)[:, bins]
        for order in (0, record.integrations, record.integrations + 1)
    )
    powers = [np.abs(part) ** 2 for part in (acceleration, readings, own)]
    return np.sum([*powers, readings * acceleration.conj(), jerk * acceleration.conj()], axis=1)

"""Windowed spectra of frames of a sensor and its reference.

The reference is differentiated before the window is applied. A window that starts and ends
smoothly makes that exact for any signal, a sweep included.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.vibration.frequency_response.points import Complex

# Windows, as the weights of neighbouring bins: sin² and sin⁴.
HANN, SMOOTH = np.array([-1, 2, -1]) / 4, np.array([1, -4, 6, -4, 1]) / 16


@dataclass(frozen=True)
class Record:
    """Even samples in SI, with NaN for those that do not count.

    The reference is the acceleration integrated 0 to 2 times. ``lsbs`` holds the converter's step
    in each of the two, or 0.
    """

    sensor: Array
    reference: Array
    rate: float
    integrations: int
    lsbs: tuple[float, float]

    @property
    def missing(self) -> int:
        """The number of samples that do not count."""
        return int(np.count_nonzero(np.isnan(self.sensor) | np.isnan(self.reference)))


def whole_frames(
    record: Record, length: int, hop: int, wanted: NDArray[np.bool_] | bool = True
) -> list[NDArray[np.intp]]:
    """Give the starts of the frames without a gap, in batches that take little memory."""
    sensor, reference = (
        sliding_window_view(values, length)[::hop] for values in (record.sensor, record.reference)
    )
    starts = hop * np.flatnonzero(np.isfinite(sensor.sum(axis=1) + reference.sum(axis=1)) & wanted)
    return [starts[part] for part in chunks(len(starts), length)]


def frame_spectra(values: Array, starts: NDArray[np.intp], length: int) -> Complex:
    """Give the plain spectra of frames, without their means."""
    frames = sliding_window_view(values, length)
    spectra = np.fft.rfft(frames[starts[0], None] if len(starts) == 1 else frames[starts])
    spectra[:, 0] = 0
    return spectra


def windowed(spectra: Complex, window: Array, resolution: float = 0.0, order: int = 0) -> Complex:
    """Differentiate plain spectra ``order`` times, and apply a window. Their ends become zero."""
    if order:
        spectra = spectra * (2j * np.pi * resolution * np.arange(spectra.shape[1])) ** order
    reach, found = len(window) // 2, np.zeros_like(spectra)
    for at, weight in enumerate(window):
        found[:, reach:-reach] += weight * spectra[:, at : spectra.shape[1] - 2 * reach + at]
    return found

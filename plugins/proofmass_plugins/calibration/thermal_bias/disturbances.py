"""Finding the windows of a sweep in which the sensor was knocked, handled or moved."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from proofmass_plugins.calibration.thermal_bias.windows import Windows
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import robust_std

_NEIGHBOURS = 15  # on either side: the windows whose median is taken as the undisturbed level
_KNOCK_STDS = 6.0  # of a window's mean: noise passes this in one sweep of 100,000
_SHAKING = 4.0  # times the usual scatter within a window
_FEWEST_FOR_SCATTER = 8  # samples in a window
_MOST_SHAKEN = 0.3  # of the windows: more is the chamber's compressor, which averages out
_HARMLESS = 5e-3  # of the change through the sweep
_MOVED_STDS, _SIDE = 8.0, 5  # a change of level, between the medians of so many windows
_SURELY_MOVED = 0.01  # of the reading, or 0.6° of tilt: no bias jumps so far by itself


def disturbed(windows: Windows) -> NDArray[np.bool_]:
    """Mark the windows that stand out from their neighbours, or in which the sensor shakes."""
    found = np.zeros(len(windows.time), dtype=bool)
    for index in np.unique(windows.recording):
        own = windows.recording == index
        if own.sum() > 2 * _NEIGHBOURS:
            marked = _off_level(windows.take(own)) | _shaking(windows.take(own))
            found[own] = np.convolve(marked, np.ones(3), "same") > 0
    return found


def _running_median(values: Array) -> Array:
    padded = np.pad(values, [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], "reflect")
    return np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0), axis=2)


def _trend_and_noise(windows: Windows) -> tuple[Array, Array]:
    """Give each window's usual change from its neighbour, and each channel's noise of a mean."""
    changes = np.diff(windows.means, axis=0, append=windows.means[-1:])
    noise = robust_std(changes - _running_median(changes)) / np.sqrt(2)
    level = _running_median(windows.means)
    noise = np.maximum(noise, robust_std(windows.means - level))
    trend = np.abs(_running_median(np.diff(level, axis=0, append=level[-1:])))
    return trend, np.maximum(noise, windows.lsb.max(axis=0) / np.sqrt(12))


def _off_level(windows: Windows) -> NDArray[np.bool_]:
    trend, noise = _trend_and_noise(windows)
    swept = np.ptp(np.quantile(windows.means, [0.05, 0.95], axis=0), axis=0)
    limit = np.maximum(_KNOCK_STDS * noise, _HARMLESS * swept) + _NEIGHBOURS * trend
    return np.any(np.abs(windows.means - _running_median(windows.means)) > limit, axis=1)


def _shaking(windows: Windows) -> NDArray[np.bool_]:
    usual = np.maximum(np.median(windows.stds, axis=0), windows.lsb.max(axis=0) / 2)
    usual = np.maximum(usual, _trend_and_noise(windows)[0])
    shaken = np.any(windows.stds > _SHAKING * usual, axis=1)
    telling = np.median(windows.samples) >= _FEWEST_FOR_SCATTER and shaken.mean() < _MOST_SHAKEN
    return shaken & telling


def placements(windows: Windows, left_out: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Number an accelerometer's attitudes, for each window that is not left out.

    A new one starts where the level jumps: across a disturbance, between files, or very far.
    """
    kept = windows.take(~left_out)
    if len(kept.time) <= 2 * _NEIGHBOURS:
        return np.zeros(len(kept.time), dtype=np.intp)
    trend, noise = _trend_and_noise(kept)
    skipped = np.diff(np.flatnonzero(~left_out)) - 1
    padded = np.pad(kept.means, [(_SIDE - 1, _SIDE - 1), (0, 0)], "edge")
    sides = np.median(sliding_window_view(padded, _SIDE, axis=0), axis=2)
    jumps = np.abs(sides[_SIDE:] - sides[:-_SIDE])
    beyond = jumps > _MOVED_STDS * noise + 2 * (_SIDE + skipped[:, None]) * trend[:-1]
    far = jumps > _SURELY_MOVED * np.linalg.norm(np.median(kept.means, axis=0))
    broken = (skipped > 0) | (np.diff(kept.recording) > 0)
    # Medians see a jump from several windows; it lies where the windows themselves differ most.
    sharp = np.abs(np.diff(kept.means, axis=0)) > jumps / 2
    moved = np.any(beyond & sharp & (far | broken[:, None]), axis=1)
    return np.r_[0, np.cumsum(moved)]

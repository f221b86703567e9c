"""Finding bursts of vibration between quiet stretches."""

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsb
from proofmass_plugins.toolkit.detection.runs import true_runs

_FEWEST_SAMPLES = 16
_LONGEST_SPECTRUM = 1 << 20
_CONTRAST = 4.0  # a burst's standard deviation is at least this many times that of the quiet
_FAINTEST = 0.01  # and at least this fraction of the strongest burst's
_BRIEF_REST = 3  # periods


def find_bursts(
    values: Array, rate: float, min_duration: float | None = None, brief_rests: bool = False
) -> list[tuple[int, int]]:
    """Give the start and stop sample of each burst of vibration, with no threshold to tune.

    Bursts must be two periods apart, and a twentieth of the record quiet. A record with no
    contrast, all quiet or all shaking alike, has none. The level may differ between bursts.

    Parameters
    ----------
    values
        Shape (samples,). A NaN ends a burst.
    rate
        In Hz.
    min_duration
        In seconds. By default one and a half periods of the vibration.
    brief_rests
        Whether three quiet periods in all will do, if they are a hundred times below the bursts.
    """
    if len(values) < 4 * _FEWEST_SAMPLES or not np.isfinite(values).any():
        return []
    period = rate / dominant_frequency(values, rate)
    width = max(round(period), _FEWEST_SAMPLES)
    windows = values[: len(values) // width * width].reshape(-1, width)
    with np.errstate(invalid="ignore"):
        stds = np.concatenate([part.std(axis=1) for part in _pieces(windows)])
    if np.isnan(stds).all():
        return []
    quiet, strongest = np.nanquantile(stds, 0.05, method="lower"), np.nanmax(stds)
    if brief_rests:
        quiet = np.sort(stds)[min(_BRIEF_REST, len(stds)) - 1]
        if not quiet < _FAINTEST * strongest:
            return []
    resolution = lsb(windows[np.nanargmax(stds)]) if quiet < 1e-9 * strongest else 0.0
    threshold = max(_CONTRAST * quiet, _FAINTEST * strongest, resolution)
    bursts = [
        (_onset(values, start, width, threshold), _end(values, stop, width, threshold))
        for start, stop in width * true_runs(stds > threshold)
    ]
    shortest = 1.5 * period if min_duration is None else min_duration * rate
    return [(start, stop) for start, stop in bursts if stop - start >= shortest]


def dominant_frequency(values: Array, rate: float) -> float:
    """Give the frequency in Hz of the strongest oscillation, ignoring drift and steps."""
    size = min(len(values), _LONGEST_SPECTRUM)
    power = np.zeros(size // 2 + 1)
    for start in range(0, len(values) - size + 1, size):
        # Differences have no drift, and turn a step into a flat spectrum.
        steps = np.diff(values[start : start + size])
        power += np.abs(np.fft.rfft(np.where(np.isfinite(steps), steps, 0), size)) ** 2
    cycles = np.arange(3, len(power))
    return float(cycles[np.argmax(power[3:] / cycles**1.5)] * rate / size)


def _pieces(windows: Array) -> list[Array]:
    """Split the work, since `std` copies all that it is given."""
    return np.array_split(windows, min(windows.size // _LONGEST_SPECTRUM + 1, len(windows)))


def _onset(values: Array, start: int, width: int, threshold: float) -> int:
    """Find the first sample that leaves the level of the quiet window before ``start``."""
    if start < width:
        return 0
    near = values[start - width : start + width]
    if np.isnan(near).any():
        return int(start)
    away = np.abs(near - np.median(near[:width])) > 1.5 * threshold
    return int(start - width + np.argmax(away)) if away.any() else int(start)


def _end(values: Array, stop: int, width: int, threshold: float) -> int:
    return len(values) - _onset(values[::-1], len(values) - stop, width, threshold)

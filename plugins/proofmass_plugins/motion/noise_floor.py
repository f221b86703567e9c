"""How noisy a record is at the least."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_LONGEST = 1 << 18  # samples
_BANDS = 16
_MEAN_OVER = 0.05  # seconds


def quiet_density(values: Array, rate: float) -> Array:
    """Give each column's white noise per root hertz, from the quieter bands of its spectrum.

    It is the Allan deviation at one second. The top fifth, where filters roll off, is left out.
    """
    part = values[:_LONGEST] - values[:_LONGEST].mean(axis=0)
    taper = np.hanning(len(part) + 2)[1:-1]
    power = np.abs(np.fft.rfft(part * taper[:, None], axis=0)) ** 2 / (rate * taper @ taper)
    bands = np.array_split(power[1 : max(int(0.8 * len(power)), 2)], _BANDS)
    levels = [band.mean(axis=0) for band in bands if len(band)]
    return np.sqrt(np.median(levels, axis=0))


def rest_density(stretches: Sequence[Array], rate: float) -> Array:
    """Give each column's white noise per root hertz, from stretches at rest.

    It compares neighbouring means over 50 ms, which neither a sensor's filter nor its drift upsets.
    """
    width = max(min(round(_MEAN_OVER * rate), max(map(len, stretches)) // 8), 1)
    changes = []
    for stretch in (stretch for stretch in stretches if len(stretch) >= 2 * width):
        sums = np.cumsum(np.r_[0 * stretch[:1], stretch - stretch[0]], axis=0)
        changes.append(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
    return np.sqrt(np.mean(np.concatenate(changes) ** 2, axis=0) / (2 * width * rate))


def rounding_density(values: Array, rate: float) -> Array:
    """Give the noise per root hertz of rounding each column to its smallest step.

    A quiet sensor reads one count all through a rest, so there this noise does not show.
    """
    steps = np.abs(np.diff(values[:: len(values) // _LONGEST + 1], axis=0))
    quantum = np.min(steps, axis=0, where=steps > 0, initial=np.inf)
    # A signal of a few levels is made of steps, and not rounded to them.
    return np.where(quantum < np.ptp(values, axis=0) / 4, quantum, 0) / np.sqrt(12 * rate)

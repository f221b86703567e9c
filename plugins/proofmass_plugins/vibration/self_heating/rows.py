"""Reducing a long record to the few hundred rows that show a sensor's heat."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.self_heating.model import lagged

PARTS = 8  # steps of constant power in a row


@dataclass(frozen=True)
class HeatRows:
    """Smoothly weighted means over rows of ``step`` seconds.

    Parameters
    ----------
    powers
        Of the reading's powers 1 to 4, shape (rows, 4).
    slope
        Of the reading's rate of change, which absorbs a delay.
    reference
        Of the reference's acceleration; zero without one.
    squares
        The plain mean square of the reading in each part of a row, shape (rows, `PARTS`).
    std
        The reading's standard deviation in each row.
    zero
        The time of the first row's start in reports.
    first_rest
        The first row at rest, after any handling.
    """

    step: float
    powers: Array
    slope: Array
    reference: Array
    squares: Array
    std: Array
    zero: float = 0.0
    first_rest: int = 0

    @cached_property
    def resting(self) -> float:
        """The power at the start, with which the sensor is taken to be in equilibrium."""
        return float(self.squares[self.first_rest].mean())

    def heat(self, time_constant: float) -> Array:
        """Give each row's heat above that at the start."""
        ends = lagged(self.squares.ravel() - self.resting, self.step / PARTS, time_constant, 0.0)
        middles = (ends + np.r_[0, ends[:-1]]).reshape(-1, PARTS) / 2
        return middles @ _windows(PARTS, 1.0)[0]


def _windows(count: int, duration: float) -> Array:
    """Give weights for a mean, and for the same mean of a first and of a second derivative."""
    x, rate = np.pi * (np.arange(count) + 0.5) / count, np.pi / duration
    sine, cosine = np.sin(x), np.cos(x)
    shapes = [
        sine**6,
        -6 * rate * sine**5 * cosine,
        6 * rate**2 * sine**4 * (5 * cosine**2 - sine**2),
    ]
    return np.array(shapes) / shapes[0].sum()


def heat_rows(
    blocks: Iterable[tuple[Array, Array]], size: int, rate: float, integrations: int
) -> HeatRows:
    """Reduce blocks of readings and reference, each of whole rows of ``size`` samples."""
    windows, parts = _windows(size, size / rate), []
    for readings, reference in blocks:
        y, r = (
            part[: len(part) // size * size].reshape(-1, size) for part in (readings, reference)
        )
        square = y * y
        powers = np.column_stack([part @ windows[0] for part in (y, square, square * y, square**2)])
        known = np.isfinite(square).reshape(len(y), PARTS, size // PARTS)
        sums = np.nan_to_num(square).reshape(known.shape).sum(axis=2)
        squares = np.where(known.any(axis=2), sums / np.maximum(known.sum(axis=2), 1), np.nan)
        parts.append((powers, y @ windows[1], r @ windows[integrations], squares, y.std(axis=1)))
    powers, slope, reference, squares, std = map(np.concatenate, zip(*parts, strict=True))
    flat, index = squares.ravel(), np.arange(squares.size)
    if (known := np.isfinite(flat)).any():
        squares = np.interp(index, index[known], flat[known]).reshape(squares.shape)
    return HeatRows(size / rate, powers, slope, reference, squares, std)

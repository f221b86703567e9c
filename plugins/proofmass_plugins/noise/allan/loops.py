"""The compiled sums of the deviations. A term is a second or third difference of the phase."""

import numpy as np

from proofmass.fitting import compiled
from proofmass_plugins.noise.record import Indices
from proofmass_plugins.toolkit.arrays import Array

_BLOCK = 1 << 14  # all averaging times pass over this many samples while they are in the cache


@compiled
def integrate(values: Array) -> None:
    """Replace values by their running sum."""
    total = 0.0
    for at in range(len(values)):
        total += values[at]
        values[at] = total


@compiled(fastmath={"reassoc", "contract"})
def _squares(early: Array, middle: Array, late: Array) -> float:
    total = 0.0
    for at in range(len(early)):
        change = late[at] - 2 * middle[at] + early[at]
        total += change * change
    return total


@compiled
def overlapping(phase: Array, runs: Indices, factors: Indices) -> Array:
    """Sum the squared second differences within the runs, at each factor."""
    sums = np.zeros(len(factors))
    for run in range(len(runs)):
        first, last = runs[run, 0], runs[run, 1]
        for block in range(first, last + 1, _BLOCK):
            for at in range(len(factors)):
                m = factors[at]
                start, stop = max(block, first + m), min(block + _BLOCK, last + 1 - m)
                if stop > start:
                    sums[at] += _squares(
                        phase[start - m : stop - m], phase[start:stop], phase[start + m : stop + m]
                    )
    return sums


@compiled
def strided(phase: Array, runs: Indices, m: int, step: int, third: bool) -> float:
    """Sum the squared second or ``third`` differences that start ``step`` samples apart."""
    total = 0.0
    for run in range(len(runs)):
        for at in range(runs[run, 0], runs[run, 1] + 1 - (3 if third else 2) * m, step):
            change = phase[at + 2 * m] - 2 * phase[at + m] + phase[at]
            if third:
                change -= phase[at + 3 * m] - 2 * phase[at + 2 * m] + phase[at + m]
            total += change * change
    return total


@compiled
def modified(phase: Array, runs: Indices, m: int) -> float:
    """Sum the squared moving sums of ``m`` second differences."""
    total = 0.0
    for run in range(len(runs)):
        first, window = runs[run, 0], 0.0
        for at in range(first, runs[run, 1] + 1 - 2 * m):
            window += phase[at + 2 * m] - 2 * phase[at + m] + phase[at]
            if at >= first + m:
                window -= phase[at + m] - 2 * phase[at] + phase[at - m]
            if at >= first + m - 1:
                total += window * window
    return total

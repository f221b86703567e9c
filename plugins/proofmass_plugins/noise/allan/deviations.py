"""Allan and Hadamard deviations, as W. J. Riley's NIST SP 1065 defines them."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass.fitting import compiled
from proofmass_plugins.toolkit.arrays import Array

Indices = NDArray[np.int64]
Kind = Literal["overlapping", "plain", "modified", "hadamard", "overlapping-hadamard"]
_BLOCK = 1 << 14  # all averaging times pass over this many samples while they are in the cache
_BRIDGED = 1 / 8  # an average may span a gap up to this fraction of its length


def allan_deviation(values: ArrayLike, factors: ArrayLike, kind: Kind = "overlapping") -> Array:
    """Give the deviation of finite rate samples, averaged over each of ``factors`` samples."""
    samples = np.asarray(values, dtype=float)
    phase = np.empty(len(samples) + 1)
    phase[0] = 0
    np.subtract(samples, samples.mean(), out=phase[1:])
    integrate(phase)
    whole = np.array([[0, len(samples)]])
    return deviations(phase, np.asarray(factors, dtype=np.int64), kind, lambda _: whole)[0]


def deviations(
    phase: Array, factors: Indices, kind: Kind, runs: Callable[[float], Indices]
) -> tuple[Array, Indices]:
    """Give the deviation at each averaging factor, NaN if it has no term, and the terms' number.

    ``phase`` is the running sum of the samples, from zero. ``runs(n)`` gives the start and stop
    sample of each stretch that has no gap longer than n samples: no term reaches beyond one.
    """
    groups: dict[int, tuple[Indices, list[int]]] = {}
    counts = np.zeros(len(factors), np.int64)
    for at, factor in enumerate(factors):
        chosen, loose = runs(_BRIDGED * factor), runs(factor)
        if 10 * term_count(chosen, factor, kind) < term_count(loose, factor, kind):
            chosen = loose
        counts[at] = term_count(chosen, factor, kind)
        groups.setdefault(len(chosen), (chosen, []))[1].append(at)
    sums = np.zeros(len(factors))
    for chosen, members in groups.values():
        if kind == "overlapping":
            sums[members] = _overlapping(phase, chosen, factors[members])
        elif kind == "modified":
            sums[members] = [_modified(phase, chosen, m) / float(m) ** 2 for m in factors[members]]
        else:
            sums[members] = [
                _strided(phase, chosen, m, stride(m, kind), "hadamard" in kind)
                for m in factors[members]
            ]
    mean = np.where(counts > 0, sums, np.nan) / np.maximum(counts, 1)
    return np.sqrt(mean / (6 if "hadamard" in kind else 2)) / factors, counts


def stride(factor: int, kind: Kind) -> int:
    """Give the samples from one term to the next."""
    return factor if kind in ("plain", "hadamard") else 1


def term_count(runs: Indices, factor: int, kind: Kind) -> int:
    """Count the terms of the sum that fit in these stretches."""
    span = 3 * factor - 1 if kind == "modified" else (3 if "hadamard" in kind else 2) * factor
    return int(np.maximum((runs[:, 1] - runs[:, 0] - span) // stride(factor, kind) + 1, 0).sum())


def octaves(longest: int) -> Indices:
    """Give the averaging factors 1, 2, 4 and so on."""
    return 2 ** np.arange(max(longest, 1).bit_length(), dtype=np.int64)


def log_spaced(longest: int, count: int) -> Indices:
    """Give that many different averaging factors, as evenly spaced in their logarithm as can be."""
    factors = [1]
    for left in range(min(count, longest) - 1, 0, -1):
        factors.append(
            max(round(factors[-1] * (longest / factors[-1]) ** (1 / left)), factors[-1] + 1)
        )
    return np.array(factors, dtype=np.int64)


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
def _overlapping(phase: Array, runs: Indices, factors: Indices) -> Array:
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
def _strided(phase: Array, runs: Indices, m: int, step: int, third: bool) -> float:
    total = 0.0
    for run in range(len(runs)):
        for at in range(runs[run, 0], runs[run, 1] + 1 - (3 if third else 2) * m, step):
            change = phase[at + 2 * m] - 2 * phase[at + m] + phase[at]
            if third:
                change -= phase[at + 3 * m] - 2 * phase[at + 2 * m] + phase[at + m]
            total += change * change
    return total


@compiled
def _modified(phase: Array, runs: Indices, m: int) -> float:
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

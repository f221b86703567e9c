"""Allan and Hadamard deviations, as W. J. Riley's NIST SP 1065 defines them."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass_plugins.toolkit.arrays import Array

Indices = NDArray[np.int64]
Kind = Literal["overlapping", "plain", "modified", "hadamard", "overlapping-hadamard"]
_NUMPY_BLOCK = 1 << 16  # samples that stay in the cache from one operation to the next
# Loading compiled code takes most of a second. Up to these sizes, NumPy does six channels in less.
_MOST_UNCOMPILED_TERMS, _MOST_UNCOMPILED_SAMPLES = 300_000_000, 13_000_000
_RUN_COST = 10_000  # terms that NumPy could sum in the time that it takes to start on a run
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
        sums[members] = _sums(phase, chosen, factors[members], kind)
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


def integrate(values: Array) -> None:
    """Replace values by their running sum."""
    if len(values) > _MOST_UNCOMPILED_SAMPLES:
        from proofmass_plugins.noise.allan import loops

        loops.integrate(values)
        return
    for start in range(0, len(values), _NUMPY_BLOCK):
        block = values[max(start - 1, 0) : start + _NUMPY_BLOCK]
        block[:] = np.cumsum(block)


def _sums(phase: Array, runs: Indices, factors: Indices, kind: Kind) -> ArrayLike:
    """Sum the squared terms at each factor."""
    cost = (len(phase) + _RUN_COST * len(runs)) * len(factors)
    if kind == "overlapping" and cost <= _MOST_UNCOMPILED_TERMS:
        return sum(
            (_overlapping(phase[a : b + 1], factors) for a, b in runs), np.zeros(len(factors))
        )
    from proofmass_plugins.noise.allan import loops

    if kind == "overlapping":
        return loops.overlapping(phase, runs, factors)
    if kind == "modified":
        return [loops.modified(phase, runs, m) / float(m) ** 2 for m in factors]
    return [loops.strided(phase, runs, m, stride(m, kind), "hadamard" in kind) for m in factors]


def _overlapping(phase: Array, factors: Indices) -> Array:
    """Do as the compiled `loops.overlapping`, for one run."""
    sums = np.zeros(len(factors))
    for block in range(0, len(phase), _NUMPY_BLOCK):
        for at, m in enumerate(factors.tolist()):
            start, stop = max(block, m), min(block + _NUMPY_BLOCK, len(phase) - m)
            if stop > start:
                change = phase[start + m : stop + m] - phase[start:stop]
                change -= phase[start:stop]
                change += phase[start - m : stop - m]
                sums[at] += change.dot(change)
    return sums

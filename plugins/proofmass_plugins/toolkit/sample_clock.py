"""The even clock behind timestamps that jitter, skip samples or stall."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass_plugins.toolkit.arrays import Array

_STALL_INTERVALS = 5.5  # a few lost samples can be bridged; a longer gap cannot
_STALL_OVER_USUAL = 4.0  # times the longest usual step, where samples are stamped in batches
# The stamps' departure from a line is averaged over blocks. With few, the line would hide a gap.
_BLOCKS, _FEWEST_BLOCKS, _FEWEST_IN_BLOCK = 16, 4, 24
_PHASE_SAMPLES = 41  # averaged for the clock's phase, which leaves a sixth of the jitter
_EXACT = 1e-3  # of an interval: a departure this small is the stamps' printed digits
_MEDIAN_OF = 5


def usual_interval(time: Array) -> float:
    """Give the time from one sample to the next where none is lost."""
    steps = np.diff(time)
    usual = steps[steps <= _stall_limit(steps, float(steps.mean()))]
    median, mean = float(np.median(usual)), float(usual.mean())
    return median if median > mean / 2 else mean  # stamps that come in batches have no usual step


def between_stalls(time: Array) -> list[slice]:
    """Split increasing times wherever too many samples are lost to bridge them."""
    steps = np.diff(time)
    stalls = np.flatnonzero(steps > _stall_limit(steps, usual_interval(time))) + 1
    return [slice(*ends) for ends in pairwise([0, *stalls.tolist(), len(time)])]


def _stall_limit(steps: Array, interval: float) -> float:
    longest_usual = float(np.quantile(steps, 0.98, method="lower"))
    return max(_STALL_INTERVALS * interval, _STALL_OVER_USUAL * longest_usual)


def even_times(stamps: Array) -> Array:
    """Give the times of an even clock that the stamps jitter about, with its lost samples left out.

    Each stretch between stalls has a clock of its own, or keeps its stamps if none fits.
    """
    if len(stamps) < 2 or not np.all(np.diff(stamps) >= 0) or not np.ptp(stamps):
        return stamps
    if (whole := _line(np.arange(len(stamps), dtype=float), stamps)) is not None:
        return whole
    return np.concatenate([_evened(stamps[part]) for part in between_stalls(stamps)])


def _evened(stamps: Array) -> Array:
    if len(stamps) <= _PHASE_SAMPLES or not np.ptp(stamps):
        return stamps
    line = _line(np.arange(len(stamps), dtype=float), stamps)
    line = _line(_ticks(stamps), stamps) if line is None else line
    return stamps if line is None else line


def _ticks(stamps: Array) -> Array:
    """Give each sample's number on its clock, which also counts the samples that were lost."""
    steps = np.diff(stamps)
    counts = np.round(steps / usual_interval(stamps))
    cycles = (stamps - stamps[0]) * counts.sum() / steps.sum()
    # Rounding each step by itself would take a late stamp after an early one for a lost sample.
    phasors = np.convolve(np.exp(2j * np.pi * cycles), np.ones(_PHASE_SAMPLES), "same")
    rows = np.arange(len(stamps))
    lost = np.round(cycles - np.unwrap(np.angle(phasors)) / (2 * np.pi)) - rows
    return np.asarray(rows + np.maximum.accumulate(running_median(lost)))


def running_median(values: Array) -> Array:
    """Remove lone outliers, and keep steps where they are."""
    padded = np.pad(values, _MEDIAN_OF // 2, "edge")
    return np.asarray(np.median(sliding_window_view(padded, _MEDIAN_OF), axis=1))


def _line(ticks: Array, stamps: Array) -> Array | None:
    """Fit the stamps by a line. None if they leave it by more than they jitter, as at a gap."""
    blocks = min(len(stamps) // _FEWEST_IN_BLOCK, _BLOCKS)
    if blocks < _FEWEST_BLOCKS:
        return None
    centred, elapsed = ticks - ticks.mean(), stamps - stamps[0]
    interval = centred @ elapsed / (centred @ centred)
    line = elapsed.mean() + interval * centred
    parts = np.array_split(elapsed - line, blocks)
    jitter = np.sqrt(np.median([np.var(part) for part in parts]))
    wander = np.ptp([part.mean() for part in parts])
    return stamps[0] + line if wander <= max(jitter, _EXACT * interval) else None

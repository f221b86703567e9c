"""The even clock behind timestamps that jitter, skip samples or stall."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks, chunkwise

_STALL_INTERVALS = 5.5  # a few lost samples can be bridged; a longer gap cannot
_STALL_OVER_USUAL = 4.0  # times the longest usual step, where samples are stamped in batches
# The stamps' departure from a line is averaged over blocks. With few, the line would hide a gap.
_BLOCKS, _FEWEST_BLOCKS, _FEWEST_IN_BLOCK = 16, 4, 24
_PHASE_SAMPLES = 41  # averaged for the clock's phase, which leaves a sixth of the jitter
_EXACT = 1e-3  # of an interval: a departure this small is the stamps' printed digits
_ROUNDING = 1e-6  # of an interval: a departure this small is the arithmetic's
_MEDIAN_OF = 5


def is_even(stamps: Array, interval: float | None = None, tolerance: float = _ROUNDING) -> bool:
    """Say whether two or more stamps are even, to a share of ``interval``: by default their own."""
    interval = interval or (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    departures = (
        stamps[rows] - stamps[0] - interval * np.arange(rows.start, rows.stop)
        for rows in chunks(len(stamps))
    )
    return all(np.abs(part).max() < tolerance * interval for part in departures)


def usual_interval(time: Array) -> float:
    """Give the time from one sample to the next where none is lost."""
    steps = np.diff(time)
    usual = steps[steps <= _stall_limit(steps, float(steps.mean()))]
    mean, median = float(usual.mean()), float(np.median(usual, overwrite_input=True))
    return median if median > mean / 2 else mean  # stamps that come in batches have no usual step


def between_stalls(time: Array) -> list[slice]:
    """Split increasing times wherever too many samples are lost to bridge them."""
    interval, steps = usual_interval(time), np.diff(time)
    stalls = np.flatnonzero(steps > _stall_limit(steps, interval)) + 1
    return [slice(*ends) for ends in pairwise([0, *stalls.tolist(), len(time)])]


def _stall_limit(steps: Array, interval: float) -> float:
    longest_usual = float(np.quantile(steps, 0.98, method="lower"))
    return max(_STALL_INTERVALS * interval, _STALL_OVER_USUAL * longest_usual)


def even_times(stamps: Array) -> Array:
    """Give the times of an even clock that the stamps jitter about, with its lost samples left out.

    Each stretch between stalls has a clock of its own, or keeps its stamps if none fits.
    """
    if len(stamps) < 2 or not np.all(stamps[1:] >= stamps[:-1]) or not np.ptp(stamps):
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
    elapsed_ticks = np.round(np.diff(stamps) / usual_interval(stamps)).sum()
    cycles = (stamps - stamps[0]) * (elapsed_ticks / (stamps[-1] - stamps[0]))
    # Rounding each step by itself would take a late stamp after an early one for a lost sample.
    cycles -= _clock_phase(cycles)
    lost = np.round(cycles, out=cycles)
    lost -= np.arange(len(stamps))
    ticks = np.maximum.accumulate(running_median(lost), out=lost)
    ticks += np.arange(len(stamps))
    return ticks


def _clock_phase(cycles: Array) -> Array:
    """Give how far the stamps near each one lie from whole cycles, unwrapped."""

    def wrapped(part: Array) -> Array:
        window, turned = np.ones(_PHASE_SAMPLES), 2 * np.pi * (part - np.round(part))
        sin, cos = (np.convolve(wave(turned), window, "same") for wave in (np.sin, np.cos))
        return np.arctan2(sin, cos) / (2 * np.pi)

    phase = chunkwise(wrapped, cycles, _PHASE_SAMPLES)
    wraps = np.diff(phase)
    phase[1:] -= np.cumsum(np.round(wraps, out=wraps), out=wraps)
    return phase


def running_median(values: Array) -> Array:
    """Remove lone outliers, and keep steps where they are."""

    def medians(part: Array) -> Array:
        # Neither the least nor the greatest of four is the median of five. Comparing is many times
        # quicker than sorting each window.
        a, b, c, d, e = sliding_window_view(np.pad(part, _MEDIAN_OF // 2, "edge"), len(part))
        one = np.maximum(np.minimum(a, b), np.minimum(c, d))
        other = np.minimum(np.maximum(a, b), np.maximum(c, d))
        return np.clip(e, np.minimum(one, other), np.maximum(one, other))

    return chunkwise(medians, values, _MEDIAN_OF // 2)


def _line(ticks: Array, stamps: Array) -> Array | None:
    """Fit the stamps by a line. None if they leave it by more than they jitter, as at a gap.

    ``ticks`` is overwritten.
    """
    blocks = min(len(stamps) // _FEWEST_IN_BLOCK, _BLOCKS)
    if blocks < _FEWEST_BLOCKS:
        return None
    centred, elapsed = np.subtract(ticks, ticks.mean(), out=ticks), stamps - stamps[0]
    interval = centred @ elapsed / (centred @ centred)
    line = np.multiply(centred, interval, out=centred)
    line += elapsed.mean()
    parts = np.array_split(np.subtract(elapsed, line, out=elapsed), blocks)
    jitter = np.sqrt(np.median([np.var(part) for part in parts]))
    wander = np.ptp([part.mean() for part in parts])
    line += stamps[0]
    return line if wander <= max(jitter, _EXACT * interval) else None

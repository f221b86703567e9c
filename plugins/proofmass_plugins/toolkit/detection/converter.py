"""What an analogue-to-digital converter does to samples: its step (LSB), and clipping."""

from collections.abc import Sequence

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.robust import median
from proofmass_plugins.toolkit.detection.runs import constant_runs

# A step under this share of the range is the converter's. A larger one may be a change of pose
# or speed in noise-free data.
FINE_STEP = 0.02
_MOST_SAMPLES = 20_000  # enough for two neighbouring codes to occur
_OFF_LADDER = 0.05  # in steps: how far the printed digits of scaled codes may move a level
# Printed with few digits, one step shows as two gaps, such as 0.03 and 0.04, within this ratio.
_ONE_STEP = 1.6
_FEWEST_ALIKE, _SHARE_ALIKE = 4, 0.25  # of the gaps: so many are never one step by chance
_FLICKER_SAMPLES = 3  # no pose is held this briefly
_MOST_RUNGS = 4096  # between the two nearest levels of readings that never flicker
_BY_CHANCE = 1e-3  # levels that would lie as near a ladder more often than this show none
# How many times fuller than its neighbour a signal's last level can be without clipping. Noise
# thins out toward its extremes. Motion dwells there: a sine's last level is up to 2.4 times so.
NOISE_PILE_UP, MOTION_PILE_UP = 1.5, 3.0
_PILE_UP_STDS = 4.0  # of a Poisson count, which chance exceeds about once in 10,000


def lsb(samples: Array, largest: float | None = None) -> float:
    """Give the converter's step in one channel, shape (samples,), or 0 if none shows.

    It is the smallest gap between levels that lie on a ladder, as nearly as their printed digits
    allow. A gap of ``largest`` or more, by default `FINE_STEP` of the range, counts only if the
    reading flickers by it.
    """
    some = samples[:: len(samples) // _MOST_SAMPLES + 1]
    gaps = np.diff(np.unique(some[np.isfinite(some)]))
    if not len(gaps) or np.isinf(gaps.min()):  # the levels may be so far apart as to overflow
        return 0.0
    step = float(gaps.min())
    if step < 1e-9 * gaps.sum():  # finer than any converter
        return 0.0
    rungs = gaps / step
    alike = gaps[rungs < _ONE_STEP]
    # A smooth signal has gaps that are alike too, but does not repeat its levels.
    many = max(_FEWEST_ALIKE, _SHARE_ALIKE * len(gaps)) <= len(alike) and 2 * len(gaps) < len(some)
    on_ladder = median(np.abs(rungs - rungs.round())) <= _OFF_LADDER
    step = float(alike.mean())
    if not (on_ladder or many):
        return step if _flickers(samples, step) else 0.0
    limit = FINE_STEP * gaps.sum() if largest is None else largest
    return step if step < limit or _flickers(samples, step) else 0.0


def lsbs(values: Array, largest: float | None = None) -> Array:
    """Give the `lsb` of each channel of shape (samples, channels)."""
    return np.array([lsb(column, largest) for column in values.T])


def common_lsb(levels: Sequence[Array]) -> float:
    """Give the step of a ladder that holds each channel's constant readings, or 0 if none shows.

    The channels share the step, but not the zero. No two levels need be neighbouring codes.
    """
    gaps = np.unique(np.concatenate([np.zeros(0), *(np.diff(np.unique(c)) for c in levels)]))
    gaps = gaps[gaps > 1e-9 * gaps.max(initial=0)]
    if len(gaps) < 2:
        return 0.0
    counts = np.arange(1, _MOST_RUNGS + 1)
    rungs = np.outer(counts, gaps / gaps[0])
    off = np.abs(rungs - rungs.round()).max(axis=1)
    distinct = 1 + np.sum(np.diff(rungs.round(), axis=1) > 0, axis=1)
    steps = gaps[-1] / rungs[:, -1].round()
    chance = (2 * off) ** (distinct - 1) * counts**2
    fits = (off < _OFF_LADDER) & (chance < _BY_CHANCE) & (steps < FINE_STEP * gaps[-1])
    return float(steps[fits][0]) if fits.any() else 0.0


def _flickers(samples: Array, step: float) -> bool:
    """Say whether the reading leaves a level by one step and is back within a few samples."""
    parts = chunks(len(samples), overlap=_FLICKER_SAMPLES + 1)
    return any(_holds_flicker(samples[part], step) for part in parts)


def _holds_flicker(samples: Array, step: float) -> bool:
    starts, stops = constant_runs(samples).T
    levels, brief = samples[starts], stops - starts <= _FLICKER_SAMPLES
    by_one_step = np.abs(levels[1:-1] - levels[:-2]) < 1.5 * step
    return bool(np.any(brief[1:-1] & by_one_step & (levels[2:] == levels[:-2])))


def piles_up(at_extreme: float, beside: float, natural: float) -> bool:
    """Say whether more samples sit at an extreme than ``natural`` times those beside it can be."""
    expected = natural * beside
    return bool(at_extreme > expected + _PILE_UP_STDS * np.sqrt(expected + 1))


def clipped_levels(samples: Array, natural: float) -> list[tuple[float, int]]:
    """Give each extreme of one channel at which samples pile up, with their number."""
    levels, counts = np.unique(samples, return_counts=True)
    ends = ((0, counts[1:3]), (-1, counts[-3:-1]))
    return [
        (float(levels[end]), int(counts[end]))
        for end, beside in ends
        if len(beside) and piles_up(counts[end], beside.max(), natural)
    ]

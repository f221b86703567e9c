"""The sample rate of a long record, and the samples that its clock shows to be lost."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.noise.record import CHUNK, Indices
from proofmass_plugins.toolkit.arrays import Array

_SAME_RATE = 1e-3  # relative; one clock drifts far less than this between files
_CLEAN_SHARE = 0.98  # of the time steps: if so many are whole intervals, the clock has no jitter


def rate_and_gaps(
    parts: Sequence[Recording], ctx: Context
) -> tuple[float, tuple[Indices, Indices]]:
    """Give the rate, and where the clock skips and by how many samples."""
    rates, places, sizes, start = [], [], [], 0
    for part in parts:
        if part.timebase.uneven and part.rate:
            rate, at, lost = _clock_gaps(part, ctx)
            places.append(start + at)
            sizes.append(lost)
        else:
            rate = part.even_rate()
        rates.append(rate)
        start += part.samples
    if np.ptp(rates) > _SAME_RATE * rates[0]:
        raise DataError(
            f"the files' rates differ, from {min(rates):g} to {max(rates):g} Hz",
            "analyse them apart with `proofmass batch`",
        )
    none = np.zeros(0, np.int64)
    return rates[0], (np.concatenate([none, *places]), np.concatenate([none, *sizes]))


def _clock_gaps(recording: Recording, ctx: Context) -> tuple[float, Indices, Indices]:
    """Tell lost samples from the jitter of a host that stamps an even stream as it arrives."""
    blocks = _time_steps(recording)
    first = next(blocks)
    some = first * (recording.rate or 1)
    clean = np.mean((np.abs(some - np.round(some)) < 0.25) & (some > 0.5)) > _CLEAN_SHARE
    # On a clean clock one lost sample shows. With jitter, a gap must far exceed the usual steps.
    longest = (1.5 if clean else max(2.5, 2 * np.quantile(some, 0.99))) / (recording.rate or 1)
    places, lengths, count, elapsed, shortest = [], [], 0, 0.0, np.inf
    for steps in chain([first], blocks):
        at = np.flatnonzero(np.abs(steps) > longest)
        places.append(count + at + 1)
        lengths.append(steps[at])
        count, shortest = count + len(steps), min(shortest, steps.min())
        elapsed += steps.sum() - steps[at].sum()
    gaps = np.concatenate(lengths)
    if not elapsed > 0:
        recording.even_rate()
    rate = (count - len(gaps)) / elapsed
    if not clean or shortest <= 0:
        ctx.warn(
            "uneven_time",
            f"{recording.name} has {recording.timebase.uneven}; between gaps its samples were "
            f"taken as evenly spaced at {rate:.6g} Hz, so state `rate` if that is wrong",
        )
    return rate, np.concatenate(places), np.maximum(np.round(gaps * rate) - 1, 1).astype(np.int64)


def _time_steps(recording: Recording) -> Iterator[Array]:
    """Yield the time from each sample to the next, a block at a time."""
    last = np.zeros(0)
    for block in recording.blocks([Recording.TIME], CHUNK + 1):
        yield np.diff(block[Recording.TIME], prepend=last)
        last = block[Recording.TIME][-1:]

"""An evenly sampled recording on another even grid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp import interpolation
from proofmass_plugins.toolkit.dsp.signals import KnownRuns, uncertainties
from proofmass_plugins.toolkit.streams import SAME_TIME, Block, band_limited, pieces

_ON_SAMPLE = 1e-6  # of a sample: this near is the same time
_AT_ONCE = 1 << 14  # new samples
_WIDEST = 1000  # the greatest factor of one stage, if the whole factor can be split


def decimated(
    recording: Recording, chosen: Sequence[Channel], factor: int, ctx: Context
) -> Recording:
    """Keep every ``factor``-th sample, in stages that keep the kernels short."""
    stage = next((n for n in range(min(factor, _WIDEST), 1, -1) if factor % n == 0), factor)
    result = regridded(recording, chosen, stage, 0.0, None, ctx)
    return result if stage == factor else decimated(result, chosen, factor // stage, ctx)


def at_rate(
    recording: Recording,
    chosen: Sequence[Channel],
    rate: float,
    t0: float,
    count: int,
    ctx: Context,
) -> Recording:
    """Give ``count`` samples from the time ``t0`` on. They must lie within the recording."""
    ratio = recording.even_rate() / rate
    first = (t0 - recording.timebase.t0) * recording.even_rate()
    # A rate from timestamps is seldom exact, but may be near enough over the whole recording.
    if round(ratio) and abs(ratio - round(ratio)) * count + abs(first - round(first)) < SAME_TIME:
        ratio, first = round(ratio), round(first)
    if ratio >= 2 and not (ratio <= _WIDEST and ratio % 1 == first % 1 == 0):
        factor = int(min(ratio, _WIDEST))
        coarse = regridded(recording, chosen, factor, max(round(first), 0) % factor, None, ctx)
        return at_rate(coarse, chosen, rate, t0, count, ctx)
    result = regridded(recording, chosen, ratio, first, count, ctx)
    return result.replace(timebase=replace(result.timebase, rate=rate, t0=t0, stamped=False))


def regridded(
    recording: Recording,
    chosen: Sequence[Channel],
    ratio: float,
    first: float,
    count: int | None,
    ctx: Context,
) -> Recording:
    """Give the samples at positions ``first + k * ratio``; by default up to the last old one.

    Channels that are not ``chosen`` hold their latest value. Uncertainties are joined by lines.
    """
    margin = interpolation.reach(ratio) + 1
    shortest = math.ceil(2 * ratio) if interpolation.lowers_rate(ratio) else 1
    stretches = {c.name: KnownRuns(recording, c.name, ctx, shortest) for c in chosen}
    linear = {Recording.TIME, *(c.name for c in uncertainties(recording).values())}

    def sample(name: str, values: NDArray[Any], positions: Array) -> NDArray[Any]:
        if name in stretches:
            return _band_limited(values, positions, ratio, stretches[name])
        if name in linear:
            return np.interp(positions, np.arange(len(values)), values)
        return values[np.clip(positions.astype(np.intp), 0, len(values) - 1)]

    def source(names: Sequence[str]) -> Iterator[Block]:
        for block, positions in _parts(recording, names, ratio, first, count, margin):
            yield {name: sample(name, block[name], positions) for name in names}

    old, rate = recording.timebase, recording.even_rate()
    known = recording.length
    result = recording.replace(
        source=source,
        timebase=replace(old, rate=rate / ratio, t0=old.t0 + first / rate),
        length=count or (known and int((known - 1 - first) / ratio + _ON_SAMPLE) + 1),
    )
    lowered = interpolation.lowers_rate(ratio)
    return band_limited(result, interpolation.PASS_BAND * rate / ratio if lowered else None)


def _parts(
    recording: Recording,
    names: Sequence[str],
    ratio: float,
    first: float,
    count: int | None,
    margin: int,
) -> Iterator[tuple[Block, Array]]:
    """Yield the old samples around some new ones, and the positions of those among them."""
    done = 0
    for piece in pieces(recording, names, margin):
        size = len(piece.block[names[0]])
        is_last = piece.origin + size == piece.stop
        stop = math.floor((piece.stop - is_last - first) / ratio + _ON_SAMPLE) + 1
        stop = stop if count is None else count if is_last else min(stop, count)
        for start in range(done, stop, _AT_ONCE):
            numbers = np.arange(start, min(start + _AT_ONCE, stop))
            positions = _snapped(first - piece.origin + numbers * ratio)
            near = slice(max(int(positions[0]) - margin, 0), int(positions[-1]) + margin + 1)
            yield {name: piece.block[name][near] for name in names}, positions - near.start
        if (done := max(done, stop)) == count:
            return


def _snapped(positions: Array) -> Array:
    whole = np.round(positions)
    return np.where(np.abs(positions - whole) < _ON_SAMPLE, whole, positions)


def _band_limited(values: Array, positions: Array, ratio: float, stretches: KnownRuns) -> Array:
    result = np.full(len(positions), np.nan)
    for start, stop in stretches(values):
        # After a first stage, the outermost new samples may lie just beyond the coarse ones.
        low = np.searchsorted(positions, start) if start else 0
        high = np.searchsorted(positions, stop - 1, "right") if stop < len(values) else len(result)
        if high > low:
            inside = positions[low:high] - start
            result[low:high] = interpolation.band_limited_values(values[start:stop], inside, ratio)
    return result

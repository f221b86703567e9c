"""Putting a vibration on an even grid, in spite of jitter, lost samples and stalls.

Jitter is mostly in the timestamps alone, while the converter runs evenly. Interpolating by such
stamps would turn it into noise in proportion to the vibration, so the signals decide.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from proofmass import Channel, Context, Recording, Timebase
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.reading.selection import with_origin
from proofmass_plugins.toolkit.sample_clock import is_even
from proofmass_plugins.toolkit.sensors.loading import load
from proofmass_plugins.toolkit.streams import SAME_TIME

DEGREE = 5  # of the splines: at 20 samples a period they miss a sine by under 1e-4
_FEWEST_STAMPS = 64
_PHASE_STAMPS = 65  # over which jitter averages out, while the clock's phase hardly moves
_STALL = 20  # intervals: after so long a gap the converter may have started anew
_RESTART_STDS = 5.0
_LATEST_STAMP = 5.0  # intervals by which a stamp may be off if no sample is lost
_MOSTLY_LOST = 10  # times as many places on the grid as samples: a clock has jumped
_CLEARLY_SMOOTHER = 0.8


def evened(recording: Recording, channels: Sequence[Channel], ctx: Context) -> Recording:
    """Give these channels of a stamped recording on an even grid. A long gap is NaN.

    Stamps that are too disordered for that are left as they are.
    """
    if not (recording.timebase.stamped and recording.rate) or any(c.text for c in channels):
        return recording
    stamps = recording.time()
    places = np.ptp(stamps) * recording.rate
    if not _FEWEST_STAMPS < len(stamps) > places / _MOSTLY_LOST:
        return recording
    if is_even(stamps, 1 / recording.rate, SAME_TIME):
        return recording
    values = load(recording, channels, None)
    if (found := sample_times(stamps, recording.rate, values)) is None:
        return recording
    time, rate = found
    grid = time[0] + np.arange(int(np.ptp(time) * rate + SAME_TIME) + 1) / rate
    start, grid = float(grid[0]), blockwise(partial(_snapped, time=time, rate=rate), grid)
    gridded = interpolate(time, values, grid, DEGREE)
    if recording.timebase.uneven:
        _report(recording, time is stamps, rate, len(grid) - len(time), gridded, ctx)
    columns = {c.name: column for c, column in zip(channels, gridded.T, strict=True)}
    return recording.replace(
        channels=list(channels),
        source=lambda names: ({n: columns[n][p] for n in names} for p in chunks(len(gridded))),
        timebase=Timebase(rate, start, recording.timebase.start),
        length=len(grid),
        metadata=with_origin(recording).metadata,
    )


def sample_times(stamps: Array, rate: float, values: Array) -> tuple[Array, float] | None:
    """Give the times at which ``values`` are smoothest, and their rate.

    They are the ticks of a steady clock, with or without lost samples, or else the stamps.
    """
    candidates = [_on_ticks(stamps, rate), _on_line(stamps, np.arange(len(stamps), dtype=float))]
    if not np.abs(candidates[1][0] - stamps).max() * rate < _LATEST_STAMP:
        del candidates[1]
    best, least = None, np.inf
    for time, own_rate in [*candidates, (stamps, rate)]:
        if np.all(time[1:] > time[:-1]) and (rough := _roughness(time, values)) <= least:
            best, least = (time, own_rate), _CLEARLY_SMOOTHER * rough
    return best


def _on_line(stamps: Array, ticks: Array) -> tuple[Array, float]:
    line, middle = ticks - ticks.mean(), stamps.mean()
    interval = sum(line[p] @ (stamps[p] - middle) for p in chunks(len(line))) / (line @ line)
    line *= interval
    line += middle
    return line, float(1 / interval)


def _on_ticks(stamps: Array, rate: float) -> tuple[Array, float]:
    """Move each stamp to the nearest tick of a steady clock, whose phase may jump in a stall."""
    ticks, parts = _ticks(stamps, rate)
    mean_ticks, mean_stamps = (np.array([x[p].mean() for p in parts]) for x in (ticks, stamps))
    centres = list(zip(parts, mean_ticks, mean_stamps, strict=True))
    for part, tick, _ in centres:
        ticks[part] -= tick
    own_rate = ticks @ ticks / sum(ticks[p] @ (stamps[p] - stamp) for p, _, stamp in centres)
    jumps = (mean_stamps - mean_stamps[0]) * own_rate - (mean_ticks - mean_ticks[0])
    apart = ticks / own_rate
    for (part, tick, stamp), jump in zip(centres, np.round(jumps), strict=True):
        apart[part] += stamp
        ticks[part] += tick + jump
    joined = _on_line(stamps, ticks)
    misfit = np.sum(np.subtract(joined[0], apart, out=ticks) ** 2) / len(parts)
    jitter = np.var(np.subtract(stamps, apart, out=ticks))
    return joined if misfit <= _RESTART_STDS**2 * jitter else (apart, float(own_rate))


def _ticks(stamps: Array, rate: float) -> tuple[Array, list[slice]]:
    """Give the number of each stamp's tick, and the stretches between stalls."""
    cycles = (stamps - stamps[0]) * rate
    stalls = np.flatnonzero(np.diff(cycles) > _STALL) + 1
    parts = [slice(*ends) for ends in pairwise([0, *stalls.tolist(), len(stamps)])]
    phases = np.concatenate([blockwise(_phase, cycles[p], reach=_PHASE_STAMPS) for p in parts])
    for part in chunks(len(phases), overlap=1):
        phases[part] = np.unwrap(phases[part], period=1)
    ticks = np.round(np.subtract(cycles, phases, out=cycles), out=cycles)
    # Jitter may take a stamp to its neighbour's tick, where it then shows as a repeat.
    for at in np.flatnonzero(ticks[1:] == ticks[:-1]):
        if at and ticks[at] - ticks[at - 1] > 1:
            ticks[at] -= 1
        elif at + 2 < len(ticks) and ticks[at + 2] - ticks[at + 1] > 1:
            ticks[at + 1] += 1
    return ticks, parts


def _phase(cycles: Array) -> Array:
    """Give the running circular mean, in cycles."""
    window, half, angles = np.ones(_PHASE_STAMPS), _PHASE_STAMPS // 2, 2 * np.pi * (cycles % 1)
    sine, cosine = (np.convolve(wave(angles), window)[half:-half] for wave in (np.sin, np.cos))
    return np.arctan2(sine, cosine) / (2 * np.pi)


def _roughness(time: Array, values: Array) -> float:
    """Give the geometric mean over the channels of their mean square third divided difference."""
    squares = np.zeros(values.shape[1])
    for part in chunks(len(time) - 3):
        near, changes = (array[part.start : part.stop + 3] for array in (time, values))
        for order in (1, 2, 3):
            changes = np.diff(changes, axis=0) / (near[order:] - near[:-order])[:, None]
        squares += np.sum(changes**2, axis=0, where=np.isfinite(changes))
    return float(np.exp(np.log(squares + 1e-300).mean()))


def _snapped(grid: Array, time: Array, rate: float) -> Array:
    """Move the grid onto the samples that it misses only by rounding, so that those are kept."""
    near = time[np.searchsorted(time, grid - SAME_TIME / rate).clip(max=len(time) - 1)]
    return np.where(np.abs(near - grid) * rate <= SAME_TIME, near, grid)


def _report(
    recording: Recording, by_stamps: bool, rate: float, lost: int, gridded: Array, ctx: Context
) -> None:
    how = "interpolated by its timestamps to" if by_stamps else "taken as sampled at a steady"
    text = f"{recording.name} ({recording.timebase.uneven}) was {how} {rate:.6g} Hz"
    if lost > 0:
        left = np.isnan(gridded).all(axis=1).sum() / rate
        text += f"; {lost:,} samples are lost, and short gaps were bridged by a spline"
        text += f", while {left:.3g} s of longer ones are left out" if left else ""
    ctx.warn("resampled", text)

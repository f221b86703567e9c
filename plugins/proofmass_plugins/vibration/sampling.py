"""Putting a vibration on an even grid, in spite of jitter, lost samples and stalls.

Jitter is mostly in the timestamps alone, while the converter runs evenly. Interpolating by such
stamps would turn it into noise in proportion to the vibration, so the signals decide.
"""

from collections.abc import Sequence

import numpy as np

from proofmass import Channel, Context, Recording, Timebase
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.reading.selection import with_origin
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
    even = stamps[0] + np.arange(len(stamps)) / recording.rate
    places = np.ptp(stamps) * recording.rate
    if not _FEWEST_STAMPS < len(stamps) > places / _MOSTLY_LOST:
        return recording
    if np.abs(stamps - even).max() * recording.rate < SAME_TIME:
        return recording
    values = load(recording, channels, None)
    if (found := sample_times(stamps, recording.rate, values)) is None:
        return recording
    time, rate = found
    grid = time[0] + np.arange(int(np.ptp(time) * rate + SAME_TIME) + 1) / rate
    gridded = interpolate(time, values, _snapped(grid, time, rate), DEGREE)
    if recording.timebase.uneven:
        _report(recording, time is stamps, rate, len(grid) - len(time), gridded, ctx)
    columns = {c.name: column for c, column in zip(channels, gridded.T, strict=True)}
    return recording.replace(
        channels=list(channels),
        source=lambda names: iter([{name: columns[name] for name in names}]),
        timebase=Timebase(rate, float(grid[0]), recording.timebase.start),
        length=len(grid),
        metadata=with_origin(recording).metadata,
    )


def sample_times(stamps: Array, rate: float, values: Array) -> tuple[Array, float] | None:
    """Give the times at which ``values`` are smoothest, and their rate.

    They are the ticks of a steady clock, with or without lost samples, or else the stamps.
    """
    rows = np.arange(len(stamps), dtype=float)
    by_rows = _on_line(stamps, rows)
    candidates = [_on_ticks(stamps, rate)]
    if np.abs(by_rows[0] - stamps).max() * rate < _LATEST_STAMP:
        candidates.append(by_rows)
    best, least = None, np.inf
    for time, own_rate in [*candidates, (stamps, rate)]:
        if np.all(np.diff(time) > 0) and (rough := _roughness(time, values)) <= least:
            best, least = (time, own_rate), _CLEARLY_SMOOTHER * rough
    return best


def _on_line(stamps: Array, ticks: Array) -> tuple[Array, float]:
    centred = ticks - ticks.mean()
    interval = centred @ (stamps - stamps.mean()) / (centred @ centred)
    return stamps.mean() + interval * centred, float(1 / interval)


def _on_ticks(stamps: Array, rate: float) -> tuple[Array, float]:
    """Move each stamp to the nearest tick of a steady clock, whose phase may jump in a stall."""
    cycles = (stamps - stamps[0]) * rate
    part = np.r_[0, np.cumsum(np.diff(cycles) > _STALL)]
    counts = np.bincount(part)
    phasors = np.split(np.exp(2j * np.pi * cycles), np.cumsum(counts)[:-1])
    window, half = np.ones(_PHASE_STAMPS), _PHASE_STAMPS // 2
    smooth = np.concatenate([np.convolve(each, window)[half:-half] for each in phasors])
    ticks = np.round(cycles - np.unwrap(np.angle(smooth)) / (2 * np.pi))
    # Jitter may take a stamp to its neighbour's tick, where it then shows as a repeat.
    for at in np.flatnonzero(np.diff(ticks) == 0):
        if at and ticks[at] - ticks[at - 1] > 1:
            ticks[at] -= 1
        elif at + 2 < len(ticks) and ticks[at + 2] - ticks[at + 1] > 1:
            ticks[at + 1] += 1
    mean_ticks, mean_stamps = (np.bincount(part, x) / counts for x in (ticks, stamps))
    within, own_rate = _on_line(stamps - mean_stamps[part], ticks - mean_ticks[part])
    apart = within + mean_stamps[part]
    jumps = (mean_stamps - mean_stamps[0]) * own_rate - (mean_ticks - mean_ticks[0])
    joined = _on_line(stamps, ticks + np.round(jumps)[part])
    misfit = np.sum((joined[0] - apart) ** 2) / len(counts)
    return joined if misfit <= _RESTART_STDS**2 * np.var(stamps - apart) else (apart, own_rate)


def _roughness(time: Array, values: Array) -> float:
    """Give the geometric mean over the channels of their mean square third divided difference."""
    for order in (1, 2, 3):
        values = np.diff(values, axis=0) / (time[order:] - time[:-order])[:, None]
    squares = np.sum(values**2, axis=0, where=np.isfinite(values))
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

"""What the converter and the logger did to a sensor's samples, and what an integral loses by it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Recording, units
from proofmass_plugins.motion.band import GAP_INTERVALS
from proofmass_plugins.motion.inputs import Readings
from proofmass_plugins.motion.noise_floor import converter_step
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import MOTION_PILE_UP, piles_up
from proofmass_plugins.toolkit.detection.robust import robust_std
from proofmass_plugins.toolkit.detection.runs import Spans, true_runs
from proofmass_plugins.toolkit.detection.spikes import without_spikes

_MOST_SAMPLES = 4000  # enough to know the noise
_MISFIT = np.array([1, -4, 6, -4, 1]) / 6  # a sample minus the cubic through its neighbours
_SPIKE_STDS, _SPIKE_LSBS = 8.0, 4.5  # beyond real noise, and beyond a converter's flicker
_LONE = 8.0  # a spike is this many times any other misfit near it, which a knock or a kink is not
_LEAST_SPIKE = 0.01  # of the range: a real motion is that rough
_REACH = 6  # samples that are near
_FLAT_TOP = 3  # samples; two equal ones may lie on either side of a true peak
_CLEAR_STDS = 3.0  # a true peak has other samples within this much noise of it
_DITHERED = 0.5  # steps of noise, with which no true level reads one code throughout
_RANGES_G, _RANGE_TOLERANCE = np.array([2, 3, 4, 6, 8, 16, 32]), 0.025  # of common accelerometers
# The mean excess of a clipped peak, over the part that was read: the least and the most assumed.
_EXCESS = 0.1, 2.0
_LEAST_JITTER, _JITTER_BLOCK = 0.01, 0.05  # of an interval; seconds over which it is summed
_USUAL_DELAY = 0.02  # seconds: nearly every sensor has a filter, and most delay by less


@dataclass(frozen=True)
class Impulses:
    """Errors in a sensor's integral: their times, and their variances, shape (times, axes)."""

    time: Array
    variance: Array

    def __add__(self, other: "Impulses") -> "Impulses":
        return Impulses(np.r_[self.time, other.time], np.r_[self.variance, other.variance])

    def within(self, edges: Array) -> Array:
        """Sum the worst axis's variances up to each of the times ``edges`` from the one before."""
        bins = np.searchsorted(edges, self.time).clip(0, len(edges) - 1)
        return np.bincount(bins, self.variance.max(axis=1), len(edges)).astype(float)


@dataclass(frozen=True)
class Screened:
    """A sensor's readings without their spikes.

    Attributes
    ----------
    lsb
        Each axis's converter step in the readings' unit, or 0 if none shows.
    lost
        What gaps and clipping hide.
    """

    sensor: Readings
    lsb: Array
    lost: Impulses
    is_clipped: bool


def screen(recording: Recording, time: Array, sensor: Readings, ctx: Context) -> Screened:
    """Mend spikes and find clipping, with a warning of each. ``time`` is that of the readings."""
    raw = [recording[name] for name in sensor.names]
    steps = np.array([converter_step(column) for column in raw])
    steps = np.where(steps > 0, steps, np.max(steps * sensor.gains) / sensor.gains)
    values = _mended(sensor, steps * sensor.gains, ctx)
    lost, is_clipped = lost_in_timing(time, values), False
    for axis, (name, column) in enumerate(zip(sensor.names, raw, strict=True)):
        if len(rows := _clipped_rows(column, steps[axis], recording.channel(name).unit)):
            marks, is_clipped = np.zeros(len(time), dtype=bool), True
            marks[np.searchsorted(time, recording.time()[rows]).clip(0, len(time) - 1)] = True
            lost += _above_range(time, values, axis, true_runs(marks))
            ctx.warn(
                "clipped",
                f"'{name}' is clipped in {len(rows):,} samples, first at "
                f"{time[marks][0] - time[0]:.4g} s into the path, so the band from there on is "
                "widened or withheld; record it again with a wider input range",
            )
    return Screened(replace(sensor, values=values), steps * sensor.gains, lost, is_clipped)


def warn_of_delay(delay: float, velocity: Array, position_u: Array, ctx: Context) -> None:
    """Warn if the delay of the sensor's own filter, in seconds, is long and rules the band."""
    if delay > _USUAL_DELAY and np.any(delay * np.abs(velocity) > position_u):
        ctx.warn(
            "low_passed",
            f"by its noise the sensor has a low-pass filter that delays the path by about "
            f"{1e3 * delay:.0f} ms, so the band is widened while it moves; raise its bandwidth",
        )


def _mended(sensor: Readings, lsb: Array, ctx: Context) -> Array:
    """Bridge the spikes: by a cubic those that brisk motion hides, and the others by a line."""
    values, others = sensor.values, 0
    lone, rough = zip(*map(_lone_misfits, values.T, lsb), strict=True)
    if len(rows := np.unique(np.concatenate(lone))):
        values = values.copy()
        # In all axes, since a calibration spreads a spike over them.
        values[rows] -= _MISFIT @ values[rows[:, None] + np.arange(-2, 3)]
    if any(rough):
        bridged, others = without_spikes(values, lsb)
        values, others = _where_smooth(values, bridged) if others else (values, 0)
    if count := len(rows) + others:
        ctx.warn(
            "spikes",
            f"{count:,} lone samples of {', '.join(sensor.names)} are spikes, and were bridged; "
            "check the wiring and the bus, or sample faster if they are true impacts",
        )
    return values


def _where_smooth(values: Array, bridged: Array) -> tuple[Array, int]:
    """Keep the bridges that leave a smooth signal. The others cut the top off a true impact."""
    rows, axes = np.nonzero(bridged != values)
    near = (rows[:, None] + np.arange(-_REACH, _REACH + 1)).clip(0, len(values) - 1)
    rough = np.abs(np.diff(bridged[near, axes[:, None]], 2)).max(axis=1)
    impacts = _LONE * rough > np.abs(bridged[rows, axes] - values[rows, axes])
    bridged[rows[impacts], axes[impacts]] = values[rows[impacts], axes[impacts]]
    return bridged, int(np.sum(~impacts))


def _lone_misfits(column: Array, lsb: float) -> tuple[NDArray[np.intp], bool]:
    """Index the samples that alone miss a smooth curve, and say whether any at all misses it."""
    misfit = np.convolve(column, _MISFIT, "valid")
    noise = robust_std(misfit[:: len(misfit) // _MOST_SAMPLES + 1])
    limit = max(_SPIKE_STDS * noise, _SPIKE_LSBS * lsb, _LEAST_SPIKE * np.ptp(column))
    large = np.abs(misfit) > limit
    rows = _REACH + np.flatnonzero(large[_REACH:-_REACH])
    for offset, share in enumerate(np.pad(_MISFIT, _REACH - 2), -_REACH):
        left = misfit[rows + offset] - share * misfit[rows]
        rows = rows[_LONE * np.abs(left) < np.abs(misfit[rows])]
    return rows + 2, bool(large.any())


def _clipped_rows(raw: Array, lsb: float, unit: str | None) -> NDArray[np.intp]:
    """Index the samples at either end of the range.

    Without noise a steady acceleration has a flat top too, so there it must lie at a common range.
    """
    found = [np.zeros(0, dtype=np.intp)]
    for top in np.fmax.reduce(raw), np.fmin.reduce(raw):
        if len(rows := np.flatnonzero(raw == top)) < _FLAT_TOP:
            continue
        others = raw[(raw != top) & np.isfinite(raw)]
        if len(others) <= _REACH:
            continue
        noise = robust_std(np.convolve(others, _MISFIT, "valid")) / np.linalg.norm(_MISFIT)
        dithered = noise > max(_DITHERED * lsb, 1e-5 * abs(top - others.mean()))
        suspect = dithered or (lsb and _is_common_range(top, unit))
        if suspect and _piles_up(len(rows), np.abs(others - top), max(noise, lsb)):
            found.append(rows)
    return np.concatenate(found)


def _piles_up(count: int, below: Array, noise: float) -> bool:
    """Judge the ``count`` of samples at an extreme, given how far each other one is from it."""
    beside = np.count_nonzero(below == below.min())
    if below.min() > _CLEAR_STDS * noise:
        return bool(count >= MOTION_PILE_UP * beside)
    return piles_up(float(count), float(beside), MOTION_PILE_UP)


def _is_common_range(level: float, unit: str | None) -> bool:
    if not units.compatible(unit, "g"):
        return False
    ratios = abs(level) * units.factor(unit, "g") / _RANGES_G
    return bool(np.any(np.abs(ratios - 1) < _RANGE_TOLERANCE))


def _above_range(time: Array, values: Array, axis: int, runs: Spans) -> Impulses:
    """Judge what each clipped peak hides by how steeply the reading reaches it."""
    column, step = values[:, axis], (time[-1] - time[0]) / (len(time) - 1)
    (first, stop), counts = runs.T, np.diff(runs)[:, 0]
    flanks = column[np.clip([first - 2, first - 1, first, stop, stop + 1], 0, len(column) - 1)]
    slope = np.abs(flanks[[0, 1, 2, 3]] - flanks[[1, 2, 3, 4]]).max(axis=0)
    height = np.abs(column[first] - np.median(column))
    excess = np.clip(slope * counts / 4, _EXCESS[0] * height, _EXCESS[1] * height)
    middles = (time[first] + time[stop - 1]) / 2
    # The peaks err alike, so their errors add up in size and not in squares.
    sizes = excess * counts * step
    return Impulses(middles, np.outer(sizes * sizes.sum(), np.eye(values.shape[1])[axis]))


def lost_in_timing(time: Array, values: Array) -> Impulses:
    """Give what gaps and the jitter of the times cost an integral."""
    steps = np.diff(time)
    some = steps[:: len(steps) // _MOST_SAMPLES + 1]
    usual = float(np.median(some))
    lost, jitter = _in_gaps(time, values, usual), robust_std(some - usual) / np.sqrt(2)
    if jitter < _LEAST_JITTER * usual:
        return lost
    # A time that is off lengthens one interval and shortens the next.
    starts = np.arange(0, len(steps), max(round(_JITTER_BLOCK / usual), 1))
    changes = np.add.reduceat(np.diff(values, axis=0) ** 2, starts)
    return lost + Impulses(time[starts + 1], jitter**2 * changes)


def _in_gaps(time: Array, values: Array, usual: float) -> Impulses:
    """Judge each gap by what bridging as long a time would miss, just before it and just after."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > GAP_INTERVALS * usual)
    counts = np.round(steps[gaps] / usual).astype(int)
    variance = np.zeros((len(gaps), values.shape[1]))
    for count in np.unique(counts):
        own = counts == count
        # A cubic bridges one lost sample. Across more it is hardly better than a line.
        weights = (
            _MISFIT if count == 2 else np.r_[(1 - count) / 2, np.ones(count - 1), (1 - count) / 2]
        )
        for first in gaps[own] + 1 - len(weights), gaps[own] + 1:
            beside = values[(first[:, None] + np.arange(len(weights))).clip(0, len(time) - 1)]
            variance[own] += (usual * weights @ beside) ** 2 / 2
    return Impulses(time[gaps] + steps[gaps] / 2, variance)

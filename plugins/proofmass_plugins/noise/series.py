"""Long records at rest, loaded a few channels at a time, with their gaps kept apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sensors.channels import GYRO, SENSOR, kind_of
from proofmass_plugins.toolkit.sensors.choosing import unassigned, with_role

Indices = NDArray[np.int64]
CHUNK = 1 << 18
_MOST_VALUES = 60_000_000  # channels are loaded together while they stay below this
_FEWEST_SAMPLES = 8
_SAME_RATE = 1e-3  # relative; one clock drifts far less than this between files
_CLEAN_SHARE = 0.98  # of the time steps: if so many are whole intervals, the clock has no jitter


@dataclass(frozen=True)
class Record:
    """One channel's finite samples minus their ``mean``, end to end.

    ``padded`` holds a zero and then the samples, so that it can be integrated in place. Before
    the sample ``gaps[k]``, ``lost[k]`` samples are missing.
    """

    name: str
    unit: str | None
    rate: float
    mean: float
    padded: Array
    gaps: Indices
    lost: Indices

    @property
    def values(self) -> Array:
        """The samples."""
        return self.padded[1:]

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last, with the gaps."""
        return float(len(self.values) + self.lost[self.gaps > 0].sum()) / self.rate

    @cached_property
    def _lost_before(self) -> Indices:
        return np.r_[0, np.cumsum(self.lost)]

    def ticks(self, indices: NDArray[np.number]) -> Array:
        """Give the times of these samples, in sample intervals since the recording began."""
        lost = self._lost_before[np.searchsorted(self.gaps, indices, "right")]
        return np.add(indices, lost, dtype=float)

    def runs(self, longest_gap: float) -> Indices:
        """Give the start and stop, shape (runs, 2), of the stretches with no longer gap."""
        edges = np.r_[0, self.gaps[(self.lost > longest_gap) & (self.gaps > 0)], len(self.values)]
        return np.column_stack([edges[:-1], edges[1:]])


def sensor_channels(recording: Recording) -> list[Channel]:
    """List the channels that were named, or else every numeric one that may be a sensor's."""
    if named := with_role(recording, SENSOR):
        return named + with_role(recording, GYRO)
    free = [c for c in unassigned(recording) if kind_of(c) not in ("other", "reference")]
    return [channel for channel in recording.channels if channel.role == GYRO or channel in free]


def records(data: Dataset, ctx: Context, integrated: bool = False) -> Iterator[Record]:
    """Yield each sensor channel that varies. Files with the same channels are parts of one record.

    ``integrated`` channels are differenced.
    """
    parts, channels = _choose(data, ctx)
    rate, clock_gaps = _timing(parts, ctx)
    total = sum(part.samples for part in parts)
    together, found = max(_MOST_VALUES // max(total, 1), 1), False
    for first in range(0, len(channels), together):
        group = channels[first : first + together]
        loaded = _load(parts, group, total)
        for channel in group:
            record = _without_gaps(channel, loaded.pop(channel.name), rate, clock_gaps, integrated)
            if _usable(record, len(channels) == 1 or total <= _FEWEST_SAMPLES, ctx):
                found = True
                yield record
            del record  # the next channel needs its memory
    if not found:
        raise DataError(
            "every channel is constant or empty, so there is no noise to measure",
            "check that the sensor is connected, and that its noise exceeds one LSB",
        )


def _choose(data: Dataset, ctx: Context) -> tuple[list[Recording], list[Channel]]:
    best = max(data, key=lambda recording: len(sensor_channels(recording)))
    channels = sensor_channels(best) or [c for c in best.channels if not c.text]
    if not channels or any(channel.text for channel in channels):
        raise DataError(
            f"{best.name} holds text where numbers are needed",
            "name numeric `channels`; `proofmass inspect FILE` lists them",
        )
    parts = [r for r in data if all(channel.name in r.names for channel in channels)]
    for other in data:
        if other not in parts and (left := sensor_channels(other)):
            ctx.warn(
                "channel_skipped",
                f"{', '.join(c.name for c in left)} of {other.name} are on another time base, and "
                "were left out; name them in `channels` for a run of their own",
            )
    if len(parts) > 1:
        ctx.warn(
            "files_joined",
            f"the {len(parts)} files were taken as consecutive parts of one record; for a result "
            "from each, use `proofmass batch`",
        )
    return parts, channels


def _timing(parts: Sequence[Recording], ctx: Context) -> tuple[float, tuple[Indices, Indices]]:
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
    steps = np.diff(recording.time())
    some = steps[:CHUNK] * (recording.rate or 1)
    clean = np.mean((np.abs(some - np.round(some)) < 0.25) & (some > 0.5)) > _CLEAN_SHARE
    # On a clean clock one lost sample shows. With jitter, a gap must far exceed the usual steps.
    longest = (1.5 if clean else max(2.5, 2 * np.quantile(some, 0.99))) / (recording.rate or 1)
    at = np.flatnonzero((steps > longest) | (steps < -longest))
    elapsed = steps.sum() - steps[at].sum()
    if not elapsed > 0:
        recording.even_rate()
    rate = (len(steps) - len(at)) / elapsed
    if not clean or steps.min() <= 0:
        ctx.warn(
            "uneven_time",
            f"{recording.name} has {recording.timebase.uneven}; between gaps its samples were "
            f"taken as evenly spaced at {rate:.6g} Hz, so state `rate` if that is wrong",
        )
    return rate, at + 1, np.maximum(np.round(steps[at] * rate) - 1, 1).astype(np.int64)


def _load(parts: Sequence[Recording], channels: Sequence[Channel], total: int) -> dict[str, Array]:
    loaded, at = {channel.name: np.zeros(total + 1) for channel in channels}, 1
    for part in parts:
        stated = {c.name: (part.channel(c.name).unit, c.unit) for c in channels}
        for block in part.blocks(list(loaded)):
            for name, values in block.items():
                unit, wanted = stated[name]
                same = unit == wanted or wanted is None
                loaded[name][at : at + len(values)] = (
                    values if same else units.convert(values, unit, wanted or "")
                )
            at += len(values)
    return loaded


def _without_gaps(
    channel: Channel, padded: Array, rate: float, clock: tuple[Indices, Indices], integrated: bool
) -> Record:
    """Drop what is not finite and centre the rest, all in place."""
    unit, (places, sizes) = channel.unit, clock
    if integrated:
        _difference(padded[1:], rate)
        padded, unit = padded[:-1] if len(padded) > 1 else padded, units.divide(unit, "s")
        padded[places] = np.nan  # the difference across a gap is not a sample
    values, kept, missing = padded[1:], 0, [np.zeros(0, np.int64)]
    for start in range(0, len(values), CHUNK):
        chunk = values[start : start + CHUNK]
        if not (finite := np.isfinite(chunk)).all():
            missing.append(start + np.flatnonzero(~finite))
            chunk = chunk[finite]
        if missing[1:]:
            values[kept : kept + len(chunk)] = chunk
        kept += len(chunk)
    holes = np.concatenate(missing)
    before = np.r_[holes - np.arange(len(holes)), places - np.searchsorted(holes, places)]
    gaps, which = np.unique(before, return_inverse=True)
    lost = np.bincount(which, np.r_[np.ones(len(holes)), sizes], len(gaps)).astype(np.int64)
    # Subtracting a sample first is exact, however large the offset.
    values, mean = values[:kept], 0.0
    if kept:
        first = float(values[0])
        values -= first
        rest = float(values.mean())
        values -= rest
        mean = first + rest
    inside = gaps < kept
    return Record(channel.name, unit, rate, mean, padded[: kept + 1], gaps[inside], lost[inside])


def _difference(values: Array, rate: float) -> None:
    with np.errstate(invalid="ignore"):
        for start, stop in pairwise([*range(0, len(values) - 1, CHUNK), len(values) - 1]):
            values[start:stop] = np.diff(values[start : stop + 1]) * rate


def _usable(record: Record, needed: bool, ctx: Context) -> bool:
    count = len(record.values)
    if count < _FEWEST_SAMPLES and needed:
        raise DataError(
            f"the record is too short: '{record.name}' has {count} samples",
            "record the sensor at rest for minutes, or for hours to see its drift",
        )
    if count < _FEWEST_SAMPLES or not record.values.any():
        fault = "is constant" if count >= _FEWEST_SAMPLES else f"has only {count} samples"
        ctx.warn("channel_skipped", f"'{record.name}' {fault}, and was left out")
        return False
    if lost := int(record.lost.sum()):
        ctx.warn(
            "gaps",
            f"'{record.name}' has {len(record.gaps):,} gap{'s' if len(record.gaps) > 1 else ''}: "
            f"{lost:,} samples are missing ({100 * lost / (count + lost):.2g} %), at most "
            f"{record.lost.max() / record.rate:.3g} s at once; nothing was filled in",
        )
    return True

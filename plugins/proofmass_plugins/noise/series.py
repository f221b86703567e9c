"""Long records at rest, loaded a few channels at a time, with their gaps kept apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.noise.cleaning import cleaned
from proofmass_plugins.noise.record import CHUNK, Indices, Record
from proofmass_plugins.noise.sources import Stream, find_streams
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.reading.selection import MASKS
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.sensors.channels import kind_of, of_kind
from proofmass_plugins.toolkit.sensors.checks import check_columns
from proofmass_plugins.toolkit.sensors.faults import OVERLOAD
from proofmass_plugins.toolkit.sensors.grouping import split

_MOST_VALUES = 60_000_000  # channels are loaded together while they stay below this
_FEWEST_SAMPLES = 8
_SAME_RATE = 1e-3  # relative; one clock drifts far less than this between files
_FLAT_SHARE = 0.4  # of its edge: below this, `band_hz` takes about 0.1 % of the power
_SETTLING_CYCLES = 1  # of that frequency; for so long at each end, the filter passes more noise
_CLEAN_SHARE = 0.98  # of the time steps: if so many are whole intervals, the clock has no jitter


def records(
    data: Dataset, ctx: Context, integrated: bool = False, imu: bool = False
) -> Iterator[Record]:
    """Yield each sensor channel that varies. Files with the same channels are parts of one record.

    ``integrated`` channels are differenced. For ``imu``, see `find_streams`; the slower of its two
    time bases comes first.
    """
    streams, found = find_streams(data, ctx, integrated, imu), False
    names = [channel.name for stream in streams for channel in stream.channels]
    for stream in sorted(streams, key=lambda stream: stream.parts[0].rate or 0):
        for record in _records(stream, ctx, integrated, len(names) == 1):
            found = True
            if names.count(record.name) > 1:  # as when both sensors have x, y and z
                metadata = stream.parts[0].metadata
                prefix = metadata.get("group") or stream.parts[0].name
                record = replace(record, name=f"{prefix}/{record.name}")
            yield record
            del record  # the next channel needs its memory
    if not found:
        raise DataError(
            "every channel is constant or empty, so there is no noise to measure",
            "check that the sensor is connected, and that its noise exceeds one LSB",
        )


def _records(stream: Stream, ctx: Context, integrated: bool, alone: bool) -> Iterator[Record]:
    parts, channels = stream.parts, stream.channels
    top_hz = _top_of_band(parts[0])
    rate, (places, sizes) = _timing(parts, ctx)
    # Times count from the file's first sample, also where `during` has cut it off.
    if lead := round(Timeline(parts[0]).seconds(0) * rate) if ORIGIN in parts[0].metadata else 0:
        places, sizes = np.r_[0, places], np.r_[lead, sizes]
    total = sum(part.samples for part in parts)
    # A filter or a new grid may widen each gap that the user made, but adds none.
    expected = sum(part.metadata.get(MASKS, 0) for part in parts) + bool(lead or top_hz)
    unsettled = round(_SETTLING_CYCLES * rate / top_hz) if top_hz else 0
    together = max(_MOST_VALUES // max(total, 1), 1)
    for first in range(0, len(channels), together):
        group = channels[first : first + together]
        loaded = _load(parts, group, total)
        _check({name: padded[1:] for name, padded in loaded.items()}, group, parts[0], ctx)
        for channel in group:
            padded = loaded.pop(channel.name)
            padded[1 : 1 + unsettled] = padded[len(padded) - unsettled :] = np.nan
            record = _without_gaps(channel, padded, rate, (places, sizes), integrated)
            if _usable(record, alone or total <= _FEWEST_SAMPLES, ctx):
                _warn_of_gaps(record, expected, ctx)
                yield cleaned(replace(record, top_hz=top_hz), ctx)
            del record, padded


def _top_of_band(recording: Recording) -> float | None:
    """Give the frequency up to which ``band_hz`` leaves the noise as it was."""
    low, high = recording.metadata.get("band_hz") or (0, None)
    if low:
        raise DataError(
            f"`band_hz` removes all below {low:g} Hz, and with it the drift that is to be measured",
            f'give a low edge of 0, as in --set "band_hz=[0, {high:g}]"',
        )
    return high and _FLAT_SHARE * high


def _check(
    columns: Mapping[str, Array], channels: Sequence[Channel], recording: Recording, ctx: Context
) -> None:
    """Name faulty channels, and take an instrument's overload markers as missing."""
    for name, samples in columns.items():
        if (count := np.count_nonzero(over := (samples > OVERLOAD) | (samples < -OVERLOAD))) > (
            np.count_nonzero(np.isinf(samples[over]))
        ):
            samples[over] = np.nan
            ctx.warn(
                "overload",
                f"'{name}' of {recording.name} is overloaded in {count:,} samples, which were "
                "left out",
            )
    for kind in dict.fromkeys(map(kind_of, channels)):
        for sensor in split(of_kind(channels, kind)):
            check_columns([columns[channel.name] for channel in sensor], sensor, recording, ctx)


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
        padded[places[places > 0]] = np.nan  # the difference across a gap is not a sample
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
    return True


def _warn_of_gaps(record: Record, expected: int, ctx: Context) -> None:
    """Warn of missing samples, unless the gaps are only the ``expected`` that the user made."""
    count, lost = len(record.values), int(record.lost.sum())
    if len(record.gaps) > expected:
        ctx.warn(
            "gaps",
            f"'{record.name}' has {len(record.gaps):,} gap{'s' if len(record.gaps) > 1 else ''}: "
            f"{lost:,} samples are missing ({100 * lost / (count + lost):.2g} %), at most "
            f"{record.lost.max() / record.rate:.3g} s at once; nothing was filled in"
            + (" (this counts what was left out by setting)" if expected else ""),
        )

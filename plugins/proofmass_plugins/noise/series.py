"""Long records at rest, loaded a few channels at a time, with their gaps kept apart."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass.fitting import in_parallel
from proofmass_plugins.noise.cleaning import cleaned
from proofmass_plugins.noise.record import CHUNK, Indices, Record
from proofmass_plugins.noise.sources import Stream, find_streams
from proofmass_plugins.noise.timing import rate_and_gaps
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.reading.selection import MASKS
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.sensors.channels import kind_of, of_kind
from proofmass_plugins.toolkit.sensors.checks import check_columns
from proofmass_plugins.toolkit.sensors.faults import OVERLOAD
from proofmass_plugins.toolkit.sensors.grouping import split

Found = TypeVar("Found")
_MOST_VALUES = 60_000_000  # channels are loaded together while they stay below this
_FEWEST_SAMPLES = 8
_FLAT_SHARE = 0.4  # of its edge: below this, `band_hz` takes about 0.1 % of the power
_SETTLING_CYCLES = 1  # of that frequency; for so long at each end, the filter passes more noise


def record_groups(
    data: Dataset, ctx: Context, integrated: bool = False, imu: bool = False
) -> Iterator[list[Record]]:
    """Yield the sensor channels that vary, in groups of one rate that fit in memory together.

    A group is emptied before the next is loaded. Files with the same channels are parts of one
    record. ``integrated`` channels are differenced. For ``imu``, see `find_streams`; the slower of
    its two time bases comes first.
    """
    streams, found = find_streams(data, ctx, integrated, imu), False
    names = [channel.name for stream in streams for channel in stream.channels]
    for stream in sorted(streams, key=lambda stream: stream.parts[0].rate or 0):
        prefix = stream.parts[0].metadata.get("group") or stream.parts[0].name
        for group in filter(None, _groups(stream, ctx, integrated, len(names) == 1)):
            found = True
            # Names repeat when both sensors have x, y and z.
            group[:] = [
                replace(r, name=f"{prefix}/{r.name}") if names.count(r.name) > 1 else r
                for r in group
            ]
            yield group
            group.clear()
    if not found:
        raise DataError(
            "every channel is constant or empty, so there is no noise to measure",
            "check that the sensor is connected, and that its noise exceeds one LSB",
        )


def analyse_each(analyse: Callable[[Record], Found], data: Dataset, ctx: Context) -> list[Found]:
    """Analyse each record of `record_groups`, those of a group side by side."""
    groups = record_groups(data, ctx)
    return list(ctx.progress(found for group in groups for found in in_parallel(analyse, group)))


def _groups(stream: Stream, ctx: Context, integrated: bool, alone: bool) -> Iterator[list[Record]]:
    parts, channels = stream.parts, stream.channels
    top_hz = _top_of_band(parts[0])
    rate, (places, sizes) = rate_and_gaps(parts, ctx)
    # Times count from the file's first sample, also where `during` has cut it off.
    if lead := round(Timeline(parts[0]).seconds(0) * rate) if ORIGIN in parts[0].metadata else 0:
        places, sizes = np.r_[0, places], np.r_[lead, sizes]
    total = sum(part.samples for part in parts)
    # A filter or a new grid may widen each gap that the user made, but adds none.
    expected = sum(part.metadata.get(MASKS, 0) for part in parts) + bool(lead or top_hz)
    unsettled = round(_SETTLING_CYCLES * rate / top_hz) if top_hz else 0

    def prepared(channel: Channel, padded: Array) -> Record | None:
        padded[1 : 1 + unsettled] = padded[len(padded) - unsettled :] = np.nan
        record = _without_gaps(channel, padded, rate, (places, sizes), integrated)
        if not _usable(record, alone or total <= _FEWEST_SAMPLES, ctx):
            return None
        _warn_of_gaps(record, expected, ctx)
        return cleaned(replace(record, top_hz=top_hz), ctx)

    def records(group: Sequence[Channel]) -> list[Record]:
        loaded = _load(parts, group, total)
        _check({name: padded[1:] for name, padded in loaded.items()}, group, parts[0], ctx)
        return list(filter(None, in_parallel(lambda c: prepared(c, loaded[c.name]), group)))

    together = max(_MOST_VALUES // max(total, 1), 1)
    for first in range(0, len(channels), together):
        yield records(channels[first : first + together])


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
    for name, count in zip(columns, in_parallel(_drop_overloads, columns.values()), strict=True):
        if count:
            ctx.warn(
                "overload",
                f"'{name}' of {recording.name} is overloaded in {count:,} samples, which were "
                "left out",
            )
    for kind in dict.fromkeys(map(kind_of, channels)):
        for sensor in split(of_kind(channels, kind)):
            check_columns([columns[channel.name] for channel in sensor], sensor, recording, ctx)


def _drop_overloads(samples: Array) -> int:
    """Replace overload markers by NaN, and count them. Infinities alone are no markers."""
    if max(np.fmax.reduce(samples, initial=0), -np.fmin.reduce(samples, initial=0)) <= OVERLOAD:
        return 0
    over = (samples > OVERLOAD) | (samples < -OVERLOAD)
    if np.isinf(samples[over]).all():
        return 0
    samples[over] = np.nan
    return int(np.count_nonzero(over))


def _load(parts: Sequence[Recording], channels: Sequence[Channel], total: int) -> dict[str, Array]:
    loaded = {channel.name: np.zeros(total + 1) for channel in channels}

    def pieces() -> Iterator[tuple[int, Mapping[str, Array]]]:
        at = 1
        for part in parts:
            stated = {c.name: (part.channel(c.name).unit, c.unit) for c in channels}
            for block in part.blocks(list(loaded)):
                yield at, {name: _in_unit(block[name], *stated[name]) for name in loaded}
                at += len(block[channels[0].name])

    def store(piece: tuple[int, Mapping[str, Array]]) -> None:
        at, block = piece
        for name, values in block.items():
            loaded[name][at : at + len(values)] = values

    for _ in in_parallel(store, pieces()):
        pass
    return loaded


def _in_unit(values: Array, unit: str | None, wanted: str | None) -> Array:
    return values if wanted is None or unit == wanted else units.convert(values, unit, wanted)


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

"""Finding the pair in a dataset, and putting its reference on the sensor's clock."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.clocks import interpolate, on_times_of, start_offset
from proofmass_plugins.toolkit.reading.selection import during, with_origin
from proofmass_plugins.toolkit.sample_clock import is_even
from proofmass_plugins.toolkit.sections.stated import Span
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, SENSOR, find_channels
from proofmass_plugins.toolkit.sensors.checks import check_readings, note_unused
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.sensors.loading import load
from proofmass_plugins.toolkit.streams import SAME_TIME
from proofmass_plugins.vibration.pairs import Pair, find_pair, find_reference, may_be_reference
from proofmass_plugins.vibration.repair import repaired
from proofmass_plugins.vibration.sampling import DEGREE, evened
from proofmass_plugins.vibration.two_clocks import Signal, of_one_file, of_two_loggers

_HEAD = 1 << 21  # samples of one file that are checked, so that a longer one is never held whole


def one_pair(
    data: Dataset, ctx: Context, invert_reference: bool = False, excluded: Sequence[Span] = ()
) -> Pair:
    """Find the pair in one recording, or in two that each hold one of the channels.

    The ``excluded`` times do not count in relating the clocks.
    """
    references = [r for r in data if with_role(r, REFERENCE)] or [*filter(may_be_reference, data)]
    if len(data) == 2 and len(references) == 1 and not with_role(references[0], SENSOR):
        sensed = next(r for r in data if r is not references[0])
        pair = paired(sensed, references[0], ctx, invert_reference, excluded)
    elif len(data) > 1:
        raise DataError(
            f"one recording is needed, or two of one channel each, but the data hold {len(data)}",
            ", ".join(recording.name for recording in data[:8]),
            "give one file and name its `channels` and `reference`, or use `proofmass batch`",
            'for two loggers, say which is which: --set "files={ref*: {reference: 2}, sen*: '
            '{channels: 2}}"',
        )
    else:
        pair = paired(data[0], None, ctx, invert_reference, excluded)
    note_unused(data, [pair.sensor, find_reference((references or data)[0])], ctx)
    return pair


def paired(
    sensed: Recording,
    referenced: Recording | None,
    ctx: Context,
    invert_reference: bool = False,
    excluded: Sequence[Span] = (),
) -> Pair:
    """Pair a sensor with the reference in another recording, or else in its own."""
    if referenced is None:
        pair = find_pair(sensed, invert_reference)
        whole = mended(sensed, [pair.sensor, pair.reference], ctx)
        return _within(replace(pair, recording=whole), excluded, ctx)
    reference, (sensor,) = find_reference(referenced), find_channels(sensed, counts=(1,))
    # Between two loggers even a slight jitter counts.
    sensed = repaired(evened(sensed, [sensor], ctx), [sensor], ctx)
    referenced = repaired(evened(referenced, [reference], ctx), [reference], ctx)
    readings, values = load(sensed, [sensor], None), load(referenced, [reference], None)
    check_readings(readings, [sensor], sensed, ctx)
    if not np.isfinite(values).any():
        raise DataError(f"the reference '{reference.name}' is empty", "check the file")

    def joined(values: Array) -> Pair:
        return find_pair(_joined(sensed, sensor, reference, values[:, 0]), invert_reference)

    if not (sensed.rate and referenced.rate):
        by_rows = joined(on_times_of(sensed, referenced, values, ctx, DEGREE))
        return _within(by_rows, excluded, ctx)
    # This checks the reference's unit, and tells what it measures.
    sign, integrations = attrgetter("sign", "integrations")(joined(readings))
    clocks = of_two_loggers(
        _sensor_signal(sensed, readings[:, 0], excluded),
        _even_signal(
            referenced.time(), -values if sign < 0 else values, referenced.rate, integrations
        ),
        Timeline(sensed).zero,
        start_offset(referenced, sensed, ctx),
        ctx,
    )
    if clocks is None:
        pair = joined(on_times_of(sensed, referenced, values, ctx, DEGREE))
        ctx.warn(
            "clocks_unmatched",
            f"{sensed.name} and {referenced.name} share no motion by which to check their clocks, "
            "so their times are taken as they stand",
        )
        return pair
    del readings
    wanted = blockwise(clocks.reference_times, sensed.time())
    retimed = interpolate(referenced.time(), values, wanted, DEGREE)
    return replace(joined(retimed), clocks=clocks)


def mended(recording: Recording, channels: Sequence[Channel], ctx: Context) -> Recording:
    """Give a recording with these channels evenly sampled, and their spikes bridged."""
    if recording.timebase.uneven:
        recording = evened(recording, channels, ctx)
    return repaired(recording, channels, ctx)


def _within(pair: Pair, excluded: Sequence[Span], ctx: Context) -> Pair:
    """Retime the reference of one file, if it came from another logger."""
    recording, rate = pair.recording, pair.recording.even_rate()
    readings, values = _head(recording, [pair.sensor, pair.reference])
    if not len(readings):
        return pair
    check_readings(readings[:, None], [pair.sensor], recording, ctx)
    values *= pair.sign
    sensor = _sensor_signal(recording, readings, excluded)
    reference = Signal(_finite(values), sensor.start, rate, pair.integrations)
    if (clocks := of_one_file(sensor, reference, Timeline(recording).zero, ctx)) is None:
        return pair
    time = sensor.start + np.arange(recording.samples) / rate
    whole = load(recording, [pair.reference], None)
    retimed = interpolate(time, whole, blockwise(clocks.reference_times, time), DEGREE)[:, 0]
    joined = _joined(recording, pair.sensor, pair.reference, retimed)
    return replace(find_pair(joined, pair.sign < 0), clocks=clocks)


def _head(recording: Recording, channels: Sequence[Channel]) -> Array:
    """Give a copy of the first samples, shape (channels, samples)."""
    head, count = np.empty((len(channels), min(recording.length or _HEAD, _HEAD))), 0
    for block in recording.blocks([channel.name for channel in channels]):
        part = np.array([values[: _HEAD - count] for values in block.values()])
        head[:, count : count + part.shape[1]] = part
        if (count := count + part.shape[1]) == _HEAD:
            break
    return head[:, :count]


def _finite(values: Array) -> Array:
    """Make what is infinite NaN, in place."""
    values[np.isinf(values)] = np.nan
    return values


def _sensor_signal(recording: Recording, readings: Array, excluded: Sequence[Span]) -> Signal:
    """Make a signal of the readings themselves, in which what is ``excluded`` becomes NaN."""
    timeline, readings = Timeline(recording), _finite(readings)
    for start, stop in excluded:
        readings[timeline.sample(start) : timeline.sample(stop)] = np.nan
    return Signal(readings, recording.timebase.t0, recording.even_rate())


def _even_signal(time: Array, values: Array, rate: float, integrations: int) -> Signal:
    start = float(np.nanmin(time))
    if not is_even(time, 1 / rate, SAME_TIME):
        grid = start + np.arange(round((np.nanmax(time) - start) * rate) + 1) / rate
        values = interpolate(time, values, grid, 3)
    return Signal(values[:, 0], start, rate, integrations)


def _joined(sensed: Recording, sensor: Channel, reference: Channel, values: Array) -> Recording:
    """Put the reference's values beside the sensor's, and keep the span that both cover."""
    if not (known := np.isfinite(values)).any():
        raise DataError(f"'{sensor.name}' or '{reference.name}' is empty", "check the files")
    name = f"{reference.name} (reference)" if reference.name == sensor.name else reference.name
    metadata = with_origin(sensed).metadata
    origin = {**metadata[ORIGIN], "time": -Timeline(sensed).seconds(0)}
    whole = Recording.from_arrays(
        {sensor.name: sensed[sensor.name], name: values},
        {sensor.name: sensor.unit, name: reference.unit},
        rate=sensed.even_rate(),
        name=sensed.name,
        roles={sensor.name: SENSOR, name: REFERENCE},
        metadata={**metadata, ORIGIN: origin},
    )
    timeline = Timeline(whole)
    first, stop = int(known.argmax()), len(known) - int(known[::-1].argmax())
    return during(whole, (timeline.seconds(first), timeline.seconds(stop)))

"""Steps that cut recordings into segments, and give a table with the statistics of each."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Channel,
    Context,
    DataError,
    Dataset,
    Plot,
    Positive,
    Recording,
    Table,
    step,
)
from proofmass_plugins.signal.tables import segment_table, stacked
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.bursts import find_bursts
from proofmass_plugins.toolkit.detection.plateaus import find_plateaus
from proofmass_plugins.toolkit.detection.rests import find_rests
from proofmass_plugins.toolkit.dsp.signals import only, signals
from proofmass_plugins.toolkit.plots import trace_plot
from proofmass_plugins.toolkit.sensors.channels import GYRO, REFERENCE, SENSOR, candidates
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.streams import SAME_TIME, Block, piece_size

Ranges = list[tuple[int, int]]
Keys = Callable[[int, Block], NDArray[Any]]
_MOST_WINDOWS = 2_000_000
_MOST_PLOTS = 6


def _keyed(recording: Recording, keys: Keys) -> Iterator[tuple[NDArray[Any], Block]]:
    """Yield each block with its samples' keys, which ``keys`` makes from its first one's number."""
    done = 0
    names = [*recording.names, Recording.TIME] if recording.timebase.stamped else recording.names
    for block in recording.blocks(names, piece_size(recording)):
        yield keys(done, block), block
        done += len(block[names[0]])


def _numbers(first: int, block: Block) -> Array:
    return np.arange(first, first + len(next(iter(block.values()))), dtype=float)


@step(version=1)
def segment_windows(data: Dataset, ctx: Context, *, window: Positive) -> Table:
    """Give the statistics of every channel over consecutive windows. The last may be shorter.

    Parameters
    ----------
    window
        In seconds.
    """
    tables = [segment_table(r, _keyed(r, _windows(r, window)), ctx) for r in ctx.progress(data)]
    return stacked(tables, data, "Windows")


def _windows(recording: Recording, window: float) -> Keys:
    rate = recording.rate or recording.even_rate()
    if window * rate < 1 - 1e-6 or (recording.length or 0) > _MOST_WINDOWS * window * rate:
        raise DataError(
            f"windows of {window:g} s are too short for {recording.name}, at {rate:.6g} Hz",
            f"each needs a sample, and a table holds at most {_MOST_WINDOWS:,}",
            "choose a longer `window`, or use `decimate`",
        )
    if recording.timebase.uneven:
        origin = recording.timebase.t0 - SAME_TIME / rate
        return lambda _, block: np.floor((block[Recording.TIME] - origin) / window)
    # A sample goes where the middle of its interval lies, so that rounding cannot decide.
    return lambda first, block: np.floor((_numbers(first, block) + 0.499) / (window * rate))


@step(version=1)
def segment_labels(data: Dataset, ctx: Context, *, label: str | None = None) -> Table:
    """Give the statistics of every channel over each run of one label. Blank labels are left out.

    Parameters
    ----------
    label
        The channel whose text or number names the segment. By default the only text channel.
    """
    tables = []
    for recording in ctx.progress(data):
        found = [recording.channel(label)] if label else [c for c in recording.channels if c.text]
        name = only(found, recording, "label", "label", ctx).name
        tables.append(segment_table(recording, _keyed(recording, _labels(name)), ctx, name))
    if not any(map(len, tables)):
        raise DataError("the label is blank in every sample", f"choose with {ctx.setting('label')}")
    return stacked(tables, data, "Labelled segments")


def _labels(name: str) -> Keys:
    return lambda _, block: block[name]


@step(version=2)
def segment_rests(
    data: Dataset,
    ctx: Context,
    *,
    channels: list[str] | None = None,
    min_duration: Positive = 1.0,
) -> Table:
    """Give the statistics of every channel over each stretch in which the sensor lies still.

    Still means as quiet as the quietest tenth of the recording.

    Parameters
    ----------
    channels
        Those that must be still. By default the accelerometer's and the gyroscope's.
    min_duration
        In seconds.
    """

    def watched(recording: Recording) -> list[Channel]:
        sensors = candidates(recording) + candidates(recording, "gyroscope", GYRO)
        return signals(recording, channels) if channels or not sensors else sensors

    def find(values: Array, rate: float) -> Ranges:
        return find_rests(values, rate, min_duration)

    return _found(data, watched, find, "rest", "hold the sensor still for `min_duration`", ctx)


@step(version=1)
def segment_plateaus(
    data: Dataset,
    ctx: Context,
    *,
    channel: str | None = None,
    min_duration: Positive = 1.0,
    max_deviation: Positive | None = None,
) -> Table:
    """Give the statistics of every channel over each stretch of constant speed, standstill too.

    Parameters
    ----------
    channel
        The speed. By default the reference, the channel `speed`, or the only signal.
    min_duration
        In seconds.
    max_deviation
        The largest deviation from a plateau's level, in the speed's unit. By default this follows
        from its noise and ripple.
    """

    def watched(recording: Recording) -> list[Channel]:
        named = signals(recording, [channel]) if channel else with_role(recording, REFERENCE)
        able = signals(recording, None)
        found = named or [c for c in able if c.name.casefold() == "speed"] or able
        return [only(found, recording, "speed", "channel", ctx)]

    def find(values: Array, rate: float) -> Ranges:
        return find_plateaus(values[:, 0], rate, min_duration, max_deviation)

    remedy = "hold each speed for longer, lower `min_duration` or raise `max_deviation`"
    return _found(data, watched, find, "plateau", remedy, ctx)


@step(version=2)
def segment_bursts(
    data: Dataset,
    ctx: Context,
    *,
    channel: str | None = None,
    min_duration: Positive | None = None,
) -> Table:
    """Give the statistics of every channel over each burst of vibration.

    Parameters
    ----------
    channel
        The channel that shows the bursts. By default the sensor's, or the only signal.
    min_duration
        In seconds. By default one and a half periods of the vibration.
    """

    def watched(recording: Recording) -> list[Channel]:
        named = signals(recording, [channel]) if channel else with_role(recording, SENSOR)
        found = named or signals(recording, None)
        return [only(found, recording, "vibration", "channel", ctx)]

    def find(values: Array, rate: float) -> Ranges:
        return find_bursts(values[:, 0], rate, min_duration)

    remedy = "a burst must be four times as strong as quiet stretches of two periods or more"
    return _found(data, watched, find, "burst", remedy, ctx)


def _found(
    data: Dataset,
    watched: Callable[[Recording], Sequence[Channel]],
    find: Callable[[Array, float], Ranges],
    what: str,
    remedy: str,
    ctx: Context,
) -> Table:
    tables: list[Table] = []
    plots: list[Plot] = []
    for recording in ctx.progress(data):
        chosen, rate = watched(recording), recording.even_rate()
        values = recording.array([c.name for c in chosen])
        ranges = find(values, rate)
        if len(plots) < _MOST_PLOTS:
            alike = [at for at, c in enumerate(chosen) if c.unit == chosen[0].unit]
            traces = values[:, alike], [chosen[at].name for at in alike], chosen[0].unit
            plots.append(trace_plot(recording.time(), *traces, ranges))
        if not ranges:
            ctx.warn(f"no_{what}", f"no {what} was found in {recording.name}; {remedy}")
        tables.append(segment_table(recording, _keyed(recording, _within(ranges)), ctx))
    if not any(map(len, tables)):
        where = data[0].name if len(data) == 1 else "any recording"
        raise DataError(f"no {what} was found in {where}", remedy, plots=plots)
    for plot in plots:
        ctx.show(plot)
    return stacked(tables, data, f"{what.capitalize()}s")


def _within(ranges: Ranges) -> Keys:
    starts, stops = np.array([(-1, -1), *ranges]).T

    def keys(first: int, block: Block) -> Array:
        numbers = _numbers(first, block)
        at = np.searchsorted(starts, numbers, "right") - 1
        return np.where(numbers < stops[at], at, np.nan)

    return keys

"""A sweep as the means of short windows, read in blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, Recording, units
from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import lsbs
from proofmass_plugins.toolkit.detection.spikes import without_spikes
from proofmass_plugins.toolkit.poses.columns import celsius
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.checks import check_columns

_WINDOWS = 2000  # in a recording: short enough to cut out a knock, and far shorter than any lag
_BLOCK = 1 << 17


@dataclass(frozen=True)
class Windows:
    """Consecutive windows of one sensor. A window with no complete sample is not among them.

    Attributes
    ----------
    recording
        The index of each one's recording.
    time
        In seconds from its file's first sample, or in samples if that is unknown.
    temperature
        In °C.
    means, stds
        Of each channel's samples, shape (windows, channels).
    samples, spikes
        How many samples count, and how many spikes were bridged.
    lsb
        Each channel's converter step, or 0, in the shape of ``means``.
    """

    recording: NDArray[np.intp]
    time: Array
    temperature: Array
    means: Array
    stds: Array
    samples: Array
    spikes: Array
    lsb: Array

    @classmethod
    def joined(cls, parts: Sequence["Windows"]) -> "Windows":
        """Put windows end to end."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, rows: NDArray[np.bool_]) -> "Windows":
        """Keep some of the windows."""
        return Windows(*(getattr(self, field.name)[rows] for field in fields(self)))


def read_windows(
    recording: Recording,
    index: int,
    channels: Sequence[Channel],
    unit: str | None,
    thermometer: Channel,
    ctx: Context,
) -> Windows:
    """Average a recording's sensor, in ``unit``, and its thermometer."""
    width, timeline = recording.samples // _WINDOWS + 1, Timeline(recording)
    names = [*(channel.name for channel in channels), thermometer.name]
    factors = np.array([units.factor(channel.unit, unit) if unit else 1.0 for channel in channels])
    zero = timeline.origin.get("time", recording.timebase.t0)  # `zero` would load every stamp
    size = max(_BLOCK // width, 1) * width

    def checked() -> Iterator[tuple[Array, Array, list[Array]]]:
        blocks = recording.blocks([*names, Recording.TIME] if timeline.is_timed else names, size)
        for number, block in enumerate(blocks):
            columns = [block[name] for name in names[:-1]]
            if not number:
                check_columns(columns, channels, recording, ctx)
            if timeline.is_timed:
                time = block[Recording.TIME] - zero
            else:
                time = number * size + np.arange(float(len(columns[0])))
            degrees = celsius(block[thermometer.name], thermometer.unit, ctx)
            yield time, degrees, [c * factor for c, factor in zip(columns, factors, strict=True)]

    parts = in_parallel(lambda block: _averaged(index, *block, width), checked())
    return Windows.joined(list(ctx.progress(parts, -(-recording.samples // size))))


def _averaged(index: int, time: Array, degrees: Array, columns: list[Array], width: int) -> Windows:
    values = np.array(columns).T
    steps = lsbs(values, np.inf)
    mended, _ = without_spikes(values, steps)
    degrees = _held(without_spikes(degrees[:, None], lsbs(degrees[:, None], np.inf))[0][:, 0])
    whole = np.isfinite(mended).all(axis=1) & np.isfinite(time + degrees)
    samples = np.add.reduceat(whole, np.arange(0, len(whole), width), dtype=np.intp)
    samples = samples[samples > 0]
    rows = slice(None) if whole.all() else whole

    def total(column: Array) -> Array:
        return np.add.reduceat(column, np.cumsum(samples) - samples, dtype=float)

    means = [total(column[rows]) / samples for column in mended.T]
    squares = [
        total((column[rows] - np.repeat(mean, samples)) ** 2) / samples
        for column, mean in zip(mended.T, means, strict=True)
    ]
    return Windows(
        np.full(len(samples), index),
        total(time[rows]) / samples,
        total(degrees[rows]) / samples,
        np.column_stack(means),
        np.sqrt(np.column_stack(squares)),
        samples.astype(float),
        total((mended != values).sum(axis=1)[rows]),
        np.broadcast_to(steps, (len(samples), len(steps))),
    )


def _held(degrees: Array) -> Array:
    """Bridge the empty cells of a thermometer that is logged less often than the sensor."""
    known = np.flatnonzero(np.isfinite(degrees))
    if len(known) in (0, len(degrees)):
        return degrees
    return np.interp(np.arange(len(degrees)), known, degrees[known], np.nan, np.nan)

"""A sweep as the means of short windows, read in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, Recording, units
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
    parts, done = [], 0
    for block in recording.blocks(
        [*names, Recording.TIME] if timeline.is_timed else names, max(_BLOCK // width, 1) * width
    ):
        columns = [block[name] for name in names[:-1]]
        if not done:
            check_columns(columns, channels, recording, ctx)
        count = len(columns[0])
        time = block[Recording.TIME] - zero if timeline.is_timed else done + np.arange(float(count))
        degrees = celsius(block[thermometer.name], thermometer.unit, ctx)
        parts.append(_averaged(index, time, degrees, np.column_stack(columns) * factors, width))
        done += count
    return Windows.joined(parts)


def _averaged(index: int, time: Array, degrees: Array, values: Array, width: int) -> Windows:
    steps = lsbs(values, np.inf)
    mended, _ = without_spikes(values, steps)
    degrees = _held(without_spikes(degrees[:, None], lsbs(degrees[:, None], np.inf))[0][:, 0])
    whole = np.isfinite(mended).all(axis=1) & np.isfinite(time + degrees)
    numbers, window, samples = np.unique(
        np.flatnonzero(whole) // width, return_inverse=True, return_counts=True
    )

    def mean(column: Array) -> Array:
        return np.bincount(window, column, len(numbers)) / samples

    means = np.column_stack([mean(column) for column in mended[whole].T])
    squares = np.column_stack([mean(column**2) for column in (mended[whole] - means[window]).T])
    spikes = mean((mended != values)[whole].sum(axis=1)) * samples
    return Windows(
        np.full(len(numbers), index),
        mean(time[whole]),
        mean(degrees[whole]),
        means,
        np.sqrt(squares),
        samples.astype(float),
        spikes,
        np.broadcast_to(steps, means.shape),
    )


def _held(degrees: Array) -> Array:
    """Bridge the empty cells of a thermometer that is logged less often than the sensor."""
    known = np.flatnonzero(np.isfinite(degrees))
    if len(known) in (0, len(degrees)):
        return degrees
    return np.interp(np.arange(len(degrees)), known, degrees[known], np.nan, np.nan)

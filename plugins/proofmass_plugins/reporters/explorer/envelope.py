"""One pass over a recording, for the minimum and maximum of each bin of samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Context, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.faults import OVERLOAD

MOST_KEPT = 1 << 21  # samples of a channel that are held to find sections in: 17 MB
GAP_INTERVALS = 5  # a longer gap is left blank, as it is not bridged by interpolation either
_BLOCK = 1 << 17


@dataclass(frozen=True)
class Envelope:
    """A recording in bins of at most ``width`` samples, which also end at gaps.

    Times are those of `sections`. Without a rate they are sample numbers, from 0.

    Attributes
    ----------
    interval
        The usual time from one sample to the next.
    first, last
        The times of each bin's first and last sample, shape (bins,).
    low, high
        By channel name, shape (bins,). NaN where a bin has no finite sample.
    kept, kept_times, stride
        Every ``stride``-th sample of some channels, by name, and their times. An overload is NaN.
    """

    width: int
    interval: float
    first: Array
    last: Array
    low: Mapping[str, Array]
    high: Mapping[str, Array]
    kept: Mapping[str, Array]
    kept_times: Array
    stride: int

    @property
    def end(self) -> float:
        """The time at which the last sample ends."""
        return float(self.last[-1]) + self.interval

    def span(self, start: int, stop: int) -> tuple[float, float]:
        """Give the times of a start and a stop among the kept samples."""
        times = self.kept_times
        return float(times[start]), float(times[stop]) if stop < len(times) else self.end


def envelope_of(
    recording: Recording, names: Sequence[str], bins: int, keep: Sequence[str], ctx: Context
) -> Envelope:
    """Reduce channels to about ``bins`` bins. The recording must have a sample."""
    width, stride = -(-recording.samples // bins), -(-recording.samples // MOST_KEPT)
    interval = 1 / (recording.rate or 1)
    low: dict[str, list[Array]] = {name: [] for name in names}
    high: dict[str, list[Array]] = {name: [] for name in names}
    kept: dict[str, list[Array]] = {name: [] for name in keep}
    first, last, kept_times, done, gaps_left = [], [], [], 0, bins // 4
    size = width * max(_BLOCK // width, 1)
    for times, block in ctx.progress(_timed_blocks(recording, [*names, *keep], size)):
        gaps = 1 + np.flatnonzero(np.diff(times) > GAP_INTERVALS * interval)[:gaps_left]
        starts = np.union1d(np.arange(0, len(times), width), gaps)
        picked = slice(-done % stride, None, stride)
        first.append(times[starts])
        last.append(times[np.append(starts[1:], len(times)) - 1])
        kept_times.append(times[picked].copy())
        for name in names:
            low[name].append(np.fmin.reduceat(block[name], starts))
            high[name].append(np.fmax.reduceat(block[name], starts))
        for name, parts in kept.items():
            values = block[name][picked]
            parts.append(np.where(np.abs(values) < OVERLOAD, values, np.nan))
        done, gaps_left = done + len(times), gaps_left - len(gaps)
    return Envelope(
        width,
        interval,
        np.concatenate(first),
        np.concatenate(last),
        _joined(low),
        _joined(high),
        _joined(kept),
        np.concatenate(kept_times),
        stride,
    )


def is_stamped(recording: Recording) -> bool:
    """Say whether the samples have times of their own, which advance."""
    return recording.timebase.stamped and recording.rate is not None


def _timed_blocks(
    recording: Recording, names: Sequence[str], size: int
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Give each block with the times that `Timeline` gives, which would load all the stamps."""
    timeline, stamped = Timeline(recording), is_stamped(recording)
    latest, done = recording.timebase.t0, 0
    zero = timeline.origin.get("time", latest)
    for block in recording.blocks([*names, Recording.TIME] if stamped else names, size):
        count = len(block[names[0]])
        if stamped:
            stamps = np.fmax(np.fmax.accumulate(_finite(block[Recording.TIME])), latest)
            times, latest = stamps - zero, stamps[-1]
        else:
            samples = np.arange(done, done + count)
            times = timeline.times(samples) if recording.rate else samples.astype(float)
        done += count
        yield times, {name: _finite(block[name]) for name in set(names)}


def _finite(values: Array) -> Array:
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def _joined(parts: Mapping[str, list[Array]]) -> dict[str, Array]:
    return {name: np.concatenate(own) for name, own in parts.items()}

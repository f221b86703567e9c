"""What `band_hz` and `resample_hz` have done to a recording, and how a method allows for it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import interpolate
from proofmass_plugins.toolkit.reading.conditioning import in_band
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.sensors.channels import kind_of
from proofmass_plugins.toolkit.sensors.picking import Picked

GAP_INTERVALS = 1.5  # an interval this many times the usual one has lost a sample
_ROLL_OFF = 8  # the power of the frequency by which the filter's two passes attenuate
_INDEPENDENT = 1.8  # samples per period of the high edge: twice the filter's noise bandwidth
_OVERSAMPLED = 0.15  # neighbouring samples are hardly correlated up to this much above that rate
_SETTLING = 2.0  # periods of the lowest edge, in which the filter's transient falls to 1 %
_FEWEST_SETTLED = 8  # samples; fewer show neither a path nor an error


@dataclass(frozen=True)
class Band:
    """A filter's edges, and the rate of the file if it was resampled, all in Hz."""

    low: float = 0.0
    high: float = math.inf
    source_rate: float = math.inf

    @classmethod
    def of(cls, recording: Recording) -> "Band":
        """Give the band of a recording."""
        low, high = recording.metadata.get("band_hz") or (0.0, math.inf)
        source = recording.metadata.get(ORIGIN, {}).get("rate")
        return cls(low, high, source if source and source != recording.rate else math.inf)

    @property
    def is_filtered(self) -> bool:
        """Whether `band_hz` was applied."""
        return self.high < math.inf

    def stride(self, rate: float) -> int:
        """Count the samples from one to the next whose noise is independent of it."""
        independent = min(_INDEPENDENT * self.high, self.source_rate)
        return max(math.ceil(rate / independent - _OVERSAMPLED), 1)

    def noise_ratio(self, rate: float) -> float:
        """Give the standard deviation of a sample's white noise, over what it was in the file."""
        source = rate if self.source_rate == math.inf else self.source_rate
        return math.sqrt(min(_INDEPENDENT * self.high, rate, source) / source)

    def gain(self, hertz: Array, rate: float) -> Array:
        """Give the filter's gain at frequencies between 0 and the Nyquist frequency."""
        at, low = np.tan(np.pi * hertz / rate), np.tan(np.pi * self.low / rate)
        if self.high >= rate / 2:
            return 1 / (1 + (low / at) ** _ROLL_OFF)
        high = np.tan(np.pi * self.high / rate)
        return 1 / (1 + ((at - low * high / at) / (high - low)) ** _ROLL_OFF)

    def settled(self, time: Array, name: str) -> NDArray[np.bool_]:
        """Mark the samples that are too far from an end or a gap to hold the filter's transient."""
        if not self.is_filtered or len(time) < 2:
            return np.ones(len(time), dtype=bool)
        steps, margin = np.diff(time), _SETTLING / (self.low or self.high)
        if not self.low and 2 * self.high * np.median(steps) >= 1:  # nothing was above the band
            return np.ones(len(time), dtype=bool)
        gaps = steps > GAP_INTERVALS * np.median(steps)
        first, last = time[np.r_[True, gaps]], time[np.r_[gaps, True]]
        stretch = np.r_[0, np.cumsum(gaps)]
        kept = (time >= first[stretch] + margin) & (time <= last[stretch] - margin)
        if kept.sum() < _FEWEST_SETTLED:
            raise DataError(
                f"the filter of `band_hz` does not settle in {name}",
                f"it takes {margin:.3g} s at each end and each gap, and the longest stretch "
                f"lasts {np.max(last - first):.3g} s",
                "raise the band's lowest edge above 0, make its low edge 0, or leave it out",
            )
        return kept


def was_resampled(recording: Recording) -> bool:
    """Say whether `resample_hz` is known to have put a recording on a new grid."""
    band, origin = Band.of(recording), recording.metadata.get(ORIGIN)
    return band.source_rate < math.inf or bool(
        origin and not (origin.get("cut") or band.is_filtered)
    )


def filtered_alike(picked: Picked, band: Band, ctx: Context) -> Picked:
    """Filter channels that reading did not: angles, a stored result, or a column with holes."""
    own = Band.of(picked.recording)
    if not (band.is_filtered or own.is_filtered):
        return picked
    name, rate = picked.recording.name, picked.recording.rate or 0.0
    if own.is_filtered and own.low != band.low:
        raise DataError(
            f"{name} is filtered from {own.low:g} Hz, but the other file from {band.low:g} Hz",
            "they no longer hold the same motion; give all files the same `band_hz`",
        )
    time, values, u = picked.samples(None)
    if len(time) < _FEWEST_SETTLED:
        return picked
    if own.is_filtered and all(map(_is_filtered_on_reading, picked.channels)):
        if np.median(np.diff(time)) * rate < GAP_INTERVALS:
            return picked
        if own.low:
            raise DataError(
                f"'{picked.names[0]}' of {name} is empty between its values, so `band_hz` cannot "
                "high-pass filter it",
                "make the band's low edge 0, or put those values in a file of their own",
            )
    plain = Recording.from_arrays(
        {f"signal {at}": column for at, column in enumerate(values.T)}, time=time, name=name
    )
    result = in_band(plain, (band.low, band.high), ctx)
    values = interpolate(result.time(), result.array(result.names), time)
    return _with_values(picked, band, time, values, u)


def _is_filtered_on_reading(channel: Channel) -> bool:
    is_signal = bool(channel.role) or kind_of(channel) != "other"
    return is_signal and not units.compatible(channel.unit, "rad")


def _with_values(picked: Picked, band: Band, time: Array, values: Array, u: Array) -> Picked:
    """Give the channels other samples, on the clock that they had."""
    old, arrays = picked.recording, dict(zip(picked.names, values.T, strict=True))
    arrays |= {f"{name}_u": column for name, column in zip(picked.names, u.T, strict=True)}
    new = Recording.from_arrays(arrays, time=time, name=old.name)
    new = new.replace(
        channels=[*picked.channels, *new.channels[len(picked.names) :]],
        timebase=replace(new.timebase, start=old.timebase.start),
        metadata={ORIGIN: {"time": Timeline(old).zero}, "band_hz": [band.low, band.high]},
    )
    return Picked(new, picked.channels)

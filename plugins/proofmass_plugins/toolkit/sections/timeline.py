"""A recording's samples against the times that users state and reports show.

Those are seconds from the first sample of the file, also once ``during`` has cut it off.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from proofmass import DataError, Recording

# In a recording's metadata: `time`, that of the file's first sample on the recording's time base;
# `sample`, the file's number of the recording's first sample; and `rate`, the file's own.
ORIGIN = "origin"
_SLACK = 1e-6  # of an interval, so that a time that is printed exactly finds its sample


class Timeline:
    """Converts between a recording's sample numbers and those times."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.origin = recording.metadata.get(ORIGIN, {})

    @property
    def is_timed(self) -> bool:
        """Whether the samples' times are known."""
        return self.recording.timebase.stamped or self.recording.rate is not None

    @cached_property
    def zero(self) -> float:
        """The time of the file's first sample, on the recording's own time base."""
        if "time" in self.origin:
            return float(self.origin["time"])
        stamped = self.recording.timebase.stamped
        return float(self._stamps[0]) if stamped else self.recording.timebase.t0

    def seconds(self, sample: int) -> float:
        """Give the time of a sample, or of the end of the last one. NaN if times are unknown."""
        if not self.is_timed:
            return np.nan
        if not self.recording.timebase.stamped:
            return self.recording.timebase.t0 - self.zero + sample * self._interval
        beyond = max(sample - len(self._stamps) + 1, 0)
        return float(self._stamps[sample - beyond]) - self.zero + beyond * self._interval

    def times(self, samples: ArrayLike) -> NDArray[np.float64]:
        """Give `seconds` for many samples at once."""
        samples = np.asarray(samples, dtype=np.intp)
        if not self.recording.timebase.stamped:
            return self.seconds(0) + samples * self._interval
        beyond = np.maximum(samples - len(self._stamps) + 1, 0)
        return self._stamps[samples - beyond] - self.zero + beyond * self._interval

    def sample(self, seconds: float) -> int:
        """Give the first sample at or after a time, from 0 to the number of samples."""
        if not self.is_timed:
            raise DataError(
                f"{self.recording.name} does not say its sample rate, so its times are unknown",
                "state it in Hz with --set rate=...",
            )
        time = seconds + self.zero - _SLACK * self._interval
        if self.recording.timebase.stamped:
            return int(np.searchsorted(self._stamps, time))
        after = np.ceil((time - self.recording.timebase.t0) / self._interval)
        return int(np.clip(after, 0, self.recording.samples))

    def from_file_sample(self, number: float) -> int:
        """Give the sample that was this one of the file, counted from 0."""
        rate = self.origin.get("rate")
        if rate and rate != self.recording.rate:
            return self.sample(number / rate)
        return int(np.clip(number - self.origin.get("sample", 0), 0, self.recording.samples))

    @property
    def _interval(self) -> float:
        return 1 / self.recording.rate if self.recording.rate else 0.0

    @cached_property
    def _stamps(self) -> NDArray[np.float64]:
        """The times, held where they step back or are missing, so that they can be searched."""
        stamps, done = np.empty(self.recording.samples), 0
        for block in self.recording.blocks([Recording.TIME]):
            times = block[Recording.TIME]
            stamps[done : done + len(times)] = times
            done += len(times)
        if not np.all(stamps[1:] >= stamps[:-1]):
            np.fmax.accumulate(stamps, out=stamps)
            stamps[np.isnan(stamps)] = np.nanmin(stamps)
        return stamps

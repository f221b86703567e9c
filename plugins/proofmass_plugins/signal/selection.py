"""Steps that choose channels and stretches of time."""

from dataclasses import replace

import numpy as np

from proofmass import DataError, Dataset, Recording, UsageError, step
from proofmass_plugins.toolkit.dsp.signals import uncertainties
from proofmass_plugins.toolkit.streams import SAME_TIME, column, relabelled, sliced, time_span


@step(version=1)
def select(data: Recording | Dataset, *, channels: list[str]) -> Recording | Dataset:
    """Keep some channels, with their uncertainties. A recording with none of them is left out.

    Parameters
    ----------
    channels
        Those to keep, in order, by name or by column position from 1.
    """
    if not channels:
        raise UsageError("no channel is selected", "name at least one in `channels`")
    kept = []
    for recording in _holding(data, channels):
        chosen = [channel for key in channels if (channel := recording.find(key))]
        stated = uncertainties(recording)
        chosen += [stated[c.name] for c in chosen if c.name in stated]
        if chosen:
            kept.append(relabelled(recording, {c.name: c for c in chosen}))
    return kept[0] if isinstance(data, Recording) else Dataset(kept)


@step(version=1)
def rename(data: Recording | Dataset, *, names: dict[str, str]) -> Recording | Dataset:
    """Rename channels. Their uncertainties follow.

    Parameters
    ----------
    names
        The new name for each old name or column position, such as `{"Dev1/ai0": ax}`.
    """
    if not all(name.strip() for name in names.values()):
        raise UsageError("a channel's new name is empty", "give each a name in `names`")
    renamed = []
    for recording in _holding(data, list(names)):
        new = {old.name: name for key, name in names.items() if (old := recording.find(key))}
        for subject, channel in uncertainties(recording).items():
            if subject in new:
                new.setdefault(channel.name, f"{new[subject]}_u")
        channels = {c.name: replace(c, name=new.get(c.name, c.name)) for c in recording.channels}
        renamed.append(relabelled(recording, channels))
    return renamed[0] if isinstance(data, Recording) else Dataset(renamed)


def _holding(data: Recording | Dataset, keys: list[str]) -> list[Recording]:
    """List the recordings, once it is sure that each channel is in one of them."""
    recordings = [data] if isinstance(data, Recording) else list(data)
    for key in keys:
        if not any(recording.find(key) for recording in recordings):
            recordings[0].channel(key)
    return recordings


@step(version=1)
def trim(recording: Recording, *, start: float = 0.0, end: float | None = None) -> Recording:
    """Keep a stretch of time. Its samples keep the times that they had.

    Parameters
    ----------
    start
        Seconds after the first sample or, if negative, before the recording's end.
    end
        Likewise. A sample at exactly this time is left out. By default the recording's end.
    """
    first, last = time_span(recording)
    interval = 1 / recording.rate if recording.rate else 0.0
    duration = last - first + interval
    # Rounding must not decide whether a sample on a bound is kept.
    low, high = (
        (bound + duration if bound < 0 else bound) - SAME_TIME * interval
        for bound in (start, np.inf if end is None else end)
    )
    begin, stop = (_samples_before(recording, bound) for bound in (low, high))
    if stop <= begin:
        raise DataError(
            f"no sample of {recording.name} lies between {start:g} s and "
            f"{'its end' if end is None else f'{end:g} s'}",
            f"it lasts {duration:.6g} s",
            "give `start` and `end` in seconds after its first sample",
        )
    return sliced(recording, begin, stop)


def _samples_before(recording: Recording, seconds: float) -> int:
    if not recording.timebase.stamped:
        return int(np.clip(np.ceil(seconds * recording.even_rate()), 0, recording.samples))
    done = 0
    for times in column(recording, Recording.TIME):
        if (reached := times - recording.timebase.t0 >= seconds).any():
            return done + int(np.argmax(reached))
        done += len(times)
    return done

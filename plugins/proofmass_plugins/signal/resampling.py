"""Steps that change when samples are taken."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from proofmass import (
    Channel,
    Context,
    DataError,
    NonNegative,
    Positive,
    Recording,
    UsageError,
    step,
)
from proofmass_plugins.signal import even, uneven
from proofmass_plugins.signal.interpolation import lowers_rate
from proofmass_plugins.signal.signals import keep_uncertainties, quoted_names, signals
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.streams import SAME_TIME, time_span

_BRIDGED = 10  # sample intervals: the default of `max_gap`
_DIVIDES = 1e-4  # relative; a rate from timestamps is seldom exact
_MOSTLY_REPEATED = 0.2  # with this share of repeated times, samples were stamped in batches
_ON_GRID = 0.02  # of a sample: timestamps this near an even grid are taken as on it
_EMPTIEST = 1000  # times as long as its samples would take: beyond this a clock has jumped
_MOST_SAMPLES = 10**10


@step(version=2)
def decimate(
    recording: Recording,
    ctx: Context,
    *,
    factor: Annotated[int, Field(ge=1)] | None = None,
    rate_hz: Positive | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Keep every n-th sample, after a zero-phase anti-aliasing filter.

    It is flat to 1e-5 up to 0.4 of the new rate, and attenuates by 100 dB above half of it.

    Parameters
    ----------
    factor
        The old rate divided by the new.
    rate_hz
        The new rate, in place of `factor`. It must divide the old one.
    channels
        Those to filter; by default all signals. Of the others, every n-th sample is kept as is.
    """
    if (factor is None) == (rate_hz is None):
        raise UsageError("`decimate` needs `factor` or `rate_hz`", "give exactly one of them")
    rate, chosen = recording.even_rate(), signals(recording, channels)
    ratio = factor or rate / (rate_hz or rate)
    if abs(round(ratio) / ratio - 1) > _DIVIDES:
        raise DataError(
            f"{rate_hz:g} Hz does not divide the {rate:.6g} Hz of {recording.name}",
            "use `resample`, which reaches any rate",
        )
    _check_lowering(recording, chosen, ratio, ctx)
    return even.decimated(recording, chosen, round(ratio), ctx)


def _check_lowering(
    recording: Recording, chosen: Sequence[Channel], ratio: float, ctx: Context
) -> None:
    if not lowers_rate(ratio):
        return
    if recording.samples < 2 * ratio:
        raise DataError(
            f"{recording.name} has {recording.samples:,} samples, too few for a rate "
            f"{ratio:.6g} times lower",
            "choose a higher rate, or take its mean with `segment_windows`",
        )
    keep_uncertainties(recording, chosen, ctx)
    if picked := [channel for channel in measured(recording) if channel not in chosen]:
        ctx.warn(
            "not_filtered",
            f"{quoted_names(picked)} in {recording.name} had no anti-aliasing filter, which suits "
            "only a label or a counter; name each signal in `channels`",
        )


@step(version=2)
def resample(
    recording: Recording,
    ctx: Context,
    *,
    rate_hz: Positive | None = None,
    max_gap: NonNegative | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Put the samples on an even grid of any rate, repairing gaps and repeated times.

    A lower rate is filtered as in `decimate`. A warning lists what was repaired.

    Parameters
    ----------
    rate_hz
        By default the recording's nominal rate.
    max_gap
        The longest gap, in seconds, to bridge with a straight line. In a longer one the
        samples are missing. By default ten sample intervals.
    channels
        Those to interpolate; by default all signals. The others hold their latest value.
    """
    usual = recording.rate or _no_rate(recording)
    rate, max_gap = rate_hz or usual, _BRIDGED / usual if max_gap is None else max_gap
    stamps = (
        uneven.TimestampSummary.of(recording, usual, max_gap)
        if recording.timebase.stamped
        else None
    )
    first, last = (stamps.first, stamps.last) if stamps else time_span(recording)
    if last - first > _EMPTIEST * recording.samples / usual:
        raise DataError(
            f"the times of {recording.name} span {last - first:.6g} s, nearly all of it gaps",
            f"`trim` it to a stretch that has samples, or {uneven.IGNORE_STAMPS}",
        )
    if stamps and recording.timebase.uneven:
        ctx.warn("resampled", _account(recording, stamps, rate, max_gap))
    grid = rate, first, int((last - first) * rate + SAME_TIME * min(rate / usual, 1)) + 1
    return on_grid(recording, signals(recording, channels), grid, ctx, max_gap, stamps)


def _no_rate(recording: Recording) -> float:
    raise DataError(
        f"{recording.name} has no rate and no increasing times, so it cannot be resampled",
        "state its rate in Hz with --set rate=...",
    )


def on_grid(
    recording: Recording,
    chosen: Sequence[Channel],
    grid: tuple[float, float, int],
    ctx: Context,
    max_gap: float = 0.0,
    stamps: uneven.TimestampSummary | None = None,
) -> Recording:
    """Give a recording on a ``grid`` that lies within it: a rate, a first time and a count."""
    (rate, t0, count), usual = grid, recording.rate or recording.even_rate()
    if count > _MOST_SAMPLES:
        raise DataError(
            f"at {rate:g} Hz {recording.name} would have {count:.3g} samples",
            "choose a lower `rate_hz`",
        )
    _check_lowering(recording, chosen, usual / rate, ctx)
    if recording.timebase.stamped:
        stamps = stamps or uneven.TimestampSummary.of(recording, usual, max_gap)
    if stamps and (recording.timebase.uneven or stamps.departure > _ON_GRID):
        # Every sample must count before the rate falls, or the rest would alias.
        factor = math.ceil(usual / rate - 0.01) or 1
        fine = rate * factor, t0, (count - 1) * factor + 1
        recording = uneven.evened(recording, chosen, fine, max_gap, ctx)
        return even.decimated(recording, chosen, factor, ctx) if factor > 1 else recording
    recording = recording.replace(timebase=replace(recording.timebase, stamped=False))
    if max_gap:
        recording = uneven.filled(recording, chosen, max_gap, ctx)
    return even.at_rate(recording, chosen, rate, t0, count, ctx)


def _account(
    recording: Recording, stamps: uneven.TimestampSummary, rate: float, max_gap: float
) -> str:
    counts = {
        "samples averaged with another of the same time": stamps.repeated,
        "samples dropped as out of order or without a time": stamps.misplaced,
        "gaps bridged by straight lines": stamps.bridged,
        f"gaps of over {max_gap:.3g} s (`max_gap`) left missing": stamps.unbridged,
    }
    done = [f"{what}: {count:,}" for what, count in counts.items() if count]
    if stamps.bridged or stamps.unbridged:
        done.append(f"longest gap: {stamps.longest:.3g} s")
    if stamps.repeated > _MOSTLY_REPEATED * stamps.samples:
        done.append(f"if the timestamps only tell when samples arrived, {uneven.IGNORE_STAMPS}")
    opening = f"{recording.name} ({recording.timebase.uneven}) was interpolated to {rate:.6g} Hz"
    return "; ".join([opening, *done])

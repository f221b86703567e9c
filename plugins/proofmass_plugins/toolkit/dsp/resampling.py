"""Putting a recording on an even grid of any rate."""

import math
from collections.abc import Sequence
from dataclasses import replace

from proofmass import (
    Channel,
    Context,
    DataError,
    Recording,
)
from proofmass_plugins.toolkit.dsp import even, uneven
from proofmass_plugins.toolkit.dsp.interpolation import lowers_rate
from proofmass_plugins.toolkit.dsp.signals import keep_uncertainties, quoted_names
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.streams import SAME_TIME, time_span

_BRIDGED = 10  # sample intervals: the default of `max_gap`
_MOSTLY_REPEATED = 0.2  # with this share of repeated times, samples were stamped in batches
_ON_GRID = 0.02  # of a sample: timestamps this near an even grid are taken as on it
_EMPTIEST = 1000  # times as long as its samples would take: beyond this a clock has jumped
_MOST_SAMPLES = 10**10


def resampled(
    recording: Recording,
    chosen: Sequence[Channel],
    rate_hz: float | None,
    max_gap: float | None,
    ctx: Context,
) -> Recording:
    """Interpolate the chosen channels, as the ``resample`` step describes."""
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
    return on_grid(recording, chosen, grid, ctx, max_gap, stamps)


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
    check_lowering(recording, chosen, usual / rate, ctx)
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


def check_lowering(
    recording: Recording, chosen: Sequence[Channel], ratio: float, ctx: Context
) -> None:
    """Refuse a recording too short for a rate ``ratio`` times lower, and warn of aliasing."""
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

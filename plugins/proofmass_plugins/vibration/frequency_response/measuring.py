"""From recordings to points: pairing the channels, and telling the kind of excitation."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.detection.converter import MOTION_PILE_UP, clipped_levels, lsb
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.sensors.channels import candidates
from proofmass_plugins.toolkit.sensors.checks import note_unused
from proofmass_plugins.vibration.frequency_response import sines
from proofmass_plugins.vibration.frequency_response.broadband import (
    LEAST_COHERENCE,
    broadband,
    frame_length,
)
from proofmass_plugins.vibration.frequency_response.hum import remove_hum
from proofmass_plugins.vibration.frequency_response.points import Points
from proofmass_plugins.vibration.frequency_response.spectra import Record
from proofmass_plugins.vibration.frequency_response.tones import Frames, find_tones
from proofmass_plugins.vibration.joining import paired
from proofmass_plugins.vibration.pairs import Pair, find_reference, may_be_reference

Excitation = Literal["stepped", "sweep", "random"]
_TONAL_SHARE = 0.3  # of the motion's energy: frames of random motion hardly ever hold one tone
_MOST_U = 0.15  # relative: a point that is known less well than this may be noise alone
_MOST_LISTED = 6
# A peak that only rounding keeps flat for three samples is entered by under eight steps. Peaks that
# repeat exactly are entered in few ways.
_FLAT_SAMPLES, _STEEP_STEPS, _FLAT_PEAKS, _MOST_REPEATED = 3, 8.0, 3, 12
_SPLINE_ORDER = 6  # a quintic spline misses a sine by (f / (rate - f)) to this power, or twice that


@dataclass(frozen=True)
class Measured:
    """The points of one pair of channels."""

    pair: Pair
    excitation: Excitation
    points: Points


def find_pairs(data: Dataset, invert_reference: bool, ctx: Context) -> list[Pair]:
    """Pair the channels within each file, or else two loggers' files in their order."""
    lone = [r for r in data if may_be_reference(r) and not _holds_sensor(r)]
    sensed = [r for r in data if all(r is not other for other in lone)]
    if lone and len(lone) != len(sensed):
        raise DataError(
            f"{len(lone)} files hold a reference alone, and {len(sensed)} a sensor",
            "give one of each for every run, in the same order, and name their channels",
            'such as --set "files={ref*: {reference: 2}, sen*: {channels: 2}}"',
        )
    partners: list[Recording | None] = [*lone] or [None] * len(sensed)
    pairs = [
        paired(recording, partner, ctx, invert_reference)
        for recording, partner in ctx.progress(list(zip(sensed, partners, strict=True)))
    ]
    note_unused(data, [*(p.sensor for p in pairs), *map(find_reference, lone or sensed)], ctx)
    if len(found := {pair.unit for pair in pairs}) > 1:
        raise DataError(
            f"the sensor's files are in different units: {', '.join(sorted(map(str, found)))}",
            "check that they are of one sensor, or state the `unit`",
        )
    return pairs


def _holds_sensor(recording: Recording) -> bool:
    references = may_be_reference(recording)
    return bool(
        candidates(
            recording.replace(channels=[c for c in recording.channels if c not in references])
        )
    )


def measure(
    pair: Pair, stated: Excitation | None, resolution_hz: float | None, ctx: Context
) -> Measured | str:
    """Give a pair's points, or say why it has none."""
    sensor, reference = pair.read()
    steps = lsb(sensor), lsb(reference)
    record = Record(sensor, reference, pair.recording.even_rate(), pair.integrations, steps)
    missing = record.missing
    _mask_clipped(sensor, steps[0], pair.sensor, pair, ctx)
    _mask_clipped(reference, steps[1], pair.reference, pair, ctx)
    excitation, points = _points(record, stated, resolution_hz)
    name = pair.recording.name
    if points is not None and excitation != "random":
        points = _coherent(points, name, ctx)
    if points is None or not len(points.frequency):
        if record.missing > missing:
            return f"{name} is clipped throughout; lower the amplitude, or widen the input range"
        if points is None:
            return f"{name} is too short, or has too many gaps, for its excitation"
        return f"{name} has no coherent excitation: the coherence stays below {LEAST_COHERENCE:g}"
    if pair.clocks:
        droop = 2 * (points.frequency / (record.rate - points.frequency)) ** _SPLINE_ORDER
        points = points.widened(droop / np.sqrt(3), droop / np.sqrt(3))
        # The sensor's own delay cannot be told from the clocks' offset, so both are taken out.
        lag = pair.clocks.shift - pair.clocks.match.offset
        points = replace(
            points, response=points.response * np.exp(2j * np.pi * points.frequency * lag)
        )
    return Measured(pair, excitation, points)


def _coherent(points: Points, name: str, ctx: Context) -> Points:
    """Keep the frequencies at which the sensor follows the sine, and name the others."""
    kept = (points.coherence > LEAST_COHERENCE) & (points.magnitude_u < _MOST_U)
    if kept.any() and not kept.all():
        lost = [f"{hz:.4g}" for hz in points.frequency[~kept]]
        ctx.warn(
            "not_coherent",
            f"{name} has no coherent excitation at {', '.join(lost[:_MOST_LISTED])} Hz"
            f"{' and others' if lost[_MOST_LISTED:] else ''}, which were left out; raise the "
            "amplitude there",
        )
    return points.take(kept)


def _mask_clipped(values: Array, step: float, channel: Channel, pair: Pair, ctx: Context) -> None:
    """Make clipped samples NaN, in place, so that their frames do not count."""
    finite = np.concatenate([_outermost(values[part]) for part in chunks(len(values))])
    for level, _ in clipped_levels(finite, MOTION_PILE_UP) if len(finite) else ():
        at_level = values == level
        if not _is_cut_off(values, level, step):
            continue
        values[at_level] = np.nan
        first, last = pair.zero + np.flatnonzero(at_level)[[0, -1]] / pair.recording.even_rate()
        ctx.warn(
            "clipped",
            f"'{channel.name}' of {pair.recording.name} is clipped between {first:.4g} and "
            f"{last:.4g} s, so the frequencies there were left out; lower the amplitude, or widen "
            "the input range",
        )


def _outermost(values: Array) -> Array:
    """Keep the samples at the three lowest and highest levels, which are all that show clipping."""
    levels = np.unique(values[np.isfinite(values)])
    return values[np.isin(values, [*levels[:3], *levels[-3:]])]


def _is_cut_off(values: Array, level: float, step: float) -> bool:
    """Tell clipping from a rest at an end of the range, and from peaks that repeat exactly."""
    starts, stops = true_runs(values == level).T
    drops = np.abs(values[starts - 1] - level)
    flat = (stops - starts >= _FLAT_SAMPLES) & (drops > _STEEP_STEPS * step)
    return bool(flat.sum() >= _FLAT_PEAKS or len(np.unique(drops)) > _MOST_REPEATED)


def _points(
    record: Record, stated: Excitation | None, resolution_hz: float | None
) -> tuple[Excitation, Points | None]:
    frames = find_tones(record) if stated != "random" else None
    if frames is None or not (stated or _is_tonal(record, frames)):
        return "random", broadband(record, frame_length(record, resolution_hz))
    if remove_hum(record, frames):
        frames = find_tones(record)
    if len(frames.start):
        frames = sines.steady_frames(frames, record.rate)
    if not len(frames.start):
        return stated or "stepped", Points.none()
    steps = sines.steps_of(frames, stated == "stepped") if stated != "sweep" else None
    if steps:
        return "stepped", sines.stepped(record, frames, steps)
    return "sweep", sines.swept(frames, record.rate)


def _is_tonal(record: Record, frames: Frames) -> bool:
    """Say whether the frames that hold a tone hold much of the reference's changes too."""
    energy = np.zeros(len(record.reference) + 1)
    np.subtract(record.reference[1:], record.reference[:-1], out=energy[1:-1])
    energy[np.isnan(energy)] = 0
    np.cumsum(np.square(energy, out=energy), out=energy)
    return bool(
        np.sum(energy[frames.start + frames.length] - energy[frames.start])
        > _TONAL_SHARE * energy[-1]
    )

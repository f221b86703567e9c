"""Keeping the stretches that count: ``during``, and ``sections`` and ``exclude`` as plain masks.

A step that knows poses, plateaus or bursts takes the last two itself, so that its numbers stay.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.sections.numbered import OWN_SECTIONS, counted, find_sections
from proofmass_plugins.toolkit.sections.stated import Span, Stretches, ordered
from proofmass_plugins.toolkit.sections.timeline import ORIGIN, Timeline
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.streams import Rule, computed, sliced

# In a recording's metadata: true if samples are missing because the user left them out.
MASKED = "masked"
MASKS = "masks"  # likewise: how many stretches were left out between those that count
Samples = Sequence[tuple[int, int]]


def with_origin(recording: Recording) -> Recording:
    """Note the file's first sample and rate, before a step that changes them."""
    timeline = Timeline(recording)
    origin = {"time": timeline.zero, "sample": 0, "rate": recording.rate, **timeline.origin}
    return recording.replace(metadata={**recording.metadata, ORIGIN: origin})


def during(recording: Recording, span: Span | None) -> Recording:
    """Cut a recording to a stretch of time. Its samples keep the times that they had."""
    if span is None:
        return recording
    timeline = Timeline(recording)
    start, stop = map(timeline.sample, ordered(span, "during"))
    if start == stop:
        raise DataError(
            f"no sample of {recording.name} lies between {span[0]:g} and {span[1]:g} s",
            f"it lasts {timeline.seconds(recording.samples):.6g} s",
            "give `during` in seconds from its first sample",
        )
    return _cut(recording, start, stop)


def selected(
    recordings: Sequence[Recording], stretches: Stretches, ctx: Context
) -> list[Recording]:
    """Keep only the stated sections, and nothing that is excluded. Between them is NaN."""
    kept: list[Samples]
    if stretches.sections is not None:
        sections = counted(find_sections(recordings, lambda index: (), stretches, ctx))
        kept = [
            [piece for section in sections if section.recording == at for piece in section.pieces]
            for at in range(len(recordings))
        ]
    elif stretches.exclude:
        if stretches.excluded_numbers:
            why = "this recipe finds no sections to number; give times, as in [[40, 42.5]]"
            warn_ignored("exclude", why, ctx)
        kept = [_outside(recording, stretches.excluded_times, ctx) for recording in recordings]
    else:
        return list(recordings)
    if not any(kept):
        raise DataError("`sections` and `exclude` leave no samples", "check their times")
    return [_only(r, pieces) for r, pieces in zip(recordings, kept, strict=True) if pieces]


def with_own_sections(recording: Recording, stretches: Stretches, ctx: Context) -> Recording:
    """Apply what ``files`` states for one file, and leave its sections for a later step too."""
    if stretches.sections is not None:
        sections = counted(find_sections([recording], lambda index: (), stretches, ctx))
        own = [[section.label, section.start_s, section.stop_s] for section in sections]
        marked = selected([recording], stretches, ctx)[0]
        return marked.replace(metadata={**marked.metadata, OWN_SECTIONS: own})
    return selected([recording], stretches, ctx)[0]


def _outside(recording: Recording, spans: Sequence[Span], ctx: Context) -> Samples:
    timeline, pieces, start = Timeline(recording), [], 0
    for span in sorted(spans):
        first, last = map(timeline.sample, span)
        if first == last:
            ctx.warn(
                "nothing_excluded",
                f"`exclude` names {span[0]:g} to {span[1]:g} s, where {recording.name} has no "
                "samples; times are seconds from the first sample",
            )
        else:
            pieces.append((start, first))
            start = max(start, last)
    return [(a, b) for a, b in [*pieces, (start, recording.samples)] if a < b]


def _only(recording: Recording, pieces: Samples) -> Recording:
    """Cut off the ends that do not count, and mask the rest."""
    first, last = min(start for start, _ in pieces), max(stop for _, stop in pieces)
    if len(pieces) > 1:

        def masking() -> Callable[[Array], Array]:
            done = 0

            def mask(values: Array) -> Array:
                nonlocal done
                result = np.full(len(values), np.nan)
                for start, stop in pieces:
                    part = slice(max(start - done, 0), max(stop - done, 0))
                    result[part] = values[part]
                done += len(values)
                return result

            return mask

        rules = {channel.name: Rule([channel.name], masking) for channel in measured(recording)}
        masks = recording.metadata.get(MASKS, 0) + len(pieces) - 1
        metadata = {**recording.metadata, MASKED: True, MASKS: masks}
        recording = replace(computed(recording, rules), metadata=metadata)
    return _cut(recording, first, last)


def _cut(recording: Recording, start: int, stop: int) -> Recording:
    if (start, stop) == (0, recording.samples):
        return recording
    origin = with_origin(recording).metadata[ORIGIN]
    origin = {**origin, "sample": origin["sample"] + start, "cut": True}
    return sliced(recording, start, stop).replace(metadata={**recording.metadata, ORIGIN: origin})

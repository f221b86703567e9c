"""The bursts as numbered sections, and the record without what the user leaves out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from proofmass import Context, DataError
from proofmass_plugins.toolkit.detection.bursts import find_bursts
from proofmass_plugins.toolkit.reading.selection import selected
from proofmass_plugins.toolkit.sections.numbered import (
    OWN_SECTIONS,
    Section,
    counted,
    find_sections,
    listing,
)
from proofmass_plugins.toolkit.sections.stated import Span, Stretches
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.vibration.burst.rows import BurstRows
from proofmass_plugins.vibration.pairs import Pair

_EDGE_PERIODS = 2.0  # what a stated section leaves of a burst is only its edge if this short


def detect(rows: BurstRows) -> list[tuple[int, int]]:
    """Give the start and stop row of each burst."""
    values, rate = rows.terms[0], 1 / rows.plan.step
    index, known = np.arange(len(rows)), np.isfinite(values)
    if not known.any():
        return []
    bridged = np.interp(index, index[known], values[known])
    # A bridged gap would pass for a brief rest.
    return find_bursts(bridged, rate) or find_bursts(values, rate, brief_rests=True)


def numbered(
    pair: Pair, rows: BurstRows, bursts: Sequence[tuple[int, int]], ctx: Context
) -> list[Section]:
    """Give detected bursts their numbers and times."""
    return _sections(pair, _in_seconds(rows, bursts), Stretches(), ctx)


def is_stated(pair: Pair, stretches: Stretches) -> bool:
    """Say whether the user states the bursts, or leaves anything out."""
    return bool(stretches.sections or stretches.exclude or OWN_SECTIONS in pair.recording.metadata)


def as_stated(
    pair: Pair, all_rows: Iterable[BurstRows], stretches: Stretches, ctx: Context
) -> tuple[Pair, list[Section]]:
    """Give the bursts that count, and the pair with no other vibration. The rests stay."""
    detected: list[Span] = []
    edge = 0.0
    for rows in all_rows:
        detected += _in_seconds(rows, detect(rows))
        edge = _EDGE_PERIODS / rows.plan.frequency
    # Times are masked below, since they may lie in a rest as well as in a burst.
    by_number = replace(stretches, exclude=[*stretches.excluded_numbers])
    sections = _sections(pair, detected, by_number, ctx)
    kept = [s for s in counted(sections) if _minus(_span(s), stretches.excluded_times, edge)]
    if sections and not kept:
        raise DataError("`exclude` leaves no burst", *listing(sections, "burst")[:-1])
    timeline = Timeline(pair.recording)
    whole = timeline.seconds(0), timeline.seconds(pair.recording.samples)
    vibration = [*(detected or ([whole] if sections else [])), *map(_span, sections)]
    unwanted = [
        (max(start - edge / 2, whole[0]), stop + edge / 2)  # with its faint rise and fall
        for span in vibration
        for start, stop in _minus(
            span, [(s.start_s - edge / 2, s.stop_s + edge / 2) for s in kept], edge
        )
    ]
    masks = Stretches(exclude=[*unwanted, *stretches.excluded_times])
    return replace(pair, recording=selected([pair.recording], masks, ctx)[0]), kept


def in_rows(section: Section, rows: BurstRows) -> tuple[int, int]:
    """Give a section's start and stop row, which are equal if it lies outside these rows."""
    ends = (np.array(_span(section)) - rows.plan.zero - rows.start) / rows.plan.step
    start, stop = np.clip(np.rint(ends), 0, len(rows)).astype(int).tolist()
    return start, stop


def _sections(
    pair: Pair, detected: Sequence[Span], stretches: Stretches, ctx: Context
) -> list[Section]:
    timeline = Timeline(pair.recording)
    found = [("", timeline.sample(start), timeline.sample(stop)) for start, stop in detected]
    return find_sections([pair.recording], lambda _: found, stretches, ctx)


def _in_seconds(rows: BurstRows, bursts: Sequence[tuple[int, int]]) -> list[Span]:
    first, step = rows.plan.zero + rows.start, rows.plan.step
    return [(first + start * step, first + stop * step) for start, stop in bursts]


def _span(section: Section) -> Span:
    return section.start_s, section.stop_s


def _minus(span: Span, others: Sequence[Span], shortest: float) -> list[Span]:
    """Give the parts of a span outside the others, if longer than ``shortest`` or all of it."""
    parts, (start, stop) = [], span
    for first, last in sorted(others):
        parts.append((start, min(first, stop)))
        start = max(start, last)
    return [
        p for p in [*parts, (start, stop)] if p[1] - p[0] > shortest or (p == span and stop > start)
    ]

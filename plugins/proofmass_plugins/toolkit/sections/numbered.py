"""The sections of a dataset, each with the one number that tables, figures and `exclude` use."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Quantity, Recording, Series, UsageError
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.sections.stated import (
    Span,
    StatedSection,
    Stretches,
    stated_sections,
)
from proofmass_plugins.toolkit.sections.timeline import Timeline

# A detector gives the label, perhaps empty, and the start and stop sample of each section.
Found = Iterable[tuple[str, int, int]]
Divide = Callable[[int, str, int, int], Found]
# In a recording's metadata: the label, start and stop time of sections stated for that file alone.
OWN_SECTIONS = "sections"
# What `exclude` leaves of a section counts only if it is this much. A sliver is there only because
# the times were rounded.
_LEAST_LEFT = 0.25
_MOST_LISTED = 40


@dataclass(frozen=True)
class Section:
    """A stretch of one recording: a pose, a plateau, a turn or a burst.

    Attributes
    ----------
    number
        From 1, in order of file and time. Sections that are left out keep theirs.
    label
        What the user or a label column calls it, or "".
    recording, file
        The recording's index in the dataset, and its name if there are several.
    start, stop, start_s, stop_s
        In samples of the recording, and in seconds from its file's first sample or NaN.
    pieces
        The starts and stops, in samples, of what `exclude` leaves of it. None if it is left out.
    stated
        Whether the user gave it, so that it is neither trimmed nor dropped as a detected one is.
    """

    number: int
    label: str
    recording: int
    file: str
    start: int
    stop: int
    start_s: float
    stop_s: float
    pieces: tuple[tuple[int, int], ...]
    stated: bool

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give the samples that count, of values along axis 0 of the recording."""
        parts = [values[start:stop] for start, stop in self.pieces]
        return parts[0] if len(parts) == 1 else np.concatenate([values[:0], *parts])

    def sample(self, position: int) -> int:
        """Give the recording's sample that `take` puts at this position."""
        for start, stop in self.pieces:
            if position < stop - start:
                return start + position
            position -= stop - start
        raise IndexError("the section has fewer samples")

    def within(self, start: int, stop: int) -> "Section":
        """Let only its samples in this range count. It keeps its number and times."""
        pieces = [(max(first, int(start)), min(last, int(stop))) for first, last in self.pieces]
        return replace(self, pieces=tuple(piece for piece in pieces if piece[0] < piece[1]))

    def describe(self, what: str = "section") -> str:
        """Name it for a message: ``rest 3 (+x, 12 to 17.5 s)``."""
        when = f"{self.start_s:.6g} to {self.stop_s:.6g} s"
        if np.isnan(self.start_s):
            when = f"samples {self.start + 1} to {self.stop}"
        details = dict.fromkeys(filter(None, [self.label, self.file, when]))
        return f"{what} {self.number} ({', '.join(details)})"


def find_sections(
    recordings: Sequence[Recording],
    detect: Callable[[int], Found],
    stretches: Stretches,
    ctx: Context,
    divide: Divide | None = None,
) -> list[Section]:
    """Give all sections: those that the user states, or else those of ``detect(index)``.

    They are numbered before ``exclude`` applies, so that a number from a report keeps its meaning.
    Those that it leaves out are given too, with no pieces; `counted` keeps the others.
    ``divide(index, label, start, stop)`` may give sections to stand in for a stated one.
    """
    sections = number_sections(recordings, detect, stretches, ctx, divide)
    return without_excluded(sections, stretches, ctx)


def number_sections(
    recordings: Sequence[Recording],
    detect: Callable[[int], Found],
    stretches: Stretches,
    ctx: Context,
    divide: Divide | None = None,
) -> list[Section]:
    """Do as `find_sections`, but leave out none by its number yet, so that more can be added."""
    stated = stated_sections(stretches.sections, ctx, recordings)
    _check_files(stated, recordings, ctx)
    sections: list[Section] = []
    for index, recording in enumerate(recordings):
        timeline = Timeline(recording)
        own = [StatedSection(*item) for item in recording.metadata.get(OWN_SECTIONS, ())]
        own = own or [section for section in stated if section.is_of(recording)]
        is_stated = bool(own or stated)
        make = section_maker(recordings, index, stretches)
        for whole in _located(own, timeline) if is_stated else detect(index):
            parts = list(divide(index, *whole)) if divide and is_stated else []
            for part in parts or [whole]:
                sections.append(make(len(sections) + 1, *part, is_stated and not parts))
    return sections


def section_maker(
    recordings: Sequence[Recording], index: int, stretches: Stretches
) -> Callable[[int, str, int, int, bool], Section]:
    """Give ``make(number, label, start, stop, stated)`` for the sections of one recording."""
    timeline = Timeline(recordings[index])
    gaps = [tuple(map(timeline.sample, span)) for span in stretches.excluded_times]
    file = recordings[index].name if len(recordings) > 1 else ""

    def make(number: int, label: str, start: int, stop: int, stated: bool) -> Section:
        start, stop = int(start), int(stop)
        times, pieces = (
            (timeline.seconds(start), timeline.seconds(stop)),
            _pieces(start, stop, gaps),
        )
        return Section(number, label, index, file, start, stop, *times, pieces, stated)

    return make


def without_excluded(
    sections: list[Section], stretches: Stretches, ctx: Context, between: bool = False
) -> list[Section]:
    """Leave out sections by number, and warn of an excluded time that changes nothing.

    ``between`` says that the method also uses what lies between its sections.
    """
    numbers = stretches.excluded_numbers
    for number in numbers:
        if not 1 <= number <= len(sections):
            raise UsageError(
                f"`exclude` names section {number}, but there are {len(sections)}",
                *listing(sections)[:-1],
                'a stretch of time takes brackets of its own: --set "exclude=[[40, 42]]"',
            )
    used = [(section.start_s, section.stop_s) for section in sections]
    if between and used:
        used = [(min(start for start, _ in used), max(stop for _, stop in used))]
    for span in stretches.excluded_times:
        if not any(_overlaps(*times, span) for times in used):
            warn_nothing_excluded(span, ctx)
    return [replace(s, pieces=()) if s.number in numbers else s for s in sections]


def warn_nothing_excluded(span: Span, ctx: Context) -> None:
    """Warn that nothing that counts lies in an excluded time."""
    ctx.warn(
        "nothing_excluded",
        f"`exclude` names {span[0]:g} to {span[1]:g} s, where there is no section; times are "
        "seconds from the first sample",
    )


def counted(sections: Iterable[Section]) -> list[Section]:
    """Keep the sections that `exclude` does not leave out."""
    return [section for section in sections if section.pieces]


def listing(sections: Sequence[Section], what: str = "section") -> list[str]:
    """Give a line for each section, then the remedy, for an error about their count."""
    lines = [s.describe(what) + ("" if s.pieces else ", excluded") for s in sections]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED} more"]
    remedy = 'state them by time, as in --set "sections=[[3, 8], [12, 17]]"'
    if sections:
        remedy = f"leave some out by number, as in --set exclude=2,3, or {remedy}"
    return [*lines, remedy]


def section_columns(sections: Sequence[Section]) -> dict[str, Quantity]:
    """Give the columns that lead each table with a row for each section."""
    columns = {"section": Quantity([section.number for section in sections])}
    times = np.array([(s.start_s, s.stop_s) for s in sections]).reshape(-1, 2)
    if np.isfinite(times).any():
        columns |= {"start": Quantity(times[:, 0], "s"), "stop": Quantity(times[:, 1], "s")}
    return columns


def section_spans(sections: Sequence[Section], spans: Any = None, label: str = "used") -> Series:
    """Shade sections in a figure, each with its number: at their times, or at ``spans`` (n, 2)."""
    ends = np.reshape(
        [(s.start_s, s.stop_s) for s in sections] if spans is None else spans, (-1, 2)
    )
    return Series(ends[:, 0], ends[:, 1], label, "spans", z=[s.number for s in sections])


def _check_files(
    stated: Sequence[StatedSection], recordings: Sequence[Recording], ctx: Context
) -> None:
    names = ", ".join(recording.name for recording in recordings[:8])
    for section in stated:
        if not any(map(section.is_of, recordings)):
            raise DataError(
                f"`sections` names the file {section.file}, which is not among the data",
                f"the data are {names}",
            )
    if len(recordings) > 1 and any(not section.file for section in stated):
        ctx.warn(
            "sections_in_each_file",
            f"the stated sections are taken in each of {len(recordings)} recordings; to give each "
            "its own, use a file of sections with a column `file`, or `files`",
        )


def _located(stated: Sequence[StatedSection], timeline: Timeline) -> Found:
    found = []
    for section in stated:
        locate = timeline.from_file_sample if section.in_samples else timeline.sample
        start, stop = locate(section.start), locate(section.stop)
        if start == stop and not timeline.origin.get("cut"):
            recording, unit = timeline.recording, "samples" if section.in_samples else "s"
            end = recording.samples if section.in_samples else timeline.seconds(recording.samples)
            raise DataError(
                f"the section {section.label} from {section.start:g} to {section.stop:g} {unit} "
                f"holds no sample of {recording.name}".replace("  ", " "),
                f"that runs from 0 to {end:.6g} {unit}, counted from its first sample",
            )
        found.append((section.label, start, stop))
    return sorted(found, key=lambda section: section[1])


def _pieces(start: int, stop: int, gaps: Sequence[tuple[int, ...]]) -> tuple[tuple[int, int], ...]:
    if not gaps and start < stop:
        return ((start, stop),)
    kept = np.ones(stop - start, dtype=bool)
    for first, last in gaps:
        kept[max(first - start, 0) : max(last - start, 0)] = False
    if kept.sum() < _LEAST_LEFT * len(kept):
        return ()
    return tuple((first, last) for first, last in (start + true_runs(kept)).tolist())


def _overlaps(start: float, stop: float, span: Span) -> bool:
    return span[0] < stop and start < span[1]

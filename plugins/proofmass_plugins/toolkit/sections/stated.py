"""The settings ``sections`` and ``exclude``, and files of sections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

from proofmass import Context, DataError, InputFile, OptionGroup, Recording, UsageError
from proofmass_plugins.toolkit.sections.section_file import listed_sections
from proofmass_plugins.toolkit.sections.typed_times import are_of_day, from_first_sample

Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Stretches(OptionGroup):
    """The user's say on which stretches count. Times are seconds from a file's first sample.

    Parameters
    ----------
    sections
        The poses, positions, plateaus, turns or bursts, in place of detection: `{+x: [3, 8], -x:
        [12, 17]}`, a list of start and stop times, or a file of them. That is a table or
        workbook with the columns `start`, `stop` or `duration`, and perhaps `label` and `file`, or
        imucal's JSON list, which counts samples.
    exclude
        What to leave out: a section by its number in the report, or a start and stop time, as in
        `[3, [40, 42.5]]`.
    """

    shared = True
    sections: (
        dict[str, Span | list[Span]] | list[Span | tuple[str, float, float]] | InputFile | None
    ) = None
    exclude: list[int | Span] | None = None

    @property
    def excluded_numbers(self) -> list[int]:
        """The numbers of the sections to leave out."""
        return [item for item in self.exclude or () if isinstance(item, int)]

    @property
    def excluded_times(self) -> list[Span]:
        """The starts and stops of what to leave out."""
        return [ordered(i, "exclude") for i in self.exclude or () if not isinstance(i, int)]


@dataclass(frozen=True)
class StatedSection:
    """A section as the user gave it, in seconds or, if ``in_samples``, in samples from 0."""

    label: str
    start: float
    stop: float
    file: str = ""
    in_samples: bool = False

    def is_of(self, recording: Recording) -> bool:
        """Say whether it names this recording, or none."""
        file = PurePosixPath(recording.metadata.get("file", recording.name))
        names = (recording.name, str(file), file.name, file.stem)
        return not self.file or self.file.replace("\\", "/").casefold() in map(str.casefold, names)


def ordered(span: Sequence[float], setting: str) -> Span:
    """Check that a stretch ends after it starts."""
    start, stop = span
    if not start < stop:
        raise UsageError(
            f"`{setting}` has a stretch from {start:g} to {stop:g}, which does not run forward",
            "give each as its start and then its stop, not its length",
        )
    return start, stop


def stated_sections(
    given: Any, ctx: Context, recordings: Sequence[Recording] = ()
) -> list[StatedSection]:
    """Give the sections of the setting ``sections``, in the order written.

    Times of day in a file of sections are placed by the start times of the ``recordings``.
    """
    if isinstance(given, InputFile):
        found = list(_from_file(given, recordings, ctx))
        if not found:
            raise DataError(f"{given.name} lists no sections", "give each a start and a stop")
    elif isinstance(given, Mapping):
        found = [
            StatedSection(label, *span)
            for label, spans in given.items()
            for span in (spans if isinstance(spans, list) else [spans])
        ]
    else:
        found = [
            StatedSection(item[0] if len(item) == 3 else "", *item[-2:]) for item in given or ()
        ]
    for section in found:
        ordered((section.start, section.stop), "sections")
    return found


def _from_file(
    file: InputFile, recordings: Sequence[Recording], ctx: Context
) -> Iterator[StatedSection]:
    rows = listed_sections(file, ctx)
    of_day = are_of_day([start for _, start, _, _ in rows], recordings)
    for label, start, stop, source in rows:
        section = StatedSection(label, start.value, stop.value, source, start.kind == "samples")
        span = from_first_sample(start, stop, of_day, list(filter(section.is_of, recordings)))
        yield replace(section, start=span[0], stop=span[1])

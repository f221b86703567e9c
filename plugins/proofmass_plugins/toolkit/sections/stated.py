"""The settings ``sections`` and ``exclude``, and files of sections."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from proofmass import Context, DataError, InputFile, OptionGroup, Recording, UsageError, units

Span = tuple[float, float]
_HEADINGS = {
    "label": r"label|name|pose|section|face|position|angle|part|turn|mounting",
    "start": r"(t[ _]?)?(start|begin|from)([ _]?time)?",
    "stop": r"(t[ _]?)?(stop|end|to)([ _]?time)?",
    "file": r"file([ _]?name)?|recording",
}
_MOST_JSON_BYTES = 1 << 22


@dataclass(frozen=True, kw_only=True)
class Stretches(OptionGroup):
    """The user's say on which stretches count. Times are seconds from a file's first sample.

    Parameters
    ----------
    sections
        The poses, positions, plateaus, turns or bursts, in place of detection: `{+x: [3, 8], -x:
        [12, 17]}`, a list of start and stop times, or a file of them. That is a table with the
        columns `start`, `stop` and perhaps `label` and `file`, or imucal's JSON list, which counts
        samples.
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


def stated_sections(given: Any, ctx: Context) -> list[StatedSection]:
    """Give the sections of the setting ``sections``, in the order written."""
    if isinstance(given, InputFile):
        found = _from_json(given, ctx) if _is_json(given, ctx) else _from_table(given, ctx)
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


def _is_json(file: InputFile, ctx: Context) -> bool:
    if file.members is not None:
        raise UsageError(f"`sections` names the folder {file.name}", "name a CSV or JSON file")
    with ctx.path(file).open("rb") as stream:
        head = stream.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return head[:1] in (b"{", b"[")


def _from_json(file: InputFile, ctx: Context) -> list[StatedSection]:
    """Read imucal's list, ``{"x_p": {"start": 540, "end": 1271}}``, as pandas may turn it."""
    try:
        with ctx.path(file).open("rb") as stream:
            document = json.loads(stream.read(_MOST_JSON_BYTES))
        if document.keys() == {"start", "end"}:
            starts, ends = document["start"], document["end"]
            document = {label: [starts[label], ends[label]] for label in starts}
        spans = {
            label: (span["start"], span["end"]) if isinstance(span, dict) else span
            for label, span in document.items()
        }
        return [
            StatedSection(label, float(start), float(stop), in_samples=True)
            for label, (start, stop) in spans.items()
        ]
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise DataError(
            f"{file.name} is not a list of sections as imucal writes it",
            'that is, by sample number: {"x_p": {"start": 540, "end": 1271}, ...}',
            "or give a CSV file with the columns label, start and stop, in seconds",
        ) from None


def _from_table(file: InputFile, ctx: Context) -> list[StatedSection]:
    table = ctx.read(file, text=True)[0]
    cells = {name: [str(cell).strip() for cell in column] for name, column in table.read().items()}
    columns, scales = {}, {}
    for heading in cells:
        name, unit = _name_and_unit(heading, table.channel(heading).unit)
        for key, pattern in _HEADINGS.items():
            if key not in columns and re.fullmatch(pattern, name, re.IGNORECASE):
                columns[key], scales[key] = cells[heading], unit
    if not {"start", "stop"} <= columns.keys():
        raise DataError(
            f"{file.name} has no columns `start` and `stop`",
            f"its columns are {', '.join(table.names)}",
            "head them label, start and stop, with the times in seconds",
        )
    in_samples = bool(re.fullmatch(r"samples?|index", scales["start"] or ""))
    found = []
    for row in range(table.samples):
        label, source = (columns[key][row] if key in columns else "" for key in ("label", "file"))
        if columns["start"][row] or columns["stop"][row]:
            start, stop = (
                _number(columns[key][row], None if in_samples else scales[key], file, row)
                for key in ("start", "stop")
            )
            found.append(StatedSection(label, start, stop, source, in_samples))
    return found


def _name_and_unit(heading: str, unit: str | None) -> tuple[str, str | None]:
    pattern = r"(.*?)(?:\s*[(\[](.*)[)\]]|[ _](s|ms|us|min|samples?|index))?"
    match = re.fullmatch(pattern, heading.strip(), re.DOTALL)
    assert match
    return match[1], match[2] or match[3] or unit


def _number(cell: str, unit: str | None, file: InputFile, row: int) -> float:
    """Read seconds, or minutes and seconds as a stopwatch shows them."""
    try:
        parts = [float(part) for part in cell.replace(",", ".").replace("−", "-").split(":")]
    except ValueError:
        raise DataError(
            f"{file.name}, row {row + 1}: '{cell}' is not a time",
            "give each section's start and stop in seconds from the first sample",
        ) from None
    if len(parts) > 1:
        return sum(part * 60**power for power, part in enumerate(reversed(parts)))
    return parts[0] * units.factor(unit or "s", "s")

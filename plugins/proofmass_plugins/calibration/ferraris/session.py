"""The numbered sections of a session, and which face or turn each is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from proofmass import (
    Context,
    Recording,
    UsageError,
)
from proofmass_plugins.calibration.ferraris.recognition import FACES, TURNS, Seen, recognised
from proofmass_plugins.calibration.imu_logs import ImuLog
from proofmass_plugins.calibration.pose_tables import (
    Span,
    extremes,
)
from proofmass_plugins.toolkit.detection.runs import constant_runs
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.poses.directions import face_named
from proofmass_plugins.toolkit.poses.layout import Layout, Place, extent_of
from proofmass_plugins.toolkit.poses.stretches import warn_of_overlaps
from proofmass_plugins.toolkit.poses.turn_groups import turn_axis_named
from proofmass_plugins.toolkit.sections.numbered import (
    Found,
    Section,
    number_sections,
    section_maker,
    without_excluded,
)
from proofmass_plugins.toolkit.sections.stated import Stretches

_IN_SECTION = 0.5  # of a rest of both sensors: if less lies in a section, it is another rest
_MOST_LABELS = 100  # of a column, that are tried as names of faces and turns


@dataclass(frozen=True)
class Part:
    """What counts of a section, and which of `FACES` or `TURNS` it is, if that is known."""

    section: Section
    meaning: str | None


def meaning_of(name: str) -> str | None:
    """Read a section's name as one of `FACES` or `TURNS`."""
    axis = turn_axis_named(name)
    return face_named(name) if axis is None else TURNS[axis]


class Session:
    """Numbers the sections of the logs as the other pose methods do, and says what each is."""

    def __init__(
        self,
        logs: Sequence[ImuLog],
        label: str | None,
        poses: Mapping[str, str],
        stretches: Stretches,
        ctx: Context,
    ) -> None:
        if wrong := [value for value in poses.values() if meaning_of(value) is None]:
            raise UsageError(
                f"'{wrong[0]}' is not a face or a turn", f"use {', '.join(FACES + TURNS)}"
            )
        self.logs, self.label, self.stretches, self.ctx = logs, label, stretches, ctx
        self.poses = {key.casefold(): meaning_of(value) for key, value in poses.items()}
        self.recordings = [log.recording for log in logs]
        extent = (
            extent_of(np.array(extremes([log.accel for log in logs]))) if len(logs) > 1 else 0.0
        )
        self.layouts = [Layout(log.accel, log.recording.rate, extent=extent) for log in logs]
        self._makers = [section_maker(self.recordings, i, stretches) for i in range(len(logs))]
        self.continuous: list[Span] = []
        self.meanings: dict[int, str] = {}  # by section number, once `parts` has found them
        self.sections = number_sections(self.recordings, self._detect, stretches, ctx)
        self.is_stated = any(section.stated for section in self.sections)
        warn_of_overlaps(self.sections, ctx)
        if label and self.is_stated:
            warn_ignored("label", "`sections` states the faces and turns", ctx)
        names = {key for section in self.sections for key in self._keys(section)}
        if absent := [key for key in poses if key.casefold() not in names]:
            warn_ignored("poses", f"no label or file is named {' or '.join(absent)}", ctx)

    def kind(self, section: Section) -> str:
        """Say whether a section was found as a rest, or was marked out as a pose."""
        return "rest" if section.recording in {span[0] for span in self.continuous} else "pose"

    def parts(self) -> list[Part]:
        """Give the faces and the whole turns that count, by their names or else as recognised."""
        named = [Part(section, self._meaning(section)) for section in self.sections]
        groups = [[part] for part in named]
        if not any(part.meaning for part in named):
            groups = self._recognised()
        self.meanings = {p.section.number: p.meaning for own in groups for p in own if p.meaning}
        self.sections = without_excluded(self.sections, self.stretches, self.ctx)
        parts = []
        for group in groups:
            kept = [part for part in group if self._counts(part)]
            parts += [max(kept, key=_samples)] if kept else []
        for part in parts:
            if part.section.stated and not part.meaning:
                self.ctx.warn(
                    "no_pose", f"{part.section.describe()} is no face or turn, and was left out"
                )
        return parts

    def _counts(self, part: Part) -> bool:
        section = part.section
        if not (section.pieces and self.sections[section.number - 1].pieces):
            return False
        return part.meaning not in TURNS or _samples(part) == section.stop - section.start

    def _detect(self, index: int) -> Found:
        log, layout = self.logs[index], self.layouts[index]
        whole = Place("pose", "", 0, log.samples)
        if column := self.label or _label_column(log.recording):
            places = layout.labelled(log.recording, [column], groups=False)
        elif len(self.logs) == 1:
            places = layout.rests()
        else:
            is_named = any(map(self._meaning_of, _file_keys(log)))
            places = [whole] if is_named else layout.among_files()
        if not column and places != [whole]:
            self.continuous.append((index, 0, log.samples))
        return [(place.label, place.start, place.stop) for place in places]

    def _keys(self, section: Section) -> list[str]:
        """List what a section may be called: its label, or the names of the file that it is."""
        if section.label:
            return [section.label.casefold()]
        is_file = len(self.logs) > 1 and self.kind(section) == "pose"
        return _file_keys(self.logs[section.recording]) if is_file else []

    def _meaning_of(self, key: str) -> str | None:
        return self.poses.get(key) or meaning_of(key)

    def _meaning(self, section: Section) -> str | None:
        keys = self._keys(section)
        stated = [self.poses[key] for key in keys if key in self.poses]
        return stated[0] if stated else meaning_of(keys[0]) if keys else None

    def _recognised(self) -> list[list[Part]]:
        """Give groups of parts, of each of which only the longest is needed."""
        marked = {span_of(s): s for s in self.sections if self.kind(s) == "pose"}
        placements, turns = recognised(self.logs, list(marked), self.continuous)
        faces = [[self._face(rest) for rest in placement] for placement in placements]
        found = [Part(marked.get(t.span) or self._added(t.span), t.meaning) for t in turns]
        if not self.is_stated:
            return [*faces, *([turn] for turn in found)]
        by_length = sorted((face for group in faces for face in group), key=_samples)
        meanings = {part.section.number: part.meaning for part in [*by_length, *found]}
        return [[Part(section, meanings.get(section.number))] for section in self.sections]

    def _face(self, rest: Seen) -> Part:
        """Give a rest of both sensors as a part of the section that it lies in."""
        index, start, stop = rest.span
        for section in self.sections:
            shared = min(stop, section.stop) - max(start, section.start)
            if section.recording == index and shared > _IN_SECTION * (stop - start):
                return Part(section.within(start, stop), rest.meaning)
        return Part(self._added(rest.span), rest.meaning)

    def _added(self, span: Span) -> Section:
        """Number a turn or a short rest after all others, so that those keep their numbers."""
        self.sections.append(self._makers[span[0]](len(self.sections) + 1, "", *span[1:], False))
        return self.sections[-1]


def span_of(section: Section) -> Span:
    """Give where a section lies."""
    return section.recording, section.start, section.stop


def _samples(part: Part) -> int:
    return sum(stop - start for start, stop in part.section.pieces)


def _file_keys(log: ImuLog) -> list[str]:
    return [stem_of(log).casefold(), log.name.casefold()]


def stem_of(log: ImuLog) -> str:
    """Give the name of a log's file, without its folder and suffixes."""
    return PurePosixPath(log.name).name.partition(".")[0]


def _label_column(recording: Recording) -> str | None:
    for channel in recording.channels:
        if channel.text and any(map(meaning_of, _first_labels(recording, channel.name))):
            return channel.name
    return None


def _first_labels(recording: Recording, name: str) -> list[str]:
    """Give the first of a text channel's different values, in alphabetical order."""
    found: list[str] = []
    for block in recording.blocks([name]):
        heads = block[name][constant_runs(block[name])[:, 0]]
        found = sorted({*found, *heads.tolist()})[:_MOST_LABELS]
    return found

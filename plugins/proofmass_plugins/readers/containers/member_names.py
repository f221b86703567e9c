"""Which members of an archive count as files of their own, and which as groups of one file.

Poses and angles are matched to a recording's ``file``, and the sensors of one file are never
pooled. So pose files each keep their name, and a phone's sensors take that of their export.
"""

import dataclasses
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import PurePosixPath
from typing import Any

from proofmass import Recording
from proofmass_plugins.toolkit.sensors.grouping import STRETCH_NAME
from proofmass_plugins.toolkit.sensors.names import sensor_named

MEMBER = "member"  # in a recording's metadata: its path within the archive


@dataclasses.dataclass(frozen=True, eq=False)
class _Within(Recording):
    """A recording that adds its ``path`` to the archive's name, when ``ctx.read`` gives it that."""

    path: str = ""

    def replace(self, **changes: Any) -> Recording:
        if "file" in (metadata := changes.get("metadata", {})):
            file = f"{metadata['file']}/{self.path}"
            group = self.metadata["group"].removeprefix(self.path).lstrip("/")
            changes["name"] = f"{file} ({group})" if group else file
            changes["metadata"] = {**metadata, "file": file}
        return Recording(**_fields(self) | changes)


def as_files(recordings: Sequence[Recording]) -> list[Recording]:
    """Let each recording be named for its member, or for its folder if that is one export."""
    folders: dict[str, list[Recording]] = {}
    for recording in recordings:
        folders.setdefault(_folder(recording), []).append(recording)
    exports = {folder for folder, own in folders.items() if _is_one_export(own)}
    paths = [_folder(r) if _folder(r) in exports else r.metadata[MEMBER] for r in recordings]
    return [
        _Within(**_fields(recording), path=path) if path else recording
        for recording, path in zip(recordings, paths, strict=True)
    ]


def _is_one_export(recordings: Sequence[Recording]) -> bool:
    """Say whether members are the sensors of one run, and not a series of runs."""
    members = {recording.metadata[MEMBER] for recording in recordings}
    if len(members) == 1:
        return True
    stems = [PurePosixPath(member).stem for member in members]
    # What all the names share, such as a date, does not number them.
    numbered = len({tuple(re.findall(r"\d+", stem)) for stem in stems}) > 1
    kinds = set(map(sensor_named, stems)) - {None}
    if not kinds or numbered or all(map(STRETCH_NAME.search, stems)):
        return False
    differ = len(kinds) > 1 or len({tuple(recording.names) for recording in recordings}) > 1
    return differ or _are_simultaneous(recordings)


def _are_simultaneous(recordings: Sequence[Recording]) -> bool:
    starts, ends = [], []
    for recording in recordings:
        if not (recording.timebase.start and recording.rate):
            return False
        start = datetime.fromisoformat(recording.timebase.start)
        starts.append(start.replace(tzinfo=start.tzinfo or UTC).timestamp())
        ends.append(starts[-1] + (recording.samples - 1) / recording.rate)
    return max(starts) < min(ends)


def _folder(recording: Recording) -> str:
    return str(recording.metadata[MEMBER]).rpartition("/")[0]


def _fields(recording: Recording) -> dict[str, Any]:
    return {field.name: getattr(recording, field.name) for field in dataclasses.fields(Recording)}

"""The setting ``files``: which options hold for which file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from proofmass import Context, Recording
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.sections.stated import Stretches

_MOST_LISTED = 8


@dataclass(frozen=True)
class FileSettings:
    """The options that hold for one file.

    Attributes
    ----------
    reading
        Those of all files, with this file's own in their place.
    stretches
        This file's own ``sections`` and ``exclude``.
    own
        What ``files`` states for it. Where several patterns match, the last one counts.
    """

    reading: Reading
    stretches: Stretches
    own: Mapping[str, Any]

    @classmethod
    def of(cls, name: str, reading: Reading) -> "FileSettings":
        """Gather the options for the file of this name."""
        own: dict[str, Any] = {}
        for pattern, options in (reading.files or {}).items():
            if _matches(name, pattern):
                own |= options
        of_stretches = {field.name for field in fields(Stretches)}
        return cls(
            replace(reading, files=None, **{k: v for k, v in own.items() if k not in of_stretches}),
            Stretches(**{key: value for key, value in own.items() if key in of_stretches}),
            own,
        )


class Source(NamedTuple):
    """A recording with the options of its file."""

    recording: Recording
    settings: FileSettings

    @property
    def file(self) -> str:
        """The file's name."""
        return str(self.recording.metadata["file"])

    def with_metadata(self, entries: Mapping[str, Any]) -> "Source":
        """Add entries to the recording's metadata."""
        metadata = {**self.recording.metadata, **entries}
        return Source(self.recording.replace(metadata=metadata), self.settings)


def check_patterns(reading: Reading, ctx: Context) -> None:
    """Warn of each pattern that no file of the dataset matches."""
    names = [file.name for file in ctx.data]
    for pattern in reading.files or {}:
        if not any(_matches(name, pattern) for name in names):
            listed = ", ".join(names[:_MOST_LISTED])
            warn_ignored("files", f"'{pattern}' matches none of the files ({listed})", ctx)


def _matches(name: str, pattern: str) -> bool:
    """Match the name with or without its folders, in any case, alike on every system."""
    pattern = pattern.replace("\\", "/").removeprefix("./").casefold()
    parts = name.casefold().split("/")
    endings = ["/".join(parts[at:]) for at in range(len(parts))]
    if len(parts) == 1:  # files of one folder are named without it
        pattern = pattern.rpartition("/")[2]
    return any(ending == pattern or fnmatchcase(ending, pattern) for ending in endings)

"""Opening the files of a dataset, and passing over those that are no recordings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from proofmass import (
    Context,
    DataError,
    InputFile,
    Recording,
    UsageError,
)
from proofmass_plugins.toolkit.reading.options import Reading
from proofmass_plugins.toolkit.reading.parts import NoRowsError, read_parts
from proofmass_plugins.toolkit.reading.per_file import FileSettings, Source, check_patterns

# In a folder, a file with one of these suffixes that cannot be read is damaged data.
_DATA = {".csv", ".tsv", ".lvm", ".tdms", ".parquet", ".npy", ".mat", ".h5", ".hdf5"}
_DATA |= {".xlsx", ".xls", ".ods", ".bag", ".db3", ".mcap", ".ulg", ".uff", ".unv"}
NOT_DATA_SUFFIX = re.compile(
    r"\.(md|rst|rtf|tex|html?|xml|svg|json|ya?ml|toml|ini|cfg|calib|py|m|c|h|ipynb|sh|bat|md5|bak)"
)
_CONTAINERS = (".zip", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_NOTES = re.compile(r"(?i)(read_?me[^.]*|(.*[ _-])?notes?|licen[cs]e|todo)(\.txt)?$")
_ADVICE = {
    **dict.fromkeys((".npz", ".7z"), "unpack the archive, and give its files"),
    ".json": "if it is a calibration, give it with --set calibration=FILE",
    ".tdms_index": "it is only an index; give the .tdms file beside it",
}


class NotDataError(DataError):
    """The file is intact, but is not a recording: notes, a report or a result."""


def open_files(reading: Reading, ctx: Context) -> list[Source]:
    """Read each file of the dataset, in order, and keep the rows that count."""
    if not ctx.data:
        raise UsageError("no data were given", "name files or a folder after the recipe")
    check_patterns(reading, ctx)
    sources: list[Source] = []
    files: list[_File] = []
    emptied: list[DataError] = []
    for file in ctx.progress(sorted(ctx.data, key=_is_found_container)):
        suffix = PurePosixPath(file.name.lower().removesuffix(".gz")).suffix
        if suffix == ".tdms_index" and (len(ctx.data) > 1 or not file.named):
            continue
        settings = FileSettings.of(file.name, reading)
        found = settings.reading.format or ctx.format_of(file)
        if _is_found_container(file) and not all(
            _is_found_container(f.file) for f in files if f.recordings
        ):
            ctx.warn(
                "file_skipped",
                f"{file.name} was left out, as it lies beside other data files; name it to read it",
            )
            continue
        files.append(_File(file, suffix, found, settings))
        try:
            recordings = read_parts(files[-1].read, settings.reading, ctx)
        except NoRowsError as error:
            emptied.append(error)
            ctx.warn("file_skipped", f"{error.message}, so it was left out")
        except NotDataError as error:
            # An intact file of a binary format may hold results rather than samples.
            if file.named or (suffix in _DATA and _lacks_signature(found)):
                raise
            ctx.warn("file_skipped", f"{error.message}, and was left out")
        else:
            sources += [Source(recording, settings) for recording in recordings]
    if not sources:
        hint = "try one with `proofmass inspect FILE`"
        raise emptied[0] if emptied else DataError("none of the files holds data", hint)
    _check_columns(files)
    return sources


def _is_found_container(file: InputFile) -> bool:
    """Tell a workbook or archive that was not named: beside other data, a summary or a backup."""
    return not file.named and file.name.lower().endswith(_CONTAINERS)


@dataclass
class _File:
    """A file to read. It keeps what its reader gave, and the error if it lacks the ``time``."""

    file: InputFile
    suffix: str
    format: str | None
    settings: FileSettings
    recordings: Sequence[Recording] = ()
    lacks_time: DataError | None = None

    def read(self, ctx: Context, changes: Mapping[str, Any]) -> list[Recording]:
        options = {**self.settings.reading.for_format(), **changes}
        groups = self.settings.reading.groups
        found: list[Recording] = []
        for group in groups or [""]:
            own = self._timed({**options, "group": group or None}, ctx)
            if not any(recording.metadata.get("group") for recording in own):
                found = own  # its format has no groups
                break
            apart = len(groups) > 1 and len(own) == 1
            found += [r.replace(name=f"{r.name} ({group})") if apart else r for r in own]
        self.recordings = found
        return found

    def _timed(self, options: dict[str, Any], ctx: Context) -> list[Recording]:
        """Read it, with its own times if it lacks the column that other files may have."""
        own = self.settings.own
        try:
            return _read(self.file, self.suffix, self.format, options, ctx)
        except DataError as error:
            if not options["time"] or "time" in own or isinstance(error, NotDataError):
                raise
            # The unit was stated of that column, and not of this file's own.
            unstated = {"time": None, "time_unit": own.get("time_unit")}
            recordings = _read(self.file, self.suffix, self.format, options | unstated, ctx)
            if any(recording.find(options["time"]) for recording in recordings):
                raise
            self.lacks_time = error
            return recordings


def _check_columns(files: Sequence[_File]) -> None:
    """Refuse a column of ``time`` or ``where`` that no file has."""
    files = [file for file in files if file.recordings]
    faults = [file.lacks_time for file in files if "time" not in file.settings.own]
    if faults and faults[0] and all(faults):
        raise faults[0]
    asked: dict[str, list[Recording]] = {}
    for file in files:
        for key in file.settings.reading.where or {}:
            asked.setdefault(key, []).extend(file.recordings)
    for key, recordings in asked.items():
        if not any(recording.find(key) for recording in recordings):
            recordings[0].channel(key)


def _lacks_signature(format: str | None) -> bool:
    return not format or format.rpartition(":")[2] == "text"


def _read(
    file: InputFile, suffix: str, found: str | None, options: Mapping[str, Any], ctx: Context
) -> list[Recording]:
    """Read a file. Its content decides the reader; its name, whether a failure is an error."""
    if suffix in _ADVICE and (not found or (suffix == ".json" and _lacks_signature(found))):
        raise NotDataError(f"{file.name} is in no known format", _ADVICE[suffix])
    if not file.named and _lacks_signature(found):
        if NOT_DATA_SUFFIX.fullmatch(suffix) or _NOTES.match(PurePosixPath(file.name).name):
            raise NotDataError(f"{file.name} is not a recording")
        if not found and suffix not in _DATA:
            raise NotDataError(f"{file.name} is in no known format")
    recordings = ctx.read(file, found, **options)
    if (
        recordings
        and not file.named
        and all(channel.text for r in recordings for channel in r.channels)
    ):
        ctx.warn("file_skipped", f"{file.name} holds no numbers, and was left out")
        return []
    return recordings

"""Opening the files of a dataset, and passing over those that are no recordings."""

import re
from collections.abc import Mapping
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
from proofmass_plugins.toolkit.reading.per_file import FileSettings, Source, check_patterns
from proofmass_plugins.toolkit.reading.rows import with_rows_kept

# In a folder, a file with one of these suffixes that cannot be read is damaged data.
_DATA = {".csv", ".tsv", ".lvm", ".tdms", ".parquet", ".npy", ".mat", ".h5", ".hdf5"}
_DATA |= {".xlsx", ".xls", ".ods", ".bag", ".db3", ".mcap", ".ulg", ".uff", ".unv"}
_OTHER = re.compile(
    r"\.(md|rst|rtf|tex|html?|xml|svg|json|ya?ml|toml|ini|cfg|calib|py|m|c|h|ipynb|sh|bat|md5|bak)"
)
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
    lacking_time: list[DataError | None] = []
    for file in ctx.progress(ctx.data):
        suffix = PurePosixPath(file.name.lower().removesuffix(".gz")).suffix
        if suffix == ".tdms_index" and (len(ctx.data) > 1 or not file.named):
            continue
        settings = FileSettings.of(file.name, reading)
        found = settings.reading.format or ctx.format_of(file)
        try:
            recordings, fault = _opened(file, suffix, found, settings, ctx)
        except NotDataError as error:
            # An intact file of a binary format may hold results rather than samples.
            if file.named or (suffix in _DATA and _lacks_signature(found)):
                raise
            ctx.warn("file_skipped", f"{error.message}, and was left out")
        else:
            sources += [Source(recording, settings) for recording in recordings]
            lacking_time += [fault] if recordings and "time" not in settings.own else []
    if lacking_time and lacking_time[0] and all(lacking_time):
        raise lacking_time[0]
    if not sources:
        raise DataError("none of the files holds data", "try one with `proofmass inspect FILE`")
    return with_rows_kept(sources, ctx)


def _opened(
    file: InputFile, suffix: str, found: str | None, settings: FileSettings, ctx: Context
) -> tuple[list[Recording], DataError | None]:
    """Read a file. If it lacks the `time` that other files may have, give that error too."""
    options = settings.reading.for_format()
    try:
        return _read(file, suffix, found, options, ctx), None
    except DataError as error:
        if not options["time"] or "time" in settings.own or isinstance(error, NotDataError):
            raise
        # The unit was stated of that column, and not of this file's own.
        unstated = {"time": None, "time_unit": settings.own.get("time_unit")}
        recordings = _read(file, suffix, found, options | unstated, ctx)
        if any(recording.find(options["time"]) for recording in recordings):
            raise
        return recordings, error


def _lacks_signature(format: str | None) -> bool:
    return not format or format.rpartition(":")[2] == "text"


def _read(
    file: InputFile, suffix: str, found: str | None, options: Mapping[str, Any], ctx: Context
) -> list[Recording]:
    """Read a file. Its content decides the reader; its name, whether a failure is an error."""
    if suffix in _ADVICE and (not found or (suffix == ".json" and _lacks_signature(found))):
        raise NotDataError(f"{file.name} is in no known format", _ADVICE[suffix])
    if not file.named and _lacks_signature(found):
        if _OTHER.fullmatch(suffix) or _NOTES.match(PurePosixPath(file.name).name):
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

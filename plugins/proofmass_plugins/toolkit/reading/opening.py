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


def open_files(ctx: Context, format: str | None, options: Mapping[str, Any]) -> list[Recording]:
    """Read each file of the dataset, in order."""
    if not ctx.data:
        raise UsageError("no data were given", "name files or a folder after the recipe")
    recordings = []
    for file in ctx.progress(ctx.data):
        suffix = PurePosixPath(file.name.lower().removesuffix(".gz")).suffix
        if suffix == ".tdms_index" and (len(ctx.data) > 1 or not file.named):
            continue
        found = format or ctx.format_of(file)
        try:
            recordings += _read(file, suffix, found, options, ctx)
        except NotDataError as error:
            # An intact file of a binary format may hold results rather than samples.
            if file.named or (suffix in _DATA and _lacks_signature(found)):
                raise
            ctx.warn("file_skipped", f"{error.message}, and was left out")
    if not recordings:
        raise DataError("none of the files holds data", "try one with `proofmass inspect FILE`")
    return recordings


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

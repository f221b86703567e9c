"""Write recordings and tables to a run's output folder, each under a name of its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np

from proofmass import Context, DataError, Dataset, Recording, Table
from proofmass_plugins.toolkit import file_formats
from proofmass_plugins.toolkit.streams import relabelled

Format = Literal["csv", "parquet", "hdf5", "tdms"]
_WRITERS = {
    "csv": (".csv", file_formats.write_csv),
    "parquet": (".parquet", file_formats.write_parquet),
    "hdf5": (".h5", file_formats.write_hdf5),
    "tdms": (".tdms", file_formats.write_tdms),
}
# Windows takes `aux.1.csv` for the device AUX: only what precedes the first dot counts.
_RESERVED = re.compile(
    r"^(?:(?:con|prn|aux|nul|(?:com|lpt)[\d¹²³])(?=\.|$)|result$)", re.IGNORECASE
)


def write_files(
    data: Recording | Dataset | Table, ctx: Context, format: Format, name: str | None
) -> None:
    """Write one file for each recording, or one for a table.

    ``name`` is the file's stem; for several recordings it is a prefix to each one's own name.
    """
    suffix, writer = _WRITERS[format]
    if isinstance(data, Table):
        data = table_recording(data)
    recordings = [data] if isinstance(data, Recording) else list(data)
    stems = _stems(recordings, name and name.removesuffix(suffix))
    for recording, stem in ctx.progress(list(zip(recordings, stems, strict=True))):
        writer(ctx.output(stem + suffix), _clear_of_time(recording, ctx))


def table_recording(table: Table) -> Recording:
    """Give a table's columns as channels with no time base."""
    arrays: dict[str, Any] = {}
    units: dict[str, str | None] = {}
    for name, column in table.flattened().columns.items():
        unit = None if isinstance(column.unit, tuple) else column.unit
        arrays[name], units[name] = column.value, unit
        if column.u is not None and f"{name}_u" not in table:
            arrays[f"{name}_u"], units[f"{name}_u"] = column.u, unit
        if isinstance(column.unit, tuple):
            arrays[f"{name}_unit"] = np.array([unit or "" for unit in column.unit])
    if not arrays:
        raise DataError("the table has no columns to write", "check the step before this one")
    return Recording.from_arrays(arrays, units, name="table")


def _stems(recordings: Sequence[Recording], name: str | None) -> list[str]:
    """Name the files so that they differ, even where letter case does not count."""
    if name and len(recordings) == 1:
        return [name]
    stems: dict[str, str] = {}
    for recording in recordings:
        own = f"{name}-{_stem(recording)}" if name else _stem(recording)
        stem, number = own, 1
        while stem.casefold() in stems:
            number += 1
            stem = f"{own}-{number}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def _stem(recording: Recording) -> str:
    file = str(recording.metadata.get("file", recording.name))
    group = recording.name.removeprefix(file) if recording.name.startswith(file) else ""
    stem = PurePosixPath(file.removesuffix(".gz")).stem + group
    stem = re.sub(r"[^\w.+-]+", "-", stem).strip(".")[:120].removesuffix("-") or "data"
    return _RESERVED.sub(r"\g<0>-data", stem)


def _clear_of_time(recording: Recording, ctx: Context) -> Recording:
    """Keep the name `time` for the time base."""
    clashing = [name for name in recording.names if name.strip().casefold() == file_formats.TIME]
    if not clashing or not file_formats.is_timed(recording):
        return recording
    ctx.warn(
        "channel_renamed",
        f"the channel '{clashing[0]}' of {recording.name} is written as '{clashing[0]}_channel', "
        f"since `time` holds the time base",
    )
    channels = {
        c.name: replace(c, name=f"{c.name}_channel") if c.name in clashing else c
        for c in recording.channels
    }
    return relabelled(recording, channels)

"""Data that a program holds in memory, written as files.

They are then read, hashed and replayed as any other file is, with every reading option.
"""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from proofmass.data.recording import Recording, stored_names
from proofmass.errors import UsageError

_KINDS = "give paths, a DataFrame, a mapping of arrays, an array, a Recording, or a list of those"
_NO_FILE_NAME = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^[.~ ]+')
_LONGEST_NAME = 80


def is_path(item: Any) -> bool:
    """Say whether an item of a dataset names files."""
    return isinstance(item, str | os.PathLike)


def is_frame(item: Any) -> bool:
    """Say whether an item is pandas' DataFrame or Series, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, pandas.DataFrame | pandas.Series)


def items_of(data: Any) -> list[tuple[str, Any]]:
    """Split a dataset into its paths and tables, each with its name or ""."""
    if isinstance(data, Mapping) and data and all(map(_is_named_table, data.values())):
        return [(str(name), table) for name, table in data.items()]
    if is_path(data) or _is_table(data):
        return [("", data)]
    items = list(data) if hasattr(data, "__iter__") else [data]
    for item in items:
        if not (is_path(item) or _is_table(item)):
            raise UsageError(f"the data cannot hold a {type(item).__name__}", _KINDS)
    return [("", item) for item in items]


def _is_table(item: Any) -> bool:
    return isinstance(item, Mapping | Recording | np.ndarray) or is_frame(item)


def _is_named_table(item: Any) -> bool:
    return isinstance(item, Mapping | Recording) or (is_frame(item) and item.ndim == 2)


def as_paths(items: list[tuple[str, Any]], folder: Path) -> list[Path]:
    """Write the tables among the items into a folder, and give every item's path."""
    paths: list[Path] = []
    for number, (name, item) in enumerate(items, 1):
        if is_path(item):
            paths.append(Path(item))
            continue
        if isinstance(item, Recording) and item.name != Recording.name:
            name = name or item.name
        # A number in a file's name may be taken for an angle, so a lone table gets none.
        stem = _NO_FILE_NAME.sub("_", name)[-_LONGEST_NAME:] or (
            f"table{number}" if len(items) > 1 else "table"
        )
        suffix = ".npy" if isinstance(item, np.ndarray) else ".parquet"
        while (path := folder / f"{stem}{suffix}").exists():
            stem += "_"
        _write(item, path)
        paths.append(path)
    return paths


def _write(table: Any, path: Path) -> None:
    if isinstance(table, np.ndarray):
        if table.ndim not in (1, 2) or table.dtype.hasobject:
            raise UsageError(
                f"an array of shape {table.shape} and type {table.dtype} is no table of samples",
                "give numbers of shape (samples,) or (samples, channels)",
            )
        np.save(path, np.ma.filled(table.astype(float), np.nan) if np.ma.isMA(table) else table)
    elif isinstance(table, Recording):
        _write_recording(table, path)
    else:
        _write_columns(list(columns_of(table)), path)


def columns_of(table: Any) -> Iterator[tuple[str, Any]]:
    """Give the heading and the values of each column of a DataFrame, Series or mapping."""
    if not is_frame(table):
        for name, values in table.items():
            if np.ndim(values) == 2:
                yield from zip(headings_of(name, values), np.asarray(values).T, strict=True)
            else:
                yield str(name), values
        return
    frame = table.to_frame() if table.ndim == 1 else table
    stated = frame.attrs.get("units", {})
    for name, values in frame.items():
        yield f"{name} ({stated[name]})" if stated.get(name) else heading_of(name), values
    # The index comes last, so that a column's position is as in the frame. A bare one counts rows.
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "fMm") and name not in frame.columns:
            yield "time" if name is None else str(name), values


def heading_of(name: Any) -> str:
    """Spell a DataFrame's column label, which may have several levels."""
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def headings_of(name: Any, values: Any) -> list[str]:
    """Name the columns of an array of shape (samples, channels): ``acc_x (g)`` for ``acc (g)``."""
    count = np.shape(values)[1]
    stem, bracket, unit = str(name).partition(" (")
    axes = "xyz" if count == 3 else range(1, count + 1)
    return [f"{stem}_{axis}{bracket}{unit}" for axis in axes]


def _write_columns(columns: list[tuple[str, Any]], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    lengths = {name: np.shape(values) for name, values in columns}
    if len(set(lengths.values())) != 1 or len(next(iter(lengths.values()))) != 1:
        raise UsageError(
            "the table's columns must be equally long arrays",
            f"their shapes are {lengths}" if lengths else "it has no columns",
            "a rate or a unit belongs in the settings",
        )
    arrays = []
    for name, values in columns:
        try:
            arrays.append(pa.array(values, from_pandas=True))
        except (pa.ArrowException, OverflowError) as error:
            raise UsageError(
                f"the column '{name}' holds values that are not all numbers, text or times",
                "convert it, or leave it out",
            ) from error
    with path.open("wb") as stream:
        pyarrow.parquet.write_table(pa.table(arrays, [name for name, _ in columns]), stream)


def _write_recording(recording: Recording, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    timebase, names = recording.timebase, recording.names
    fields = [
        pa.field(c.name, pa.string() if c.text else pa.float64(), True, c.unit and {"unit": c.unit})
        for c in recording.channels
    ]
    facts = {"start": timebase.start, "lowpass_hz": recording.metadata.get("lowpass_hz")}
    if timebase.stamped:
        # Where the file had its times, so that the channels keep their positions.
        at = min(set(range(len(names) + 1)) - {(c.position or 0) - 1 for c in recording.channels})
        heading = "timestamp" if "time" in names else "time"
        fields.insert(at, pa.field(heading, pa.float64(), True, {"unit": "s"}))
        names.insert(at, Recording.TIME)
    else:
        facts |= {"rate_hz": timebase.rate, "t0": timebase.t0}
    schema = pa.schema(fields, {key: str(value) for key, value in facts.items() if value})
    with path.open("wb") as stream, pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for block in recording.blocks(stored_names(recording)):
            writer.write_table(pa.table([block[name] for name in names], schema=schema))

"""Parquet files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers import arrow
from proofmass_plugins.readers.errors import check_channels, claims_too_much, damage_in, no_rows
from proofmass_plugins.readers.names_and_units import name_and_unit, unit_of
from proofmass_plugins.readers.stored_table import Array, Column, Kind, Options, StoredTable, plain
from proofmass_plugins.readers.text_file import decode
from proofmass_plugins.readers.to_recording import declared_timebase, to_recording

_MOST_ROWS = 1 << 17


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # As bytes, since pyarrow refuses a name that is not UTF-8.
    with pa.OSFile(os.fsencode(path)) as stream:
        # Unbuffered, a whole row group is held at once, and the writer decides its size.
        yield pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 18)


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the columns, with each field's ``unit``."""
    with damage_in(path, "Parquet"), _opened(path) as file:
        schema, about = file.schema_arrow, file.metadata
        check_channels(path.name, len(schema))
        held = sum(about.row_group(n).num_rows for n in range(about.num_row_groups))
        columns = [c for at, f in enumerate(schema, 1) if (c := _column(f, at, path.name, ctx))]
    if about.num_rows != held:
        raise claims_too_much(path.name, f"it states {about.num_rows:,} rows, and holds {held:,}")
    if held <= 0 or not columns:
        raise no_rows(path.name)
    if len(set(schema.names)) < len(schema):
        raise DataError(f"{path.name} has two columns with the same name", "rename one of them")

    def load(keys: Sequence[Any], rows: int) -> Iterator[list[Array]]:
        with damage_in(path, "Parquet"), _opened(path) as file:
            names = list(dict.fromkeys(keys))
            for batch in file.iter_batches(min(rows, _MOST_ROWS), columns=names):
                yield [_values(batch.column(key)) for key in keys]

    properties = {k: v for k, v in plain(schema.metadata or {}).items() if k != "pandas"}
    timebase = declared_timebase(properties)
    stored = StoredTable(
        path.name, columns, load, held, timebase, metadata={"properties": properties}
    )
    return [to_recording(stored, options, ctx)]


def _kind(stored: Any) -> Kind | None:
    stored = stored.value_type if pa.types.is_dictionary(stored) else stored
    if pa.types.is_timestamp(stored):
        return "utc" if stored.tz else "instant"
    if pa.types.is_int64(stored) or pa.types.is_uint64(stored) or pa.types.is_duration(stored):
        return "integer"
    if any(
        getattr(pa.types, f"is_{k}")(stored) for k in ("integer", "floating", "decimal", "boolean")
    ):
        return "number"
    return None if pa.types.is_nested(stored) or pa.types.is_null(stored) else "text"


def _column(field: Any, position: int, file: str, ctx: Context) -> Column | None:
    if (kind := _kind(field.type)) is None:
        ctx.warn(
            "channel_skipped", f"'{field.name}' in {file} holds {field.type}, and was left out"
        )
        return None
    about = {key.lower(): str(value) for key, value in plain(field.metadata or {}).items()}
    stated = about.get("unit") or about.get("units")
    if pa.types.is_duration(field.type):
        stated = field.type.unit
    heading = "index" if field.name == "__index_level_0__" else field.name
    name, unit = (heading, unit_of(stated, heading)) if stated else name_and_unit(heading)
    return Column(field.name, name, unit, position, kind, {"aliases": [field.name]})


def _values(array: Any) -> Array:
    kind = _kind(array.type)
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    if kind == "text":
        binary = "binary" in str(array.type)
        return arrow.texts((array if binary else array.cast(pa.string())).cast(pa.binary()), decode)
    if kind == "number":
        exact = pa.types.is_float64(array.type)
        return arrow.numbers(array if exact else array.cast(pa.float64(), safe=False), np.float64)
    if kind != "integer":
        array = array.cast(pa.timestamp("ns", array.type.tz))
    return arrow.numbers(array.cast(pa.int64()), np.int64)

"""Named arrays as recordings: what HDF5, MATLAB and NumPy files have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from proofmass import Context, Recording, Timebase
from proofmass_plugins.readers import arrow
from proofmass_plugins.readers.errors import check_channels, damage_in
from proofmass_plugins.readers.names_and_units import name_and_unit, unit_of
from proofmass_plugins.readers.stored_table import Array, Column, Kind, Options, StoredTable, plain
from proofmass_plugins.readers.text_file import decode
from proofmass_plugins.readers.time_names import time_name
from proofmass_plugins.readers.to_recording import chosen_groups, declared_timebase, to_recording
from proofmass_plugins.toolkit.reading.opening import NotDataError

_FEW_CHANNELS = 32  # a matrix no wider than this has channels in its columns, however few its rows
_KINDS: dict[str, Kind] = {
    **dict.fromkeys("biuf", "number"),
    **dict.fromkeys("SUO", "text"),
    "M": "instant",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array in a file. ``path`` has slashes between groups; samples run along ``axis``."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    axis: int = 0

    @property
    def group(self) -> str:
        """The path of its group."""
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        """Its name in the group."""
        return str(plain(self.attributes).get("name") or self.path.rpartition("/")[2])

    @property
    def length(self) -> int:
        """The number of samples."""
        return self.shape[self.axis]


@dataclass(frozen=True)
class Contents:
    """A file's arrays, and each group's properties. ``opened`` gives the arrays by path."""

    path: Path
    kind: str
    variables: Sequence[Variable]
    properties: Mapping[str, Mapping[str, Any]]
    opened: Callable[[], AbstractContextManager[Any]]

    def load(self, keys: Sequence[Any], rows: int) -> Iterator[list[Array]]:
        """Yield blocks. A key is a variable, with a field or a column's index if it has those."""
        variables = list(dict.fromkeys(variable for variable, _, _ in keys))
        widest = max(v.dtype.itemsize * int(np.prod(v.shape)) // v.length for v in variables)
        rows = min(rows, max((1 << 24) // max(widest, 1), 1))
        with damage_in(self.path, self.kind), self.opened() as arrays:
            for start in range(0, variables[0].length, rows):
                span = slice(start, start + rows)
                parts = {v: _rows(arrays[v.path], v, span) for v in variables}
                yield [_column(parts[v], v, name, at) for v, name, at in keys]


def _rows(array: Any, variable: Variable, span: slice) -> Array:
    return np.array(array[:, span].T if variable.axis else array[span])


def _column(part: Array, variable: Variable, name: str | None, at: int) -> Array:
    values = (part[name] if name else part).reshape(len(part), -1)[:, at]
    if values.dtype.kind in "SO":
        texts = [decode(v) if isinstance(v, bytes) else str(v) for v in values.tolist()]
        return arrow.bounded(texts, len(texts))
    if values.dtype.kind == "M":
        return values.astype("M8[ns]").view(np.int64)
    packing = plain(variable.attributes)
    if values.dtype.kind != "U" and packing.keys() & {"_FillValue", "scale_factor", "add_offset"}:
        values = np.where(values == packing.get("_FillValue"), np.nan, values.astype(float))
        return values * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    return values


def recordings_of(contents: Contents, options: Options, ctx: Context) -> list[Recording]:
    """Give a recording for each group, length and rate."""
    name = contents.path.name
    usable = [v for variable in contents.variables if (v := _oriented(variable, name, ctx))]
    if not usable:
        raise NotDataError(
            f"{name} holds no vector or matrix of samples", "check that it is the data file"
        )
    timed = {(v.group, v.length) for v in usable if time_name(v.name)}
    sets: dict[tuple[str, int, Timebase], list[Variable]] = {}
    for variable in usable:
        ancestors = _ancestors(variable.group)
        home = next((g for g in ancestors if (g, variable.length) in timed), variable.group)
        stated = [plain(variable.attributes), *(contents.properties.get(g, {}) for g in ancestors)]
        timebases = [declared_timebase(properties) for properties in stated]
        timebase = next(
            (t for t in timebases if t.rate), next((t for t in timebases if t.start), Timebase())
        )
        shared = (home, variable.length) in timed
        key = next((k for k in sets if shared and k[:2] == (home, variable.length)), None)
        sets.setdefault(key or (home, variable.length, timebase), []).append(variable)
    groups = chosen_groups(list(dict.fromkeys(key[0] for key in sets)), name, options, ctx)
    return [
        to_recording(_stored(contents, variables, group, timebase, options), options, ctx)
        for (group, _, timebase), variables in sets.items()
        if group in groups
        and not (len(sets) > 1 and len(variables) == 1 and _is_time_vector(variables[0]))
    ]


def _is_time_vector(variable: Variable) -> bool:
    return bool(time_name(variable.name)) and variable.length == np.prod(variable.shape)


def _ancestors(group: str) -> list[str]:
    """List a group and those above it, up to the root."""
    parts = group.split("/") if group else []
    return ["/".join(parts[:count]) for count in range(len(parts), -1, -1)]


def _oriented(variable: Variable, file: str, ctx: Context) -> Variable | None:
    """Find the axis of the samples, or leave out an array that is not a table."""
    shape, what = variable.shape, f"'{variable.path}' in {file}" if variable.path else file
    fields = variable.dtype.names
    if not shape or 0 in shape:
        return None
    if len(shape) > 2 or (not fields and variable.dtype.kind not in _KINDS):
        ctx.warn(
            "channel_skipped", f"{what} is not a vector or matrix of real numbers, and was left out"
        )
        return None
    if len(shape) == 1:
        return replace(variable, axis=0)
    rows, columns = variable.length, shape[1 - variable.axis]
    if columns <= rows or (rows > 1 and columns <= _FEW_CHANNELS):
        return variable
    if rows > 1:
        ctx.warn(
            "transposed", f"{what} is {rows} by {columns:,}, so its rows are taken as the channels"
        )
    return replace(variable, axis=1 - variable.axis)


def _stored(
    contents: Contents,
    variables: Sequence[Variable],
    group: str,
    timebase: Timebase,
    options: Options,
) -> StoredTable:
    columns: list[Column] = []
    for variable in variables:
        prefix = str(PurePosixPath(variable.group).relative_to(group)).strip(".")
        for column in _columns(variable, contents.path.name):
            name = f"{prefix}/{column.name}" if prefix else column.name
            columns.append(replace(column, name=name, position=len(columns) + 1))
        check_channels(contents.path.name, len(columns))
    nameless = len(variables) == 1 and len(columns) > 1 and columns[0].name.endswith(" 1")
    if (names := options.get("names")) and len(names) == len(columns):
        parts = map(name_and_unit, names)
        columns = [
            replace(c, name=n, unit=u or c.unit) for c, (n, u) in zip(columns, parts, strict=True)
        ]
        nameless = False
    properties = {
        k: v for g in reversed(_ancestors(group)) for k, v in contents.properties.get(g, {}).items()
    }
    metadata = {"properties": properties} | ({"group": group} if group else {})
    return StoredTable(
        contents.path.name,
        columns,
        contents.load,
        variables[0].length,
        timebase,
        None,
        nameless,
        metadata,
    )


def _columns(variable: Variable, file: str) -> Iterator[Column]:
    matrix = int(np.prod(variable.shape)) // variable.length
    for part in variable.dtype.names or [None]:
        dtype = variable.dtype[part] if part else variable.dtype
        count, stem = matrix * int(np.prod(dtype.shape)), part or variable.name or "column"
        check_channels(file, count)
        numbered = (
            [f"{stem} {n + 1}" for n in range(count)] if count > 1 or stem == "column" else [stem]
        )
        headings = (
            not part and _listed(variable, ("columns", "names", "channels", "labels"), count)
        ) or numbered
        stated = (
            _listed(variable, ("unit", "units"), count)
            or (_listed(variable, ("unit", "units"), 1) or [""]) * count
        )
        for at, (heading, unit) in enumerate(zip(headings, stated, strict=True)):
            name, known = (
                (heading, unit_of(unit, heading)) if unit and not part else name_and_unit(heading)
            )
            about = {
                "aliases": sorted({heading, f"{variable.group}/{heading}".strip("/")} - {name})
            }
            if kind := _KINDS.get(dtype.base.kind):
                yield Column((variable, part, at), name, known, None, kind, about)


def _listed(variable: Variable, keys: Sequence[str], count: int) -> list[str]:
    """Give an attribute that holds ``count`` texts."""
    for key, value in variable.attributes.items():
        if key.lower() in keys and np.size(value) == count:
            items = np.ravel(value).tolist()
            if all(isinstance(item, str | bytes) for item in items):
                return [decode(item) if isinstance(item, bytes) else item for item in items]
    return []

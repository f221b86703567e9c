"""MATLAB ``.mat`` files, versions 5 to 7.3."""

import struct
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from proofmass import Context, Recording
from proofmass_plugins.readers import hdf5
from proofmass_plugins.readers.arrays import Contents, Variable, recordings_of
from proofmass_plugins.readers.columns import Options, plain
from proofmass_plugins.readers.refusals import claims_too_much, damage_in
from proofmass_plugins.readers.signatures import HDF5


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read vectors and matrices, in structs too. Before version 7.3 they can only load whole."""
    with path.open("rb") as stream:
        head = stream.read(520)
    if head.startswith(HDF5, 512):
        return hdf5.read(path, options, ctx, matlab=True)
    from scipy.io import loadmat

    with damage_in(path, "MATLAB"), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")
        _check_sizes(path, "<" if head[126:128] == b"IM" else ">")
        found = dict(_flattened(loadmat(stream), ""))
    arrays, properties = {}, defaultdict[str, dict[str, Any]](dict)
    for key, value in found.items():
        group, _, name = key.rpartition("/")
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufU":
            ctx.warn(
                "channel_skipped",
                f"'{key}' in {path.name} is no array of real numbers, and was left out; save a "
                "table or timetable's columns as plain variables",
            )
        elif value.size == 1:
            properties[group].update(plain({name: value}))
        else:
            arrays[key] = np.char.strip(value) if value.dtype.kind == "U" else value
    variables = [Variable(key, value.shape, value.dtype) for key, value in arrays.items()]
    contents = Contents(path, "MATLAB", variables, properties, lambda: nullcontext(arrays))
    return recordings_of(contents, options, ctx)


def _check_sizes(path: Path, order: str) -> None:
    at, size = 128, path.stat().st_size
    with path.open("rb") as stream:
        while at + 8 <= size:
            stream.seek(at)
            _, length = struct.unpack(f"{order}II", stream.read(8))
            at += 8 + length
    if at > size:
        raise claims_too_much(path.name, f"its variables take {at:,} bytes; there are {size:,}")


def _flattened(values: Mapping[str, Any], group: str) -> Iterator[tuple[str, Any]]:
    """Yield each variable by its path, with a struct as a group."""
    for name, value in values.items():
        if name.startswith("__"):
            continue
        path = f"{group}/{name}".lstrip("/")
        if type(value) is np.ndarray and value.dtype.names and value.size == 1:
            yield from _flattened({key: value.flat[0][key] for key in value.dtype.names}, path)
        elif _is_cell_of_text(value):
            yield path, np.array(["".join(item.flat) for item in value.flat])
        else:
            yield path, value


def _is_cell_of_text(value: Any) -> bool:
    if type(value) is not np.ndarray or value.dtype != object or not value.size:
        return False
    return all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in value.flat)

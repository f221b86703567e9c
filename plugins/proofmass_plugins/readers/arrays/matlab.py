"""MATLAB ``.mat`` files, versions 5 to 7.3."""

import struct
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from proofmass import Context, Recording
from proofmass_plugins.readers.arrays import hdf5
from proofmass_plugins.readers.arrays.named_arrays import Contents, Variable, recordings_of
from proofmass_plugins.readers.errors import claims_too_much, damage_in
from proofmass_plugins.readers.signatures import HDF5
from proofmass_plugins.readers.stored_table import Options, plain

# MAT-file data types: miMATRIX, miCOMPRESSED, and those that hold numbers or characters.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = frozenset([*range(1, 8), 9, 12, 13, 16, 17, 18])


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read vectors and matrices, in structs too. Before version 7.3 the whole file is loaded."""
    with path.open("rb") as stream:
        head = stream.read(520)
    if head.startswith(HDF5, 512):
        return hdf5.read(path, options, ctx, matlab=True)
    from scipy.io import loadmat

    with damage_in(path, "MATLAB"), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")
        order = "<" if head[126:128] == b"IM" else ">"
        _check_variables(stream, order, path.stat().st_size, path.name)
        found = dict(_flattened(loadmat(stream), ""))
    arrays, properties = {}, defaultdict[str, dict[str, Any]](dict)
    for key, value in found.items():
        group, _, name = key.rpartition("/")
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufU":
            ctx.warn(
                "channel_skipped",
                f"'{key}' in {path.name} is not an array of real numbers, and was left out; save "
                "the columns of a table or timetable as plain variables",
            )
        elif value.size == 1:
            properties[group].update(plain({name: value}))
        else:
            arrays[key] = np.char.strip(value) if value.dtype.kind == "U" else value
    variables = [Variable(key, value.shape, value.dtype) for key, value in arrays.items()]
    contents = Contents(path, "MATLAB", variables, properties, lambda: nullcontext(arrays))
    return recordings_of(contents, options, ctx)


def _check_variables(stream: IO[bytes], order: str, size: int, name: str) -> None:
    """Check the file's structure, since SciPy crashes the process on some damage."""
    at = 128
    while at + 8 <= size:
        stream.seek(at)
        kind, length = struct.unpack(f"{order}II", stream.read(8))
        if (end := at + 8 + length) > size:
            raise claims_too_much(name, f"its variables take {end:,} bytes; there are {size:,}")
        if kind == _COMPRESSED:
            _check_zipped(stream, length)
        else:
            _check_matrix(stream, order, at + 8, end)
        at = end
    stream.seek(0)


def _check_zipped(stream: IO[bytes], length: int) -> None:
    unzipper = zlib.decompressobj()
    for done in range(0, length, 1 << 15):
        unzipper.decompress(stream.read(min(1 << 15, length - done)))


def _check_matrix(stream: IO[bytes], order: str, at: int, end: int) -> None:
    """A matrix is flags, shape, name and then numbers or, in a cell or struct, more matrices."""
    flags, kinds = 0, list[int]()
    while at < end:
        stream.seek(at)
        kind, length, word = struct.unpack(f"{order}III", stream.read(12).ljust(12, b"\0"))
        flags = flags if kinds else word
        kind, length = (kind & 0xFFFF, 0) if kind >> 16 else (kind, length)  # "small data element"
        if kind == _MATRIX:
            _check_matrix(stream, order, at + 8, min(at + 8 + length, end))
        kinds.append(kind)
        at += 8 + length + -length % 8
    parts = {4: 4, 5: 6, **dict.fromkeys(range(6, 16), 4)}.get(flags & 0xFF)
    plain_parts = kinds if parts else [kind for kind in kinds if kind != _MATRIX]
    whole = not parts or len(kinds) == parts + bool(flags & 0x800)  # complex has one more
    if not whole or not _NUMBERS.issuperset(plain_parts):
        raise ValueError("a variable is malformed")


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

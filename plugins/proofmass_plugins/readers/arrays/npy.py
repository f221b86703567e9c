"""NumPy ``.npy`` files."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers.arrays.named_arrays import Contents, Variable, recordings_of
from proofmass_plugins.readers.errors import claims_too_much, damage_in
from proofmass_plugins.readers.stored_table import Options


class _Mapped:
    """Maps the file afresh for each block, so that the pages already read do not pile up."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __getitem__(self, name: str) -> Any:
        return np.load(self.path, mmap_mode="r", allow_pickle=False)


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read a vector, a matrix or a structured array."""
    with damage_in(path, "NumPy"), path.open("rb") as stream:
        first = npy_format.read_magic(stream) == (1, 0)
        header = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
        shape, _, dtype = header(stream)
        held = path.stat().st_size - stream.tell()
    if dtype.hasobject:
        raise DataError(
            f"{path.name} holds pickled objects, which could run code",
            "save an array of numbers, or a structured array",
        )
    if not 0 <= (size := math.prod(shape) * dtype.itemsize) <= held or min(shape, default=0) < 0:
        raise claims_too_much(
            path.name, f"its shape {shape} takes {size:,} bytes; there are {held:,}"
        )
    contents = Contents(
        path, "NumPy", [Variable("", shape, dtype)], {}, lambda: nullcontext(_Mapped(path))
    )
    return recordings_of(contents, options, ctx)

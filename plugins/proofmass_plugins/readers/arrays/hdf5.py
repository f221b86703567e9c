"""Plain HDF5 files, and those of MATLAB 7.3."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers.arrays.named_arrays import Contents, Variable, recordings_of
from proofmass_plugins.readers.errors import check_channels, claims_too_much, damage_in
from proofmass_plugins.readers.stored_table import (
    MOST_PROPERTIES,
    MOST_PROPERTY_LENGTH,
    Options,
    plain,
)
from proofmass_plugins.toolkit.reading.opening import NotDataError

_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read(path: Path, options: Options, ctx: Context, matlab: bool = False) -> list[Recording]:
    """Read the datasets. MATLAB stores its matrices transposed."""

    def opened() -> Any:
        return h5py.File(path, "r", locking=False)

    walk = _Walk(path.name, matlab, ctx)
    with damage_in(path, "HDF5"), opened() as file:
        if "proofmass_format" in file.attrs:
            raise NotDataError(
                f"{path.name} is a proofmass result, not a recording",
                "open it with proofmass.load, or give it to `compare` with --set result=...",
            )
        walk.group(file, "")
    variables = walk.variables or walk.single
    return recordings_of(Contents(path, "HDF5", variables, walk.properties, opened), options, ctx)


class _Walk:
    """Collects datasets in creation order. One with a ``single`` value is a group's property."""

    def __init__(self, name: str, matlab: bool, ctx: Context) -> None:
        self.name, self.matlab, self.ctx = name, matlab, ctx
        self.variables: list[Variable] = []
        self.single: list[Variable] = []
        self.properties: dict[str, dict[str, Any]] = defaultdict(dict)
        self.seen: set[Any] = set()

    def group(self, group: Any, path: str) -> None:
        self.seen.add(group.id)
        self.properties[path].update(plain(_attributes(group)))
        for name in () if "MATLAB_sparse" in group.attrs else group:
            # Other links repeat an object, or lead to a file that the provenance would miss.
            hard = isinstance(group.get(name, getlink=True), h5py.HardLink)
            if not hard or name in ("#refs#", "#subsystem#"):
                continue
            item, inner = group[name], f"{path}/{name}".lstrip("/")
            if isinstance(item, h5py.Dataset):
                self._dataset(item, inner)
            elif isinstance(item, h5py.Group) and item.id not in self.seen:
                self.group(item, inner)

    def _dataset(self, dataset: Any, path: str) -> None:
        if not dataset.size or dataset.attrs.get("MATLAB_empty"):
            return
        self._check_storage(dataset, path)
        attributes = _attributes(dataset)
        variable = Variable(path, dataset.shape, dataset.dtype, attributes, int(self.matlab))
        own, kind = self.properties[variable.group], plain(attributes).get("MATLAB_class", "double")
        references = dataset.dtype.kind == "O" and not h5py.check_string_dtype(dataset.dtype)
        if kind == "char" and dataset.size < MOST_PROPERTY_LENGTH:
            own[variable.name] = dataset[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
        elif references or not str(kind).startswith(_MATLAB_NUMBERS):
            self.ctx.warn(
                "channel_skipped",
                f"'{path}' in {self.name} is not an array of numbers, and was left out",
            )
        elif dataset.size == 1 and not dataset.dtype.names:
            own.update(plain({variable.name: np.ravel(dataset[()])}))
            self.single.append(variable)
        else:
            self.variables.append(variable)
            check_channels(self.name, len(self.variables))

    def _check_storage(self, dataset: Any, path: str) -> None:
        """HDF5 fills in what was never written with zeros, which would pass for samples."""
        if dataset.external or dataset.is_virtual:
            raise DataError(
                f"'{path}' in {self.name} keeps its values in other files",
                "copy them into one file, for example with h5repack",
            )
        if dataset.chunks:
            counts = (
                -(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True)
            )
            whole = dataset.id.get_num_chunks() >= math.prod(counts)
        else:
            whole = dataset.id.get_storage_size() > 0
        if not whole:
            claim = f"'{path}' has the shape {dataset.shape}, but not all of it was written"
            raise claims_too_much(self.name, claim)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in list(item.attrs)[:MOST_PROPERTIES]:
        try:
            found[key] = item.attrs[key]
        except (OSError, TypeError):  # of a type that NumPy lacks
            continue
    return found

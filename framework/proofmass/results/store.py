"""``result.h5``: a JSON manifest that describes every value, beside a dataset for each array."""

import dataclasses
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t

from proofmass.data.estimate import Estimate
from proofmass.data.mapped import page_out
from proofmass.data.plot import Axis, Plot, Series
from proofmass.data.quantity import Quantity
from proofmass.data.recording import BLOCK_SAMPLES, Block, Channel, Dataset, Recording
from proofmass.data.result import Result, RunWarning, plain
from proofmass.data.table import Table
from proofmass.data.timebase import Timebase
from proofmass.errors import DataError, UsageError
from proofmass.names import RESULT_FILE, STAGING_PREFIX, SUMMARY_FILE
from proofmass.results.checksums import (
    Mismatch,
    checksum,
    is_sealed,
    seal,
    seal_file,
    verify,
    verify_file,
)
from proofmass.results.guarded_file import GuardedFile, guarded_file

RESULT_FORMAT = 1
_CHUNK = 1 << 13
_SHORT_SERIES = 200
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Estimate, Quantity, Table, Plot, Axis, Series, Channel, Timebase, RunWarning)
}


@dataclasses.dataclass(frozen=True)
class _Stored:
    """The source of a recording that lies in a result file, one dataset a channel."""

    path: Path
    datasets: Mapping[str, str]

    def __call__(self, names: Sequence[str]) -> Iterator[Block]:
        with _damage_reported(self.path), h5py.File(self.path, "r", locking=False) as file:
            columns = {name: _own(file, self.datasets[name]) for name in names}
            for start in range(0, len(columns[names[0]]), BLOCK_SAMPLES):
                yield {
                    n: _array(c, slice(start, start + BLOCK_SAMPLES)) for n, c in columns.items()
                }


def _own(file: Any, name: str) -> Any:
    """Open a dataset, refusing one that would lead the reader into other files."""
    node = file
    for part in name.strip("/").split("/"):
        if not isinstance(node.get(part, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is missing, or is a link")
        node = node[part]
    if node.external or node.is_virtual:
        raise ValueError(f"{name} refers to data in other files")
    return node


def _array(dataset: Any, part: Any = ()) -> Any:
    return np.array(dataset.asstr()[part], dtype=str) if dataset.dtype == object else dataset[part]


def _link(key: Any) -> str:
    """Spell a key as the name of an HDF5 link."""
    return quote(str(key), safe=" ()[]+,^").replace(".", "%2E") or "%"


@contextmanager
def _appending(path: Path) -> Iterator[tuple[Any, GuardedFile]]:
    with (
        guarded_file(path) as stream,
        h5py.File(stream, "r+" if path.stat().st_size else "w") as file,
    ):
        yield file, stream


def store_recordings(path: Path, step: str, value: Recording | Dataset) -> Recording | Dataset:
    """Write recordings block by block, and give them back as they are stored."""
    recordings = [value] if isinstance(value, Recording) else value
    with _appending(path) as (file, stream):
        stored = [
            _store_recording(
                file.create_group(f"recordings/{_link(step)}/{index}"), recording, path, stream
            )
            for index, recording in enumerate(recordings)
        ]
    return stored[0] if isinstance(value, Recording) else Dataset(stored)


def _store_recording(
    group: Any, recording: Recording, path: Path, stream: GuardedFile
) -> Recording:
    kinds = {c.name: h5py.string_dtype() if c.text else float for c in recording.channels}
    if recording.timebase.stamped:
        kinds[Recording.TIME] = float
    chunks = (min(recording.length or _CHUNK, _CHUNK),)
    columns = {
        name: group.create_dataset(_link(name), (0,), kind, maxshape=(None,), chunks=chunks)
        for name, kind in kinds.items()
    }
    length, checksums = 0, dict.fromkeys(columns, 0)
    for block in stream.checked(recording.blocks(list(columns))):
        start, length = length, length + len(next(iter(block.values())))
        for name, column in columns.items():
            column.resize((length,))
            column[start:] = values = block[name].astype(column.dtype, copy=False)
            checksums[name] = checksum(values, checksums[name])
    for name, column in columns.items():
        seal(column.id, checksums[name])
    datasets = {name: column.name for name, column in columns.items()}
    return recording.replace(source=_Stored(path, datasets), length=length)


def save(result: Result, folder: Path) -> None:
    """Write ``result.h5`` and ``summary.json``. Recordings must have been stored already."""
    with _appending(folder / RESULT_FILE) as (file, _):
        fields = ("recipe", "results", "figures", "warnings")
        manifest = {name: _encode(getattr(result, name), file, name) for name in fields}
        file.attrs["proofmass_format"] = RESULT_FORMAT
        # Of fixed length, which HDF5 reads safely even when it is damaged.
        _write(file, "manifest", np.bytes_(json.dumps(manifest)))
        _write(file, "provenance", np.bytes_(json.dumps(plain(result.provenance))))
    seal_file(folder / RESULT_FILE)
    summary = json.dumps(result.summary(), indent=1, allow_nan=False)
    (folder / SUMMARY_FILE).write_text(summary + "\n", encoding="utf-8", newline="\n")


def _write(file: Any, name: str, values: Any) -> None:
    """Use h5py's low-level calls: a result has dozens of small arrays, and they take a third."""
    array = np.asarray(values)
    untimed, with_groups = (h5p.create(k) for k in (h5p.DATASET_CREATE, h5p.LINK_CREATE))
    untimed.set_obj_track_times(False)
    with_groups.set_create_intermediate_group(True)
    kind, space = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
    dataset = h5d.create(file.id, name.encode(), kind, space, dcpl=untimed, lcpl=with_groups)
    if array.ndim and len(array) > BLOCK_SAMPLES:
        seal(dataset, _write_blocks(h5py.Dataset(dataset), array))
    else:
        dataset.write(h5s.ALL, h5s.ALL, np.asarray(array, order="C"))
        seal(dataset, checksum(array))


def _write_blocks(dataset: Any, array: Any) -> int:
    """Write a long array without a copy of it, and give its checksum."""
    crc = 0
    for start in range(0, len(array), BLOCK_SAMPLES):
        block = np.ascontiguousarray(array[start : start + BLOCK_SAMPLES])
        dataset[start : start + BLOCK_SAMPLES] = block
        crc = checksum(block, crc)
        page_out(array)
    return crc


def _encode(value: Any, file: Any, at: str) -> Any:
    """Give JSON in which each object is ``{kind: content}``, writing arrays to the file."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "U" or value.size <= 1:
            return _in_place(value)
        _write(file, at, value)
        return {"array": at}
    if isinstance(value, Series) and value.x.size <= _SHORT_SERIES and value.z is None:
        # A report has dozens of these, and each dataset takes HDF5 a fraction of a millisecond.
        parts = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return {"Series": {key: _in_place(part) for key, part in parts.items()}}
    if isinstance(value, Recording):
        assert isinstance(value.source, _Stored)
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return {"Recording": _fields(fields | {"source": value.source.datasets}, file, at)}
    if _KINDS.get(type(value).__name__) is type(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return {type(value).__name__: _fields(fields, file, at)}
    if isinstance(value, Mapping):
        return {"map": _fields(value, file, at)}
    if isinstance(value, list | tuple):
        items = [_encode(item, file, f"{at}/{index}") for index, item in enumerate(value)]
        return {"Dataset": items} if isinstance(value, Dataset) else items
    return value.item() if isinstance(value, np.generic) else value


def _in_place(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return {"text" if value.dtype.kind == "U" else "numbers": value.tolist()}


def _fields(fields: Mapping[Any, Any], file: Any, at: str) -> dict[str, Any]:
    return {str(key): _encode(item, file, f"{at}/{_link(key)}") for key, item in fields.items()}


def _decode(node: Any, file: Any, path: Path) -> Any:
    if isinstance(node, list):
        return [_decode(item, file, path) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return _array(_own(file, content))
    if kind in ("text", "numbers"):
        return np.array(content, dtype=str if kind == "text" else float)
    if kind == "Dataset":
        return Dataset(_decode(content, file, path))
    fields = {key: _decode(item, file, path) for key, item in content.items()}
    if kind == "Recording":
        fields["source"] = _Stored(path, fields["source"])
        return Recording(**fields)
    return fields if kind == "map" else _KINDS[kind](**fields)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged: {error}"
            if isinstance(error, Mismatch)
            else f"{path} is damaged, or is not a proofmass result",
            "copy it again, or rerun the recipe on the raw files",
        ) from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file() and any(path.parent.glob(f"{STAGING_PREFIX}*/old/{RESULT_FILE}")):
        raise DataError(
            f"a run was killed while it replaced {path}, or is replacing it now",
            "nothing is lost: the next run with this --out first makes the result whole",
        )
    if not path.is_file():
        raise UsageError(f"there is no result at {path}", f"give a {RESULT_FILE} or its folder")
    with _damage_reported(path):
        whole = verify_file(path)
    with _damage_reported(path), h5py.File(path, "r", locking=False) as file:
        found = int(file.attrs["proofmass_format"])
        if found > RESULT_FORMAT:
            raise DataError(
                f"{path} has result format {found}; this proofmass reads up to {RESULT_FORMAT}",
                "upgrade proofmass",
            )
        if not whole:
            file.visititems(
                lambda name, node: verify(_own(file, name)) if is_sealed(node) else None
            )
        yield file


def _json(file: Any, name: str) -> Any:
    return json.loads(_own(file, name)[()])


def load(path: str | Path) -> Result:
    """Open a ``result.h5``, or its folder. Its recordings stay there until they are read."""
    path = Path(path).absolute()
    path = path / RESULT_FILE if path.is_dir() else path
    with _opened(path) as file:
        manifest = _json(file, "manifest")
        fields = {name: _decode(node, file, path) for name, node in manifest.items()}
        return Result(**fields, provenance=_json(file, "provenance"), folder=path.parent)


def stored_outputs(path: Path) -> dict[str, str]:
    """Give the SHA-256 of each file that a run wrote beside its result."""
    with _opened(path) as file:
        provenance = _json(file, "provenance")
        return {**provenance["outputs"], **provenance.get("copies", {})}


def moved(result: Result, folder: Path) -> Result:
    """Point a result, and its stored recordings, at the folder where it now lies."""

    def move(value: Any) -> Any:
        if isinstance(value, Dataset):
            return Dataset(map(move, value))
        if isinstance(value, Recording) and isinstance(value.source, _Stored):
            return value.replace(
                source=_Stored(folder.absolute() / RESULT_FILE, value.source.datasets)
            )
        return value

    results = {step: move(value) for step, value in result.results.items()}
    return dataclasses.replace(result, results=results, folder=folder)

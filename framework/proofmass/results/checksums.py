"""The checksums of ``result.h5``: one for each dataset, and one for the whole file.

The file's follows the HDF5 content, where the library ignores it. It is checked first, since HDF5
can loop for ever on damaged text. Any program that edits or repacks the file drops it, and those
of the datasets then serve.
"""

import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from h5py import h5a, h5s, h5t

from proofmass.data.recording import BLOCK_SAMPLES

_ATTRIBUTE = "crc32"
_READ_BYTES = 1 << 17
_TRAILER = b"\nproofmass crc32 %08x\n"
_TRAILER_PATTERN = re.compile(rb"\nproofmass crc32 ([0-9a-f]{8})\n")


class Mismatch(ValueError):
    """A file or dataset that does not hold what was written."""


def checksum(values: Any, so_far: int = 0) -> int:
    """Give the CRC-32 of numbers as little-endian bytes, or of texts as UTF-8, each with a NUL."""
    array = np.asarray(values)
    if array.dtype.kind in "OSU":
        texts = (text if isinstance(text, bytes) else text.encode() for text in array.ravel())
        return zlib.crc32(b"".join(text + b"\0" for text in texts), so_far)
    numbers = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return zlib.crc32(numbers.reshape(-1).view(np.uint8).data, so_far)


def seal(dataset: Any, crc: int) -> None:
    """Store the checksum of a dataset, which is given by its low-level identifier."""
    attribute = h5a.create(dataset, _ATTRIBUTE.encode(), h5t.STD_U32LE, h5s.create(h5s.SCALAR))
    attribute.write(np.array(crc, np.uint32))


def is_sealed(node: Any) -> bool:
    """Say whether a node has a checksum. In results of version 0.1.0 none has."""
    return _ATTRIBUTE in node.attrs


def verify(dataset: Any) -> None:
    """Read a dataset in blocks, and compare it with its checksum."""
    crc = 0 if dataset.shape else checksum(dataset[()])
    for start in range(0, len(dataset) if dataset.shape else 0, BLOCK_SAMPLES):
        crc = checksum(dataset[start : start + BLOCK_SAMPLES], crc)
    if crc != dataset.attrs[_ATTRIBUTE]:
        raise Mismatch(f"{dataset.name} does not match its checksum")


def seal_file(path: Path) -> None:
    """Append the checksum of a finished file."""
    crc = _of_bytes(path, path.stat().st_size)
    with path.open("ab") as stream:
        stream.write(_TRAILER % crc)


def verify_file(path: Path) -> bool:
    """Compare a file with its checksum, and say whether it has one."""
    size = max(path.stat().st_size - len(_TRAILER % 0), 0)
    with path.open("rb") as stream:
        stream.seek(size)
        trailer = _TRAILER_PATTERN.fullmatch(stream.read())
    if trailer and int(trailer[1], 16) != _of_bytes(path, size):
        raise Mismatch("its content does not match its checksum")
    return bool(trailer)


def _of_bytes(path: Path, size: int) -> int:
    crc = 0
    with path.open("rb") as stream:
        for start in range(0, size, _READ_BYTES):
            crc = zlib.crc32(stream.read(min(_READ_BYTES, size - start)), crc)
    return crc

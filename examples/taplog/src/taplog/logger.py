"""The logger's files. All is little-endian, and each part ends in its CRC-32.

header  signature, samples a frame (u16), rate in Hz (f64), g a count (f64)
frame   its number (u32), then that many samples of x, y and z (i16)
"""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Context, DataError, Recording, Timebase
from taplog import SIGNATURE

AXES = ("x", "y", "z")
FULL_SCALE = 32767
_HEADER = struct.Struct("<8sHdd")
_CRC = 4
_FRAMES_A_BLOCK = 512


def _sealed(part: bytes) -> bytes:
    return part + zlib.crc32(part).to_bytes(_CRC, "little")


def _frame(samples: int) -> np.dtype[np.void]:
    return np.dtype([("number", "<u4"), ("counts", "<i2", (samples, len(AXES))), ("crc", "<u4")])


@dataclass(frozen=True)
class _Frames:
    """The samples of a file, read and checked a block at a time."""

    path: Path
    layout: np.dtype[np.void]
    count: int
    scale: float

    def __call__(self, names: Sequence[str]) -> Iterator[dict[str, NDArray[np.float64]]]:
        with self.path.open("rb") as stream:
            stream.seek(_HEADER.size + _CRC)
            for first in range(0, self.count, _FRAMES_A_BLOCK):
                size = min(_FRAMES_A_BLOCK, self.count - first) * self.layout.itemsize
                frames = np.frombuffer(stream.read(size), self.layout)
                for number, frame in enumerate(frames, first):
                    self._check(number, frame)
                counts = frames["counts"].reshape(-1, len(AXES))
                yield {name: counts[:, AXES.index(name)] * self.scale for name in names}

    def _check(self, number: int, frame: np.void) -> None:
        if zlib.crc32(frame.tobytes()[:-_CRC]) != frame["crc"]:
            raise DataError(f"frame {number} of {self.path.name} is damaged", "copy the file again")
        if frame["number"] != number:
            raise DataError(
                f"the logger lost frame {number} of {self.path.name}", "log at a lower rate"
            )


def read(path: Path, options: Mapping[str, Any], ctx: Context) -> list[Recording]:
    """Read the header now, and the frames when a step asks for samples."""
    with path.open("rb") as stream:
        head = stream.read(_HEADER.size + _CRC)
    if not head.startswith(SIGNATURE) or head != _sealed(head[: _HEADER.size]):
        raise DataError(f"the header of {path.name} is damaged", "copy the file again")
    _, samples, rate, scale = _HEADER.unpack_from(head)
    layout = _frame(samples)
    count, rest = divmod(path.stat().st_size - len(head), layout.itemsize)
    if count == 0:
        raise DataError(f"{path.name} holds no samples", "log for longer")
    if rest:
        ctx.warn("truncated", f"{path.name} ends within a frame, which was left out")
    channels = [
        Channel(name, "g", position, metadata={"full_scale": FULL_SCALE * scale})
        for position, name in enumerate(AXES, 1)
    ]
    source = _Frames(path, layout, count, scale)
    return [Recording(channels, source, Timebase(rate), length=count * samples)]


def write(path: Path, accel_g: NDArray[np.float64], rate: float, range_g: float = 16) -> None:
    """Write samples of shape (n, 3) as the logger would, in whole frames of 64."""
    samples, scale = 64, range_g / FULL_SCALE
    counts = np.clip(np.round(accel_g / scale), -FULL_SCALE, FULL_SCALE).astype("<i2")
    with path.open("wb") as stream:
        stream.write(_sealed(_HEADER.pack(SIGNATURE, samples, rate, scale)))
        for number in range(len(counts) // samples):
            frame = counts[number * samples : (number + 1) * samples]
            stream.write(_sealed(struct.pack("<I", number) + frame.tobytes()))

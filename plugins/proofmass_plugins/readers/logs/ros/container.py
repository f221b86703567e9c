"""What every container of ROS messages gives, and the compression that they share."""

import bz2
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import lz4.frame  # type: ignore[import-untyped]

from proofmass_plugins.readers.stored_table import Array

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BLOCK_BYTES = 1 << 20
MOST_CHUNK_BYTES = 1 << 30  # writers close a chunk at about 1 MB, or after one large message
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


@dataclass(frozen=True)
class Connection:
    """A topic, with the type, encoding and definition of its messages.

    The encoding is ``ros1`` or ``cdr`` for ROS. The definition is empty if the bag has none.
    """

    topic: str
    type: str
    encoding: str
    definition: str = ""
    is_idl: bool = False


@dataclass(frozen=True)
class Block:
    """Serialised messages in one buffer, each with its connection's id and arrival in ns."""

    data: bytes
    ids: Array
    starts: Array
    sizes: Array
    arrivals: Array


@dataclass
class Contents:
    """What is learnt of a file while its blocks are read.

    A container may give empty messages for a connection that is not ``wanted``.
    """

    wanted: Callable[[Connection], bool]
    connections: dict[int, Connection] = field(default_factory=dict)
    cut: bool = False
    damaged: bool = False


def decompressed(data: bytes, compression: str, size: int = MOST_CHUNK_BYTES) -> bytes:
    """Unpack at most ``size`` bytes. Data that are cut off give what they can; bad data nothing."""
    if compression in ("", "none"):
        return data
    if compression not in _DECOMPRESSORS:
        raise ValueError(f"its compression '{compression[:20]}' is unknown")
    if size > MOST_CHUNK_BYTES:
        return b""
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data, size))
    except (OSError, RuntimeError, zstd.ZstdError):
        return b""


def open_zstd(path: Any) -> Any:
    """Open a file that is compressed as a whole."""
    return zstd.open(path)

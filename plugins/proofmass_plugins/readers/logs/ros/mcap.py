"""The MCAP container. Its summary is not needed, so a file may lack it."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from proofmass_plugins.readers.logs.gathering import gather, numbers
from proofmass_plugins.readers.logs.ros.container import (
    BLOCK_BYTES,
    MOST_CHUNK_BYTES,
    Block,
    Connection,
    Contents,
    decompressed,
)
from proofmass_plugins.readers.logs.signatures import MCAP

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # its type and length
_CHUNK_HEADER = struct.Struct("<16xQI")  # the size and CRC of the unpacked records
_MESSAGE_HEADER, _LOG_TIME = 22, 6  # channel, sequence number, log time and publish time

Schemas = dict[int, tuple[str, str, str]]  # name, encoding and definition


def blocks(path: Path, contents: Contents) -> Iterator[Block]:
    """Yield the messages of each chunk, and those between chunks."""
    schemas: Schemas = {}
    for records in _records(path, contents):
        yield _messages(records, schemas, contents)


def _records(path: Path, contents: Contents) -> Iterator[bytes]:
    """Yield runs of schemas, channels and messages."""
    loose, end = bytearray(), path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(len(MCAP)) != MCAP:
            raise ValueError("it does not start as an MCAP file does")
        contents.cut = True
        while len(head := stream.read(_RECORD.size)) == _RECORD.size:
            kind, size = _RECORD.unpack(head)
            if kind in (_DATA_END, _FOOTER, 0):
                contents.cut = not kind
                break
            held = min(size, end - stream.tell())
            if kind not in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK) or held > MOST_CHUNK_BYTES:
                contents.damaged |= kind == _CHUNK
                stream.seek(held, 1)
            elif kind == _CHUNK:
                yield bytes(loose)
                loose.clear()
                yield _unpacked(stream.read(held), held == size, contents)
            else:
                loose += head + stream.read(held)
            if len(loose) > BLOCK_BYTES:
                yield bytes(loose)
                loose.clear()
    yield bytes(loose)


def _unpacked(chunk: bytes, whole: bool, contents: Contents) -> bytes:
    stream = io.BytesIO(chunk)
    try:
        size, crc = _CHUNK_HEADER.unpack(stream.read(_CHUNK_HEADER.size))
        compression = _text(stream)
        (stored,) = struct.unpack("<Q", stream.read(8))
    except struct.error:
        contents.damaged |= whole
        return b""
    records = decompressed(stream.read(min(stored, len(chunk))), compression, size)
    if whole and (len(records) != size or crc not in (0, zlib.crc32(records))):
        contents.damaged = True
        return b""
    return records


def _text(stream: io.BytesIO) -> str:
    (size,) = struct.unpack("<I", stream.read(4))
    return struct.unpack(f"{size}s", stream.read(size))[0].decode(errors="replace")


def _messages(records: bytes, schemas: Schemas, contents: Contents) -> Block:
    starts, sizes, at, end, unpack = [], [], 0, len(records), _RECORD.unpack_from
    try:
        while at < end:
            kind, size = unpack(records, at)
            at += _RECORD.size + size
            if at > end or not kind:
                raise struct.error("a record is cut off")
            if kind == _MESSAGE and size >= _MESSAGE_HEADER:
                starts.append(at - size)
                sizes.append(size - _MESSAGE_HEADER)
            else:
                _define(kind, io.BytesIO(records[at - size : at]), schemas, contents)
    except struct.error:
        contents.cut = True
    places = np.array(starts, np.int64)
    heads = gather(records, places, _MESSAGE_HEADER)
    ids, arrivals = numbers(heads, 0, "<u2"), numbers(heads, _LOG_TIME, "<i8")
    return Block(records, ids, places + _MESSAGE_HEADER, np.array(sizes, np.int64), arrivals)


def _define(kind: int, record: io.BytesIO, schemas: Schemas, contents: Contents) -> None:
    if kind == _SCHEMA:
        (number,) = struct.unpack("<H", record.read(2))
        schemas[number] = _text(record), _text(record), _text(record)
    elif kind == _CHANNEL:
        number, schema = struct.unpack("<HH", record.read(4))
        name, language, definition = schemas.get(schema, ("", "", ""))
        topic, encoding = _text(record), _text(record)
        contents.connections[number] = Connection(
            topic, name, encoding, definition, is_idl=language.endswith("idl")
        )

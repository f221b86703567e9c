"""The container of ROS 1: bag format 2.0. Its index is not needed, so a bag may lack it."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from proofmass import DataError
from proofmass_plugins.readers.logs.gathering import gather, numbers
from proofmass_plugins.readers.logs.ros.container import (
    MOST_CHUNK_BYTES,
    Block,
    Connection,
    Contents,
    decompressed,
)
from proofmass_plugins.readers.logs.signatures import ROSBAG
from proofmass_plugins.readers.stored_table import Array

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_LENGTH = struct.Struct("<I")
_MOST_HEADER_BYTES = 1 << 20
_MALFORMED = (KeyError, ValueError, struct.error)


def blocks(path: Path, contents: Contents) -> Iterator[Block]:
    """Yield the messages of each chunk."""
    with path.open("rb") as stream:
        end, index_at = path.stat().st_size, _open(stream, path.name)
        contents.cut = not 0 < index_at <= end
        while stream.tell() < (end if contents.cut else index_at):
            try:
                header, size = _record(stream)
            except _MALFORMED:
                contents.damaged |= not contents.cut
                return
            if header["op"] != _CHUNK:
                stream.seek(size, 1)
                continue
            # The sizes of the last chunk are filled in only when it is closed.
            unclosed = contents.cut and not size
            held = min(MOST_CHUNK_BYTES, end - stream.tell())
            data = stream.read(held if unclosed else min(size, held))
            unpacked = MOST_CHUNK_BYTES if unclosed else _LENGTH.unpack(header["size"])[0]
            chunk = decompressed(data, header["compression"].decode(), unpacked)
            block, whole = _messages(chunk, contents)
            if not (whole and len(chunk) == unpacked) and not (contents.cut and len(data) == held):
                contents.damaged = True
            yield block


def _open(stream: BinaryIO, name: str) -> int:
    """Read the bag's header, and give the position of its index."""
    version = stream.read(len(ROSBAG))
    if version != ROSBAG:
        if version.startswith(b"#ROSBAG V1"):
            raise DataError(f"{name} is a bag of format 1", "convert it with `rosbag fix`")
        raise ValueError("it does not start as a bag does")
    header, size = _record(stream)
    if header.get("encryptor", b"rosbag/NoEncryptor") not in (b"", b"rosbag/NoEncryptor"):
        raise DataError(f"{name} is encrypted", "decrypt it with `rosbag decrypt`")
    stream.seek(size, 1)
    return int.from_bytes(header["index_pos"], "little")


def _record(stream: BinaryIO) -> tuple[dict[str, bytes], int]:
    """Read a record's header, and the size of its data."""
    (size,) = _LENGTH.unpack(stream.read(4))
    header = _fields(stream.read(min(size, _MOST_HEADER_BYTES)))
    if "op" not in header:
        raise ValueError("a record has no type")
    return header, _LENGTH.unpack(stream.read(4))[0]


def _places(header: bytes) -> dict[str, slice]:
    """Find each field's value."""
    places, at = {}, 0
    while at < len(header):
        stop = at + 4 + _LENGTH.unpack_from(header, at)[0]
        equals = header.index(b"=", at + 4, stop)
        places[header[at + 4 : equals].decode()] = slice(equals + 1, stop)
        at = stop
    if at != len(header):
        raise ValueError("a field is longer than its header")
    return places


def _fields(header: bytes) -> dict[str, bytes]:
    return {name: header[place] for name, place in _places(header).items()}


def _equal_records(chunk: bytes) -> Array | None:
    """Give the records' starts if all have the first one's lengths, as in a bag of one IMU."""
    (header,) = _LENGTH.unpack_from(chunk)
    size = 8 + header + _LENGTH.unpack_from(chunk, 4 + header)[0]
    if not header or len(chunk) % size:
        return None
    records = np.frombuffer(chunk, np.uint8).reshape(-1, size)
    lengths = (numbers(records, at, "<u4") for at in (0, 4 + header))
    same = all(np.all(each == each[0]) for each in lengths)
    return np.arange(0, len(chunk), size) if same else None


def _walk(chunk: bytes) -> tuple[Array, int]:
    """Give the start of each whole record, and the end of the last."""
    starts, at, end, length = [], 0, len(chunk), _LENGTH.unpack_from
    try:
        if (equal := _equal_records(chunk)) is not None:
            return equal, end
        while header := length(chunk, at)[0]:
            after = at + 8 + header + length(chunk, at + 4 + header)[0]
            if after > end:
                break
            starts.append(at)
            at = after
    except struct.error:
        pass
    return np.array(starts, np.int64), at


def _messages(chunk: bytes, contents: Contents) -> tuple[Block, bool]:
    """Find a chunk's messages, and say whether it is whole.

    Headers are read all at once where they differ only in connection and time.
    """
    starts, end = _walk(chunk)
    ends, whole = np.append(starts[1:], end), end == len(chunk)
    ids, arrivals, bodies = (np.full(len(starts), -1) for _ in range(3))
    left = np.arange(len(starts))
    while len(left):
        at = int(starts[left[0]])
        size = _LENGTH.unpack_from(chunk, at)[0]
        header = chunk[at + 4 : at + 4 + size]
        try:
            places = _places(header)
            if header[places["op"]] != _MESSAGE:
                _connect(header, chunk[at + 8 + size : ends[left[0]]], contents)
                left = left[1:]
                continue
            connection, time = places["conn"], places["time"]
            struct.unpack("<3I", header[connection] + header[time])
        except _MALFORMED:
            whole, left = False, left[1:]
            continue
        fixed = np.ones(4 + size, bool)
        fixed[4:][connection] = fixed[4:][time] = False
        fitting = left[starts[left] + 8 + size <= ends[left]]
        heads = gather(chunk, starts[fitting], 4 + size)
        alike = ((heads == heads[0]) | ~fixed).all(axis=1)
        rows, heads = fitting[alike], heads[alike, 4:]
        ids[rows] = numbers(heads, connection.start, "<u4")
        seconds = numbers(heads, time.start, "<u4").astype(np.int64)
        arrivals[rows] = seconds * 10**9 + numbers(heads, time.start + 4, "<u4")
        bodies[rows] = starts[rows] + 8 + size
        left = left[ids[left] < 0]
    kept = ids >= 0
    return Block(chunk, ids[kept], bodies[kept], (ends - bodies)[kept], arrivals[kept]), whole


def _connect(header: bytes, data: bytes, contents: Contents) -> None:
    fields, about = _fields(header), _fields(data)
    if fields["op"] != _CONNECTION:
        raise ValueError("a chunk holds only messages and connections")
    contents.connections[_LENGTH.unpack(fields["conn"])[0]] = Connection(
        fields["topic"].decode(),
        about["type"].decode(),
        "ros1",
        about["message_definition"].decode(errors="replace"),
    )

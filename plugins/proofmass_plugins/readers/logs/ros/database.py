"""The SQLite container of ROS 2."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from proofmass_plugins.readers.logs.ros.container import Block, Connection, Contents

_BLOCK_MESSAGES = 4096
_PAGE_SIZE = slice(16, 18)  # in the file's header; 1 stands for 65,536

Row = tuple[int, int, bytes]


def blocks(path: Path, contents: Contents) -> Iterator[Block]:
    """Yield the messages in the order in which they were stored."""
    journal = path.with_name(f"{path.name}-wal")  # holds the last messages of a bag left open
    contents.cut = journal.is_file() and journal.stat().st_size > 0
    with _whole_pages(path, contents) as whole, closing(_connected(whole)) as database:
        contents.connections.update(_connections(database))
        rows: list[Row] = []
        for row in _rows(database, contents):
            rows.append(row)
            if len(rows) == _BLOCK_MESSAGES:
                yield _block(rows)
                rows = []
        if rows:
            yield _block(rows)


@contextmanager
def _whole_pages(path: Path, contents: Contents) -> Iterator[Path]:
    """Give the file, or a copy without its last page if that is cut: SQLite would add zeros."""
    with path.open("rb") as stream:
        page = int.from_bytes(stream.read(100)[_PAGE_SIZE], "big")
    size = path.stat().st_size
    if not (rest := size % (page if page > 1 else 1 << 16)):
        yield path
        return
    contents.cut = True
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copyfile(path, Path(scratch, "whole.db3"))
        with copy.open("r+b") as writable:
            writable.truncate(size - rest)
        yield copy


def _connected(path: Path) -> sqlite3.Connection:
    # As immutable, it is not locked and gets no journal. A network path needs an empty authority.
    address = path.absolute().as_uri().removeprefix("file://")
    address = address if address.startswith("/") else f"//{address}"
    database = sqlite3.connect(f"file://{address}?mode=ro&immutable=1", uri=True)
    # This writes nothing. It lets SQLite open a file that is shorter than its header says.
    database.execute("PRAGMA writable_schema = ON")
    return database


def _connections(database: sqlite3.Connection) -> Iterator[tuple[int, Connection]]:
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    definitions = {}
    if "message_definitions" in tables:  # from ROS 2 Iron on
        query = "SELECT topic_type, encoded_message_definition, encoding FROM message_definitions"
        definitions = {
            name: (text, language == "ros2idl") for name, text, language in database.execute(query)
        }
    for number, *about in database.execute(
        "SELECT id, name, type, serialization_format FROM topics"
    ):
        topic, name, encoding = map(str, about)
        yield number, Connection(topic, name, encoding, *definitions.get(name, ("", False)))


def _rows(database: sqlite3.Connection, contents: Contents) -> Iterator[Row]:
    """Yield every message up to any damage, with the data of those that are wanted."""
    wanted = [str(int(n)) for n, each in contents.connections.items() if contents.wanted(each)]
    query = (
        "SELECT CAST(ifnull(topic_id, -1) AS INTEGER), CAST(ifnull(timestamp, 0) AS INTEGER), "
        f"CASE WHEN topic_id IN ({', '.join(wanted)}) AND typeof(data) = 'blob' THEN data "
        "ELSE x'' END FROM messages ORDER BY id"
    )
    try:
        yield from database.execute(query)
    except sqlite3.DatabaseError:
        contents.cut = True


def _block(rows: list[Row]) -> Block:
    ids, arrivals, messages = zip(*rows, strict=True)
    sizes = np.fromiter(map(len, messages), np.int64, len(rows))
    starts = np.cumsum(sizes) - sizes
    return Block(b"".join(messages), np.array(ids), starts, sizes, np.array(arrivals, np.int64))

"""Reading the topics of a bag, in whichever container."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers.errors import counted, damage_in
from proofmass_plugins.readers.logs import signatures
from proofmass_plugins.readers.logs.groups import is_named, no_group
from proofmass_plugins.readers.logs.ros import bag1, database, folder, mcap
from proofmass_plugins.readers.logs.ros.collecting import Collector
from proofmass_plugins.readers.logs.ros.container import Block, Connection, Contents, open_zstd
from proofmass_plugins.readers.logs.ros.decoding import UnknownTypeError
from proofmass_plugins.readers.logs.ros.fields import DEFAULTS, short_type
from proofmass_plugins.readers.logs.topics import Topic, to_recordings, warn_cut, warn_damaged
from proofmass_plugins.readers.stored_table import Options
from proofmass_plugins.toolkit.reading.opening import NotDataError

_HEAD = 4096
_COPY_BYTES = 1 << 16  # so little is lost where a compressed file is cut off


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read the topic that ``group`` names, or else those of inertial sensors and positions."""
    if signatures.bag_metadata(_head(path)):
        folder.check_parts_given(path, ctx)
        return []
    if not (parts := folder.parts_to_read(path, ctx)):
        return []
    bag = _Bag(options.get("group"))
    for part in parts:
        bag.read(part, ctx, alone=len(parts) == 1)
    topics = bag.topics(path.name, ctx)
    read = {topic.metadata["topic"] for topic in topics}
    groups = {topic.group for topic in topics} | (bag.present - read)
    for name, why in bag.refused.items():
        if not topics:
            raise DataError(
                f"{name} in {path.name} cannot be read: {why}",
                f"its groups are {', '.join(sorted(groups))}",
                f"name another with {ctx.setting('group')}, or export this one as CSV",
            )
        ctx.warn("channel_skipped", f"{name} in {path.name} was left out: {why}")
    if bag.wanted:
        topics = [topic for topic in topics if is_named(topic.group, bag.wanted)]
    if not topics:
        raise no_group(path.name, bag.wanted, groups, ctx)
    return to_recordings(path.name, topics, groups - {t.group for t in topics}, options, ctx)


def _rank(collector: Collector) -> tuple[int, str]:
    return (*DEFAULTS, collector.type).index(collector.type), collector.topic


class _Bag:
    """The topics of a bag, as far as its parts have been read."""

    def __init__(self, wanted: str | None) -> None:
        self.wanted = wanted
        self.collectors: dict[tuple[str, str], Collector] = {}
        self.present: set[str] = set()
        self.refused: dict[str, str] = {}  # why a topic cannot be read

    def wants(self, connection: Connection) -> bool:
        if self.wanted:
            return is_named(connection.topic, self.wanted.partition(":")[0])
        return short_type(connection.type) in DEFAULTS

    def read(self, part: Path, ctx: Context, alone: bool) -> None:
        contents = Contents(self.wants)
        try:
            with damage_in(part, "ROS bag or MCAP"):
                for block in _blocks(part, contents):
                    self._add(block, contents)
                if (contents.cut or contents.damaged) and not self.present:
                    raise EOFError("it holds no whole message")
        except DataError:
            if alone:
                raise
            contents.damaged = True
        if contents.damaged:
            warn_damaged(part.name, "the messages that could not be read were", ctx)
        if contents.cut:
            warn_cut(part.name, ctx)

    def topics(self, file: str, ctx: Context) -> list[Topic]:
        """Give what was collected, IMUs first."""
        collectors = sorted(self.collectors.values(), key=_rank)
        for each in collectors:
            if each.spool is None:
                self.refused[each.topic] = "its messages do not fit their type"
            elif each.damaged:
                lost = f"{counted(each.damaged, 'message')} of {each.topic}"
                warn_damaged(file, f"{lost} {'was' if each.damaged == 1 else 'were'}", ctx)
        return [topic for collector in collectors for topic in collector.topics()]

    def _add(self, block: Block, contents: Contents) -> None:
        # A topic has a connection for each publisher, and their messages must stay in order.
        numbers: dict[Connection, list[int]] = {}
        for number in np.unique(block.ids).tolist():
            if number in contents.connections:
                numbers.setdefault(contents.connections[number], []).append(number)
            else:
                contents.damaged = True
        for connection, own in numbers.items():
            topic, type = connection.topic, connection.type
            self.present.add(topic)
            if self.wants(connection) and topic not in self.refused:
                if (topic, type) not in self.collectors:
                    self.collectors[topic, type] = Collector(topic, type, bool(self.wanted))
                try:
                    self.collectors[topic, type].add(connection, block, np.isin(block.ids, own))
                except UnknownTypeError as error:
                    self.refused[topic] = str(error)
                    del self.collectors[topic, type]


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_HEAD)


def _blocks(path: Path, contents: Contents) -> Iterator[Block]:
    head = _head(path)
    if head.startswith(signatures.ZSTD):
        return _unpacked_blocks(path, contents)
    if head.startswith(signatures.SQLITE):
        return database.blocks(path, contents)
    return (mcap if head.startswith(signatures.MCAP) else bag1).blocks(path, contents)


def _unpacked_blocks(path: Path, contents: Contents) -> Iterator[Block]:
    """Read a part that ROS 2 compressed as a whole, through a temporary copy."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, path.name)
        with open_zstd(path) as packed, copy.open("wb") as stream:
            data = packed.read(_HEAD)
            if not data.startswith((signatures.SQLITE, signatures.MCAP)):
                raise NotDataError(f"{path.name} is compressed, and is no ROS 2 bag", "unpack it")
            with suppress(EOFError):  # the container then finds that it is cut off
                while data:
                    stream.write(data)
                    data = packed.read(_COPY_BYTES)
        yield from _blocks(copy, contents)

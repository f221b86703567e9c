"""Collecting the messages of one topic, from all chunks and parts of a bag."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from proofmass_plugins.readers.logs.clocks import ARRIVAL, Clock
from proofmass_plugins.readers.logs.groups import instance_name
from proofmass_plugins.readers.logs.ros.container import Block, Connection, decompressed
from proofmass_plugins.readers.logs.ros.decoding import (
    FRAME_NUMBER,
    NANOSECONDS,
    SECONDS,
    Decoder,
    UnknownTypeError,
)
from proofmass_plugins.readers.logs.ros.fields import IMAGES, IMU, columns_of, short_type
from proofmass_plugins.readers.logs.ros.layout import FRAME
from proofmass_plugins.readers.logs.ros.spool import Spool
from proofmass_plugins.readers.logs.signatures import ZSTD
from proofmass_plugins.readers.logs.topics import Topic
from proofmass_plugins.readers.stored_table import Array, Column

_ARRIVAL = "<arrival>"
_MOST_SENSORS = 32  # on one topic; with more frames, a driver uses the field for something else
_NOT_MEASURED = -1  # as the first element of a covariance in sensor_msgs/Imu


class Collector:
    """Decodes a topic's messages as they come. The first whole one decides the columns."""

    def __init__(self, topic: str, type: str, named: bool) -> None:
        self.topic, self.type, self.named = topic, short_type(type), named
        self.decoders: dict[Connection, Decoder] = {}
        self.frames: dict[str, int] = {}
        self.first: dict[str, Any] = {}
        self.columns: list[Column] = []
        self.spool: Spool | None = None
        self.damaged = 0

    def add(self, connection: Connection, block: Block, chosen: Array) -> None:
        """Take the chosen messages of a block."""
        if IMAGES.search(self.type):
            raise UnknownTypeError(f"{self.type} holds images or point clouds")
        if connection not in self.decoders:
            self.decoders[connection] = Decoder(connection)
        decoder = self.decoders[connection]
        data, starts, sizes = block.data, block.starts[chosen], block.sizes[chosen]
        if decoder.cdr and data.startswith(ZSTD, starts[0]):
            data, starts, sizes = _unpacked(data, starts, sizes)
        if self.spool is None:
            self._begin(decoder, _messages(data, starts, sizes))
        if self.spool is None:
            self.damaged += len(starts)
            return
        rows = np.zeros(len(starts), self.spool.dtype)
        rows[_ARRIVAL] = block.arrivals[chosen]
        with np.errstate(invalid="ignore"):  # a signalling NaN
            whole = decoder.fill(rows, data, starts, sizes, self.frames)
        self.damaged += int(np.sum(~whole))
        self.spool.append(rows if whole.all() else rows[whole])

    def _begin(self, decoder: Decoder, messages: Iterator[bytes]) -> None:
        self.first = next(filter(None, map(decoder.one, messages)), {})
        if not self.first:
            return
        paths = [path for path in self.first if path != FRAME]
        self.columns = columns_of(self.type, paths, self.named)
        if not self.columns:
            raise UnknownTypeError(f"{self.type} holds no readings")
        stamp = [(path, "i8") for path in (SECONDS, NANOSECONDS) if path in self.first]
        readings = [(each.key, "f8") for each in self.columns]
        self.spool = Spool(np.dtype([(_ARRIVAL, "i8"), (FRAME_NUMBER, "i8"), *stamp, *readings]))

    def topics(self) -> Iterator[Topic]:
        """Yield a topic for each frame, since sensors that share a topic differ in that."""
        if self.spool is None:
            return
        if not 1 < len(self.frames) <= _MOST_SENSORS:
            yield self._topic(self.topic, self.spool, next(iter(self.frames), ""))
            return
        for frame, number in self.frames.items():
            own = Spool(self.spool.dtype)
            for rows in self.spool.blocks():
                own.append(rows[rows[FRAME_NUMBER] == number])
            yield self._topic(instance_name(self.topic, frame), own, frame)

    def _topic(self, group: str, spool: Spool, frame: str) -> Topic:
        stamped = SECONDS in self.first and NANOSECONDS in self.first
        arrivals, stamps = [], []
        for rows in spool.blocks():
            arrivals.append(rows[_ARRIVAL].copy())
            if stamped:
                stamps.append(rows[SECONDS] * 10**9 + rows[NANOSECONDS])
        unset = self._unset(spool) if self.type == IMU else []
        return Topic(
            group,
            [each for each in self.columns if each.key not in unset] or self.columns,
            spool,
            Clock(ARRIVAL, np.concatenate(arrivals)),
            Clock("header.stamp", np.concatenate(stamps)) if stamped else None,
            {"topic": self.topic, "type": self.type, "frame": frame},
        )

    def _unset(self, spool: Spool) -> list[str]:
        """List the fields that an IMU does not fill. Few drivers mark an unset orientation."""
        unset, first = [], spool[:1]
        for vector in ("orientation", "angular_velocity", "linear_acceleration"):
            keys = [each.key for each in self.columns if each.key.startswith(f"{vector}.")]
            marked = self.first.get(f"{vector}_covariance[0]") == _NOT_MEASURED
            if (marked or vector == "orientation") and all(
                np.all((rows[key] == first[key]) | np.isnan(rows[key]))
                for rows in spool.blocks()
                for key in keys
            ):
                unset += keys
        return unset


def _messages(data: bytes, starts: Array, sizes: Array) -> Iterator[bytes]:
    return (data[start : start + size] for start, size in zip(starts, sizes, strict=True))


def _unpacked(data: bytes, starts: Array, sizes: Array) -> tuple[bytes, Array, Array]:
    """Unpack messages that ROS 2 compressed one by one."""
    messages = [decompressed(message, "zstd") for message in _messages(data, starts, sizes)]
    sizes = np.array([len(message) for message in messages])
    return b"".join(messages), np.cumsum(sizes) - sizes, sizes

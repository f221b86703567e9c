"""Reading TDMS channels in blocks of any size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import FileIO
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import types
from nptdms.base_segment import RawChannelDataChunk

from proofmass import DataError
from proofmass_plugins.readers import arrow
from proofmass_plugins.readers.errors import damage_in
from proofmass_plugins.readers.stored_table import NO_INTEGER, Array, Kind
from proofmass_plugins.readers.tdms.index import Extent, TdmsObject
from proofmass_plugins.readers.text_file import decode

_MOST_BYTES = 1 << 23
_1904 = -2_082_844_800  # in seconds from 1970
_STAMP = {
    "<": np.dtype([("fraction", "<u8"), ("seconds", "<i8")]),
    ">": np.dtype([("seconds", ">i8"), ("fraction", ">u8")]),
}


def nanoseconds(seconds: Any, fraction: Any) -> Array:
    """Give a TDMS time from 1970. One in 1904, or out of range, is unset."""
    valid = (seconds > 366 * 86_400) & (seconds < 9e9)
    part = np.round(np.asarray(fraction, float) * 1e9 / 2**64).astype(np.int64)
    return np.where(valid, (np.where(valid, seconds, 0) + _1904) * 10**9 + part, NO_INTEGER)


@dataclass(frozen=True, eq=False)
class Waveform:
    """A channel's values and npTDMS's scale for them. ``refusal`` says why they cannot be used."""

    entry: TdmsObject
    scale: Any = None
    refusal: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        """What its values are."""
        special: dict[Any, Kind] = {types.String: "text", types.TimeStamp: "utc"}
        return special.get(self.entry.data_type, "number")

    def scaled(self, raw: dict[int | None, Array]) -> Array:
        """Give physical values from the raw ones of each scaler."""
        for key, scaler in self.entry.scalers.items():
            raw[key] = scaler.postprocess_data(raw[key]) if scaler else raw[key]
        values = next(iter(raw.values()))
        if self.scale is None or self.kind != "number":
            return values
        if self.entry.data_type is types.DaqMxRawData:
            return self.scale.scale(RawChannelDataChunk.scaler_data(raw))
        return self.scale.scale(RawChannelDataChunk.channel_data(values))


class _Cursor:
    """Reads one scaler's values in order. ``shared`` holds interleaved rows for other cursors."""

    def __init__(
        self, stream: FileIO, extents: Sequence[Extent], data_type: Any, shared: dict[Any, bytes]
    ) -> None:
        self.stream, self.type, self.shared = stream, data_type, shared
        self.runs = (
            (extent, extent.offset + n * extent.period)
            for extent in extents
            for n in range(extent.repeats)
        )
        self.extent, self.offset = next(self.runs)
        self.used = 0

    def take(self, count: int) -> Array:
        """Give the next values."""
        text = self.type is types.String
        values = np.empty(count, object if text else self.type.nptype or np.int64)
        done = 0
        while done < count:
            if self.used == self.extent.length:
                (self.extent, self.offset), self.used = next(self.runs), 0
            part = min(count - done, self.extent.length - self.used, 1 << 24)
            (self._texts if text else self._numbers)(values[done : done + part])
            self.used += part
            done += part
        return arrow.bounded(values.tolist(), count) if text else values

    def _numbers(self, into: Array) -> None:
        _, _, stride, within, _, _, order = self.extent
        start, dated = self.offset + self.used * stride, self.type is types.TimeStamp
        if stride == into.itemsize and order == "<" and not dated:
            self.stream.seek(start)
            if self.stream.readinto(into.view(np.uint8).data) != into.nbytes:
                raise EOFError("the file ends within a segment")
            return
        if (place := (start, len(into) * stride)) not in self.shared:
            self.shared[place] = self._bytes(*place)
        dtype = _STAMP[order] if dated else into.dtype.newbyteorder(order)
        raw: Array = np.ndarray(len(into), dtype, self.shared[place], within, (stride,))
        into[:] = nanoseconds(raw["seconds"], raw["fraction"]) if dated else raw

    def _texts(self, into: Array) -> None:
        """Text is each value's end offset, and then all their bytes."""
        skipped = min(self.used, 1)
        raw = self._bytes(self.offset + 4 * (self.used - skipped), 4 * (len(into) + skipped))
        ends = [0] * (1 - skipped) + np.frombuffer(raw, f"{self.extent.order}u4").tolist()
        if sorted(ends) != ends or ends[-1] > self.extent.period:
            raise ValueError("text runs past its segment")
        data = self._bytes(self.offset + 4 * self.extent.length + ends[0], ends[-1] - ends[0])
        into[:] = [decode(data[a - ends[0] : b - ends[0]]) for a, b in pairwise(ends)]

    def _bytes(self, offset: int, size: int) -> bytes:
        self.stream.seek(offset)
        return self.stream.read(size)


def load(
    path: Path, waveforms: Sequence[Waveform], length: int, rows: int
) -> Iterator[list[Array]]:
    """Yield blocks of ``length`` rows in all. A shorter channel ends in missing samples."""
    for waveform in waveforms:
        if waveform.refusal:
            raise DataError(*waveform.refusal)
    rows = min(rows, *(_most_rows(waveform.entry) for waveform in waveforms))
    shared: dict[Any, bytes] = {}
    with damage_in(path, "TDMS"), FileIO(path) as stream:
        cursors = [_cursors(stream, waveform.entry, shared) for waveform in waveforms]
        for done in range(0, length, rows):
            count = min(rows, length - done)
            yield [_next(w, c, done, count) for w, c in zip(waveforms, cursors, strict=True)]
            shared.clear()


def _most_rows(entry: TdmsObject) -> int:
    """Limit a block where reading a value means reading its whole row."""
    size = entry.data_type.size or 0
    strides = (e.stride for extents in entry.extents.values() for e in extents if e.stride > size)
    return max(_MOST_BYTES // stride, 1) if (stride := max(strides, default=0)) else 1 << 62


def _cursors(
    stream: FileIO, entry: TdmsObject, shared: dict[Any, bytes]
) -> dict[int | None, _Cursor]:
    return {
        key: _Cursor(
            stream, extents, getattr(entry.scalers[key], "data_type", entry.data_type), shared
        )
        for key, extents in entry.extents.items()
    }


def _next(waveform: Waveform, cursors: dict[int | None, _Cursor], done: int, count: int) -> Array:
    held = min(max(waveform.entry.length - done, 0), count)
    values = waveform.scaled({key: cursor.take(held) for key, cursor in cursors.items()})
    if held == count:
        return values
    missing = {"text": "", "utc": NO_INTEGER}.get(waveform.kind, np.nan)
    return np.concatenate([values, np.full(count - held, missing)])

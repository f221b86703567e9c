"""Where each TDMS channel's values lie in the file.

npTDMS reads the metadata and applies the scales. It loads a whole chunk at a time, though, and
the writer decides how large that is; so the values are read here, from npTDMS's segment list.
"""

import io
import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from nptdms.common import toc_properties
from nptdms.daqmx import get_buffer_dimensions
from nptdms.log import log_manager
from nptdms.reader import TdmsReader

from proofmass import DataError
from proofmass_plugins.readers.errors import check_channels, claims_too_much, damage_in
from proofmass_plugins.readers.text_file import decode

_FIXED = ("wf_increment", "unit_string", "NI_Scale", "NI_Scaling_Status")
_STARTS = ("wf_start_time", "wf_start_offset")


class Extent(NamedTuple):
    """Values ``within`` rows of ``stride`` bytes from ``offset``, again every ``period`` bytes."""

    offset: int
    length: int
    stride: int
    within: int
    repeats: int
    period: int
    order: Literal["<", ">"]


@dataclass
class TdmsObject:
    """A channel, group or the file. ``extents`` are by DAQmx scaler, or under ``None``.

    ``starts`` gives the start time and offset in force from each sample number on. A channel
    is ``cut`` if the file breaks off while it is being written.
    """

    properties: dict[str, Any] = field(default_factory=dict)
    extents: dict[int | None, list[Extent]] = field(default_factory=lambda: defaultdict(list))
    scalers: dict[int | None, Any] = field(default_factory=dict)
    starts: dict[int, tuple[Any, Any]] = field(default_factory=dict)
    data_type: Any = None
    length: int = 0
    changed: str = ""
    cut: bool = False


class _Indexer(TdmsReader):
    """Notes each segment as npTDMS reads it."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        super().__init__(stream)
        self.name = name
        self.entries: dict[str, TdmsObject] = defaultdict(TdmsObject)
        self.end = 0
        self.short = False
        self.writing: list[Any] = []

    def _read_segment_metadata(self, *arguments: Any) -> Any:
        segment, properties = super()._read_segment_metadata(*arguments)
        for item in segment.ordered_objects:
            self.entries[item.path].data_type = item.data_type
        check_channels(self.name, len(self.entries) // 2)
        for path, pairs in (properties or {}).items():
            _update(self.entries[path], dict(pairs))
        self._locate(segment)
        self.end = segment.next_segment_pos
        self.short |= segment.segment_incomplete or segment.final_chunk_lengths_override is not None
        return segment, properties

    def _locate(self, segment: Any) -> None:
        items = [item for item in segment.ordered_objects if item.has_data]
        self.writing = items or self.writing
        period, partial = segment._get_chunk_size(), segment.final_chunk_lengths_override
        whole = segment.num_chunks - (partial is not None)
        if not whole and period and not segment.segment_incomplete and _has_data(segment):
            held = segment.next_segment_pos - segment.data_position
            if not (held and (segment._have_daqmx_objects() or segment._have_interleaved_data())):
                raise claims_too_much(self.name, f"a segment of {held:,} bytes states {period:,}")
        if whole:
            counts = [item.number_values for item in items]
            self._add(segment, items, counts, segment.data_position, whole)
        if partial:
            counts = [partial.get(item.path, 0) for item in items]
            self._add(segment, items, counts, segment.data_position + whole * period, 1)

    def _add(
        self, segment: Any, items: list[Any], counts: list[int], at: int, repeats: int
    ) -> None:
        order: Literal["<", ">"] = (
            ">" if segment.toc_mask & toc_properties["kTocBigEndian"] else "<"
        )
        period = segment._get_chunk_size()
        for item, count, places in zip(items, counts, _places(segment, items, counts), strict=True):
            entry = self.entries[item.path]
            entry.length += count * repeats
            for scaler, offset, stride, within in places if count else ():
                key = scaler and scaler.scale_id
                entry.scalers[key] = scaler
                extent = Extent(at + offset, count, stride, within, repeats, period, order)
                entry.extents[key].append(_merged(extent) if stride else extent)


def _has_data(segment: Any) -> bool:
    return bool(segment.toc_mask & toc_properties["kTocRawData"]) and (
        segment.next_segment_pos > segment.data_position
    )


def _places(
    segment: Any, items: list[Any], counts: list[int]
) -> Iterator[list[tuple[Any, int, int, int]]]:
    """Yield each channel's scalers, with the offset in a chunk, stride and place in a row."""
    if segment._have_daqmx_objects():
        shapes = get_buffer_dimensions(items)
        starts = [sum(rows * width for rows, width in shapes[:n]) for n in range(len(shapes))]
        for item in items:
            buffers = [(s, s.raw_buffer_index) for s in item.daqmx_metadata.scalers]
            yield [(s, starts[n], shapes[n][1], s.byte_offset()) for s, n in buffers]
        return
    at, interleaved = 0, segment._have_interleaved_data()
    if interleaved and len({item.number_values for item in items}) > 1:
        raise ValueError("interleaved channels differ in length")
    row = sum(item.data_type.size for item in items) if interleaved else 0
    for item, count in zip(items, counts, strict=True):
        size = item.data_type.size or 0  # text has none
        yield [(None, 0, row, at) if interleaved else (None, at, size, 0)]
        at += size if interleaved else size * count if size else item.data_size


def _merged(extent: Extent) -> Extent:
    """Merge chunks whose values are evenly spaced into one extent."""
    if extent.repeats > 1 and extent.length == 1:
        return extent._replace(length=extent.repeats, stride=extent.period, repeats=1)
    if extent.repeats > 1 and extent.length * extent.stride == extent.period:
        return extent._replace(length=extent.length * extent.repeats, repeats=1)
    return extent


def _update(entry: TdmsObject, properties: dict[str, Any]) -> None:
    """Take a segment's properties. npTDMS would apply the last ones to all samples."""
    for key, value in properties.items() if entry.length else ():
        if key.startswith(_FIXED) and entry.properties.get(key, value) != value == value:
            entry.changed = f"its {key} changes from {entry.properties[key]} to {value}"
    before = tuple(map(entry.properties.get, _STARTS))
    entry.properties.update(properties)
    start, offset = map(entry.properties.get, _STARTS)
    if (repr(start), offset) != (repr(before[0]), before[1]):
        entry.starts[entry.length if entry.starts else 0] = (start, offset)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence npTDMS's log; the same faults are reported here as warnings and errors."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    for logger in log_manager.loggers.values():
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in log_manager.loggers.values():
            logger.removeFilter(drop)


class _WesternBytes(bytes):
    """Bytes that decode in the Western code page where they are not UTF-8."""

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        return decode(bytes(self))


class _WesternStream(io.BufferedReader):
    """npTDMS decodes what it reads as UTF-8, but LabVIEW writes text in the system's code page."""

    def read(self, size: int | None = -1, /) -> bytes:
        return _WesternBytes(super().read(size))


def read_index(path: Path) -> tuple[dict[str, TdmsObject], bool]:
    """Give each object's entry by its TDMS path, and whether the file is cut off."""
    entries, cut = _read_index(path, io.BufferedReader)
    texts = (text for key, entry in entries.items() for text in (key, *entry.properties.values()))
    if any(isinstance(text, str) and "\ufffd" in text for text in texts):
        return _read_index(path, _WesternStream)
    return entries, cut


def _read_index(
    path: Path, buffered: Callable[[io.FileIO], IO[bytes]]
) -> tuple[dict[str, TdmsObject], bool]:
    # Given a path rather than a stream, npTDMS would trust a stale .tdms_index.
    with damage_in(path, "TDMS"), quiet(), buffered(io.FileIO(path)) as stream:
        indexer = _Indexer(stream, path.name)
        try:
            indexer.read_metadata()
        except ValueError as error:
            if "ExtendedFloat" in str(error):
                raise DataError(
                    f"{path.name} holds extended precision floats, which cannot be read",
                    "have LabVIEW convert them from EXT to DBL before it writes them",
                ) from error
            stream.seek(indexer.end)
            if not indexer.end or any(
                b.strip(b"\0") for b in iter(lambda: stream.read(1 << 20), b"")
            ):
                raise
    cut = indexer.short or indexer.end < path.stat().st_size
    for item in indexer.writing:
        indexer.entries[item.path].cut = cut
    return dict(indexer.entries), cut

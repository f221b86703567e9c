"""LabVIEW measurement files: a recording for each run and time base."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from proofmass import Context, DataError, Recording
from proofmass_plugins.readers import cells
from proofmass_plugins.readers.errors import check_channels, no_rows
from proofmass_plugins.readers.lvm.headers import Header, segments, unescaped
from proofmass_plugins.readers.lvm.timing import (
    ChannelGroup,
    clock_readings,
    seconds_between,
    stated,
)
from proofmass_plugins.readers.names_and_units import name_and_unit, tidy, unit_of
from proofmass_plugins.readers.stored_table import Column, Kind, Options
from proofmass_plugins.readers.text.row_parser import Layout
from proofmass_plugins.readers.text.table_loader import TableLoader
from proofmass_plugins.readers.text_file import Chunk, TextFile, decode
from proofmass_plugins.readers.to_recording import to_recording


class _SegmentRun:
    """Segments of one recording. Reading them finds each chunk's header, and the next run."""

    def __init__(self, file: TextFile, header: Header, offset: int) -> None:
        self.file, self.header, self.offset = file, header, offset
        self.headers: list[Header] = []
        self.next: _SegmentRun | None = None

    def chunks(self) -> Iterator[Chunk]:
        headers = []
        for header, chunk in segments(self.file, self.header, self.offset):
            if header.identity != self.header.identity:
                self.next = _SegmentRun(self.file, header, chunk.offset)
                break
            headers.append(header)
            yield chunk
        self.headers = headers


def read(path: Path, options: Options, ctx: Context) -> list[Recording]:
    """Read every run."""
    file = TextFile(path, options.get("encoding"), ctx)
    file.head(1 << 13)
    header, chunk = next(segments(file, Header(), 0, 1 << 13), (None, None))
    if header is None or chunk is None:
        raise no_rows(file.name)
    if not header.channels:
        header = replace(
            header, width=cells.filled(decode(chunk.data.splitlines()[0]).split(header.separator))
        )
    run: _SegmentRun | None = _SegmentRun(file, header, chunk.offset)
    recordings = []
    while run:
        recordings += _recordings(run, options, ctx)
        run = run.next
    if not recordings:
        raise no_rows(file.name)
    return recordings


def _layout(header: Header) -> Layout:
    counts = {at: stated(header, "samples", at) or 0 for at in header.channels}
    longest = max(reversed(counts), key=counts.__getitem__, default=0)
    kinds: list[Kind] = ["number"] * len(header.columns)
    return Layout(
        header.separator,
        tuple(kinds),
        "," if header.setting("decimal_separator") == "," != header.separator else ".",
        required=longest + 1,
        labview=True,
        growing=True,
        clean=unescaped,
    )


def _recordings(run: _SegmentRun, options: Options, ctx: Context) -> list[Recording]:
    header, name = run.header, run.file.name
    check_channels(name, len(header.channels))
    loader = TableLoader(run.file, run.chunks, _layout(header))
    columns = _columns(header, loader, ctx)
    names = {column.key: column.name for column in columns}
    loader.report([names.get(at, "X_Value") for at in range(len(loader.filled))])
    if not loader.length or not columns:
        return []
    _check_rows(run, loader, ctx)
    headers = [h for h, count in zip(run.headers, loader.counts, strict=True) if count]
    groups = _grouped(header, loader, columns)
    metadata = {"dialect": loader.dialect(), "properties": _properties(header)}
    described = (
        ChannelGroup(loader, headers, group, len(groups) > 1).stored(options) for group in groups
    )
    return [
        to_recording(replace(stored, metadata={**metadata, **stored.metadata}), options, ctx)
        for stored in described
    ]


def _columns(header: Header, loader: TableLoader, ctx: Context) -> list[Column]:
    kinds, columns = loader.layout.kinds, list[Column]()
    for at in header.channels:
        heading = tidy(header.columns[at]) or f"channel {len(columns) + 1}"
        label = header.of("y_unit_label", at)
        unit = label if label in ("°C", "°F") else unit_of(label, heading)
        short, named = (heading, None) if unit else name_and_unit(heading)
        about = {"aliases": sorted({heading, heading.partition(" (")[0]} - {short})}
        columns.append(Column(at, short, unit or named, len(columns) + 1, kinds[at], about))
    for at in range(len(header.columns), len(kinds)):
        position = len(columns) + 1
        if kinds[at] == "text":
            columns.append(Column(at, "Comment", None, position, "text", {"comment": True}))
        elif loader.filled[at]:
            columns.append(Column(at, f"channel {position}", None, position))
            ctx.warn(
                "columns_added",
                f"later rows of {loader.file.name} have more channels than its first; earlier "
                "samples of the added channels are missing",
            )
    return columns


def _check_rows(run: _SegmentRun, loader: TableLoader, ctx: Context) -> None:
    header, name = run.header, run.file.name
    if header.setting("x_columns").lower() == "no" and loader.filled[0]:
        raise DataError(
            f"{name} says that it has no X column, but its first column is not empty",
            "its rows may have lost their leading separator; use the file as LabVIEW wrote it",
        )
    last = run.headers[-1]
    rows = sum(count for h, count in zip(run.headers, loader.counts, strict=True) if h is last)
    claimed = max(stated(last, "samples", at) or 0 for at in last.channels or [0])
    if rows < claimed:
        ctx.warn(
            "cut_off",
            f"{name} has {rows:,} rows under a header that states {claimed:,.0f} samples, so it "
            "may be cut off; its whole rows are kept",
        )


def _grouped(header: Header, loader: TableLoader, columns: Sequence[Column]) -> list[list[Column]]:
    """Group the channels by time base. Comments and empty channels stay with the first."""
    timed = [c for c in columns if c.key in header.channels and loader.filled[c.key]]
    stamps = _x_checksums(header, loader)
    groups: dict[object, list[Column]] = {}
    clocks = clock_readings([(header, column.key) for column in timed])
    for column, clock in zip(timed, clocks, strict=True):
        interval = stated(header, "delta_x", column.key)
        after = seconds_between(clocks[0], clock)
        x0 = (stated(header, "x0", column.key) or 0) - (stated(header, "x0", timed[0].key) or 0)
        late = np.nan_to_num(np.round((x0 or after) / (interval or np.inf)))
        key = stamps.get(column.key - 1, (interval, late))
        groups.setdefault(key, []).append(column)
    others = list(groups.values())[1:]
    apart = {column.key for group in others for column in group}
    return [[column for column in columns if column.key not in apart], *others]


def _x_checksums(header: Header, loader: TableLoader) -> dict[int, int]:
    """Give a checksum of each X column, if each channel has its own."""
    xs = [
        at for at in range(len(header.columns)) if at not in header.channels and loader.filled[at]
    ]
    sums = dict.fromkeys(xs if len(xs) > 1 else (), 0)
    for block in loader.load(xs) if sums else ():
        for at, values in zip(xs, block, strict=True):
            sums[at] = zlib.crc32(values.tobytes(), sums[at])
    return sums


def _properties(header: Header) -> dict[str, str]:
    about = {key: header.setting(key) for key in header.about}
    notes = (key for key in header.fields if key.startswith(("notes", "test_", "uut_")))
    return about | {key: " ".join(header.fields[key]).strip() for key in notes}

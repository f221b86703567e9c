"""Writing a recording as CSV, Parquet, HDF5 or TDMS, block by block.

The same recording always gives the same bytes: blocks are of one size whatever the source's, and
no file holds the time of writing.
"""

import csv
import io
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Channel, Recording, guarded_file
from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.clocks import split_clock
from proofmass_plugins.toolkit.paged import page_out

TIME = "time"
_TDMS_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_CELLS = 1 << 20  # in one block
_CSV_CELLS = 1 << 16  # fewer, so that the cores can share even a short table
_NO_TEXT = re.compile(r"\s*[=+\-@'\d]|[\t\r]|\s*[.,]\d|(?i:\s*(true|false|nan|inf)\s*$)")
Column = tuple[Channel, NDArray[Any]]


def as_text(cell: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula, number or date."""
    return f"'{cell}" if _NO_TEXT.match(cell) else cell


def is_timed(recording: Recording) -> bool:
    """Say whether the samples' times are known."""
    return recording.timebase.stamped or recording.rate is not None


def _columns(recording: Recording, timed: bool) -> list[Channel]:
    return [Channel(TIME, "s"), *recording.channels] if timed else list(recording.channels)


def _blocks(recording: Recording, timed: bool, cells: int = 0) -> Iterator[list[Column]]:
    """Yield the columns in blocks; one empty block if there are no samples."""
    columns = _columns(recording, timed)
    names = [Recording.TIME, *recording.names] if timed else recording.names
    block = None
    for block in recording.blocks(names, max((cells or _CELLS) // len(names), 256)):
        yield [(column, block[name]) for column, name in zip(columns, names, strict=True)]
        page_out()
    if block is None:
        yield [(column, np.zeros(0, str if column.text else float)) for column in columns]


def _properties(recording: Recording) -> dict[str, Any]:
    """Give the recording's rate, start time and bandwidth, as far as they are known."""
    timebase = recording.timebase
    even = not timebase.stamped and timebase.rate
    facts = {
        "rate_hz": timebase.rate if even else None,
        "t0": timebase.t0 if even else None,
        "start": timebase.start,
        "lowpass_hz": recording.metadata.get("lowpass_hz"),
    }
    return {key: value for key, value in facts.items() if value is not None}


def write_csv(path: Path, recording: Recording) -> None:
    """Write UTF-8 text with ``name (unit)`` headings and numbers that read back exactly."""
    timed = is_timed(recording)
    head = io.StringIO()
    if recording.timebase.start:
        head.write(f"# start: {recording.timebase.start}\n")
    headings = [f"{c.name} ({c.unit})" if c.unit else c.name for c in _columns(recording, timed)]
    csv.writer(head, lineterminator="\r\n").writerow(map(as_text, headings))
    text = head.getvalue().removesuffix("\r\n") + "\n"
    with path.open("wb") as stream:
        # Without a byte-order mark, spreadsheets read UTF-8 in their own code page.
        stream.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
        for lines in in_parallel(_csv_lines, _blocks(recording, timed, _CSV_CELLS)):
            stream.write(lines)


def _csv_lines(block: list[Column]) -> Any:
    import pyarrow as pa
    import pyarrow.csv

    arrays = [_as_arrow(_guarded(values) if c.text else values) for c, values in block]
    pool = pa.system_memory_pool()  # reuses what the steps have freed, as Arrow's own cannot
    table, lines = pa.Table.from_arrays(arrays, [""] * len(arrays)), pa.BufferOutputStream(pool)
    pyarrow.csv.write_csv(table, lines, pyarrow.csv.WriteOptions(include_header=False), pool)
    return lines.getvalue()


def _as_arrow(values: NDArray[Any]) -> Any:
    import pyarrow as pa

    if values.dtype.kind == "U":
        return pa.array(values, pa.string())
    # `pa.array` would import pandas, which takes longer than writing a million numbers.
    buffer = pa.py_buffer(np.ascontiguousarray(values, float))
    return pa.Array.from_buffers(pa.float64(), len(values), [None, buffer])


def _guarded(cells: NDArray[np.str_]) -> NDArray[np.str_]:
    distinct, where = np.unique(cells, return_inverse=True)
    return np.array([as_text(cell) for cell in distinct.tolist()], dtype=str)[where]


def write_parquet(path: Path, recording: Recording) -> None:
    """Write a ``time`` column and one for each channel, with ``unit`` in each field's metadata."""
    import pyarrow as pa
    import pyarrow.parquet

    timed = is_timed(recording)
    columns = _columns(recording, timed)
    fields = [
        pa.field(
            c.name,
            pa.string() if c.text else pa.float64(),
            metadata={"unit": c.unit} if c.unit else None,
        )
        for c in columns
    ]
    schema = pa.schema(fields, {key: str(value) for key, value in _properties(recording).items()})
    labels = [c.name for c in columns if c.text]
    with pyarrow.parquet.ParquetWriter(path, schema, use_dictionary=labels) as writer:
        for block in _blocks(recording, timed):
            arrays = [_as_arrow(values) for _, values in block]
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))


def write_hdf5(path: Path, recording: Recording) -> None:
    """Write a dataset for each channel, with the root attribute ``rate_hz`` or a ``time``."""
    import h5py

    with guarded_file(path) as stream, h5py.File(stream, "w", track_order=True) as file:
        file.attrs.update(_properties(recording))
        datasets: list[Any] = []
        for block in stream.checked(_blocks(recording, recording.timebase.stamped)):
            datasets = datasets or [_dataset(file, c, len(values)) for c, values in block]
            for dataset, (_, values) in zip(datasets, block, strict=True):
                start = len(dataset)
                dataset.resize((start + len(values),))
                dataset[start:] = values.astype(dataset.dtype, copy=False)


def _dataset(file: Any, channel: Channel, samples: int) -> Any:
    import h5py

    # A slash would start a group, so such a name is kept in an attribute.
    link = channel.name.replace("/", "_").strip(".") or "_"
    while link in file:
        link += "_"
    dataset = file.create_dataset(
        link,
        (0,),
        h5py.string_dtype() if channel.text else float,
        maxshape=(None,),
        chunks=(min(max(samples, 1), 1 << 14),),
        track_times=False,
    )
    if link != channel.name:
        dataset.attrs["name"] = channel.name
    if channel.unit:
        dataset.attrs["unit"] = channel.unit
    return dataset


def write_tdms(path: Path, recording: Recording) -> None:
    """Write one group of waveforms, or of plain channels beside a ``time`` channel."""
    from nptdms import ChannelObject, RootObject, TdmsWriter

    timing = _waveform(recording)
    with path.open("wb") as stream, TdmsWriter(stream) as writer:
        head = [RootObject(_properties(recording))]
        for block in _blocks(recording, recording.timebase.stamped):
            channels = [
                ChannelObject(
                    "data",
                    c.name,
                    values.astype(object) if c.text and len(values) else values,
                    timing | ({"unit_string": c.unit} if c.unit else {}) if head else None,
                )
                for c, values in block
            ]
            writer.write_segment([*head, *channels])
            head = []


def _waveform(recording: Recording) -> dict[str, Any]:
    from nptdms.timestamp import TdmsTimestamp

    timebase = recording.timebase
    timing: dict[str, Any] = {}
    if timebase.rate and not timebase.stamped:
        timing = {"wf_increment": 1 / timebase.rate, "wf_start_offset": float(timebase.t0)}
    if timebase.start:
        whole, fraction = split_clock(timebase.start)
        # TDMS times are UTC, so a clock time of unknown zone stays in the root's `start` alone.
        if whole.tzinfo:
            seconds = round((whole - _TDMS_EPOCH).total_seconds())
            # Half a picosecond more, so that a reader who rounds down gets the same digits.
            ticks = min(int((fraction + 5e-13) * 2**64), 2**64 - 1) if fraction else 0
            timing["wf_start_time"] = TdmsTimestamp(seconds, ticks)
    return timing

"""The readers against lvm_read, pandas and npTDMS, on a million rows of three channels.

Ours recognises the format, checks the timestamps and loads every channel. A run also hashes each
input for its provenance, which no peer does, so that time is stated beside each figure.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lvm_read
import numpy as np
import pandas as pd
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from benchmarks.harness import Figure, assert_close, best_times, faster, python_process
from proofmass import Recording
from proofmass.plugin.registry import Registry
from proofmass.runner.inputs import find_data, sha256
from proofmass.runner.state import lone_context
from proofmass_plugins.toolkit.simulation.files import write_raw

ROWS, RATE = 1_000_000, 2560.0
NAMES = ["x", "y", "z"]


def compare(path: Path, peer: Callable[[], Any], repeats: int) -> tuple[float, str]:
    """Give how many times faster ours is, once both sides are seen to give the same values."""
    context = lone_context(Registry(), find_data([path])[0])
    context.path(context.data[0])
    found: dict[str, Any] = {}
    ours, theirs, hashing = best_times(
        lambda: found.update(ours=[*context.read(context.data[0])[0].read(NAMES).values()]),
        lambda: found.update(theirs=peer()),
        lambda: sha256(path),
        repeats=repeats,
    )
    # pandas' default parser may miss the nearest float by its last bit.
    assert_close(found["ours"], found["theirs"], rtol=1e-15)
    return theirs / ours, f"{ours:.3g} s against {theirs:.3g} s; hashing takes {hashing:.2g} s"


def lvm_figures(scratch: Path, recording: Recording) -> Iterator[Figure]:
    point, comma = scratch / "point.lvm", scratch / "comma.lvm"
    write_raw(point, recording)
    comma.write_bytes(point.read_bytes().replace(b".", b","))
    for path, what in ((point, "decimal points"), (comma, "decimal commas")):

        def peer(path: Path = path) -> Any:
            segment = lvm_read.read(str(path), read_from_pickle=False, dump_file=False)[0]
            return segment["data"].T[:3]

        ratio, detail = compare(path, peer, 3)
        yield Figure(f"LVM with {what}, against lvm_read", ratio, 15, detail=detail)


_OURS = """
import sys, pathlib
from proofmass.testing import run_step
run_step("read", pathlib.Path(sys.argv[1])).value[0].read()
"""
_THEIRS = "import sys, pandas; pandas.read_csv(sys.argv[1], skiprows=1)"


def csv_figures(path: Path, recording: Recording) -> Iterator[Figure]:
    write_raw(path, recording)

    def peer() -> Any:
        frame = pd.read_csv(path, skiprows=1)
        return [frame[f"{name} (g)"].to_numpy() for name in NAMES]

    times = best_times(
        *(partial(python_process, "-c", code, path) for code in (_OURS, _THEIRS)), repeats=5
    )
    yield faster("CSV in a new process, with imports and hashing, against pandas", *times, None)
    ratio, detail = compare(path, peer, 9)
    yield Figure("CSV, reading alone, against pandas", ratio, None, detail=detail)


def tdms_figure(path: Path, recording: Recording, segments: int) -> Figure:
    properties = {"wf_increment": 1 / RATE, "unit_string": "g"}
    with TdmsWriter(str(path)) as writer:
        for block in recording.blocks(NAMES, ROWS // segments):
            writer.write_segment([ChannelObject("g", n, block[n], properties) for n in NAMES])
            properties = {}

    def peer() -> Any:
        return [channel[:] for channel in TdmsFile.read(path)["g"].channels()]

    ratio, detail = compare(path, peer, 15)
    counted = f"{segments:,} segments" if segments > 1 else "1 segment"
    what = f"TDMS in {counted}, time relative to npTDMS alone"
    return Figure(what, 1 / ratio, 1.2, at_most=True, detail=detail)


def measure(scratch: Path) -> Iterator[Figure]:
    # Six decimals, as LabVIEW writes them.
    values = np.random.default_rng(0).normal(size=(3, ROWS)).round(6)
    recording = Recording.from_arrays(dict(zip(NAMES, values, strict=True)), "g", rate=RATE)
    yield from lvm_figures(scratch, recording)
    yield from csv_figures(scratch / "table.csv", recording)
    for segments in (1, 1000):
        yield tdms_figure(scratch / f"{segments}.tdms", recording, segments)

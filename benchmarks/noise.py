"""The Allan deviation against allantools, and the memory that a very long record takes."""

import json
from collections.abc import Iterator
from pathlib import Path

import allantools
import numpy as np
from nptdms import ChannelObject, TdmsWriter

from benchmarks.harness import Figure, assert_close, best_times, faster, python_process
from proofmass_plugins.noise.allan.deviations import allan_deviation, log_spaced

SAMPLES = 10_000_000
LONG = 100_000_000
RATE = 1000.0


def speed() -> Figure:
    values = 9.81 + np.random.default_rng(0).standard_normal(SAMPLES)
    factors, found = log_spaced(SAMPLES // 4, 100), {}
    (ours,) = best_times(lambda: found.update(ours=allan_deviation(values, factors)))
    (theirs,) = best_times(
        lambda: found.update(theirs=allantools.oadev(values, 1.0, "freq", 1.0 * factors)[1]),
        repeats=2,
    )
    assert_close(found["ours"], found["theirs"], rtol=1e-8)
    what = "overlapping Allan deviation, 10 million samples at 100 τ, against allantools"
    return faster(what, ours, theirs, 12)


def memory(scratch: Path) -> Figure:
    path, rng = scratch / "rest.tdms", np.random.default_rng(0)
    about = {"wf_increment": 1 / RATE, "wf_start_offset": 0.0, "unit_string": "m/s^2"}
    with TdmsWriter(str(path)) as writer:
        for _ in range(100):
            values = 9.81 + 0.01 * rng.standard_normal(LONG // 100, dtype=np.float32)
            writer.write_segment([ChannelObject("rest", "az", values, about)])
    out = scratch / "out"
    seconds, peak = python_process("-m", "proofmass", "run", "noise", path, "--out", out)
    noise = json.loads((out / "summary.json").read_text("utf-8"))["results"]["noise"]
    assert noise["diagnostics"]["samples"] == [LONG]
    white = noise["parameters"]["white_noise"]["value"]
    assert_close(white, 0.01 / np.sqrt(RATE), rtol=1e-3)
    what = "the noise recipe on 100 million samples, peak memory of the process"
    return Figure(what, peak, 2000, "MB", at_most=True, detail=f"{seconds:.3g} s with its report")


def measure(scratch: Path) -> Iterator[Figure]:
    yield speed()
    yield memory(scratch)

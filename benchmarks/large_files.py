"""Files of 2 GB, reduced to window means and decimated: peak memory, and time against size."""

import io
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from nptdms import ChannelObject, TdmsWriter

import proofmass
from benchmarks.harness import Figure, assert_close, python_process

# Under 1 GB, a quarter of the text fits in the memory that its reader keeps, and costs less a byte.
SIZE = float(os.environ.get("PROOFMASS_LARGE_GB", "2")) * 1e9
RATE, FACTOR, NAMES = 10_000, 100, ("ax", "ay", "az")
TURN = 10  # seconds after which the samples repeat
STEPS = {
    "window means": "{id: out, use: segment_windows, with: {window: 1}}",
    "decimation": f"{{id: out, use: decimate, with: {{factor: {FACTOR}}}}}",
}


def slow(time: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * time[:, None] * [0.1, 0.7, 13.3])


TIME = np.arange(TURN * RATE) / RATE
# The fast tone would alias to 1 Hz if it were not filtered out.
SAMPLES = np.round(slow(TIME) + np.sin(2 * np.pi * 1201 * TIME)[:, None], 7)


def write_tdms(path: Path, size: float) -> int:
    """Write segments of a second, as a logger does. Give the number of turns."""
    turns, properties = int(np.ceil(size / SAMPLES.nbytes)), {"wf_increment": 1 / RATE}
    seconds = SAMPLES.reshape(TURN, RATE, 3).transpose(0, 2, 1).copy()
    with TdmsWriter(str(path)) as writer:
        for second in range(turns * TURN):
            columns = zip(NAMES, seconds[second % TURN], strict=True)
            writer.write_segment([ChannelObject("rig", *column, properties) for column in columns])
    return turns


def write_text(path: Path, size: float) -> int:
    """Write a CSV file with a time column. Give the number of turns."""
    rows = io.BytesIO()
    table = pa.table(list(SAMPLES.T.copy()), names=NAMES)
    pyarrow.csv.write_csv(table, rows, pyarrow.csv.WriteOptions(include_header=False))
    # Only the time's tens of seconds change from turn to turn, so a turn is one replacement.
    lines = zip(TIME, rows.getvalue().splitlines(), strict=True)
    turn, turns = b"".join(b"@%.4f,%s\n" % line for line in lines), 0
    with path.open("wb") as stream:
        stream.write(b"time (s),ax (V),ay (V),az (V)\n")
        while not turns or stream.tell() < size:
            stream.write(turn.replace(b"@", b"%d" % turns if turns else b""))
            turns += 1
    return turns


def check(job: str, out: Path, turns: int) -> None:
    """Compare a result with what the samples must give."""
    value = proofmass.load(out)["out"]
    if job == "window means":
        means = SAMPLES.reshape(TURN, RATE, 3).mean(axis=1)
        assert_close(value.array(NAMES), np.tile(means, (turns, 1)), atol=1e-12)
    else:
        (recording,) = value
        assert recording.samples == turns * len(TIME) // FACTOR
        errors = recording.array(NAMES) - slow(recording.time())
        assert np.abs(errors[40:-40]).max() < 2e-5


def children_seconds() -> float:
    """Give CPU time, which other work on the machine and its disc disturbs less than wall time."""
    return os.times().children_user + os.times().children_system


def reduce(
    scratch: Path, name: str, write: Callable[[Path, float], int], size: float
) -> dict[str, tuple[float, float]]:
    """Give each job's CPU seconds and peak megabytes, as a whole process."""
    path, recipe, costs = scratch / name, scratch / "recipe.yaml", {}
    turns = write(path, size)
    for job, step in STEPS.items():
        recipe.write_text(f"recipe: 1\nsteps: [{{id: raw, use: read}}, {step}]\n", "utf-8")
        out = scratch / f"{name}-{job}-{turns}"
        before = children_seconds()
        peak = python_process("-m", "proofmass", "run", recipe, path, "--out", out)[1]
        costs[job] = children_seconds() - before, peak
        check(job, out, turns)
    path.unlink()
    return costs


def measure(scratch: Path) -> Iterator[Figure]:
    for kind, name, write in (("TDMS", "log.tdms", write_tdms), ("text", "log.csv", write_text)):
        # The tiny file goes last, so that a cold first start is not taken for the usual one.
        large, small, tiny = (reduce(scratch, name, write, size) for size in (SIZE, SIZE / 4, 1))
        for job in STEPS:
            # Starting up is taken off, as it would hide a cost that grows faster than the size.
            whole, quarter = (costs[job][0] - tiny[job][0] for costs in (large, small))
            what = f"{SIZE / 1e9:g} GB of {kind}, {job}"
            detail = f"{small[job][1]:.0f} MB at a quarter of the size"
            yield Figure(f"{what}, peak memory", large[job][1], 500, "MB", True, detail)
            yield Figure(
                f"{what}, CPU time a byte against a quarter of the size",
                whole / (4 * quarter),
                1.5,
                at_most=True,
                detail=f"{whole:.3g} s against {quarter:.3g} s",
            )

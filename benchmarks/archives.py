"""A batch of ``one-step`` over 1,000 small simulated datasets: 20,000 draws, and no reports."""

import csv
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, faster, python_process

DATASETS = 1000
_DATES_A_SENSOR = 20  # both sizes then draw their trends in the same way, a page a sensor
_WORKERS = (("two", 2), ("one", 1))
_POSES = {"+x": 0, "+y": 1, "+z": 2, "-x": 3, "-y": 4, "-z": 5}
# The workers' peak would hide the growth of the process that leads them, so it reports its own.
_BATCH = """
import atexit, resource, sys
from pathlib import Path
from proofmass.cli import main
peak = lambda: str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
atexit.register(lambda: Path(sys.argv[1]).write_text(peak()))
main(sys.argv[2:])
"""


def write_archive(folder: Path, count: int) -> None:
    """Write datasets of one labelled log each: six poses of 100 samples."""
    rng = np.random.default_rng(0)
    ups = np.vstack([np.eye(3), -np.eye(3)])
    for number in range(count):
        lines = ["pose,ax (V),ay (V),az (V)"]
        for name, pose in _POSES.items():
            volts = 1.65 + 0.3 * ups[pose] + rng.normal(0, 1e-3, (100, 3))
            lines += [f"{name},{x:.5f},{y:.5f},{z:.5f}" for x, y, z in volts]
        sensor, month = divmod(number, _DATES_A_SENSOR)
        day = date(2020, 1, 1) + timedelta(30 * month)
        about = f"serial: S{sensor}\ndate: {day}\nlabel: pose\ntilt_deg: 0.02\nsimulated: true\n"
        (dataset := folder / f"run{number}").mkdir(parents=True)
        (dataset / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        (dataset / "proofmass.yaml").write_text(about, encoding="utf-8")


def batch(archive: Path, out: Path, jobs: int) -> tuple[float, float, float]:
    """Give the seconds, the largest peak of any process, and that of the leading one."""
    call = ["batch", "one-step", archive / "*", "--jobs", jobs, "--out", out]
    call += ["--skip", "report", "--set", "draws=20000"]
    note = out.with_suffix(".peak")
    seconds, peak = python_process("-c", _BATCH, note, *call)
    return seconds, peak, float(note.read_text(encoding="utf-8"))


def index(out: Path) -> list[list[str]]:
    with (out / "index.csv").open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))[1:]


def measure(scratch: Path) -> Iterator[Figure]:
    few, what = DATASETS // 10, f"batch of {DATASETS:,} small datasets"
    write_archive(scratch / "few", few)
    write_archive(scratch / "many", DATASETS)
    small = batch(scratch / "few", scratch / "small", jobs=2)
    # The machine's speed drifts over minutes, so the two take turns and each keeps its best.
    rounds = [
        [batch(scratch / "many", scratch / f"{name}{again}", jobs) for name, jobs in _WORKERS]
        for again in ("", "-again")
    ]
    two, one = map(min, zip(*rounds, strict=True))
    first = index(scratch / "two")
    assert len(first) == DATASETS and first == index(scratch / "one")
    yield faster(f"{what}, two workers against one", two[0], one[0], 1.7)

    again = min(batch(scratch / "many", scratch / "two", jobs=2)[0] for _ in range(3))
    assert index(scratch / "two") == [[row[0], "unchanged", "", *row[3:]] for row in first]
    yield faster(f"{what}, unchanged, against the first run on two workers", again, two[0], 20)

    seconds = f"{two[0]:.3g} s against {small[0]:.3g} s"
    yield Figure(f"{what}, time against {few}", two[0] / small[0], 11, at_most=True, detail=seconds)
    growth = max(two[1] / small[1], two[2] / small[2])
    peaks = f"largest process {two[1]:.0f} MB against {small[1]:.0f} MB"
    yield Figure(f"{what}, peak memory against {few}", growth, 1.25, at_most=True, detail=peaks)

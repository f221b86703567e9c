"""Speed as a user feels it: whole processes, side by side."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, best_times
from proofmass import Recording, run
from proofmass.testing import run_demo
from proofmass_plugins.toolkit.simulation.files import write_raw

PLAIN_SCRIPT = """
import sys
from pathlib import Path
import numpy as np, pandas as pd
from nptdms import TdmsFile

def read(path):
    if path.suffix == ".tdms":
        return TdmsFile.read(path).as_dataframe().to_numpy()
    options = {"sep": "\\t", "skiprows": 18} if path.suffix == ".lvm" else {"comment": "#"}
    return pd.read_csv(path, **options).iloc[:, 1:4].to_numpy()

poses = [read(path) for path in sorted(Path(sys.argv[1]).glob("pose*"))]
raw = np.array([pose.mean(axis=0) for pose in poses])
u = np.array([pose.std(axis=0) / len(pose) ** 0.5 for pose in poses])
up = np.round((raw - raw.mean(axis=0)) / 0.25)
reference = 9.80665 * up / np.linalg.norm(up, axis=1, keepdims=True)
rng, design, results = np.random.default_rng(0), np.ones((12, 4)), np.empty((100_000, 12))
for draw in range(len(results)):
    design[:, :3] = raw + u * rng.standard_normal(raw.shape)
    noisy = reference + 0.02 * rng.standard_normal(raw.shape)
    results[draw] = np.linalg.lstsq(design, noisy)[0].ravel()
assert 30 < results[:, 0].mean() < 35
"""
ONE_FIGURE = "import sys, matplotlib.pyplot as p; p.plot([0, 1]); p.savefig(sys.argv[1])"


def _python(*arguments: object) -> Callable[[], object]:
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def _share(what: str, ours: float, theirs: float, target: float) -> Figure:
    return Figure(
        what, ours / theirs, target, at_most=True, detail=f"{ours:.2f} s against {theirs:.2f} s"
    )


def measure(scratch: Path) -> Iterator[Figure]:
    times = best_times(
        _python("-m", "proofmass", "--help"), _python("-c", "import numpy"), repeats=7
    )
    yield _share("`--help`, time over `import numpy`", *times, 3)

    run_demo("one-step", scratch, skip=["report"])
    command = (
        "-m",
        "proofmass",
        "run",
        "one-step",
        scratch / "data",
        "--out",
        scratch / "out",
        "--overwrite",
    )
    bare, whole, script, figure = best_times(
        _python(*command, "--skip", "report"),
        _python(*command),
        _python("-c", PLAIN_SCRIPT, scratch / "data"),
        _python("-c", ONE_FIGURE, scratch / "figure.png"),
        repeats=5,
    )
    yield _share("`run one-step --skip report`, time over a plain script", bare, script, 0.5)
    yield _share("the report, time over one pyplot figure", whole - bare, figure, 2)

    up = np.vstack([np.eye(3), -np.eye(3)])
    samples = np.repeat(up, 10_000_000 // 6 + 1, axis=0)
    samples += np.random.default_rng(0).normal(0, 0.002, samples.shape)
    log = Recording.from_arrays(dict(zip("xyz", samples.T, strict=True)), "g", rate=50_000)
    write_raw(scratch / "long.tdms", log)
    run("one-step", scratch / "long.tdms", out=scratch / "long")
    size = (scratch / "long/report.html").stat().st_size / 1e6
    yield Figure("the report of 10 million samples", size, 5, "MB", at_most=True)

"""One-step Monte Carlo against a NumPy loop that calls ``lstsq`` for each draw."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import Figure, assert_close, best_times, faster, python_process
from proofmass.fitting import coverage_factor
from proofmass.testing import run_demo, run_step

DRAWS = 100_000
Array = NDArray[np.float64]


def loop(raw: Array, raw_u: Array, reference: Array, tilt: float) -> Array:
    """Give the standard deviations of A, the plain way."""
    rng = np.random.default_rng(0)
    up = reference / np.linalg.norm(reference, axis=1, keepdims=True)
    across = np.linalg.norm(reference[0]) * tilt * np.sqrt(1 - up**2)
    design, results = np.ones((len(raw), 4)), np.empty((DRAWS, 12))
    for draw in range(DRAWS):
        design[:, :3] = raw + raw_u * rng.standard_normal(raw.shape)
        solution = np.linalg.lstsq(design, reference + across * rng.standard_normal(raw.shape))[0]
        results[draw, :9] = solution[:3].T.ravel()
        results[draw, 9:] = -np.linalg.solve(solution[:3].T, solution[3])
    return results.std(axis=0)


def measure(scratch: Path) -> Iterator[Figure]:
    result, demo = run_demo("one-step", scratch, skip=["report"])
    poses, tilt_deg = result["poses"], demo.settings["tilt_deg"]
    channels = poses.metadata["channels"]
    arrays = (
        poses.array(channels),
        poses.uncertainties(channels),
        poses.array(poses.metadata["reference"]),
    )
    found = {}
    ours, theirs = best_times(
        lambda: found.update(
            ours=run_step("one_step", poses, tilt_deg=tilt_deg, draws=DRAWS).value
        ),
        lambda: found.update(theirs=loop(*arrays, np.radians(tilt_deg) / coverage_factor())),
    )
    assert_close(np.sqrt(np.diag(found["ours"].covariance)), found["theirs"], rtol=0.03)
    yield faster("one-step, 100,000 draws, against an `lstsq` loop", ours, theirs, 10)
    peak = python_process(
        "-m",
        "proofmass",
        "run",
        "one-step",
        scratch / "data",
        "--skip",
        "report",
        "--out",
        scratch / "out",
    )[1]
    yield Figure(
        "one-step, 100,000 draws, peak memory of the process", peak, 200, "MB", at_most=True
    )

"""Two-step Monte Carlo against a loop that calls SciPy's ``least_squares`` for each draw."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.stats import chi2

from benchmarks.harness import Figure, assert_close, best_times, faster
from proofmass.fitting import coverage_factor
from proofmass.testing import run_demo, run_step
from proofmass_plugins.toolkit.uncertainty.scatter import WIDEN_P

DRAWS = 100_000
LOOPED = 2000  # the loop's time is proportional to its draws, and all of them would take minutes
GRAVITY = 9.80665
UPPER = np.triu_indices(3)
Array = NDArray[np.float64]


def calibrated(vector: Array, raw: Array) -> tuple[Array, Array]:
    """Give the triangular matrix of a parameter vector, and the readings as it calibrates them."""
    matrix = np.zeros((3, 3))
    matrix[UPPER] = vector[:6]
    return matrix, (raw - vector[6:]) @ matrix.T


def misses(vector: Array, raw: Array) -> Array:
    return np.linalg.norm(calibrated(vector, raw)[1], axis=1) - GRAVITY


def loop(raw: Array, raw_u: Array, turns: list[NDArray[np.bool_]], tilt: float) -> Array:
    """Give the standard deviations of A and the offset. Each draw starts from the data's fit."""
    rng, results = np.random.default_rng(0), np.empty((LOOPED, 12))
    guess = np.r_[(np.eye(3) * GRAVITY / 0.3)[UPPER], raw.mean(axis=0)]
    start = least_squares(misses, guess, args=[raw]).x
    # Like the step, widen the readings' noise if the residuals clearly exceed what it explains.
    matrix, points = calibrated(start, raw)
    explained = np.sum((points @ matrix / GRAVITY * raw_u) ** 2, axis=1)
    squares, dof = np.sum(misses(start, raw) ** 2 / explained), len(raw) - 9
    raw_u = raw_u * np.sqrt(squares / dof if chi2.sf(squares, dof) < WIDEN_P else 1)
    for draw in range(LOOPED):
        readings = raw + raw_u * rng.standard_normal(raw.shape)
        vector = least_squares(misses, start, args=[readings]).x
        matrix, points = calibrated(vector, readings)
        points += np.cross(tilt * rng.standard_normal(points.shape), points)
        axes = np.array([np.linalg.svd(points[t] - points[t].mean(axis=0))[2][2] for t in turns])
        left, _, right = np.linalg.svd(axes * np.sign(np.diag(axes))[:, None])
        results[draw] = np.r_[(left @ right @ matrix).ravel(), vector[6:]]
    return results.std(axis=0)


def measure(scratch: Path) -> Iterator[Figure]:
    result, demo = run_demo("two-step", scratch, skip=["report"])
    poses, tilt_deg = result["poses"], demo.settings["tilt_deg"]
    channels = poses.metadata["channels"]
    turns = [np.char.startswith(poses["source"].value, f"turn_{axis}") for axis in "xyz"]
    arrays = poses.array(channels), poses.uncertainties(channels), turns
    tilt = np.radians(result["calibration"].diagnostics["tilt"].value) / coverage_factor()
    found = {}
    ours, theirs = best_times(
        lambda: found.update(
            ours=run_step("two_step", poses, tilt_deg=tilt_deg, draws=DRAWS).value
        ),
        lambda: found.update(theirs=loop(*arrays, tilt)),
    )
    assert found["ours"].diagnostics["draws"] == DRAWS
    assert_close(np.sqrt(np.diag(found["ours"].covariance)), found["theirs"], rtol=0.06)
    what = f"two-step, 100,000 draws, against a `least_squares` loop (scaled from {LOOPED:,} draws)"
    yield faster(what, ours, theirs * DRAWS / LOOPED, 100)

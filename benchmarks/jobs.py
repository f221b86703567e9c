"""Whole jobs as a user waits for them: each is a process, from its start to its report."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import proofmass
from benchmarks.harness import Figure, assert_close, best_runs, faster, python_process
from benchmarks.simulated import IMU_HEADINGS, write_csv
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.motions import walk
from proofmass_plugins.motion.simulation.records import imu
from proofmass_plugins.toolkit.simulation import hand_held
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import digital_accelerometer, digital_gyroscope

RATE = 200
WHITE = np.repeat([0.02, 0.003], 3)  # each sample's deviation
NOISE_SCRIPT = """
import sys
import allantools, matplotlib.pyplot as plt, numpy as np, pandas as pd

frame, at_one_sample = pd.read_csv(sys.argv[1]), []
rate = 1 / frame.iloc[:, 0].diff().median()
for name in frame.columns[1:]:
    taus, deviations, _, _ = allantools.oadev(frame[name].to_numpy(), rate, "freq", "octave")
    plt.loglog(taus, deviations, label=name)
    at_one_sample.append(deviations[0])
plt.legend()
plt.savefig(sys.argv[2] + ".png")
np.save(sys.argv[2], at_one_sample)
"""


def command(*words: object) -> tuple[object, ...]:
    return ("-m", "proofmass", *words)


def at_rest(hours: int) -> Iterator[dict[str, np.ndarray]]:
    """White noise on a wandering bias, an hour at a time."""
    rng, count, bias = np.random.default_rng(0), 3600 * RATE, np.array([0, 0, 9.81, 0, 0, 0])
    for hour in range(hours):
        walked = bias + np.cumsum(rng.normal(0, 5e-5 * WHITE, (count, 6)), axis=0)
        bias, samples = walked[-1], walked + rng.normal(0, WHITE, (count, 6))
        time = (hour * count + np.arange(count)) / RATE
        yield {"time (s)": time, **dict(zip(IMU_HEADINGS, samples.T, strict=True))}


def noise(scratch: Path, hours: int, target: float, repeats: int) -> Iterator[Figure]:
    path, out, theirs = scratch / "rest.csv", scratch / "noise", scratch / "script.npy"
    write_csv(path, at_rest(hours))
    ours, script = best_runs(
        command("run", "noise", path, "--out", out, "--overwrite"),
        ("-c", NOISE_SCRIPT, path, theirs),
        repeats=repeats,
    )
    found = proofmass.load(out)["noise"]["white_noise"].value
    assert_close(found, np.load(theirs) / np.sqrt(RATE), rtol=0.01)
    what = f"`noise` with its report, {hours} h, {path.stat().st_size / 1e6:,.0f} MB of CSV"
    yield faster(f"{what}, against a plain script", ours[0], script[0], target)
    if hours > 3:
        detail = f"the script takes {script[1]:,.0f} MB"
        yield Figure(f"{what}, peak memory", ours[1], 809, "MB", True, detail)
    path.unlink()


def multi_position(scratch: Path) -> Figure:
    rng, rows, rate = np.random.default_rng(0), 5_600_000, 2000
    accelerometer, gyroscope = digital_accelerometer(rng, noise=3.0), digital_gyroscope(rng)
    motion = hand_held.hand_held(hand_held.scattered(470, rng), rate, rng)
    raw = [accelerometer.read(motion.acceleration, rng), gyroscope.read(motion.rate, rng)]
    names = [f"{sensor}{axis} (count)" for sensor in "ag" for axis in "xyz"]
    columns = dict(zip(names, np.hstack(raw)[:rows].round().T, strict=True))
    path, out = scratch / "poses.csv", scratch / "poses"
    size = write_csv(path, [{"time (s)": np.arange(rows) / rate, **columns}])
    seconds, peak = python_process(*command("run", "multi-position", path, "--out", out))
    offset = proofmass.load(out)["accelerometer"]["offset"].value
    assert_close(offset, accelerometer.offset, atol=1)
    detail = f"{seconds:.3g} s; the samples are {size / 1e6:.0f} MB"
    what = "`multi-position` on 5.6 million rows of seven columns, peak memory"
    return Figure(what, peak, 700, "MB", True, detail)


def zero_velocity(scratch: Path) -> Figure:
    rng, path, out = np.random.default_rng(0), scratch / "walk.csv", scratch / "walk"
    motion = walk(rng, strides=122, rate=400)
    write_raw(path, imu(motion, Earth(), rng))
    run = command("run", "strapdown", path, "--set", "zero_velocity=true", "--overwrite")
    ours, demo = best_runs((*run, "--out", out), command("demo", "one-step"), cwd=scratch)
    distance = proofmass.load(out)["trajectory"]["distance"].value
    assert_close(distance, motion.distance, rtol=0.02)
    what = "`strapdown` with `zero_velocity` on 56,000 samples, time over `demo one-step`"
    detail = f"{ours[0]:.2f} s against {demo[0]:.2f} s"
    return Figure(what, ours[0] / demo[0], 1.5, at_most=True, detail=detail)


def first_use(scratch: Path) -> Figure:
    """An empty cache stands for a new installation."""
    rounds = []
    for number in range(3):
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(scratch / f"cache{number}")):
            demo = command("demo", "strapdown")
            rounds.append([python_process(*demo, cwd=scratch)[0] for _ in range(2)])
    first, second = np.min(rounds, axis=0)
    what = "the first `demo strapdown`, which compiles, time over the second"
    detail = f"{first:.2f} s against {second:.2f} s"
    return Figure(what, first / second, 2.5, at_most=True, detail=detail)


def measure(scratch: Path) -> Iterator[Figure]:
    python_process(*command("demo", "noise"), cwd=scratch)  # to compile
    yield from noise(scratch, hours=3, target=1.5, repeats=5)
    yield from noise(scratch, hours=30, target=2.5, repeats=2)
    yield multi_position(scratch)
    yield zero_velocity(scratch)
    yield first_use(scratch)

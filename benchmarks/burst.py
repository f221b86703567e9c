"""The two burst recipes on ten minutes at 50 kHz, from the command line and with their reports."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nptdms import ChannelObject, TdmsWriter

from benchmarks.harness import Figure, assert_close, python_process
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.polynomial import inverted
from proofmass_plugins.vibration.simulation import burst_motion

RATE, SECONDS, CYCLE = 50_000, 600, 4
C = np.array([-0.012, 0.975, 9.5e-4, 5.8e-4, -8e-6, -4.5e-6])


def write(path: Path) -> None:
    """Write a burst of 1 g every few seconds, each in a segment of its own."""
    rng, time = np.random.default_rng(0), np.arange(CYCLE * RATE) / RATE
    acceleration, velocity, _ = burst_motion(time, [(1, 2, 9.80665)], 10.0)
    clean = inverted(C, acceleration, (-11, 11))
    with TdmsWriter(str(path)) as writer:
        for _ in range(SECONDS // CYCLE):
            readings = clean + simulate_noise(rng, len(time), RATE, white_noise=1e-5 / np.sqrt(2))
            channels = [("sensor", readings, "m/s^2"), ("laser", velocity, "m/s")]
            writer.write_segment(
                [
                    ChannelObject(
                        "Test", name, values, {"wf_increment": 1 / RATE, "unit_string": unit}
                    )
                    for name, values, unit in channels
                ]
            )


def run(recipe: str, path: Path) -> tuple[float, float]:
    out = path.with_name(recipe)
    named = ["--set", "channels=sensor", "--set", "reference=laser"]
    cost = python_process("-m", "proofmass", "run", recipe, path, *named, "--out", out)
    summary = json.loads((out / "summary.json").read_bytes())
    assert not summary["warnings"], summary["warnings"]
    assert_close(summary["results"]["compensation"]["parameters"]["c"]["value"][:6], C, rtol=5e-3)
    return cost


def measure(scratch: Path) -> Iterator[Figure]:
    write(path := scratch / "bursts.tdms")
    seconds, megabytes = run("burst", path)
    what = "burst, 10 minutes at 50 kHz, peak memory of the process"
    yield Figure(what, megabytes, 1000, "MB", at_most=True, detail=f"{seconds:.3g} s")
    seconds, megabytes = run("burst-kalman", path)
    detail = f"{seconds:.3g} s, {megabytes:.0f} MB"
    yield Figure("burst-kalman at 50 kHz, against real time", SECONDS / seconds, 10, detail=detail)
    path.unlink()

"""A walk, a hopping robot and a hand-moved slide."""

from pathlib import Path

import numpy as np

from benchmarks.experiments import USUAL_ROWS, Written
from benchmarks.harness import assert_close
from benchmarks.simulated import IMU_HEADINGS, write_csv
from proofmass import Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.earth import Earth
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.motions import hand_motion, walk
from proofmass_plugins.motion.simulation.records import DEMO_NOISE, MICRO_G, imperfect

RATE = 1000
UP = np.array([0, 0, STANDARD_GRAVITY])


def timed(headings: tuple[str, ...], values: np.ndarray) -> list[dict[str, np.ndarray]]:
    return [
        {"time (s)": np.arange(len(values)) / RATE, **dict(zip(headings, values.T, strict=True))}
    ]


def strapdown(folder: Path, factor: int) -> Written:
    """A foot walks laps of 16 strides, with a pause after each."""
    rng = np.random.default_rng(0)
    lap = walk(rng, strides=16, rate=RATE, rest=1.2)
    laps = factor * round(USUAL_ROWS / len(lap.time))
    rate, force = (np.tile(part, (laps, 1)) for part in lap.sensed(Earth()))
    force = imperfect(force, RATE, rng, 100 * MICRO_G, 0.1, 0.005)
    rate = imperfect(rate, RATE, rng, 1e-4, 0.01, 0.005)
    write_csv(folder / "walk.csv", timed(IMU_HEADINGS, np.hstack([force, rate])))

    def check(result: Result) -> None:
        assert_close(result["trajectory"]["distance"].value, laps * lap.distance, rtol=0.02)

    return Written(check, {"zero_velocity": True})


def hopping(rng: np.random.Generator, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The height and acceleration of series of hops, drawn from a few so as to be quick."""
    series = [np.array(hops(rng, rate=RATE)[1:]) for _ in range(8)]
    count = factor * round(USUAL_ROWS / series[0].shape[1])
    height, acceleration = np.hstack([series[at] for at in rng.integers(8, size=count)])
    return height, acceleration


def displacement(folder: Path, factor: int) -> Written:
    """A vertical accelerometer on the robot."""
    rng = np.random.default_rng(0)
    height, acceleration = hopping(rng, factor)
    force = imperfect(acceleration[:, None] + STANDARD_GRAVITY, RATE, rng, DEMO_NOISE, 0.05, 0.005)
    write_csv(folder / "hops.csv", timed(("az (m/s^2)",), force))

    def check(result: Result) -> None:
        path = result["displacement"].tables["path"]["z"]
        assert np.mean(np.abs(path.value - height) <= 3 * path.u + 1e-4) > 0.9

    return Written(check)


def position_fusion(folder: Path, factor: int) -> Written:
    """Three axes, with 5 mm fixes at 10 Hz in a file of their own."""
    rng = np.random.default_rng(0)
    motion = hand_motion(rng, factor * USUAL_ROWS / RATE, RATE, acceleration=1.5, rests=(2, 2))
    force = imperfect(motion.acceleration + UP, RATE, rng, DEMO_NOISE, 0.05, 0.01)
    write_csv(folder / "accelerometer.csv", timed(IMU_HEADINGS[:3], force))
    time, seen = motion.time[13::100], motion.position[13::100]
    seen = 1e3 * seen + 5 * rng.standard_normal(seen.shape)
    columns = {f"{axis} (mm)": column for axis, column in zip("xyz", seen.T, strict=True)}
    write_csv(folder / "fixes.csv", [{"time (s)": time, **columns}])
    truth = motion.position

    def check(result: Result) -> None:
        errors = result["fusion"].tables["path"].array(["x", "y", "z"]) - truth
        assert errors.std() < 0.002

    return Written(check)


def compare(folder: Path, factor: int) -> Written:
    """The robot's height with a slow error, and a camera at 120 Hz that starts later."""
    rng, delay = np.random.default_rng(0), 0.83
    height = hopping(rng, factor)[0]
    time = np.arange(len(height)) / RATE
    found = height + 0.002 * np.sin(0.4 * time) + 1e-4 * rng.standard_normal(len(time))
    write_csv(folder / "height.csv", timed(("z (m)",), found[:, None]))
    frames = np.arange(0, time[-1] - 1, 1 / 120)
    seen = 1e3 * np.interp(frames + delay, time, height) + rng.normal(412, 0.2, len(frames))
    write_csv(folder / "camera.csv", [{"time (s)": frames, "marker (mm)": seen}])

    def check(result: Result) -> None:
        assert_close(result["comparison"]["delay"].value, delay, atol=1e-3)

    return Written(check, {"reference": ["marker"]})


EXPERIMENTS = {
    "strapdown": strapdown,
    "displacement": displacement,
    "position-fusion": position_fusion,
    "compare": compare,
}

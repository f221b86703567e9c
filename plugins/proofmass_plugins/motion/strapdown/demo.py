"""Simulated experiments for the motion recipes."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.motion.simulation.hopper import hops
from proofmass_plugins.motion.simulation.motions import hand_motion, walk
from proofmass_plugins.motion.simulation.records import MICRO_G, imperfect, imu, named
from proofmass_plugins.motion.strapdown.mechanisation import Earth
from proofmass_plugins.toolkit.models.calibration_file import write_calibration
from proofmass_plugins.toolkit.models.linear import linear_calibration, model_settings
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.sensor import Sensor

_NOISE = 225 * MICRO_G


def _calibrate(sensor: Sensor, path: Path, share: float, rng: np.random.Generator) -> None:
    """Save a calibration of a sensor that is wrong by just what its covariance says."""
    axes = len(sensor.offset)
    gain = np.abs(sensor.A).max()
    u = share * np.r_[np.full(axes * axes, gain), np.full(axes, STANDARD_GRAVITY / gain)]
    found = np.r_[sensor.A.ravel(), sensor.offset] + u * rng.standard_normal(len(u))
    settings = model_settings(["ax", "ay", "az"][-axes:], "V", "m/s^2", None)
    matrix = found[:-axes].reshape(axes, axes)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_calibration(linear_calibration(matrix, found[-axes:], np.diag(u**2), settings), path)


def displacement(folder: Path, rng: np.random.Generator) -> Demo:
    """Six hops of a robot, logged in volts at 1 kHz, with the accelerometer's calibration."""
    _, height, acceleration = hops(rng)
    sensor = Sensor.random(rng, axes=1, noise=_NOISE * np.sqrt(1000) * 0.3 / STANDARD_GRAVITY)
    raw = sensor.read(acceleration[:, None] + STANDARD_GRAVITY, rng)
    write_raw(folder / "hops.tdms", Recording.from_arrays({"az": raw[:, 0]}, "V", rate=1000))
    _calibrate(sensor, folder / "saved" / "calibration.json", 0.003, rng)
    truth = {"end_position": height[-1:], "peak": height.max(keepdims=True)}
    return Demo({"calibration": "saved/calibration.json"}, {"displacement": truth})


def compare(folder: Path, rng: np.random.Generator) -> Demo:
    """A height with a slow error, and a camera that starts 0.83 s later and loses its marker."""
    time, height, _ = hops(rng, rate=500)
    wander = 0.002 * np.sin(0.4 * time + rng.uniform(0, 6)) + 1e-4 * rng.standard_normal(len(time))
    write_raw(folder / "height.csv", Recording.from_arrays({"z": height + wander}, "m", rate=500))
    frames = np.arange(0, time[-1] - 1, 1 / 120)
    seen = (
        1e3 * np.interp(frames + 0.83, time, height) + 412 + 0.2 * rng.standard_normal(len(frames))
    )
    seen[np.abs(frames - 5) < 0.1] = np.nan
    write_raw(folder / "camera.csv", Recording.from_arrays({"marker": seen}, "mm", rate=120))
    return Demo({"reference": ["marker"]}, {"comparison": {"delay": 0.83}})


def position_fusion(folder: Path, rng: np.random.Generator) -> Demo:
    """A hand-moved slide with 5 mm ultrasonic fixes at 10 Hz, hidden for five seconds."""
    motion = hand_motion(rng, 26, 500, acceleration=1.5, rests=(2, 2))
    force = imperfect(
        motion.acceleration + np.array([0, 0, STANDARD_GRAVITY]), 500, rng, _NOISE, 0.05, 0.01
    )
    arrays = named(["ax", "ay", "az"], force / STANDARD_GRAVITY)
    write_raw(folder / "accelerometer.tdms", Recording.from_arrays(arrays, "g", rate=500))
    rows = np.arange(13, len(motion.time), 50)
    seen = 1e3 * motion.position[rows] + 5 * rng.standard_normal((len(rows), 3))
    seen[np.abs(motion.time[rows] - 15) < 2.5] = np.nan
    write_raw(
        folder / "fixes.csv",
        Recording.from_arrays(named("xyz", seen), "mm", time=motion.time[rows]),
    )
    return Demo({}, {"fusion": {"fix_u": np.full(3, 0.005)}})


def strapdown(folder: Path, rng: np.random.Generator) -> Demo:
    """A MEMS unit on a foot that walks round most of a circle, and up a ramp."""
    motion = walk(rng, rate=250)
    write_raw(folder / "walk.csv", imu(motion, Earth(), rng))
    end = motion.position[-1]
    truth = {"end_position": end, "closure": np.linalg.norm(end), "distance": motion.distance}
    return Demo({"zero_velocity": True}, {"trajectory": truth})


def error_budget(folder: Path, rng: np.random.Generator) -> Demo:
    """A calibration good to 100 ppm, from whose covariance the sensors are drawn."""
    _calibrate(Sensor.random(rng), folder / "saved" / "calibration.json", 1e-4, rng)
    return Demo({"calibration": "saved/calibration.json", "draws": 20, "rate": 500})

"""Simulated vibration and slide experiments."""

from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.vibration.polynomial import inverted
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion, sensor_noise

Array = NDArray[np.float64]
_COMPENSATION = np.array([-0.012, 0.975, 9.5e-4, 5.8e-4, -8e-6, -4.5e-6])
_DELAY = 2.3e-4
_SCALE, _OFFSET = 0.0255, 2.815


def _bursts(folder: Path, rng: np.random.Generator, seconds: int, rate: float) -> Demo:
    time = np.arange(int(seconds * rate)) / rate
    peaks = STANDARD_GRAVITY * np.resize([0.4, 1.0, 0.6, 0.8], seconds // 3)
    bursts = [(1 + 3 * k, 1.8, peak) for k, peak in enumerate(peaks)]
    readings = inverted(_COMPENSATION, burst_motion(time - _DELAY, bursts, 10.0)[0], (-11, 11))
    channels = {
        "sensor": readings + sensor_noise(len(time), rate, 2e-5, 2e-5, rng),
        "laser": 1e3
        * (burst_motion(time, bursts, 10.0)[1] + 2e-7 * rng.standard_normal(len(time))),
    }
    recording = Recording.from_arrays(channels, {"sensor": "m/s^2", "laser": "mm/s"}, rate=rate)
    write_raw(folder / "bursts.tdms", recording)
    truth = {"compensation": {"c": _COMPENSATION, "delay": _DELAY}}
    return Demo({"channels": ["sensor"], "reference": ["laser"], "order": 5}, truth)


def burst(folder: Path, rng: np.random.Generator) -> Demo:
    """Four bursts at 10 Hz, of 0.4 to 1 g, against a laser vibrometer."""
    return _bursts(folder, rng, 13, 10_000.0)


def burst_kalman(folder: Path, rng: np.random.Generator) -> Demo:
    """A minute of such bursts."""
    return _bursts(folder, rng, 61, 2000.0)


def vre(folder: Path, rng: np.random.Generator) -> Demo:
    """An engine's vibration: two tones and a rumble."""
    time = np.arange(20_000) / 5000
    rumble = np.convolve(rng.standard_normal(len(time)), np.hanning(40) / 4, "same")
    vibration = 5 * np.sin(2 * np.pi * 47 * time) + 2 * np.sin(2 * np.pi * 310 * time) + rumble
    write_raw(
        folder / "engine.tdms", Recording.from_arrays({"az": vibration}, "m/s^2", rate=5000.0)
    )
    response = Polynomial([0, 1, 2e-4, 1e-5, -5e-7])
    truth = {"vre": response(vibration).mean() - response(vibration.mean())}
    return Demo({"polynomial": response.coef.tolist()}, {"vre": truth})


def self_heating(folder: Path, rng: np.random.Generator) -> Demo:
    """Two minute-long bursts of a servo accelerometer, with no reference."""
    rate, time_constant, gain = 200.0, 25.0, 6e-6
    time, loads = np.arange(int(520 * rate)) / rate, [(40, 60, 20.0), (270, 70, 30.0)]
    readings = burst_motion(time, loads, 20.0)[0] + sensor_noise(len(time), rate, 3e-5, 2e-6, rng)
    for start, duration, peak in loads:
        on, off = (
            np.exp(-np.maximum(time - at, 0) / time_constant)
            for at in (start + 0.05, start + duration - 0.05)
        )
        readings += gain * peak**2 / 2 * (off - on)
    write_raw(folder / "loads.tdms", Recording.from_arrays({"az": readings}, "m/s^2", rate=rate))
    return Demo({}, {"heating": {"time_constant": time_constant, "bias_gain": gain}})


def _slide(path: Path, rng: np.random.Generator, seconds: float, pitch: float) -> None:
    rate = 1000.0
    time = np.arange(int(seconds * rate)) / rate
    acceleration, position = hand_motion(time, rng)
    bearings = 2 * np.sin(2 * np.pi * 200.3 * time) * np.abs(np.gradient(position)) * rate
    sensed = (acceleration + bearings) * np.cos(pitch) - STANDARD_GRAVITY * np.sin(pitch)
    channels = {
        "sensor": _OFFSET + _SCALE * (sensed + sensor_noise(len(time), rate, 1e-3, 0.0, rng)),
        "position": np.round(1e6 * (position + 0.2)),
    }
    write_raw(path, Recording.from_arrays(channels, {"sensor": "V", "position": "um"}, rate=rate))


def slide(folder: Path, rng: np.random.Generator) -> Demo:
    """Forty seconds of strokes by hand, on rough bearings, with a position in steps of 1 µm."""
    _slide(folder / "strokes.lvm", rng, 40, 0.0)
    truth = {"calibration": {"scale_factor": _SCALE, "offset": _OFFSET, "delay": 0.0}}
    return Demo({"channels": ["sensor"], "reference": ["position"]}, truth)


def slide_alignment(folder: Path, rng: np.random.Generator) -> Demo:
    """Seven such runs, at pitch settings from -9° to 9°."""
    angles, best = list(range(-9, 10, 3)), 1.3
    for number, angle in enumerate(angles, 1):
        _slide(folder / f"run{number}.csv", rng, 12, np.radians(angle - best))
    truth = {"scale_factor": _SCALE, "angle": best, "gravity": STANDARD_GRAVITY}
    settings = {"channels": ["sensor"], "reference": ["position"], "angle": angles}
    return Demo(settings, {"alignment": truth})

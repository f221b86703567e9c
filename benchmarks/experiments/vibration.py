"""Experiments on a shaker and on a slide."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

from benchmarks.experiments import USUAL_ROWS, Experiment, Written
from benchmarks.harness import assert_close
from benchmarks.simulated import write_csv
from proofmass import Recording, Result
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise
from proofmass_plugins.vibration.polynomial import inverted
from proofmass_plugins.vibration.simulation import burst_motion, hand_motion

COMPENSATION = np.array([-0.012, 0.975, 9.5e-4, 5.8e-4, -8e-6, -4.5e-6])
SLIDE_SCALE, SLIDE_OFFSET, SLIDE_RATE = 0.0255, 2.815, 1000
SLIDE_CHANNELS = {"channels": ["sensor"], "reference": ["position"]}


def near(key: str, rtol: float, **truth: float) -> Callable[[Result], None]:
    """Give a check of some of a step's parameters or derived quantities."""

    def check(result: Result) -> None:
        for name, value in truth.items():
            assert_close(result[key][name].value, value, rtol=rtol)

    return check


def bursts(folder: Path, factor: int) -> Written:
    """Bursts at 10 Hz of four amplitudes, one in 3 s, against a laser vibrometer at 10 kHz."""
    rng, rate = np.random.default_rng(0), 10_000
    time = np.arange(12 * rate) / rate
    each = [(1 + 3 * k, 1.8, g * STANDARD_GRAVITY) for k, g in enumerate([0.4, 1.0, 0.6, 0.8])]
    acceleration, velocity, _ = burst_motion(time, each, 10.0)
    count = USUAL_ROWS * factor + rate
    readings = np.resize(inverted(COMPENSATION, acceleration, (-11, 11)), count)
    readings += simulate_noise(rng, count, rate, white_noise=1.4e-5, random_walk=2e-5)
    channels = {
        "sensor": readings,
        "laser": np.resize(velocity, count) + rng.normal(0, 2e-7, count),
    }
    recording = Recording.from_arrays(channels, {"sensor": "m/s^2", "laser": "m/s"}, rate=rate)
    write_raw(folder / "bursts.tdms", recording)

    def check(result: Result) -> None:
        assert_close(result["compensation"]["c"].value[:6], COMPENSATION, rtol=0.02)

    return Written(check, {"channels": ["sensor"], "reference": ["laser"]})


def vre(folder: Path, factor: int) -> Written:
    """An engine's vibration at 5 kHz: two tones and a rumble."""
    time = np.arange(USUAL_ROWS * factor) / 5000
    noise = np.random.default_rng(0).standard_normal(len(time))
    vibration = 5 * np.sin(2 * np.pi * 47 * time) + 2 * np.sin(2 * np.pi * 310 * time)
    vibration += np.convolve(noise, np.hanning(40) / 4, "same")
    write_csv(folder / "engine.csv", [{"time (s)": time, "az (m/s^2)": vibration}])
    response = Polynomial([0, 1, 2e-4, 1e-5, -5e-7])
    truth = response(vibration).mean() - response(vibration.mean())
    return Written(near("vre", 1e-4, vre=truth), {"polynomial": response.coef})


def self_heating(folder: Path, factor: int) -> Written:
    """A load of a minute in every five, at 500 Hz and with no reference."""
    rng, rate, time_constant, gain, peak = np.random.default_rng(0), 500, 25.0, 6e-6, 30.0
    time = np.arange(USUAL_ROWS * factor) / rate
    cycle = time[: 300 * rate]
    on, off = (np.exp(-np.maximum(cycle - at, 0) / time_constant) for at in (40.05, 99.95))
    clean = burst_motion(cycle, [(40, 60, peak)], 20.0)[0] + gain * peak**2 / 2 * (off - on)
    noise = simulate_noise(rng, len(time), rate, white_noise=2e-5, random_walk=2e-6)
    readings = np.resize(clean, len(time)) + noise
    write_csv(folder / "loads.csv", [{"time (s)": time, "az (m/s^2)": readings}])
    return Written(near("heating", 0.05, time_constant=time_constant, bias_gain=gain))


def frequency_response(folder: Path, factor: int) -> Written:
    """Fourteen stepped sines in one log at 16 kHz, against a laser vibrometer."""
    rng, rate, natural, damping = np.random.default_rng(0), 16_384, 2800.0, 0.2
    hz = np.array([20, 40, 80, 160, 315, 500, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000])[
        :, None
    ]
    waves = 10 * np.exp(2j * np.pi * hz * np.arange(USUAL_ROWS * factor // len(hz)) / rate)
    response = 0.01 / (1 - (hz / natural) ** 2 + 2j * damping * hz / natural)
    clean = {"sensor": (response * waves).real, "laser": (1e3 * waves / (2j * np.pi * hz)).real}
    noisy = {name: v.ravel() + rng.normal(0, 3e-4, v.size) for name, v in clean.items()}
    recording = Recording.from_arrays(noisy, {"sensor": "V", "laser": "mm/s"}, rate=rate)
    write_raw(folder / "shaker.tdms", recording)
    return Written(near("response", 0.01, natural_frequency=natural, damping=damping))


def write_strokes(path: Path, rng: np.random.Generator, rows: int, pitch: float = 0.0) -> None:
    time = np.arange(rows) / SLIDE_RATE
    acceleration, position = hand_motion(time, rng)
    sensed = acceleration * np.cos(pitch) - STANDARD_GRAVITY * np.sin(pitch)
    volts = SLIDE_OFFSET + SLIDE_SCALE * (sensed + rng.normal(0, 0.02, rows))
    microns = np.round(1e6 * (position + 0.2))
    write_csv(path, [{"time (s)": time, "sensor (V)": volts, "position (um)": microns}])


def slide(folder: Path, factor: int) -> Written:
    """Strokes near 2 Hz, with a position in steps of 1 µm at 1 kHz."""
    write_strokes(folder / "strokes.csv", np.random.default_rng(0), USUAL_ROWS * factor)
    check = near("calibration", 1e-4, scale_factor=SLIDE_SCALE, offset=SLIDE_OFFSET)
    return Written(check, SLIDE_CHANNELS)


def slide_alignment(folder: Path, factor: int) -> Written:
    """Runs of 43 s, a file each, that go through seven pitch settings ``factor`` times."""
    rng, angles, best = np.random.default_rng(0), list(range(-9, 10, 3)) * factor, 1.3
    for number, angle in enumerate(angles, 1):
        write_strokes(
            folder / f"run{number:02}.csv", rng, USUAL_ROWS // 7, np.radians(angle - best)
        )
    check = near("alignment", 0.01, scale_factor=SLIDE_SCALE, angle=best)
    return Written(check, {**SLIDE_CHANNELS, "angle": angles})


EXPERIMENTS: dict[str, Experiment] = {
    "burst": bursts,
    "burst-kalman": bursts,
    "vre": vre,
    "self-heating": self_heating,
    "frequency-response": frequency_response,
    "slide": slide,
    "slide-alignment": slide_alignment,
}

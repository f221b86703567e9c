"""Experiments with a sensor at rest, and with a converter's input shorted."""

from pathlib import Path

import numpy as np

from benchmarks.experiments import USUAL_ROWS, Experiment, Written
from benchmarks.harness import assert_close
from benchmarks.simulated import IMU_HEADINGS, write_csv
from proofmass import Recording, Result
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

RATE = 100


def at_rest(folder: Path, factor: int) -> Written:
    """An IMU at rest for 50 minutes, with white noise, bias instability and a random walk."""
    rng, count = np.random.default_rng(0), USUAL_ROWS * factor
    white = np.repeat([1.5e-3, 2e-4], 3)
    shares = {"white_noise": 1, "bias_instability": 0.2, "random_walk": 0.01}
    readings = [0, 0, 9.81, 0, 0, 0] + white * simulate_noise(rng, (count, 6), RATE, **shares)
    columns = dict(zip(IMU_HEADINGS, readings.T, strict=True))
    write_csv(folder / "rest.csv", [{"time (s)": np.arange(count) / RATE, **columns}])

    def check(result: Result) -> None:
        assert_close(result["noise"]["white_noise"].value, white, rtol=0.01)

    return Written(check)


def warm_up(folder: Path, factor: int) -> Written:
    """A three-axis accelerometer for 50 minutes from power-on."""
    rng, time = np.random.default_rng(0), np.arange(USUAL_ROWS * factor) / RATE
    change, time_constant = np.array([0.02, -0.012, 0.03]), np.array([220.0, 260.0, 180.0])
    bias = [0.05, -0.08, 9.83] - change * np.expm1(-time[:, None] / time_constant)
    readings = bias + simulate_noise(rng, bias.shape, RATE, white_noise=1e-3, random_walk=3e-6)
    columns = dict(zip(IMU_HEADINGS[:3], readings.T, strict=True))
    write_csv(folder / "start.csv", [{"time (s)": time, **columns}])

    def check(result: Result) -> None:
        assert_close(result["warm_up"]["change"].value, change, rtol=0.05)
        assert_close(result["warm_up"]["time_constant"].value, time_constant, rtol=0.1)

    return Written(check)


def shorted_input(folder: Path, factor: int) -> Written:
    """Two channels of a converter at 10 kHz for 30 s, with white and 1/f noise."""
    rng, rate, density = np.random.default_rng(0), 10_000, 4e-8
    terms = {"white_noise": density / np.sqrt(2), "bias_instability": 2e-7}
    volts = simulate_noise(rng, (USUAL_ROWS * factor, 2), rate, **terms)
    recording = Recording.from_arrays({"ch0": volts[:, 0], "ch1": volts[:, 1]}, "V", rate=rate)
    write_raw(folder / "shorted.tdms", recording)

    def check(result: Result) -> None:
        assert_close(result["budget"]["measured_density"].value, density, rtol=0.01)

    return Written(check, {"full_scale": 5, "adc_noise": 2.5e-6, "amplifier_noise": 2e-8})


EXPERIMENTS: dict[str, Experiment] = {
    "noise": at_rest,
    "warm-up": warm_up,
    "daq-budget": shorted_input,
}

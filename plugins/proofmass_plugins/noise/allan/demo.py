"""Simulated records of sensors at rest."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.noise.daq_budget import electronics
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise


def noise(folder: Path, rng: np.random.Generator) -> Demo:
    """Six hours of an accelerometer and a gyroscope with all five terms, and a fan beside them."""
    rate, samples = 20.0, 432_000
    # Sizes relative to the white noise, so that each term has a decade or so of τ to itself.
    shares = {"quantisation": 0.2, "white_noise": 1, "bias_instability": 0.6, "random_walk": 0.08}
    shares["ramp"] = 0.004
    sensors = {"accel_z": ("m/s^2", 9.81, 8e-4), "gyro_z": ("deg/s", 0.3, 5e-3)}
    fan = np.sin(2 * np.pi * 7.3 * np.arange(samples) / rate)
    arrays = {
        name: level + white * (simulate_noise(rng, samples, rate, **shares) + 1.5 * fan)
        for name, (_, level, white) in sensors.items()
    }
    units = {name: unit for name, (unit, _, _) in sensors.items()}
    write_raw(folder / "rest.tdms", Recording.from_arrays(arrays, units, rate=rate))
    whites = np.array([white for _, _, white in sensors.values()])
    return Demo({}, {"noise": {name: share * whites for name, share in shares.items()}})


def warm_up(folder: Path, rng: np.random.Generator) -> Demo:
    """Half an hour of a three-axis accelerometer from power-on."""
    time = np.arange(18_000) / 10.0
    truth = {
        "initial": np.array([0.05, -0.08, 9.83]),
        "change": np.array([0.02, -0.012, 0.03]),
        "time_constant": np.array([220.0, 260.0, 180.0]),
    }
    bias = truth["initial"] - truth["change"] * np.expm1(-time[:, None] / truth["time_constant"])
    readings = bias + 4e-3 * rng.standard_normal(bias.shape)
    arrays = dict(zip(("ax", "ay", "az"), readings.T, strict=True))
    write_raw(folder / "start.csv", Recording.from_arrays(arrays, "m/s^2", rate=10.0))
    truth["settling_time"] = truth["time_constant"] * np.log(np.abs(truth["change"]) / 1e-3)
    return Demo({"tolerance": 1e-3}, {"warm_up": truth})


def daq_budget(folder: Path, rng: np.random.Generator) -> Demo:
    """Twenty seconds of a converter and its amplifier with the input shorted."""
    rate, converter, amplifier, corner, resistance = 10_000.0, 2.5e-6, 20e-9, 40.0, 1000.0
    thermal = electronics.thermal_density(resistance, 298.15)
    density = np.sqrt(converter**2 / (rate / 2) + amplifier**2 + thermal**2)
    volts = simulate_noise(
        rng,
        200_000,
        rate,
        white_noise=density / np.sqrt(2),
        bias_instability=amplifier * np.sqrt(np.pi * corner),
    )
    write_raw(folder / "shorted.tdms", Recording.from_arrays({"ch0": volts}, "V", rate=rate))
    settings = {
        **{"full_scale": 5, "bits": 24, "adc_noise": converter, "resistance": resistance},
        **{"amplifier_noise": amplifier, "corner_hz": corner, "sensitivity": 0.05},
        **{"jitter": 1e-11, "delay": 2e-5, "signal_hz": 100, "amplitude": 10},
    }
    truth = {
        "measured_density": [density],
        "measured_corner": [corner * (amplifier / density) ** 2],
    }
    return Demo(settings, {"budget": truth})

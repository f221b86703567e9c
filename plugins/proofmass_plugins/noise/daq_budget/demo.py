"""A simulated record with the input shorted."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass_plugins.noise.daq_budget import electronics
from proofmass_plugins.toolkit.simulation.files import write_raw
from proofmass_plugins.toolkit.simulation.noise import simulate_noise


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
        **{"full_scale": 5, "adc_noise": converter, "resistance": resistance},
        **{"amplifier_noise": amplifier, "corner_hz": corner, "sensitivity": 0.05},
        **{"jitter": 1e-11, "delay": 2e-5, "signal_hz": 100, "amplitude": 10},
    }
    truth = {
        "measured_density": [density],
        "measured_corner": [corner * (amplifier / density) ** 2],
    }
    return Demo(settings, {"budget": truth})

"""A simulated accelerometer on a shaker, beside a laser vibrometer."""

from pathlib import Path

import numpy as np

from proofmass import Demo, Recording
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.simulation.files import write_raw

_RATE, _AMPLITUDE = 16_384.0, 10.0
_FREQUENCIES = (20, 40, 80, 160, 315, 500, 800, 1000, 1250, 1600, 2000, 2500, 3150, 4000)
_SENSITIVITY, _NATURAL_HZ, _DAMPING, _DELAY = 0.1 / STANDARD_GRAVITY, 2800.0, 0.2, 4e-5


def _response(hz: float) -> complex:
    ratio = hz / _NATURAL_HZ
    return _SENSITIVITY * np.exp(-2j * np.pi * hz * _DELAY) / (1 - ratio**2 + 2j * _DAMPING * ratio)


def frequency_response(folder: Path, rng: np.random.Generator) -> Demo:
    """Stepped sines in one log, with 1 % of third harmonic from the shaker."""
    volts, speeds = [], []
    for hz in _FREQUENCIES:
        time = np.arange(round(max(0.25, 60 / hz) * _RATE)) / _RATE
        tones = [(hz, _AMPLITUDE), (3 * hz, 0.01 * _AMPLITUDE * (3 * hz < _RATE / 2))]
        waves = [(f, size * np.exp(2j * np.pi * f * time)) for f, size in tones]
        volts.append(sum((_response(f) * wave).real for f, wave in waves))
        speeds.append(sum((wave / (2j * np.pi * f)).real for f, wave in waves))
    signals = {"sensor": np.concatenate(volts), "laser": 1e3 * np.concatenate(speeds)}
    noisy = {name: v + 3e-4 * rng.standard_normal(len(v)) for name, v in signals.items()}
    recording = Recording.from_arrays(noisy, {"sensor": "V", "laser": "mm/s"}, rate=_RATE)
    write_raw(folder / "shaker.tdms", recording)
    truth = {
        "sensitivity": abs(_response(160)),
        "natural_frequency": _NATURAL_HZ,
        "damping": _DAMPING,
    }
    return Demo({"reference_u_percent": 0.2}, {"response": truth | {"delay": _DELAY}})

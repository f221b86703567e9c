"""The flaws of a real sensor and its logger, each of a size that is usual for MEMS parts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

FLAWS = (
    "flicker",
    "bias_walk",
    "warm_up",
    "temperature",
    "rounding",
    "low_pass",
    "hum",
    "spikes",
    "jitter",
    "drops",
    "stall",
    "skew",
    "nonlinearity",
    "ringing",
    "handling",
)
Strengths = Mapping[str, float]  # by flaw: the multiple of its usual size, which is 0 if it is off

HANDLING_S = 1.5
LOWEST_CUT_OFF_HZ = 2.0
SKEW = 100e-6
_MILLI_G, _DEG = 1e-3 * STANDARD_GRAVITY, np.pi / 180
_DRIFT_POINTS = 16_384  # over `DRIFT_SPAN` times the experiment, so far finer than a pose
DRIFT_SPAN = 3.0
_SCALE_PER_K = 100e-6
_MAINS_HZ, _MAINS_WANDER_HZ = 50.0, 0.05
_BRACKET_HZ, _BRACKET_DAMPING = 17.0, 0.02
_SPIKE_SHARE, _DROP_SHARE = 1e-3, 1e-2
_JITTER_SAMPLES, _STALL_S = 0.1, 1.0


@dataclass(frozen=True)
class Sizes:
    """The usual size of each flaw in one kind of sensor, in its SI ``unit``.

    Attributes
    ----------
    volts
        The sensitivity of an uncalibrated part, per ``unit``.
    white_noise
        The two-sided density, per √Hz.
    bias_walk, warm_up
        The rms change over the whole experiment.
    span
        The input at which the nonlinearity is 0.1 % in second order and 0.05 % in third.
    shake
        Of handling, and of the knock that starts a bracket ringing.
    """

    unit: str
    prefix: str
    volts: float
    white_noise: float
    flicker: float
    bias_walk: float
    warm_up: float
    per_kelvin: float
    lsb: float
    hum: float
    spike: float
    span: float
    shake: float


SIZES = {
    "accelerometer": Sizes(
        "m/s^2",
        "a",
        volts=0.3 / STANDARD_GRAVITY,
        white_noise=0.1 * _MILLI_G,
        flicker=0.1 * _MILLI_G,
        bias_walk=0.5 * _MILLI_G,
        warm_up=2 * _MILLI_G,
        per_kelvin=0.5 * _MILLI_G,
        lsb=3.9 * _MILLI_G,
        hum=5 * _MILLI_G,
        spike=STANDARD_GRAVITY,
        span=STANDARD_GRAVITY,
        shake=0.5,
    ),
    "gyroscope": Sizes(
        "rad/s",
        "g",
        volts=0.67e-3 / _DEG,
        white_noise=0.007 * _DEG,
        flicker=0.007 * _DEG,
        bias_walk=0.03 * _DEG,
        warm_up=0.1 * _DEG,
        per_kelvin=0.02 * _DEG,
        lsb=0.061 * _DEG,
        hum=0.3 * _DEG,
        spike=50 * _DEG,
        span=300 * _DEG,
        shake=5 * _DEG,
    ),
}


def slow_errors(
    on: Strengths, sizes: Sizes, axes: int, duration: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Give times, and at those each axis's bias and relative error of scale."""
    time = np.linspace(0, DRIFT_SPAN * duration, _DRIFT_POINTS)
    progress = time[:, None] / duration
    bias = simulate_noise(
        rng,
        (len(time), axes),
        1 / time[1],
        bias_instability=on["flicker"] * sizes.flicker,
        random_walk=on["bias_walk"] * sizes.bias_walk / np.sqrt(duration),
    )
    settles, by_bias, by_scale = rng.standard_normal((3, axes))
    bias += on["warm_up"] * sizes.warm_up * settles * np.exp(-3 * progress)
    # The room warms by 2 K, while its thermostat cycles by ±0.5 K.
    cycle = np.sin(2 * np.pi * (1.5 * progress + rng.random()))
    kelvin = on["temperature"] * (2 * progress - 1 + 0.5 * cycle)
    return time, bias + kelvin * sizes.per_kelvin * by_bias, kelvin * _SCALE_PER_K * by_scale


def hum(time: Array, axes: int, rng: np.random.Generator) -> Array:
    """Give mains hum of amplitude 1, with its third harmonic. It aliases as a real one does."""
    phase = 2 * np.pi * ((_MAINS_HZ + _MAINS_WANDER_HZ * rng.standard_normal()) * time)
    phase = phase[:, None] + 2 * np.pi * rng.random(axes)
    return np.sin(phase) + 0.3 * np.sin(3 * phase)


def spikes(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Give single wrong samples, of up to 1 either way."""
    sizes = rng.uniform(0.2, 1, shape) * rng.choice([-1, 1], shape)
    return np.where(rng.random(shape) < _SPIKE_SHARE, sizes, 0)


def handling(samples: int, axes: int, rate: float, rng: np.random.Generator) -> Array:
    """Give a hand's shaking, of about 1, which dies away over its ``samples``."""
    time = np.arange(samples)[:, None, None] / rate
    hz, phases = rng.uniform(0.3, 4, (axes, 4)), 2 * np.pi * rng.random((axes, 4))
    shaking = np.sin(2 * np.pi * hz * time + phases).sum(axis=2) / np.sqrt(2)
    return shaking * np.cos(np.linspace(0, np.pi / 2, samples))[:, None]


def through_bracket(inputs: Array, knock: Array, rate: float) -> Array:
    """Pass inputs through a bracket's resonance, which a knock at the start sets ringing."""
    from scipy.signal import bilinear

    hz = min(_BRACKET_HZ, 0.3 * rate)
    warped = 2 * rate * np.tan(np.pi * hz / rate)
    b, a = bilinear([warped**2], [1, 2 * _BRACKET_DAMPING * warped, warped**2], rate)
    phase = 2 * np.pi * hz * np.arange(len(inputs))[:, None] / rate
    return _filtered(b, a, inputs) + knock * np.exp(-_BRACKET_DAMPING * phase) * np.sin(phase)


def low_passed(signal: Array, noise: Array, hz: float, rate: float) -> Array:
    """Pass a signal and its noise through an on-chip Butterworth filter of second order."""
    from scipy.signal import butter

    b, a = butter(2, min(hz, 0.4 * rate), fs=rate)
    # The filter ran before the logger did, so the noise is led in by its own mirror image.
    return (
        _filtered(b, a, signal)
        + _filtered(b, a, np.r_[0 * noise[:1], noise[::-1], noise])[-len(noise) :]
    )


def _filtered(b: Array, a: Array, values: Array) -> Array:
    from scipy.signal import lfilter

    return values[0] + lfilter(b, a, values - values[0], axis=0)


def logged_rows(
    on: Strengths, samples: int, rate: float, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Array]:
    """Give the rows that a logger keeps, and their stamps in seconds."""
    kept = rng.random(samples) >= on["drops"] * _DROP_SHARE
    lost = min(round(on["stall"] * _STALL_S * rate), samples // 5)
    start = round(rng.uniform(0.1, 0.9) * (samples - lost))
    kept[start : start + lost] = False
    kept[[0, -1]] = True
    jitter = (on["jitter"] * _JITTER_SAMPLES * rng.standard_normal(samples)).clip(-0.45, 0.45)
    jitter[0] = 0
    rows = np.flatnonzero(kept)
    return rows, (rows + jitter[rows]) / rate

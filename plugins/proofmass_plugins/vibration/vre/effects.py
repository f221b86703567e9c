"""The VRE of a known nonlinearity, and how much of it filtering or slow sampling leaves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from proofmass import DataError
from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.vibration.polynomial import Compensation, harmonics, sine

_MOST_HARMONICS = 40
_AT_ONCE = 2  # filtered copies of a recording


@dataclass(frozen=True)
class Nonlinearity:
    """A sensor's response to acceleration, and the polynomial that inverts it.

    ``gain`` takes a change of the reading to m/s²: 1 for a sensor that reads in m/s².
    """

    respond: Callable[[Array], Array]
    model: Compensation
    gain: float


@dataclass(frozen=True)
class RecordedVre:
    """A recorded vibration's mean and rms about it, and its VRE with standard uncertainty."""

    level: float
    rms: float
    vre: float
    u: float


def left_after_filter(sensor: Nonlinearity, amplitude: float, level: float, kept: int) -> float:
    """Give the mean error in m/s² if only ``kept`` harmonics of a sine reach the compensation."""
    spectrum = np.fft.rfft(sensor.respond(sine(amplitude, level)))
    spectrum[kept + 1 :] = 0
    return float(sensor.model(np.fft.irfft(spectrum)).mean() - level)


def aliased(sensor: Nonlinearity, amplitude: float, level: float, samples: int) -> Array:
    """Bound the mean error before and after compensation, at so many samples per period.

    With no anti-alias filter, every harmonic that is a multiple of the sample rate reads as a bias.
    """
    readings = sensor.respond(sine(amplitude, level))
    errors = (
        sensor.gain * (readings - sensor.respond(np.array(level))),
        sensor.model(readings) - level,
    )
    return np.array([np.abs(harmonics(e, _MOST_HARMONICS)[::samples]).sum() for e in errors])


def recorded_vre(sensor: Nonlinearity, blocks: Iterable[tuple[Array, Array]]) -> RecordedVre:
    """Give the VRE of a vibration that comes as blocks of accelerations and their readings."""
    count, sums, jacobian = 0, np.zeros(3), np.zeros(len(sensor.model.c))
    for accelerations, readings in blocks:
        count += len(readings)
        sums += accelerations.sum(), accelerations @ accelerations, readings.sum()
        jacobian += sensor.model.sensitivities(readings).sum(axis=0)
    if count < 16:
        raise DataError(f"the vibration has only {count} samples", "give a longer recording")
    level, square, reading = sums / count
    still = sensor.respond(np.array([level]))
    u = abs(sensor.gain) * sensor.model.uncertainty(
        jacobian / count - sensor.model.sensitivities(still)[0]
    )
    rms = np.sqrt(max(square - level**2, 0))
    return RecordedVre(
        float(level), float(rms), float(sensor.gain * (reading - still[0])), float(u)
    )


def left_in_recording(
    sensor: Nonlinearity, accelerations: Array, readings: Array, shares: Array
) -> Array:
    """Give the mean error after compensation, with each fraction of the bandwidth kept first."""
    cosines = dct(readings)

    def mean(share: float) -> float:
        kept = idct(cosines[: int(share * len(cosines)) + 1], n=len(cosines))
        return sum(sensor.model(kept[part]).sum() for part in chunks(len(kept))) / len(kept)

    return np.array(list(in_parallel(mean, shares, most=_AT_ONCE))) - accelerations.mean()


def decimated_errors(accelerations: Array, factors: Iterable[int]) -> Array:
    """Give the rms error of the mean from keeping every n-th sample, with no filter before."""
    errors = []
    for factor in factors:
        whole = accelerations[: len(accelerations) // factor * factor]
        errors.append(whole.reshape(-1, factor).mean(axis=0).std())
    return np.array(errors)

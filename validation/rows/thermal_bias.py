"""A still gyroscope in a chamber that cools, heats and cools again."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from proofmass import Result
from proofmass_plugins.toolkit import FlawedLab, write_raw
from validation.experiment import Claim, Row, Trial

_RATE, _DURATION, _LAG = 4.0, 1800.0, 15.0
_JUDGED_AT = [2, 6, 10, 14, 18]  # rows of the result's table `curve`


def sweep(folder: Path, rng: np.random.Generator, flaws: Sequence[str]) -> Trial:
    """The sensor's die follows the thermometer with a first-order lag."""
    from scipy.signal import lfilter

    time = np.arange(0, _DURATION, 1 / _RATE)
    degrees = np.interp(time / _DURATION, [0, 0.02, 0.3, 0.8, 1], [25, 25, -10, 60, 30])
    decay = np.exp(-1 / (_RATE * _LAG))
    rise = lfilter([1 - decay], [1, -decay], degrees - 25)
    powers = np.radians(0.02) * rng.standard_normal((3, 3)) * [[1], [1e-2], [2e-4]]

    def bias(rise: np.ndarray) -> np.ndarray:
        return rise[:, None] ** [1, 2, 3] @ powers

    lab = FlawedLab(rng, flaws, duration=_DURATION)
    sensor = lab.sensor("gyroscope", calibrated=True)
    read = np.round((degrees + 0.03 * rng.standard_normal(len(time))) * 16) / 16
    recording = lab.record(_RATE, {sensor: bias(rise)}, {"temperature": (read, "degC")})
    write_raw(folder / "sweep.csv", recording)
    offset = sensor.truth()["offset"]

    def claims(result: Result) -> dict[str, Claim]:
        found = result["calibration"]
        curve = found.tables["gyro_curve"]
        value, half = curve["bias"].value[_JUDGED_AT], 1.96 * curve["bias"].u[_JUDGED_AT]
        true = offset + bias(curve["temperature"].value[_JUDGED_AT] - 25)
        return {
            "bias": Claim.of(found["gyro_bias"], offset),
            "slope": Claim.of(found["gyro_slope"], powers[0]),
            "band": Claim(value, value - half, value + half, true),
        }

    return Trial({}, claims)


ROWS = [Row("thermal-bias", "thermal-bias", sweep, "thermal-bias")]

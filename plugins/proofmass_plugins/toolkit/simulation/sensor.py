"""A seeded model of a linear sensor, and of the rig that holds it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.poses.directions import standard_radians
from proofmass_plugins.toolkit.simulation.noise import simulate_noise

IMU_CHANNELS = [f"{sensor}_{axis}" for sensor in ("acc", "gyr") for axis in "xyz"]


@dataclass(frozen=True)
class Sensor:
    """A sensor for which ``physical = A (raw - offset)``.

    ``noise`` is the standard deviation of a sample and ``lsb`` the converter's step (LSB), both in
    raw units. ``correlation`` is that of neighbouring samples' noise.
    """

    A: Array
    offset: Array
    noise: float = 0.0
    correlation: float = 0.0
    lsb: float = 0.0

    @classmethod
    def random(
        cls,
        rng: np.random.Generator,
        axes: int = 3,
        sensitivity: float = 0.3 / STANDARD_GRAVITY,
        zero: float = 1.5,
        **noise: float,
    ) -> "Sensor":
        """Draw a part with 2 % scale errors and 1° misalignments. By default it gives 300 mV/g."""
        errors = 0.02 * rng.standard_normal((axes, axes))
        offset = zero + 0.5 * sensitivity * rng.standard_normal(axes)
        return cls((np.eye(axes) + errors) / sensitivity, offset, **noise)

    def read(self, physical: Array, rng: np.random.Generator) -> Array:
        """Give the raw readings for inputs of shape (samples, axes)."""
        raw = np.linalg.solve(self.A, physical.T).T + self.offset
        raw += simulate_noise(
            rng, raw.shape, 1, white_noise=self.noise, correlation=self.correlation
        )
        return np.round(raw / self.lsb) * self.lsb if self.lsb else raw

    def truth(self, unit: str = "m/s^2") -> dict[str, Array]:
        """Give the values that a calibration to ``unit`` should find, by their names."""
        sensitivity, misalignment = np.split(datasheet_values(self.A, unit), [len(self.A)])
        values = {"A": self.A, "offset": self.offset, "sensitivity": sensitivity}
        return values | ({"misalignment": misalignment} if len(misalignment) else {})


def tilted(directions: Array, tilt_deg: float, rng: np.random.Generator) -> Array:
    """Tilt unit vectors, shape (n, 3), at random: 95 % are within ``tilt_deg`` each way."""
    tilts = standard_radians(tilt_deg) * rng.standard_normal(directions.shape)
    tilts -= directions * np.sum(tilts * directions, axis=1, keepdims=True)
    moved = directions + tilts
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def digital_accelerometer(rng: np.random.Generator, **noise: Any) -> Sensor:
    """Draw a 16-bit part of 4096 counts per g."""
    return Sensor.random(rng, sensitivity=4096 / STANDARD_GRAVITY, zero=32768, **noise)


def digital_gyroscope(rng: np.random.Generator) -> Sensor:
    """Draw a part of 65.5 counts per deg/s."""
    matrix = np.radians(np.eye(3) + 0.02 * rng.standard_normal((3, 3))) / 65.5
    return Sensor(matrix, 32768 + 100 * rng.standard_normal(3), noise=4.0, lsb=1.0)


def named_columns(names: list[str], raw: Array) -> dict[str, Array]:
    """Name the columns of readings, shape (samples, channels)."""
    return dict(zip(names, raw.T, strict=True))

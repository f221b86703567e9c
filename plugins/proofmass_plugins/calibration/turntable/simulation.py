"""A simulated turntable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from proofmass import Recording
from proofmass.fitting import coverage_factor
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.turntable.mountings import Mounting
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.rotations import from_rotation_vectors, to_matrices
from proofmass_plugins.toolkit.simulation.sensor import Sensor


@dataclass(frozen=True)
class Turntable:
    """A table that ramps smoothly from speed to speed, with an encoder that wraps at 16 bits.

    Attributes
    ----------
    hold, ramp, delay
        In seconds: on each speed, between two, and by which the sensor lags the encoder.
    radius_tolerance, tilt_deg
        95 % of mountings err by less.
    table_tilt_deg
        How far the table is from level.
    """

    rate: float = 200.0
    hold: float = 4.0
    ramp: float = 1.0
    delay: float = 0.0
    counts_per_rev: int = 8192
    radius_tolerance: float = 0.0
    tilt_deg: float = 0.0
    table_tilt_deg: float = 0.0

    def run(
        self,
        sensor: Sensor,
        mounting: Mounting,
        speeds_rpm: Sequence[float],
        rng: np.random.Generator,
        gyroscope: bool = False,
    ) -> Recording:
        """Mount the sensor, with an error, and record it and the encoder over the speeds."""
        count = round((len(speeds_rpm) * (self.hold + self.ramp) - self.ramp) * self.rate)
        time, speeds = np.arange(count) / self.rate, np.array(speeds_rpm) * np.pi / 30
        angle, speed, acceleration = self._motion(time - self.delay, speeds)
        errors = rng.standard_normal(4) / coverage_factor()
        radius = (mounting.radius or 0) + self.radius_tolerance * errors[0]
        slope = np.radians(self.table_tilt_deg)
        level = np.sin(slope) * np.array([-np.cos(angle), -np.sin(angle), 0 * angle])
        inputs = STANDARD_GRAVITY * (level.T + np.cos(slope) * np.eye(3)[2])
        inputs += radius * np.column_stack([speed**2, acceleration, 0 * speed])
        if gyroscope:
            inputs = np.outer(speed, [0, 0, 1])
        tilt = from_rotation_vectors(np.radians(self.tilt_deg) * errors[1:])
        frame = to_matrices(tilt) @ mounting.frame
        axes = slice(2, 3) if gyroscope and len(sensor.offset) == 1 else slice(len(sensor.offset))
        raw = sensor.read((inputs @ frame.T)[:, axes], rng)
        names = [f"{'g' if gyroscope else 'a'}{axis}" for axis in "xyz"[axes]]
        counts = np.floor(self._motion(time, speeds)[0] / (2 * np.pi) * self.counts_per_rev)
        return Recording.from_arrays(
            {**dict(zip(names, raw.T, strict=True)), "encoder": counts % 2**16},
            {**dict.fromkeys(names, "V"), "encoder": "count"},
            rate=self.rate,
        )

    def _motion(self, time: Array, speeds: Array) -> tuple[Array, Array, Array]:
        """Give the angle, speed and acceleration, with half a cosine wave for each ramp."""
        angle, speed, acceleration = speeds[0] * time, np.full(len(time), speeds[0]), 0 * time
        for index, change in enumerate(np.diff(speeds)):
            since = time - self.hold - index * (self.hold + self.ramp)
            phase = np.pi * np.clip(since / self.ramp, 0, 1)
            acceleration += change * np.pi / (2 * self.ramp) * np.sin(phase)
            speed += change * (1 - np.cos(phase)) / 2
            during = self.ramp / (2 * np.pi) * (phase - np.sin(phase))
            angle += change * (during + np.maximum(since - self.ramp, 0))
        return angle, speed, acceleration

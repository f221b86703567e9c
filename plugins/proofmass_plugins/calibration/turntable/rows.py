"""What a turntable fit works on: a mean reading and a reference for each stretch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import DataError, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.turntable.mountings import Mounting
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import EARTH_RATE
from proofmass_plugins.toolkit.poses.directions import name_direction
from proofmass_plugins.toolkit.uncertainty.history import History

# The 95 % limit of a mounting's error that is neither stated nor shown by the data. A sensor set
# against a machined edge does better, and one set by eye about as well.
ASSUMED_TILT_DEG = 1.0


@dataclass(frozen=True)
class Rig:
    """What is stated of the experiment. Tolerances are 95 % half-widths, or ``None`` if unstated.

    ``earth_rate`` is the vertical part of the Earth's rotation, in rad/s. ``clock_tolerance`` is
    a limit, and 0 unless the speed is an angle over the logger's time.
    """

    gyroscope: bool
    gravity: float
    radius_tolerance: float | None = None
    tilt_deg: float | None = None
    speed_tolerance: float = 0.0
    table_tilt_deg: float = 0.0
    earth_rate: float = 0.0
    shared_radius_tolerance: float | None = None
    clock_tolerance: float = 0.0

    @property
    def unit(self) -> str:
        """The reference's unit."""
        return "rad/s" if self.gyroscope else "m/s^2"

    @property
    def radius_u(self) -> float | None:
        """In metres."""
        return None if self.radius_tolerance is None else self.radius_tolerance / coverage_factor()

    @property
    def tilt_u(self) -> float | None:
        """In radians, about each axis."""
        return None if self.tilt_deg is None else np.radians(self.tilt_deg) / coverage_factor()

    @property
    def shared_radius_u(self) -> float:
        """In metres."""
        return (self.shared_radius_tolerance or 0.0) / coverage_factor()

    @property
    def clock_u(self) -> float:
        """Relative. A crystal may lie anywhere within its tolerance."""
        return float(self.clock_tolerance / np.sqrt(3))

    def motion(self, radius: Array, speed: Array, squared: Array, acceleration: Array) -> Array:
        """Give the input along inward, forward and up, shape (n, 3)."""
        if self.gyroscope:
            return np.outer(speed + self.earth_rate, [0, 0, 1])
        level = np.full(len(speed), self.gravity)
        return np.column_stack([radius * squared, radius * acceleration, level])

    def motion_noise(
        self, radius: Array, speed: Array, speed_u: Array, acceleration_u: Array, still: Array
    ) -> Array:
        """Give the part of that input's uncertainty which differs from stretch to stretch."""
        if self.gyroscope:
            level = np.sqrt(EARTH_RATE**2 - self.earth_rate**2) * bool(self.earth_rate) * still
            return np.column_stack([level / np.sqrt(2), level / np.sqrt(2), speed_u])
        level = self.gravity * np.radians(self.table_tilt_deg) * still / np.sqrt(2)
        inward, forward = 2 * radius * speed * speed_u, radius * acceleration_u
        return np.column_stack([np.hypot(inward, level), np.hypot(forward, level), 0 * level])

    def motion_u(self, radius: Array, motion: Array, noise: Array) -> Array:
        """Give that input's combined standard uncertainty. NaN if a tolerance is not stated."""
        tilt = np.nan if self.tilt_u is None else self.tilt_u
        speed = np.hypot(self.speed_tolerance / coverage_factor(), self.clock_u)
        across = np.sum(motion**2, axis=1, keepdims=True) - motion**2
        variance = noise**2 + np.where(across > 0, tilt**2 * across, 0)
        variance += np.nan_to_num(tilt**4) * motion**2
        if self.gyroscope:
            return np.sqrt(variance + (speed * motion) ** 2)
        own = np.nan if self.radius_u is None else self.radius_u
        share = np.hypot(own, self.shared_radius_u) / radius[:, None]
        turning = motion * [1, 1, 0]
        variance += np.where(turning != 0, (share * turning) ** 2, 0)
        return np.sqrt(variance + (speed * turning * [2, 1, 0]) ** 2)


@dataclass(frozen=True)
class Rows:
    """The stretches that a fit uses.

    Attributes
    ----------
    axes
        The axis, 0 to 2, along which each of the d channels lies.
    group
        Each row's index into ``mountings``.
    motion, motion_noise, trend
        Along inward, forward and up, shape (n, 3): the input, its noise, and its rate of change.
    raw, raw_u
        Shape (n, d). NaN is an unknown uncertainty.
    history, creep
        When the rows were taken, and how far the driven input changed within each, shape (n,).
    rounding
        The part of ``raw_u`` that is rounding.
    """

    rig: Rig
    mountings: Sequence[Mounting]
    axes: list[int]
    group: NDArray[np.intp]
    motion: Array
    motion_noise: Array
    trend: Array
    raw: Array
    raw_u: Array
    weight: Array
    history: History | None = None
    creep: Array | float = 0.0
    rounding: Array | float = 0.0

    @property
    def frames(self) -> Array:
        """Each row's `Mounting.frame`, shape (n, 3, 3)."""
        return np.array([mounting.frame for mounting in self.mountings])[self.group]

    @property
    def axis_names(self) -> list[str]:
        """The axis of each channel: x, y or z."""
        return ["xyz"[axis] for axis in self.axes]

    def direction_names(self, directions: Array) -> list[str]:
        """Name unit vectors in the channels' axes, shape (r, d)."""
        return [name_direction(v) for v in np.round(directions @ np.eye(3)[self.axes], 3) + 0.0]

    def on_sensor(self, vectors: Array) -> Array:
        """Rotate vectors along inward, forward and up into the sensor's axes, shape (n, 3)."""
        return np.einsum("nij,nj->ni", self.frames, vectors)

    @property
    def inputs(self) -> Array:
        """The reference along each channel's axis, shape (n, d)."""
        return self.on_sensor(self.motion)[:, self.axes]


def used(table: Table) -> NDArray[np.bool_]:
    """Mark the rows of a table of plateaus that are not flagged."""
    if "rig" not in table.metadata:
        raise DataError(
            "this table does not hold plateaus", "put a `turntable_plateaus` step before this one"
        )
    return np.asarray(table["flag"].value == "")


def rows_of(table: Table, weighted: bool = False) -> Rows:
    """Unpack a table of plateaus. Weighted, each sample counts equally, rather than each row."""
    keep, rig = used(table), Rig(**table.metadata["rig"])
    mountings = [
        Mounting(inward and tuple(inward), up and tuple(up), radius)
        for inward, up, radius in table.metadata["mountings"]
    ]
    group = np.array(table.metadata["group"], dtype=np.intp)[keep]
    radius = np.array([mounting.radius or 0.0 for mounting in mountings])[group]
    speed, speed_u = table.array(["speed"])[keep, 0], table.uncertainties(["speed"])[keep, 0]
    squared, still, weight, ramp = (
        np.array(table.metadata[key])[keep] for key in ("squared", "still", "weight", "ramp")
    )
    acceleration, acceleration_u = (
        np.array(table.metadata[key], dtype=float)[keep]
        for key in ("acceleration", "acceleration_u")
    )
    readings = [f"reading_{'xyz'[axis]}" for axis in table.metadata["axes"]]
    change = acceleration * ramp
    trend = np.outer(2 * radius * speed * change, [1, 0, 0])
    # A piece of a ramp is far shorter than a plateau, so among them it is always weighted.
    weight = weight if weighted or change.any() else np.ones(len(weight))
    numbered = Table({"section": np.arange(len(table))}, table.title, table.metadata)
    history = History.of_table(numbered, len(readings)).take(keep)
    creep = acceleration * (history.stop - history.start)
    return Rows(
        rig,
        mountings,
        list(table.metadata["axes"]),
        group,
        rig.motion(radius, speed, squared, acceleration),
        rig.motion_noise(radius, speed, speed_u, acceleration_u, still),
        np.outer(change, [0, 0, 1]) if rig.gyroscope else trend,
        table.array(readings)[keep],
        table.uncertainties(readings)[keep],
        weight / weight.mean(),
        history,
        creep if rig.gyroscope else 2 * radius * speed * creep,
        np.array(table.metadata["rounding"])[keep] if "rounding" in table.metadata else 0.0,
    )

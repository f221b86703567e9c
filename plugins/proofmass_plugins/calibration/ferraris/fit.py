"""A gyroscope's response to turns through known angles."""

from dataclasses import dataclass

import numpy as np

from proofmass import Context, DataError, Estimate, Plot, Table
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.gyro_checks import turn_fault
from proofmass_plugins.calibration.imu_logs import ImuLog, section_at, specific_force
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_if_axes_swapped

_TURNING = 0.05  # of a turn's peak rate: well above the noise, at the end of a section
_DEGENERATE = 0.1  # the axes of one gyroscope do not differ tenfold in response


@dataclass(frozen=True)
class KnownTurn:
    """A turn through ``angle`` radians about an axis, with the integrals of both sensors."""

    section: Section
    axis: int
    span: Span
    angle: float
    seconds: Array
    rates: Array
    force: Array

    @property
    def integral(self) -> Array:
        """Of the gyroscope's reading minus its bias, in raw units times seconds."""
        return self.seconds @ self.rates

    @property
    def exposure(self) -> Array:
        """What multiplies the offset and the g-sensitivity in that integral, shape (4,)."""
        return np.r_[self.seconds.sum(), self.seconds @ self.force]


def turn_weights(turns: list[KnownTurn]) -> Array:
    """Give what takes the turns' integrals to the columns of A's inverse, shape (m, 3)."""
    own = np.eye(3)[[turn.axis for turn in turns]]
    return own / own.sum(axis=0) / np.array([[turn.angle] for turn in turns])


def turn_sections(logs: list[ImuLog], poses: Table) -> list[Section]:
    """Give the turns that the table of poses names, each with its name as its label."""
    turns = poses.metadata["turns"]
    numbers = poses.metadata.get("turn_numbers") or len(poses) + 1 + np.arange(len(turns))
    return [
        section_at(logs, (index, start, stop), int(number), name)
        for (name, _, index, start, stop), number in zip(turns, numbers, strict=True)
    ]


def known_turns(
    logs: list[ImuLog],
    poses: Table,
    angles: Array,
    bias: GyroBias,
    accelerometer: Estimate,
    traces: Plot,
    ctx: Context,
) -> list[KnownTurn]:
    """Integrate the turns that the table of poses names."""
    turns = []
    for section, entry in zip(turn_sections(logs, poses), poses.metadata["turns"], strict=True):
        _, axis, index, start, stop = entry
        log, name = logs[index], section.describe("turn")
        if fault := turn_fault(log, start, stop, bias):
            raise DataError(
                f"{name} cannot be integrated: {fault}",
                "record it again, slowly and without a break",
                plots=[traces],
            )
        force = specific_force(log.accel[start:stop], accelerometer)
        rates, seconds = (
            bias.removed(log.gyro[start:stop], force),
            np.gradient(log.time[start:stop]),
        )
        turns.append(
            KnownTurn(section, axis, (index, start, stop), angles[axis], seconds, rates, force)
        )
        outside = log.gyro[[max(start - 1, 0), min(stop, len(log.time) - 1)]] - bias.terms[:, 0]
        moving = np.fmin(np.abs(outside), np.abs(rates[[0, -1]])) > _TURNING * np.abs(rates).max()
        # A file of one turn may start with the motion, unless `during` made that end.
        cut = bool(Timeline(log.recording).origin.get("cut"))
        if np.any(moving.any(axis=1) & [cut or start > 0, cut or stop < len(log.time)]):
            ctx.warn(
                "turn_cut",
                f"the sensor is turning at an end of {name}, so part of the angle is lost and "
                "the scale is too large; widen that section",
            )
    return turns


def fit_matrix(turns: list[KnownTurn], traces: Plot, ctx: Context) -> Array:
    """Give A, for which the turns about each axis integrate to their angle on average."""
    response = np.array([turn.integral for turn in turns]).T @ turn_weights(turns)
    singular = np.linalg.svd(response, compute_uv=False)
    if singular[2] <= _DEGENERATE * singular[0]:
        sizes = ", ".join(f"{size:.3g}" for size in np.linalg.norm(response, axis=0))
        raise DataError(
            "the three turns do not show three different axes of the gyroscope",
            f"for each radian about x, y and z it integrates to {sizes}",
            "check the labels, that no channel is dead, and that repeated turns go the same way",
            plots=[traces],
        )
    swapped = warn_if_axes_swapped(response.T, "`gyro_channels` and the labels", ctx)
    backward = [axis for i, axis in enumerate("xyz") if response[i, i] < 0]
    if backward and not swapped:
        ctx.warn(
            "negative_scale",
            f"the gyroscope reads the turns about {', '.join(backward)} with the opposite sign to "
            "`angle_deg`, so those scale factors are negative; check which way the turns went",
        )
    return np.linalg.inv(response)

"""A gyroscope's response to turns through known angles."""

from dataclasses import dataclass, replace

import numpy as np

from proofmass import Context, DataError, Estimate, Plot, Table
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.gyro_checks import turn_fault
from proofmass_plugins.calibration.imu_logs import (
    ImuLog,
    sections_at,
    specific_force,
)
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_if_axes_swapped

_TURNING = 0.05  # of a turn's peak rate: well above the noise, at the end of a section
_OVERRUN_S = 0.5  # a filter of 2 Hz has settled by then
_ABOVE_NOISE = 3.0  # standard deviations of a sample
_DEGENERATE = 0.1  # the axes of one gyroscope do not differ tenfold in response


@dataclass(frozen=True)
class KnownTurn:
    """A turn through ``angle`` radians about an axis, with the integrals of both sensors.

    ``variance`` is that of each channel's integral: from noise, rounding, and an end that is cut.
    ``exposure``, shape (4,), multiplies the offset and the g-sensitivity in that integral.
    """

    section: Section
    axis: int
    span: Span
    angle: float
    seconds: Array
    rates: Array
    exposure: Array
    variance: Array

    @property
    def integral(self) -> Array:
        """Of the gyroscope's reading minus its bias, in raw units times seconds."""
        return self.seconds @ self.rates


def turn_weights(turns: list[KnownTurn]) -> Array:
    """Give what takes the turns' integrals to the columns of A's inverse, shape (m, 3)."""
    own = np.eye(3)[[turn.axis for turn in turns]]
    return own / own.sum(axis=0) / np.array([[turn.angle] for turn in turns])


def turn_sections(logs: list[ImuLog], poses: Table) -> list[Section]:
    """Give the turns that the table of poses names, each with its name as its label."""
    turns = poses.metadata["turns"]
    numbers = poses.metadata.get("turn_numbers") or len(poses) + 1 + np.arange(len(turns))
    parts = [
        ((index, start, stop), int(number), name)
        for (name, _, index, start, stop), number in zip(turns, numbers, strict=True)
    ]
    return sections_at(logs, parts)


def known_turns(
    logs: list[ImuLog],
    poses: Table,
    angles: Array,
    bias: GyroBias,
    accelerometer: Estimate,
    traces: Plot,
    ctx: Context,
) -> list[KnownTurn]:
    """Integrate the turns that the table of poses names. One that has a repeat may be left out."""
    sections, axes = turn_sections(logs, poses), [entry[1] for entry in poses.metadata["turns"]]
    faults = [turn_fault(logs[s.recording], s.start, s.stop, bias) for s in sections]
    sound = {axis for axis, fault in zip(axes, faults, strict=True) if not fault}
    turns = []
    for section, axis, fault in zip(sections, axes, faults, strict=True):
        log, name = logs[section.recording], section.describe("turn")
        if axis not in sound:
            raise DataError(
                f"{name} cannot be integrated: {fault}",
                "record it again, slowly and without a break",
                plots=[traces],
            )
        if fault:
            ctx.warn("turn_skipped", f"{name} was left out: {fault}")
            continue
        turns.append(_integrated(log, section, axis, angles[axis], bias, accelerometer))
        _warn_if_cut(log, turns[-1], bias, ctx)
    for at, shift in enumerate(bias_during(turns, bias).shifts):  # so that none is held twice
        turns[at] = replace(turns[at], rates=turns[at].rates - shift)
    return turns


def bias_during(turns: list[KnownTurn], bias: GyroBias) -> TurnBias:
    """Follow the bias from the faces into the turns."""
    force = np.array([turn.exposure[1:] / turn.exposure[0] for turn in turns])
    return TurnBias.of(bias, [turn.span for turn in turns], force)


def _integrated(
    log: ImuLog, section: Section, axis: int, angle: float, bias: GyroBias, accelerometer: Estimate
) -> KnownTurn:
    start, stop, interval = section.start, section.stop, log.interval
    force = specific_force(log.accel[start:stop], accelerometer)
    rates, seconds = bias.removed(log.gyro[start:stop], force), np.gradient(log.times(start, stop))
    variance = seconds @ bias.densities(log, start, stop)
    reach, noise = round(_OVERRUN_S / interval), np.sqrt(bias.density / interval) + bias.lsb
    before, after = log.gyro[max(start - reach, 0) : start + 1][::-1], log.gyro[stop - 1 :][:reach]
    for outward, end in ((before, force[:1]), (after, force[-1:])):
        variance += (interval * _overrun(bias.removed(outward, end), seconds @ rates, noise)) ** 2
    span = section.recording, start, stop
    exposure = np.r_[seconds.sum(), seconds @ force]
    return KnownTurn(section, axis, span, angle, seconds, rates, exposure, variance)


def _overrun(outward: Array, integral: Array, noise: Array) -> Array:
    """Sum the rates by which a turn goes on past an end of its section, as behind a low-pass.

    ``outward``, shape (samples, 3), starts with the section's own sample at that end.
    """
    main = np.abs(integral).argmax()
    turning = outward[:, main] * np.sign(integral[main]) > _ABOVE_NOISE * noise[main]
    return np.nansum(outward[np.logical_and.accumulate(turning)][1:], axis=0)


def _warn_if_cut(log: ImuLog, turn: KnownTurn, bias: GyroBias, ctx: Context) -> None:
    (_, start, stop), rates = turn.span, turn.rates
    outside = log.gyro[[max(start - 1, 0), min(stop, log.samples - 1)]] - bias.terms[:, 0]
    moving = np.fmin(np.abs(outside), np.abs(rates[[0, -1]])) > _TURNING * np.abs(rates).max()
    # A file of one turn may start with the motion, unless `during` made that end.
    cut = bool(Timeline(log.recording).origin.get("cut"))
    if np.any(moving.any(axis=1) & [cut or start > 0, cut or stop < log.samples]):
        ctx.warn(
            "turn_cut",
            f"the sensor is turning at an end of {turn.section.describe('turn')}, so part of the "
            "angle is lost and the scale is too large; widen that section",
        )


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

"""The ``ferraris_gyro`` step: a gyroscope from six faces and a known turn about each axis."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    NonNegative,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    UsageError,
    step,
    units,
)
from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.ellipsoid.uncertainty import Part, allow_for, calibration_from
from proofmass_plugins.calibration.multi_position import gyro
from proofmass_plugins.calibration.multi_position.pairing import Log, logs_of
from proofmass_plugins.toolkit.models.linear import model_settings

Array = NDArray[np.float64]


@dataclass(frozen=True)
class _Turn:
    """A turn through ``angle`` radians about an axis, with the integrals of both sensors."""

    name: str
    axis: int
    span: gyro.Span
    angle: float
    seconds: Array
    rates: Array
    felt: Array

    @property
    def integral(self) -> Array:
        """Of the gyroscope's reading less its bias, in raw units times seconds."""
        return self.seconds @ self.rates

    @property
    def exposure(self) -> Array:
        """What multiplies the offset and the g-sensitivity in that integral, shape (4,)."""
        return np.r_[self.seconds.sum(), self.seconds @ self.felt]


@step(version=1)
def ferraris_gyro(
    data: Dataset,
    poses: Table,
    accelerometer: Estimate,
    ctx: Context,
    *,
    angle_deg: float | tuple[float, float, float] = 360.0,
    angle_tolerance_deg: NonNegative | None = None,
    tilt_deg: NonNegative | None = None,
    gyro_sensitivity: Positive | None = None,
) -> Estimate:
    """Fit `rate = A (raw - offset - g_sensitivity acceleration)` to six faces and three turns.

    Parameters
    ----------
    angle_deg
        The angle of every turn, or of those about x, y and z. It is positive if anticlockwise,
        seen from the tip of the axis.
    angle_tolerance_deg
        95 % of turns end within this of their angle. Without it the scatter of repeated turns
        stands in for it, or else the tilt of the faces.
    tilt_deg
        95 % of turns have their axis within this angle of the body's, each way. Without it the
        tilt of the faces stands in for it.
    gyro_sensitivity
        The datasheet's raw units per deg/s. It serves only to check the sample rate.
    """
    if "turns" not in poses.metadata:
        raise DataError("this table names no turns", "take it from a `ferraris_sections` step")
    angles = np.radians(np.broadcast_to(angle_deg, 3))
    if not angles.all():
        raise UsageError("a turn of 0° shows nothing", "state `angle_deg`, such as 360 or -720")
    logs, names, unit = logs_of(data)
    traces = gyro.gyro_plot(logs, [tuple(t[2:]) for t in poses.metadata["turns"]], names, unit)
    gravity = gyro.acceleration(poses.array(poses.metadata["channels"]), accelerometer)
    if (bias := gyro.fit_bias(logs, gyro.spans_of(poses), gravity)) is None:
        raise DataError(
            "the gyroscope is not still on the faces",
            "check `gyro_channels`, and that each face's section holds no motion",
            plots=[traces],
        )
    turns = _turns(logs, poses, angles, bias, accelerometer, traces, ctx)
    matrix = _matrix(turns, traces, ctx)
    tilt, tilt_dof = _tilt_of_faces(poses, gravity) if tilt_deg is None else (tilt_deg, np.inf)
    errors, basis = _turn_errors(turns, matrix, bias, angle_tolerance_deg, tilt, ctx)
    parts = _parts(turns, matrix, bias, accelerometer, errors, tilt_dof)
    rate = 1 / gyro.interval(logs[0])
    seen = gyro.rate_range(logs, [turn.span for turn in turns], bias.terms[:, 0])
    estimate = calibration_from(
        matrix,
        bias.terms[:, 0],
        [(covariance[:12, :12], dof) for covariance, dof in parts],
        model_settings(names, unit, "rad/s", seen) | {"needs": {"acceleration": "m/s^2"}},
        ctx,
        title="Gyroscope calibration from six faces and three turns",
        subject=f"{len(turns)} turns",
        verdict=f"{basis} {gyro.check_scale(matrix, unit, gyro_sensitivity, rate, ctx)}".strip(),
        diagnostics={"turns": len(turns), "sample_rate": Quantity(rate, "Hz")},
        tables={"turns": _turn_table(turns, matrix, unit)},
        plots=[traces, _angle_plot(turns, matrix)],
    )
    return _with_g_sensitivity(estimate, bias, np.sum([part for part, _ in parts], axis=0), unit)


def _turns(
    logs: list[Log],
    poses: Table,
    angles: Array,
    bias: gyro.Bias,
    accelerometer: Estimate,
    traces: Plot,
    ctx: Context,
) -> list[_Turn]:
    turns = []
    for name, axis, index, start, stop in poses.metadata["turns"]:
        log = logs[index]
        if fault := gyro.fault_in(log, start, stop, bias):
            raise DataError(
                f"the turn '{name}' cannot be integrated: {fault}",
                "record it again, slowly and without a break",
                plots=[traces],
            )
        felt = gyro.acceleration(log.accel[start:stop], accelerometer)
        rates, seconds = bias.removed(log.gyro[start:stop], felt), np.gradient(log.time[start:stop])
        turns.append(_Turn(name, axis, (index, start, stop), angles[axis], seconds, rates, felt))
        outside = log.gyro[[max(start - 1, 0), min(stop, len(log.time) - 1)]] - bias.terms[:, 0]
        moving = np.minimum(np.abs(outside), np.abs(rates[[0, -1]])) > 0.05 * np.abs(rates).max()
        if np.any(moving.any(axis=1) & [start > 0, stop < len(log.time)]):
            ctx.warn(
                "turn_cut",
                f"the sensor is turning at an end of '{name}', so part of the angle is lost and "
                "the scale is too large; widen that section",
            )
    return turns


def _weights(turns: list[_Turn]) -> Array:
    """Give what takes the turns' integrals to the columns of A's inverse, shape (m, 3)."""
    own = np.eye(3)[[turn.axis for turn in turns]]
    return own / own.sum(axis=0) / np.array([[turn.angle] for turn in turns])


def _matrix(turns: list[_Turn], traces: Plot, ctx: Context) -> Array:
    response = np.array([turn.integral for turn in turns]).T @ _weights(turns)
    singular = np.linalg.svd(response, compute_uv=False)
    if singular[2] <= 0.1 * singular[0]:
        sizes = ", ".join(f"{size:.3g}" for size in np.linalg.norm(response, axis=0))
        raise DataError(
            "the three turns do not show three different axes of the gyroscope",
            f"for each radian about x, y and z it integrates to {sizes}",
            "check the labels, that no channel is dead, and that repeated turns go the same way",
            plots=[traces],
        )
    if np.any(np.abs(response).argmax(axis=0) != np.arange(3)):
        ctx.warn(
            "axes_swapped",
            "the gyroscope's channels do not lie along the turns' axes in their order, so A holds "
            "but sensitivity and misalignment mean little; check `gyro_channels` and the labels",
        )
    elif backward := [axis for i, axis in enumerate("xyz") if response[i, i] < 0]:
        ctx.warn(
            "negative_scale",
            f"the gyroscope reads the turns about {', '.join(backward)} with the opposite sign to "
            "`angle_deg`, so those scale factors are negative; check which way the turns went",
        )
    return np.linalg.inv(response)


def _tilt_of_faces(poses: Table, gravity: Array) -> tuple[float, float]:
    """Put all the faces' scatter down to tilt. Give its 95 % half-width in degrees, and its dof."""
    up = poses.array(poses.metadata["reference"])
    design = np.column_stack([up, np.ones(len(up))])
    residuals = gravity - design @ np.linalg.lstsq(design, gravity)[0]
    dof = 2 * (len(up) - 4)
    sigma = np.sqrt(np.sum(residuals**2) / dof) / poses.metadata["gravity"]
    return float(np.degrees(sigma) * coverage_factor()), dof


def _turn_errors(
    turns: list[_Turn],
    matrix: Array,
    bias: gyro.Bias,
    tolerance: float | None,
    tilt: float,
    ctx: Context,
) -> tuple[tuple[float, float | None, float], str]:
    """Give the standard deviation of a turn's angle with its dof, and of its axis, in radians."""
    sigma, sigma_tilt = np.radians([tolerance or 0, tilt]) / coverage_factor()
    if len(turns) == 3 and tolerance is None:
        ctx.warn(
            "angle_assumed",
            "one turn an axis cannot show how exact its angle is, so it was taken to be as good as "
            f"the faces, ±{tilt:.2g}°; state `angle_tolerance_deg`, or repeat the turns",
        )
        return (sigma_tilt, None, sigma_tilt), f"That assumes turns exact to ±{tilt:.2g}°."
    misses = np.array([matrix[t.axis] @ t.integral - t.angle for t in turns])
    noise = np.array([matrix[t.axis] ** 2 @ bias.integral_variance(t.seconds.sum()) for t in turns])
    allowance = allow_for(
        np.eye(3)[[turn.axis for turn in turns]][:, None],
        misses[:, None],
        (noise + sigma**2)[:, None, None],
        [np.ones((len(turns), 1, 1))],
        complete=tolerance is not None,
    )
    sigma = np.sqrt(allowance.ratio * sigma**2 + allowance.excess[0])
    half = np.degrees(sigma) * coverage_factor()
    if allowance.surely_exceeded or np.abs(misses / [t.angle for t in turns]).max() > 0.02:
        ctx.warn(
            "excess_scatter",
            f"repeated turns differ by ±{half:.2g}°, so the intervals were widened; check that all "
            "go through `angle_deg`",
        )
    source = "as stated" if allowance.basis == "stated" else "as their scatter shows"
    return (sigma, allowance.dof, sigma_tilt), f"The turns are exact to ±{half:.2g}°, {source}."


def _parts(
    turns: list[_Turn],
    matrix: Array,
    bias: gyro.Bias,
    accelerometer: Estimate,
    errors: tuple[float, float | None, float],
    tilt_dof: float,
) -> list[Part]:
    """Give the covariances of A, the offset and the g-sensitivity, each of shape (21, 21)."""
    sigma, angle_dof, tilt = errors
    # A changes by -A (change of a turn's integral) (that turn's weights) A.
    by_integral = np.zeros((21, len(turns), 3))
    by_integral[:9] = -np.einsum("ij,mk->ikmj", matrix, _weights(turns) @ matrix).reshape(9, -1, 3)
    exposures = np.array([turn.exposure for turn in turns])
    by_bias = -np.einsum("rmj,mq->rjq", by_integral, exposures).reshape(21, 12)
    by_bias[9:] = np.eye(12)[[0, 4, 8, 1, 2, 3, 5, 6, 7, 9, 10, 11]]
    noise = by_integral * np.sqrt([bias.integral_variance(turn.seconds.sum()) for turn in turns])
    by_turn, along = by_integral @ np.linalg.inv(matrix), np.eye(3)[[turn.axis for turn in turns]]
    sizes = np.array([[turn.angle] for turn in turns])
    by_fit = _accelerometer_slopes(bias, accelerometer)

    def squared(slopes: Array) -> Array:
        return slopes.reshape(21, -1) @ slopes.reshape(21, -1).T

    return [
        (by_bias @ bias.joint_covariance @ by_bias.T + squared(noise), bias.dof),
        (squared(by_turn * along * sigma), tilt_dof if angle_dof is None else angle_dof),
        (squared(by_turn * (1 - along) * sizes * tilt), tilt_dof),
        (by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof),
    ]


def _accelerometer_slopes(bias: gyro.Bias, accelerometer: Estimate) -> Array:
    """Differentiate by the accelerometer's parameters, shape (21, 12).

    What is taken off a turn depends on the raw acceleration alone, so A does not change.
    """
    matrix, offset = accelerometer["A"].value, accelerometer["offset"].value
    per_raw = bias.terms[:, 1:] @ matrix

    def results(vector: Array) -> Array:
        coupling = per_raw @ np.linalg.inv(vector[:9].reshape(3, 3))
        return np.r_[np.zeros(9), per_raw @ (vector[9:] - offset), coupling.ravel()]

    size = np.abs(matrix).max()
    return jacobian(results, accelerometer.vector, 1e-6 * np.r_[[size] * 9, [1 / size] * 3])


def _with_g_sensitivity(
    estimate: Estimate, bias: gyro.Bias, covariance: Array, unit: str | None
) -> Estimate:
    value, u = bias.terms[:, 1:], np.sqrt(np.diag(covariance)[12:]).reshape(3, 3)
    half = coverage_factor(bias.dof) * u
    coupling = Quantity(
        value,
        units.divide(unit or "raw", "m/s^2"),
        u,
        (value - half, value + half),
        "rate = A (raw − offset − g_sensitivity acceleration)",
        [row + column for row in "xyz" for column in "xyz"],
    )
    parameters = {**estimate.parameters, "g_sensitivity": coupling}
    return replace(estimate, parameters=parameters, covariance=covariance, model="linear_g")


def _turn_table(turns: list[_Turn], matrix: Array, unit: str | None) -> Table:
    raw = units.multiply(unit or "raw", "s")
    columns = {
        "duration": Quantity([turn.seconds.sum() for turn in turns], "s"),
        "integral": Quantity([turn.integral[turn.axis] for turn in turns], raw),
        "stated": Quantity(np.degrees([turn.angle for turn in turns]), "deg"),
        "calibrated": Quantity(np.degrees([matrix[t.axis] @ t.integral for t in turns]), "deg"),
    }
    return Table({"turn": [turn.name for turn in turns], **columns}, "Turns")


def _angle_plot(turns: list[_Turn], matrix: Array) -> Plot:
    series = [
        Series(
            np.cumsum(turn.seconds),
            np.degrees(np.cumsum(turn.seconds * (turn.rates @ matrix[turn.axis]))),
            f"about {'xyz'[turn.axis]}",
        )
        for turn in turns
    ]
    return Plot(
        "Angle through each turn",
        Axis("time from the section's start", "s"),
        Axis("calibrated angle", "deg"),
        series,
        "Each curve should be flat at both ends. One that still climbs at an end was cut short.",
    )

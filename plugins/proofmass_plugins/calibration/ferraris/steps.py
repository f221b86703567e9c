"""The steps that calibrate an IMU from six faces and a known turn about each axis."""

from dataclasses import replace
from functools import partial

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Draws,
    Estimate,
    NonNegative,
    Positive,
    Quantity,
    Table,
    UsageError,
    step,
    units,
)
from proofmass_plugins.calibration.ferraris.fit import (
    bias_during,
    fit_matrix,
    known_turns,
    turn_sections,
)
from proofmass_plugins.calibration.ferraris.report import angle_plot, turn_table, with_angle_errors
from proofmass_plugins.calibration.ferraris.uncertainty import (
    angle_error,
    parameter_errors,
    tilt_error,
)
from proofmass_plugins.calibration.gyro_bias import REMEDIES, GyroBias, fit_bias
from proofmass_plugins.calibration.gyro_checks import check_scale, check_steadiness, rate_range
from proofmass_plugins.calibration.imu_logs import (
    GyroOutline,
    load_logs,
    mask_excluded,
    specific_force,
)
from proofmass_plugins.calibration.one_step.steps import calibrate
from proofmass_plugins.calibration.pose_tables import extremes, spans_of
from proofmass_plugins.calibration.two_loggers import clock_of, with_clock
from proofmass_plugins.toolkit.models.linear import model_settings, session_range
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    calibration_from,
)
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences


@step(version=2)
def ferraris_accelerometer(
    poses: Table, ctx: Context, *, tilt_deg: NonNegative | None = None, draws: Draws = 100_000
) -> Estimate:
    """Fit `physical = A (raw - offset)` to the six faces, as a weighted `one_step` does.

    Parameters
    ----------
    tilt_deg
        The rig's tolerance: 95 % of faces are within this angle of level, about each horizontal
        axis. Without it the residuals stand in for it.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone.
    """
    found = calibrate(poses, tilt_deg, weighted=True, draws=draws, ctx=ctx)
    faces = found.settings["range"]
    seen = session_range(faces, poses.metadata.get("extremes", faces))
    return replace(
        found,
        title="Accelerometer calibration from six faces",
        settings={**found.settings, "range": seen.tolist()},
    )


@step(version=2)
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
    logs, names, unit = load_logs(data, ctx)
    mask_excluded(logs, poses)
    outline = GyroOutline.of(logs, names, unit)
    traces = outline.plot(turn_sections(logs, poses))
    gravity = specific_force(poses.array(poses.metadata["channels"]), accelerometer)
    if (bias := fit_bias(logs, spans_of(poses), gravity, ctx)) is None:
        raise DataError(
            "the gyroscope is not still on the faces",
            "check `gyro_channels`, and that each face's section holds no motion",
            plots=[traces],
        )
    turns = known_turns(logs, poses, angles, bias, accelerometer, traces, ctx)
    matrix = fit_matrix(turns, traces, ctx)
    tilt = tilt_error(poses, gravity, tilt_deg)
    angle, basis = angle_error(turns, matrix, angle_tolerance_deg, tilt, ctx)
    clock, in_turns = clock_of(data), bias_during(turns, bias)
    errors = partial(parameter_errors, turns, matrix, in_turns, accelerometer, angle, tilt, clock)
    readings = [logs[log].gyro[start:stop] for log, start, stop in (turn.span for turn in turns)]
    rate, seen = outline.rate, rate_range([extremes(readings)], outline, bias.terms[:, 0])
    estimate = calibration_from(
        matrix,
        bias.terms[:, 0],
        errors(size=12),
        model_settings(names, unit, "rad/s", seen) | {"needs": {"acceleration": "m/s^2"}},
        ctx,
        title="Gyroscope calibration from six faces and three turns",
        subject=f"{len(turns)} turns",
        verdict=sentences(
            basis,
            check_scale(matrix, unit, gyro_sensitivity, rate, ctx),
            check_steadiness(outline, bias, ctx),
        ),
        diagnostics={"turns": len(turns), "sample_rate": Quantity(rate, "Hz")},
        tables={"turns": turn_table(turns, matrix, unit)},
        plots=[traces, angle_plot(turns, matrix)],
        remedies=REMEDIES,
    )
    estimate = with_clock(with_angle_errors(estimate, turns, in_turns), clock)
    return _with_g_sensitivity(estimate, bias, errors(size=21), unit)


def _with_g_sensitivity(
    estimate: Estimate, bias: GyroBias, errors: CombinedErrors, unit: str | None
) -> Estimate:
    covariance = errors.covariance + errors.drift
    value, u = bias.terms[:, 1:], np.sqrt(np.diag(covariance)[12:]).reshape(3, 3)
    half = errors.half_widths(np.eye(len(covariance)))[0][12:].reshape(3, 3)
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

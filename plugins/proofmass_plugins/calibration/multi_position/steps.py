"""The ``gyro_from_turns`` step: a gyroscope's calibration from the turns between rests."""

from functools import partial

import numpy as np

from proofmass import Context, DataError, Dataset, Estimate, Positive, Quantity, Table, step
from proofmass_plugins.calibration.gyro_bias import REMEDIES, GyroBias, fit_bias
from proofmass_plugins.calibration.gyro_checks import check_scale, check_steadiness, rate_range
from proofmass_plugins.calibration.imu_logs import (
    GyroOutline,
    load_logs,
    mask_excluded,
    specific_force,
)
from proofmass_plugins.calibration.multi_position.report import (
    g_sensitivity_sentence,
    largest_g_sensitivity,
    residual_plot,
)
from proofmass_plugins.calibration.multi_position.turns import (
    LoggedTurn,
    bias_during,
    fit_turns,
    nominal_misses,
    remove_drift,
    turns_between_rests,
    without_slight,
)
from proofmass_plugins.calibration.multi_position.uncertainty import parameter_errors
from proofmass_plugins.calibration.pose_tables import numbers_of, spans_of
from proofmass_plugins.calibration.two_loggers import clock_of, with_clock
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.datasheet import with_improvement
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.sections.numbered import Section, section_columns
from proofmass_plugins.toolkit.sensors.channels import GYRO
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.uncertainty.draws import calibration_from
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences

_NUMBERS = "It has the number of the rest before it."


@step(version=2)
def gyro_from_turns(
    data: Dataset,
    poses: Table,
    accelerometer: Estimate,
    ctx: Context,
    *,
    gyro_sensitivity: Positive | None = None,
) -> Estimate | None:
    """Fit a gyroscope so that its turns propagate gravity from each rest to the next.

    The result is in the accelerometer's frame. There is none if the data hold no gyroscope.

    Parameters
    ----------
    gyro_sensitivity
        The datasheet's raw units per deg/s. It serves only to check the sample rate.
    """
    if not all(with_role(recording, GYRO) for recording in data):
        if gyro_sensitivity:
            warn_ignored("gyro_sensitivity", "the data hold no gyroscope", ctx)
        return None
    try:
        return _calibrate(data, poses, accelerometer, gyro_sensitivity, ctx)
    except DataError as error:
        if data[0].metadata.get("gyro_named", True):
            raise
        # The user did not ask for the gyroscope, so the accelerometer's result must survive.
        ctx.warn("no_gyroscope", f"the gyroscope was left out: {'; '.join(error.args)}")
        return None


def _cut_turns(
    data: Dataset, poses: Table, accelerometer: Estimate, ctx: Context
) -> tuple[list[LoggedTurn], GyroBias, GyroOutline]:
    """Take all that is needed from the logs, which then leave the memory."""
    logs, names, unit = load_logs(data, ctx)
    mask_excluded(logs, poses)
    outline = GyroOutline.of(logs, names, unit)
    gravity = specific_force(poses.array(poses.metadata["channels"]), accelerometer)
    # The accelerometer's fit has left out the rests that it found disturbed.
    sound = np.flatnonzero(
        np.isin(numbers_of(poses), accelerometer.tables["residuals"]["section"].value)
    )
    spans = spans_of(poses)
    bias = fit_bias(logs, [spans[row] for row in sound], gravity[sound], ctx)
    if bias is None:
        raise DataError(
            "the gyroscope is not still while the accelerometer rests",
            "check `gyro_channels`, and that the two sensors' times come from one clock",
            plots=[outline.plot([])],
        )
    return turns_between_rests(logs, poses, sound, gravity, bias, accelerometer, ctx), bias, outline


def _calibrate(
    data: Dataset, poses: Table, accelerometer: Estimate, sensitivity: float | None, ctx: Context
) -> Estimate:
    turns, bias, outline = _cut_turns(data, poses, accelerometer, ctx)
    remove_drift(turns, bias)
    turns = without_slight(turns)
    traces = outline.plot([turn.section for turn in turns], _NUMBERS)
    turns, sequence, propagation = fit_turns(turns, traces, ctx)
    matrix, names, unit, rate = propagation.matrix, outline.names, outline.unit, outline.rate
    sections = [turn.section for turn in turns]
    traces = outline.plot(sections, _NUMBERS)
    clock, in_turns = clock_of(data), bias_during(turns, bias)
    errors, test = parameter_errors(
        turns, sequence, propagation, in_turns, poses, accelerometer, clock
    )
    angle_errors = np.degrees(np.linalg.norm(propagation.residuals, axis=1))
    swept = np.degrees([np.linalg.norm(matrix @ t.angles.T, axis=0).sum() for t in sequence.turns])
    seen = rate_range([turn.extremes for turn in turns], outline, bias.terms[:, 0])
    rms = np.sqrt(np.mean(angle_errors**2))
    columns = {
        **_whereabouts(sections),
        "turned": Quantity(swept, "deg"),
        "miss": Quantity(angle_errors, "deg"),
    }
    findings = [
        f"Gravity, propagated through a turn, is off by {rms:.2g}° rms.",
        check_scale(matrix, unit, sensitivity, rate, ctx),
        check_steadiness(outline, bias, ctx),
        g_sensitivity_sentence(in_turns, matrix),
    ]
    estimate = calibration_from(
        matrix,
        bias.terms[:, 0],
        errors,
        model_settings(names, unit, "rad/s", seen),
        ctx,
        title="Gyroscope calibration from the turns between rests",
        subject=f"{len(turns)} turns",
        verdict=sentences(*findings),
        diagnostics={
            "turns": len(turns),
            "dof": 2 * len(turns) - 9,
            "uncertainty_basis": test.basis,
            "rms_miss": Quantity(rms, "deg"),
            "sample_rate": Quantity(rate, "Hz"),
            "largest_g_sensitivity": Quantity(largest_g_sensitivity(bias, matrix), "deg/s/g"),
        },
        tables={"turns": Table({"turn": [turn.name for turn in turns], **columns}, "Turns")},
        plots=[traces, residual_plot(swept, angle_errors)],
        remedies=REMEDIES,
    )
    estimate = with_improvement(
        estimate,
        partial(nominal_misses, sequence, in_turns),
        angle_errors,
        2 * len(turns) - 9,
        "deg",
    )
    return with_clock(estimate, clock)


def _whereabouts(turns: list[Section]) -> dict[str, Quantity]:
    """Give each turn's times, and the number of the rest before it."""
    columns = section_columns(turns)
    return {"after_section": columns.pop("section"), **columns}

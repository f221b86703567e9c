"""The ``gyro_from_turns`` step: a gyroscope's calibration from the turns between rests."""

import numpy as np

from proofmass import Context, DataError, Dataset, Estimate, Positive, Quantity, Table, step
from proofmass_plugins.calibration.gyro_bias import fit_bias
from proofmass_plugins.calibration.gyro_checks import check_scale, rate_range
from proofmass_plugins.calibration.imu_logs import (
    gyro_plot,
    load_logs,
    sample_interval,
    spans_of,
    specific_force,
)
from proofmass_plugins.calibration.multi_position.report import (
    g_sensitivity_sentence,
    largest_g_sensitivity,
    residual_plot,
)
from proofmass_plugins.calibration.multi_position.turns import fit_turns, turns_between_rests
from proofmass_plugins.calibration.multi_position.uncertainty import parameter_errors
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.sensors.channels import GYRO
from proofmass_plugins.toolkit.sensors.choosing import with_role
from proofmass_plugins.toolkit.uncertainty.draws import calibration_from
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences


@step(version=2)
def gyro_from_turns(
    data: Dataset,
    poses: Table,
    accelerometer: Estimate,
    ctx: Context,
    *,
    gyro_sensitivity: Positive | None = None,
) -> Estimate | None:
    """Fit a gyroscope so that its turns carry gravity from each rest to the next.

    The result is in the accelerometer's frame. There is none if the data hold no gyroscope.

    Parameters
    ----------
    gyro_sensitivity
        The datasheet's raw units per deg/s. It serves only to check the sample rate.
    """
    if not all(with_role(recording, GYRO) for recording in data):
        return None
    try:
        return _calibrate(data, poses, accelerometer, gyro_sensitivity, ctx)
    except DataError as error:
        if data[0].metadata.get("gyro_named", True):
            raise
        # Nobody asked for the gyroscope, so it must not cost the accelerometer's result.
        ctx.warn("no_gyroscope", f"the gyroscope was left out: {'; '.join(error.args)}")
        return None


def _calibrate(
    data: Dataset, poses: Table, accelerometer: Estimate, sensitivity: float | None, ctx: Context
) -> Estimate:
    logs, names, unit = load_logs(data)
    gravity = specific_force(poses.array(poses.metadata["channels"]), accelerometer)
    # The accelerometer's fit has left out the rests that it found disturbed.
    sound = np.flatnonzero(
        np.isin(poses["source"].value, accelerometer.tables["residuals"]["pose"].value)
    )
    spans = spans_of(poses)
    bias = fit_bias(logs, [spans[row] for row in sound], gravity[sound])
    if bias is None:
        raise DataError(
            "the gyroscope is not still while the accelerometer rests",
            "check `gyro_channels`, and that the two sensors' times come from one clock",
            plots=[gyro_plot(logs, [], names, unit)],
        )
    links = turns_between_rests(logs, spans, sound, gravity, bias, accelerometer, ctx)
    links, sequence, carried = fit_turns(
        links, gyro_plot(logs, [k.span for k in links], names, unit), ctx
    )
    errors, test = parameter_errors(links, sequence, carried, bias, poses, accelerometer)
    misses = np.degrees(np.linalg.norm(carried.residuals, axis=1))
    swept = np.degrees(sequence.totals(np.linalg.norm(sequence.angles @ carried.matrix.T, axis=1)))
    rate = 1 / sample_interval(logs[0])
    seen = rate_range(logs, [link.span for link in links], bias.terms[:, 0])
    rms = np.sqrt(np.mean(misses**2))
    columns = {"turned": Quantity(swept, "deg"), "miss": Quantity(misses, "deg")}
    findings = [
        f"Gravity, carried through a turn, misses by {rms:.2g}° rms.",
        check_scale(carried.matrix, unit, sensitivity, rate, ctx),
        g_sensitivity_sentence(bias, carried.matrix),
    ]
    return calibration_from(
        carried.matrix,
        bias.terms[:, 0],
        errors,
        model_settings(names, unit, "rad/s", seen),
        ctx,
        title="Gyroscope calibration from the turns between rests",
        subject=f"{len(links)} turns",
        verdict=sentences(*findings),
        diagnostics={
            "turns": len(links),
            "dof": 2 * len(links) - 9,
            "uncertainty_basis": test.basis,
            "rms_miss": Quantity(rms, "deg"),
            "sample_rate": Quantity(rate, "Hz"),
            "largest_g_sensitivity": Quantity(
                largest_g_sensitivity(bias, carried.matrix), "deg/s/g"
            ),
        },
        tables={"turns": Table({"turn": [link.name for link in links], **columns}, "Turns")},
        plots=[
            gyro_plot(logs, [k.span for k in links], names, unit),
            residual_plot(swept, misses),
        ],
    )

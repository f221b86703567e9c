"""The ``ellipsoid`` step."""

from typing import Literal

import numpy as np

from proofmass import Context, Draws, Estimate, Table, step
from proofmass_plugins.calibration.ellipsoid.coverage import sphere_plot
from proofmass_plugins.calibration.ellipsoid.pose_fit import fit_poses
from proofmass_plugins.calibration.ellipsoid.report import (
    REMEDIES,
    diagnose,
    frame_sentence,
    residual_plot,
    residual_table,
    with_magnitude_errors,
)
from proofmass_plugins.calibration.ellipsoid.symmetric import frame_rotation, symmetric
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.draws import Simulation, calibration_from
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences

_SENSORS: dict[str | None, str] = {"m/s^2": "Accelerometer", "T": "Magnetometer"}


@step(version=2)
def ellipsoid(
    poses: Table,
    ctx: Context,
    *,
    draws: Draws = 100_000,
    form: Literal["triangular", "symmetric"] = "triangular",
) -> Estimate:
    """Fit `physical = A (raw - offset)` so that every pose has the field's magnitude.

    A magnitude says nothing of how the sensor is turned in its housing: `form` chooses the frame.

    Parameters
    ----------
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone. Over 100 poses may take
        fewer draws, and over 2,000 take none; the verdict then says so.
    form
        Of A. With "triangular" it is upper triangular: the frame's z is the sensor's z axis, and
        its y lies in the plane of the sensor's y and z. With "symmetric" it turns the readings
        least, as a magnetometer's soft-iron matrix does.
    """
    pose_fit = fit_poses(poses, ctx)
    fit, size = pose_fit.fit, pose_fit.magnitude
    diagnostics, verdict = diagnose(pose_fit, ctx)
    matrix, directions, is_symmetric = fit.matrix, fit.directions, form == "symmetric"
    if is_symmetric:
        matrix, directions = symmetric(matrix), directions @ frame_rotation(matrix)
    else:
        verdict = sentences(verdict, frame_sentence(pose_fit))

    def redraw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        matrices, offsets = fit.changed(pose_fit.redraw(rng, count)[0])
        return size * (symmetric(matrices) if is_symmetric else matrices), offsets

    count, sensor = len(pose_fit.kept), _SENSORS.get(pose_fit.unit, "Sensor")
    estimate = calibration_from(
        size * matrix,
        fit.offset,
        pose_fit.parameter_errors(is_symmetric),
        pose_fit.settings,
        ctx,
        simulation=Simulation(redraw, count, draws),
        title=f"{sensor} calibration from poses of unknown orientation",
        subject=f"{count} poses",
        verdict=verdict,
        diagnostics=diagnostics,
        tables={"residuals": residual_table(pose_fit, directions)},
        plots=[sphere_plot([("poses", directions)]), residual_plot(pose_fit)],
        remedies=REMEDIES,
    )
    return with_magnitude_errors(estimate, pose_fit)

"""The ``ellipsoid`` step."""

import numpy as np

from proofmass import Context, Draws, Estimate, Table, step
from proofmass_plugins.calibration.ellipsoid.coverage import sphere_plot
from proofmass_plugins.calibration.ellipsoid.pose_fit import fit_poses
from proofmass_plugins.calibration.ellipsoid.report import (
    REMEDIES,
    diagnose,
    residual_plot,
    residual_table,
    with_magnitude_errors,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.draws import Simulation, calibration_from

_SENSORS: dict[str | None, str] = {"m/s^2": "Accelerometer", "T": "Magnetometer"}


@step(version=2)
def ellipsoid(poses: Table, ctx: Context, *, draws: Draws = 100_000) -> Estimate:
    """Fit `physical = A (raw - offset)` so that every pose has the field's magnitude.

    A magnitude says nothing of how the sensor is turned in its housing, so A is upper triangular:
    the frame's z is the sensor's z axis, and its y lies in the plane of the sensor's y and z.

    Parameters
    ----------
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone. Over 100 poses may take
        fewer draws, and over 2,000 take none; the verdict then says so.
    """
    pose_fit = fit_poses(poses, ctx)
    fit, size = pose_fit.fit, pose_fit.magnitude
    diagnostics, verdict = diagnose(pose_fit, ctx)

    def redraw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        matrices, offsets = fit.changed(pose_fit.redraw(rng, count)[0])
        return size * matrices, offsets

    count, sensor = len(pose_fit.kept), _SENSORS.get(pose_fit.unit, "Sensor")
    estimate = calibration_from(
        size * fit.matrix,
        fit.offset,
        pose_fit.parameter_errors(),
        pose_fit.settings,
        ctx,
        simulation=Simulation(redraw, count, draws),
        title=f"{sensor} calibration from poses of unknown orientation",
        subject=f"{count} poses",
        verdict=verdict,
        diagnostics=diagnostics,
        tables={"residuals": residual_table(pose_fit, fit.directions)},
        plots=[sphere_plot([("poses", fit.directions)]), residual_plot(pose_fit)],
        remedies=REMEDIES,
    )
    return with_magnitude_errors(estimate, pose_fit)

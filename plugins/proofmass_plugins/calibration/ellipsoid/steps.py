"""The ``ellipsoid`` step."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Draws, Estimate, Table, step
from proofmass_plugins.calibration.ellipsoid.coverage import sphere_plot
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.pose_fit import fit_poses
from proofmass_plugins.calibration.ellipsoid.report import diagnose, residual_plot, residual_table
from proofmass_plugins.calibration.ellipsoid.uncertainty import calibration_from, draw

Array = NDArray[np.float64]
_SENSORS: dict[str | None, str] = {"m/s^2": "Accelerometer", "T": "Magnetometer"}


@step(version=1)
def ellipsoid(poses: Table, ctx: Context, *, draws: Draws = 100_000) -> Estimate:
    """Fit `physical = A (raw - offset)` so that every pose has the field's magnitude.

    A magnitude says nothing of how the sensor is turned in its housing, so A is upper triangular:
    the frame's z is the sensor's z axis, and its y lies in the plane of the sensor's y and z.

    Parameters
    ----------
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone. Over 100 poses may take
        fewer draws, and over 2,000 take none.
    """
    pose_fit = fit_poses(poses, ctx)
    fit, size = pose_fit.fit, pose_fit.magnitude
    diagnostics, verdict = diagnose(pose_fit, ctx)

    def simulate(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        matrices, offsets = fit.changed(pose_fit.redraw(rng, count)[0])
        return size * matrices, offsets

    matrices, offsets = fit.changed(np.eye(PARAMETERS))
    stretches = size * (matrices - fit.matrix[:, :, None]).reshape(9, -1)
    slopes = np.vstack([stretches, offsets - fit.offset[:, None]])
    count, sensor = len(pose_fit.kept), _SENSORS.get(pose_fit.unit, "Sensor")
    return calibration_from(
        size * fit.matrix,
        fit.offset,
        [(slopes @ pose_fit.covariance @ slopes.T, pose_fit.allowance.dof)],
        pose_fit.settings,
        ctx,
        simulation=draw(simulate, draws * pose_fit.is_random, count, pose_fit.unit, ctx),
        title=f"{sensor} calibration from poses of unknown orientation",
        subject=f"{count} poses",
        verdict=verdict,
        diagnostics=diagnostics,
        tables={"residuals": residual_table(pose_fit, fit.directions)},
        plots=[sphere_plot([("poses", fit.directions)]), residual_plot(pose_fit)],
    )

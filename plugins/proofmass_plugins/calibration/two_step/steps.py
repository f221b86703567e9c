"""The ``two_step`` step: an ellipsoid, then the body axes from turns about each."""

from typing import Literal

import numpy as np

from proofmass import Context, Draws, Estimate, NonNegative, Quantity, Table, step
from proofmass_plugins.calibration.ellipsoid.coverage import sphere_plot
from proofmass_plugins.calibration.ellipsoid.pose_fit import fit_poses
from proofmass_plugins.calibration.ellipsoid.report import (
    REMEDIES,
    diagnose,
    residual_plot,
    residual_table,
    with_magnitude_errors,
)
from proofmass_plugins.calibration.pose_tables import describe_poses, numbers_of
from proofmass_plugins.calibration.two_step.fit import sample_cones
from proofmass_plugins.calibration.two_step.report import tilt_sentence, wobble_plot
from proofmass_plugins.calibration.two_step.turns import find_axes, non_orthogonality, turn_map
from proofmass_plugins.calibration.two_step.uncertainty import orientation_errors, parameter_errors
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import expanded_degrees
from proofmass_plugins.toolkit.poses.turn_groups import group_turns
from proofmass_plugins.toolkit.rotations import perpendiculars
from proofmass_plugins.toolkit.uncertainty.draws import Simulation, calibration_from
from proofmass_plugins.toolkit.uncertainty.verdicts import sentences

_MOST_LISTED = 40
_REMEDIES = {
    "tilt": "steady the axis of each turn, or add poses to the turns",
    "squareness": "turn about edges that are more nearly perpendicular",
}


@step(version=2)
def two_step(
    poses: Table,
    ctx: Context,
    *,
    turns: dict[Literal["x", "y", "z"], str | list[str]] | None = None,
    tilt_deg: NonNegative | None = None,
    mounting: tuple[str, str, str] = ("+x", "+y", "+z"),
    draws: Draws = 100_000,
) -> Estimate:
    """Fit an ellipsoid to all poses, then turn it to the body axes that three turns show.

    Parameters
    ----------
    turns
        The poses of the turn about each body axis, by label, file name, pattern or number:
        `{x: 13-18, y: [left, right, top], z: side*}`. By default, those named like `turn_x`.
    tilt_deg
        The rig's tolerance: in 95 % of a turn's poses its axis is within this angle of its mean
        inclination. Without it the residuals stand in for it.
    mounting
        The direction of the sensor that the body's x, y and z each lie nearest to, such as
        `[+y, -x, +z]`. A turn shows an axis but not its sign, which is taken from here.
    draws
        Monte Carlo draws. With 0 the linearised covariance is used alone. Over 100 poses may take
        fewer draws, and over 2,000 take none; the verdict then says so.
    """
    pose_fit = fit_poses(poses, ctx)
    plot = sphere_plot([("poses", pose_fit.fit.directions)])
    stated = None if turns is None else {str(axis): names for axis, names in turns.items()}
    listed = ", ".join(describe_poses(poses, range(min(len(poses), _MOST_LISTED))))
    listed += ", ..." if len(poses) > _MOST_LISTED else ""
    groups = group_turns(poses, numbers_of(poses), pose_fit.kept, stated, listed, plot)
    found = find_axes(pose_fit, groups, mounting, ctx)
    diagnostics, verdict = diagnose(pose_fit, ctx)
    errors = orientation_errors(found, tilt_deg, ctx)
    tangents = perpendiculars(found.points)

    def redraw(rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        changes, points = pose_fit.redraw(rng, count)
        cones = sample_cones(points[:, found.members], tangents, errors.tilt, rng)
        matrices, offsets = found.calibrations(changes, cones)
        if errors.frame:
            rotations = errors.frame * rng.standard_normal((3, 1, count))
            matrices += np.cross(rotations, matrices, axis=0)
        return matrices, offsets

    matrix = pose_fit.magnitude * found.rotation @ pose_fit.fit.matrix
    directions, count = pose_fit.fit.directions @ found.rotation.T, len(pose_fit.kept)
    estimate = calibration_from(
        matrix,
        pose_fit.fit.offset,
        parameter_errors(found, matrix, errors),
        pose_fit.settings,
        ctx,
        simulation=Simulation(redraw, count, draws),
        title="Two-step calibration",
        subject=f"{count} poses",
        verdict=sentences(verdict, tilt_sentence(errors)),
        diagnostics=diagnostics
        | {
            "tilt": Quantity(expanded_degrees(errors.tilt), "deg"),
            "tilt_basis": errors.test.basis,
            "out_of_square": Quantity(
                np.degrees(np.abs(non_orthogonality(found.axes)).max()), "deg"
            ),
        },
        tables={"residuals": residual_table(pose_fit, directions)},
        plots=[turn_map(found.groups, directions), residual_plot(pose_fit), wobble_plot(found)],
        remedies=REMEDIES | _REMEDIES,
    )
    return with_magnitude_errors(estimate, pose_fit)

"""The uncertainty of the body axes: from noise, from tilt, and from non-orthogonal turns."""

from dataclasses import dataclass

import numpy as np

from proofmass import Context
from proofmass.fitting import chi2_tail, generalised_least_squares
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.two_step.fit import rotations_from, scatter_matrices
from proofmass_plugins.calibration.two_step.turns import BodyTurns, non_orthogonality
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import expanded_degrees, standard_radians
from proofmass_plugins.toolkit.rotations import perpendiculars
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    CovariancePart,
    IndependentErrors,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_of_scatter

_STEP = 1e-6  # of the central differences
_OUT_OF_SQUARE_P = 1e-3  # strict, since the allowance for it can dwarf every other error


@dataclass(frozen=True)
class OrientationErrors:
    """Standard deviations in radians: of a pose's tilt, with its test, and of the whole frame."""

    tilt: float
    test: ScatterTest
    frame: float


def orientation_errors(turns: BodyTurns, tilt_deg: float | None, ctx: Context) -> OrientationErrors:
    """Test the stated tilt against how far the poses lie off the planes of their turns."""
    pose_fit, axes = turns.pose_fit, turns.rotation[turns.which]
    by_rotation = np.cross(turns.points, axes)
    design = np.column_stack([by_rotation, np.eye(3)[turns.which]])[:, None]
    heights = generalised_least_squares(design, turns.heights(turns.rotation)[:, None]).residuals
    noise = np.nan_to_num(pose_fit.noise[turns.members]) * (axes @ pose_fit.fit.matrix)
    shape = np.sum(by_rotation**2, axis=1)[:, None, None]
    stated = standard_radians(tilt_deg or 0) ** 2
    variances = np.sum(noise**2, axis=1)[:, None, None] + stated * shape
    test = assess_scatter(design, heights, variances, [shape], complete=tilt_deg is not None)
    tilt = float(np.sqrt(stated + test.excess[0]))
    check = f"the rig and `tilt_deg`, since the turns tilt by ±{expanded_degrees(tilt):.2g}°"
    warn_of_scatter(test, check, "state `tilt_deg`", ctx)
    return OrientationErrors(tilt, test, _frame_error(turns, heights, float(variances.mean()), ctx))


def _frame_error(turns: BodyTurns, heights: Array, stated: float, ctx: Context) -> float:
    """Allow for non-orthogonal axes: an error common to a turn, which does not average out."""
    within, dof = np.sum(turns.heights(turns.axes) ** 2), len(heights) - 9
    if dof < 1:
        return 0.0
    # Scaled like this, the F statistic is close to a chi-square, and the test is conservative.
    ratio = np.sum(heights**2) / max(within, dof * stated, 1e-20)
    if chi2_tail(dof * np.log(max(ratio, 1)), 3) > _OUT_OF_SQUARE_P:
        return 0.0
    skews = non_orthogonality(turns.axes)
    ctx.warn(
        "out_of_square",
        f"the axes of the turns are up to {np.degrees(np.abs(skews).max()):.2g}° from "
        "perpendicular, so the intervals were widened; check that the body's edges are square",
    )
    return float(np.sqrt(np.mean(skews**2)) / 2)


def parameter_errors(
    turns: BodyTurns, matrix: Array, errors: OrientationErrors
) -> IndependentErrors | CombinedErrors:
    """Propagate the readings' errors, tilt and non-orthogonal axes to A and the offset."""
    pose_fit, fit = turns.pose_fit, turns.pose_fit.fit
    by_change, by_point = _by_change(turns), _by_point(turns)
    by_raw = (by_change @ pose_fit.gain)[:, :, None] * fit.gradients
    np.add.at(by_raw.swapaxes(0, 1), turns.members, (by_point @ fit.matrix).swapaxes(0, 1))
    by_tilt = np.einsum("rni,nti->rnt", by_point, perpendiculars(turns.points))
    by_frame = np.zeros((12, 3))
    by_frame[:9] = np.cross(np.eye(3)[:, None, :], matrix[:, :, None], axis=0).reshape(9, 3)
    return pose_fit.propagated(
        by_raw,
        [
            CovariancePart(covariance_from(by_tilt * errors.tilt), errors.test.dof, "tilt"),
            CovariancePart(covariance_from(by_frame * errors.frame), 3, "squareness"),  # 3 angles
        ],
    )


def _by_change(turns: BodyTurns) -> Array:
    """Differentiate A and the offset by a change of the ellipsoid, shape (12, 9)."""
    found = []
    for step in _STEP * np.eye(PARAMETERS):
        changes, stretch = np.outer(step, [1, -1]), np.zeros((3, 3, 2))
        stretch[np.triu_indices(3)] = changes[:6]
        points = turns.points.T[:, :, None] - changes[6:, None] + turns.points @ stretch
        matrices, offsets = turns.calibrations(changes, points)
        above, below = np.vstack([matrices.reshape(9, -1), offsets]).T
        found.append((above - below) / (2 * _STEP))
    return np.array(found).T


def _by_point(turns: BodyTurns) -> Array:
    """Differentiate A and the offset by each turn's points, shape (12, n, 3).

    The points act only through their turn's scatter matrix, so only that is varied.
    """
    groups = [turns.points[turns.which == axis] for axis in range(3)]
    scatters = [scatter_matrices(points.T[:, :, None]).repeat(18, axis=2) for points in groups]
    pairs = np.eye(9).reshape(3, 3, 9)
    pairs = pairs + pairs.swapaxes(0, 1)
    matrix, found = turns.pose_fit.magnitude * turns.pose_fit.fit.matrix, []
    for axis, points in enumerate(groups):
        step, varied = _STEP * len(points), list(scatters)
        varied[axis] = scatters[axis] + step * np.concatenate([pairs, -pairs], axis=2)
        above, below = np.split(rotations_from(varied, turns.axes), 2, axis=2)
        by_pair = np.einsum("ijk,jl->ilk", (above - below) / (2 * step), matrix).reshape(9, 3, 3)
        found.append((points - points.mean(axis=0)) @ by_pair)
    return np.pad(np.concatenate(found, axis=1), [(0, 3), (0, 0), (0, 0)])

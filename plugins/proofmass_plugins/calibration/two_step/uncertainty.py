"""The uncertainty of the body axes: from noise, from tilt, and from non-orthogonal turns."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Context
from proofmass.fitting import chi2_tail, coverage_factor
from proofmass_plugins.calibration.ellipsoid.fit import PARAMETERS
from proofmass_plugins.calibration.ellipsoid.uncertainty import Allowance, Part, allow_for
from proofmass_plugins.calibration.two_step.turns import BodyTurns, non_orthogonality
from proofmass_plugins.toolkit.rotations import perpendiculars

Array = NDArray[np.float64]
_NUDGE = 1e-6


def expanded_degrees(sigma: float) -> float:
    return float(np.degrees(sigma) * coverage_factor())


def orientation_errors(
    turns: BodyTurns, tilt_deg: float | None, ctx: Context
) -> tuple[float, Allowance, float]:
    """Give the standard deviations in radians of a pose's tilt and, last, of the whole frame."""
    pose_fit, axes = turns.pose_fit, turns.rotation[turns.which]
    levers = np.cross(turns.points, axes)
    design = np.column_stack([levers, np.eye(3)[turns.which]])
    heights = turns.heights(turns.rotation)
    heights -= design @ np.linalg.lstsq(design, heights)[0]
    noise = np.nan_to_num(pose_fit.noise[turns.members]) * (axes @ pose_fit.fit.matrix)
    shape = np.sum(levers**2, axis=1)
    stated = (np.radians(tilt_deg or 0) / coverage_factor()) ** 2
    variances = np.sum(noise**2, axis=1) + stated * shape
    allowance = allow_for(
        design[:, None],
        heights[:, None],
        variances[:, None, None],
        [shape[:, None, None]],
        complete=tilt_deg is not None,
    )
    tilt = float(np.sqrt(allowance.ratio * stated + allowance.excess[0]))
    if allowance.surely_exceeded:
        ctx.warn(
            "excess_scatter",
            f"the poses of the turns tilt by ±{expanded_degrees(tilt):.2g}°, more than "
            "`tilt_deg`, so the intervals were widened; check the rig",
        )
    return tilt, allowance, _frame_error(turns, heights, float(variances.mean()), ctx)


def _frame_error(turns: BodyTurns, heights: Array, stated: float, ctx: Context) -> float:
    """Allow for axes that are out of square: an error common to a turn, which no pose averages."""
    within, dof = np.sum(turns.heights(turns.axes) ** 2), len(heights) - 9
    if dof < 1:
        return 0.0
    # Scaled like this, the F statistic is close to a chi-square, and errs toward silence.
    ratio = np.sum(heights**2) / max(within, dof * stated, 1e-20)
    if chi2_tail(dof * np.log(max(ratio, 1)), 3) > 1e-3:
        return 0.0
    skews = non_orthogonality(turns.axes)
    ctx.warn(
        "out_of_square",
        f"the axes of the turns are up to {np.degrees(np.abs(skews).max()):.2g}° from "
        "perpendicular, so the intervals were widened; check that the body's edges are square",
    )
    return float(np.sqrt(np.mean(skews**2)) / 2)


def covariance_parts(
    turns: BodyTurns, matrix: Array, tilt: tuple[float, float], skew: float
) -> list[Part]:
    """Linearise: the covariances due to noise, to tilt, and to axes that are out of square."""
    pose_fit, fit, count = turns.pose_fit, turns.pose_fit.fit, len(turns.members)
    by_change, by_point = _slopes(turns)
    by_raw = (by_change @ pose_fit.gain)[:, :, None] * fit.gradients
    np.add.at(by_raw.swapaxes(0, 1), turns.members, (by_point @ fit.matrix).swapaxes(0, 1))
    noise = (by_raw * pose_fit.noise).reshape(12, -1)
    cones = np.einsum("rni,nti->rnt", by_point, perpendiculars(turns.points))
    cones = tilt[0] * cones.reshape(12, 2 * count)
    frame = np.zeros((12, 3))
    frame[:9] = skew * np.cross(np.eye(3)[:, None, :], matrix[:, :, None], axis=0).reshape(9, 3)
    dofs = (pose_fit.allowance.dof, tilt[1], 3)
    return [(part @ part.T, dof) for part, dof in zip((noise, cones, frame), dofs, strict=True)]


def _slopes(turns: BodyTurns) -> tuple[Array, Array]:
    """Differentiate A and the offset by a change of the ellipsoid, and by each turn's points."""
    inputs = PARAMETERS + turns.points.size
    found = []
    for first in range(0, inputs, 200):
        nudges = _NUDGE * np.eye(min(200, inputs - first), inputs, first).T
        nudges = np.hstack([nudges, -nudges])
        changes, pushes = nudges[:PARAMETERS], nudges[PARAMETERS:].reshape(3, len(turns.points), -1)
        stretch = np.zeros((3, 3, nudges.shape[1]))
        stretch[np.triu_indices(3)] = changes[:6]
        points = turns.points.T[:, :, None] + pushes - changes[6:, None] + turns.points @ stretch
        matrices, offsets = turns.calibrations(changes, points)
        above, below = np.split(np.vstack([matrices.reshape(9, -1), offsets]), 2, axis=1)
        found.append((above - below) / (2 * _NUDGE))
    slopes = np.hstack(found)
    return slopes[:, :PARAMETERS], slopes[:, PARAMETERS:].reshape(12, 3, -1).transpose(0, 2, 1)

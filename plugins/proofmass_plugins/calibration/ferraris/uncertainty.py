"""The covariance of a gyroscope's calibration from six faces and known turns."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, Estimate, Table
from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.ellipsoid.uncertainty import Part, allow_for
from proofmass_plugins.calibration.ferraris.fit import KnownTurn, turn_weights
from proofmass_plugins.calibration.gyro_bias import GyroBias

Array = NDArray[np.float64]


def tilt_of_faces(poses: Table, gravity: Array) -> tuple[float, float]:
    """Put all the faces' scatter down to tilt. Give its 95 % half-width in degrees, and its dof."""
    up = poses.array(poses.metadata["reference"])
    design = np.column_stack([up, np.ones(len(up))])
    residuals = gravity - design @ np.linalg.lstsq(design, gravity)[0]
    dof = 2 * (len(up) - 4)
    sigma = np.sqrt(np.sum(residuals**2) / dof) / poses.metadata["gravity"]
    return float(np.degrees(sigma) * coverage_factor()), dof


def turn_errors(
    turns: list[KnownTurn],
    matrix: Array,
    bias: GyroBias,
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


def covariance_parts(
    turns: list[KnownTurn],
    matrix: Array,
    bias: GyroBias,
    accelerometer: Estimate,
    errors: tuple[float, float | None, float],
    tilt_dof: float,
) -> list[Part]:
    """Give the covariances of A, the offset and the g-sensitivity, each of shape (21, 21)."""
    sigma, angle_dof, tilt = errors
    # A changes by -A (change of a turn's integral) (that turn's weights) A.
    by_integral = np.zeros((21, len(turns), 3))
    by_integral[:9] = -np.einsum("ij,mk->ikmj", matrix, turn_weights(turns) @ matrix).reshape(
        9, -1, 3
    )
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


def _accelerometer_slopes(bias: GyroBias, accelerometer: Estimate) -> Array:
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

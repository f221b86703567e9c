"""The covariance of a gyroscope's calibration from six faces and known turns."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from proofmass import Context, Estimate, Table
from proofmass.fitting import jacobian
from proofmass_plugins.calibration.ferraris.fit import KnownTurn, turn_weights
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.calibration.two_loggers import skew_error
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.poses.directions import expanded_degrees, standard_radians
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    CovariancePart,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter

if TYPE_CHECKING:
    from proofmass_plugins.toolkit.clock_match import ClockMatch

_UNEQUAL_TURNS = 0.02  # of the angle, or 7° of a full turn: too much to be the error of a stop


class AngleError(NamedTuple):
    """A standard deviation in radians, with the degrees of freedom that it is known to."""

    std: float
    dof: float


def tilt_error(poses: Table, gravity: Array, tilt_deg: float | None) -> AngleError:
    """Give the stated tilt, or else put all the scatter of the faces down to tilt."""
    if tilt_deg is not None:
        return AngleError(standard_radians(tilt_deg), np.inf)
    up = poses.array(poses.metadata["reference"])
    design = np.column_stack([up, np.ones(len(up))])
    residuals = gravity - design @ np.linalg.lstsq(design, gravity)[0]
    dof = 2 * (len(up) - 4)  # a face tilts two ways, and each component has four parameters
    return AngleError(np.sqrt(np.sum(residuals**2) / dof) / poses.metadata["gravity"], dof)


def angle_error(
    turns: list[KnownTurn],
    matrix: Array,
    tolerance_deg: float | None,
    tilt: AngleError,
    ctx: Context,
) -> tuple[AngleError, str]:
    """Give the error of a turn's angle, and a sentence that says where it comes from."""
    if len(turns) == 3 and tolerance_deg is None:
        assumed = f"±{expanded_degrees(tilt.std):.2g}°"
        ctx.warn(
            "angle_assumed",
            "one turn per axis cannot show how exact its angle is, so it was taken to be as good "
            f"as the faces, {assumed}; state `angle_tolerance_deg`, or repeat the turns",
        )
        return tilt, f"That assumes turns exact to {assumed}."
    stated = standard_radians(tolerance_deg or 0) ** 2
    residuals = np.array([matrix[t.axis] @ t.integral - t.angle for t in turns])
    noise = np.array([matrix[t.axis] ** 2 @ t.variance for t in turns])
    test = assess_scatter(
        np.eye(3)[[turn.axis for turn in turns]][:, None],
        residuals[:, None],
        (noise + stated)[:, None, None],
        [np.ones((len(turns), 1, 1))],
        complete=tolerance_deg is not None,
    )
    std = np.sqrt(stated + test.excess[0])
    found = f"±{expanded_degrees(std):.2g}°"
    if test.deserves_warning or np.abs(residuals / [t.angle for t in turns]).max() > _UNEQUAL_TURNS:
        ctx.warn(
            "excess_scatter",
            f"repeated turns differ by {found}, so the intervals were widened; check that all "
            "go through `angle_deg`",
        )
    source = "as their scatter shows" if test.widened else "as stated"
    return AngleError(std, test.dof), f"The turns are exact to {found}, {source}."


def parameter_errors(
    turns: list[KnownTurn],
    matrix: Array,
    bias: TurnBias,
    accelerometer: Estimate,
    angle: AngleError,
    tilt: AngleError,
    clock: "ClockMatch | None",
    size: int,
) -> CombinedErrors:
    """Give the errors of the first ``size`` parameters: A, the offset and the g-sensitivity."""
    # A changes by -A (change of a turn's integral) (that turn's weights) A.
    by_integral = np.zeros((21, len(turns), 3))
    by_integral[:9] = -np.einsum("ij,mk->ikmj", matrix, turn_weights(turns) @ matrix).reshape(
        9, -1, 3
    )
    exposures = np.array([turn.exposure for turn in turns])
    by_bias = -np.einsum("rmj,mq->rjq", by_integral, exposures).reshape(21, 12)
    by_bias[9:] = np.eye(12)[[0, 4, 8, 1, 2, 3, 5, 6, 7, 9, 10, 11]]
    by_integral, by_fit = by_integral[:size], _accelerometer_jacobian(bias.at_rest, accelerometer)
    by_turn, along = by_integral @ np.linalg.inv(matrix), np.eye(3)[[turn.axis for turn in turns]]
    sizes, by_fit = np.array([[turn.angle] for turn in turns]), by_fit[:size]
    parts = [
        CovariancePart(
            covariance_from(by_integral * np.sqrt([t.variance for t in turns])), np.inf, "noise"
        ),
        CovariancePart(covariance_from(by_turn * along * angle.std), angle.dof, "turn angle"),
        CovariancePart(covariance_from(by_turn * (1 - along) * sizes * tilt.std), tilt.dof, "tilt"),
        CovariancePart(
            by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof, "accelerometer"
        ),
    ]
    # The clocks' offset adds nothing: a turn ends with the acceleration that it began with.
    parts += [skew_error(clock, matrix, size)] if clock else []
    from_bias = bias.errors(by_bias[:size].reshape(-1, 3, 4), -by_integral * exposures[:, :1])
    return CombinedErrors([from_bias], parts)


def _accelerometer_jacobian(bias: GyroBias, accelerometer: Estimate) -> Array:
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

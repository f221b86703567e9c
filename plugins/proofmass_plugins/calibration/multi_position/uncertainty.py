"""The covariance of a gyroscope's calibration from the turns between rests."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from proofmass import Estimate, Table
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.imu_logs import specific_force
from proofmass_plugins.calibration.multi_position.fit import Propagation, TurnSequence
from proofmass_plugins.calibration.multi_position.integration import jacobian
from proofmass_plugins.calibration.multi_position.turns import LoggedTurn
from proofmass_plugins.calibration.pose_tables import free_history
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.calibration.two_loggers import skew_error
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    CovariancePart,
    ScatterErrors,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

if TYPE_CHECKING:
    from proofmass_plugins.toolkit.clock_match import ClockMatch


class _Effects(NamedTuple):
    """How errors reach the residuals of m turns through their steps.

    Attributes
    ----------
    by_terms
        The derivatives by the bias's terms, shape (m, 2, 3, 4). Those by the offset are also those
        by the turn's own shift.
    by_lag
        Those by a lag of the acceleration whose effect on the gyroscope is subtracted, (m, 2).
    noise
        The covariance from the gyroscope's noise and rounding, shape (m, 2, 2).
    """

    by_terms: Array
    by_lag: Array
    noise: Array


def parameter_errors(
    turns: list[LoggedTurn],
    sequence: TurnSequence,
    propagation: Propagation,
    bias: TurnBias,
    poses: Table,
    accelerometer: Estimate,
    clock: "ClockMatch | None",
) -> tuple[CombinedErrors, ScatterTest]:
    """Give the errors of A and the offset: from the turns, bias, accelerometer and clocks."""
    design, count = propagation.design, len(turns)
    gain = -np.kron(np.eye(3), propagation.matrix.T) @ np.linalg.pinv(design.reshape(-1, 9))
    gain = np.vstack([gain, np.zeros((3, 2 * count))])

    effects = _effects(turns, sequence, propagation.matrix, bias.at_rest, clock is not None)
    by_fit, by_raw = _accelerometer_jacobian(turns, propagation, poses, accelerometer)
    raw_u = np.nan_to_num(poses.uncertainties(poses.metadata["channels"]))
    by_rest = by_raw * raw_u[_rests_around(turns)][:, None]
    own, shapes = effects.noise, _excess_shapes(design)
    stated = own + _from_bias(effects, bias) + np.einsum("mtri,msri->mts", by_rest, by_rest)
    stated += by_fit @ np.nan_to_num(accelerometer.covariance) @ by_fit.swapaxes(1, 2)
    history = _accelerometer_history(turns, poses, accelerometer, by_raw)
    test = assess_scatter(design, propagation.residuals, stated, shapes, bool(own.any()), history)

    rows = gain.reshape(12, count, 2)
    noise, *by_shape = (
        np.einsum("amt,mts,bms->ab", rows, blocks, rows)
        for blocks in (test.inflated(own, shapes), *shapes)
    )
    of_rests = _from_rests(np.einsum("amt,mtri->mrai", rows, by_rest), turns, len(poses))
    of_turns = ScatterErrors(
        noise + of_rests, test, by_shape, rows, stated={"accelerometer": of_rests}
    )
    by_terms, by_fit = np.tensordot(rows, effects.by_terms), np.tensordot(rows, by_fit)
    by_terms[9:, :, 0] = np.eye(3)
    from_bias = bias.errors(by_terms, np.einsum("amt,mtc->amc", rows, effects.by_terms[..., 0]))
    parts = [
        CovariancePart(
            by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof, "accelerometer"
        )
    ]
    if clock:
        by_clock = gain @ _clock_jacobian(turns, effects.by_lag).reshape(-1, 2)
        parts.append(CovariancePart(by_clock @ clock.covariance @ by_clock.T, clock.dof, "clock"))
        parts.append(skew_error(clock, propagation.matrix, 12))
    return CombinedErrors([of_turns, from_bias], parts), test


def _excess_shapes(design: Array) -> list[Array]:
    """What the model lacks, such as nonlinearity or a lag, may or may not grow with the turn."""
    sizes = np.sum(design**2, axis=(1, 2))
    return list(np.array([sizes / sizes.mean(), np.ones(len(sizes))])[:, :, None, None] * np.eye(2))


def _effects(
    turns: list[LoggedTurn], sequence: TurnSequence, matrix: Array, bias: GyroBias, lags: bool
) -> _Effects:
    """Go through the turns once more. ``by_lag`` stays zero unless the accelerometer ``lags``."""
    count, coupling = len(turns), matrix @ bias.terms[:, 1:]
    found = _Effects(np.empty((count, 2, 3, 4)), np.zeros((count, 2)), np.empty((count, 2, 2)))
    to_raw = np.kron(np.eye(2), matrix.T)
    for at, sensitivities in enumerate(sequence.sensitivities(matrix)):
        turn, densities = turns[at].turn, turns[at].densities
        by_raw = (to_raw @ sensitivities.reshape(-1, 6).T).reshape(2, 3, -1)
        exposures = np.vstack([turn.seconds, turn.gravity.T * turn.seconds])
        found.by_terms[at] = -by_raw @ exposures.T
        found.noise[at] = covariance_from(by_raw * np.sqrt(densities.T * turn.seconds))
        if lags:
            by_change = jacobian(sensitivities, np.gradient(turn.gravity, axis=0))
            found.by_lag[at] = np.tensordot(by_change, coupling)
    return found


def _from_bias(effects: _Effects, bias: TurnBias) -> Array:
    """Give the covariance that the bias's errors add to each turn, shape (m, 2, 2)."""
    by_errors = np.concatenate([effects.by_terms, effects.by_terms[..., :1]], axis=3).swapaxes(1, 2)
    return np.sum(by_errors @ bias.covariances() @ by_errors.swapaxes(2, 3), axis=1)


def _from_rests(effects: Array, turns: list[LoggedTurn], rests: int) -> Array:
    """Give the covariance from the rests, whose ``effects`` through each turn are (m, 2, p, 3)."""
    totals = np.zeros((rests, *effects.shape[2:]))
    np.add.at(totals, _rests_around(turns), effects)  # neighbouring turns share a rest
    return covariance_from(totals.swapaxes(0, 1))


def _rests_around(turns: list[LoggedTurn]) -> NDArray[np.intp]:
    """Give the rows of the rests before and after each turn, shape (m, 2)."""
    return np.array([(logged.row, logged.row + 1) for logged in turns])


def _clock_jacobian(turns: list[LoggedTurn], by_lag: Array) -> Array:
    """Differentiate the residuals by the clocks' offset and skew, shape (m, 2, 2)."""
    times = np.array([logged.section.start_s for logged in turns])
    return np.stack([by_lag, by_lag * (times - times.mean())[:, None]], axis=2)


def _accelerometer_history(
    turns: list[LoggedTurn], poses: Table, accelerometer: Estimate, by_raw: Array
) -> History:
    """Give each turn the history of the rest before it: drift tilts gravity in both its rests."""
    rows = np.array([logged.row for logged in turns])
    gravity = specific_force(poses.array(poses.metadata["channels"])[rows], accelerometer)
    up = gravity / np.linalg.norm(gravity, axis=1, keepdims=True)
    history = free_history(poses, rows, accelerometer["A"].value, up)
    return history.acting(by_raw.sum(axis=2))


def _accelerometer_jacobian(
    turns: list[LoggedTurn], propagation: Propagation, poses: Table, accelerometer: Estimate
) -> tuple[Array, Array]:
    """Differentiate the residuals by the accelerometer's parameters, and by the rests' readings.

    Shapes are (m, 2, 12) and, for the rests before and after each turn, (m, 2, 2, 3).
    """
    channels, matrix = poses.metadata["channels"], accelerometer["A"].value
    centred = poses.array(channels)[_rests_around(turns)] - accelerometer["offset"].value
    by_gravity = np.stack([propagation.tangents @ propagation.rotations, -propagation.tangents], 2)
    by_gravity /= poses.metadata["magnitude"]
    by_matrix = np.einsum("mtri,mrj->mtij", by_gravity, centred).reshape(-1, 2, 9)
    by_fit = np.concatenate([by_matrix, -by_gravity.sum(axis=2) @ matrix], axis=2)
    return by_fit, by_gravity @ matrix

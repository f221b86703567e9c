"""The covariance of a gyroscope's calibration from the turns between rests."""

import numpy as np

from proofmass import Estimate, Table
from proofmass_plugins.calibration.gyro_bias import GyroBias, TurnBias
from proofmass_plugins.calibration.imu_logs import specific_force
from proofmass_plugins.calibration.multi_position.fit import Propagation, TurnSequence
from proofmass_plugins.calibration.multi_position.turns import LoggedTurn
from proofmass_plugins.calibration.pose_tables import free_history
from proofmass_plugins.calibration.two_loggers import skew_error
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match import ClockMatch
from proofmass_plugins.toolkit.uncertainty.draws import (
    CombinedErrors,
    CovariancePart,
    ScatterErrors,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter


def parameter_errors(
    turns: list[LoggedTurn],
    sequence: TurnSequence,
    propagation: Propagation,
    bias: TurnBias,
    poses: Table,
    accelerometer: Estimate,
    clock: ClockMatch | None,
) -> tuple[CombinedErrors, ScatterTest]:
    """Give the errors of A and the offset: from the turns, bias, accelerometer and clocks."""
    design, count = sequence.design(propagation), len(turns)
    gain = -np.kron(np.eye(3), propagation.matrix.T) @ np.linalg.pinv(design.reshape(-1, 9))
    gain = np.vstack([gain, np.zeros((3, 2 * count))])

    by_terms, by_shift = _bias_jacobian(sequence, propagation)
    by_fit, by_raw = _accelerometer_jacobian(turns, propagation, poses, accelerometer)
    by_rest = by_raw * np.nan_to_num(poses.uncertainties(poses.metadata["channels"]))
    shared = bias.covariance(by_terms, by_shift) + covariance_from(by_rest)
    shared += by_fit @ np.nan_to_num(accelerometer.covariance) @ by_fit.T
    own, shapes = _gyro_noise(turns, sequence, propagation), _excess_shapes(design)
    stated = own + np.einsum("mtms->mts", shared.reshape(count, 2, count, 2))
    history = _accelerometer_history(turns, poses, accelerometer, by_raw)
    test = assess_scatter(design, propagation.residuals, stated, shapes, bool(own.any()), history)

    rows = gain.reshape(12, count, 2)
    noise, *by_shape = (
        np.einsum("amt,mts,bms->ab", rows, blocks, rows)
        for blocks in (test.inflated(own, shapes), *shapes)
    )
    of_rests = covariance_from(np.tensordot(gain, by_rest, 1))
    of_turns = ScatterErrors(
        noise + of_rests, test, by_shape, rows, stated={"accelerometer": of_rests}
    )
    by_terms, by_fit = np.tensordot(gain, by_terms, 1), gain @ by_fit
    by_terms[9:, :, 0] = np.eye(3)
    from_bias = bias.errors(by_terms, np.tensordot(gain, by_shift, 1))
    parts = [
        CovariancePart(
            by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof, "accelerometer"
        )
    ]
    if clock:
        by_clock = gain @ _clock_jacobian(turns, sequence, propagation, bias.at_rest).reshape(-1, 2)
        parts.append(CovariancePart(by_clock @ clock.covariance @ by_clock.T, clock.dof, "clock"))
        parts.append(skew_error(clock, propagation.matrix, 12))
    return CombinedErrors([of_turns, from_bias], parts), test


def _excess_shapes(design: Array) -> list[Array]:
    """What the model lacks, such as nonlinearity or a lag, may or may not grow with the turn."""
    sizes = np.sum(design**2, axis=(1, 2))
    return list(np.array([sizes / sizes.mean(), np.ones(len(sizes))])[:, :, None, None] * np.eye(2))


def _bias_jacobian(sequence: TurnSequence, propagation: Propagation) -> tuple[Array, Array]:
    """Differentiate the residuals by the bias's terms, (2m, 3, 4), and its shifts, (2m, m, 3)."""
    force = np.column_stack([np.ones(len(sequence.seconds)), sequence.gravity])
    by_rate = sequence.jacobian(propagation, force * sequence.seconds[:, None])
    by_terms = -np.einsum("mtiq,ij->mtjq", by_rate, propagation.matrix).reshape(-1, 3, 4)
    own_turn = np.repeat(np.eye(len(by_rate)), 2, axis=0)
    return by_terms, own_turn[:, :, None] * by_terms[:, None, :, 0]


def _clock_jacobian(
    turns: list[LoggedTurn], sequence: TurnSequence, propagation: Propagation, bias: GyroBias
) -> Array:
    """Differentiate the residuals by the clocks' offset and skew, shape (m, 2, 2).

    A lag shifts the acceleration whose effect on the gyroscope is subtracted.
    """
    changes = np.concatenate([np.gradient(turn.gravity, axis=0) for turn in sequence.turns])
    coupling = propagation.matrix @ bias.terms[:, 1:]
    by_lag = np.einsum("mtiq,iq->mt", sequence.jacobian(propagation, changes), coupling)
    times = np.array([logged.section.start_s for logged in turns])
    return np.stack([by_lag, by_lag * (times - times.mean())[:, None]], axis=2)


def _gyro_noise(turns: list[LoggedTurn], sequence: TurnSequence, propagation: Propagation) -> Array:
    """Give the covariance that the gyroscope's noise and rounding add to each turn, (m, 2, 2)."""
    variances = np.concatenate([logged.densities for logged in turns]) * sequence.seconds[:, None]
    effects = propagation.sensitivities @ propagation.matrix * np.sqrt(variances)[:, None]
    return sequence.totals(effects @ effects.swapaxes(1, 2))


def _accelerometer_history(
    turns: list[LoggedTurn], poses: Table, accelerometer: Estimate, by_raw: Array
) -> History:
    """Give each turn the history of the rest before it: drift tilts gravity in both its rests."""
    rows = np.array([logged.row for logged in turns])
    gravity = specific_force(poses.array(poses.metadata["channels"])[rows], accelerometer)
    up = gravity / np.linalg.norm(gravity, axis=1, keepdims=True)
    history = free_history(poses, rows, accelerometer["A"].value, up)
    return history.acting(by_raw.sum(axis=1).reshape(-1, 2, 3))


def _accelerometer_jacobian(
    turns: list[LoggedTurn], propagation: Propagation, poses: Table, accelerometer: Estimate
) -> tuple[Array, Array]:
    """Differentiate the residuals by the accelerometer's parameters, and by the rests' readings.

    Shapes are (2m, 12) and (2m, rests, 3). Neighbouring turns share a rest.
    """
    channels, matrix = poses.metadata["channels"], accelerometer["A"].value
    centred = poses.array(channels) - accelerometer["offset"].value
    by_gravity = np.zeros((len(turns), 2, len(poses), 3))
    for index, logged in enumerate(turns):
        by_gravity[index, :, logged.row] = (
            propagation.tangents[index] @ propagation.rotations[index]
        )
        by_gravity[index, :, logged.row + 1] = -propagation.tangents[index]
    by_gravity /= poses.metadata["magnitude"]
    by_matrix = np.einsum("mtri,rj->mtij", by_gravity, centred).reshape(-1, 2, 9)
    by_fit = np.concatenate([by_matrix, -by_gravity.sum(axis=2) @ matrix], axis=2)
    return by_fit.reshape(-1, 12), (by_gravity @ matrix).reshape(-1, len(poses), 3)

"""The covariance of a gyroscope's calibration from the turns between rests."""

import numpy as np

from proofmass import Estimate, Table
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.multi_position.fit import Propagation, TurnSequence
from proofmass_plugins.calibration.multi_position.turns import LoggedTurn
from proofmass_plugins.calibration.two_loggers import skew_error
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clock_match import ClockMatch
from proofmass_plugins.toolkit.uncertainty.draws import (
    CovariancePart,
    IndependentErrors,
    covariance_from,
)
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter


def parameter_errors(
    turns: list[LoggedTurn],
    sequence: TurnSequence,
    propagation: Propagation,
    bias: GyroBias,
    poses: Table,
    accelerometer: Estimate,
    clock: ClockMatch | None,
) -> tuple[IndependentErrors, ScatterTest]:
    """Give the covariances of A and the offset: from the bias, accelerometer, turns and clocks."""
    design, count = sequence.design(propagation), len(turns)
    gain = -np.kron(np.eye(3), propagation.matrix.T) @ np.linalg.pinv(design.reshape(-1, 9))
    gain = np.vstack([gain, np.zeros((3, 2 * count))])

    force = np.column_stack([np.ones(len(sequence.seconds)), sequence.gravity])
    by_rate = sequence.jacobian(propagation, force * sequence.seconds[:, None])
    by_bias = -np.einsum("mtiq,ij->mtjq", by_rate, propagation.matrix).reshape(count, 2, 12)
    by_fit, by_rest = _accelerometer_jacobian(turns, propagation, poses, accelerometer)
    own = _gyro_noise(sequence, propagation, bias, by_bias[:, :, ::4])
    shared = [(by_bias, bias.joint_covariance), (by_fit, accelerometer.covariance)]
    stated = own + by_rest @ by_rest.transpose(0, 2, 1)
    stated = stated + sum(s @ np.nan_to_num(c) @ s.transpose(0, 2, 1) for s, c in shared)

    # What the model lacks, such as nonlinearity or a lag, may or may not grow with the turn.
    sizes = np.sum(design**2, axis=(1, 2))
    shapes = np.array([sizes / sizes.mean(), np.ones(count)])[:, :, None, None] * np.eye(2)
    test = assess_scatter(
        design, propagation.residuals, stated, list(shapes), complete=bool(own.any())
    )
    own = test.inflated(own, list(shapes))

    rows, by_rest = gain.reshape(12, count, 2), gain @ by_rest.reshape(2 * count, -1)
    by_bias, by_fit = (gain @ by_input.reshape(2 * count, 12) for by_input in (by_bias, by_fit))
    by_bias[9:, ::4] = np.eye(3)
    from_turns = np.einsum("amt,mts,bms->ab", rows, own, rows) + covariance_from(by_rest)
    parts = [
        CovariancePart(from_turns, test.dof),
        CovariancePart(by_bias @ bias.joint_covariance @ by_bias.T, bias.dof),
        CovariancePart(by_fit @ accelerometer.covariance @ by_fit.T, accelerometer.dof),
    ]
    if clock:
        by_clock = gain @ _clock_jacobian(turns, sequence, propagation, bias).reshape(-1, 2)
        parts.append(CovariancePart(by_clock @ clock.covariance @ by_clock.T, clock.dof))
        parts.append(skew_error(clock, propagation.matrix, 12))
    return IndependentErrors(parts), test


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


def _gyro_noise(
    sequence: TurnSequence, propagation: Propagation, bias: GyroBias, by_offset: Array
) -> Array:
    """Give the covariance that the gyroscope's noise and wander add to each turn, (m, 2, 2)."""
    sensitivities = propagation.sensitivities @ (propagation.matrix * np.sqrt(bias.density))
    white = sequence.totals(
        np.einsum("nti,nsi,n->nts", sensitivities, sensitivities, sequence.seconds)
    )
    return white + by_offset * bias.wander @ by_offset.transpose(0, 2, 1)


def _accelerometer_jacobian(
    turns: list[LoggedTurn], propagation: Propagation, poses: Table, accelerometer: Estimate
) -> tuple[Array, Array]:
    """Differentiate the residuals by the accelerometer's parameters, and by the rests' noise.

    Shapes are (m, 2, 12) and (m, 2, 3 rests). Neighbouring turns share a rest.
    """
    channels, matrix = poses.metadata["channels"], accelerometer["A"].value
    centred = poses.array(channels) - accelerometer["offset"].value
    u = np.nan_to_num(poses.uncertainties(channels))
    by_gravity = np.zeros((len(turns), 2, len(poses), 3))
    for index, logged in enumerate(turns):
        by_gravity[index, :, logged.row] = (
            propagation.tangents[index] @ propagation.rotations[index]
        )
        by_gravity[index, :, logged.row + 1] = -propagation.tangents[index]
    by_gravity /= poses.metadata["magnitude"]
    by_matrix = np.einsum("mtri,rj->mtij", by_gravity, centred).reshape(-1, 2, 9)
    by_fit = np.concatenate([by_matrix, -by_gravity.sum(axis=2) @ matrix], axis=2)
    return by_fit, (by_gravity @ matrix * u).reshape(len(turns), 2, -1)

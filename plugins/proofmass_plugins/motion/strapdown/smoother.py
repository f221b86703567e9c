"""The Rauch-Tung-Striebel smoother of the filter's errors, over one block of epochs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.motion.strapdown.loops import (
    ACCELEROMETER,
    DYNAMIC,
    ERRORS,
    GRAVITY,
    LENGTH,
    TILT,
    History,
)
from proofmass_plugins.motion.strapdown.mechanisation import ATTITUDE
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.rotations import from_rotation_vectors, product

# The dynamic errors and the biases. All others are constant, so their gain is the identity's row.
_CHANGING = np.r_[:DYNAMIC, ACCELEROMETER + 3 : GRAVITY : 4]
_ROUNDING = 16 * np.finfo(float).eps  # added to a correlation matrix, which may be singular
_LEAST_VARIANCE = 1e-300


@dataclass(frozen=True)
class Gains:
    """How each of n epochs follows from the next. Rows are those of the errors that change.

    Attributes
    ----------
    gains, remainders
        The smoother's gain, shape (n, 16, errors), and the covariance that would remain if the
        next epoch's errors were known, shape (n, 16, 16).
    corrections
        What the filter fed back at the next epoch, shape (n, errors).
    """

    gains: Array
    remainders: Array
    corrections: Array

    @classmethod
    def of(cls, first: Array, history: History) -> "Gains":
        """Take the history of n epochs, and the covariance at the epoch before them."""
        after, jacobians, noise = (part.reshape(len(part), -1, ERRORS) for part in history[:3])
        covariances = np.concatenate([first.reshape(1, ERRORS, ERRORS), after[:-1]])
        jacobians = jacobians[:, :DYNAMIC]
        predicted = covariances.copy()
        predicted[:, :DYNAMIC] = jacobians @ covariances
        cross_covariances = predicted[:, :, _CHANGING]
        predicted[:, :, :DYNAMIC] = predicted @ jacobians.mT
        predicted += noise
        gains = np.ascontiguousarray(_solved(predicted, cross_covariances).mT)
        # Joseph's form, (I - C F) P (I - C F)' + C Q C', subtracts no covariances from each other.
        left = np.eye(ERRORS)[_CHANGING] - gains[:, :, :DYNAMIC] @ jacobians
        left[:, :, DYNAMIC:] -= gains[:, :, DYNAMIC:]
        return cls(gains, left @ covariances @ left.mT + gains @ noise @ gains.mT, history[3])

    def smooth(self, error: Array, covariance: Array) -> tuple[Array, Array]:
        """Take the last epoch's smoothed error and covariance back to the first, in place.

        Gives the dynamic errors at the start and end of each interval, shape (n, 2, 10), and their
        covariances at its start, shape (n, 10, 10).
        """
        count, corner = len(self.gains), np.ix_(_CHANGING, _CHANGING)
        errors, covariances = np.empty((count, 2, DYNAMIC)), np.empty((count, DYNAMIC, DYNAMIC))
        for at in reversed(range(count)):
            gain = self.gains[at]
            error += self.corrections[at]
            errors[at, 1] = error[:DYNAMIC]
            error[_CHANGING] = gain @ error
            rows = gain @ covariance
            covariance[_CHANGING], covariance[:, _CHANGING] = rows, rows.T
            covariance[corner] = rows @ gain.T + self.remainders[at]
            errors[at, 0], covariances[at] = error[:DYNAMIC], covariance[:DYNAMIC, :DYNAMIC]
        return errors, (covariances + covariances.mT) / 2


def _solved(covariances: Array, right: Array) -> Array:
    """Solve with each of ``covariances``, which are overwritten. No variance gives no gain."""
    diagonal = covariances.reshape(len(covariances), -1)[:, :: ERRORS + 1]
    known = diagonal > _LEAST_VARIANCE
    scales = (known / np.sqrt(np.where(known, diagonal, 1)))[:, :, None]
    covariances *= scales
    covariances *= scales.mT
    diagonal[:] = 1 + _ROUNDING
    return scales * np.linalg.solve(covariances, scales * right)


def correct(states: Array, edges: NDArray[np.int64], errors: Array) -> None:
    """Feed back errors that change linearly between the states ``edges``, as `Gains` gives them."""
    for chunk in chunks(edges[-1] - edges[0]):
        rows = edges[0] + np.arange(chunk.start, chunk.stop)
        interval = np.searchsorted(edges, rows, "right") - 1
        shares = (rows - edges[interval]) / np.diff(edges)[interval]
        start, end = errors[interval, 0], errors[interval, 1]
        between, part = start + (end - start) * shares[:, None], states[edges[0] :][chunk]
        part[:, :TILT] += between[:, :TILT]
        attitude = part[:, ATTITUDE : ATTITUDE + 4]
        attitude[:] = product(from_rotation_vectors(between[:, TILT:LENGTH]), attitude)

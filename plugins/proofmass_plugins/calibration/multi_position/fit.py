"""Fitting a gyroscope's matrix so that it propagates gravity from each rest to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from proofmass.fitting import in_parallel
from proofmass_plugins.calibration.multi_position.integration import Integration, Turn
from proofmass_plugins.toolkit.arrays import Array

_BATCH_STEPS = 1 << 14  # a batch's arrays then stay in a processor's cache
_MOST_ITERATIONS = 30
_LONGEST_STEP = 0.3  # a longer Gauss-Newton step goes beyond where the linearisation holds
_CLOSE = 0.05  # radians: a fit with smaller residuals has found the right minimum


@dataclass(frozen=True)
class Propagation:
    """Gravity, propagated through each of m turns with one matrix.

    Attributes
    ----------
    residuals
        Its difference from the measured direction, in radians along ``tangents``: shape (m, 2).
    rotations
        From the body's frame before each turn to that after it, shape (m, 3, 3).
    design
        The residuals' derivatives by E, for the matrix (I + E) A: shape (m, 2, 9).
    converged
        Whether the matrix is that of a fit which converged.
    """

    matrix: Array
    residuals: Array
    tangents: Array
    rotations: Array
    design: Array
    converged: bool = False

    @property
    def median_error(self) -> float:
        """The median residual in radians."""
        return float(np.median(np.linalg.norm(self.residuals, axis=1)))


class TurnSequence:
    """Turns that are integrated in ``batches``, so that little more than they is in memory."""

    def __init__(self, turns: Sequence[Turn]) -> None:
        self.turns = list(turns)
        ends = np.cumsum([len(turn.seconds) for turn in turns])
        firsts = np.unique(ends // _BATCH_STEPS, return_index=True)[1].tolist()
        self.batches = [slice(*edges) for edges in pairwise([*firsts, len(turns)])]

    def sensitivities(self, matrix: Array) -> Iterator[Array]:
        """Give the `Integration.sensitivities` of every turn."""
        for batch in in_parallel(lambda b: Integration(self.turns[b], matrix), self.batches):
            yield from batch.sensitivities()

    def propagate(self, matrix: Array) -> Propagation:
        """Integrate every turn with this matrix, in radians per raw unit and second."""

        def integrate(batch: slice) -> tuple[Array, ...]:
            found = Integration(self.turns[batch], matrix)
            return found.residuals, found.tangents, found.rotations, found.design()

        parts = zip(*in_parallel(integrate, self.batches), strict=True)
        residuals, tangents, rotations, design = map(np.concatenate, parts)
        return Propagation(matrix, residuals, tangents, rotations, design)

    def refine(self, matrix: Array, robust: bool = False) -> Propagation:
        """Take damped Gauss-Newton steps. ``robust`` gives less weight to large residuals."""
        best = self.propagate(matrix)
        for _ in range(_MOST_ITERATIONS):
            angle_errors = np.linalg.norm(best.residuals, axis=1, keepdims=True)
            limit = 2 * best.median_error + 1e-12 if robust else np.inf
            weights = 1 / np.sqrt(1 + (angle_errors / limit) ** 2)
            design = (best.design * weights[:, :, None]).reshape(-1, 9)
            change = -np.linalg.lstsq(design, (best.residuals * weights).ravel(), rcond=1e-4)[0]
            length = np.abs(change).max()
            if length < max((1e-1 if robust else 1e-3) * best.median_error, 1e-10):
                return replace(best, converged=True)
            change *= min(1, _LONGEST_STEP / length)
            best = self.propagate(best.matrix + change.reshape(3, 3) @ best.matrix)
        return best

    def first_guess(self) -> Array:
        """Find a rough matrix, whatever the gyroscope's unit and however its axes are wired."""
        coarse, trials = TurnSequence([turn.coarse() for turn in self.turns]), []
        for guess in coarse._guesses():
            trials.append(coarse.refine(guess, robust=True))
            if trials[-1].median_error < _CLOSE:
                break
        return min(trials, key=lambda trial: trial.median_error).matrix

    def _guesses(self) -> Iterator[Array]:
        # Gravity's direction u changes by u × ω. With u from the accelerometer, which is only
        # rough during a turn, that is linear in the matrix.
        moments = np.array([_unit(turn.gravity).T @ turn.angles for turn in self.turns])
        crosses = np.cross(np.eye(3)[:, None], np.eye(3))
        design = np.einsum("aji,mak->mijk", crosses, moments).reshape(-1, 9)
        before, after = np.array([(t.before, t.after) for t in self.turns]).swapaxes(0, 1)
        linear = np.linalg.lstsq(design, (after - before).ravel(), rcond=1e-4)[0]
        yield from (linear.reshape(3, 3) * factor for factor in (1, 1.3, 0.75))
        swept = np.arccos(np.clip(np.sum(before * after, axis=1), -1, 1))
        totals = [turn.angles.sum(axis=0) for turn in self.turns]
        scale = np.sum(swept) / (np.linalg.norm(totals, axis=1).sum() or 1)
        yield from (np.eye(3) * scale * factor for factor in (1.2, 1.7, -1.2))


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)

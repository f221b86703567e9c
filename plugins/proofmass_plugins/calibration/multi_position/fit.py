"""Fitting a gyroscope's matrix so that it propagates gravity from each rest to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.rotations import (
    accumulate,
    from_rotation_vectors,
    perpendiculars,
    to_matrices,
)

_COARSE_STEPS = 40  # a turn, in the search for a starting point
_MOST_ITERATIONS = 30
_LONGEST_STEP = 0.3  # a longer Gauss-Newton step goes beyond where the linearisation holds
_CLOSE = 0.05  # radians: a fit with smaller residuals has found the right minimum


@dataclass(frozen=True)
class Turn:
    """The motion between two rests.

    Attributes
    ----------
    seconds
        The length of each step, shape (n,).
    angles
        The gyroscope's integral over each step, minus its bias, in raw units times seconds.
    gravity
        The acceleration in each step, shape (n, 3).
    before, after
        Gravity's direction in the two rests.
    """

    seconds: Array
    angles: Array
    gravity: Array
    before: Array
    after: Array

    @classmethod
    def sampled(
        cls, time: Array, rates: Array, gravity: Array, before: Array, after: Array
    ) -> "Turn":
        """Integrate samples between their stamps, along a cubic through the four nearest."""
        seconds = np.diff(time)
        # Stamps that come in bursts would give a slope of noise over next to no time.
        spread = np.r_[0, np.cumsum(np.maximum(seconds, seconds.mean() / 2))]
        slopes = np.gradient(rates, spread, axis=0)
        means = (rates[1:] + rates[:-1]) / 2 - np.diff(slopes, axis=0) * seconds[:, None] / 12
        return cls(
            seconds, means * seconds[:, None], (gravity[1:] + gravity[:-1]) / 2, before, after
        )

    @property
    def mean_gravity(self) -> Array:
        """The mean acceleration, shape (3,)."""
        return self.seconds @ self.gravity / self.seconds.sum()

    def without(self, rate: Array) -> "Turn":
        """Subtract a constant reading, shape (3,)."""
        return replace(self, angles=self.angles - np.outer(self.seconds, rate))

    def coarse(self) -> "Turn":
        """Give the same turn in a few steps, which is enough to look for a starting point."""
        starts = np.arange(0, len(self.seconds), -(-len(self.seconds) // _COARSE_STEPS))
        seconds, angles = (np.add.reduceat(part, starts) for part in (self.seconds, self.angles))
        gravity = (
            np.add.reduceat(self.gravity, starts) / np.diff([*starts, len(self.seconds)])[:, None]
        )
        return Turn(seconds, angles, gravity, self.before, self.after)


@dataclass(frozen=True)
class Propagation:
    """Gravity, propagated through each of m turns with one matrix.

    Attributes
    ----------
    residuals
        Its difference from the measured direction, in radians along ``tangents``: shape (m, 2).
    rotations
        From the body's frame before each turn to that after it, shape (m, 3, 3).
    sensitivities
        The change of a residual for a small turn of the body in each step, shape (steps, 2, 3).
    converged
        Whether the matrix is that of a fit which converged.
    """

    matrix: Array
    residuals: Array
    tangents: Array
    rotations: Array
    sensitivities: Array
    converged: bool = False

    @property
    def median_error(self) -> float:
        """The median residual in radians."""
        return float(np.median(np.linalg.norm(self.residuals, axis=1)))


class TurnSequence:
    """Turns laid end to end, so that all are integrated at once."""

    def __init__(self, turns: Sequence[Turn]) -> None:
        self.turns = list(turns)
        self.sizes = np.array([len(turn.seconds) for turn in turns])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.seconds = np.concatenate([turn.seconds for turn in turns])
        self.angles = np.concatenate([turn.angles for turn in turns])
        self.gravity = np.concatenate([turn.gravity for turn in turns])
        self.before = np.array([turn.before for turn in turns])
        self.after = np.array([turn.after for turn in turns])

    @cached_property
    def _tangents(self) -> Array:
        return perpendiculars(self.after)

    def totals(self, steps: Array) -> Array:
        """Add up, for each turn, values that are given for each step."""
        return np.add.reduceat(steps, self.starts)

    def jacobian(self, propagation: Propagation, inputs: Array) -> Array:
        """Differentiate the residuals by X, where each step turns by ``X @ input`` more.

        ``inputs`` has shape (steps, q), and the result (m, 2, 3, q).
        """
        sensitivities = propagation.sensitivities.reshape(-1, 6)
        spans = (slice(a, a + n) for a, n in zip(self.starts, self.sizes, strict=True))
        return np.array([sensitivities[s].T @ inputs[s] for s in spans]).reshape(
            len(self.sizes), 2, 3, -1
        )

    def design(self, propagation: Propagation) -> Array:
        """Differentiate the residuals by E, for the matrix (I + E) A: shape (m, 2, 9)."""
        return self.jacobian(propagation, self.angles @ propagation.matrix.T).reshape(-1, 2, 9)

    def propagate(self, matrix: Array) -> Propagation:
        """Integrate every turn with this matrix, in radians per raw unit and second."""
        steps = self.angles @ matrix.T
        # Rotations do not commute: the coning correction, from each step's neighbour.
        coning = np.cross(np.roll(steps, 1, axis=0), steps) / 12
        coning[self.starts] = 0
        attitudes = to_matrices(accumulate(from_rotation_vectors(steps + coning)))
        first, last = attitudes[self.starts], attitudes[self.starts + self.sizes]
        rotations = last.transpose(0, 2, 1) @ first
        predicted = np.einsum("mij,mj->mi", rotations, self.before)
        chords = np.einsum("mti,mi->mt", self._tangents, predicted)
        # As an angle, a residual keeps growing past 90°, which keeps the fit from settling there.
        sines = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
        residuals = (
            chords * (np.arctan2(sines, np.sum(predicted * self.after, axis=1)) / sines)[:, None]
        )
        by_rotation = np.cross(self._tangents, predicted[:, None]) @ last.transpose(0, 2, 1)
        sensitivities = (
            np.repeat(by_rotation, self.sizes, axis=0) @ (attitudes[1:] + attitudes[:-1]) / 2
        )
        return Propagation(matrix, residuals, self._tangents, rotations, sensitivities)

    def refine(self, matrix: Array, robust: bool = False) -> Propagation:
        """Take damped Gauss-Newton steps. ``robust`` gives less weight to large residuals."""
        best = self.propagate(matrix)
        for _ in range(_MOST_ITERATIONS):
            angle_errors = np.linalg.norm(best.residuals, axis=1, keepdims=True)
            limit = 2 * best.median_error + 1e-12 if robust else np.inf
            weights = 1 / np.sqrt(1 + (angle_errors / limit) ** 2)
            design = (self.design(best) * weights[:, :, None]).reshape(-1, 9)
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
        up = self.gravity / np.maximum(np.linalg.norm(self.gravity, axis=1, keepdims=True), 1e-300)
        crosses = np.cross(up[:, None, :], np.eye(3)).transpose(0, 2, 1)
        design = self.totals(crosses[..., None] * self.angles[:, None, None, :]).reshape(-1, 9)
        linear = np.linalg.lstsq(design, (self.after - self.before).ravel(), rcond=1e-4)[0]
        yield from (linear.reshape(3, 3) * factor for factor in (1, 1.3, 0.75))
        swept = np.arccos(np.clip(np.sum(self.before * self.after, axis=1), -1, 1))
        scale = np.sum(swept) / (np.linalg.norm(self.totals(self.angles), axis=1).sum() or 1)
        yield from (np.eye(3) * scale * factor for factor in (1.2, 1.7, -1.2))

"""Integrating a gyroscope through turns, to propagate gravity from one rest to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.rotations import (
    accumulate,
    from_rotation_vectors,
    perpendiculars,
    to_matrices,
)

_COARSE_STEPS = 40  # a turn, in the search for a starting point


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
        return cls._of(seconds, rates, np.gradient(rates, spread, axis=0), gravity, before, after)

    @classmethod
    def evenly_sampled(
        cls, interval: float, rates: Array, gravity: Array, before: Array, after: Array
    ) -> "Turn":
        """Do as `sampled`, with samples ``interval`` seconds apart."""
        seconds = np.broadcast_to(interval, len(rates) - 1)
        return cls._of(seconds, rates, np.gradient(rates, interval, axis=0), gravity, before, after)

    @classmethod
    def _of(
        cls,
        seconds: Array,
        rates: Array,
        slopes: Array,
        gravity: Array,
        before: Array,
        after: Array,
    ) -> "Turn":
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
        return replace(self, angles=self.angles - np.outer(rate, self.seconds).T)

    def coarse(self) -> "Turn":
        """Give the same turn in a few steps, which is enough to look for a starting point."""
        starts = np.arange(0, len(self.seconds), -(-len(self.seconds) // _COARSE_STEPS))
        seconds, angles = (np.add.reduceat(part, starts) for part in (self.seconds, self.angles))
        gravity = (
            np.add.reduceat(self.gravity, starts) / np.diff([*starts, len(self.seconds)])[:, None]
        )
        return Turn(seconds, angles, gravity, self.before, self.after)


class Integration:
    """A few turns, laid end to end and integrated at once with a matrix.

    ``residuals``, ``tangents`` and ``rotations`` are as in `Propagation`.
    """

    def __init__(self, turns: Sequence[Turn], matrix: Array) -> None:
        self._edges = np.cumsum([0, *(len(turn.seconds) for turn in turns)])
        self._steps = (matrix @ np.hstack([turn.angles.T for turn in turns])).T
        self._attitudes = _attitudes(self._steps, self._edges[:-1])
        first, last = self._attitudes[self._edges[:-1]], self._attitudes[self._edges[1:]]
        before, after = np.array([(turn.before, turn.after) for turn in turns]).swapaxes(0, 1)
        self.tangents, self.rotations = perpendiculars(after), last.transpose(0, 2, 1) @ first
        predicted = np.einsum("mij,mj->mi", self.rotations, before)
        chords = np.einsum("mti,mi->mt", self.tangents, predicted)
        # As an angle, a residual keeps growing past 90°, which keeps the fit from settling there.
        sines = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
        angles = np.arctan2(sines, np.sum(predicted * after, axis=1))
        self.residuals = chords * (angles / sines)[:, None]
        self._by_rotation = np.cross(self.tangents, predicted[:, None]) @ last.transpose(0, 2, 1)

    def sensitivities(self) -> Iterator[Array]:
        """Give, for each turn, its residual's change for a small turn of the body in each step.

        Each has the shape (steps, 2, 3).
        """
        attitudes = self._attitudes.reshape(-1, 9)
        factors = np.einsum("mti,jk->mijtk", self._by_rotation / 2, np.eye(3)).reshape(-1, 9, 6)
        for (start, stop), factor in zip(pairwise(self._edges.tolist()), factors, strict=True):
            halves = attitudes[start : stop + 1] @ factor
            yield (halves[1:] + halves[:-1]).reshape(-1, 2, 3)

    def design(self) -> Array:
        """Give the `Propagation.design`."""
        steps = np.split(self._steps, self._edges[1:-1])
        return np.array(list(map(jacobian, self.sensitivities(), steps))).reshape(-1, 2, 9)


def jacobian(sensitivities: Array, inputs: Array) -> Array:
    """Differentiate one turn's residual by X, where each step turns by ``X @ input`` more.

    ``inputs`` has shape (steps, q), and the result (2, 3, q).
    """
    return (sensitivities.reshape(-1, 6).T @ inputs).reshape(2, 3, -1)


def _attitudes(steps: Array, starts: NDArray[np.intp]) -> Array:
    """Give the attitude before and after each rotation vector, shape (steps + 1, 3, 3)."""
    # Rotations do not commute: the coning correction, from each step's neighbour.
    coning = np.zeros_like(steps)
    for i in range(3):
        coning[1:, i] = steps[:-1, i - 2] * steps[1:, i - 1] - steps[:-1, i - 1] * steps[1:, i - 2]
    coning[starts] = 0
    return to_matrices(accumulate(from_rotation_vectors(steps + coning / 12)))

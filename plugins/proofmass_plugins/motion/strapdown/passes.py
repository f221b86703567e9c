"""The filter's pass forward and the smoother's pass back, a block of epochs at a time.

The smoother needs 30 kB of history for each epoch. So the pass forward keeps only each block's
start, from which the pass back filters that block again. Only then are its states stored, so they
can take the place of its increments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.motion.earth import Site
from proofmass_plugins.motion.strapdown import loops, smoother
from proofmass_plugins.motion.strapdown.loops import DYNAMIC, ERRORS, JACOBIAN_ROWS
from proofmass_plugins.motion.strapdown.mechanisation import STATE
from proofmass_plugins.toolkit.arrays import Array

_BLOCK = 64  # epochs, whose history then stays in the processor's cache


@dataclass(frozen=True)
class Checkpoint:
    """The filter after an epoch, with the number of the last rest that it trusted."""

    state: Array
    constants: Array
    covariance: Array
    trusted: int = 0


@dataclass(frozen=True)
class Filtered:
    """A block of epochs: its states from the epoch before it, its history, scores and end."""

    states: Array
    history: loops.History
    scores: Array
    end: Checkpoint


@dataclass(frozen=True)
class Filter:
    """The filter of one record. The attributes are as for `loops.forward`, for all epochs."""

    steps: Array
    still: NDArray[np.bool_]
    site: Site
    roughness: tuple[float, float]
    epochs: loops.Epochs
    added: Array

    def run(self, block: slice, start: Checkpoint, keep: bool = True) -> Filtered:
        """Filter a block of epochs. Without ``keep`` only the scores and the end are of use."""
        edges, variances, rests, rolling = (part[block] for part in self.epochs)
        edges = np.r_[self.epochs[0][max(block.start - 1, 0)], edges]
        states = np.empty((edges[-1] - edges[0] + 1 if keep else 1, STATE))
        states[0], constants, covariance = start.state, start.constants.copy(), start.covariance
        covariance, rows = covariance.flatten(), len(rests) if keep else 1
        history = (
            np.empty((rows, ERRORS * ERRORS)),
            np.zeros((rows, JACOBIAN_ROWS * ERRORS)),
            np.zeros((rows, ERRORS * ERRORS)),
            np.empty((rows, ERRORS)),
        )
        scores, work = np.full((len(rests), 3), np.nan), np.empty(DYNAMIC * ERRORS)
        record = self.steps, self.still, self.site, self.roughness
        epochs, running = (edges, variances, rests, rolling), (constants, covariance)
        trusted = loops.forward(
            *record,
            epochs,
            self.added[block],
            start.trusted,
            running,
            states,
            history,
            scores,
            work,
        )
        end = Checkpoint(states[-1].copy(), constants, covariance.reshape(ERRORS, ERRORS), trusted)
        return Filtered(states, history, scores, end)

    @property
    def blocks(self) -> list[slice]:
        """The blocks of epochs, in order."""
        count = len(self.added)
        return [slice(first, min(first + _BLOCK, count)) for first in range(0, count, _BLOCK)]

    def may_be_smoothed(self, block: slice) -> bool:
        """Say whether a rest lies in or after the block."""
        return block.start <= self._last_in_rest

    @cached_property
    def _last_in_rest(self) -> int:
        return int(np.flatnonzero(self.epochs[2] >= 0).max(initial=0))

    def store(self, block: slice, found: Array, states: Array) -> None:
        """Copy a block's states, but for the last: its row holds the next block's increment."""
        stop = self.epochs[0][block.stop - 1]
        states[stop + 1 - len(found) : stop] = found[:-1]

    def smooth(
        self, checkpoints: list[Checkpoint], states: Array, covariances: Array
    ) -> Iterator[slice]:
        """Fill in the states and smooth the covariances, giving each block when it is done.

        ``checkpoints`` are the start of each block to be smoothed, and the end of the last.
        """
        blocks = list(zip(self.blocks, checkpoints[:-1], strict=False))[::-1]
        error, covariance = np.zeros(ERRORS), checkpoints[-1].covariance.copy()
        again = in_parallel(self._states_and_gains, blocks)
        for (block, _), (filtered, gains) in zip(blocks, again, strict=True):
            self.store(block, filtered, states)
            first, last = max(block.start - 1, 0), block.stop - 1
            with np.errstate(all="ignore"):  # a solution that has diverged is withheld later
                errors, covariances[first:last] = gains.smooth(error, covariance)
                smoother.correct(states, self.epochs[0][first : last + 1], errors)
            yield block

    def _states_and_gains(self, item: tuple[slice, Checkpoint]) -> tuple[Array, smoother.Gains]:
        block, start = item
        found = self.run(block, start)
        before, history = start.covariance, found.history
        if not block.start:  # no interval leads up to the first epoch
            covariances, jacobians, noise, corrections = history
            before = covariances[0]
            history = covariances[1:], jacobians[1:], noise[1:], corrections[1:]
        with np.errstate(all="ignore"):
            return found.states, smoother.Gains.of(before, history)

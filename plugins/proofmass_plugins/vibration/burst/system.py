"""The whitened equations of a burst fit, formed and factorised a few components at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.scratch import ScratchMatrix
from proofmass_plugins.vibration.burst.response import COEFFICIENTS, Excitation

_WIDTH = 32  # values counted for a component, which makes blocks that fit in the cache


def triangle_of(columns: ScratchMatrix) -> Array:
    """Give the R of the QR factorisation of ``columns.T``, from those of its blocks."""
    blocks = (columns[:, part].T for part in chunks(columns.shape[1], _WIDTH))
    return _triangle(np.vstack(list(in_parallel(_triangle, blocks))))


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


@dataclass(frozen=True)
class WhitenedSystem:
    """Cosine components of the columns and the target, with the response as further unknowns.

    The response's coefficients have a unit prior, which adds an equation for each. Only the first
    ``size`` columns take part.
    """

    columns: ScratchMatrix
    size: int
    target: Array
    variances: Array
    excitation: Excitation

    @cached_property
    def _factor(self) -> Array:
        """The R of the response's columns, the others and the target."""
        prior = np.eye(COEFFICIENTS, COEFFICIENTS + self.size + 1)
        return _triangle(np.vstack([*in_parallel(self._reduced, self._parts()), prior]))

    @property
    def response_root(self) -> Array:
        """The R of the response's columns alone."""
        return self._factor[:COEFFICIENTS, :COEFFICIENTS]

    @property
    def by_response(self) -> Array:
        """Each column and the target, projected on the response's orthonormal columns."""
        return self._factor[:COEFFICIENTS, COEFFICIENTS:].T

    @property
    def triangle(self) -> Array:
        """The R of the columns and the target, without what the response explains."""
        return self._factor[COEFFICIENTS:, COEFFICIENTS:]

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield components of the columns and the target, without what the response explains."""
        for part in self._parts():
            whitened, excited, response = self._whitened(part)
            whitened[:, excited] += self.prior_rows @ response
            yield part, whitened

    @cached_property
    def prior_rows(self) -> Array:
        """What the prior's equations add to `blocks`."""
        return np.asarray(-np.linalg.solve(self.response_root, self.by_response.T).T, float)

    def _parts(self) -> Iterator[slice]:
        return chunks(len(self.target), _WIDTH)

    def _whitened(self, part: slice) -> tuple[Array, NDArray[np.intp], Array]:
        """Give some components, which of them are excited, and the response's columns there."""
        std = np.sqrt(self.variances[part])
        among = slice(*np.searchsorted(self.excitation.bins, [part.start, part.stop]))
        excited = self.excitation.bins[among] - part.start
        whitened = np.vstack([self.columns[: self.size, part], self.target[part]]) / std
        return whitened, excited, self.excitation.columns(among) / std[excited]

    def _reduced(self, part: slice) -> Array:
        """Give a few equations that stand for those of some components."""
        whitened, excited, response = self._whitened(part)
        plain = _triangle(np.delete(whitened, excited, axis=1).T)
        with_response = _triangle(np.vstack([response, whitened[:, excited]]).T)
        return np.vstack([np.pad(plain, [(0, 0), (COEFFICIENTS, 0)]), with_response])

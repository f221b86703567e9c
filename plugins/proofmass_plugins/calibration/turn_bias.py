"""A gyroscope's bias in the turns, predicted from its rests by kriging.

The drift is a sum of a few hundred cosines at most, so no matrix has both a row and a column for
each rest or turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.uncertainty.draws import ScatterErrors, covariance_from
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest

_LEAST_NOISE = 1e-8  # of the drift: a rest without any noise would get an infinite weight
_RESTS_PER_UNKNOWN = 4  # in a group: it then outweighs the square matrix that it is added to


@dataclass(frozen=True)
class TurnBias:
    """The bias in m turns, given n rests.

    Attributes
    ----------
    design
        What multiplies a channel's terms in each turn, shape (m, 4).
    gain
        Takes the rests' residuals to a change of those terms and then the amplitude of each of the
        drift's cosines, shape (4 + cosines, n). ``None`` if the bias is not interpolated.
    test
        Its drift has a row for each rest, and then for each turn.
    """

    at_rest: GyroBias
    design: Array
    gain: Array | None
    test: ScatterTest

    @classmethod
    def of(cls, bias: GyroBias, turns: Sequence[Span], force: Array) -> "TurnBias":
        """Follow the drift into turns whose mean accelerations are ``force``, shape (m, 3)."""
        design, drift = np.column_stack([np.ones(len(force)), force]), bias.test.drift
        if drift is None:
            return cls(bias, design, None, bias.test)
        history, count = bias.rests.history(turns), len(bias.design)
        drift = replace(drift, history=history.take(slice(count))).extended_to(history)
        gain = None
        if history.timed and drift.rms:
            noise = np.sqrt(np.mean(bias.u**2, axis=1) + bias.test.excess[0])
            noise = np.maximum(noise, _LEAST_NOISE * drift.rms)
            gain = kriging_gain(bias.design, drift.cosines[:count], drift.amplitudes, noise)
        return cls(bias, design, gain, replace(bias.test, drift=drift))

    @property
    def shifts(self) -> Array:
        """How far the bias has drifted in each turn, shape (m, 3)."""
        if self.gain is None:
            return np.zeros((len(self.design), 3))
        change = self.gain @ self.at_rest.residuals
        return self.design @ change[:4] + self._cosines @ change[4:]

    @property
    def _cosines(self) -> Array:
        """Those of the drift in each turn."""
        assert self.test.drift is not None
        return self.test.drift.cosines[len(self.at_rest.design) :]

    def errors(self, by_terms: Array, by_shift: Array) -> ScatterErrors:
        """Propagate to p results, from their derivatives by the terms and by the shifts.

        Those have the shapes (p, 3, 4) and (p, m, 3).
        """
        bias = self.at_rest
        by_rest = (by_terms @ np.linalg.pinv(bias.design)).swapaxes(1, 2)
        if self.gain is not None:
            by_change = np.concatenate([self.design.T @ by_shift, self._cosines.T @ by_shift], 1)
            by_rest = by_rest + self.gain.T @ by_change
        gain = np.concatenate([by_rest, -by_shift], axis=1)
        by_excess = covariance_from(gain)
        covariance = covariance_from(by_rest * bias.u) + self.test.excess[0] * by_excess
        rounding = covariance_from(by_terms[:, :, 0] * bias.rounding)
        stated = {"rounding": rounding}
        return ScatterErrors(covariance + rounding, self.test, [by_excess], gain, stated=stated)

    @property
    def terms_u(self) -> Array:
        """The standard uncertainties of the terms, shape (3, 4)."""
        errors = self.errors(np.eye(12).reshape(12, 3, 4), np.zeros((12, len(self.design), 3)))
        return np.sqrt(np.diag(errors.covariance + errors.drift)).reshape(3, 4)

    def covariances(self) -> Array:
        """Give each turn's and channel's covariance of the terms and the shift, (m, 3, 5, 5).

        It is what `errors` gives for them, with the drift.
        """
        bias, excess = self.at_rest, self.test.excess[0]
        fit = np.asarray(np.linalg.pinv(bias.design), float)
        gain = fit[:0] if self.gain is None else self.gain
        found = np.empty((len(self.design), 3, 5, 5))
        for channel, u in enumerate(np.sqrt(bias.u.T**2 + excess)):
            shared = np.zeros((4 + len(gain), 4 + len(gain)))
            for rests in _groups(len(u), len(shared)):
                shared += covariance_from(np.vstack([fit[:, rests], gain[:, rests]]) * u[rests])
            shared[0, 0] += bias.rounding[channel] ** 2
            for turns in chunks(len(found), len(shared)):
                found[turns, channel] = _with_shift(shared, self._basis(turns))
        found[:, :, 4, 4] += excess
        return found + self._from_drift(fit, gain)[:, None]

    def _basis(self, turns: slice) -> Array:
        """Give what the rows of ``gain`` are multiplied by in some turns."""
        design = self.design[turns]
        return design[:, :0] if self.gain is None else np.hstack([design, self._cosines[turns]])

    def _from_drift(self, fit: Array, gain: Array) -> Array:
        """Give the part of `covariances` that drift causes in every channel, shape (m, 5, 5)."""
        found = np.zeros((len(self.design), 5, 5))
        if drift := self.test.drift:
            in_rests = drift.cosines[: len(self.at_rest.design)]
            seen = np.vstack([fit @ in_rests, gain @ in_rests]) * drift.amplitudes
            found[:, :4, :4] = covariance_from(seen[:4])
            for turns in chunks(len(found), seen.shape[1]):
                missed = self._basis(turns) @ seen[4:] - self._cosines[turns] * drift.amplitudes
                found[turns, 4, :4] = found[turns, :4, 4] = missed @ seen[:4].T
                found[turns, 4, 4] = np.sum(missed**2, axis=1)
        return found


def _groups(rests: int, unknowns: int) -> list[slice]:
    size = _RESTS_PER_UNKNOWN * unknowns
    return [slice(first, first + size) for first in range(0, rests, size)]


def _with_shift(covariance: Array, basis: Array) -> Array:
    """Keep the first four variables, and add for each row of ``basis`` that sum of the others."""
    found, crossed = np.empty((len(basis), 5, 5)), basis @ covariance[4:]
    found[:, :4, :4] = covariance[:4, :4]
    found[:, 4, :4] = found[:, :4, 4] = crossed[:, :4]
    found[:, 4, 4] = np.sum(crossed[:, 4:] * basis, axis=1)
    return found


def kriging_gain(design: Array, cosines: Array, amplitudes: Array, noise: Array) -> Array:
    """Give the `TurnBias.gain` of the best linear unbiased prediction, by Henderson's equations.

    ``amplitudes`` are the standard deviations of the cosines, and ``noise`` those of the rests.
    """
    terms, scales = design.shape[1], np.r_[np.ones(design.shape[1]), amplitudes]

    def weighted(rests: slice) -> Array:
        return np.hstack([design[rests], cosines[rests]]) * scales / noise[rests, None]

    # Each cosine's prior is one more equation. The rests join them by QR, a group at a time.
    root = np.eye(len(scales))[terms:]
    groups = _groups(len(design), len(scales))
    for rests in groups:
        root = np.asarray(np.linalg.qr(np.vstack([weighted(rests), root]), mode="r"))
    inverse, gain = np.linalg.inv(root), np.empty((len(scales), len(design)))
    for rests in groups:
        gain[:, rests] = scales[:, None] * inverse @ (weighted(rests) @ inverse).T / noise[rests]
    gain[:terms] -= np.linalg.pinv(design)
    return gain

"""The sensor's frequency response against the reference's, as a nuisance in the fit.

A shaker has harmonics of its own. Seen with another gain or phase than the fundamental, they look
just like the sensor's distortion. So the response is a free spline in frequency, under a weak
prior. Where the shaker has a harmonic, the polynomial then rests on the shift of the mean and on
the change with amplitude. Where it has none, nothing is lost.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter, uniform_filter1d

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.vibration.burst.rows import Reduction
from proofmass_plugins.vibration.burst.weights import baseline

# Frequencies here are multiples of the bursts'.
_KNOTS = np.r_[0, 0.25, 0.5, 1, 1.5, np.arange(2.0, 17)]
_CARDINAL = CubicSpline(_KNOTS, np.eye(len(_KNOTS)))
COEFFICIENTS = 2 * len(_KNOTS)  # a gain and a phase at each
_LOWEST = 0.15  # below this lie the drift and the shift of the mean
# The prior's standard deviation of gain and phase grows with the frequency squared, as in a
# second-order sensor that resonates at six times the bursts' frequency: 9 % at the second harmonic.
USUAL_CURVATURE = 0.03
_PRIOR = np.minimum(USUAL_CURVATURE * np.abs(_KNOTS**2 - 1), 1)
_SMOOTHED_BINS = 9
_BLOCK_BINS, _MEDIAN_BLOCKS = 16, 31
_QUIET = 3.0  # times the noise: a block with less power holds little motion
_NEAR = 2.5  # up to here the gain says something of that at zero frequency


@dataclass(frozen=True)
class Excitation:
    """The cosine components of the motion that stand out of the noise.

    ``parts`` holds those of the motion and of its quadrature, shape (2, bins). ``share`` is the
    reference's share of the noise, in every component.
    """

    bins: NDArray[np.intp]
    ratios: Array
    parts: Array
    share: Array | float = 0.0

    @classmethod
    def of(
        cls, target: Array, residuals: Array, weights: Array, plan: Reduction, variances: Array
    ) -> "Excitation":
        """Take them from rows of the reference's acceleration, and of that minus the sensor's.

        ``variances`` are those of the noise in each component.
        """
        motion, error = (_components(values, weights, plan) for values in (target, residuals))
        ratios = np.arange(len(variances)) * plan.period / (2 * len(weights))
        share = _reference_share(motion[0], error[0], variances)
        # Without the reference's part of the noise, which would explain the residuals away.
        motion -= share * error
        power = uniform_filter1d(np.mean(motion**2, axis=0), _SMOOTHED_BINS)
        bins = np.flatnonzero((power > variances) & (ratios > _LOWEST))
        return cls(bins, ratios[bins], motion[:, bins], share)

    def _splines(self, among: slice) -> Array:
        return _CARDINAL(np.minimum(self.ratios[among], _KNOTS[-1]))

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((part, self._splines(part)) for part in chunks(len(self.bins), len(_KNOTS)))

    @cached_property
    def basis(self) -> Array:
        """Gain and phase at the knots for each coefficient of unit prior, shape (2, knots, knots).

        The mean gain and the mean delay are taken out, since the fit has terms for those.
        """
        energy, sums = np.sum(self.parts**2, axis=0), np.zeros((2, len(_KNOTS)))
        weights = np.array([energy, energy * self.ratios])
        for part, splines in self._blocks():
            sums += weights[:, part] @ splines
        means = sums / (np.c_[[energy.sum(), weights[1] @ self.ratios]] + 1e-300)
        taken = np.array([np.outer(_KNOTS**power, means[power]) for power in (0, 1)])
        return (np.eye(len(_KNOTS)) - taken) * _PRIOR

    def columns(self, among: slice) -> Array:
        """Give what each coefficient adds to some components, shape (coefficients, bins)."""
        shapes = self.basis.mT @ self._splines(among).T * self.parts[:, None, among]
        return shapes.reshape(COEFFICIENTS, -1)

    @property
    def curvature_form(self) -> Array:
        """The quadratic form of the coefficients that gives the squared curvature of the gain.

        That is its rms change per square of the frequency, and so its change down to zero.
        """
        energy = np.sum(self.parts**2, axis=0) * (self.ratios < _NEAR)
        squares, form = self.ratios**2, np.zeros((len(_KNOTS), len(_KNOTS)))
        for part, splines in self._blocks():
            gains = splines @ self.basis[0]
            form += gains.T * energy[part] @ gains
        spread = energy @ (squares - energy @ squares / (energy.sum() + 1e-300)) ** 2
        return np.pad(form / (spread + 1e-300), (0, len(_KNOTS)))

    def response(self, coefficients: Array) -> "Response":
        """Give the response that the fitted coefficients mean."""
        return Response(np.einsum("ijk,ik->ij", self.basis, coefficients.reshape(2, -1)))


@dataclass(frozen=True)
class Response:
    """By how much gain and phase depart from a flat response at each knot, shape (2, knots)."""

    knots: Array

    def at(self, ratios: Array) -> Array:
        """Give both at multiples of the bursts' frequency, shape (2, frequencies)."""
        return CubicSpline(_KNOTS, self.knots, axis=1)(np.minimum(ratios, _KNOTS[-1]))

    def mismatch(self, excitation: Excitation, rows: int) -> Array:
        """Give what the sensor reads beyond the reference in each row, for this reason alone."""
        components = np.zeros(rows)
        components[excitation.bins] = np.sum(self.at(excitation.ratios) * excitation.parts, axis=0)
        return idct(components, norm="ortho", overwrite_x=True)

    def mismatch_of(self, values: Array, weights: Array, plan: Reduction) -> Array:
        """Give `mismatch` for any rows, at all their frequencies."""
        parts = _components(values, weights, plan)
        ratios = np.arange(parts.shape[1]) * plan.period / (2 * len(values))
        bins = np.flatnonzero(ratios > _LOWEST)
        return self.mismatch(Excitation(bins, ratios[bins], parts[:, bins]), len(values))


def _components(values: Array, weights: Array, plan: Reduction) -> Array:
    """Give the cosine components of tapered rows and of their quadrature, shape (2, bins)."""
    tapered = np.where(weights > 0, values, 0)
    tapered -= baseline(tapered, weights, plan)
    tapered *= weights
    bins = int(2 * len(values) * plan.edge)
    parts = np.empty((2, bins))
    # One at a time: for a length with a large prime factor, each needs ten times its size.
    parts[1] = dct(np.gradient(tapered), norm="ortho", overwrite_x=True)[:bins]
    parts[0] = dct(tapered, norm="ortho", overwrite_x=True)[:bins]
    parts[1] /= np.sin(np.pi * np.maximum(np.arange(bins), 1) / len(values))
    return parts


def _reference_share(reference: Array, residuals: Array, variances: Array) -> Array:
    """Give the reference's share of the noise, from the nearest blocks that hold no motion."""
    count = len(reference) // _BLOCK_BINS * _BLOCK_BINS
    common, total, power, noise = (
        part[:count].reshape(-1, _BLOCK_BINS).sum(axis=1)
        for part in (reference * residuals, residuals**2, reference**2, variances)
    )
    if not len(quiet := np.flatnonzero((power < _QUIET * noise) & (total > 0))):
        return np.full(len(reference), 0.5)
    shares = median_filter(common[quiet] / total[quiet], min(_MEDIAN_BLOCKS, len(quiet)))
    return np.interp(np.arange(len(reference)), (quiet + 0.5) * _BLOCK_BINS, shares.clip(0, 1))

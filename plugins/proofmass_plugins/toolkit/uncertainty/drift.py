"""Drift of a sensor's bias through an experiment, as an error that its readings share.

Each channel's drift is a sum of the cosines cos(kπt/T), k = 1, 2, ..., with random amplitudes that
fall as 1/√k (flicker), 1/k (a random walk) or 1/k² (a warm-up, or a change of temperature). Or it
is a straight ramp, which a fit to rising inputs absorbs without a trace. Its mean over the
experiment is zero, so a fitted offset is the mean offset. The kind and the size are marginalised
together with any excess scatter, under the restricted likelihood (REML). Two things bear on them:
the residuals in their order, and how the samples change within each reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import Scatter
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.toolkit.uncertainty.history import History

_FALLS = np.array([0.5, 1.0, 2.0])
_RAMP_PRIOR = 0.2  # relative to each other kind: drift is seldom quite straight
_RAMP_RISE = np.sqrt(6)  # gives the ramp the mean square of a cosine
_RESIDUAL_MODES = 24  # of all channels together; faster ones look like scatter in the residuals
_FEWEST_COSINES, _MOST_COSINES = 32, 512
_MOST_ROWS = 200  # more add little evidence, so every so many are weighed
_AMPLITUDES, _SIZES = 24, 16
# Where the pauses are unknown, they may be so long that each reading is this much briefer a share
# of the experiment than was assumed. With the prior of each.
_BRIEFER = ((1.0, 0.4), (2.5, 0.4), (8.0, 0.2))
# A rig that settles also changes a reading. It multiplies the variance of the changes by these.
_SETTLING, _SETTLING_PRIOR = np.array([1, 3, 10, 100, 1e4]), np.array([0.9, 0.04, 0.02, 0.02, 0.02])
# Of two shapes of excess scatter, the first is the rig's and the second the sensor's own. These are
# the ratios of their standard deviations. A sensor that is steady within its readings seldom jumps
# between them, but where nothing shows that, the safe side is favoured as in `excess_scatter`.
_RATIOS = np.array([1e-4, 0.03, 0.15, 0.6, 1e4])
_WATCHED_PRIOR = np.array([0.93, 0.055, 0.006, 0.004, 0.005])
_UNWATCHED_PRIOR = np.array([0.06, 0.02, 0.05, 0.2, 0.67])
_NEGLIGIBLE = 1e-5  # of the greatest weight
# Bayes factors. Readings that show nothing of the sensor's steadiness are taken as steady until
# the residuals say otherwise. Without drift, the second is passed in under 2 % of experiments.
_ALLOW, _SEEN = 3.0, 50.0
_FEWEST_FOR_ORDER = 12  # residuals: fewer often line up by chance, and would lose their scatter
_PRIOR_ODDS = 4.0  # for the intervals: real sensors drift more often than not


@dataclass(frozen=True)
class Drift:
    """How much an experiment's sensor drifted.

    Attributes
    ----------
    variances
        The likely mean square of each kind of drift, in raw units, shape (kinds,).
    odds
        The Bayes factor for drift against none.
    cosines, spectra
        Each cosine's mean over each reading, (n, k), and its amplitude in each kind, (kinds, k).
        The ramp comes before the cosines, and is the last kind.
    """

    variances: Array
    odds: float
    history: History
    cosines: Array
    spectra: Array

    @property
    def seen(self) -> bool:
        """Whether there was drift, beyond reasonable doubt."""
        return self.odds > _SEEN

    @property
    def rms(self) -> float:
        """Of a channel over the experiment, in raw units."""
        return float(np.sqrt(self.variances.sum()))

    @property
    def amplitudes(self) -> Array:
        """The standard deviation of each cosine's amplitude in the likely drift, shape (k,)."""
        return np.sqrt(self.variances @ self.spectra**2)

    @property
    def of_rows(self) -> Array:
        """Each row's own covariance from the likely drift, shape (n, d, d), for an outlier test."""
        effects = self.history.effects
        assert effects is not None
        return self.variances.sum() * effects @ effects.swapaxes(1, 2)

    def extended_to(self, history: History) -> "Drift":
        """Give the same drift over other stretches, on the same clock, with their effects."""
        centres, widths = _shares(history, self.history)
        cosines = _cosines(centres, widths, np.arange(1.0, self.cosines.shape[1]))
        return replace(self, history=history, cosines=cosines)

    def by_kind(self, gain: Array) -> Array:
        """Give the parameters' covariance from unit drift of each kind, shape (kinds, p, p).

        ``gain``, shape (p, n, d), holds their derivatives by the rows' values.
        """
        assert self.history.effects is not None
        moved = np.einsum("pnd,ndc->pcn", gain, self.history.effects) @ self.cosines
        flat = (moved[None] * self.spectra[:, None, None, :]).reshape(
            len(self.spectra), len(gain), -1
        )
        return flat @ flat.swapaxes(1, 2)

    def covariance(self, gain: Array) -> Array:
        """Give the parameters' covariance from the likely drift, shape (p, p)."""
        return np.tensordot(self.variances, self.by_kind(gain), 1)

    @property
    def modes(self) -> Array:
        """How independent errors of unit size make up the likely drift, shape (n, d, modes)."""
        effects = self.history.effects
        assert effects is not None
        scaled = self.cosines * self.amplitudes
        return (effects[..., None] * scaled[:, None, None, :]).reshape(*effects.shape[:2], -1)


def weigh_drift(
    design: Array,
    residuals: Array,
    stated: Array,
    shapes: Sequence[Array],
    scatter: Scatter | None,
    history: History,
    safe: bool,
) -> tuple[Drift, Scatter] | None:
    """Find the drift and the excess scatter together. None if there is no ground for drift.

    ``scatter`` is the excess without drift, or None if the stated uncertainties stand. With
    ``safe`` the sensor's own scatter is likely even if the readings are steady. The result's
    grid has a column for each shape, and then for each kind of drift.
    """
    assert history.effects is not None
    centres, widths = _shares(history)
    count = int(np.clip(4 / max(np.median(widths), 1e-9), _FEWEST_COSINES, _MOST_COSINES))
    orders = np.arange(1.0, count + 1)
    recurring = [1 / (1 + (orders / corner) ** 2) for corner in history.corners]
    spectra = np.vstack([orders ** -_FALLS[:, None], *recurring])
    spectra = np.vstack([np.pad(spectra, [(0, 0), (1, 0)]), np.eye(1, count + 1)])
    spectra /= np.sqrt(np.sum(spectra**2, axis=1, keepdims=True) / 2)
    cosines = _cosines(centres, widths, orders)

    rows = slice(None, None, len(design) // _MOST_ROWS + 1)
    some = history.take(rows)
    amplitudes = _amplitudes(residuals, stated, history, widths)
    excesses, log_prior = _excess_grid(stated, len(shapes), scatter, history.watched and not safe)
    covariances = stated[rows] + np.tensordot(excesses, np.array(shapes)[:, rows], 1)
    if not len(amplitudes) or not np.all(np.trace(covariances, axis1=2, axis2=3) > 0):
        return None
    steady, drifting = _residual_likelihood(
        design[rows], residuals[rows], covariances, some, cosines[rows], spectra, amplitudes
    )
    steady += log_prior
    kinds = np.r_[np.ones(len(spectra) - 1), _RAMP_PRIOR]
    drifting += log_prior[:, None, None] + np.log(kinds / kinds.sum() / len(amplitudes))[:, None]
    if history.watched:
        drifting += _change_likelihood(some, centres[rows], widths[rows], spectra, amplitudes)
    odds = float(np.exp(min(_log_sum(drifting) - _log_sum(steady), 700)))
    allow = _SEEN if scatter and scatter.dof < _FEWEST_FOR_ORDER else _ALLOW
    if not (history.watched or history.presumed) and odds < allow:
        return None

    levels = (np.eye(len(spectra))[:, None, :] * amplitudes[:, None]).reshape(-1, len(spectra))
    levels = np.vstack([np.zeros(len(spectra)), levels])
    logs = np.column_stack([steady - np.log(_PRIOR_ODDS), drifting.reshape(len(excesses), -1)])
    at, level = np.nonzero(logs > logs.max() + np.log(_NEGLIGIBLE))
    grid, weights = np.hstack([excesses[at], levels[level]]), np.exp(logs[at, level] - logs.max())
    weights /= weights.sum()
    likely = _likely(grid, weights, len(shapes))
    chi2, dof = (scatter.chi2, scatter.dof) if scatter else (np.nan, 0)
    drift = Drift(likely[len(shapes) :], odds, history, cosines, spectra)
    return drift, Scatter(chi2, dof, likely, grid, weights)


def _cosines(centres: Array, widths: Array, orders: Array) -> Array:
    """Give the mean over each reading of the ramp, and then of each cosine."""
    means = np.empty((len(centres), 1 + len(orders)))
    means[:, 0] = _RAMP_RISE * (centres - 0.5)
    for rows in chunks(len(centres), len(orders)):
        means[rows, 1:] = np.cos(np.pi * np.outer(centres[rows], orders))
        means[rows, 1:] *= np.sinc(np.outer(widths[rows], orders) / 2)
    return means


def _shares(history: History, experiment: History | None = None) -> tuple[Array, Array]:
    """Give each reading's centre and width, as shares of the experiment."""
    whole = experiment or history
    first = whole.start.min()
    span = max(whole.stop.max() - first, 1e-300)
    return ((history.start + history.stop) / 2 - first) / span, (
        history.stop - history.start
    ) / span


def _amplitudes(residuals: Array, stated: Array, history: History, widths: Array) -> Array:
    """Space mean squares evenly in their logarithm, from the harmless to the impossible."""
    assert history.effects is not None
    per_raw = np.mean(np.sum(history.effects**2, axis=2))
    noise = max(float(np.median(np.linalg.eigvalsh(stated)[:, 0])), 0) / per_raw
    seen = np.mean(residuals**2) / per_raw
    known = history.change_u > 0
    ramps = (history.change / np.maximum(widths, 1e-9)[:, None])[known] ** 2 / 12
    most = 100 * max(seen, noise, np.median(ramps) if history.watched else 0)
    least = max(noise, 1e-4 * seen)
    return np.geomspace(least, most, _AMPLITUDES) if 0 < least < most else np.zeros(0)


def _excess_grid(
    stated: Array, shapes: int, scatter: Scatter | None, steady: bool
) -> tuple[Array, Array]:
    """Give plausible multiples of the shapes, (points, shapes), and the log of their prior."""
    if scatter is None:
        return np.zeros((1, shapes)), np.zeros(1)
    typical = float(np.median(np.diagonal(stated, axis1=1, axis2=2)))
    best = max(float(scatter.variances.sum()), 0.1 * typical)
    # Drift may explain all that looked like scatter. Without drift, the size is near the best.
    reach = np.exp(min(5 * np.sqrt(2 / scatter.dof) + 7 / scatter.dof + 0.5, 15))
    least = min(max(1e-2 * typical, 1e-5 * best), best / min(reach, 100))
    logs = np.unique(
        np.r_[
            np.linspace(np.log(least), np.log(best * reach), _SIZES),
            np.linspace(np.log(best / min(reach, 100)), np.log(best * reach**0.7), _SIZES),
        ].round(9)
    )
    sizes, size_prior = np.exp(logs), np.gradient(logs)
    if shapes == 1:
        return sizes[:, None], np.log(size_prior)
    mixes = np.column_stack([np.ones(len(_RATIOS)), _RATIOS**2]) / (1 + _RATIOS**2)[:, None]
    prior = np.outer(_WATCHED_PRIOR if steady else _UNWATCHED_PRIOR, size_prior)
    return (mixes[:, None, :] * sizes[:, None]).reshape(-1, 2), np.log(prior.ravel())


def _residual_likelihood(
    design: Array,
    residuals: Array,
    covariances: Array,
    history: History,
    cosines: Array,
    spectra: Array,
    amplitudes: Array,
) -> tuple[Array, Array]:
    """Give the log REML likelihood without drift, (points,), and with, (points, kinds, sizes)."""
    assert history.effects is not None
    count, width, channels = history.effects.shape
    kept = min(max(_RESIDUAL_MODES // channels, 1), count, cosines.shape[1] - 1) + 1
    modes = (history.effects[..., None] * cosines[:, None, None, :kept]).reshape(count, width, -1)
    flat = design.reshape(count * width, -1)
    lengths = np.linalg.norm(flat, axis=0)
    left, singular, _ = np.linalg.svd(flat / np.where(lengths > 0, lengths, 1), full_matrices=False)
    basis = left[:, singular > 1e-10 * singular[0]].reshape(count, width, -1)
    rank = basis.shape[2]

    floor = 1e-12 * np.abs(covariances).max(axis=(1, 2, 3), keepdims=True) * np.eye(width)
    roots = np.linalg.cholesky(covariances + floor)
    columns = np.concatenate([basis, modes, residuals[:, :, None]], axis=2)
    whitened = (np.linalg.inv(roots) @ columns).reshape(len(roots), count * width, -1)
    triangle = np.asarray(np.linalg.qr(whitened, mode="r"))
    log_roots = np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=(1, 2))
    log_basis = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2)[:, :rank])).sum(axis=1)
    # What the fit leaves of each mode and of the residuals, in orthonormal coordinates.
    left_modes, left_residuals = triangle[:, rank:, rank:-1], triangle[:, rank:, -1]
    steady = -log_roots - log_basis - np.sum(left_residuals**2, axis=1) / 2

    scaled = left_modes[:, None] * np.tile(spectra[:, :kept], channels)[:, None, :]
    strengths, axes = np.linalg.eigh(scaled @ scaled.swapaxes(2, 3))
    along = (left_residuals[:, None, None, :] @ axes)[:, :, 0]
    ratios = 1 + np.maximum(strengths, 0)[:, :, None, :] * amplitudes[:, None]
    misfit = np.sum(np.log(ratios) + along[:, :, None, :] ** 2 / ratios, axis=3)
    return steady, -(log_roots + log_basis)[:, None, None] - misfit / 2


def _change_likelihood(
    history: History, centres: Array, widths: Array, spectra: Array, amplitudes: Array
) -> Array:
    """Give the log likelihood of the changes, (kinds, sizes), relative to that without drift."""
    orders = np.arange(1.0, spectra.shape[1])
    levels, found = np.r_[0, amplitudes], []
    for briefer, prior in ((1.0, 1.0),) if history.timed else _BRIEFER:
        half = np.maximum(np.pi / 2 * np.outer(widths / briefer, orders), 1e-3)
        rises = np.sin(np.pi * np.outer(centres, orders))
        rises *= 6 * (np.sin(half) - half * np.cos(half)) / half**2
        rises = np.column_stack([_RAMP_RISE * widths / briefer, rises])
        logs = np.zeros((len(_SETTLING), len(spectra), len(levels)))
        for change, u in zip(history.change.T, history.change_u.T, strict=True):
            known = u > 0
            scaled = (rises[known] / u[known, None]) * spectra[:, None, :]
            strengths, axes = np.linalg.eigh(scaled @ scaled.swapaxes(1, 2))
            along = (change[known] / u[known]) @ axes
            drifted = np.maximum(strengths, 0)[:, None, :] * levels[:, None]
            totals = _SETTLING[:, None, None, None] + drifted
            logs -= np.sum(np.log(totals) + along[:, None, :] ** 2 / totals, axis=3) / 2
        found.append(logs + np.log(prior * _SETTLING_PRIOR)[:, None, None])
    marginal = np.logaddexp.reduce(np.concatenate(found), axis=0)
    return marginal[:, 1:] - marginal[:, :1]


def _log_sum(logs: Array) -> float:
    return float(logs.max() + np.log(np.sum(np.exp(logs - logs.max()))))


def _likely(grid: Array, weights: Array, shapes: int) -> Array:
    """Give the median of each shape's multiple and of the drift, which is shared among its kinds.

    A mean would be ruled by the unlikely large values, which only the intervals should feel.
    """

    def median(values: Array) -> float:
        order = np.argsort(values)
        return float(values[order][np.searchsorted(np.cumsum(weights[order]), 0.5)])

    excess = np.array([median(column) for column in grid[:, :shapes].T])
    if excess.any():  # where the shapes cannot be told apart, each one's median may be small
        excess *= max(median(grid[:, :shapes].sum(axis=1)) / excess.sum(), 1)
    kinds = weights @ (grid[:, shapes:] > 0)
    drift = median(grid[:, shapes:].sum(axis=1)) * kinds / max(kinds.sum(), 1e-300)
    return np.r_[excess, drift]

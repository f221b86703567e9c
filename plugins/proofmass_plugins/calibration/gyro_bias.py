"""A gyroscope's reading at rest: its offset, its g-sensitivity and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.calibration.imu_logs import ImuLog, complete_rows, sample_interval
from proofmass_plugins.calibration.pose_tables import Span
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.robust import settled_span
from proofmass_plugins.toolkit.uncertainty.scatter import assess_scatter

_BLOCKS = 20  # into which a rest is cut, to trim its ends
# Twelve means at the ends of a rest are tested, and each trim loses a tenth of it or more. Without
# this margin on their noise, chance would trim a sound face in about one session of six.
_NOISE_MARGIN = 1.5
_COPLANAR = 0.1  # in g: rests this close to one plane do not determine the g-sensitivity
_FEWEST_FOR_CORRELATION = 9  # rests: with fewer, the correction of its bias would exceed threefold
_MOST_CORRELATION = 0.95  # at 1 the wander could not be told from the offset
# The gyroscope moves in a rest whose noise, or whose mean's deviation, is this many times the
# median. The floors, as shares of the readings' extent, serve data with hardly any noise.
_NOISY, _LEAST_NOISE = 3.0, 1e-6
_SPINNING, _LEAST_SPIN = 8.0, 1e-3


@dataclass(frozen=True)
class GyroBias:
    """The reading at rest, ``offset + g_sensitivity @ acceleration``.

    Attributes
    ----------
    terms
        For each channel its offset, then its row of the g-sensitivity, shape (3, 4).
    covariance
        Of each channel's terms, shape (3, 4, 4), known to ``dof`` degrees of freedom.
    density
        Each channel's two-sided noise power density: the square of its angle random walk.
    wander
        The variance of each channel's bias from rest to rest, beyond its noise.
    residuals
        Of the rests that were used, shape (rests, 3).
    """

    terms: Array
    covariance: Array
    dof: float
    density: Array
    wander: Array
    residuals: Array

    def removed(self, gyro: Array, acceleration: Array) -> Array:
        """Give readings, shape (n, 3), minus what they would be at rest."""
        return gyro - self.terms[:, 0] - acceleration @ self.terms[:, 1:].T

    def integral_variance(self, seconds: float) -> Array:
        """Give the variance that noise and wander add to each channel's integral."""
        return self.density * seconds + self.wander * seconds**2

    @property
    def joint_covariance(self) -> Array:
        """Of the terms in C order, shape (12, 12)."""
        return np.einsum("ij,iab->iajb", np.eye(3), self.covariance).reshape(12, 12)


def fit_bias(logs: Sequence[ImuLog], rests: Sequence[Span], gravity: Array) -> GyroBias | None:
    """Fit the gyroscope's reading in rests with accelerations ``gravity``, shape (rests, 3).

    An accelerometer cannot see a turn about the vertical, so rests in which the gyroscope moves
    are left out. ``None`` if too few remain.
    """
    parts = [logs[log].gyro[start:stop] for log, start, stop in rests]
    parts = [_settled(part[np.isfinite(part).all(axis=1)]) for part in parts]
    still = _still_rests(parts, max(np.ptp(complete_rows(log.gyro), axis=0).max() for log in logs))
    design = np.column_stack([np.ones(len(still)), gravity[still]])
    in_g = design / [1, 10, 10, 10]
    if len(still) <= 4 or np.linalg.svd(in_g, compute_uv=False)[-1] < _COPLANAR:
        return None
    means = np.array([parts[index].mean(axis=0) for index in still])
    seconds = np.array([len(parts[i]) * sample_interval(logs[rests[i][0]]) for i in still])
    # One rest shows its noise only roughly, so all of them are pooled.
    u = np.array([mean_uncertainty(parts[index])[0] for index in still])
    density = np.average(u**2 * seconds[:, None], axis=0, weights=seconds)
    gain = np.linalg.pinv(design)
    residuals, noise = means - design @ gain @ means, density / seconds[:, None]
    alike = np.ones((len(still), 1, 1))
    tests = [
        assess_scatter(design[:, None], r[:, None], v[:, None, None], [alike], complete=v.all())
        for r, v in zip(residuals.T, noise.T, strict=True)
    ]
    wander = np.array([test.excess[0] for test in tests])
    lags = np.abs(still[:, None] - still)
    shared = gain @ _autocorrelation(residuals[:, wander > 0]) ** lags @ gain.T
    covariance = np.einsum("an,ni,bn->iab", gain, noise, gain) + wander[:, None, None] * shared
    dof = min(test.dof for test in tests)
    return GyroBias((gain @ means).T, covariance, dof, density, wander, residuals)


def _autocorrelation(residuals: Array) -> float:
    """Give the bias's correlation from one rest to the next. Slow drift averages out slowly."""
    power = np.sum(residuals**2, axis=0)
    if len(residuals) < _FEWEST_FOR_CORRELATION or not power.size:
        return 0.0
    found = np.mean(np.sum(residuals[1:] * residuals[:-1], axis=0) / np.maximum(power, 1e-300))
    # Residuals of a fit to few rests show less correlation than there is.
    count = len(residuals)
    return float(np.clip((found + 1 / count) * count / (count - 6), 0, _MOST_CORRELATION))


def _settled(rest: Array) -> Array:
    """Trim a rest's ends while the gyroscope turns: a noisy accelerometer notices that late."""
    size, quarter = len(rest) // _BLOCKS, _BLOCKS // 4
    if size < 2:
        return rest
    edges = np.linspace(0, len(rest), _BLOCKS + 1).astype(int)
    means = np.add.reduceat(rest, edges[:-1]) / np.diff(edges)[:, None]
    white = rest[edges[quarter] : edges[-quarter - 1]].std(axis=0) / np.sqrt(size)
    first, last = settled_span(means, _NOISE_MARGIN * white)
    # One more block holds the faint start of the motion. The middle half is always kept.
    head, tail = (min(count + 1, quarter) if count else 0 for count in (first, _BLOCKS - last))
    return rest[edges[head] : edges[_BLOCKS - tail]]


def _still_rests(parts: Sequence[Array], extent: float) -> NDArray[np.intp]:
    """Index the rests in which the gyroscope neither shakes nor turns steadily."""
    whole = np.flatnonzero([len(part) > 1 for part in parts])
    if not len(whole):
        return whole
    means = np.array([parts[index].mean(axis=0) for index in whole.tolist()])
    stds = np.array([np.linalg.norm(parts[index].std(axis=0)) for index in whole.tolist()])
    deviations = np.linalg.norm(means - np.median(means, axis=0), axis=1)
    quiet = stds <= max(_NOISY * np.median(stds), _LEAST_NOISE * extent)
    steady = deviations <= max(_SPINNING * np.median(deviations), _LEAST_SPIN * extent)
    return whole[quiet & steady]

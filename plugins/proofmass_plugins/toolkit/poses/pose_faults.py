"""What can be wrong with the samples of one pose: clipping, drift and motion."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import NOISE_PILE_UP, clipped_levels
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.uncertainty.means import Trend, trend_of

FEWEST_LEVELS = 5  # noise of fewer codes has no tails, and may stay on one code by itself
_CLIPPED_SHARE = 0.01  # fewer clipped samples hardly bias a mean
# Filtered noise dwells on its extreme once or twice, though not for this share of the samples.
_FEWEST_VISITS, _LONGEST_DWELL = 3, 0.2
_THIN_TAIL = 0.2  # of the pile: hum piles up at both extremes, and clipping at one
_ONE_CODE = 1.6  # converter steps: a line fitted to a change of one code rises by up to 1.5
_FEWEST_FOR_DRIFT = 50  # samples: with fewer, the noise is too poorly known to test a slope
# A drift is reported beyond `_DRIFT_STDS + _DRIFT_FEW_DOF / dof` standard uncertainties. Like
# Student's t, that rises as the noise is less well known. It is high, as every channel is tested.
_DRIFT_STDS, _DRIFT_FEW_DOF = 4.5, 30.0
_MOST_NOISE = 0.03  # of the poses' radius, or about 2°, as for a rest that is found in a log
_MOST_WANDER = 2.5  # times that of the quiet poses, which chance leaves uncertain by a third


def is_clipped(samples: Array) -> bool:
    """Say whether noise piles up at an extreme, where it should thin out."""
    if not (piles := clipped_levels(samples, NOISE_PILE_UP)):
        return False
    counts = np.unique(samples, return_counts=True)[1]
    return len(counts) >= FEWEST_LEVELS and any(
        count > max(_CLIPPED_SHARE * len(samples), min(counts[0], counts[-1]) / _THIN_TAIL)
        and (
            len(true_runs(samples == level)) >= _FEWEST_VISITS
            or count > _LONGEST_DWELL * len(samples)
        )
        for level, count in piles
    )


def is_only_noisier(noise: Array, usual: float, radius: float) -> bool:
    """Tell a noisy pose from one that moves: its noise is small, and averages out as usual.

    ``noise`` holds deviations from a mean, shape (samples, channels), and ``usual`` is the
    `usual_wander` of the quiet poses.
    """
    if noise.std(axis=0).max() > _MOST_NOISE * radius:
        return False
    return _wander(noise) <= _MOST_WANDER * usual


def usual_wander(quiet: Iterable[Array]) -> float:
    """Give how many times less certain than with white noise the means of these poses are."""
    return max(float(np.median([_wander(noise) for noise in quiet if noise.any()] or 1)), 1)


def _wander(noise: Array) -> float:
    """Give how many times less certain the mean is than that of white noise."""
    white = np.linalg.norm(noise.std(axis=0)) / np.sqrt(len(noise))
    return float(np.linalg.norm(mean_uncertainty(noise)[0]) / white)


def drift_of(noise: Array, lsb: ArrayLike = 0.0, trend: Trend | None = None) -> Array:
    """Give each channel's change from start to end where it is beyond doubt, else zero.

    ``trend`` is that of the noise, if it is already known.
    """
    if len(noise) < _FEWEST_FOR_DRIFT:
        return np.zeros(noise.shape[1])
    change, u, dof = trend or trend_of(noise)
    change_u = np.sqrt(12) * u
    least = np.maximum((_DRIFT_STDS + _DRIFT_FEW_DOF / dof) * change_u, np.multiply(_ONE_CODE, lsb))
    return np.where(np.abs(change) > least, change, 0)

"""What can be wrong with the samples of one pose: clipping and drift."""

import numpy as np

from proofmass.fitting import mean_uncertainty
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.converter import NOISE_PILE_UP, clipped_levels

FEWEST_LEVELS = 5  # noise of fewer codes has no tails, and may stay on one code by itself
_CLIPPED_SHARE = 0.01  # fewer clipped samples hardly bias a mean
_FEWEST_FOR_DRIFT = 50  # samples: with fewer, the noise is too poorly known to test a slope
# A drift is reported beyond `_DRIFT_STDS + _DRIFT_FEW_DOF / dof` standard uncertainties. Like
# Student's t, that rises as the noise is less well known. It is high, as every channel is tested.
_DRIFT_STDS, _DRIFT_FEW_DOF = 4.5, 30.0


def is_clipped(samples: Array) -> bool:
    """Say whether noise piles up at an extreme, where it should thin out."""
    piles = clipped_levels(samples, NOISE_PILE_UP)
    has_tails = len(np.unique(samples)) >= FEWEST_LEVELS
    return has_tails and any(count > _CLIPPED_SHARE * len(samples) for _, count in piles)


def drift_of(noise: Array) -> Array:
    """Give each channel's change from start to end where it is beyond doubt, else zero."""
    if len(noise) < _FEWEST_FOR_DRIFT:
        return np.zeros(noise.shape[1])
    ramp = np.linspace(-0.5, 0.5, len(noise))
    change = ramp @ noise / (ramp @ ramp)
    u, dof = mean_uncertainty(noise - np.outer(ramp, change))
    change_u = np.sqrt(12) * u
    return np.where(np.abs(change) > (_DRIFT_STDS + _DRIFT_FEW_DOF / dof) * change_u, change, 0)

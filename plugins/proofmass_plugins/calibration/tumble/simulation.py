"""A simulated tumble stage."""

import numpy as np

from proofmass.fitting import coverage_factor
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array

RATE, SAMPLES = 100.0, 400  # in Hz, and in each position
NOISE = 4e-4  # the standard deviation of one sample, in V
TOLERANCE_DEG = 0.02


def stage_force(angles_deg: Array, rng: np.random.Generator) -> Array:
    """Give the specific force in positions about the output axis, each with an angle error."""
    errors = TOLERANCE_DEG / coverage_factor() * rng.standard_normal(len(angles_deg))
    angles = np.radians(angles_deg + errors)
    return -STANDARD_GRAVITY * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

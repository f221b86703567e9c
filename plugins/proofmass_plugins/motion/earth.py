"""The Earth at the start of a path, in the local-level frame: x east, y north, z up."""

import math
from dataclasses import dataclass

import numpy as np

from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.gravity import EARTH_RATE

Site = tuple[float, float]  # gravity at the start, and the latitude in radians or NaN


@dataclass(frozen=True)
class Earth:
    """Where the path starts. Without a latitude the Earth is flat and does not rotate."""

    gravity: float = STANDARD_GRAVITY
    latitude_deg: float | None = None

    @property
    def site(self) -> Site:
        """Gravity and latitude, for compiled code."""
        latitude = math.nan if self.latitude_deg is None else math.radians(self.latitude_deg)
        return float(self.gravity), latitude

    @property
    def rate(self) -> Array:
        """The Earth's rate in the local-level frame at the start, in rad/s."""
        latitude = self.site[1]
        if math.isnan(latitude):
            return np.zeros(3)
        return EARTH_RATE * np.array([0, np.cos(latitude), np.sin(latitude)])

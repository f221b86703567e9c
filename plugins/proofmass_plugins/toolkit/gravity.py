"""Local gravity, and the rate at which the Earth rotates."""

import math
from dataclasses import dataclass

from proofmass import OptionGroup, Positive, UsageError
from proofmass.units import STANDARD_GRAVITY

EARTH_RATE = 7.292115e-5  # rad/s
# Of the WGS 84 ellipsoid: the equatorial radius in metres, the squared eccentricity, and the
# constant k in Somigliana's formula.
EARTH_RADIUS, ECCENTRICITY2, SOMIGLIANA_K = 6378137.0, 0.00669437999013, 0.00193185265241
_LEAST_GRAVITY, _MOST_GRAVITY = 9.7, 9.9  # m/s²; on the Earth's surface it is 9.76 to 9.84


def normal_gravity(latitude_deg: float, height: float = 0.0) -> float:
    """Give WGS 84 normal gravity in m/s², at a height in metres above the ellipsoid."""
    sine2 = math.sin(math.radians(latitude_deg)) ** 2
    surface = 9.7803253359 * (1 + SOMIGLIANA_K * sine2) / math.sqrt(1 - ECCENTRICITY2 * sine2)
    flattening, centrifugal_ratio = 1 / 298.257223563, 0.00344978650684
    gradient = 2 * (1 + flattening + centrifugal_ratio - 2 * flattening * sine2) / EARTH_RADIUS
    return surface * (1 - gradient * height + 3 * (height / EARTH_RADIUS) ** 2)


def local_gravity(gravity: float | None, latitude_deg: float | None, height: float = 0.0) -> float:
    """Give the stated gravity, else that of the latitude and height, else standard gravity."""
    if gravity is not None:
        if not _LEAST_GRAVITY <= gravity <= _MOST_GRAVITY:
            raise UsageError(
                f"gravity of {gravity:g} m/s² is found nowhere on Earth",
                "state it in m/s², such as 9.81, or give `latitude_deg` and `height`",
            )
        return gravity
    if latitude_deg is None:
        return STANDARD_GRAVITY
    if abs(latitude_deg) > 90:
        raise UsageError(f"a latitude of {latitude_deg:g}° does not exist", "use -90 to 90")
    return normal_gravity(latitude_deg, height)


@dataclass(frozen=True, kw_only=True)
class Site(OptionGroup):
    """Where the experiment was done.

    Parameters
    ----------
    gravity
        Local gravity in m/s². By default that of `latitude_deg` and `height`, or else 9.80665.
    latitude_deg
        The latitude, for local gravity and, where it matters, the Earth's rate.
    height
        The height in metres, for local gravity.
    """

    gravity: Positive | None = None
    latitude_deg: float | None = None
    height: float = 0.0

    @property
    def local_gravity(self) -> float:
        """In m/s²."""
        return local_gravity(self.gravity, self.latitude_deg, self.height)

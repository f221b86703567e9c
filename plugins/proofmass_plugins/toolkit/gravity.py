"""Local gravity, and the rate at which the Earth turns."""

import math

from proofmass import UsageError
from proofmass.units import STANDARD_GRAVITY

EARTH_RATE = 7.292115e-5  # rad/s


def normal_gravity(latitude_deg: float, height: float = 0.0) -> float:
    """Give WGS 84 normal gravity in m/s², at a height in metres above the ellipsoid."""
    sine2 = math.sin(math.radians(latitude_deg)) ** 2
    surface = (
        9.7803253359 * (1 + 0.00193185265241 * sine2) / math.sqrt(1 - 0.00669437999013 * sine2)
    )
    radius, flattening, spin = 6378137.0, 1 / 298.257223563, 0.00344978650684
    slope = 2 * (1 + flattening + spin - 2 * flattening * sine2) / radius
    return surface * (1 - slope * height + 3 * (height / radius) ** 2)


def local_gravity(gravity: float | None, latitude_deg: float | None, height: float = 0.0) -> float:
    """Give the stated gravity, else that of the latitude and height, else standard gravity."""
    if gravity is not None:
        if not 9.7 <= gravity <= 9.9:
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

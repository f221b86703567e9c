"""The g-sensitivity that the rests show, and the plot of the turns' residuals."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Plot, Series, units
from proofmass_plugins.calibration.gyro_bias import GyroBias

Array = NDArray[np.float64]
_CERTAIN_STDS = 6.0  # high, since nine terms are tested and their uncertainties are rough
_ROUNDING = 1e-6  # deg/s/g: a smaller g-sensitivity is the rounding of noise-free data


def largest_g_sensitivity(bias: GyroBias, matrix: Array) -> float:
    return float(np.degrees(np.abs(matrix @ bias.terms[:, 1:]).max()) * units.STANDARD_GRAVITY)


def g_sensitivity_sentence(bias: GyroBias, matrix: Array) -> str:
    """Say that the reading at rest depends on gravity, if that is beyond doubt."""
    u = np.sqrt(np.diagonal(bias.covariance, axis1=1, axis2=2)[:, 1:])
    largest = largest_g_sensitivity(bias, matrix)
    if np.all(np.abs(bias.terms[:, 1:]) <= _CERTAIN_STDS * u) or largest < _ROUNDING:
        return ""
    return (
        f"The reading at rest changes with gravity, by up to {largest:.2g} deg/s/g. The fit allows "
        "for that, but A and the offset do not correct it; the recipe ferraris does."
    )


def residual_plot(swept: Array, misses: Array) -> Plot:
    return Plot(
        "Misses of the turns",
        Axis("angle turned through", "deg"),
        Axis("miss of the carried gravity", "deg"),
        [Series(swept, misses, "turns", "points")],
        "Gravity from each rest is carried through the turn by the gyroscope, and compared with "
        "the next rest. Misses that grow with the angle mean a nonlinear or slowly sampled sensor.",
    )

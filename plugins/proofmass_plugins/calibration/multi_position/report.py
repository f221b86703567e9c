"""The g-sensitivity that the rests show, and the plot of the turns' residuals."""

import numpy as np

from proofmass import Axis, Plot, Series, units
from proofmass_plugins.calibration.gyro_bias import GyroBias
from proofmass_plugins.calibration.turn_bias import TurnBias
from proofmass_plugins.toolkit.arrays import Array

_CERTAIN_STDS = 6.0  # high, since nine terms are tested and their uncertainties are rough
_ROUNDING = 1e-6  # deg/s/g: a smaller g-sensitivity is the rounding of noise-free data


def largest_g_sensitivity(bias: GyroBias, matrix: Array) -> float:
    """Give the largest element of the g-sensitivity, in deg/s/g."""
    return float(np.degrees(np.abs(matrix @ bias.terms[:, 1:]).max()) * units.STANDARD_GRAVITY)


def g_sensitivity_sentence(in_turns: TurnBias, matrix: Array) -> str:
    """Say that the reading at rest depends on gravity, if that is beyond doubt."""
    bias, u = in_turns.at_rest, in_turns.terms_u[:, 1:]
    largest = largest_g_sensitivity(bias, matrix)
    if np.all(np.abs(bias.terms[:, 1:]) <= _CERTAIN_STDS * u) or largest < _ROUNDING:
        return ""
    return (
        f"The reading at rest changes with gravity, by up to {largest:.2g} deg/s/g. The fit allows "
        "for that, but A and the offset do not correct it; the recipe ferraris does."
    )


def residual_plot(turned_deg: Array, errors_deg: Array) -> Plot:
    """Plot each turn's residual against its size."""
    return Plot(
        "Residuals of the turns",
        Axis("angle turned through", "deg"),
        Axis("error of the propagated gravity", "deg"),
        [Series(turned_deg, errors_deg, "turns", "points")],
        "The gyroscope propagates gravity from each rest to the next, where it is compared with "
        "the accelerometer. Errors that grow with the angle mean a nonlinear or slowly sampled "
        "sensor.",
    )

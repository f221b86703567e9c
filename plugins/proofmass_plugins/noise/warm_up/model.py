"""The sensor model ``warm_up``, which takes the start-up transient out of a recording."""

from collections.abc import Mapping

import numpy as np

from proofmass import DataError, Estimate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import Corrector

PARAMETERS = ("initial", "change", "time_constant")


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that removes the remaining transient, or else the whole bias."""
    initial, change, time_constant = (calibration[name].value for name in PARAMETERS)
    count, whole = len(change), float(calibration.settings.get("remove_bias", False))
    flat = np.isnan(change) & np.isfinite(initial)
    if (lost := np.isnan(change) & ~flat).any():
        raise DataError(
            "the warm-up model is undetermined for "
            + ", ".join(np.array(calibration.settings["channels"])[lost]),
            "fit it again to a longer record, or without those channels",
        )
    change, time_constant = np.where(flat, 0, change), np.where(flat, 1, time_constant)
    covariance = np.nan_to_num(calibration.covariance)

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        elapsed = extras["time"][:, None] / time_constant
        left = np.exp(-elapsed)
        jacobian = [-whole + 0 * left, left - whole, change * left * elapsed / time_constant]
        variance = sum(
            np.diag(covariance[one * count :, other * count :])[:count] * first * second
            for one, first in enumerate(jacobian)
            for other, second in enumerate(jacobian)
        )
        return raw + change * left - whole * (initial + change), np.sqrt(np.maximum(variance, 0))

    return correct

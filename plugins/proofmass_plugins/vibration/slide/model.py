"""The sensor model ``response``, which solves a slide's calibration for the acceleration."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import Polynomial

from proofmass import Estimate
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.linear import Corrector
from proofmass_plugins.vibration.polynomial import inverted

MODEL = "response"


def corrector(calibration: Estimate) -> Corrector:
    """Build the function that solves a slide's response for the acceleration."""
    response, covariance = calibration.vector[:-1], calibration.covariance[:-1, :-1]
    low, high = (np.ravel(calibration.settings["range"]) - response[0]) / response[1]

    def correct(raw: Array, extras: Mapping[str, Array]) -> tuple[Array, Array]:
        values = inverted(response, raw, (low, high))
        powers = np.polynomial.polynomial.polyvander(values, len(response) - 1)
        u_reading = np.sqrt(np.abs(np.sum(powers @ covariance * powers, axis=-1)))
        return values, u_reading / np.abs(Polynomial(response).deriv()(values))

    return correct

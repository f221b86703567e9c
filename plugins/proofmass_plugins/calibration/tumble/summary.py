"""A tumble's headline, its uncertainty budget, and its error before and after."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from proofmass import Estimate, Quantity, Table
from proofmass.units import STANDARD_GRAVITY
from proofmass_plugins.calibration.tumble.fit import TumbleFit
from proofmass_plugins.calibration.tumble.report import Figure, figure_of
from proofmass_plugins.toolkit.models.datasheet import Response, with_datasheet, with_improvement
from proofmass_plugins.toolkit.poses.rounding import rounding_of

_REMEDIES = {
    "noise": "hold each position for longer",
    "angle error": "set the angles more exactly, or add positions",
    "missing terms": "add the terms that the residuals show to `terms`",
}


def with_summary(
    calibration: Estimate, fitted: TumbleFit, figures: Mapping[str, Figure], poses: Table
) -> Estimate:
    """Give the calibration what a report leads with."""
    data, solution = fitted.tumble, fitted.weighted.solution
    scale, angle = figures["sensitivity"], figures.get("mounting_angle")
    by_offset = np.eye(len(solution.values))[_places(fitted, "O")]
    response = Response(
        scale.quantity,
        calibration["O"],
        angle.quantity if angle else None,
        np.vstack([scale.derivatives, by_offset, *([angle.derivatives] if angle else [])]),
        fitted.covariance,
    )
    rounding = rounding_of(poses)[:, [poses.metadata["channels"].index(c) for c in data.channels]]
    calibration = replace(calibration, headline=_nonlinearity(calibration, fitted))
    return with_improvement(
        with_datasheet(calibration, response, fitted.sources(rounding), _REMEDIES),
        lambda nominal: nominal(data.reading) - data.force[:, : len(data.channels)],
        solution.residuals * STANDARD_GRAVITY / scale.quantity.value,
        solution.dof,
        offset_name="O",
    )


def _places(fitted: TumbleFit, symbol: str) -> list[int]:
    return [at for at, (_, own) in enumerate(fitted.elements) if own == symbol]


def _nonlinearity(calibration: Estimate, fitted: TumbleFit) -> dict[str, Quantity]:
    """Give K2 and K3 over the scale factor, as IEEE 1293 quotes them, where they are determined."""

    def relative(symbol: str, power: int) -> Quantity:
        own, scales = _places(fitted, symbol), _places(fitted, "K")
        factor, labels = 1e6 * STANDARD_GRAVITY ** (power - 1), list(calibration[symbol].labels)
        return figure_of(
            fitted,
            lambda values: factor * values[own] / values[scales],
            f"ug/g^{power}",
            "",
            labels,
        ).quantity

    return {
        f"nonlinearity {symbol}": relative(symbol, power)
        for symbol, power in (("K2", 2), ("K3", 3))
        if symbol in calibration.parameters and np.isfinite(calibration[symbol].value).all()
    }

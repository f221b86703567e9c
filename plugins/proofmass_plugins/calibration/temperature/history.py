"""A sensor's coefficients at several temperatures: from calibration files or a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass import Context, DataError, Estimate, Recording, units
from proofmass.fitting import propagate
from proofmass_plugins.calibration.tumble.fit import (
    Element,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import MODEL, THERMAL, elements_of
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.poses.columns import stated_u
from proofmass_plugins.toolkit.uncertainty.history import History

SAME_TEMPERATURE = 1.0  # kelvin: temperatures this close are one set point
_COLUMNS = {"O": r"^(o|offset|bias)$", "K": r"^(k|scale([ _]?factor)?|sensitivity)$"}


@dataclass(frozen=True)
class CalibrationSeries:
    """The same ``elements`` at n temperatures in °C, shape (n, elements).

    ``covariance`` is that of the flattened values, zero where unknown, on ``dof`` degrees of
    freedom. If it rests on residuals, which hardly tell angle error from noise, ``least`` holds the
    values' variances from the known errors alone. ``common`` is the variance of an error that each
    element shares at all temperatures. ``history`` says when each calibration was made; without
    one, they are in the order of time. They are ``interleaved`` if each was gathered over several
    passes through the temperatures.
    """

    temperatures: Array
    elements: list[Element]
    values: Array
    covariance: Array
    dof: float
    settings: dict[str, Any]
    least: Array | None = None
    common: Array | float = 0.0
    history: History | None = None
    interleaved: bool = False

    @property
    def timing(self) -> History:
        """When each calibration was made, or at least in which order."""
        return self.history or History.in_order(len(self.values), 1)


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Put square matrices along a diagonal, without the cost of importing SciPy."""
    edges = np.cumsum([0, *map(len, blocks)])
    matrix = np.zeros((edges[-1], edges[-1]))
    for block, start, stop in zip(blocks, edges, edges[1:], strict=False):
        matrix[start:stop, start:stop] = block
    return matrix


def count_temperatures(temperatures: Array) -> int:
    """Count the different set points."""
    count, last = 0, -np.inf
    for temperature in np.sort(temperatures):
        if temperature - last > SAME_TEMPERATURE:
            count, last = count + 1, temperature
    return count


def require_temperatures(temperatures: Array, order: int) -> None:
    """Refuse temperatures that are too few for a polynomial of this order."""
    ordered, count = np.sort(temperatures), count_temperatures(temperatures)
    if count <= order:
        held = "one temperature only" if count == 1 else f"only {count} temperatures"
        remedy = "add calibrations at other temperatures"
        raise DataError(
            f"the data hold {held}, and {order + 1} or more are needed",
            f"they lie between {ordered[0]:.4g} and {ordered[-1]:.4g} °C",
            remedy if count == 1 else f"{remedy}, or lower `order`",
        )


def from_calibrations(
    named: Sequence[tuple[str, Estimate]], temperatures: Array
) -> CalibrationSeries:
    """Line up linear or tumble calibrations of one sensor."""
    parts = [_coefficients(name, calibration) for name, calibration in named]
    first = named[0][1].settings
    for (name, calibration), (elements, _, _) in zip(named, parts, strict=True):
        if elements != parts[0][0] or any(
            calibration.settings[key] != first[key] for key in ("input_unit", "output_unit")
        ):
            raise DataError(
                f"{name} differs from {named[0][0]} in its terms, channels or units",
                "use calibrations of one sensor, made with the same settings",
            )
    ranges = [c.settings["range"] for _, c in named if c.settings.get("range")]
    return CalibrationSeries(
        temperatures,
        parts[0][0],
        np.array([values for _, values, _ in parts]),
        block_diagonal([np.nan_to_num(covariance) for _, _, covariance in parts]),
        sum(calibration.dof for _, calibration in named),
        model_settings(
            first["channels"], first["input_unit"], first["output_unit"], ranges or None
        ),
    )


def _coefficients(name: str, calibration: Estimate) -> tuple[list[Element], Array, Array]:
    usable = np.isfinite(calibration.vector).all() and THERMAL[0] not in calibration.parameters
    if usable and calibration.model == MODEL:
        return elements_of(calibration), calibration.vector, calibration.covariance
    axes = len(calibration.settings.get("channels", ()))
    if not usable or calibration.model not in ("linear", "linear_g") or axes == 2:
        raise DataError(
            f"{name} is not a complete linear or tumble calibration of one axis or three",
            "leave it out",
        )
    symbols = ("O", "K", "delta_o", "delta_p")[: axes + 1]

    def converted(vector: Array) -> Array:
        response = np.linalg.inv(vector[calibration.indices("A")].reshape(axes, axes))
        rolled = np.array([np.roll(row, -axis) for axis, row in enumerate(response)])
        return np.column_stack([vector[calibration.indices("offset")], rolled * [1, 1, -1][:axes]])

    values, covariance = propagate(converted, calibration.vector, calibration.covariance)
    return [(axis, symbol) for axis in range(axes) for symbol in symbols], values, covariance


def coefficient_columns(recording: Recording) -> list[str]:
    """Name the columns of offset and scale, if this is a table of calibrations."""
    found = [
        [n for n in recording.names if re.match(p, n, re.IGNORECASE)] for p in _COLUMNS.values()
    ]
    return [names[0] for names in found] if all(found) else []


def from_table(recording: Recording, temperatures: Array, ctx: Context) -> CalibrationSeries:
    """Take one calibration per row, from columns of offset and scale."""
    offset, scale = (recording.channel(name) for name in coefficient_columns(recording))
    wanted = units.divide(offset.unit, "m/s^2")
    if not (wanted and scale.unit):
        ctx.warn(
            "unit_assumed",
            f"'{scale.name}' or '{offset.name}' has no unit, so the scale was taken as per m/s²",
        )
    factors = np.array([1, units.factor(scale.unit, wanted) if wanted and scale.unit else 1])
    values = recording.array([offset.name, scale.name]) * factors
    u = np.column_stack([stated_u(recording, offset), stated_u(recording, scale)]) * factors
    if not np.isfinite(values.sum() + temperatures.sum()):
        raise DataError(f"a row of {recording.name} lacks a value", "fill it in, or remove it")
    settings = model_settings(["sensor"], offset.unit, "m/s^2", None)
    return CalibrationSeries(
        temperatures, [(0, "O"), (0, "K")], values, np.diag(u.ravel() ** 2), np.inf, settings
    )

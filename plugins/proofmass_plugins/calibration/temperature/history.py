"""A sensor's coefficients at several temperatures: from tumbles, calibration files or a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from proofmass import Context, DataError, Estimate, Recording, Table, units
from proofmass.fitting import generalised_least_squares, propagate
from proofmass_plugins.calibration.tumble.fit import (
    LINEAR,
    Element,
    columns,
    elements_for,
    linear_response,
)
from proofmass_plugins.calibration.tumble.geometry import Tumble
from proofmass_plugins.calibration.tumble.uncertainty import solve_weighted
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import MODEL, THERMAL, elements_of
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.poses.columns import stated_u

SAME_TEMPERATURE = 1.0  # kelvin: temperatures this close are one set point
# Residuals averaged by position recur if their mean square is this many times that of noise.
_RECURRING_RATIO = 15.0
_WIDEST_TUMBLE = 5.0  # kelvin: a group that spans more is part of a ramp, not one tumble
_COLUMNS = {"O": r"^(o|offset|bias)$", "K": r"^(k|scale([ _]?factor)?|sensitivity)$"}


@dataclass(frozen=True)
class CalibrationSeries:
    """The same ``elements`` at n temperatures in °C, shape (n, elements).

    ``covariance`` is that of the flattened values, zero where unknown, on ``dof`` degrees of
    freedom. It is ``rough`` if it rests on residuals that cannot tell angle error from noise.
    ``common`` is the variance of an error that each element shares at all temperatures.
    """

    temperatures: Array
    elements: list[Element]
    values: Array
    covariance: Array
    dof: float
    settings: dict[str, Any]
    rough: bool = False
    common: Array | float = 0.0


def require_temperatures(temperatures: Array, order: int) -> None:
    """Refuse temperatures that are too few for a polynomial of this order."""
    ordered, count, last = np.sort(temperatures), 0, -np.inf
    for temperature in ordered:
        if temperature - last > SAME_TEMPERATURE:
            count, last = count + 1, temperature
    if count <= order:
        held = "one temperature only" if count == 1 else f"only {count} temperatures"
        remedy = "add calibrations at other temperatures"
        raise DataError(
            f"the data hold {held}, and {order + 1} or more are needed",
            f"they lie between {ordered[0]:.4g} and {ordered[-1]:.4g} °C",
            remedy if count == 1 else f"{remedy}, or lower `order`",
        )


def from_tumbles(tumble: Tumble, poses: Table, angle_u: float | None) -> CalibrationSeries:
    """Fit offset, scale and misalignment at each temperature, with errors pooled over all."""
    measured, elements = poses["temperature"].value, elements_for(tumble, LINEAR)
    groups, design = _groups(tumble, measured), columns(tumble, elements)
    member = groups[:, None] == np.arange(groups.max() + 1)
    temperatures = measured @ member / member.sum(axis=0)
    # Bring each reading to its tumble's mean temperature, by a first fit to all of them.
    sloped = design * (measured - measured.mean())[:, None, None]
    drift = generalised_least_squares(
        np.concatenate([design, sloped], axis=2), tumble.reading
    ).values[len(elements) :]
    readings = tumble.reading - design @ drift * (measured - temperatures[groups])[:, None]
    blocks = np.einsum("ng,ndp->ndgp", member, design).reshape(*readings.shape, -1)
    by_angle = tumble.force_by_angle @ linear_response(tumble).T
    fit = solve_weighted(blocks, readings, tumble.u, by_angle, angle_u)
    known = fit.solution.determined.reshape(len(temperatures), -1)
    needed = [symbol in ("O", "K") for _, symbol in elements]
    if lost := [f"{t:.4g}" for t in temperatures[~known[:, needed].all(axis=1)]]:
        raise DataError(
            f"the angles at {', '.join(lost)} °C do not give both offset and scale",
            "measure 0°, 90°, 180° and 270° at each temperature",
        )
    unknown = {
        symbol
        for (_, symbol), seen in zip(elements, np.atleast_1d(known.all(axis=0)), strict=True)
        if not seen
    }
    kept = np.array([symbol not in unknown for _, symbol in elements])
    rows = np.tile(kept, len(temperatures))
    return CalibrationSeries(
        temperatures,
        [element for element, keep in zip(elements, kept, strict=True) if keep],
        fit.solution.values[rows].reshape(len(temperatures), -1),
        np.nan_to_num(fit.covariance[np.ix_(rows, rows)]),
        fit.test.dof,
        model_settings(tumble.channels, tumble.unit, "m/s^2", tumble.reading),
        rough=fit.test.basis != "stated",
        common=_common_variance(tumble, fit.solution.residuals, elements)[kept],
    )


def _positions(tumble: Tumble) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Number the different positions, and count how often each was taken."""
    pairs = zip(tumble.about, tumble.angle_deg, strict=True)
    keys = [f"{name} {round(angle) % 360}" for name, angle in pairs]
    return np.unique(keys, return_inverse=True, return_counts=True)[1:]


def _common_variance(tumble: Tumble, residuals: Array, elements: Sequence[Element]) -> Array:
    """Give the variance that residuals which recur at every temperature imply for each element.

    They come from angles that were set once for all temperatures, or from nonlinearity. Neither
    averages out, and to first order neither touches the scale factor.
    """
    position, counts = _positions(tumble)
    means = np.array([np.bincount(position, column) / counts for column in residuals.T]).T
    squares, noise = np.mean(means**2), np.mean((residuals - means[position]) ** 2) / counts.min()
    shares = {"O": 1.0, "K": 0.0}
    cross_axis = 8 / np.sum(tumble.force[0] ** 2)
    variance = squares if squares > _RECURRING_RATIO * noise else 0.0
    return variance * np.array([shares.get(symbol, cross_axis) for _, symbol in elements])


def _groups(tumble: Tumble, measured: Array) -> NDArray[np.intp]:
    """Number each position's tumble: by plateau of temperature or, on a ramp, by rank."""
    order, groups = np.argsort(measured, kind="stable"), np.zeros(len(measured), np.intp)
    groups[order] = np.r_[0, np.cumsum(np.diff(measured[order]) > SAME_TEMPERATURE)]
    position, counts = _positions(tumble)
    narrow = all(np.ptp(measured[groups == group]) < _WIDEST_TUMBLE for group in set(groups))
    if np.ptp(counts) or (narrow and groups.max() and np.bincount(groups).min() >= len(counts)):
        return groups
    for at in range(len(counts)):
        groups[order[position[order] == at]] = np.arange(counts[at])
    return groups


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
        block_diag(*(np.nan_to_num(covariance) for _, _, covariance in parts)),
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

"""A tumble's derived quantities, diagnostics, verdict, table and plots."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from proofmass import (
    Axis,
    Plot,
    Quantity,
    Series,
    Table,
    units,
)
from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.tumble.fit import TumbleFit, zero_sum_basis
from proofmass_plugins.calibration.tumble.nested import TermTests
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.ieee1293 import element_name
from proofmass_plugins.toolkit.uncertainty.verdicts import basis_sentence


class Figure(NamedTuple):
    """A function of the fit's values, and its derivatives by them."""

    quantity: Quantity
    derivatives: Array


def figures(fitted: TumbleFit) -> dict[str, Figure]:
    """Give the sensitivity, the mounting angles and the rotations between mountings."""
    data, fit, elements = fitted.tumble, fitted.weighted, fitted.elements
    axes, known = len(data.channels), fit.solution.determined
    across = [at for at, (_, s) in enumerate(elements) if s.startswith("delta") and known[at]]
    scales = [elements.index((axis, "K")) for axis in range(axes)]

    def sensitivity(values: Array) -> Array:
        cross_axis = [
            sum(values[at] ** 2 for at in across if elements[at][0] == a) for a in range(axes)
        ]
        return (
            np.copysign(np.sqrt(values[scales] ** 2 + cross_axis), values[scales])
            * units.STANDARD_GRAVITY
        )

    def angles(values: Array) -> Array:
        return np.degrees(
            np.arctan([values[at] / values[scales[elements[at][0]]] for at in across])
        )

    def rotations(values: Array) -> Array:
        corrections = zero_sum_basis(data) @ values[len(elements) :].reshape(-1, 3)
        return np.degrees(fitted.rotations + corrections).ravel()

    per_g = units.divide(data.unit or "raw", "g")
    labels = list("xyz") if axes == 3 else []
    about = "along the axis of greatest response"
    found = {"sensitivity": figure_of(fitted, sensitivity, per_g, about, labels)}
    if across:
        labels = [element_name(*elements[at], axes) for at in across]
        about = "the misalignment as an angle"
        found["mounting_angle"] = figure_of(fitted, angles, "deg", about, labels)
    if len(fitted.rotations):
        labels = [f"{name}.{axis}" for name in data.mountings for axis in "xyz"]
        about = "the rotation of gravity from the mean of the mountings"
        found["remounting"] = figure_of(fitted, rotations, "deg", about, labels)
    return found


def figure_of(
    fitted: TumbleFit,
    function: Callable[[Array], Array],
    unit: str | None,
    about: str,
    labels: list[str],
) -> Figure:
    """Give a function of the fit's values, with its uncertainty to first order."""
    values, covariance = fitted.weighted.solution.values, fitted.covariance
    steps = 1e-3 * np.sqrt(np.diag(covariance)) + 1e-7 * np.abs(values)
    derivatives = jacobian(function, values, steps)
    u = np.sqrt(np.einsum("ri,ij,rj->r", derivatives, covariance, derivatives))
    value, half = function(values), fitted.half_widths(derivatives)
    u = np.where(np.isnan(half), np.nan, u)
    return Figure(
        Quantity(value, unit, u, (value - half, value + half), about, labels), derivatives
    )


def _inseparable(fitted: TumbleFit) -> list[str]:
    about = fitted.tumble.mountings
    across = {"output": "Kpp", "pendulous": "Koo"}
    return (
        ["K2", *(across[name] for name in about)]
        if len(fitted.tumble.channels) == 1
        else ["K2", "Kpp", "Koo"]
    )


def diagnostics(fitted: TumbleFit, comparison: TermTests) -> dict[str, Any]:
    """Give the figures that describe the fit."""
    fit = fitted.weighted
    tolerance = np.degrees(fitted.adequate.angle_u) * coverage_factor()
    return {
        "positions": len(fit.errors),
        "dof": fit.solution.dof,
        "uncertainty_basis": fitted.adequate.test.basis,
        "rms_residual": Quantity(np.sqrt(np.mean(fit.solution.residuals**2)), fitted.tumble.unit),
        "angle_tolerance": Quantity(tolerance, "deg") if tolerance else None,
        "significant": comparison.significant,
        "missing": comparison.missing,
        "inseparable": _inseparable(fitted),
    }


def verdict(fitted: TumbleFit, terms: Sequence[str], comparison: TermTests) -> str:
    """Say what the intervals rest on, and which terms are significant."""
    insignificant = [term for term in terms if term not in ("O", "K", *comparison.significant)]
    parts = [f"{len(fitted.tumble.reading)} positions.", basis_sentence(fitted.adequate.test)]
    if fitted.fuller:
        parts.append("The intervals were widened to hold those of a model with more terms.")
    elif not {"K2", "K3"} <= {*terms}:
        parts.append("Nonlinear terms that are not fitted are taken as zero.")
    if "terms" in comparison.tables:
        lists = {"Significant": comparison.significant, "Not significant": insignificant}
        lists["Significant but not fitted"] = comparison.missing
        parts += [f"{heading}: {', '.join(names)}." for heading, names in lists.items() if names]
    if "K2" in terms:
        parts.append(f"A tumble cannot separate K2 from {' and '.join(_inseparable(fitted)[1:])}.")
    return " ".join(parts)


def _position_u(fitted: TumbleFit) -> Array | None:
    errors = np.diagonal(fitted.adequate.errors_with_drift, axis1=1, axis2=2)
    return None if fitted.weighted.test.basis == "unknown" else np.sqrt(errors)


def residual_table(fitted: TumbleFit) -> Table:
    """Tabulate each position's residual."""
    data, residuals = fitted.tumble, fitted.weighted.solution.residuals
    residual = Quantity(residuals, data.unit, _position_u(fitted), labels=data.channels)
    columns = {"angle": Quantity(data.angle_deg, "deg"), "about": Quantity(data.about)}
    return Table({**data.sections, **columns, "residual": residual}, "Residuals: reading minus fit")


def plots(fitted: TumbleFit) -> list[Plot]:
    """Plot each channel's readings and residuals against the angle."""
    data, residuals, u = fitted.tumble, fitted.weighted.solution.residuals, _position_u(fitted)
    half = 0 * residuals if u is None else coverage_factor() * u
    found = []
    for axis, channel in enumerate(data.channels):
        readings, residual_series = [], []
        for name in data.mountings:
            rows = np.flatnonzero(data.about == name)
            rows = rows[np.argsort(data.angle_deg[rows])]
            angle, residual, label = data.angle_deg[rows], residuals[rows, axis], f"about {name}"
            readings.append(Series(angle, data.reading[rows, axis], label, "points"))
            readings.append(Series(angle, data.reading[rows, axis] - residual, label))
            bars = half[rows, axis]
            residual_series.append(
                Series(angle, residual, label, "points", low=residual - bars, high=residual + bars)
            )
        x = Axis("angle", "deg")
        found += [
            Plot(
                f"Tumble of {channel}",
                x,
                Axis("reading", data.unit),
                readings,
                "Points are the mean readings, and lines join the fitted ones.",
            ),
            Plot(
                f"Residuals of {channel}",
                x,
                Axis("reading minus fit", data.unit),
                residual_series,
                "Bars are each position's expanded uncertainty (95 %); nearly all should include "
                "zero. Two cycles per turn suggest K2 or cross-coupling, and three suggest K3.",
            ),
        ]
    return found

"""The ``tumble`` step."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import (
    Axis,
    Context,
    DataError,
    Estimate,
    NonNegative,
    Plot,
    Positive,
    Quantity,
    Series,
    Table,
    step,
    units,
)
from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.tumble.design import LINEAR, Fitted, fit_tumble, sharing
from proofmass_plugins.calibration.tumble.geometry import unpack
from proofmass_plugins.calibration.tumble.nested import Comparison, compare
from proofmass_plugins.toolkit.gravity import local_gravity
from proofmass_plugins.toolkit.models.ieee1293 import element_name, nonlinear_calibration
from proofmass_plugins.toolkit.models.ieee1293_terms import TERMS
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.toolkit.uncertainty.outliers import leave_one_out
from proofmass_plugins.toolkit.uncertainty.verdicts import basis_sentence, warn_of_scatter

Array = NDArray[np.float64]
Term = Literal[
    "O",
    "K",
    "offset_asymmetry",
    "scale_asymmetry",
    "K2",
    "K3",
    "odd_quadratic",
    "misalignment",
    "cross_coupling",
    "Kpp",
    "Koo",
]
_ASKEW_DEG = 10.0
_EXACT_FIT = 1e-6  # of the readings' range: smaller residuals are rounding, and hold no outlier


@step(version=2)
def tumble(
    poses: Table,
    ctx: Context,
    *,
    terms: list[Term] | None = None,
    angle_tolerance_deg: NonNegative | None = None,
    weighted: bool = True,
    gravity: Positive | None = None,
    latitude_deg: float | None = None,
    height: float = 0.0,
) -> Estimate:
    """Fit the IEEE 1293 model, `raw = O + K a + K2 a² + ...`, to a tumble of one axis or three.

    Parameters
    ----------
    terms
        The terms to fit. By default `O`, `K` and `misalignment`; the first two always are.
    angle_tolerance_deg
        The stage's tolerance: 95 % of positions are within this of their angle. Without it the
        residuals stand in for it.
    weighted
        Weight each position by its angle error and output noise together.
    gravity
        Local gravity in m/s². By default that of the latitude, or else 9.80665.
    latitude_deg, height
        Where the lab is, in degrees and metres, to compute gravity.
    """
    data = unpack(poses, local_gravity(gravity, latitude_deg, height), ctx)
    chosen = [term for term in TERMS if term in {"O", "K", *(terms or LINEAR)}]
    fitted = fit_tumble(data, chosen, standard_angle(angle_tolerance_deg), weighted)
    count, fit = len(fitted.elements), fitted.weighted
    _check(fitted, ctx)
    comparison = compare(fitted, chosen)
    if comparison.missing:
        ctx.warn(
            "missing_term",
            f"the residuals call for {', '.join(comparison.missing)} too; add to `terms` what you "
            f"need",
        )
    settings = model_settings(data.channels, data.unit, "m/s^2", data.reading)
    if "temperature" in poses:
        settings["temperature"] = float(poses["temperature"].value.mean())
    return nonlinear_calibration(
        fitted.elements,
        np.where(fit.solution.determined, fit.solution.values, np.nan)[:count],
        fit.covariance[:count, :count],
        settings,
        fit.half_widths(np.eye(count, len(fit.solution.values))),
        dof=fit.test.dof,
        derived=_derived(fitted, ctx),
        diagnostics=_diagnostics(fitted, comparison),
        tables={**comparison.tables, "residuals": _residual_table(fitted)},
        plots=_plots(fitted),
        title="Tumble calibration" + " of three coupled axes" * (len(data.channels) == 3),
        verdict=_verdict(fitted, chosen, comparison),
    )


def standard_angle(tolerance_deg: float | None) -> float | None:
    """Turn a 95 % tolerance in degrees into a standard uncertainty in radians."""
    return None if tolerance_deg is None else float(np.radians(tolerance_deg)) / coverage_factor()


def _check(fitted: Fitted, ctx: Context) -> None:
    data, fit = fitted.tumble, fitted.weighted
    pairs = zip(fitted.elements, fit.solution.determined, strict=False)
    lost = [element for element, determined in pairs if not determined]
    symbols, names = {s for _, s in lost}, [element_name(*e, len(data.channels)) for e in lost]
    if "K" in symbols:
        raise DataError(
            f"these {len(data.reading)} positions cannot separate {', '.join(names)}",
            "add angles around the whole turn, or fit fewer `terms`",
        )
    if lost:
        cause = (
            "gravity has one size, so no tumble can tell K2 from Kpp and Koo; that takes a "
            "centrifuge or a shaker"
            if symbols & {"Kpp", "Koo"}
            else "add angles or another axis, or fit fewer `terms`"
        )
        ctx.warn("not_separable", f"this tumble cannot separate {', '.join(names)}: {cause}")
    warn_of_scatter(fit.test, "`angle_tolerance_deg`, `terms` and the residuals", "add angles", ctx)
    _warn_of_outlier(fitted, ctx)
    if not fitted.converged:
        ctx.warn(
            "not_converged",
            "the rotations between the mountings did not converge; mount the sensor square to the "
            "stage in each tumble",
        )
    if data.planes == 2 and len(data.channels) == 3:
        ctx.warn(
            "mountings_assumed",
            "two tumbles cannot tell an error between the mountings from misalignment, so the "
            "mountings were taken as square; add a tumble about the third axis",
        )


def _warn_of_outlier(fitted: Fitted, ctx: Context) -> None:
    data, residuals = fitted.tumble, fitted.weighted.solution.residuals
    if np.abs(residuals).max() < _EXACT_FIT * np.ptp(data.reading, axis=0).max():
        return
    if suspects := leave_one_out(fitted.design, residuals, fitted.weighted.errors).suspects:
        places = " or ".join(f"{data.angle_deg[at]:g}° about {data.about[at]}" for at in suspects)
        ctx.warn(
            "suspect_pose",
            f"the position at {places} disagrees with the others; check its angle and its "
            "reading, or leave it out",
        )


def _derived(fitted: Fitted, ctx: Context) -> dict[str, Quantity]:
    data, fit, elements = fitted.tumble, fitted.weighted, fitted.elements
    axes, known = len(data.channels), fit.solution.determined
    across = [at for at, (_, s) in enumerate(elements) if s.startswith("delta") and known[at]]
    scales = [elements.index((axis, "K")) for axis in range(axes)]

    def result(function: Any, unit: str | None, about: str, labels: Sequence[str]) -> Quantity:
        values = fit.solution.values
        sizes = np.sqrt(np.diag(fit.solution.covariance(fit.errors)))
        slopes = jacobian(function, values, 1e-3 * sizes + 1e-7 * np.abs(values))
        u = np.sqrt(np.einsum("ri,ij,rj->r", slopes, fit.solution.covariance(fit.errors), slopes))
        value, half = function(values), fit.half_widths(slopes)
        u = np.where(np.isnan(half), np.nan, u)
        return Quantity(value, unit, u, (value - half, value + half), about, list(labels))

    def sensitivity(values: Array) -> Array:
        sideways = [
            sum(values[at] ** 2 for at in across if elements[at][0] == a) for a in range(axes)
        ]
        return (
            np.copysign(np.sqrt(values[scales] ** 2 + sideways), values[scales])
            * units.STANDARD_GRAVITY
        )

    def angles(values: Array) -> Array:
        return np.degrees(
            np.arctan([values[at] / values[scales[elements[at][0]]] for at in across])
        )

    def turns(values: Array) -> Array:
        return np.degrees(
            fitted.turns + sharing(data) @ values[len(elements) :].reshape(-1, 3)
        ).ravel()

    per_g = units.divide(data.unit or "raw", "g")
    derived = {
        "sensitivity": result(
            sensitivity, per_g, "along the axis of greatest response", "xyz" * (axes == 3)
        )
    }
    if across:
        labels = [element_name(*elements[at], axes) for at in across]
        derived["mounting_angle"] = result(angles, "deg", "the misalignment as an angle", labels)
    if len(fitted.turns):
        labels = [f"{name}.{axis}" for name in data.mountings for axis in "xyz"]
        derived["remounting"] = result(
            turns, "deg", "gravity's turn from the mean of the mountings", labels
        )
    askew = np.abs(angles(fit.solution.values)).max(initial=0) > _ASKEW_DEG
    if askew or fit.solution.values[scales].min() < 0:
        ctx.warn(
            "angle_origin",
            f"{'the mounting angle is large' if askew else 'K is negative'}: at angle 0 the input "
            "axis should point down, where the reading is least; check the angles' origin",
        )
    return derived


def _inseparable(fitted: Fitted) -> list[str]:
    about = fitted.tumble.mountings
    across = {"output": "Kpp", "pendulous": "Koo"}
    return (
        ["K2", *(across[name] for name in about)]
        if len(fitted.tumble.channels) == 1
        else ["K2", "Kpp", "Koo"]
    )


def _diagnostics(fitted: Fitted, comparison: Comparison) -> dict[str, Any]:
    fit = fitted.weighted
    tolerance = np.degrees(fit.angle_u) * coverage_factor()
    return {
        "positions": len(fit.errors),
        "dof": fit.solution.dof,
        "uncertainty_basis": fit.test.basis,
        "rms_residual": Quantity(np.sqrt(np.mean(fit.solution.residuals**2)), fitted.tumble.unit),
        "angle_tolerance": Quantity(tolerance, "deg") if tolerance else None,
        "significant": comparison.significant,
        "missing": comparison.missing,
        "inseparable": _inseparable(fitted),
    }


def _verdict(fitted: Fitted, terms: Sequence[str], comparison: Comparison) -> str:
    idle = [term for term in terms if term not in ("O", "K", *comparison.significant)]
    said = [f"{len(fitted.tumble.reading)} positions.", basis_sentence(fitted.weighted.test)]
    if "terms" in comparison.tables:
        lists = {"Significant": comparison.significant, "Not significant": idle}
        lists["Significant but not fitted"] = comparison.missing
        said += [f"{heading}: {', '.join(names)}." for heading, names in lists.items() if names]
    if "K2" in terms:
        said.append(f"A tumble cannot separate K2 from {' and '.join(_inseparable(fitted)[1:])}.")
    return " ".join(said)


def _position_u(fitted: Fitted) -> Array | None:
    errors = np.diagonal(fitted.weighted.errors, axis1=1, axis2=2)
    return None if fitted.weighted.test.basis == "unknown" else np.sqrt(errors)


def _residual_table(fitted: Fitted) -> Table:
    data, residuals = fitted.tumble, fitted.weighted.solution.residuals
    residual = Quantity(residuals, data.unit, _position_u(fitted), labels=data.channels)
    columns = {"angle": Quantity(data.angle_deg, "deg"), "about": Quantity(data.about)}
    return Table({**columns, "residual": residual}, "Residuals: reading less fit")


def _plots(fitted: Fitted) -> list[Plot]:
    data, residuals, u = fitted.tumble, fitted.weighted.solution.residuals, _position_u(fitted)
    half = 0 * residuals if u is None else coverage_factor() * u
    plots = []
    for axis, channel in enumerate(data.channels):
        readings, misses = [], []
        for name in data.mountings:
            rows = np.flatnonzero(data.about == name)
            rows = rows[np.argsort(data.angle_deg[rows])]
            angle, left, label = data.angle_deg[rows], residuals[rows, axis], f"about {name}"
            readings.append(Series(angle, data.reading[rows, axis], label, "points"))
            readings.append(Series(angle, data.reading[rows, axis] - left, label))
            bars = half[rows, axis]
            misses.append(Series(angle, left, label, "points", low=left - bars, high=left + bars))
        x = Axis("angle", "deg")
        plots += [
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
                Axis("reading less fit", data.unit),
                misses,
                "Bars are each position's 95 % uncertainty, and nearly all should reach zero. Two "
                "waves in a turn call for K2 or cross-coupling, and three for K3.",
            ),
        ]
    return plots

"""From a fit and its budget to A, the offset and the datasheet's figures, each if determined."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proofmass import Estimate
from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.turntable.fit import ResponseFit
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.calibration.turntable.uncertainty import ErrorSource
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.budget import by_source
from proofmass_plugins.toolkit.models.datasheet import Response, with_datasheet
from proofmass_plugins.toolkit.models.linear import datasheet_values, linear_calibration
from proofmass_plugins.toolkit.uncertainty.scatter import effective_dof

_CROSS_AXIS_STD = 0.02  # assumed for a cross-axis term that no input reveals
_FIRST_ORDER = 0.15  # a relative error that moves a result by less than this is of second order
_THROUGH_ZERO = 1e-3  # of the largest input: a line or plane this close to zero passes through it
_ANGLE_COLUMNS = (0, 0, 1, 1, 2, 2)  # the axis that each misalignment angle belongs to
_SOME_ROUNDING = 0.3  # of a reading's uncertainty, which is a tenth of its variance
_REMEDIES = {
    "noise": "hold each speed for longer",
    "noise and rounding": "choose a finer range, and hold each speed for longer",
    "radius": "measure the radius more exactly, or make it larger",
    "shared radius": "find more exactly where the sensing element lies, or make the radius larger",
    "tilt": "seat the sensor more squarely, or add mountings",
    "speed": "measure the table's speed with an encoder",
    "offset shift": "let the sensor settle after each mounting",
    "delay": "use plateaus rather than ramps",
    "unseen axes": "add mountings that excite the other axes",
}


@dataclass(frozen=True)
class PropagatedResults:
    """A, the offset, the `datasheet_values`, then the fit's coefficients, as one vector.

    Attributes
    ----------
    values, covariance, half_widths
        NaN for what is undetermined, and for an uncertainty that is unknown.
    parts
        The standard uncertainty that each source of error gives each value.
    sources
        The covariance from each, under its name in the uncertainty budget.
    """

    values: Array
    covariance: Array
    half_widths: Array
    dof: float
    parts: Mapping[str, Array]
    sources: Mapping[str, Array]


def results_of(
    rows: Rows, fit: ResponseFit, sources: Mapping[str, ErrorSource]
) -> PropagatedResults:
    """Propagate each source of error to every result."""
    size, count = len(rows.axes), fit.coefficients.size
    response, rest = fit.response, fit.coefficients[-1]

    def outputs(change: Array) -> Array:
        moved, unseen = change[:count].reshape(-1, size), change[count:].reshape(-1, size)
        matrix = response + moved[:-1].T @ fit.spanned + unseen.T @ fit.missing
        inverse, offset = np.linalg.inv(matrix), rest + moved[-1] - matrix @ fit.centre
        figures = datasheet_values(inverse.astype(float), rows.rig.unit)
        return np.concatenate(
            [inverse.ravel(), offset, figures, (fit.coefficients + moved).ravel()]
        )

    origin = np.zeros(count + fit.missing.size)
    values, derivatives = outputs(origin), jacobian(outputs, origin, 1e-5 * abs(fit.scale))
    by_fit, by_unseen = derivatives[:, :count], derivatives[:, count:] * _CROSS_AXIS_STD * fit.scale
    covariances = {name: by_fit @ source.covariance @ by_fit.T for name, source in sources.items()}
    covariances["unseen axes"] = by_unseen @ by_unseen.T
    parts = {name: np.maximum(np.diag(covariance), 0) for name, covariance in covariances.items()}
    dof = _dof(parts, sources)

    values = np.where(_determined(rows, fit, len(values)), values, np.nan)
    unknown = {
        name: _depends(rows, fit, by_fit, name, source, values)
        for name, source in sources.items()
        if source.size is None
    }
    missing = np.any([np.isnan(values), *unknown.values()], axis=0)
    return PropagatedResults(
        values,
        np.where(missing | missing[:, None], np.nan, np.sum(list(covariances.values()), axis=0)),
        np.where(missing, np.nan, _half_widths(parts, sources, by_fit)),
        float(np.min(dof[~missing & (dof < 1e5)], initial=np.inf)),
        {n: np.where(unknown.get(n, False), np.nan, np.sqrt(part)) for n, part in parts.items()},
        by_source((_source_name(name, rows), own) for name, own in covariances.items()),
    )


def _source_name(name: str, rows: Rows) -> str:
    if name == "noise" and np.any(rows.rounding > _SOME_ROUNDING * rows.raw_u):
        return "noise and rounding"
    return {"scatter": "excess scatter", "cosine": "tilt"}.get(name, name)


def _dof(parts: Mapping[str, Array], sources: Mapping[str, ErrorSource]) -> Array:
    dofs = [sources[name].dof if name in sources else np.inf for name in parts]
    return np.minimum(effective_dof(np.array(list(parts.values())), dofs), 1e6)


def _half_widths(
    parts: Mapping[str, Array], sources: Mapping[str, ErrorSource], derivatives: Array
) -> Array:
    """Combine the variances by Welch-Satterthwaite, but marginalise over scatter and drift."""
    scatter = sources.get("scatter")
    test, kinds = (scatter.test, scatter.kinds) if scatter else (None, None)
    if test and test.scatter:
        parts = {name: part for name, part in parts.items() if name not in ("scatter", "drift")}
    # Rounded, so that few different quantiles of Student's t are computed.
    dofs = [round(n, 1) if n < 30 else float(f"{n:.1g}") for n in _dof(parts, sources)]
    half = np.array(list(map(coverage_factor, dofs))) * np.sqrt(sum(parts.values()))
    if not (test and test.scatter) or kinds is None:
        return np.asarray(half)
    by_kind = np.maximum(np.sum(derivatives @ kinds * derivatives, axis=2), 0)
    return test.half_widths((half / coverage_factor()) ** 2, by_kind)


def _determined(rows: Rows, fit: ResponseFit, count: int) -> NDArray[np.bool_]:
    """Mark the results that the undetermined part of S changes in second order at most."""
    size = len(rows.axes)
    axes = np.array([fit.spans(axis) for axis in np.eye(size)])
    angles = [axes[column] for column in (_ANGLE_COLUMNS if size == 3 else (0, 1)[: 2 * size - 2])]
    # The offset is determined only if zero input lies in the line or plane of the inputs.
    offset = np.linalg.norm(fit.missing @ fit.centre) <= _THROUGH_ZERO * np.abs(rows.inputs).max()
    marks = np.r_[np.outer(axes, axes).ravel(), np.full(size, offset), axes, angles].astype(bool)
    return np.r_[marks, np.ones(count - len(marks), dtype=bool)]


def _depends(
    rows: Rows, fit: ResponseFit, derivatives: Array, name: str, source: ErrorSource, values: Array
) -> NDArray[np.bool_]:
    """Mark the results that an error of unknown size changes in first order."""
    if name == "noise":
        return np.ones(len(values), dtype=bool)
    size, scale, count = len(rows.axes), abs(fit.scale), fit.coefficients.size
    whole = np.mean([m.radius or 1.0 for m in rows.mountings]) if name == "radius" else 1.0
    change = whole * np.sqrt(
        np.maximum(np.einsum("ri,ij,rj->r", derivatives, source.pattern, derivatives), 0)
    )
    level = scale * (np.abs(rows.inputs).max() if rows.rig.gyroscope else rows.rig.gravity)
    figures = len(values) - count - size * size - 2 * size
    typical = np.r_[
        np.full(size * size, 1 / scale),
        np.full(size, level),
        np.abs(values[size * size + size :][:size]),
        np.full(figures, np.degrees(1)),
        np.full(count - size, scale),
        np.full(size, level),
    ]
    # Several mountings average the effect down, but it is still of first order.
    return np.asarray(change * np.sqrt(len(rows.mountings)) > _FIRST_ORDER * typical)


def calibration_of(
    results: PropagatedResults, settings: Mapping[str, Any], axes: list[int]
) -> Estimate:
    """Make the linear calibration, whose figures may be determined where A is not."""
    size = len(axes)
    count = size * (size + 1)
    values, u = results.values, np.sqrt(np.maximum(np.diag(results.covariance), 0))
    calibration = linear_calibration(
        values[: size * size].reshape(size, size),
        values[size * size : count],
        results.covariance[:count, :count],
        settings,
        interval95=values + np.outer([-1, 1], results.half_widths),
        dof=results.dof,
    )
    derived = {}
    for name, figure in calibration.derived.items():
        span = slice(count, count := count + figure.value.size)
        derived[name] = replace(figure, value=values[span], u=u[span])
    calibration, rows = replace(calibration, derived=derived, headline={}), np.eye(len(values))
    offsets, scales, angles = np.split(rows[size * size : count], [size, 2 * size])
    response = Response(
        derived["sensitivity"],
        calibration["offset"],
        derived.get("misalignment"),
        np.vstack([scales, offsets, angles]),
        results.covariance,
    )
    return with_datasheet(calibration, response, results.sources, _REMEDIES)

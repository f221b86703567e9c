"""From a fit and its budget to A, the offset and the datasheet's figures, each if determined."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import coverage_factor, jacobian
from proofmass_plugins.calibration.turntable.fit import Fit
from proofmass_plugins.calibration.turntable.rows import Rows
from proofmass_plugins.calibration.turntable.uncertainty import Source
from proofmass_plugins.toolkit.models.linear import datasheet_values
from proofmass_plugins.toolkit.uncertainty.scatter import effective_dof

Array = NDArray[np.float64]
UNSEEN = 0.02  # the standard deviation allowed for a cross-axis term that no input reveals
_FIRST_ORDER = 0.15  # a relative error that moves a result by less than this is of second order
_ANGLE_COLUMNS = (0, 0, 1, 1, 2, 2)  # the axis whose turn each of the `datasheet_values` is


@dataclass(frozen=True)
class Results:
    """A, the offset, the `datasheet_values`, then the fit's coefficients, as one vector.

    Attributes
    ----------
    values, covariance, half_widths
        NaN for what is undetermined, and for an uncertainty that is unknown.
    parts
        The standard uncertainty that each source of error gives each value.
    """

    values: Array
    covariance: Array
    half_widths: Array
    dof: float
    parts: Mapping[str, Array]


def results_of(rows: Rows, fit: Fit, sources: Mapping[str, Source]) -> Results:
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
    values, slopes = outputs(origin), jacobian(outputs, origin, 1e-5 * abs(fit.scale))
    by_fit, by_unseen = slopes[:, :count], slopes[:, count:] * UNSEEN * fit.scale
    spreads = {name: by_fit @ source.covariance @ by_fit.T for name, source in sources.items()}
    spreads["unseen axes"] = by_unseen @ by_unseen.T
    parts = {name: np.maximum(np.diag(spread), 0) for name, spread in spreads.items()}
    variance = np.sum(list(parts.values()), axis=0)
    dofs = [sources[name].dof if name in sources else np.inf for name in parts]
    dof = np.minimum(effective_dof(np.array(list(parts.values())), dofs), 1e6)

    values = np.where(_determined(rows, fit, len(values)), values, np.nan)
    unknown = {
        name: _depends(rows, fit, by_fit, name, source, values)
        for name, source in sources.items()
        if source.size is None
    }
    lost = np.any([np.isnan(values), *unknown.values()], axis=0)
    factors = np.array([coverage_factor(round(n, 1) if n < 30 else float(f"{n:.1g}")) for n in dof])
    return Results(
        values,
        np.where(lost | lost[:, None], np.nan, np.sum(list(spreads.values()), axis=0)),
        np.where(lost, np.nan, factors * np.sqrt(variance)),
        float(np.min(dof[~lost & (dof < 1e5)], initial=np.inf)),
        {n: np.where(unknown.get(n, False), np.nan, np.sqrt(part)) for n, part in parts.items()},
    )


def _determined(rows: Rows, fit: Fit, count: int) -> NDArray[np.bool_]:
    """Mark the results that the undetermined part of S changes in second order at most."""
    size = len(rows.axes)
    axes = np.array([fit.spans(axis) for axis in np.eye(size)])
    angles = [axes[column] for column in (_ANGLE_COLUMNS if size == 3 else (0, 1)[: 2 * size - 2])]
    # The readings extend to no input at all only if that lies in the line or plane of the inputs.
    offset = np.linalg.norm(fit.missing @ fit.centre) <= 1e-3 * np.abs(rows.inputs).max()
    marks = np.r_[np.outer(axes, axes).ravel(), np.full(size, offset), axes, angles].astype(bool)
    return np.r_[marks, np.ones(count - len(marks), dtype=bool)]


def _depends(
    rows: Rows, fit: Fit, slopes: Array, name: str, source: Source, values: Array
) -> NDArray[np.bool_]:
    """Mark the results that an error of unknown size changes in first order."""
    if name == "noise":
        return np.ones(len(values), dtype=bool)
    size, scale, count = len(rows.axes), abs(fit.scale), fit.coefficients.size
    whole = np.mean([m.radius or 1.0 for m in rows.mountings]) if name == "radius" else 1.0
    change = whole * np.sqrt(
        np.maximum(np.einsum("ri,ij,rj->r", slopes, source.pattern, slopes), 0)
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
    # Several mountings share the effect between them, which makes it no less one of first order.
    return np.asarray(change * np.sqrt(len(rows.mountings)) > _FIRST_ORDER * typical)

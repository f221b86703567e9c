"""A table of poses as arrays, and a fit's residuals as a table and figures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, DataError, Plot, Quantity, Series, Table
from proofmass.fitting import coverage_factor
from proofmass_plugins.calibration.one_step.fit import LinearFit, design_matrix
from proofmass_plugins.calibration.one_step.uncertainty import PoseErrors

Array = NDArray[np.float64]


@dataclass(frozen=True)
class PoseData:
    """Readings and references, each of shape (poses, axes), with their names and units."""

    names: list[str]
    short_names: list[str]
    channels: list[str]
    axes: str
    raw: Array
    reference: Array
    raw_unit: str | None
    unit: str | None


def unpack(table: Table) -> PoseData:
    """Take the arrays out of a table that `static_poses` made."""
    if not {"channels", "reference"} <= table.metadata.keys():
        raise DataError(
            "this table is not one of poses", "put a `static_poses` step before `one_step`"
        )
    channels, references = table.metadata["channels"], table.metadata["reference"]
    raw, reference = table.array(channels), table.array(references)
    if not len(raw) or not np.isfinite([raw, reference]).all():
        raise DataError("a pose lacks a reading or a reference", "fill in or remove that row")
    sources = table["source"].value.tolist()
    names = [
        s if s == p else f"{s} ({p})"
        for s, p in zip(sources, table["pose"].value.tolist(), strict=True)
    ]
    raw_unit, unit = (table[name].unit for name in (channels[0], references[0]))
    assert not isinstance(raw_unit, tuple) and not isinstance(unit, tuple)
    axes = "".join(name[-1] for name in references)
    return PoseData(
        names, table["pose"].value.tolist(), list(channels), axes, raw, reference, raw_unit, unit
    )


def _residual_u(fit: LinearFit, errors: PoseErrors, data: PoseData) -> Array:
    """Give each residual's standard uncertainty: the pose's error, less what the fit follows."""
    own, slopes = errors.total(fit.matrix), design_matrix(data.raw, fit.matrix, fit.offset)
    followed = np.einsum("nip,pnj,nji->ni", slopes, fit.gain, own)
    fitted = np.einsum("nip,pq,niq->ni", slopes, fit.covariance(own), slopes)
    variances = np.diagonal(own, axis1=1, axis2=2) - 2 * followed + fitted
    return variances * np.nan if errors.basis == "unknown" else np.sqrt(np.maximum(variances, 0))


def residual_table(fit: LinearFit, errors: PoseErrors, data: PoseData) -> Table:
    """Tabulate each pose's residual beside its uncertainty."""
    u = _residual_u(fit, errors, data)
    columns = {
        axis: Quantity(fit.residuals[:, i], data.unit, u[:, i]) for i, axis in enumerate(data.axes)
    }
    return Table({"pose": data.names, **columns}, "Residuals: reference less calibrated reading")


def fit_plots(fit: LinearFit, errors: PoseErrors, data: PoseData) -> list[Plot]:
    """Plot the quality of fit and the residuals."""
    calibrated, half = (
        data.reference - fit.residuals,
        coverage_factor() * _residual_u(fit, errors, data),
    )
    ends = [data.reference.min(), data.reference.max()]
    labels = [f"{n}: {pose}" for n, pose in enumerate(data.short_names, 1)]
    places = labels if len(labels) <= 24 else np.arange(1, len(labels) + 1)
    quality = [
        Series(data.reference[:, i], calibrated[:, i], axis, "points")
        for i, axis in enumerate(data.axes)
    ]
    residuals = [
        Series(places, r, axis, "points", low=r - h, high=r + h)
        for axis, r, h in zip(data.axes, fit.residuals.T, half.T, strict=True)
    ]
    return [
        Plot(
            "Quality of fit",
            Axis("reference", data.unit),
            Axis("calibrated reading", data.unit),
            [*quality, Series(ends, ends, "perfect fit", "dashed")],
            "Each point is one axis in one pose. All should lie on the dashed line.",
        ),
        Plot(
            "Residuals",
            Axis("pose"),
            Axis("reference less calibrated reading", data.unit),
            residuals,
            "Bars are each residual's 95 % uncertainty, and nearly all should reach zero. "
            "One pose far out was misplaced; a pattern means a nonlinear sensor.",
        ),
    ]

"""Each pose's uncertainty: what is stated, and what the residuals add to it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import Scatter, chi2_tail, coverage_factor, excess_scatter
from proofmass_plugins.calibration.one_step.fit import LinearFit, design_matrix, tilt_pattern
from proofmass_plugins.toolkit.thresholds import EXCESS_CHANCE

Array = NDArray[np.float64]


@dataclass(frozen=True)
class PoseErrors:
    """Covariances of each pose, shape (n, d, d), and where they came from.

    ``basis`` is "stated", "scatter" (nothing stated of the rig), "exceeded" (stated, but the
    residuals are larger) or "unknown". ``shrink`` is the share by which tilt, in any direction,
    lowers gravity along the intended axis on average: it is common to all poses.
    """

    raw: Array
    reference: Array
    basis: str
    shrink: float = 0.0
    scatter: Scatter | None = None
    shapes: tuple[Array, ...] = ()
    tilt_deg: float | None = None

    def total(self, matrix: Array) -> Array:
        """Both covariances together, in the reference's unit."""
        return self.reference + matrix @ self.raw @ matrix.T


def stated_errors(
    reference: Array,
    raw_u: Array,
    reference_u: Array,
    gravity: float | None,
    tilt_deg: float | None,
) -> PoseErrors:
    """Gather what is stated. Uncertainties have shape (n, d), with NaN for what is not."""
    identity = np.eye(reference.shape[1])
    raw, rig = (np.nan_to_num(u)[:, :, None] ** 2 * identity for u in (raw_u, reference_u))
    tilt = (np.radians(tilt_deg or 0) / coverage_factor()) ** 2
    if gravity:
        rig = (
            rig
            + tilt * tilt_pattern(reference, gravity)
            + tilt**2 * reference[:, :, None] * reference[:, None, :]
        )
    stated = tilt_deg is not None or np.isfinite(reference_u).all()
    return PoseErrors(raw, rig, "stated" if stated else "scatter", tilt)


def with_scatter(
    errors: PoseErrors, fit: LinearFit, raw: Array, reference: Array, gravity: float | None
) -> PoseErrors:
    """Widen a errors by what the residuals show."""
    count, size = raw.shape
    if count == size + 1:
        known = errors.basis == "stated" and errors.total(fit.matrix).any(axis=(1, 2)).all()
        return errors if known else replace(errors, basis="unknown")
    shapes: tuple[Array, ...] = (np.broadcast_to(np.eye(size), (count, size, size)),)
    if gravity:
        shapes = (tilt_pattern(reference, gravity) / gravity**2, *shapes)
    scatter = excess_scatter(
        design_matrix(raw, fit.matrix, fit.offset), fit.residuals, errors.total(fit.matrix), shapes
    )
    if errors.basis == "stated" and chi2_tail(scatter.chi2, scatter.dof) >= EXCESS_CHANCE:
        return replace(errors, scatter=scatter)
    tilt = scatter.variances[0] / gravity**2 if gravity and len(shapes) == 2 else None
    return PoseErrors(
        errors.raw,
        errors.reference + np.tensordot(scatter.variances, np.array(shapes), 1),
        "exceeded" if errors.basis == "stated" else "scatter",
        errors.shrink + (tilt or 0),
        scatter,
        shapes,
        # The tilt is worth quoting only where the residuals show it to be the larger error.
        float(np.degrees(np.sqrt(errors.shrink + tilt)) * coverage_factor())
        if tilt and scatter.variances[0] > 4 * scatter.variances[1]
        else None,
    )


def coverage_factors(errors: PoseErrors, fit: LinearFit, slopes: Array, variances: Array) -> Array:
    """Give the 95 % coverage factors of results, from their slopes and their variances."""
    if errors.scatter is None or not errors.shapes:
        return np.full(len(slopes), coverage_factor())
    parts = np.array(
        [np.einsum("ri,ij,rj->r", slopes, fit.covariance(s), slopes) for s in errors.shapes]
    )
    rest = np.maximum(variances - errors.scatter.variances @ parts, 0)
    return errors.scatter.half_widths(rest, parts) / np.sqrt(np.maximum(variances, 1e-300))

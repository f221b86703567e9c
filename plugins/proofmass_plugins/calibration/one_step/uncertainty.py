"""Each pose's uncertainty: what is stated, and what the residuals add to it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from proofmass.fitting import Scatter, chi2_tail, coverage_factor, excess_scatter
from proofmass_plugins.calibration.one_step.fit import Fit, design, tilt_pattern
from proofmass_plugins.toolkit.thresholds import EXCESS_CHANCE

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Budget:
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


def stated_budget(
    reference: Array,
    raw_u: Array,
    reference_u: Array,
    gravity: float | None,
    tilt_deg: float | None,
) -> Budget:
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
    return Budget(raw, rig, "stated" if stated else "scatter", tilt)


def with_scatter(
    budget: Budget, fit: Fit, raw: Array, reference: Array, gravity: float | None
) -> Budget:
    """Widen a budget by what the residuals show."""
    count, size = raw.shape
    if count == size + 1:
        known = budget.basis == "stated" and budget.total(fit.matrix).any(axis=(1, 2)).all()
        return budget if known else replace(budget, basis="unknown")
    shapes: tuple[Array, ...] = (np.broadcast_to(np.eye(size), (count, size, size)),)
    if gravity:
        shapes = (tilt_pattern(reference, gravity) / gravity**2, *shapes)
    scatter = excess_scatter(
        design(raw, fit.matrix, fit.offset), fit.residuals, budget.total(fit.matrix), shapes
    )
    if budget.basis == "stated" and chi2_tail(scatter.chi2, scatter.dof) >= EXCESS_CHANCE:
        return replace(budget, scatter=scatter)
    tilt = scatter.variances[0] / gravity**2 if gravity and len(shapes) == 2 else None
    return Budget(
        budget.raw,
        budget.reference + np.tensordot(scatter.variances, np.array(shapes), 1),
        "exceeded" if budget.basis == "stated" else "scatter",
        budget.shrink + (tilt or 0),
        scatter,
        shapes,
        # The tilt is worth quoting only where the residuals show it to be the larger error.
        float(np.degrees(np.sqrt(budget.shrink + tilt)) * coverage_factor())
        if tilt and scatter.variances[0] > 4 * scatter.variances[1]
        else None,
    )


def coverage_factors(budget: Budget, fit: Fit, slopes: Array, variances: Array) -> Array:
    """Give the 95 % coverage factors of results, from their slopes and their variances."""
    if budget.scatter is None or not budget.shapes:
        return np.full(len(slopes), coverage_factor())
    parts = np.array(
        [np.einsum("ri,ij,rj->r", slopes, fit.covariance(s), slopes) for s in budget.shapes]
    )
    rest = np.maximum(variances - budget.scatter.variances @ parts, 0)
    return budget.scatter.half_widths(rest, parts) / np.sqrt(np.maximum(variances, 1e-300))

"""Errors and warnings about a tumble's fit."""

from collections.abc import Mapping

import numpy as np

from proofmass import (
    Context,
    DataError,
    Quantity,
)
from proofmass_plugins.calibration.tumble.fit import TumbleFit
from proofmass_plugins.toolkit.models.ieee1293 import element_name
from proofmass_plugins.toolkit.uncertainty.outliers import leave_one_out
from proofmass_plugins.toolkit.uncertainty.verdicts import warn_of_drift, warn_of_scatter

_LARGE_MOUNTING_DEG = 10.0  # more than a fixture errs by, so the angles have another origin
_EXACT_FIT = 1e-6  # of the readings' range: smaller residuals are rounding, and hold no outlier


def check_fit(fitted: TumbleFit, ctx: Context) -> None:
    """Refuse a fit without a scale factor, and warn of its other weaknesses."""
    data, fit = fitted.tumble, fitted.weighted
    pairs = zip(fitted.elements, fit.solution.determined, strict=False)
    undetermined = [element for element, determined in pairs if not determined]
    symbols, names = (
        {s for _, s in undetermined},
        [element_name(*e, len(data.channels)) for e in undetermined],
    )
    if "K" in symbols:
        raise DataError(
            f"these {len(data.reading)} positions cannot separate {', '.join(names)}",
            "add angles around the whole turn, or fit fewer `terms`",
        )
    if undetermined:
        cause = (
            "the magnitude of gravity is constant, so no tumble can tell K2 from Kpp and Koo; "
            "that needs a centrifuge or a shaker"
            if symbols & {"Kpp", "Koo"}
            else "add angles or another axis, or fit fewer `terms`"
        )
        ctx.warn("not_separable", f"this tumble cannot separate {', '.join(names)}: {cause}")
    test = fitted.adequate.test
    warn_of_scatter(test, "`angle_tolerance_deg`, `terms` and the residuals", "add angles", ctx)
    warn_of_drift(test, data.unit, ctx)
    _warn_of_outlier(fitted.fuller or fitted, ctx)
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


def _warn_of_outlier(fitted: TumbleFit, ctx: Context) -> None:
    data, residuals = fitted.tumble, fitted.weighted.solution.residuals
    if np.abs(residuals).max() < _EXACT_FIT * np.ptp(data.reading, axis=0).max():
        return
    errors = fitted.weighted.errors_with_drift
    if suspects := leave_one_out(fitted.design, residuals, errors).suspects:
        places = " or ".join(map(data.describe, suspects))
        ctx.warn(
            "suspect_pose",
            f"{places} disagrees with the others; check its angle and its "
            "reading, or leave it out with `exclude`",
        )


def warn_of_angle_origin(fitted: TumbleFit, derived: Mapping[str, Quantity], ctx: Context) -> None:
    """Warn if the input axis does not seem to point down at angle 0."""
    angles = derived.get("mounting_angle")
    large = angles is not None and np.abs(angles.value).max() > _LARGE_MOUNTING_DEG
    if large or np.min(derived["sensitivity"].value) < 0:
        ctx.warn(
            "angle_origin",
            f"{'the mounting angle is large' if large else 'K is negative'}: at angle 0 the input "
            "axis should point down, where the reading is least; check the angles' origin, and "
            "correct it with `angle_offset_deg`",
        )

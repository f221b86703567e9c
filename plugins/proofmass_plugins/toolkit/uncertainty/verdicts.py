"""The sentences and warnings that every calibration gives about its uncertainty and its scale."""

import numpy as np
from numpy.typing import ArrayLike

from proofmass import Context, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import Basis, ScatterTest

# No working sensor is off by more than this factor from the unit that it claims.
_IMPLAUSIBLE = 4 / 3
# The smallest mistake of a unit or a range setting is a factor of 2. This is nearly that.
_WRONG_UNIT = 1.6
_BASES: dict[Basis, str] = {
    "stated": "The residuals agree with the stated uncertainties.",
    "exceeded": "The residuals exceed the stated uncertainties, so the intervals take in their "
    "scatter.",
    "scatter": "Not every source of error is stated, so the intervals take in the scatter of the "
    "residuals.",
    "unknown": "The uncertainty is unknown: there are no spare readings, and not every source of "
    "error is stated.",
}


def basis_sentence(test: ScatterTest) -> str:
    """Say what the intervals rest on."""
    basis = _BASES[test.basis]
    if test.basis == "stated" and not test.residual_dof:
        basis = "There are no spare readings to check the stated uncertainties."
    return sentences(basis, _drift_sentence(test))


def _drift_sentence(test: ScatterTest) -> str:
    if test.drift is None:
        return ""
    if test.drift.seen:
        return "The sensor drifted, which the intervals allow for; the offset is its mean."
    return "They allow for as much drift as the readings leave possible."


def warn_of_drift(test: ScatterTest, unit: str | None, ctx: Context) -> None:
    """Warn of drift that is beyond doubt. ``unit`` is that of the raw readings."""
    if test.drift and test.drift.seen:
        ctx.warn(
            "drift",
            f"the readings drift by {test.drift.rms:.2g} {unit or 'raw units'} rms through the "
            "experiment, so the intervals were widened; let the sensor warm up, keep the "
            "temperature steady, and repeat the first position at the end",
        )


def scale_sentence(subject: str, relative_half_widths: ArrayLike) -> str:
    """Say how well ``subject``, a plural, gives the scale factors. Empty if none is known."""
    widths = np.abs(np.ravel(relative_half_widths))
    known = widths[np.isfinite(widths)]
    if not len(known):
        return ""
    factors = "factors" if len(known) > 1 else "factor"
    return f"{subject} give the scale {factors} to ±{100 * known.max():.2g} % (95 %)."


def sentences(*parts: str) -> str:
    """Join the parts of a verdict that are not empty."""
    return " ".join(filter(None, parts))


def warn_of_scatter(test: ScatterTest, check: str, add: str, ctx: Context) -> None:
    """Warn of excess scatter, with what to ``check``, or of no residuals, with what to ``add``."""
    if test.deserves_warning:
        ctx.warn(
            "excess_scatter",
            "the residuals exceed the stated uncertainties, so the intervals were widened; "
            f"check {check}",
        )
    if test.basis == "unknown":
        ctx.warn(
            "uncertainty_unknown",
            f"there are no spare readings to check the fit, so its uncertainty is unknown; {add}",
        )


def is_wrong_unit(factor: float) -> bool:
    """Say whether a scale factor that should be 1 can only come from a wrong unit."""
    return not 1 / _WRONG_UNIT < abs(factor) < _WRONG_UNIT


def warn_of_scale(
    scales: ArrayLike, raw_unit: str | None, unit: str | None, check: str, ctx: Context
) -> None:
    """Warn if ``scales``, in ``unit`` per raw unit, are far from what the raw unit claims."""
    if not unit or not units.compatible(raw_unit, unit):
        return
    factors = np.abs(np.ravel(scales)) / units.factor(raw_unit, unit)
    far = factors[(factors > _IMPLAUSIBLE) | (factors < 1 / _IMPLAUSIBLE)]
    if len(far):
        ctx.warn(
            "implausible_scale",
            f"readings in {raw_unit} need a factor of {np.median(far):.3g}; check {check}",
        )


def warn_if_axes_swapped(response: Array, check: str, ctx: Context) -> bool:
    """Warn, and give True, unless each row of a square matrix is largest on the diagonal."""
    swapped = bool(np.any(np.abs(response).argmax(axis=1) != np.arange(len(response))))
    if swapped:
        ctx.warn(
            "axes_swapped",
            "the channels do not lie along the axes in their order, so A holds but sensitivity and "
            f"misalignment mean little; check {check}",
        )
    return swapped

"""Holding a polynomial against the measured shift of the mean, and against a flat response."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from proofmass import Context, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.burst.response import USUAL_CURVATURE
from proofmass_plugins.vibration.burst.shift import Shift

NEGLIGIBLE = 1e-6  # of the amplitude: 1 µg in a burst of 1 g
_FALSE_ALARMS = 0.001  # of each of the two tests, that of all rests together and that of each burst
_DOUBTFUL_STDS = 2.5  # a shift that is left beyond this widens the VRE's uncertainty
_CONTRADICTED = 0.05  # of the VRE: a polynomial that leaves less is still of use
_STEEPEST_RESPONSE = 2 * USUAL_CURVATURE  # beyond this, the prior and its spline do not hold
# A change of gain is worth a warning if it is this share of the scale's uncertainty, and 100 ppm.
_MOST_OF_U, _SLIGHT_CHANGE = 0.7, 1e-4
_CAUSES = (
    "self-heating, cross-axis motion, a rocking table, a filter in the sensor, or distortion or "
    "a shift in the reference"
)


@dataclass(frozen=True)
class ShiftCheck:
    """How the measured shift bears on the VRE: what it adds to its uncertainty, in m/s²."""

    doubt: float
    contradicts: bool


def check_shift(
    shift: Shift | None, vre: float, bursts: Table, errors: SensorErrors, ctx: Context
) -> ShiftCheck:
    """Hold the polynomial's ``vre`` against the shift over all rests, and that of each burst."""
    floor = NEGLIGIBLE * errors.amplitude
    left, found = 0.0, ""
    if not shift and not len(bursts):
        ctx.warn(
            "no_burst",
            "the record has no burst, only continuous vibration: the polynomial comes from the "
            "harmonics, and no step in the mean checks it; rest the stage before and after",
        )
    if shift and abs(shift.left) > max(_critical(1) * shift.u, floor):
        left = abs(shift.left)
        found = (
            f"the polynomial predicts a shift of {vre:.2g} m/s² in the largest burst, but the "
            f"rests show {vre + shift.left:.2g} ± {shift.u:.2g} m/s²"
        )
    largest = np.abs([vre, *bursts["vre_measured"].value, vre + (shift.left if shift else 0)]).max()
    each = np.abs(bursts["vre_left"].value)
    limit = np.maximum(_critical(len(bursts)) * bursts.uncertainties(["vre_left"])[:, 0], floor)
    # A lower order than the data need leaves shifts of its own, and has its own warning.
    if errors.solution.order == errors.full_order.order and each[each > limit].any():
        at = int(np.argmax(np.where(each > limit, each, 0)))
        (section,) = (s for s in errors.survey.sections if s.number == bursts["section"].value[at])
        left = max(left, each[at])
        found = found or (
            f"{section.describe('burst')} keeps a shift of {each[at]:.2g} m/s² after compensation"
        )
    if contradicts := left > _CONTRADICTED * largest:
        outcome = "so the VRE and the nonlinear terms are withheld, and nothing can be applied"
    else:
        outcome = "so the VRE's uncertainty is widened"
    if left:
        ctx.warn("vre_left", f"{found}, {outcome}; look for {_CAUSES}")
    elif shift and (errors.fit.curvature or abs(shift.left) > _DOUBTFUL_STDS * shift.u):
        # Behind an uneven response, the harmonics are no ground to overrule the rests.
        left = abs(shift.left)
    return ShiftCheck(left, contradicts)


def _critical(tests: int) -> float:
    return NormalDist().inv_cdf(1 - _FALSE_ALARMS / 2 / max(tests, 1))


def square_term(errors: SensorErrors, vre: float) -> Array:
    """Give the change of the series, with the delay last, that changes the VRE by ``vre``."""
    model = errors.solution.centred()
    resting = float(model.readings(errors.level))
    slope = float(model.slope(resting))
    square = np.array([0.5 + resting**2, -2 * resting, 0.5])  # (x - resting)² as a series
    size = 2 * vre * slope**3 / (errors.gain * errors.amplitude**2)
    return (
        size
        * np.pad(square, (0, errors.solution.order))[: errors.solution.order + 2]
        * (errors.solution.order > 1)
    )


def check_response(errors: SensorErrors, ctx: Context) -> bool:
    """Warn if the scale depends on frequency, and say whether it does too much for any result."""
    solution, change = errors.solution, errors.fit.curvature
    u = np.sqrt(solution.covariance[1, 1]) / abs(solution.series[1])
    if too_much := change > _STEEPEST_RESPONSE:
        outcome = "and so steeply that the polynomial and the VRE are withheld"
    else:
        outcome = (
            f"so its scale at rest may differ by {100 * change:.2g} % from that near "
            f"{errors.rows.plan.frequency:.3g} Hz, which is now part of the uncertainty"
        )
    if too_much or change > max(_MOST_OF_U * u, _SLIGHT_CHANGE):
        ctx.warn(
            "response_not_flat",
            "the sensor's gain against the reference changes with frequency, as behind a low-pass "
            f"filter or near a resonance, {outcome}; shake more slowly, widen the "
            "bandwidth or stiffen the mount",
        )
    return too_much

"""The estimate that both burst methods give, with its checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from proofmass import Context, DataError, Estimate, Plot, Quantity, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import rms, with_headline, with_rms_error
from proofmass_plugins.vibration import polynomial
from proofmass_plugins.vibration.burst import plots as figures
from proofmass_plugins.vibration.burst.checks import (
    NEGLIGIBLE,
    check_response,
    check_shift,
    square_term,
)
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.burst.shift import measure_shift
from proofmass_plugins.vibration.burst.solution import FittedPolynomial
from proofmass_plugins.vibration.pairs import ACCELERATION, Pair

_FEW_TERMS = 9  # above this order, terms that the record cannot show matter too little to warn of
# The polynomial's slope over its median. A working sensor's nonlinearity is a few percent, so
# beyond the first range clipping is likely, and beyond the second it is certain.
_USUAL_SLOPES, _POSSIBLE_SLOPES = (0.7, 1.4), (0.3, 2.5)
# What compensation leaves is reported if it is this far above the noise, and also this share of the
# largest harmonic before compensation.
_LEFT_STDS, _HARMONIC_LEFT = 5.0, 0.1
# The verdict, by the number of terms that hold.
_WITHHELD = {
    0: "The sensor's gain changes too steeply with frequency for a static polynomial, so that and "
    "the VRE are withheld.",
    2: "The measured shift of the mean contradicts the polynomial that fits the harmonics, so the "
    "VRE and the nonlinear terms are withheld. The scale and the delay hold.",
}
_HEADLINE = {
    "VRE per g² rms": ("vre_per_g2_rms",),
    "VRE in the largest burst": ("vre", "mg"),
    "peak of that burst": ("amplitude", "g"),
    "delay": ("delay", "us"),
}


def burst_estimate(
    errors: SensorErrors,
    pair: Pair,
    ctx: Context,
    drift: Array,
    plots: Sequence[Plot],
    diagnostics: Mapping[str, Any],
) -> Estimate:
    """Describe a solution. ``drift`` is the slow part of its residuals."""
    fit, bursts, harmonics = errors.fit, errors.burst_table(), errors.harmonic_table()
    amplitude, shift = errors.amplitude, measure_shift(errors)
    _warn_of_order(errors, amplitude, ctx)
    _warn_of_harmonics(harmonics, errors, ctx)
    too_steep = check_response(errors, ctx)
    predicted = errors.gain * float(
        polynomial.sine_vre(errors.full_order.centred(), amplitude, errors.level)[0]
    )
    check = check_shift(shift, predicted, bursts, errors, ctx)
    amplitudes = np.linspace(0, amplitude, 81)
    solution = errors.solution.widened(square_term(errors, check.doubt))
    vre, u = _predicted(errors, solution, amplitudes)
    known = 0 if too_steep else 2 if check.contradicts else None
    stated = vre[-1] if known is None else np.nan
    derived = polynomial.vre_quantities(stated, u[-1], amplitude / np.sqrt(2), amplitude)
    derived["amplitude"] = Quantity(amplitude, ACCELERATION, description="the largest burst's peak")
    if shift:
        about = "the shift of the mean at that amplitude, from the rests alone"
        derived["vre_measured"] = Quantity(
            predicted + shift.left, ACCELERATION, shift.u, None, about
        )
    derived |= pair.clocks.quantities() if pair.clocks else {}
    parameters, covariance = _parameters(solution, pair, known)
    estimate = Estimate(
        parameters,
        covariance,
        derived=derived,
        diagnostics={**_diagnostics(errors), **diagnostics},
        tables={"bursts": bursts, "harmonics": harmonics},
        plots=[
            figures.staircase_plot(errors, drift),
            figures.vre_plot(amplitudes, vre, u, bursts),
            *([figures.harmonic_plot(harmonics)] if len(harmonics) else []),
            figures.order_plot(fit.significance, solution.order),
            *plots,
        ],
        title="Compensating polynomial",
        verdict=_WITHHELD[known] if known is not None else _verdict(derived, errors, bursts),
        model=polynomial.MODEL,
        settings=solution.compensation.settings(pair.sensor.name, pair.unit),
    )
    estimate = with_headline(estimate, _HEADLINE)
    if known is not None or not len(bursts):
        return estimate
    before, after = (rms(bursts[name].value) for name in ("vre_measured", "vre_left"))
    return with_rms_error(estimate, before, after, ACCELERATION, "of the mean in a burst")


def _parameters(
    solution: FittedPolynomial, pair: Pair, known: int | None
) -> tuple[dict[str, Quantity], Array]:
    """Give `c` and `delay`, and their covariance. If only ``known`` terms are, the rest are NaN."""
    size = solution.order + 1
    if known:
        solution = solution.straightened()
    c, delay = solution.compensation.c, solution.delay
    powers = block_diag(polynomial.to_powers(solution.order, solution.domain), 1.0)
    covariance = powers @ solution.covariance @ powers.T
    if pair.clocks:
        delay += pair.clocks.removed_delay
        covariance += pair.clocks.covariance(-pair.integrations * c)
    if known is not None:
        c[known:] = covariance[known:size] = covariance[:, known:size] = np.nan
    about = "acceleration = Σ c[k] reading^k, with the bias of the first sample"
    lag = f"the sensor's lag behind the reference{pair.delay_note}"
    return {
        "c": polynomial.coefficient_quantity(c, ACCELERATION, pair.unit, about),
        "delay": Quantity(delay, "s", description=lag),
    }, covariance


def _predicted(
    errors: SensorErrors, solution: FittedPolynomial, amplitudes: Array
) -> tuple[Array, Array]:
    """Give the VRE of sines. What too low an order leaves out counts as uncertainty."""
    vre, u = polynomial.sine_vre(solution.centred(), amplitudes, errors.level)
    u = np.hypot(
        u, polynomial.sine_vre(errors.full_order.centred(), amplitudes, errors.level)[0] - vre
    )
    return errors.gain * vre, abs(errors.gain) * u


def _diagnostics(errors: SensorErrors) -> dict[str, Any]:
    noise, step = errors.fit.noise, errors.rows.plan.step
    return {
        "order": errors.solution.order,
        "order_needed": errors.fit.needed,
        "bursts": len(errors.survey.bursts),
        "share_of_record_used": round(float(errors.fit.weights.mean()), 3),
        "white_noise": Quantity(np.sqrt(noise.white * step), "m/s^2/Hz^0.5"),
        "random_walk": Quantity(np.sqrt(noise.walk / step), "m/s^2/s^0.5"),
    }


def _verdict(derived: Mapping[str, Quantity], errors: SensorErrors, bursts: Table) -> str:
    order, count = errors.solution.order, len(errors.survey.bursts)
    value, u, _ = derived["vre_per_g2_rms"].rounded()
    counted = "1 burst" if count == 1 else f"{count or 'no'} bursts"
    text = (
        f"A polynomial of order {order} from {counted}. Under a "
        f"sine of {derived['amplitude'].value:.3g} m/s² peak the sensor rectifies {value} ± {u} "
        f"µg/g² rms (standard uncertainty, taking the reference and its clock as exact). The "
        f"scale is that near {errors.rows.plan.frequency:.3g} Hz."
    )
    if len(bursts):
        before, after = (np.abs(bursts[name].value).max() for name in ("vre_measured", "vre_left"))
        text += (
            f" The largest shift in a burst is {before:.2g} m/s² before compensation "
            f"and {after:.2g} m/s², noise included, after it."
        )
    return text


def refuse_saturation(solution: FittedPolynomial, pair: Pair, ctx: Context) -> None:
    """Catch clipping that noise or a later filter has rounded off, by the slope at the ends."""
    slopes = solution.centred().slope(np.linspace(-1, 1, 201))
    ratios = slopes / np.median(slopes)
    if ratios.min() > _USUAL_SLOPES[0] and ratios.max() < _USUAL_SLOPES[1]:
        return
    # A flat reading needs a steep polynomial, and a flat reference a flat one.
    name = pair.sensor.name if ratios.max() * max(ratios.min(), 0.4) > 1 else pair.reference.name
    found = (
        f"the polynomial's slope ranges from {ratios.min():.2g} to {ratios.max():.2g} of its median"
    )
    remedy = "repeat the test with a smaller amplitude or a wider input range"
    if ratios.min() < _POSSIBLE_SLOPES[0] or ratios.max() > _POSSIBLE_SLOPES[1]:
        raise DataError(f"'{name}' is clipped or saturates at the bursts' peaks", found, remedy)
    ctx.warn("saturating", f"'{name}' may be clipped: {found}; if so, {remedy}")


def _warn_of_order(errors: SensorErrors, amplitude: float, ctx: Context) -> None:
    solution, fit, lost = errors.solution, errors.fit, errors.solution.rounding
    left = np.abs(errors.full_order.series[solution.order + 1 :]).max(initial=0)
    if errors.order and left > NEGLIGIBLE * amplitude:
        ctx.warn(
            "order_too_low",
            f"order {solution.order} leaves harmonics of {left:.2g} m/s² that order {fit.needed} "
            f"would remove, so `c` is the best fit of its order, not the sensor's own coefficients",
        )
    elif solution.order > max(fit.needed + 4, 7):
        ctx.warn(
            "order_unsupported",
            f"these amplitudes do not support order {solution.order}: terms above order "
            f"{fit.needed} are lost in the noise and only add to it; lower `order`, or use larger "
            f"bursts",
        )
    if len(fit.significance) <= min(fit.needed + 1, _FEW_TERMS):
        ctx.warn(
            "order_limited",
            f"the record shows terms up to order {len(fit.significance)} only, and the sensor "
            f"needs order {fit.needed} or more; any higher terms are missing from the "
            f"uncertainty, so sample faster",
        )
    if lost > max(10 * np.sqrt(solution.covariance[0, 0]), 10 * NEGLIGIBLE * amplitude):
        raise DataError(
            f"the bursts' amplitudes cannot support a polynomial of order {solution.order}",
            f"they are small beside the reading's offset, so rounding errors reach {lost:.2g} m/s²",
            "lower `order`, or leave it to be chosen",
        )


def _warn_of_harmonics(harmonics: Table, errors: SensorErrors, ctx: Context) -> None:
    amplitude = errors.amplitude
    before, after, noise = harmonics.array(["before", "after", "noise"]).T
    limit = max(_HARMONIC_LEFT * before.max(initial=0), NEGLIGIBLE * amplitude)
    if (stays := (after > _LEFT_STDS * noise) & (after > limit)).any():
        numbers = ", ".join(f"{k:.0f}" for k in harmonics["harmonic"].value[stays])
        ctx.warn(
            "harmonics_left",
            f"harmonics {numbers} keep up to {after[stays].max():.2g} m/s² after compensation; "
            f"look for too low an order, slight clipping, hysteresis, mains hum, or filtering "
            f"after the nonlinearity, and expect errors of that size in the polynomial",
        )

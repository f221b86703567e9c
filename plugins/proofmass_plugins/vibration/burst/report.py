"""The estimate that both burst methods give, with its checks."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from proofmass import Context, DataError, Estimate, Plot, Quantity, Table
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration import polynomial
from proofmass_plugins.vibration.burst import plots as figures
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.burst.solution import FittedPolynomial
from proofmass_plugins.vibration.pairs import ACCELERATION, Pair

_NEGLIGIBLE = 1e-6  # of the amplitude: 1 µg in a burst of 1 g
_FEW_TERMS = 9  # above this order, terms that the record cannot show matter too little to warn of
# The polynomial's slope over its median. A working sensor's nonlinearity is a few percent, so
# beyond the first range clipping is likely, and beyond the second it is certain.
_USUAL_SLOPES, _POSSIBLE_SLOPES = (0.7, 1.4), (0.3, 2.5)
# What compensation leaves is reported if it is this far above the noise, and also this share of the
# largest harmonic or VRE before compensation.
_LEFT_STDS, _HARMONIC_LEFT, _VRE_LEFT = 5.0, 0.1, 0.05


def burst_estimate(
    errors: SensorErrors,
    pair: Pair,
    ctx: Context,
    drift: Array,
    plots: Sequence[Plot],
    diagnostics: Mapping[str, Any],
) -> Estimate:
    """Describe a solution. ``drift`` is the slow part of its residuals."""
    solution, fit = errors.solution, errors.fit
    model, bursts, harmonics = solution.compensation, errors.burst_table(), errors.harmonic_table()
    amplitude = errors.amplitude
    amplitudes = np.linspace(0, amplitude, 81)
    vre, u = _predicted(errors, amplitudes)
    _warn_of_order(errors, amplitude, ctx)
    _warn_of_misfit(bursts, harmonics, errors, ctx)
    derived = polynomial.vre_quantities(vre[-1], u[-1], amplitude / np.sqrt(2), amplitude)
    derived["amplitude"] = Quantity(amplitude, ACCELERATION, description="the largest burst's peak")
    about = "acceleration = Σ c[k] reading^k, with the bias of the first sample"
    powers = block_diag(polynomial.to_powers(solution.order, solution.domain), 1.0)
    delay, covariance = solution.delay, powers @ solution.covariance @ powers.T
    if pair.clocks:
        delay += pair.clocks.removed_delay
        covariance += pair.clocks.covariance(-pair.integrations * model.c)
        derived |= pair.clocks.quantities()
    return Estimate(
        {
            "c": polynomial.coefficient_quantity(model.c, ACCELERATION, pair.unit, about),
            "delay": Quantity(
                delay, "s", description=f"the sensor's lag behind the reference{pair.delay_note}"
            ),
        },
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
        verdict=_verdict(derived, solution.order, len(errors.survey.bursts), bursts),
        model=polynomial.MODEL,
        settings=model.settings(pair.sensor.name, pair.unit),
    )


def _predicted(errors: SensorErrors, amplitudes: Array) -> tuple[Array, Array]:
    """Give the VRE of sines. What too low an order leaves out counts as uncertainty."""
    vre, u = polynomial.sine_vre(errors.solution.centred(), amplitudes, errors.level)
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


def _verdict(derived: Mapping[str, Quantity], order: int, count: int, bursts: Table) -> str:
    value, u, _ = derived["vre_per_g2_rms"].rounded()
    counted = "1 burst" if count == 1 else f"{count or 'no'} bursts"
    text = (
        f"A polynomial of order {order} from {counted}. Under a "
        f"sine of {derived['amplitude'].value:.3g} m/s² peak the sensor rectifies {value} ± {u} "
        f"µg/g² rms (standard uncertainty, taking the reference as exact)."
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
    if errors.order and left > _NEGLIGIBLE * amplitude:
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
    if lost > max(10 * np.sqrt(solution.covariance[0, 0]), 10 * _NEGLIGIBLE * amplitude):
        raise DataError(
            f"the bursts' amplitudes cannot support a polynomial of order {solution.order}",
            f"they are small beside the reading's offset, so rounding errors reach {lost:.2g} m/s²",
            "lower `order`, or leave it to be chosen",
        )


def _warn_of_misfit(bursts: Table, harmonics: Table, errors: SensorErrors, ctx: Context) -> None:
    amplitude = errors.amplitude
    before, after, noise = harmonics.array(["before", "after", "noise"]).T
    limit = max(_HARMONIC_LEFT * before.max(initial=0), _NEGLIGIBLE * amplitude)
    if (stays := (after > _LEFT_STDS * noise) & (after > limit)).any():
        numbers = ", ".join(f"{k:.0f}" for k in harmonics["harmonic"].value[stays])
        ctx.warn(
            "harmonics_left",
            f"harmonics {numbers} keep up to {after[stays].max():.2g} m/s² after compensation; "
            f"look for too low an order, slight clipping, hysteresis, mains hum, or filtering "
            f"after the nonlinearity, and expect errors of that size in the polynomial",
        )
    measured, left = np.abs(bursts.array(["vre_measured", "vre_left"])).T
    limit = max(_VRE_LEFT * measured.max(initial=0), _NEGLIGIBLE * amplitude)
    u = bursts.uncertainties(["vre_left"])[:, 0]
    # A shift that stays contradicts the headline figure, so p < 0.001 over all bursts will do.
    critical = NormalDist().inv_cdf(1 - 0.001 / 2 / max(len(bursts), 1))
    if (stays := (left > critical * u) & (left > limit)).any():
        named = [s for s in errors.survey.sections if s.number in bursts["section"].value[stays]]
        ctx.warn(
            "vre_left",
            f"{stays.sum()} of {len(bursts)} bursts keep a shift of up to {left[stays].max():.2g} "
            f"m/s² after compensation, first {named[0].describe('burst')}; part of this VRE is "
            f"not the polynomial's, but comes from self-heating, cross-axis motion or the "
            "reference",
        )

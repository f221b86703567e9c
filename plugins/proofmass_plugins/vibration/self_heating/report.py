"""The estimate and the plots of a self-heating test."""

import numpy as np
from numpy.typing import NDArray

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series
from proofmass_plugins.toolkit.headline import with_headline, with_rms_error
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.vibration.pairs import ACCELERATION
from proofmass_plugins.vibration.polynomial import MICRO_G_PER_G2
from proofmass_plugins.vibration.self_heating.fit import HeatFit
from proofmass_plugins.vibration.self_heating.model import MODEL
from proofmass_plugins.vibration.self_heating.rows import HeatRows
from proofmass_plugins.vibration.two_clocks import TwoClocks

_SIGNIFICANT_CHI2 = 20.0  # on noise, the best time constant rarely reduces chi-square by this much
_MOST_RELATIVE_U = 0.5  # beyond this the time constant's 95 % interval reaches zero
_HEADLINE = {
    "settled bias per g² rms": ("bias_per_g2_rms",),
    "settled change of scale": ("scale_gain", "ppm/g^2"),
    "time constant": ("time_constant",),
}


def heating_estimate(
    fit: HeatFit,
    rows: HeatRows,
    used: NDArray[np.intp],
    channel: str,
    clocks: TwoClocks | None,
    ctx: Context,
) -> Estimate:
    """Label a fit of the rows ``used``. If it is undetermined, it has no values and no model."""
    settings = model_settings([channel], ACCELERATION, ACCELERATION, None)
    settings |= {"needs": {"time": "s"}, "full_rate": True, "resting_power": rows.resting}
    values, covariance = fit.values, fit.covariance
    imprecise = not fit.bounded or np.sqrt(covariance[0, 0]) > _MOST_RELATIVE_U * values[0]
    if undetermined := fit.chi2_reduction < _SIGNIFICANT_CHI2 or imprecise:
        verdict = (
            "No self-heating stands out of the noise and drift; use larger or longer loads."
            if fit.chi2_reduction < _SIGNIFICANT_CHI2
            else f"The time constant is undetermined between {rows.step:.2g} s and the whole "
            f"record; make each load and each rest a few time constants long."
        )
        ctx.warn("undetermined", verdict[0].lower() + verdict[1:-1])
        values, covariance = values * np.nan, covariance * np.nan
    else:
        verdict = (
            f"The error follows the square of the acceleration with a time constant of "
            f"{values[0]:.3g} s, and reached {np.abs(fit.modelled).max():.2g} m/s² in the rows "
            f"used."
        )
    layout = {
        "time_constant": ("s", "of the temperature rise"),
        "bias_gain": ("s^2/m", "the settled bias for each (m/s²)² of mean square acceleration"),
        "scale_gain": ("s^4/m^2", "the settled relative change of scale, likewise"),
    }
    parameters = {
        name: Quantity(value, unit, description=about)
        for (name, (unit, about)), value in zip(layout.items(), values, strict=False)
    }
    bias, u = MICRO_G_PER_G2 * values[1], MICRO_G_PER_G2 * np.sqrt(covariance[1, 1])
    estimate = Estimate(
        parameters,
        covariance,
        fit.dof,
        {
            "bias_per_g2_rms": Quantity(
                bias, "ug/g^2", u, description="`bias_gain` in a datasheet's unit"
            ),
            **(clocks.quantities() if clocks else {}),
        },
        {"rms_residual": Quantity(fit.residuals.std(), ACCELERATION), "rows": len(fit.residuals)},
        plots=_plots(rows, used, fit),
        title="Self-heating",
        verdict=verdict,
        model=None if undetermined else MODEL,
        settings=settings,
    )
    estimate = with_headline(estimate, _HEADLINE)
    if undetermined:
        return estimate
    before, after = (fit.modelled + fit.residuals).std(), fit.residuals.std()
    return with_rms_error(estimate, before, after, ACCELERATION, "about its mean")


def _plots(rows: HeatRows, used: NDArray[np.intp], fit: HeatFit) -> list[Plot]:
    time, seconds = rows.zero + rows.step * (np.arange(len(rows.slope)) + 0.5), Axis("time", "s")
    model = np.full(len(time), np.nan)
    model[used] = fit.modelled
    return [
        Plot(
            "Error and thermal model",
            seconds,
            Axis("error minus drift and VRE", ACCELERATION),
            [
                Series(time[used], fit.modelled + fit.residuals, "measured", "points"),
                Series(time, model, "model"),
                Series(time[used], fit.residuals, "compensated", "points"),
            ],
            "The compensated error should show no trace of the loads. A tail that outlasts the "
            "model is a second, slower time constant.",
        ),
        Plot(
            "Load and heat",
            seconds,
            Axis("mean square acceleration above that at rest", "m^2/s^4"),
            [
                Series(time, rows.squares.mean(axis=1) - rows.resting, "power"),
                Series(time, rows.heat(fit.values[0]), "heat"),
            ],
            "The heat should come close to the power in each load, and to zero in each rest.",
        ),
    ]

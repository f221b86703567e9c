"""The estimate, the warnings and the plots of a warm-up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from proofmass import Axis, Context, DataError, Estimate, Plot, Quantity, Series
from proofmass.fitting import coverage_factor, mean_uncertainty, propagate
from proofmass_plugins.noise import stillness
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.labels import by_channel, by_parameter, duration_text
from proofmass_plugins.noise.warm_up.fit import SETTLED_SHARE, Settling
from proofmass_plugins.noise.warm_up.model import PARAMETERS
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.models.linear import model_settings

_REJECT_P = 1e-3  # for whiteness; strict, since each channel is tested twice
_ABOUT = {
    "initial": "the reading at the first sample",
    "change": "the change of the reading from then on",
    "time_constant": "bias = initial + change (1 − exp(−t / time_constant))",
    "final": "the reading once settled",
    "settling_time": "until the bias is within the tolerance of its final value",
}
FAULTS = {
    "flat": ("shows no warm-up", "start the record at power-on, and keep it going for minutes"),
    "slow": ("is still drifting at the end", "record for longer, until the reading levels off"),
    "fast": ("settles within its first samples", "trim the record to its start, or sample faster"),
    "coarse": ("changes by too few of the converter's steps", "record with a finer resolution"),
}
_HEADLINE = {
    "settling time": ("settling_time",),
    "change of bias": ("change", "mg", "deg/s", "mV"),
    "time constant": ("time_constant",),
}


@dataclass(frozen=True)
class ChannelWarmUp:
    """One channel's fit. ``p_values`` are Ljung-Box's, of the samples and the averages."""

    name: str
    unit: str | None
    mean: float
    duration: float
    averages: Averages
    fit: Settling
    correlations: Array
    samples: int
    p_values: tuple[float, float]
    moving: bool
    lsb: float


def warm_up_estimate(
    found: Sequence[ChannelWarmUp], tolerance: float | None, remove_bias: bool, ctx: Context
) -> Estimate:
    """Label the channels' fits, and warn of those that show no warm-up or do not settle."""
    plots = [plot for unit in dict.fromkeys(c.unit for c in found) for plot in _plots(found, unit)]
    _check_fits(found, plots, ctx)
    rows, covariances = zip(*(_results(channel, tolerance) for channel in found), strict=True)
    quantities = {
        name: _quantity(found, name, np.array(rows)[:, :, at].T) for at, name in enumerate(_ABOUT)
    }
    shared = found[0].unit if len({channel.unit for channel in found}) == 1 else None
    settings = model_settings([channel.name for channel in found], shared, shared, None)
    estimate = Estimate(
        {name: quantities.pop(name) for name in PARAMETERS},
        by_parameter(covariances),
        derived=quantities,
        diagnostics=_diagnostics(found),
        plots=[*plots, _correlation_plot(found)],
        title="Warm-up",
        verdict=_verdict(found, quantities["settling_time"], tolerance),
        model="warm_up",
        settings=settings | {"needs": {"time": "s"}, "remove_bias": remove_bias},
    )
    return with_headline(estimate, _HEADLINE)


def _check_fits(found: Sequence[ChannelWarmUp], plots: Sequence[Plot], ctx: Context) -> None:
    duration = found[0].duration
    if all(c.fit.fault for c in found):
        what, remedy = FAULTS[found[0].fit.fault]
        cause = f"the record of {duration_text(duration)} is too short to show a warm-up"
        if found[0].fit.fault == "coarse":
            cause = "the converter's rounding hides the warm-up"
        if any(channel.moving for channel in found):
            cause, remedy = "the sensor is moving, which hides its warm-up", "record it at rest"
        if any(c.moving or c.fit.fault != "flat" for c in found) or duration < stillness.SHORT:
            raise DataError(cause, f"'{found[0].name}' {what}", remedy, plots=plots)
    for channel in found:
        if fault := channel.fit.fault:
            code = "no_warm_up" if fault == "flat" else "undetermined"
            ctx.warn(code, f"'{channel.name}' {'; '.join(FAULTS[fault])}")
        elif np.exp(channel.fit.values[2]) > duration / 2:
            ctx.warn(
                "not_settled",
                f"'{channel.name}' has not settled by the end, so its final value and settling "
                "time are extrapolated; record for five time constants",
            )
        if channel.fit.second_curve:
            ctx.warn(
                "not_white",
                f"'{channel.name}' has a second time constant or a steady drift beside its "
                "warm-up, so the intervals were widened; record for longer, at a steady "
                "temperature",
            )
        elif min(channel.p_values) < _REJECT_P and not fault:
            cause = (
                "the sensor also drifts or has a second time constant, so the intervals allow for "
                "correlated noise"
                if channel.p_values[1] < _REJECT_P
                else "their averages are, which points to a filter or hum and does no harm"
            )
            ctx.warn("not_white", f"the residuals of '{channel.name}' are not white: {cause}")


def _results(channel: ChannelWarmUp, tolerance: float | None) -> tuple[Array, Array]:
    """Give value, u, low and high of each result, shape (4, 5), and the parameters' covariance."""
    fit = channel.fit
    if fit.fault:
        return _unfitted(channel)

    def results(fitted: Array) -> list[float]:
        final, change, time = fitted[0], fitted[1], np.exp(fitted[2])
        decays = np.log(abs(change) / tolerance if tolerance else 1 / SETTLED_SHARE)
        return [final - change, change, time, final, time * decays]

    values, covariance = propagate(results, fit.values, fit.covariance)
    values[[0, 3]] += channel.mean
    u = np.sqrt(np.diag(covariance))
    half = coverage_factor(fit.dof) * u
    rows = np.array([values, u, values - half, values + half])
    rows[2:, 2] = values[2] * np.exp(np.array([-1, 1]) * half[2] / values[2])
    rows[:, 4] = np.maximum(rows[:, 4], 0)
    return rows, covariance[:3, :3]


def _unfitted(channel: ChannelWarmUp) -> tuple[Array, Array]:
    """A flat channel still has a level."""
    rows, covariance = np.full((4, 5), np.nan), np.full((3, 3), np.nan)
    if channel.fit.fault == "flat":
        values = channel.averages.values
        # A level that wanders may start or end anywhere in its range.
        wander = np.ptp([part.mean() for part in np.array_split(values, 8)]) / 2
        wander *= channel.p_values[1] < _REJECT_P
        u = math.hypot(mean_uncertainty(values)[0], channel.lsb / 2, wander)
        half = coverage_factor() * u
        rows[:, 0] = rows[:, 3] = [channel.mean, u, channel.mean - half, channel.mean + half]
        covariance[0, 0] = u**2
    return rows, covariance


def _quantity(found: Sequence[ChannelWarmUp], name: str, rows: Array) -> Quantity:
    fields: dict[str, Any] = {"u": rows[1], "interval95": rows[2:], "description": _ABOUT[name]}
    if "time" in name:
        return Quantity(rows[0], "s", labels=[channel.name for channel in found], **fields)
    return by_channel(found, rows[0], **fields)


def _diagnostics(found: Sequence[ChannelWarmUp]) -> dict[str, Any]:
    return {
        "duration": Quantity(found[0].duration, "s"),
        "white": [bool(min(channel.p_values) >= _REJECT_P) for channel in found],
        "whiteness_chance_of_samples": [channel.p_values[0] for channel in found],
        "whiteness_chance_of_averages": [channel.p_values[1] for channel in found],
        "samples_averaged": found[0].averages.width,
    }


def _verdict(
    found: Sequence[ChannelWarmUp], settling_time: Quantity, tolerance: float | None
) -> str:
    if any(channel.moving for channel in found):
        return "The sensor seems to be moving, so these figures are not those of its warm-up."
    if np.isnan(settling_time.value).all():
        return f"This record of {duration_text(found[0].duration)} shows no warm-up."
    unit = f" {found[0].unit}" if found[0].unit and len({c.unit for c in found}) == 1 else ""
    within = (
        f"{tolerance:g}{unit} of its final value"
        if tolerance
        else f"{SETTLED_SHARE:.0%} of its change"
    )
    white = all(min(channel.p_values) >= _REJECT_P for channel in found)
    return (
        f"The bias is within {within} after {duration_text(np.nanmax(settling_time.value))}. "
        f"The residuals {'pass' if white else 'fail'} the Ljung-Box test of whiteness."
    )


def _plots(found: Sequence[ChannelWarmUp], unit: str | None) -> list[Plot]:
    curves, residuals = [], []
    for channel in (c for c in found if c.unit == unit):
        time, values, left = channel.averages.time, channel.averages.values, channel.fit.residuals
        width = len(time) // 200 + 1
        time, values, left = (
            part[: len(part) // width * width].reshape(-1, width).mean(axis=1)
            for part in (time, values, left)
        )
        curves.append(Series(time, values - values[-1] + left[-1], channel.name, "points"))
        if not channel.fit.fault:
            curves.append(Series(time, values - left - values[-1] + left[-1], channel.name))
            residuals.append(Series(time, left, channel.name))
    axis = Axis("time", "s")
    captions = (
        "Points are averages and lines the fit. The record should run on until they are level.",
        "These should scatter evenly about zero. A wave at the start means a second time constant.",
    )
    plots = [
        Plot("Warm-up", axis, Axis("reading minus that at the end", unit), curves, captions[0]),
        Plot("Residuals", axis, Axis("reading minus fit", unit), residuals, captions[1]),
    ]
    return [plot for plot in plots if plot.series]


def _correlation_plot(found: Sequence[ChannelWarmUp]) -> Plot:
    lags = np.arange(1, len(found[0].correlations) + 1)
    limit = np.full(len(lags), coverage_factor() / np.sqrt(found[0].samples))
    series = [
        Series(np.arange(1, len(c.correlations) + 1), c.correlations, c.name, "points")
        for c in found
    ]
    return Plot(
        "Autocorrelation of the residuals",
        Axis("lag in samples"),
        Axis("correlation"),
        [Series(lags, 0 * limit, "white noise, 95 %", "band", low=-limit, high=limit), *series],
        "Of white residuals, 19 points in 20 lie within the band.",
    )

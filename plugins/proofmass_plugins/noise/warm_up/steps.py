"""The ``warm_up`` step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from proofmass import (
    Axis,
    Context,
    DataError,
    Dataset,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Series,
    step,
)
from proofmass.fitting import coverage_factor, mean_uncertainty, propagate
from proofmass_plugins.noise import stillness
from proofmass_plugins.noise.series import Record, by_channel, duration_text, records
from proofmass_plugins.noise.spectrum import find_lines, segment_length, welch
from proofmass_plugins.noise.warm_up import fit as settling
from proofmass_plugins.noise.warm_up.model import PARAMETERS
from proofmass_plugins.toolkit.models.linear import model_settings

Array = NDArray[np.float64]
_SHARE = 0.01  # of the change, the tolerance if none is given
_UNLIKELY = 1e-3
_FEWEST_SAMPLES = 20
_ABOUT = {
    "initial": "the reading at the first sample",
    "change": "what the reading gains from then on",
    "time_constant": "bias = initial + change (1 − exp(−t / time_constant))",
    "final": "the reading once settled",
    "settling_time": "until the bias is within the tolerance of its final value",
}
_FAULTS = {
    "flat": ("shows no warm-up", "start the record at power-on, and keep it going for minutes"),
    "slow": ("is still drifting at the end", "record for longer, until the reading levels off"),
    "fast": ("settles within its first samples", "trim the record to its start, or sample faster"),
}


@dataclass(frozen=True)
class _Channel:
    name: str
    unit: str | None
    mean: float
    duration: float
    averages: settling.Averages
    fit: settling.Settling
    correlations: Array
    samples: int
    chances: tuple[float, float]
    moving: bool


@step(version=1)
def warm_up(
    data: Dataset, ctx: Context, *, tolerance: Positive | None = None, remove_bias: bool = False
) -> Estimate:
    """Fit an exponential to the bias of a sensor at rest after power-on, and test the residuals.

    Parameters
    ----------
    tolerance
        How near its final value the bias counts as settled, in the channel's unit. By default
        1 % of the change.
    remove_bias
        Make the saved model remove the settled reading too, as suits a gyroscope or a level axis.
        By default it removes only the transient, which keeps gravity and a later calibration's
        offset in place.
    """
    found = [_analyse(record, ctx) for record in ctx.progress(records(data, ctx))]
    plots = [plot for unit in dict.fromkeys(c.unit for c in found) for plot in _plots(found, unit)]
    _judge(found, plots, ctx)
    rows, covariances = zip(*(_results(channel, tolerance) for channel in found), strict=True)
    quantities = {
        name: _quantity(found, name, np.array(rows)[:, :, at].T) for at, name in enumerate(_ABOUT)
    }
    order = np.arange(3 * len(found)).reshape(-1, 3).T.ravel()
    shared = found[0].unit if len({channel.unit for channel in found}) == 1 else None
    settings = model_settings([channel.name for channel in found], shared, shared, None)
    return Estimate(
        {name: quantities.pop(name) for name in PARAMETERS},
        block_diag(*covariances)[np.ix_(order, order)],
        derived=quantities,
        diagnostics=_diagnostics(found),
        plots=[*plots, _correlation_plot(found)],
        title="Warm-up",
        verdict=_verdict(found, quantities["settling_time"], tolerance),
        model="warm_up",
        settings=settings | {"needs": {"time": "s"}, "remove_bias": remove_bias},
    )


def _analyse(record: Record, ctx: Context) -> _Channel:
    count = len(record.values)
    if count < _FEWEST_SAMPLES:
        raise DataError(
            f"the record is too short: '{record.name}' has {count} samples", _FAULTS["flat"][1]
        )
    lines = find_lines(welch(record.values, record.rate, segment_length(count)), record.rate)
    averages = settling.Averages.of(record)
    fit = settling.fit_settling(averages)
    products, few = settling.sample_products(record, fit.values), len(averages.time)
    exact = products[0] < 1e-12 * (record.values @ record.values)
    chances = (
        settling.ljung_box(products, count),
        settling.ljung_box(settling.lagged_products(fit.residuals, few), few),
    )
    return _Channel(
        name=record.name,
        unit=record.unit,
        mean=record.mean,
        duration=record.duration,
        averages=averages,
        fit=fit,
        correlations=products[1:] / (products[0] or 1),
        samples=count,
        chances=(1.0, 1.0) if exact else chances,
        moving=not exact and stillness.warn_if_moving(record, lines, ctx),
    )


def _judge(found: Sequence[_Channel], plots: Sequence[Plot], ctx: Context) -> None:
    duration = found[0].duration
    if all(c.fit.fault for c in found):
        what, remedy = _FAULTS[found[0].fit.fault]
        cause = f"the record of {duration_text(duration)} is too short to show a warm-up"
        if any(channel.moving for channel in found):
            cause, remedy = "the sensor is moving, which hides its warm-up", "record it at rest"
        if any(c.moving or c.fit.fault != "flat" for c in found) or duration < stillness.SHORT:
            raise DataError(cause, f"'{found[0].name}' {what}", remedy, plots=plots)
    for channel in found:
        if fault := channel.fit.fault:
            code = "no_warm_up" if fault == "flat" else "undetermined"
            ctx.warn(code, f"'{channel.name}' {'; '.join(_FAULTS[fault])}")
        elif np.exp(channel.fit.values[2]) > duration / 2:
            ctx.warn(
                "not_settled",
                f"'{channel.name}' has not settled by the end, so its final value and settling "
                "time are extrapolated; record for five time constants",
            )
        if min(channel.chances) < _UNLIKELY and not fault:
            cause = (
                "the sensor also drifts or has a second time constant, so the intervals allow for "
                "correlated noise"
                if channel.chances[1] < _UNLIKELY
                else "their averages are, which points to a filter or hum and does no harm"
            )
            ctx.warn("not_white", f"the residuals of '{channel.name}' are not white: {cause}")


def _results(channel: _Channel, tolerance: float | None) -> tuple[Array, Array]:
    """Give value, u, low and high of each result, shape (4, 5), and the parameters' covariance."""
    fit = channel.fit
    if fit.fault:
        return _unfitted(channel)

    def results(fitted: Array) -> list[float]:
        final, change, time = fitted[0], fitted[1], np.exp(fitted[2])
        decays = np.log(abs(change) / tolerance if tolerance else 1 / _SHARE)
        return [final - change, change, time, final, time * decays]

    values, covariance = propagate(results, fit.values, fit.covariance)
    values[[0, 3]] += channel.mean
    u = np.sqrt(np.diag(covariance))
    half = coverage_factor(fit.dof) * u
    rows = np.array([values, u, values - half, values + half])
    rows[2:, 2] = values[2] * np.exp(np.array([-1, 1]) * half[2] / values[2])
    rows[:, 4] = np.maximum(rows[:, 4], 0)
    return rows, covariance[:3, :3]


def _unfitted(channel: _Channel) -> tuple[Array, Array]:
    """A flat channel still has a level."""
    rows, covariance = np.full((4, 5), np.nan), np.full((3, 3), np.nan)
    if channel.fit.fault == "flat":
        u = float(mean_uncertainty(channel.averages.values)[0])
        half = coverage_factor() * u
        rows[:, 0] = rows[:, 3] = [channel.mean, u, channel.mean - half, channel.mean + half]
        covariance[0, 0] = u**2
    return rows, covariance


def _quantity(found: Sequence[_Channel], name: str, rows: Array) -> Quantity:
    fields: dict[str, Any] = {"u": rows[1], "interval95": rows[2:], "description": _ABOUT[name]}
    if "time" in name:
        return Quantity(rows[0], "s", labels=[channel.name for channel in found], **fields)
    return by_channel(found, rows[0], **fields)


def _diagnostics(found: Sequence[_Channel]) -> dict[str, Any]:
    return {
        "duration": Quantity(found[0].duration, "s"),
        "white": [bool(min(channel.chances) >= _UNLIKELY) for channel in found],
        "whiteness_chance_of_samples": [channel.chances[0] for channel in found],
        "whiteness_chance_of_averages": [channel.chances[1] for channel in found],
        "samples_averaged": found[0].averages.width,
    }


def _verdict(found: Sequence[_Channel], settling_time: Quantity, tolerance: float | None) -> str:
    if any(channel.moving for channel in found):
        return "The sensor seems to be moving, so these figures are not those of its warm-up."
    if np.isnan(settling_time.value).all():
        return f"This record of {duration_text(found[0].duration)} shows no warm-up."
    unit = f" {found[0].unit}" if found[0].unit and len({c.unit for c in found}) == 1 else ""
    within = (
        f"{tolerance:g}{unit} of its final value" if tolerance else f"{_SHARE:.0%} of its change"
    )
    white = all(min(channel.chances) >= _UNLIKELY for channel in found)
    return (
        f"The bias is within {within} after {duration_text(np.nanmax(settling_time.value))}. "
        f"The residuals {'pass' if white else 'fail'} the test of whiteness."
    )


def _plots(found: Sequence[_Channel], unit: str | None) -> list[Plot]:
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
        Plot("Warm-up", axis, Axis("reading less that at the end", unit), curves, captions[0]),
        Plot("Residuals", axis, Axis("reading less fit", unit), residuals, captions[1]),
    ]
    return [plot for plot in plots if plot.series]


def _correlation_plot(found: Sequence[_Channel]) -> Plot:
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

"""The ``warm_up`` step."""

from collections.abc import Sequence

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    Positive,
    step,
)
from proofmass_plugins.noise import stillness
from proofmass_plugins.noise.averages import Averages
from proofmass_plugins.noise.model import describe
from proofmass_plugins.noise.record import Record
from proofmass_plugins.noise.series import analyse_each
from proofmass_plugins.noise.spectrum import find_lines, segment_length, welch
from proofmass_plugins.noise.trends import Trend, find_trends
from proofmass_plugins.noise.warm_up import fit as settling
from proofmass_plugins.noise.warm_up.report import FAULTS, ChannelWarmUp, warm_up_estimate
from proofmass_plugins.noise.warm_up.rivals import with_rivals
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.uncertainty.scatter import ljung_box

_FEWEST_SAMPLES = 20


@step(version=2)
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
    found = analyse_each(lambda record: _analyse(record, ctx), data, ctx)
    return warm_up_estimate(found, tolerance, remove_bias, ctx)


def _analyse(record: Record, ctx: Context) -> ChannelWarmUp:
    count = len(record.values)
    if count < _FEWEST_SAMPLES:
        raise DataError(
            f"the record is too short: '{record.name}' has {count} samples", FAULTS["flat"][1]
        )
    lines = find_lines(welch(record.values, record.rate, segment_length(count)), record.rate)
    lsb = stillness.warn_if_undithered(record, ctx)
    averages = Averages.of(record)
    trends = [] if lsb else find_trends(averages)[0]
    cycles = _cycles(averages, trends, record, ctx)
    fit = settling.fit_settling(averages, cycles)
    if lsb:
        fit = settling.with_rounding(fit, averages, lsb)
    elif not fit.fault:
        fit = with_rivals(fit, averages, cycles)
    stillness.warn_if_not_converged(record, fit.converged, ctx)
    products, few = settling.sample_products(record, fit.values), len(averages.time)
    exact = products[0] < 1e-12 * (record.values @ record.values)
    p_values = (
        ljung_box(products, count),
        ljung_box(settling.lagged_products(fit.residuals, few), few),
    )
    return ChannelWarmUp(
        name=record.name,
        unit=record.unit,
        mean=record.mean,
        duration=record.duration,
        averages=averages,
        fit=fit,
        correlations=products[1:] / (products[0] or 1),
        samples=count,
        p_values=(1.0, 1.0) if exact else p_values,
        moving=not exact and stillness.warn_if_moving(record, lines, ctx, trends),
        lsb=lsb,
    )


def _cycles(averages: Averages, trends: Sequence[Trend], record: Record, ctx: Context) -> Array:
    """Name the cycles, and give the curves that fit them, shape (curves, averages)."""
    cycles = [trend for trend in trends if trend.periodic]
    if cycles:
        ctx.warn(
            "drift",
            f"beside any warm-up, '{record.name}' has "
            f"{', and '.join(describe(cycle, record) for cycle in cycles)}; the warm-up was fitted "
            "around that; shield the sensor from its cause",
        )
    curves = [rows for c in cycles for rows in (c.basis(averages), c.derivative(averages))]
    return np.vstack([np.zeros((0, len(averages.time))), *curves])

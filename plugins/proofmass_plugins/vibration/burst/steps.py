"""The steps of the burst test."""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated

import numpy as np
from pydantic import Field

from proofmass import Context, Dataset, Estimate, NonNegative, UsageError, step
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.vibration.burst.fit import HIGHEST_ORDER, BurstFit, fit_bursts, unsupported
from proofmass_plugins.vibration.burst.measures import SensorErrors
from proofmass_plugins.vibration.burst.plots import bias_plot
from proofmass_plugins.vibration.burst.report import burst_estimate, refuse_saturation
from proofmass_plugins.vibration.burst.rows import MOST_ROWS, BurstRows, Reduction
from proofmass_plugins.vibration.burst.sections import as_stated, is_stated
from proofmass_plugins.vibration.burst.survey import (
    BurstSurvey,
    plan_for,
    read_rows,
    survey,
    without_shocks,
)
from proofmass_plugins.vibration.joining import one_pair
from proofmass_plugins.vibration.pairs import (
    ACCELERATION,
    Pair,
    refuse_high_pass,
    warn_of_unsettled_delay,
)

Order = Annotated[int, Field(ge=1)]
DriftOrder = Annotated[int, Field(ge=0, le=40)]
_STARTING_ROWS = 1 << 17
_LARGE_INNOVATIONS = 2.0  # times the expected variance: uncertainties would be 40 % larger
_LEAST_BAND = 5.0  # times the frequency: `band_hz` then takes under 2 % off the third harmonic


@step(version=2)
def burst_fit(
    data: Dataset,
    ctx: Context,
    *,
    order: Order | None = None,
    drift_order: DriftOrder = 3,
    invert_reference: bool = False,
    stretches: Stretches,
) -> Estimate:
    """Fit the polynomial that compensates a sensor's nonlinearity, from bursts of vibration.

    The reference's unit tells whether it is an acceleration, a velocity or a position. The delay
    between the two channels and a drift of the bias are fitted too.

    Parameters
    ----------
    order
        The polynomial's order, up to 15. By default the highest whose harmonic stands out of the
        noise, and at least 3.
    drift_order
        The order of the bias's drift in time. A random walk beyond it is allowed for in any case.
    invert_reference
        Whether the reference has the opposite sign to the sensor.
    """
    pair = one_pair(data, ctx, invert_reference, stretches.excluded_times)
    rows, _, found, fit = _fit_first_stretch(pair, stretches, order, drift_order, MOST_ROWS, ctx)
    if len(rows) == MOST_ROWS:
        ctx.warn(
            "record_shortened",
            f"only the first {rows.time[-1]:.4g} s are fitted; the recipe burst-kalman takes a "
            f"record of any length",
        )
    errors = SensorErrors(rows, found, fit, fit.solution, order, pair.unit == ACCELERATION)
    return burst_estimate(errors, pair, ctx, fit.drift, [bias_plot(errors, fit.drift)], {})


@step(version=2)
def burst_kalman(
    data: Dataset,
    ctx: Context,
    *,
    order: Order | None = None,
    random_walk: NonNegative | None = None,
    invert_reference: bool = False,
    stretches: Stretches,
) -> Estimate:
    """Track the compensating polynomial and a random-walk bias through a record of any length.

    Least squares on the first part, some 2,000 periods, gives the start, the order, the delay and
    the noise. The staircase and the tables of bursts and harmonics show that part.

    Parameters
    ----------
    order
        The polynomial's order, up to 15. By default as `burst_fit` chooses it.
    random_walk
        The bias's random walk in m/s²/√s. By default estimated from the residuals.
    invert_reference
        Whether the reference has the opposite sign to the sensor.
    """
    # Only this step needs numba.
    from proofmass_plugins.vibration.burst.kalman import PolynomialTracker

    pair = one_pair(data, ctx, invert_reference, stretches.excluded_times)
    rows, later, found, fit = _fit_first_stretch(pair, stretches, order, 1, _STARTING_ROWS, ctx)
    walk = fit.noise.conservative_walk if random_walk is None else random_walk**2 * rows.plan.step
    tracker = PolynomialTracker(fit, rows.plan, walk)
    for stretch in chain([rows], later):
        tracker.run(stretch)
    errors = SensorErrors(rows, found, fit, tracker.solution, order, pair.unit == ACCELERATION)
    ratio = float(np.mean(tracker.mean_spectra()[1]))
    if ratio > _LARGE_INNOVATIONS * fit.excess:
        ctx.warn(
            "innovations_large",
            f"the innovations have {ratio:.2g} times the variance that the start of the record "
            f"predicts, so the uncertainties are too small; see their spectrum, and whether "
            f"the noise or the sensor changes",
        )
    diagnostics = {"innovation_variance_ratio": ratio, "seconds_filtered": tracker.times[-1]}
    drift = fit.drift + fit.solution.series[0] - tracker.solution.series[0]
    return burst_estimate(errors, pair, ctx, drift, tracker.plots(), diagnostics)


def _fit_first_stretch(
    pair: Pair, stretches: Stretches, order: int | None, drift_order: int, most: int, ctx: Context
) -> tuple[BurstRows, Iterator[BurstRows], BurstSurvey, BurstFit]:
    """Fit the first stretch of rows. Gives it, the later ones, the survey and the fit."""
    if order and order > HIGHEST_ORDER:
        raise unsupported(order, HIGHEST_ORDER)
    refuse_high_pass(pair.recording, "the shift that the test measures")
    if cutoff := pair.recording.metadata.get("lowpass_hz"):
        ctx.warn(
            "filtered_first",
            f"{pair.recording.name} was low-pass filtered at {cutoff:g} Hz, which weakens the "
            f"harmonics but not the VRE; fit the samples as they were recorded",
        )
    chosen = None
    if is_stated(pair, stretches):
        whole = read_rows(pair, plan_for(pair, 1, ctx, check=False), most, ctx)
        pair, chosen = as_stated(pair, whole, stretches, ctx)
    plan = plan_for(pair, HIGHEST_ORDER, ctx)
    if cutoff and "band_hz" in pair.recording.metadata and cutoff < _LEAST_BAND * plan.frequency:
        raise UsageError(
            f"`band_hz` ends at {cutoff:g} Hz, and removes the harmonics of the bursts at "
            f"{plan.frequency:.3g} Hz, from which the polynomial is found",
            "leave `band_hz` out: the fit filters both channels itself",
        )

    def fitted(plan: Reduction) -> tuple[BurstRows, Iterator[BurstRows], BurstSurvey, BurstFit]:
        later = read_rows(pair, plan, most, ctx)
        rows = next(later, None)
        found = survey(rows, pair, chosen, ctx)
        assert rows is not None
        return rows, later, found, fit_bursts(rows, found, order, drift_order)

    rows, later, found, fit = fitted(plan)
    # In a longer record, the range may be that of later bursts.
    if len(rows) < most and (narrower := without_shocks(rows, fit.weights)):
        chosen = found.sections or None  # the gaps that the shocks leave must not split a burst
        del rows, later, found, fit  # before the next take as much memory
        rows, later, found, fit = fitted(narrower)
    refuse_saturation(fit.solution, pair, ctx)
    if not fit.converged:
        warn_of_unsettled_delay(pair, ctx)
    return rows, later, found, fit

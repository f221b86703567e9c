"""The mathematics of bias against temperature: the order, the lag, the fit and its uncertainty.

Every sample has the same weight, so that the curve leaves the least error over the sweep. The
residuals are correlated, so their covariance is that of the shared model of drift.
"""

from dataclasses import dataclass, replace

import numpy as np

from proofmass.fitting import GeneralisedFit, generalised_least_squares
from proofmass_plugins.calibration.thermal_bias.sweep import Sweep
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.models.thermal import POWERS, RATES, terms
from proofmass_plugins.toolkit.uncertainty.history import History
from proofmass_plugins.toolkit.uncertainty.scatter import ScatterTest, assess_scatter

HIGHEST_ORDER = len(POWERS) - 1
_FOLDS = 8  # consecutive parts of the sweep, each of which is left out in turn
_AS_GOOD = 1.15  # a lower order is taken if its error is within this factor of the best
_TIME_CONSTANTS = np.geomspace(1 / 400, 1 / 15, 10)  # as shares of the sweep's duration
_FINER = np.geomspace(0.8, 1.25, 9)  # about the best of those
_LOOP_CORNERS = (3.0, 8.0)  # hysteresis recurs with each leg of a sweep, of which there are a few
_MOST_BEHIND = 0.05  # of the span: a term in dT/dt that implies more is a gradient, and no lag
# Over a later period as long as the sweep, a random walk strays from the sweep's mean by five times
# its variance within the sweep.
_LATER = 5.0


@dataclass(frozen=True)
class Form:
    """Which terms a curve has. ``time_constant`` filters those in dT/dt, and is 0 without any."""

    order: int
    rates: int
    time_constant: float
    reference: float

    @property
    def names(self) -> list[str]:
        """Of the coefficients."""
        return [*POWERS[: self.order + 1], *RATES[: self.rates]]

    def design(self, sweep: Sweep) -> Array:
        """Give each window's terms, and then a column for each attitude but the longest."""
        rise = sweep.windows.temperature - self.reference
        rate = sweep.rate(self.time_constant) if self.time_constant else 0 * rise
        counts = np.bincount(sweep.placement)
        others = np.delete(np.arange(len(counts)), counts.argmax())
        return np.column_stack([terms(self.names, rise, rate), sweep.placement[:, None] == others])


@dataclass(frozen=True)
class AxisFit:
    """One channel's curve.

    Attributes
    ----------
    values, half_widths, covariance
        Of the coefficients, in the order of `Form.names`.
    fitted
        At each window.
    repeatability
        The standard deviation of the bias about the curve in a later sweep, without white noise.
    """

    values: Array
    half_widths: Array
    covariance: Array
    fitted: Array
    repeatability: float
    test: ScatterTest


def choose_form(
    sweep: Sweep, order: int | None, reference: float, timed: bool
) -> tuple[Form, Array]:
    """Choose the lag and, unless it is given, the order. Give the held-out rms error by order."""
    lag = _time_constant(sweep, order or 3, reference) if timed and sweep.both_ways else 0.0
    # A lag acts through the curve's slope, so it needs no more terms than the order.
    most = Form(HIGHEST_ORDER, len(RATES) if lag else 0, lag, reference)
    orders = [replace(most, order=n, rates=min(n, most.rates)) for n in range(1, HIGHEST_ORDER + 1)]
    errors = np.array([_held_out(sweep, form) for form in orders])
    form = orders[order - 1 if order else _first_as_good(errors)]
    if lag:
        fewer = [replace(form, rates=rates) for rates in range(1, form.rates + 1)]
        form = fewer[_first_as_good(np.array([_held_out(sweep, one) for one in fewer]))]
    return form, errors


def _first_as_good(errors: Array) -> int:
    """Index the simplest form that serves every channel, from errors of shape (forms, channels)."""
    return int(np.max(np.argmax(errors <= _AS_GOOD * errors.min(axis=0), axis=0)))


def _solved(design: Array, observed: Array, samples: Array) -> Array:
    roots = np.sqrt(samples)[:, None]
    lengths = np.maximum(np.linalg.norm(design * roots, axis=0), 1e-300)
    return np.linalg.lstsq(design * roots / lengths, observed * roots)[0] / lengths[:, None]


def _time_constant(sweep: Sweep, order: int, reference: float) -> float:
    """Give the filter of dT/dt that leaves the least residuals, each axis on its own scale."""
    observed = sweep.binned(sweep.windows.means)

    def cost(time_constant: float) -> float:
        form = Form(order, min(order, len(RATES)), time_constant, reference)
        design = sweep.binned(form.design(sweep))
        residuals = observed - design @ _solved(design, observed, sweep.samples)
        return float(np.log(np.maximum(sweep.samples @ residuals**2, 1e-300)).sum())

    coarse = min(sweep.clock[-1] * _TIME_CONSTANTS, key=cost)
    return float(f"{min(coarse * _FINER, key=cost):.3g}")


def _held_out(sweep: Sweep, form: Form) -> Array:
    """Give each channel's rms error in the parts of the sweep that a fit did not see."""
    design, observed = sweep.binned(form.design(sweep)), sweep.binned(sweep.windows.means)
    samples, size = sweep.samples, len(form.names)
    # The attitudes' levels are known from the whole sweep, since a part may hold all of one.
    observed = observed - design[:, size:] @ _solved(design, observed, samples)[size:]
    design, errors = design[:, :size], np.zeros_like(observed)
    folds = np.arange(len(design)) * _FOLDS // len(design)
    for fold in range(_FOLDS):
        seen = folds != fold
        found = _solved(design[seen], observed[seen], samples[seen])
        errors[~seen] = observed[~seen] - design[~seen] @ found
    return np.sqrt(samples @ errors**2 / samples.sum())


def fit_axes(sweep: Sweep, form: Form, order_chosen: bool) -> list[AxisFit]:
    """Fit each channel.

    What was chosen from the data may be wrong, so the uncertainty takes in how far one more term,
    a free time constant and the lag's second order would shift each coefficient.
    """
    by_window, observed = form.design(sweep), sweep.binned(sweep.windows.means)
    design, size = sweep.binned(by_window), len(form.names)
    values = _solved(design, observed, sweep.samples)
    order = min(form.order + order_chosen, HIGHEST_ORDER)
    higher = replace(form, order=order, rates=form.rates and min(form.rates + 1, order, len(RATES)))
    wider, shared = sweep.binned(higher.design(sweep)), [higher.names.index(n) for n in form.names]
    slower = replace(form, time_constant=form.time_constant * _FINER[-1]).design(sweep)
    by_lag, fits = (sweep.binned(slower) - design) @ values, []
    for column, own, lagged in zip(observed.T, values.T, by_lag.T, strict=True):
        freer = _solved(np.column_stack([wider, lagged]), column[:, None], sweep.samples)
        curved = sweep.binned(_second_order_lag(sweep, form, by_window, own))[:, None]
        shifts = [freer[shared, 0] - own[:size], _solved(design, curved, sweep.samples)[:size, 0]]
        fits.append(_fit_axis(sweep, design, by_window, column, np.array(shifts)))
    return fits


def _second_order_lag(sweep: Sweep, form: Form, design: Array, values: Array) -> Array:
    """Give what a lag adds at each window through the curve's bend, for which there is no term."""
    if not form.rates:
        return np.zeros(len(design))
    first, rise = form.order + 1, design[:, 1]
    curve, rate = np.polynomial.Polynomial(values[:first]), design[:, first]
    by_lag, lagged = curve.deriv()(rise) * rate, slice(first, first + form.rates)
    behind = rate * (by_lag @ design[:, lagged] @ values[lagged]) / (by_lag @ by_lag + 1e-300)
    most = _MOST_BEHIND * np.ptp(rise)
    return curve.deriv(2)(rise) * np.clip(behind, -most, most) ** 2 / 2


def _fit_axis(
    sweep: Sweep, design: Array, by_window: Array, observed: Array, shifts: Array
) -> AxisFit:
    shape = (sweep.samples.mean() / sweep.samples)[:, None, None]
    fit = generalised_least_squares(design[:, None], observed[:, None], shape)
    test = assess_scatter(
        design[:, None], fit.residuals, 0 * shape, [shape], False, _history(sweep)
    )
    size, white = shifts.shape[1], fit.covariance(shape)
    covariance = (test.excess[0] * white + test.drift_covariance(fit.gain))[:size, :size]
    by_shape = [np.diag(part)[:size] for part in (white, *test.drift_by_kind(fit.gain))]
    return AxisFit(
        fit.values[:size],
        test.half_widths(np.sum(shifts**2, axis=0), np.array(by_shape)),
        covariance + shifts.T @ shifts,
        by_window @ fit.values,
        _repeatability(sweep, fit, test),
        test,
    )


def _history(sweep: Sweep) -> History:
    starts = np.flatnonzero(np.diff(sweep.bins, prepend=-1))
    clock, unknown = sweep.clock, np.full((len(starts), 1), np.nan)
    stops = np.r_[starts[1:], len(clock)] - 1
    history = History(clock[starts], clock[stops], True, unknown, unknown, corners=_LOOP_CORNERS)
    return history.acting(np.ones((1, 1)))


def _repeatability(sweep: Sweep, fit: GeneralisedFit, test: ScatterTest) -> float:
    """Take what the residuals hold beyond white noise, or the drift to come if that is more."""
    residuals = fit.residuals[:, 0]
    beyond_noise = np.average(residuals**2, weights=sweep.samples) - np.var(np.diff(residuals)) / 2
    drift = _LATER * test.drift.rms**2 if test.drift else 0.0
    return float(np.sqrt(max(beyond_noise, drift, 0)))

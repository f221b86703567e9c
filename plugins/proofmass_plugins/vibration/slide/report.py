"""The estimate, the running table and the plots of a calibration on a slide."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from proofmass import Axis, Context, Estimate, Plot, Quantity, Series, Table, units
from proofmass.fitting import coverage_factor, in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.models.datasheet import Response, with_datasheet, with_improvement
from proofmass_plugins.toolkit.models.linear import model_settings
from proofmass_plugins.vibration.pairs import ACCELERATION, Pair, is_high_passed
from proofmass_plugins.vibration.slide.departures import Departures
from proofmass_plugins.vibration.slide.fit import SlideRun, std_of
from proofmass_plugins.vibration.slide.model import MODEL
from proofmass_plugins.vibration.slide.regression import FEWEST_PERIODS, SlideResponse
from proofmass_plugins.vibration.slide.runs import per_acceleration

SPAN = 10.0  # seconds
TAKEN_AS_EXACT = "taking the position and its clock as exact"
_TAIL = 0.001  # of the samples: a plot may leave so many beyond each side
_REMEDIES = {
    "noise and drift": "make more strokes, and larger ones",
    "nonlinearity": "raise `order`, or lower `max_acceleration`",
    "frequency response": "move the slide more slowly",
}


def slide_estimate(
    run: SlideRun,
    line: SlideResponse,
    departures: Departures,
    pair: Pair,
    span: float,
    ctx: Context,
) -> Estimate:
    """Label a fitted response. ``span`` is the length of the running window, in seconds."""
    order, unit = len(line.values) - 2, pair.unit or "raw"
    per = [per_acceleration(unit, k) for k in range(order + 1)]
    delay, covariance = run.delay + line.values[-1], line.covariance.copy()
    covariance[:2, :2] += departures.covariance()
    if pair.clocks:
        delay += pair.clocks.removed_delay
        covariance += pair.clocks.covariance(2 * np.arange(order + 1) * line.values[:-1])
    offset = line.values[0]
    if no_offset := is_high_passed(pair.recording):
        offset = covariance[0] = covariance[:, 0] = np.nan
    parameters = {
        "offset": Quantity(offset, unit, description="the reading with the slide at rest"),
        "scale_factor": Quantity(line.values[1], per[1], description="the reading per m/s²"),
    }
    if order > 1:
        about = "the coefficients of the acceleration's powers"
        labels = [str(k) for k in range(2, order + 1)]
        parameters["nonlinearity"] = Quantity(
            line.values[2:-1], per[2:], description=about, labels=labels
        )
    parameters["delay"] = Quantity(
        delay, "s", description=f"the sensor's lag behind the position{pair.delay_note}"
    )
    running = _running(run, pair, _window_periods(run, span, ctx), unit, per[1])
    response = Polynomial(line.values[:-1])
    scatter = std_of(y - response(x) for x, y in run.samples(run.used))
    value, u, _ = Quantity(line.values[1], u=np.sqrt(covariance[1, 1])).rounded()
    estimate = Estimate(
        parameters,
        covariance,
        line.dof,
        _derived(run, replace(line, covariance=covariance), departures, pair, per[1]),
        {
            "periods": len(run.periods) - 1,
            "max_acceleration": Quantity(run.limit, ACCELERATION),
            "rms_residual": Quantity(scatter, unit),
        },
        {"running": running},
        _plots(run, response, running, unit, per[1]),
        "Calibration on a slide",
        f"The scale factor is {value} ± {u} {unit} per m/s² at {run.frequency:.2g} Hz (standard "
        f"uncertainty, {TAKEN_AS_EXACT}), "
        f"from {len(run.periods) - 1} periods within ±{run.limit:.3g} m/s².",
        None if no_offset else MODEL,
        model_settings(
            [pair.sensor.name], pair.unit, ACCELERATION, response(np.array([-run.limit, run.limit]))
        ),
    )
    return with_improvement(
        _with_summary(estimate, line, departures, pair),
        lambda nominal: _rms(run, lambda x, y: nominal(y) - x),
        _rms(run, lambda x, y: y - response(x)) / line.values[1],
        line.dof,
    )


def _rms(run: SlideRun, error: Callable[[Array, Array], Array]) -> Array:
    """Give the rms over the used samples of a function of acceleration and reading."""
    squares = sum(np.sum(error(x, y) ** 2) for x, y in run.samples(run.used))
    return np.sqrt([squares / np.count_nonzero(run.used)])


def _with_summary(
    estimate: Estimate, line: SlideResponse, departures: Departures, pair: Pair
) -> Estimate:
    """Add the headline and the budget. Both rest on the offset and the scale factor alone."""
    sources = {"noise and drift": line.covariance[:2, :2], **departures.sources()}
    if pair.clocks:
        by_skew = 2 * np.arange(len(line.values) - 1) * line.values[:-1]
        sources["clock"] = pair.clocks.covariance(by_skew)[:2, :2]
    derivatives = np.array([[0, units.STANDARD_GRAVITY], [1, 0]])
    response = Response(
        estimate["sensitivity"], estimate["offset"], None, derivatives, estimate.covariance[:2, :2]
    )
    estimate = with_headline(estimate, {"delay": ("delay", "ms")})
    return with_datasheet(estimate, response, sources, _REMEDIES)


def _derived(
    run: SlideRun, line: SlideResponse, departures: Departures, pair: Pair, per: str | None
) -> dict[str, Quantity]:
    """Give the scale per g, and that of each polarity from a fit of two lines that meet at zero."""
    g, unit = units.STANDARD_GRAVITY, pair.unit or "raw"
    derived = {
        "sensitivity": Quantity(
            g * line.values[1],
            units.divide(unit, "g"),
            g * np.sqrt(line.covariance[1, 1]),
            None,
            "the reading per g",
        )
    }
    two_slopes, banded = run.fit([np.abs]), "band_hz" in pair.recording.metadata
    by_skew = 2 * line.values[1] * pair.clocks.u_skew if pair.clocks else 0.0
    by_frequency = departures.gain_change * line.values[1]
    # A filter removes the harmonics that tell the two slopes apart.
    for name, sign in () if banded else (("positive", 1), ("negative", -1)):
        mix = np.array([0, 1, sign, 0])
        u = np.sqrt(mix @ two_slopes.covariance @ mix + by_skew**2 + by_frequency**2)
        about = f"for {name} accelerations"
        derived[f"scale_{name}"] = Quantity(mix @ two_slopes.values, per, u, None, about)
    return derived | (pair.clocks.quantities() if pair.clocks else {})


def _window_periods(run: SlideRun, span: float, ctx: Context) -> int:
    """Give the periods in a running window, and say if a stated ``span`` cannot be kept to."""
    period, periods = np.diff(run.periods).mean() / run.filters.rate, len(run.periods) - 1
    wanted = round(span / period)
    count = max(min(wanted, periods // 3), FEWEST_PERIODS)
    if count != wanted and span != SPAN:
        limit = "at most a third of the run" if count < wanted else f"at least {count} periods"
        warn_ignored("span", f"a running window holds {limit}; it is {count * period:.3g} s", ctx)
    return count


def _running(run: SlideRun, pair: Pair, count: int, unit: str, per: str | None) -> Table:
    """Fit a line in windows of ``count`` periods that overlap by half."""
    times, periods = pair.zero + run.periods / run.filters.rate, len(run.periods) - 1
    firsts = range(0, periods - count + 1, count // 2)
    lines = [run.fit(periods=slice(first, first + count + 1)) for first in firsts]
    values, u = np.array([(line.values, line.u) for line in lines]).transpose(1, 2, 0)
    values[-1] += run.delay + (pair.clocks.removed_delay if pair.clocks else 0.0)
    if is_high_passed(pair.recording):
        values[0] = u[0] = np.nan
    half = coverage_factor(lines[0].dof) * u
    columns = {
        "time": Quantity([(times[first] + times[first + count]) / 2 for first in firsts], "s")
    }
    for k, (name, column_unit) in enumerate(
        {"offset": unit, "scale_factor": per, "delay": "s"}.items()
    ):
        columns[name] = Quantity(
            values[k], column_unit, u[k], (values[k] - half[k], values[k] + half[k])
        )
    return Table(columns, f"A line through every {count} periods")


def _plots(
    run: SlideRun, response: Polynomial, running: Table, unit: str, per: str | None
) -> list[Plot]:
    across = Axis("acceleration", ACCELERATION)
    views = {
        "Output against acceleration": (
            _density(run, Polynomial([0.0])),
            "reading",
            "A loop instead of a line is hysteresis or a phase error.",
        ),
        "Output minus the fit": (
            _density(run, response),
            "residual",
            "The ridge should lie flat on zero. A bow or an S is a nonlinearity: raise `order`. "
            "Hooks at the ends are stick-slip: lower `max_acceleration`.",
        ),
    }
    plots = [
        Plot(title, across, Axis(name, unit), [density], caption, Axis("samples"))
        for title, (density, name, caption) in views.items()
    ]
    for name, column_unit in (("scale_factor", per), ("offset", unit)):
        label, column = name.replace("_", " "), running[name]
        if np.isnan(column.value).all():
            continue
        low, high = column.interval95 or (None, None)
        series = Series(running["time"].value, column.value, kind="points", low=low, high=high)
        caption = (
            "Bars are 95 % intervals; neighbours share half their data. A larger trend is drift."
        )
        plots.append(
            Plot(f"Running {label}", Axis("time", "s"), Axis(label, column_unit), [series], caption)
        )
    return plots


def _bulk(blocks: Iterable[Array], count: int) -> tuple[float, float]:
    """Give the two quantiles that leave `_TAIL` of the values beyond, from the tails alone."""
    rank = _TAIL * (count - 1)
    kept, lowest = int(rank) + 2, np.zeros((2, 0))
    for values in blocks:
        lowest = np.hstack([lowest, [values, -values]])
        if lowest.shape[1] > kept:
            lowest = np.partition(lowest, kept)[:, :kept]
    low, high = (np.interp(rank, np.arange(len(tail)), tail) for tail in np.sort(lowest))
    return float(low), -float(high)


def _density(run: SlideRun, removed: Polynomial) -> Series:
    """Count the readings, minus a polynomial of the acceleration, against the acceleration."""
    fitted, values = run.fitted, run.acceleration
    span = values.min(where=fitted, initial=np.inf), values.max(where=fitted, initial=-np.inf)
    low, high = _bulk((y - removed(x) for x, y in run.samples(fitted)), int(fitted.sum()))
    margin = 0.05 * (high - low) + 1e-12 * abs(high)
    across, up = np.linspace(*span, 81), np.linspace(low - margin, high + margin, 61)

    def count(block: tuple[Array, Array]) -> Array:
        return np.histogram2d(block[0], block[1] - removed(block[0]), (across, up))[0]

    counts = np.asarray(sum(in_parallel(count, run.samples(fitted))))
    return Series((across[1:] + across[:-1]) / 2, (up[1:] + up[:-1]) / 2, kind="image", z=counts.T)

"""A sensor's response from its readings and the acceleration of a slide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates, uniform_filter1d

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.slide.filters import MatchedFilters
from proofmass_plugins.vibration.slide.regression import (
    FEWEST_PERIODS,
    SlideResponse,
    instrumental_fit,
)

Term = Callable[[Array], Array]
_LEAST_SHARE = 0.02  # of the samples; a narrower range holds little but the zero crossings
_CLEAR_PEAK = 0.3  # of the rms; this hysteresis keeps noise from counting as a period
_SETTLED_DELAY = 0.1  # standard uncertainties; the fit's linear term corrects so small a change
_MOST_ITERATIONS = 8


def powers(order: int) -> list[Term]:
    """Give the terms of a polynomial response beyond its line."""
    return [partial(_power, k) for k in range(2, order + 1)]


def _power(exponent: int, values: Array) -> Array:
    return values**exponent


@dataclass(frozen=True)
class SlideRun:
    """One run, aligned and filtered.

    Parameters
    ----------
    raw, readings
        The sensor's channel, before and after its filter.
    acceleration
        From the position, delayed by ``delay`` seconds.
    instrument, width
        That, smoothed twice over ``width`` samples: an instrumental variable, so that noise does
        not bias the fit.
    valid, used
        The samples away from gaps, and those of them inside the range.
    periods
        The samples at which the acceleration rises through zero.
    """

    filters: MatchedFilters
    raw: Array
    readings: Array
    acceleration: Array
    instrument: Array
    width: int
    valid: NDArray[np.bool_]
    used: NDArray[np.bool_]
    periods: NDArray[np.intp]
    delay: float
    limit: float

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """The used samples that lie in whole periods."""
        index = np.arange(len(self.used))
        return self.used & (index >= self.periods[0]) & (index < self.periods[-1])

    @property
    def frequency(self) -> float:
        """The rms frequency of the acceleration, in Hz."""
        slope, values = np.gradient(self.instrument)[self.valid], self.instrument[self.valid]
        return float(slope.std() / values.std() * self.filters.rate / (2 * np.pi))

    def fit(self, terms: Sequence[Term] = (), periods: slice = slice(None)) -> SlideResponse:
        """Fit the readings of whole periods, with further terms of the acceleration.

        Those are formed before the filter, as in the sensor, from its own unfiltered readings.
        """
        edges = self.periods[periods]
        span, reach = slice(edges[0], edges[-1]), len(self.filters.smoother)
        wide = slice(max(span.start - reach, 0), span.stop + reach)
        inner = slice(span.start - wide.start, span.stop - wide.start)
        line = self._regress([], [], edges)
        full = (self.raw[wide] - line.values[0]) / line.values[1]
        for _ in range(4 if terms else 0):
            parts = np.array([term(full) for term in terms])
            filtered = [self.filters.sensed(part)[inner] for part in parts]
            line = self._regress(filtered, [term(self.instrument[span]) for term in terms], edges)
            full = (self.raw[wide] - line.values[0] - line.values[2:-1] @ parts) / line.values[1]
        per = np.r_[np.ones(len(line.values) - 1), 1 / line.values[1]]
        return replace(
            line, values=line.values * per, covariance=line.covariance * np.outer(per, per)
        )

    def gain_change(self) -> tuple[Array, Array]:
        """Give a lower and an upper bound of k in the gain 1 + k (f / `frequency`)², and their u.

        Noise in the position passes for a falling gain if the position is the instrument. Noise in
        the readings passes for a rising one if they are.
        """
        span = slice(self.periods[0], self.periods[-1])
        radians = 2 * np.pi * self.frequency / self.filters.rate

        def curvature(values: Array) -> Array:
            return -np.gradient(np.gradient(values))[span] / radians**2

        dispersion = np.gradient(curvature(self.instrument))
        columns, found = [curvature(self.acceleration), dispersion], []
        for source in (self.instrument, _smoothed(np.nan_to_num(self.readings), self.width)):
            line = self._regress(columns, [curvature(source), dispersion], self.periods)
            scale = line.values[1] + line.values[2]
            found.append([line.values[2] / scale, line.u[2] / abs(scale)])
        bounds, u = np.transpose(found)
        return bounds, u

    def _regress(
        self, columns: list[Array], instruments: list[Array], edges: NDArray[np.intp]
    ) -> SlideResponse:
        """Fit a line, further columns and a change of the delay, between the outer ``edges``."""
        span = slice(edges[0], edges[-1])
        change = -np.gradient(self.instrument[span]) * self.filters.rate
        return instrumental_fit(
            [self.acceleration[span], *columns, change],
            [self.instrument[span], *instruments, change],
            self.readings[span],
            self.used[span],
            edges - edges[0],
        )


def _smoothed(values: Array, width: int) -> Array:
    return uniform_filter1d(uniform_filter1d(values, width), width)


def aligned(
    filters: MatchedFilters,
    raw: Array,
    acceleration: Array,
    known: NDArray[np.bool_],
    period: float,
    delay: float,
    limit: float | None,
) -> tuple[SlideRun, bool]:
    """Refine a delay in seconds and choose the samples. Also say whether the delay converged.

    ``period`` is the motion's, in samples.
    """
    readings, index = filters.sensed(raw), np.arange(len(raw))
    width = 2 * round(period / 24) + 1
    for _ in range(_MOST_ITERATIONS):
        at = index - delay * filters.rate
        shifted = map_coordinates(np.nan_to_num(acceleration), [at], order=5, mode="nearest")
        instrument = _smoothed(shifted, width)
        valid = known & np.isfinite(readings + acceleration)
        valid &= np.interp(at, index, valid, 0, 0) == 1
        margin = 2 * (width + len(filters.smoother) // 2 + 10) + 1
        valid = uniform_filter1d(valid.astype(float), margin, mode="constant") > 1 - 0.5 / margin
        reach = min(instrument.max(where=valid, initial=0), -instrument.min(where=valid, initial=0))
        top = min(limit or np.inf, reach)
        used = valid & (np.abs(instrument) <= top)
        if used.sum() < _LEAST_SHARE * valid.sum():
            raise DataError(
                f"hardly any samples lie within ±{top:.3g} m/s²",
                "raise `max_acceleration`, and move the slide both ways",
            )
        run = SlideRun(
            filters,
            raw,
            readings,
            shifted,
            instrument,
            width,
            valid,
            used,
            _periods(instrument, valid),
            delay,
            top,
        )
        line = run.fit()
        if abs(line.values[-1]) < max(_SETTLED_DELAY * line.u[-1], 1e-7):
            return run, True
        delay += line.values[-1]
    return run, False


def _periods(instrument: Array, valid: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Find the rises through zero that lie between a clear trough and a clear crest."""
    clear = np.flatnonzero(
        valid
        & (np.abs(instrument) > _CLEAR_PEAK * instrument.std(where=valid) if valid.any() else False)
    )
    crests = clear[1:][np.diff(np.sign(instrument[clear])) > 0]
    rises = np.flatnonzero((instrument[:-1] < 0) & (instrument[1:] >= 0)) + 1
    edges = np.unique(rises[np.searchsorted(rises, crests, "right") - 1])
    if len(edges) <= FEWEST_PERIODS:
        raise DataError(
            f"the slide makes only {max(len(edges) - 1, 0)} whole periods",
            f"move it back and forth at least {FEWEST_PERIODS + 2} times; twenty are better",
        )
    return edges

"""A sensor's response from its readings and the acceleration of a slide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.ndimage import map_coordinates, uniform_filter1d

from proofmass import DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.vibration.slide.filters import MatchedFilters

Term = Callable[[Array], Array]
FEWEST_PERIODS = 4  # three degrees of freedom, the fewest for which Student's t has a variance
_MOST_DOF = 24  # faster cosine components would miss the correlation between periods
_LEAST_SHARE = 0.02  # of the samples; a narrower range holds little but the zero crossings
_CLEAR_PEAK = 0.3  # of the rms; this hysteresis keeps noise from counting as a period
_SETTLED_DELAY = 0.1  # standard uncertainties; the fit's linear term corrects so small a change
_MOST_ITERATIONS = 8


@dataclass(frozen=True)
class SlideResponse:
    """Offset, scale factor, a factor for each further term, and a change of the delay."""

    values: Array
    covariance: Array
    dof: int


@dataclass(frozen=True)
class SlideRun:
    """One run, aligned and filtered.

    Parameters
    ----------
    raw, readings
        The sensor's channel, before and after its filter.
    acceleration
        From the position, delayed by ``delay`` seconds.
    instrument
        That, smoothed further: an instrumental variable, so that noise does not bias the fit.
    used
        The samples inside the range, away from gaps.
    periods
        The samples at which the acceleration rises through zero.
    """

    filters: MatchedFilters
    raw: Array
    readings: Array
    acceleration: Array
    instrument: Array
    used: NDArray[np.bool_]
    periods: NDArray[np.intp]
    delay: float
    limit: float

    def fit(self, terms: Sequence[Term] = (), periods: slice = slice(None)) -> SlideResponse:
        """Fit the readings of whole periods, with further terms of the acceleration.

        Those are formed before the filter, as in the sensor, from its own unfiltered readings.
        """
        edges = self.periods[periods]
        span, reach = slice(edges[0], edges[-1]), len(self.filters.smoother)
        wide = slice(max(span.start - reach, 0), span.stop + reach)
        inner = slice(span.start - wide.start, span.stop - wide.start)
        instrument, used = self.instrument[span], self.used[span]
        change = -np.gradient(instrument) * self.filters.rate
        line = _instrumental_fit(
            [np.ones(len(instrument)), self.acceleration[span], change],
            [np.ones(len(instrument)), instrument, change],
            self.readings[span],
            used,
            edges - edges[0],
        )
        full = (self.raw[wide] - line.values[0]) / line.values[1]
        for _ in range(4 if terms else 0):
            parts = np.array([term(full) for term in terms])
            filtered = [self.filters.sensed(part)[inner] for part in parts]
            line = _instrumental_fit(
                [np.ones(len(instrument)), self.acceleration[span], *filtered, change],
                [
                    np.ones(len(instrument)),
                    instrument,
                    *(term(instrument) for term in terms),
                    change,
                ],
                self.readings[span],
                used,
                edges - edges[0],
            )
            full = (self.raw[wide] - line.values[0] - line.values[2:-1] @ parts) / line.values[1]
        per = np.r_[np.ones(len(line.values) - 1), 1 / line.values[1]]
        return SlideResponse(line.values * per, line.covariance * np.outer(per, per), line.dof)


def _instrumental_fit(
    columns: list[Array],
    instrument_columns: list[Array],
    readings: Array,
    used: NDArray[np.bool_],
    edges: NDArray[np.intp],
) -> SlideResponse:
    """Solve with instrumental variables. The covariance comes from how the periods differ."""
    design, instruments = (
        np.where(used, part, 0) for part in (np.array(columns), np.array(instrument_columns))
    )
    readings = np.where(used, readings, 0)
    lengths = np.linalg.norm(instruments, axis=1)[:, None] + 1e-300
    inverse = np.linalg.pinv((instruments / lengths) @ (design / lengths).T) / lengths / lengths.T
    values = inverse @ (instruments @ readings)
    influences = inverse @ np.add.reduceat(
        instruments * (readings - values @ design), edges[:-1], axis=1
    )
    # The slowest cosine components include any correlation from one period to the next.
    count = influences.shape[1]
    dof = min(max(count // 2, FEWEST_PERIODS - 1), _MOST_DOF, count - 1)
    slow = dct(influences, norm="ortho")[:, 1 : dof + 1]
    return SlideResponse(values, slow @ slow.T * count / dof, dof)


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
        instrument = uniform_filter1d(uniform_filter1d(shifted, width), width)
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
            used,
            _periods(instrument, valid),
            delay,
            top,
        )
        line = run.fit()
        if abs(line.values[-1]) < max(_SETTLED_DELAY * np.sqrt(line.covariance[-1, -1]), 1e-7):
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

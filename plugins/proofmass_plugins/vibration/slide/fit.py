"""A sensor's response from its readings and the acceleration of a slide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.ndimage import map_coordinates, uniform_filter1d

from proofmass import DataError
from proofmass_plugins.vibration.slide.filters import Matched

Array = NDArray[np.float64]
Term = Callable[[Array], Array]
FEWEST_PERIODS = 4
_MOST_DOF = 24


@dataclass(frozen=True)
class Line:
    """Offset, scale factor, a factor for each further term, and a change of the delay."""

    values: Array
    covariance: Array
    dof: int


@dataclass(frozen=True)
class Run:
    """One run, aligned and filtered.

    Parameters
    ----------
    raw, readings
        The sensor's channel, before and after its filter.
    acceleration
        From the position, delayed by ``delay`` seconds.
    guide
        That, smoothed further. It stands in for it wherever its noise would bias the fit.
    used
        The samples inside the range, away from gaps.
    periods
        The samples at which the acceleration rises through zero.
    """

    filters: Matched
    raw: Array
    readings: Array
    acceleration: Array
    guide: Array
    used: NDArray[np.bool_]
    periods: NDArray[np.intp]
    delay: float
    limit: float

    def fit(self, terms: Sequence[Term] = (), periods: slice = slice(None)) -> Line:
        """Fit the readings of whole periods, with further terms of the acceleration.

        Those are formed before the filter, as in the sensor, from its own unfiltered readings.
        """
        edges = self.periods[periods]
        span, reach = slice(edges[0], edges[-1]), len(self.filters.smoother)
        wide = slice(max(span.start - reach, 0), span.stop + reach)
        inner = slice(span.start - wide.start, span.stop - wide.start)
        guide, used = self.guide[span], self.used[span]
        change = -np.gradient(guide) * self.filters.rate
        line = _instrumented(
            [np.ones(len(guide)), self.acceleration[span], change],
            [np.ones(len(guide)), guide, change],
            self.readings[span],
            used,
            edges - edges[0],
        )
        full = (self.raw[wide] - line.values[0]) / line.values[1]
        for _ in range(4 if terms else 0):
            parts = np.array([term(full) for term in terms])
            filtered = [self.filters.sensed(part)[inner] for part in parts]
            line = _instrumented(
                [np.ones(len(guide)), self.acceleration[span], *filtered, change],
                [np.ones(len(guide)), guide, *(term(guide) for term in terms), change],
                self.readings[span],
                used,
                edges - edges[0],
            )
            full = (self.raw[wide] - line.values[0] - line.values[2:-1] @ parts) / line.values[1]
        per = np.r_[np.ones(len(line.values) - 1), 1 / line.values[1]]
        return Line(line.values * per, line.covariance * np.outer(per, per), line.dof)


def _instrumented(
    columns: list[Array],
    guides: list[Array],
    readings: Array,
    used: NDArray[np.bool_],
    edges: NDArray[np.intp],
) -> Line:
    """Solve with instrumental variables. The covariance comes from how the periods differ."""
    design, instruments = (
        np.where(used, part, 0) for part in (np.array(columns), np.array(guides))
    )
    readings = np.where(used, readings, 0)
    lengths = np.linalg.norm(instruments, axis=1)[:, None] + 1e-300
    inverse = np.linalg.pinv((instruments / lengths) @ (design / lengths).T) / lengths / lengths.T
    values = inverse @ (instruments @ readings)
    pulls = inverse @ np.add.reduceat(
        instruments * (readings - values @ design), edges[:-1], axis=1
    )
    # The slowest cosines of the pulls hold whatever is correlated from one period to the next.
    count = pulls.shape[1]
    dof = min(max(count // 2, FEWEST_PERIODS - 1), _MOST_DOF, count - 1)
    slow = dct(pulls, norm="ortho")[:, 1 : dof + 1]
    return Line(values, slow @ slow.T * count / dof, dof)


def aligned(
    filters: Matched,
    raw: Array,
    acceleration: Array,
    known: NDArray[np.bool_],
    period: float,
    delay: float,
    limit: float | None,
) -> Run:
    """Refine a delay in seconds, and choose the samples. ``period`` is the motion's, in samples."""
    readings, index = filters.sensed(raw), np.arange(len(raw))
    width = 2 * round(period / 24) + 1
    for _ in range(8):
        at = index - delay * filters.rate
        shifted = map_coordinates(np.nan_to_num(acceleration), [at], order=5, mode="nearest")
        guide = uniform_filter1d(uniform_filter1d(shifted, width), width)
        sound = known & np.isfinite(readings + acceleration)
        sound &= np.interp(at, index, sound, 0, 0) == 1
        margin = 2 * (width + len(filters.smoother) // 2 + 10) + 1
        sound = uniform_filter1d(sound.astype(float), margin, mode="constant") > 1 - 0.5 / margin
        reach = min(guide.max(where=sound, initial=0), -guide.min(where=sound, initial=0))
        top = min(limit or np.inf, reach)
        used = sound & (np.abs(guide) <= top)
        if used.sum() < 0.02 * sound.sum():
            raise DataError(
                f"hardly any samples lie within ±{top:.3g} m/s²",
                "raise `max_acceleration`, and move the slide both ways",
            )
        run = Run(filters, raw, readings, shifted, guide, used, _periods(guide, sound), delay, top)
        line = run.fit()
        if abs(line.values[-1]) < max(0.1 * np.sqrt(line.covariance[-1, -1]), 1e-7):
            break
        delay += line.values[-1]
    return run


def _periods(guide: Array, sound: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Find the rises through zero that lie between a clear trough and a clear crest."""
    clear = np.flatnonzero(
        sound & (np.abs(guide) > 0.3 * guide.std(where=sound) if sound.any() else False)
    )
    crests = clear[1:][np.diff(np.sign(guide[clear])) > 0]
    rises = np.flatnonzero((guide[:-1] < 0) & (guide[1:] >= 0)) + 1
    edges = np.unique(rises[np.searchsorted(rises, crests, "right") - 1])
    if len(edges) <= FEWEST_PERIODS:
        raise DataError(
            f"the slide makes only {max(len(edges) - 1, 0)} whole periods",
            f"move it back and forth at least {FEWEST_PERIODS + 2} times; twenty are better",
        )
    return edges

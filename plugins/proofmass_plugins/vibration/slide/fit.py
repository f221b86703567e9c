"""A sensor's response from its readings and the acceleration of a slide."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import Filtered
from proofmass_plugins.toolkit.detection.chunks import chunks
from proofmass_plugins.vibration.slide.filters import MatchedFilters
from proofmass_plugins.vibration.slide.regression import SlideResponse, instrumental_fit

Term = Callable[[Array], Array]
Mask = NDArray[np.bool_]
# From a span and the instrument in it, to further columns and their instruments.
Further = Callable[[slice, Array], tuple[list[Array], list[Array]]]
_TERM_ITERATIONS = 4


def powers(order: int) -> list[Term]:
    """Give the terms of a polynomial response beyond its line."""
    return [partial(_power, k) for k in range(2, order + 1)]


def _power(exponent: int, values: Array) -> Array:
    """Multiply, since ``**`` takes ten times as long."""
    return values * (_power(exponent - 1, values) if exponent > 2 else values)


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
    readings: Filtered
    acceleration: Array
    instrument: Filtered
    width: int
    valid: Mask
    used: Mask
    periods: NDArray[np.intp]
    delay: float
    limit: float

    @property
    def fitted(self) -> Mask:
        """The used samples that lie in whole periods."""
        fitted = self.used.copy()
        fitted[: self.periods[0]] = fitted[self.periods[-1] :] = False
        return fitted

    @cached_property
    def frequency(self) -> float:
        """The rms frequency of the acceleration, in Hz."""
        parts = chunks(len(self.valid))
        slope = std_of(_within(np.gradient, self.instrument, p, 1)[self.valid[p]] for p in parts)
        return slope / std_of(marked(self.instrument, self.valid)) * self.filters.rate / (2 * np.pi)

    @cached_property
    def line(self) -> SlideResponse:
        """The straight line through all periods."""
        return self._regress(lambda *_: ([], []), self.periods)

    def samples(self, which: Mask) -> Iterator[tuple[Array, Array]]:
        """Yield the accelerations and the readings of some samples, in blocks."""
        return zip(marked(self.acceleration, which), marked(self.readings, which), strict=True)

    def fit(self, terms: Sequence[Term] = (), periods: slice | None = None) -> SlideResponse:
        """Fit the readings of whole periods, with further terms of the acceleration.

        Those are formed before the filter, as in the sensor, from its own unfiltered readings.
        """
        edges = self.periods[periods] if periods else self.periods
        line = self._regress(lambda *_: ([], []), edges) if periods else self.line
        earlier: list[Array] = []
        for _ in range(_TERM_ITERATIONS if terms else 0):
            earlier.append(line.values)
            line = self._regress(partial(self._terms, terms, earlier), edges)
        per = np.r_[np.ones(len(line.values) - 1), 1 / line.values[1]]
        return replace(
            line, values=line.values * per, covariance=line.covariance * np.outer(per, per)
        )

    def _terms(
        self, terms: Sequence[Term], earlier: Sequence[Array], span: slice, instrument: Array
    ) -> tuple[list[Array], list[Array]]:
        """Give the filtered terms and their instruments, after the values of ``earlier`` fits."""

        def filtered(raw: Array) -> Array:
            parts = np.zeros((0, len(raw)))
            for values in earlier:
                full = (raw - values[0] - values[2:-1] @ parts) / values[1]
                parts = np.array([term(full) for term in terms])
            return np.array([self.filters.sensed(part) for part in parts])

        columns = _within(filtered, self.raw, span, self.filters.reach)
        return list(columns), [term(instrument) for term in terms]

    def gain_change(self) -> tuple[Array, Array]:
        """Give a lower and an upper bound of k in the gain 1 + k (f / `frequency`)², and their u.

        Noise in the position passes for a falling gain if the position is the instrument. Noise in
        the readings passes for a rising one if they are.
        """
        radians, found = 2 * np.pi * self.frequency / self.filters.rate, []
        for by_readings in (False, True):
            line = self._regress(partial(self._curvatures, radians, by_readings), self.periods)
            scale = line.values[1] + line.values[2]
            found.append([line.values[2] / scale, line.u[2] / abs(scale)])
        bounds, u = np.transpose(found)
        return bounds, u

    def _curvatures(
        self, radians: float, by_readings: bool, span: slice, _: Array
    ) -> tuple[list[Array], list[Array]]:
        """Give the second and the third derivative as columns, and their instruments."""

        def curvature(values: Array) -> Array:
            return -np.gradient(np.gradient(values)) / radians**2

        def of_readings(readings: Array) -> Array:
            return curvature(smoothed(np.nan_to_num(readings), self.width))

        wide = self._widened(span, self.periods)
        own = _within(curvature, self.instrument, wide, 2)
        inner = slice(span.start - wide.start, span.stop - wide.start)
        dispersion = np.gradient(own)[inner]
        source = (
            _within(of_readings, self.readings, span, self.width + 2) if by_readings else own[inner]
        )
        return [_within(curvature, self.acceleration, span, 2), dispersion], [source, dispersion]

    @staticmethod
    def _widened(span: slice, edges: NDArray[np.intp]) -> slice:
        """Add the neighbours that a gradient needs, as far as they lie between the outer edges."""
        return slice(max(span.start - 1, edges[0]), min(span.stop + 1, edges[-1]))

    def _regress(self, further: Further, edges: NDArray[np.intp]) -> SlideResponse:
        """Fit a line, further columns and a change of the delay, between the outer ``edges``."""

        def columns(span: slice) -> tuple[list[Array], list[Array]]:
            wide = self._widened(span, edges)
            inner = slice(span.start - wide.start, span.stop - wide.start)
            instrument = self.instrument[wide]
            design, instruments = further(span, instrument[inner])
            change = -np.gradient(instrument)[inner] * self.filters.rate
            return (
                [self.acceleration[span], *design, change],
                [instrument[inner], *instruments, change],
            )

        return instrumental_fit(columns, self.readings, self.used, edges)


def _within(
    function: Callable[[Array], Array], values: Array | Filtered, span: slice, reach: int
) -> Array:
    """Give ``function(values)[..., span]``, of a function that looks ``reach`` samples each way."""
    first = max(span.start - reach, 0)
    return function(values[first : span.stop + reach])[..., span.start - first : span.stop - first]


def smoothed(values: Array, width: int) -> Array:
    """Take a running mean twice, which reaches under ``width`` samples each way."""
    return uniform_filter1d(uniform_filter1d(values, width), width)


def marked(values: Array | Filtered, which: Mask) -> Iterator[Array]:
    """Yield some of the values, in blocks."""
    return (values[part][which[part]] for part in chunks(len(values)))


def std_of(blocks: Iterable[Array]) -> float:
    """Give the standard deviation of values that come in blocks, and whose mean is not large."""
    count, total, squares = np.array([(len(b), b.sum(), b @ b) for b in blocks]).sum(axis=0)
    return float(np.sqrt(max(squares / count - (total / count) ** 2, 0))) if count else 0.0

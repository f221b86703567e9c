"""Two records on even grids of one step, limited to the band that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage
from scipy.fft import next_fast_len, rfft

from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import CHUNK, chunks
from proofmass_plugins.toolkit.kernels import correlate

FEWEST_SAMPLES = 16
_DEGREE = 5  # of the splines, which at ten points a period are accurate to 2e-6
_SPLINE_MARGIN = 64  # samples: each at least halves the effect of an end on the spline
# From six coefficients to the powers of the position between two samples, lowest first.
_B_SPLINE = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
_POINTS_PER_SIGMA = 1.6  # gives ten points a period at the top of the band
_LEAST_SIGMA = 0.8  # samples; a narrower Gaussian has a different response at each rate
_REACH_SIGMAS = 4.5
_EVEN = 1e-3  # of a step: timestamps this close to a grid lie on it
_BRIDGED_STEPS = 5  # a longer gap is not interpolated
_MOST_GROWTH = 16  # grid points per sample, which bounds the memory that long gaps take
_BAND_QUANTILES = (0.1, 0.95)  # of the shared power
_DRIFT_PERIODS = 4  # of the band's lowest frequency: what is straight over as long is drift
_LONGEST_SPECTRUM = 1 << 20


@dataclass(frozen=True)
class Trace:
    """Values from the time ``start``, ``step`` seconds apart. Those not ``known`` bridge gaps."""

    start: float
    step: float
    values: Array
    known: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _coefficients(self) -> Array:
        """The spline's, mirrored so that each sample has the six that begin at its index."""
        padded = np.empty(len(self) + _DEGREE)
        inner = padded[2:-3]
        for part in chunks(len(self)):  # SciPy copies all that it is given
            first = max(part.start - _SPLINE_MARGIN, 0)
            wide = self.values[first : part.stop + _SPLINE_MARGIN]
            found = ndimage.spline_filter1d(wide, _DEGREE, mode="mirror")
            inner[part] = found[part.start - first : part.stop - first]
        padded[:2], padded[-3:] = inner[2:0:-1], inner[-2:-5:-1]
        return padded

    def at(self, positions: Array, steps: Sequence[float] = (0.0,)) -> Array:
        """Interpolate at fractional sample numbers plus each tiny step, shape (steps, samples)."""
        below = positions.astype(np.intp).clip(0, len(self) - 1)
        powers = _B_SPLINE @ sliding_window_view(self._coefficients, _DEGREE + 1)[below].T
        x = np.add.outer(steps, positions - below)
        values = powers[-1] * x
        for coefficient in powers[-2:0:-1]:  # Horner's rule
            values += coefficient
            values *= x
        return values + powers[0]

    def covers(self, positions: Array) -> NDArray[np.bool_]:
        """Say which fractional sample numbers are known."""
        nearest = np.rint(positions).astype(np.intp)
        return self.known.take(nearest, mode="clip") & (nearest >= 0) & (nearest < len(self))

    def motion(self, drift_samples: int) -> Array:
        """Give the values minus their running mean, and 0 where they are unknown."""
        level = ndimage.uniform_filter1d(self.values, min(drift_samples, len(self)) | 1)
        motion = np.subtract(self.values, level, out=level)
        motion[~self.known] = 0
        return motion


def common_traces(
    time: Array, values: Array, other_time: Array, other: Array
) -> tuple[Trace, Trace, int] | None:
    """Filter two records alike. Gives them, and the samples over which a drift is straight.

    None if one is too short, or is constant or a straight line.
    """
    first, second = _even(time, values), _even(other_time, other)
    if first is None or second is None:
        return None
    low, high = _shared_band(first, second)
    shortest = min(len(trace) * trace.step for trace in (first, second))
    sigma = min(1 / (2 * np.pi * high), shortest / 200)  # the filter's reach is lost at each end
    sigma = max(sigma, _LEAST_SIGMA * max(first.step, second.step))
    first = _smoothed(first, sigma)  # in turn, so that each frees what it replaces
    first = _resampled(first, sigma / _POINTS_PER_SIGMA)
    second = _smoothed(second, sigma)
    second = _resampled(second, sigma / _POINTS_PER_SIGMA)
    if min(first.known.sum(), second.known.sum()) < FEWEST_SAMPLES:
        return None
    return first, second, round(_DRIFT_PERIODS / low / first.step)


def _even(time: Array, values: Array) -> Trace | None:
    """Put a record on a grid near its own rate, without its trend and at unit variance."""
    known = np.isfinite(time) & np.isfinite(values)
    time, values = time[known], values[known]
    if not (time[1:] > time[:-1]).all():
        time, first = np.unique(time, return_index=True)
        values = values[first]
    if len(time) < FEWEST_SAMPLES:
        return None
    start, size = float(time[0]), max(values.max(), -values.min())
    time -= start
    _detrend(time, values)
    if (std := np.sqrt(values @ values / len(values))) <= 1e-12 * size:
        return None
    values /= std
    step = time[-1] / (len(time) - 1)
    off_grid = (time[part] - step * np.arange(part.start, part.stop) for part in chunks(len(time)))
    if all(np.abs(part).max() < _EVEN * step for part in off_grid):
        return Trace(start, step, values, np.ones(len(time), dtype=bool))
    steps = np.diff(time)
    usual = steps[steps <= _BRIDGED_STEPS * np.quantile(steps, 0.99)].mean()
    step = max(usual, step / _MOST_GROWTH)
    grid = step * np.arange(int(time[-1] / step) + 1)
    known = steps[np.searchsorted(time, grid).clip(1, len(steps)) - 1] <= _BRIDGED_STEPS * step
    even = np.interp(grid, time, values)
    if steps.min() > usual / 4:  # a spline through samples that nearly coincide swings wildly
        from scipy.interpolate import make_interp_spline

        even[known] = make_interp_spline(time, values, k=3)(grid[known])
    return Trace(start, step, even, known)


def _detrend(time: Array, values: Array) -> None:
    """Remove the best straight line, in place."""
    values -= values.mean()
    middle, parts = time.mean(), list(chunks(len(time)))
    slope = sum((time[p] - middle) @ values[p] for p in parts)
    slope /= sum(np.sum((time[p] - middle) ** 2) for p in parts)
    for part in parts:
        values[part] -= slope * (time[part] - middle)


def _shared_band(first: Trace, second: Trace) -> tuple[float, float]:
    """Give the band in Hz of the geometric mean of the two spectra.

    In that mean, drift or noise that only one of the two has counts for little.
    """
    lowest = 0.5 / min(len(trace) * trace.step for trace in (first, second))
    highest = 0.5 / max(first.step, second.step)
    edges = np.geomspace(min(lowest, highest / 2), highest, 100)
    shared = np.cumsum(np.sqrt(_band_powers(first, edges) * _band_powers(second, edges)))
    low, high = np.searchsorted(shared, shared[-1] * np.array(_BAND_QUANTILES))
    return float(edges[low]), float(edges[high + 1])


def _band_powers(trace: Trace, edges: Array) -> Array:
    size = next_fast_len(min(2 * len(trace), _LONGEST_SPECTRUM), real=True)
    power = sum(
        np.abs(rfft(trace.values[start : start + size], size)) ** 2
        for start in range(0, len(trace), size)
    )
    upper = (np.arange(size // 2 + 1) + 0.5) / (size * trace.step)
    return np.maximum(np.diff(np.interp(edges, upper, np.cumsum(power))), 0)


def _smoothed(trace: Trace, sigma: float) -> Trace:
    """Apply a Gaussian of ``sigma`` seconds, which delays nothing."""
    reach = int(np.ceil(_REACH_SIGMAS * sigma / trace.step))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * trace.step / sigma) ** 2)
    values, known = np.empty(len(trace)), np.empty(len(trace), dtype=bool)
    for start in range(0, len(trace), size := max(CHUNK, 4 * len(kernel))):
        part = slice(start, min(start + size, len(trace)))
        wide = np.arange(part.start - reach, part.stop + reach)
        values[part] = correlate(trace.values.take(wide, mode="clip"), kernel / kernel.sum())
        inside = trace.known.take(wide, mode="clip") & (wide >= 0) & (wide < len(trace))
        known[part] = ndimage.minimum_filter1d(inside, 2 * reach + 1)[reach:-reach]
    return Trace(trace.start, trace.step, values, known)


def _resampled(trace: Trace, step: float) -> Trace:
    count = int(np.ceil((len(trace) - 1) / (step / trace.step)))
    result = Trace(trace.start, step, np.empty(count), np.empty(count, dtype=bool))
    for part in chunks(count, _DEGREE + 1):
        positions = np.arange(part.start, part.stop) * (step / trace.step)
        result.values[part], result.known[part] = trace.at(positions)[0], trace.covers(positions)
    return result

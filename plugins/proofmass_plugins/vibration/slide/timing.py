"""The delay between a slide's acceleration and the readings, and the run's whole periods."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, map_coordinates, minimum_filter1d

from proofmass import Context, DataError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import SPLINE_REACH, Filtered, blockwise
from proofmass_plugins.toolkit.clock_match.search import busiest
from proofmass_plugins.toolkit.delay import Delay, estimate_delay
from proofmass_plugins.toolkit.detection.chunks import chunks, in_chunks
from proofmass_plugins.vibration.pairs import Pair, check_gain, warn_of_unsettled_delay
from proofmass_plugins.vibration.slide.filters import MatchedFilters
from proofmass_plugins.vibration.slide.fit import Mask, SlideRun, marked, smoothed, std_of
from proofmass_plugins.vibration.slide.regression import FEWEST_PERIODS

_LEAST_CORRELATION = 0.8  # below this, over a third of the sensor's variance is not the slide's
# In periods: of two Gaussians, whose difference is the motion's band.
_BAND_SIGMAS = (1 / 16, 1 / 3)
_REACH_SIGMAS = 4  # where SciPy cuts a Gaussian off
_MOST_SEARCHED = 1 << 18  # points, 4,000 periods or more; the fit refines the delay on all
_LEAST_SHARE = 0.02  # of the samples; a narrower range holds little but the zero crossings
_CLEAR_PEAK = 0.3  # of the rms; this hysteresis keeps noise from counting as a period
_SETTLED_DELAY = 0.1  # standard uncertainties; the fit's linear term corrects so small a change
_MOST_ITERATIONS = 8


@dataclass(frozen=True)
class Strokes:
    """A run before it is aligned. Gaps are bridged, and not ``known``. ``period`` is in samples."""

    filters: MatchedFilters
    raw: Array
    acceleration: Array
    known: Mask
    period: float


def aligned(strokes: Strokes, limit: float | None, pair: Pair, ctx: Context) -> SlideRun:
    """Find the delay, and choose the samples. ``limit`` is the greatest acceleration to use."""
    readings = Filtered(strokes.filters.sensed, strokes.raw, strokes.filters.reach)
    present = strokes.known & blockwise(np.isfinite, readings) & np.isfinite(strokes.acceleration)
    delay = _rough_delay(strokes, readings, present, pair, ctx)
    for left in reversed(range(_MOST_ITERATIONS)):
        run = _delayed(strokes, readings, present, delay, limit)
        line = run.fit()
        if abs(line.values[-1]) < max(_SETTLED_DELAY * line.u[-1], 1e-7):
            return run
        delay += line.values[-1]
        if left:
            del run  # before the next takes as much memory
    warn_of_unsettled_delay(pair, ctx)
    return run


def _rough_delay(
    strokes: Strokes, readings: Filtered, present: Mask, pair: Pair, ctx: Context
) -> float:
    """Find the delay from the motion's own band, and check that both channels show it."""
    period, rate = strokes.period, strokes.filters.rate
    # Differentiated, the corners of a bridged gap would outweigh the motion.
    size = len(strokes.filters.smoother) + 4
    known = present & blockwise(partial(minimum_filter1d, size=size), strokes.known, reach=size)
    stride = max(int(period / 32), 1)
    reach = int(_REACH_SIGMAS * sum(_BAND_SIGMAS) * period) + 2 * stride
    in_band = partial(_in_band, period=period, stride=stride)
    sensed, moved = (
        blockwise(in_band, part, known, reach=reach, stride=stride)
        for part in (readings, strokes.acceleration)
    )
    if (found := _shared_delay(sensed, moved, rate / stride)) is None:
        raise DataError(
            f"'{pair.sensor.name}' does not follow the position '{pair.reference.name}' in "
            f"{pair.recording.name}",
            "check that the slide moves, and that `channels` is the axis along it",
        )
    delay, sign, half = found.value, np.sign(found.correlation), period / rate / 2
    # A pure sine is fitted as well by the opposite sign and half a period of delay.
    if found.ambiguous and abs(delay) > half / 2:
        delay, sign = delay - np.sign(delay) * half, -sign
    check_gain(sign * std_of(in_chunks(sensed)) / std_of(in_chunks(moved)), pair, ctx)
    return delay


def _in_band(values: Array, known: Mask, period: float, stride: int) -> Array:
    """Keep every ``stride``-th sample of the band about the motion's period. Gaps become 0."""
    narrow, wide = np.multiply(_BAND_SIGMAS, period)
    reach = int(_REACH_SIGMAS * narrow + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / narrow) ** 2)
    padded = np.pad([np.where(known, values, 0), known], [(0, 0), (reach, reach)], "symmetric")
    windows = sliding_window_view(padded, len(kernel), axis=1)[:, ::stride]
    both = np.einsum("ijk,k", windows, kernel / kernel.sum())
    slower = gaussian_filter1d(both, wide / stride)
    fast, slow = (sums / np.maximum(weights, 1e-9) for sums, weights in (both, slower))
    return np.where(known[::stride], fast - slow, 0)


def _shared_delay(sensed: Array, moved: Array, rate: float) -> Delay | None:
    """Give the delay in the busiest stretch, or None unless the two agree throughout."""
    span = busiest(moved, _MOST_SEARCHED)
    try:
        found = estimate_delay(sensed[span], moved[span], rate)
    except DataError:
        return None
    agreement = abs(found.correlation)
    if len(moved) > _MOST_SEARCHED:
        lag = round(found.value * rate)
        late, early = sensed[max(lag, 0) :], moved[max(-lag, 0) :]
        late, early = late[: len(early)], early[: len(late)]
        agreement = float(abs(late @ early) / np.sqrt((late @ late) * (early @ early)))
    return found if agreement >= _LEAST_CORRELATION else None


def _delayed(
    strokes: Strokes, readings: Filtered, present: Mask, delay: float, limit: float | None
) -> SlideRun:
    """Delay the acceleration by some seconds, and choose the samples."""
    filters, width = strokes.filters, 2 * round(strokes.period / 24) + 1
    lag, margin = delay * filters.rate, width + len(filters.smoother) // 2 + 10
    shifted = blockwise(
        partial(_shifted, lag=lag), strokes.acceleration, reach=int(abs(lag)) + SPLINE_REACH
    )
    instrument = Filtered(partial(smoothed, width=width), shifted, width)
    valid = blockwise(
        partial(_valid, lag=lag, margin=margin), present, reach=int(abs(lag)) + margin + 2
    )
    peaks = [(part.max(initial=0), -part.min(initial=0)) for part in marked(instrument, valid)]
    top = min(limit or np.inf, np.max(peaks, axis=0).min())
    used = valid & blockwise(lambda values: np.abs(values) <= top, instrument)
    if used.sum() < _LEAST_SHARE * valid.sum():
        raise DataError(
            f"hardly any samples lie within ±{top:.3g} m/s²",
            "raise `max_acceleration`, and move the slide both ways",
        )
    periods = _periods(instrument, valid)
    return SlideRun(
        filters, strokes.raw, readings, shifted, instrument, width, valid, used, periods, delay, top
    )


def _shifted(values: Array, lag: float) -> Array:
    at = np.arange(len(values)) - lag
    return map_coordinates(np.nan_to_num(values), [at], order=5, mode="nearest")


def _valid(present: Mask, lag: float, margin: int) -> Mask:
    """Mark the samples that are ``margin`` from any gap, whether delayed or not."""
    index = np.arange(len(present))
    both = present & (np.interp(index - lag, index, present, 0, 0) == 1)
    return minimum_filter1d(both, 2 * margin + 1, mode="constant")


def _periods(instrument: Filtered, valid: Mask) -> NDArray[np.intp]:
    """Find the rises through zero that lie between a clear trough and a clear crest."""
    clear = _CLEAR_PEAK * std_of(marked(instrument, valid))
    parts = chunks(len(valid), overlap=1)
    found = [_crossings(instrument[part], valid[part], clear, part.start) for part in parts]
    starts, signs, rises = map(np.concatenate, zip(*found, strict=True))
    crests = starts[1:][np.diff(signs) > 0]
    edges = np.unique(rises[np.searchsorted(rises, crests, "right") - 1])
    if len(edges) <= FEWEST_PERIODS:
        raise DataError(
            f"the slide makes only {max(len(edges) - 1, 0)} whole periods",
            f"move it back and forth at least {FEWEST_PERIODS + 2} times; twenty are better",
        )
    return edges


def _crossings(
    values: Array, valid: Mask, clear: float, first: int
) -> tuple[NDArray[np.intp], NDArray[np.int8], NDArray[np.intp]]:
    """Give where values pass beyond ±``clear``, with which sign, and where they rise through 0."""
    sign = (valid & (values > clear)).view(np.int8) - (valid & (values < -clear))
    starts = np.flatnonzero((sign[1:] != sign[:-1]) & (sign[1:] != 0)) + 1
    rises = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0)) + 1
    return first + starts, sign[starts], first + rises

"""From a recording of a slide to a run that can be fitted, with its checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from proofmass import Context, DataError, Quantity, Recording, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.delay import estimate_delay
from proofmass_plugins.toolkit.detection.bursts import dominant_frequency
from proofmass_plugins.toolkit.detection.extremes import Extremes
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.kernels import odd_samples
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.streams import SAME_TIME
from proofmass_plugins.vibration.pairs import (
    ACCELERATION,
    REFERENCE_KINDS,
    Pair,
    check_gain,
    is_high_passed,
    warn_of_unsettled_delay,
)
from proofmass_plugins.vibration.slide import filters
from proofmass_plugins.vibration.slide.fit import SlideRun, aligned

Method = Literal["savitzky-golay", "butterworth"]
WINDOW, CUTOFF_HZ = 0.05, 12.0
_FASTEST = 2500.0  # Hz; faster samples are averaged in groups, alike in both channels
_HIGHEST_CUTOFF = 0.45  # of the sample rate, just below the Nyquist frequency
_SETTLING_PERIODS = 2.0  # of the low edge of `band_hz`, in which its transient falls below 1 %
_MOST_SETTLING = 0.2  # of the run, at each end
_LEAST_GAIN = 0.5  # of the filter at the motion's frequency; below it the window is a mistake
_LEAST_CORRELATION = 0.8  # below this, over a third of the sensor's variance is not the slide's
# In periods: of two Gaussians, whose difference is the motion's band.
_BAND_SIGMAS = (1 / 16, 1 / 3)


@dataclass(frozen=True)
class RunSettings:
    """How a run is filtered, and the greatest acceleration that counts."""

    method: Method
    window: float
    cutoff_hz: float
    limit: float | None

    def warn_of_unused(self, ctx: Context) -> None:
        """Name a setting of the other method."""
        if self.method == "butterworth" and self.window != WINDOW:
            warn_ignored("window", "`method` is butterworth, which takes `cutoff_hz`", ctx)
        if self.method != "butterworth" and self.cutoff_hz != CUTOFF_HZ:
            warn_ignored("cutoff_hz", "`method` is savitzky-golay, which takes `window`", ctx)


def per_acceleration(unit: str, power: int = 1) -> str:
    """Give a coefficient's unit, spelt as a tumble's is: V/(m/s^2)^2."""
    if power > 1:
        return f"{unit}/({ACCELERATION})^{power}"
    return f"{unit}/({ACCELERATION})" if power else unit


def load(pair: Pair) -> tuple[Array, Array, float]:
    """Give the readings, the position and their rate."""
    if pair.integrations != 2:
        raise DataError(
            f"the reference '{pair.reference.name}' is {REFERENCE_KINDS[pair.integrations]}, in "
            f"{pair.reference.unit}, but a slide needs a position",
            "name the position with --set reference=..., or use the recipe burst, which takes any",
        )
    rate = pair.recording.even_rate()
    group, extremes, parts = max(int(rate / _FASTEST), 1), Extremes(), [np.zeros((2, 0))]
    for block in pair.blocks(group << 14):
        extremes.add(block[0])
        whole = np.array(block)[:, : len(block[0]) // group * group]
        parts.append(whole.reshape(2, -1, group).mean(axis=2))
    extremes.refuse_clipping(pair.sensor.name, pair.unit, np.inf)
    readings, position = np.concatenate(parts, axis=1)
    if is_high_passed(pair.recording):  # the two channels settle differently at each end
        settling = _SETTLING_PERIODS / pair.recording.metadata["band_hz"][0] * rate / group
        lost = int(min(settling, _MOST_SETTLING * len(readings)))
        readings[:lost] = readings[len(readings) - lost :] = np.nan
    return readings, position, rate / group


def prepare(
    pair: Pair, raw: Array, position: Array, rate: float, settings: RunSettings, ctx: Context
) -> SlideRun:
    """Filter and align one run."""
    known, index = np.isfinite(raw + position), np.arange(len(raw))
    matched = _filters(settings, rate, ctx)
    if known.sum() < max(64, 3 * len(matched.smoother)) or np.ptp(position[known]) == 0:
        raise DataError(
            f"the slide does not move in {pair.recording.name}, or the run is too short",
            f"check that '{pair.reference.name}' is its position, and record twenty strokes",
        )
    raw, position = (np.interp(index, index[known], part[known]) for part in (raw, position))
    acceleration, period = matched.acceleration(position), rate / dominant_frequency(position, rate)
    response = matched.smoother @ np.cos(
        2 * np.pi * (np.arange(len(matched.smoother)) - len(matched.smoother) // 2) / period
    )
    if response < _LEAST_GAIN:
        raise DataError(
            f"the filter removes most of the motion at {rate / period:.2g} Hz",
            f"shorten it with {ctx.setting('window')}, or raise {ctx.setting('cutoff_hz')}",
        )
    # Differentiated, the corners of a bridged gap would outweigh the motion.
    clear = minimum_filter1d(known, len(matched.smoother) + 4)
    sensed, moved = (np.where(clear, part, np.nan) for part in (matched.sensed(raw), acceleration))
    delay = _rough_delay(sensed, moved, period, rate, pair, ctx)
    run, converged = aligned(matched, raw, acceleration, known, period, delay, settings.limit)
    if not converged:
        warn_of_unsettled_delay(pair, ctx)
    return run


def run_in(
    pair: Pair,
    samples: tuple[Array, Array, float],
    section: Section,
    recording: Recording,
    settings: RunSettings,
    ctx: Context,
) -> SlideRun:
    """Filter and align the run in a section of ``recording``.

    ``samples`` is what `load` gives for the pair, which may start later than the recording.
    """
    readings, position, rate = samples
    # The pair has a grid of its own, if the recording is uneven or on another clock.
    times = Timeline(recording).times(np.ravel(section.pieces)).reshape(-1, 2) - pair.zero
    pieces = np.ceil(times * rate - SAME_TIME).astype(int).clip(0)
    counts = np.full(len(readings), np.nan)
    for start, stop in pieces:
        counts[start:stop] = 1
    span = slice(pieces[0, 0], pieces[-1, 1])
    try:
        return prepare(pair, (readings * counts)[span], position[span], rate, settings, ctx)
    except DataError as error:
        remedy = f"that is in {section.describe('run')}; `exclude` leaves a run out by its number"
        raise DataError(error.message, *error.hints, remedy, plots=error.plots) from None


def clock_columns(pairs: Sequence[Pair]) -> dict[str, Quantity]:
    """Give the offset and the skew of each run's two clocks, if any run has two."""
    if not any(pair.clocks for pair in pairs):
        return {}
    each = [pair.clocks.quantities() if pair.clocks else {} for pair in pairs]
    columns = {}
    for name, unit in (("clock_offset", "s"), ("clock_skew", "ppm")):
        found = [(q[name].value, q[name].u) if q else (np.nan, np.nan) for q in each]
        values, u = np.array(found, dtype=float).T
        columns[name] = Quantity(values, unit, u)
    return columns


def _filters(settings: RunSettings, rate: float, ctx: Context) -> filters.MatchedFilters:
    if settings.method == "butterworth":
        if settings.cutoff_hz >= _HIGHEST_CUTOFF * rate:
            raise UsageError(
                f"a cut-off of {settings.cutoff_hz:g} Hz is too high for samples at {rate:g} Hz",
                f"lower it with {ctx.setting('cutoff_hz')}",
            )
        return filters.butterworth(settings.cutoff_hz, rate)
    return filters.savitzky_golay(max(odd_samples(settings.window, rate), 3), rate)


def _in_band(values: Array, known: NDArray[np.bool_], period: float, stride: int) -> Array:
    """Keep every ``stride``-th sample of the band about the motion's period. Gaps become 0."""
    narrow, wide = np.multiply(_BAND_SIGMAS, period)
    both = gaussian_filter1d(np.array([np.where(known, values, 0), known]), narrow)[:, ::stride]
    slower = gaussian_filter1d(both, wide / stride)
    fast, slow = (sums / np.maximum(weights, 1e-9) for sums, weights in (both, slower))
    return np.where(known[::stride], fast - slow, 0)


def _rough_delay(
    readings: Array, acceleration: Array, period: float, rate: float, pair: Pair, ctx: Context
) -> float:
    """Find the delay from the motion's own band, and check that both channels show it."""
    known, stride = np.isfinite(readings + acceleration), max(int(period / 32), 1)
    sensed, moved = (_in_band(part, known, period, stride) for part in (readings, acceleration))
    try:
        found = estimate_delay(sensed, moved, rate / stride)
    except DataError:
        found = None
    if found is None or abs(found.correlation) < _LEAST_CORRELATION:
        raise DataError(
            f"'{pair.sensor.name}' does not follow the position '{pair.reference.name}' in "
            f"{pair.recording.name}",
            "check that the slide moves, and that `channels` is the axis along it",
        )
    delay, sign, half = found.value, np.sign(found.correlation), period / rate / 2
    # A pure sine is fitted as well by the opposite sign and half a period of delay.
    if found.ambiguous and abs(delay) > half / 2:
        delay, sign = delay - np.sign(delay) * half, -sign
    check_gain(sign * sensed.std() / moved.std(), pair, ctx)
    return delay

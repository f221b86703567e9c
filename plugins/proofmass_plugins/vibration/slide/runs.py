"""From a recording of a slide to a run that can be fitted, with its checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from proofmass import Context, DataError, Quantity, Recording, UsageError
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.blockwise import blockwise
from proofmass_plugins.toolkit.detection.bursts import dominant_frequency
from proofmass_plugins.toolkit.detection.extremes import Extremes
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.ignored import warn_ignored
from proofmass_plugins.toolkit.kernels import odd_samples
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.streams import SAME_TIME
from proofmass_plugins.vibration.pairs import (
    ACCELERATION,
    REFERENCE_KINDS,
    Pair,
    is_high_passed,
)
from proofmass_plugins.vibration.slide import filters
from proofmass_plugins.vibration.slide.fit import SlideRun
from proofmass_plugins.vibration.slide.timing import Strokes, aligned

Method = Literal["savitzky-golay", "butterworth"]
WINDOW, CUTOFF_HZ = 0.05, 12.0
_FASTEST = 2500.0  # Hz; faster samples are averaged in groups, alike in both channels
_BLOCK = 1 << 14
_HIGHEST_CUTOFF = 0.45  # of the sample rate, just below the Nyquist frequency
_SETTLING_PERIODS = 2.0  # of the low edge of `band_hz`, in which its transient falls below 1 %
_MOST_SETTLING = 0.2  # of the run, at each end
_LEAST_GAIN = 0.5  # of the filter at the motion's frequency; below it the window is a mistake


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
    group, extremes = max(int(rate / _FASTEST), 1), Extremes()
    readings, position = (np.empty(pair.recording.samples // group) for _ in range(2))
    for number, block in enumerate(pair.blocks(group * _BLOCK)):
        extremes.add(block[0])
        for whole, values in zip((readings, position), block, strict=True):
            means = values[: len(values) // group * group].reshape(-1, group).mean(axis=1)
            whole[number * _BLOCK :][: len(means)] = means
    extremes.refuse_clipping(pair.sensor.name, pair.unit, np.inf)
    if is_high_passed(pair.recording):  # the two channels settle differently at each end
        settling = _SETTLING_PERIODS / pair.recording.metadata["band_hz"][0] * rate / group
        lost = int(min(settling, _MOST_SETTLING * len(readings)))
        readings[:lost] = readings[len(readings) - lost :] = np.nan
    return readings, position, rate / group


def whole_run(pair: Pair, settings: RunSettings, ctx: Context) -> SlideRun:
    """Filter and align all of a pair as one run."""
    run = aligned(_strokes(pair, *load(pair), settings, ctx), settings.limit, pair, ctx)
    run.readings.hold()  # in the memory that the undelayed acceleration took
    return run


def _strokes(
    pair: Pair, raw: Array, position: Array, rate: float, settings: RunSettings, ctx: Context
) -> Strokes:
    """Bridge the gaps, in place, and differentiate the position."""
    known = np.isfinite(raw) & np.isfinite(position)
    matched = _filters(settings, rate, ctx)
    moves = position.max(where=known, initial=-np.inf) > position.min(where=known, initial=np.inf)
    if known.sum() < max(64, 3 * len(matched.smoother)) or not moves:
        raise DataError(
            f"the slide does not move in {pair.recording.name}, or the run is too short",
            f"check that '{pair.reference.name}' is its position, and record twenty strokes",
        )
    _bridge((raw, position), known)
    period = rate / dominant_frequency(position, rate)
    response = matched.smoother @ np.cos(
        2 * np.pi * (np.arange(len(matched.smoother)) - len(matched.smoother) // 2) / period
    )
    if response < _LEAST_GAIN:
        raise DataError(
            f"the filter removes most of the motion at {rate / period:.2g} Hz",
            f"shorten it with {ctx.setting('window')}, or raise {ctx.setting('cutoff_hz')}",
        )
    acceleration = blockwise(matched.acceleration, position, reach=matched.reach)
    return Strokes(matched, raw, acceleration, known, period)


def _bridge(channels: Sequence[Array], known: NDArray[np.bool_]) -> None:
    """Fill each gap with a straight line."""
    if known.all():
        return
    lost, sides = np.flatnonzero(~known), np.unique(true_runs(known) - np.array([0, 1], np.intp))
    for values in channels:
        values[lost] = np.interp(lost, sides, values[sides])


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
    span = slice(pieces[0, 0], pieces[-1, 1])
    raw = np.full(len(readings[span]), np.nan)
    for start, stop in pieces:
        raw[start - span.start : stop - span.start] = readings[start:stop]
    try:
        strokes = _strokes(pair, raw, position[span].copy(), rate, settings, ctx)
        return aligned(strokes, settings.limit, pair, ctx)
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

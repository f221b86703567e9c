"""A first look at a burst record: its range, frequency, bursts and delay, and any faults."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from proofmass import Axis, Context, DataError, Plot, Series
from proofmass.fitting import in_parallel
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.delay import Delay, estimate_delay
from proofmass_plugins.toolkit.detection.extremes import Extremes
from proofmass_plugins.toolkit.reading.selection import MASKED
from proofmass_plugins.toolkit.sections.numbered import Section
from proofmass_plugins.vibration.burst.regression import LEAST_SHARE
from proofmass_plugins.vibration.burst.rests import (
    rounding_at_rest,
    split_off_handling,
    warn_of_handling,
)
from proofmass_plugins.vibration.burst.rows import BurstRows, Reduction, reduced
from proofmass_plugins.vibration.burst.sections import detect, in_rows, numbered
from proofmass_plugins.vibration.pairs import REFERENCE_KINDS, REFERENCE_UNITS, Pair, check_gain

_BLOCK = 1 << 15
_SPECTRA_AT_ONCE = 2  # more would only wait for the reading
_ALIGNED_ROWS = 1 << 16
_FEWEST_ROWS = 256
_CLEAR_LINE = 30.0  # times the median power, which no bin of white noise reaches
_STRONG_LINE = 0.1  # of the peak power; the highest such frequency sets the rate of the rows
# Shares of the sensor's variance that the reference leaves unexplained. Below the first no other
# kind of reference is tried, another kind must reach the second, and above the third none fits.
_PERFECT_MATCH, _GOOD_MATCH, _POOR_MATCH = 1e-4, 0.01, 0.5
_AMBIGUOUS_PERIODS = 0.15  # a wrong kind of reference looks like a delay of 0.25 periods
_SUPPORTED_RANGE = 0.8  # of that of the samples; filtered noise and ripple take off less
_BEYOND_RANGE = 1.15  # half ranges: leaves room for the noise that the rows have lost


@dataclass(frozen=True)
class BurstSurvey:
    """The first and last row of each burst, and a first guess at the delay in seconds.

    ``sections`` holds each burst's number and times. ``cut`` says that the user chose them, so
    that a burst may begin or end at a gap. ``handled`` marks the rows in which the sensor alone
    moves. ``rounding`` is the standard uncertainty that the converter leaves in a reading at rest.
    """

    bursts: list[tuple[int, int]]
    quiet: NDArray[np.bool_]
    delay: float
    sections: list[Section]
    cut: bool
    handled: NDArray[np.bool_]
    rounding: float


def plan_for(pair: Pair, terms: int, ctx: Context, check: bool = True) -> Reduction:
    """Read the record once for its range and the bursts' frequency, and ``check`` its peaks."""
    rate = pair.recording.even_rate()
    size, power = 1 << int(np.clip(np.log2(4 * rate) + 1, 12, 20)), np.zeros(1)
    sensor, reference = Extremes(), Extremes()

    def watched() -> Iterator[Array]:
        for readings, referenced in ctx.progress(pair.blocks(size)):
            sensor.add(readings)
            reference.add(referenced)
            if np.isfinite(readings).any():
                yield readings

    for spectrum in in_parallel(partial(_power, size), watched(), most=_SPECTRA_AT_ONCE):
        power = power + spectrum
    if not sensor.high > sensor.low:
        raise _no_burst(pair, "it is constant or empty")
    power = power[2:] * np.minimum(np.arange(2, len(power)) / 8, 1) ** 2  # suppresses drift
    frequency = (2 + np.flatnonzero(power >= _STRONG_LINE * power.max())[-1]) * rate / size
    if power.max() < _CLEAR_LINE * np.median(power):
        raise _no_burst(pair, "no frequency stands out of its noise")
    domain = sensor.low, sensor.high
    plan = Reduction(rate, frequency, domain, pair.integrations, terms, pair.zero, lsb=sensor.lsb)
    if not check:
        return plan
    sensor.refuse_clipping(pair.sensor.name, pair.unit, rate / frequency)
    reference.refuse_clipping(
        pair.reference.name, REFERENCE_UNITS[pair.integrations], rate / frequency
    )
    return plan


def _power(size: int, readings: Array) -> Array:
    known = np.isfinite(readings)
    centred = np.where(known, readings - readings.mean(where=known), 0)
    return np.abs(rfft(centred.astype(np.float32), size)) ** 2


def without_shocks(rows: BurstRows, weights: Array) -> Reduction | None:
    """Give a plan for the range of the rows that were fitted, if shocks made it much too wide.

    The polynomial would otherwise be stated, and its VRE given, where nothing supports it.
    """
    fitted = rows.readings[weights > 0]
    low, high = float(fitted.min()), float(fitted.max())
    if high - low > _SUPPORTED_RANGE * np.ptp(rows.plan.domain):
        return None
    return replace(rows.plan, domain=(low, high), spike=_BEYOND_RANGE)


def read_rows(pair: Pair, plan: Reduction, most: int, ctx: Context) -> Iterator[BurstRows]:
    """Read the record again, as stretches of rows."""
    size = plan.factor * max(_BLOCK // plan.factor, 1)
    most = min(most, pair.recording.samples // plan.factor + 1)  # so that few rows stay in memory
    return reduced(ctx.progress(pair.blocks(size)), plan, most)


def survey(
    rows: BurstRows | None, pair: Pair, chosen: list[Section] | None, ctx: Context
) -> BurstSurvey:
    """Find the delay and any bursts not ``chosen``, and check that the reference moves alike."""
    if rows is None or len(rows) < max(_FEWEST_ROWS, 4 * rows.plan.reach):
        raise _no_burst(pair, "it is too short, or holds only a slow drift")
    known = np.isfinite(rows.terms[0])
    if known.mean() < LEAST_SHARE:
        if pair.recording.metadata.get(MASKED):
            raise DataError(
                f"`sections` and `exclude` leave only {known.mean():.0%} of {pair.recording.name}",
                "cut it to the part that counts with `during`",
            )
        raise DataError(
            f"'{pair.sensor.name}' has too many missing samples",
            "each costs about a period of the vibration to either side; `trim` the gaps away",
        )
    if chosen is None:
        bursts = detect(rows)
    else:
        sections = [section for section in chosen if np.ptp(in_rows(section, rows))]
        bursts = [in_rows(section, rows) for section in sections]
    delay = _delay(rows, bursts, pair, ctx)
    handled = np.zeros(len(rows), dtype=bool)
    if chosen is None:
        shared, handled = split_off_handling(rows, bursts, delay)
        warn_of_handling(rows, handled, pair, ctx)
        # Handling keeps its number, so that `exclude` counts as the tables do.
        sections = numbered(pair, rows, bursts, ctx)
        sections = [s for s, burst in zip(sections, bursts, strict=True) if burst in shared]
        bursts = list(shared)
    quiet = ~handled & bool(bursts)
    margin = round(rows.plan.period / 2)
    for start, stop in bursts:
        quiet[max(start - margin, 0) : stop + margin] = False
    rounding = rounding_at_rest(rows, quiet, pair, ctx)
    return BurstSurvey(bursts, quiet, delay, sections, chosen is not None, handled, rounding)


def _no_burst(pair: Pair, why: str, plots: tuple[Plot, ...] = ()) -> DataError:
    return DataError(
        f"no burst was found in '{pair.sensor.name}' of {pair.recording.name}",
        why,
        "check `channels`; the test needs several periods of a sine, with rests in between",
        plots=plots,
    )


def _delay(rows: BurstRows, bursts: list[tuple[int, int]], pair: Pair, ctx: Context) -> float:
    first = max(bursts[0][0] - _ALIGNED_ROWS // 8, 0) if bursts else 0
    span, plan = slice(first, first + _ALIGNED_ROWS), rows.plan
    # A gap in one channel is left out of both, or it would count as a misfit.
    gaps = 0 * (rows.readings[span] + plan.filtered(rows.reference[span]))
    readings, plots = _band_pass(rows.readings[span] + gaps, plan), _traces(rows, pair)

    def attempt(integrations: int) -> tuple[Delay | None, Array, float]:
        motion = _band_pass(plan.filtered(rows.reference[span], integrations) + gaps, plan)
        try:
            found = estimate_delay(readings, motion, 1 / plan.step)
        except DataError:
            return None, motion, 1.0
        return found, motion, 1 - found.correlation**2

    found, motion, unexplained = attempt(pair.integrations)
    if unexplained > _PERFECT_MATCH and bursts:
        others = {k: attempt(k)[2] for k in range(3) if k != pair.integrations}
        if min(others.values()) < min(unexplained / 10, _GOOD_MATCH):
            kind = min(others, key=others.__getitem__)
            raise DataError(
                f"the reference '{pair.reference.name}' has the wrong unit: it is in "
                f"{pair.reference.unit}, but moves like {REFERENCE_KINDS[kind]}",
                f'state its unit, such as --set "reference_unit={REFERENCE_UNITS[kind]}"',
                plots=plots,
            )
    if found is None or unexplained > _POOR_MATCH:
        if not bursts:
            raise _no_burst(pair, "nothing in it stands out and follows the reference", plots)
        raise DataError(
            f"the reference '{pair.reference.name}' does not follow the bursts in "
            f"'{pair.sensor.name}'",
            "check that `reference` measures the stage's motion along the sensor's axis",
            plots=plots,
        )
    check_gain(np.sign(found.correlation) * readings.std() / motion.std(), pair, ctx, plots)
    if found.ambiguous and abs(found.value) * plan.frequency > _AMBIGUOUS_PERIODS:
        ctx.warn(
            "delay_ambiguous",
            f"a delay of {found.value * 1e3:.3g} ms is a large part of a period, and this steady "
            f"vibration cannot tell it from a reference of the wrong sign or unit; check both",
        )
    return found.value


def _band_pass(values: Array, plan: Reduction) -> Array:
    """Keep the frequencies near the bursts', free of drift, harmonics and differentiated noise."""
    known, size = np.isfinite(values), next_fast_len(len(values) + round(8 * plan.period))
    if not known.any():
        return np.zeros(len(values))
    ratio = np.fft.rfftfreq(size) * plan.period
    gain = ratio**2 / (ratio**2 + 0.01) * np.exp(-((ratio / 1.5) ** 4))
    centred = np.where(known, values - values.mean(where=known), 0)
    return irfft(rfft(centred, size) * gain, size)[: len(values)]


def _traces(rows: BurstRows, pair: Pair) -> tuple[Plot, ...]:
    shown = (
        (pair.sensor.name, pair.unit, rows.readings),
        (pair.reference.name, REFERENCE_UNITS[0], rows.acceleration(0.0)),
    )
    caption = "Sensor and reference should show the same bursts of acceleration, with one sign."
    return tuple(
        Plot(name, Axis("time", "s"), Axis(name, unit), [Series(rows.time, values)], caption)
        for name, unit, values in shown
    )

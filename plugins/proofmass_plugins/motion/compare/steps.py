"""The ``compare`` step."""

from dataclasses import replace
from typing import Literal

import numpy as np

from proofmass import (
    Context,
    DataError,
    Dataset,
    Estimate,
    InputFile,
    Positive,
    Quantity,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.motion import unused
from proofmass_plugins.motion.band import Band, filtered_alike
from proofmass_plugins.motion.compare import clock, fit, report, sources
from proofmass_plugins.motion.compare.fit import Trace
from proofmass_plugins.motion.counting import Counting
from proofmass_plugins.toolkit.sections.stated import Stretches
from proofmass_plugins.toolkit.sensors.checks import check_readings
from proofmass_plugins.toolkit.sensors.loading import load
from proofmass_plugins.toolkit.sensors.picking import Picked, with_rate

_Stated = tuple[list[str] | None, str | None]  # channels, and their unit
_FEWEST = 8  # samples; fewer cannot show a delay, an offset and an error
_POOR_MATCH = 0.5  # the mismatch above which a fitted delay means little


@step(version=2)
def compare(
    data: Dataset,
    ctx: Context,
    *,
    result: InputFile | None = None,
    result_id: str | None = None,
    channels: list[str] | None = None,
    reference: list[str] | None = None,
    rate: Positive | None = None,
    unit: Unit | None = None,
    reference_unit: Unit | None = None,
    delay: float | None = None,
    max_delay: Positive | None = None,
    offset: Literal["mean", "start", "none"] = "mean",
    turn: bool = False,
    stretches: Stretches,
) -> Estimate:
    """Align a result or a recording with a reference in time, and measure its errors.

    A reference of position or angle is differentiated to match a velocity or an acceleration.

    Parameters
    ----------
    result
        The result.h5 to evaluate, or its folder. Without it, channels of the data are used.
    result_id
        Which step of that result, if several have values against time.
    channels
        The channels or columns to evaluate. By default those in the reference's unit.
    reference
        The reference's channels, by name or position. By default its positions or angles.
    rate
        The sample rate in Hz, for files that do not say it.
    unit, reference_unit
        The unit of those channels, for files that do not say it.
    delay
        How much later the result's clock reads, in seconds. By default it is fitted, and so is
        the skew between two loggers.
    max_delay
        The greatest delay to look for, in seconds.
    offset
        Where the two are made to agree: on average, at the start, or nowhere.
    turn
        Also fit a rotation about z, for a path whose heading is arbitrary.
    """
    ignored = [
        ("rate", rate and all(r.rate for r in data), "every file states its own"),
        ("result_id", result_id and not result, "no `result` is given"),
        ("max_delay", max_delay and delay is not None, "`delay` is stated"),
    ]
    for setting, is_given, why in ignored:
        unused.warn_if_given({setting: is_given}, why, ctx)
    data = Dataset(r if r.rate else with_rate(r, rate) for r in data)
    candidates = sources.stored(result, result_id, ctx) if result else None
    compared, ref, two_clocks = _choose(
        data, candidates, (channels, unit), (reference, reference_unit), ctx
    )
    clock_offset = ref.offset_to(compared.recording, -(delay or 0.0), ctx)
    counting = Counting.of(ref.recording, stretches, ctx)
    signal, signal_u, truth = _traces(compared, ref, clock_offset, counting)
    counting = replace(counting, zero=counting.zero + clock_offset)
    if turn and len(compared.names) < 2:
        raise UsageError("a rotation about z needs the channels x and y", "leave `turn` out")
    fitted = delay is None
    skew = None
    if delay is None:
        found = fit.find_delay(signal, truth, turn, max_delay)
        if two_clocks:
            skew = clock.find_skew(signal, truth, float(np.nan_to_num(found[0])), turn)
        if skew and skew.applied:
            signal, signal_u = skew.removed(signal), skew.removed(signal_u)
            found = fit.find_delay(signal, truth, turn, max_delay)
        delay = _checked_delay(*found, ctx)
    time, values, wanted = fit.paired(signal, truth, delay)
    if len(time) < _FEWEST:
        raise DataError(
            "the result and the reference do not overlap in time",
            f"one runs from {signal.time[0]:.12g} to {signal.time[-1]:.12g} s, the other from "
            f"{truth.time[0]:.12g} to {truth.time[-1]:.12g} s",
            "leave `delay` and `max_delay` out to have the delay fitted",
        )
    if fit.mismatch(values, wanted, turn) > _POOR_MATCH:
        ctx.warn(
            "poor_match",
            "the result hardly resembles the reference, so a fitted delay means little; check the "
            "units, signs and order of the channels, and for a path try --set turn=true",
        )
    angle = fit.best_rotation(values, wanted) if turn else 0.0
    values, u = fit.rotated(values, angle), signal_u.at(time + delay)
    if turn:
        cos2, sin2 = np.cos(angle) ** 2, np.sin(angle) ** 2
        u[:, :2] = np.sqrt(u[:, :2] ** 2 @ [[cos2, sin2], [sin2, cos2]])
    span = {"mean": slice(None), "start": slice(len(time) // 100 + 1), "none": None}[offset]
    shift = (values - wanted)[span].mean(axis=0) if span else np.zeros(len(compared.names))
    delay_u = fit.delay_uncertainty(time, values, wanted) if fitted else 0.0
    signal_unit = compared.channels[0].unit
    derived = {"offset": Quantity(shift, signal_unit, None, None, "subtracted", compared.names)}
    if turn:
        derived["turn"] = Quantity(np.degrees(angle), "deg", description="about z")
    if skew:
        derived |= skew.quantities(delay, delay_u)
        u = np.hypot(u, np.gradient(values, time, axis=0) * skew.time_u(time, delay_u)[:, None])
    aligned = values - shift, u, wanted
    timing = report.Timing(delay, delay_u, skew.match.skew if skew and skew.applied else 0.0)
    return report.estimate(time, aligned, compared, timing, derived, counting)


def _choose(
    data: Dataset, stored: Dataset | None, signal: _Stated, reference: _Stated, ctx: Context
) -> tuple[Picked, Picked, bool]:
    """Give the channels to evaluate and the reference's, filtered alike and in their units.

    Also says whether they lie in two recordings.
    """
    try:
        ref = sources.find_reference(data, reference[0], signal[0], stored is not None)
        in_unit = ref.with_unit(reference[1], ctx)
        compared = sources.find_signal(stored or data, signal[0], in_unit, stored is not None)
    except DataError:
        sources.refuse_result_as_data(ctx)
        raise
    unused.note_channels(data, [compared, ref], ctx)
    if stored is None:
        values = load(compared.recording, compared.channels, None)
        check_readings(values, compared.channels, compared.recording, ctx)
    band = Band.of(ref.recording)
    band = band if band.is_filtered else Band.of(compared.recording)
    return (
        filtered_alike(compared, band, ctx).with_unit(signal[1], ctx),
        filtered_alike(ref, band, ctx).with_unit(reference[1], ctx),
        compared.recording is not ref.recording,
    )


def _traces(
    compared: Picked, ref: Picked, clock_offset: float, counting: Counting
) -> tuple[Trace, Trace, Trace]:
    """Give the signal, its uncertainty and the reference, all in the signal's unit.

    The reference is NaN where it does not count.
    """
    first, other = compared.channels[0], ref.channels[0]
    count = sources.derivatives(first, other)
    if count is None or len(compared.names) != len(ref.names):
        raise DataError(
            f"{', '.join(compared.names)} in {first.unit or 'an unknown unit'} cannot be compared "
            f"with {', '.join(ref.names)} in {other.unit or 'an unknown unit'}",
            "name as many `channels` as `reference` channels, and state `unit` or `reference_unit`",
        )
    time, values, u = compared.samples(first.unit)
    if np.isnan(u).all():
        u = np.broadcast_to(np.nan, u.shape)  # which takes no memory
    integral = units.multiply(first.unit, units.power("s", count)) if count else first.unit
    times, wanted, _ = ref.samples(integral)
    if min(len(time), len(times)) < _FEWEST:
        raise DataError("there are too few samples to compare", f"each side needs {_FEWEST}")
    for _ in range(count):
        wanted = fit.derivative(times, wanted)
    wanted[~counting.counts(times)] = np.nan
    if np.isfinite(wanted).all(axis=1).sum() < _FEWEST and counting.is_stated:
        raise DataError(
            "`sections` and `exclude` leave too few samples to compare",
            f"give them in seconds from the first sample of {ref.recording.name}",
        )
    settled = Band.of(compared.recording).settled(time, compared.recording.name)
    ours = slice(None) if settled.all() else settled
    theirs = Band.of(ref.recording).settled(times, ref.recording.name)
    truth = Trace(times[theirs] + clock_offset, wanted[theirs])
    return Trace(time[ours], values[ours]), Trace(time[ours], u[ours]), truth


def _checked_delay(delay: float, ambiguous: bool, ctx: Context) -> float:
    if np.isnan(delay):
        raise DataError(
            "no delay brings the result onto the reference",
            "either nothing moves, or they do not overlap in time within `max_delay`",
            f"state the delay with {ctx.setting('delay')}",
        )
    if ambiguous:
        ctx.warn(
            "delay_ambiguous",
            f"the motion repeats, so several delays fit and the shortest is taken; state it with "
            f"{ctx.setting('delay')}",
        )
    return delay

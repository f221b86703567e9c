"""Steps that measure a delay between channels, and remove it."""

import math
from functools import partial

import numpy as np

from proofmass import (
    Axis,
    Channel,
    Context,
    DataError,
    Estimate,
    Plot,
    Positive,
    Quantity,
    Recording,
    Series,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.delay import SHIFT_REACH, Delay, estimate_delay, shift
from proofmass_plugins.toolkit.detection.runs import true_runs
from proofmass_plugins.toolkit.dsp.signals import KnownRuns, only, signals, uncertainties
from proofmass_plugins.toolkit.headline import with_headline
from proofmass_plugins.toolkit.sensors.channels import REFERENCE, SENSOR, kind_of
from proofmass_plugins.toolkit.sensors.choosing import measured, with_role
from proofmass_plugins.toolkit.streams import Rule, computed, sliced

_MOST_SAMPLES = 1 << 22
_MIN_CORRELATION = 0.7  # below this the channels share under half of their variance
_HEADLINE = {"delay": ("delay", "ms")}


@step(version=1)
def find_delay(
    recording: Recording,
    ctx: Context,
    *,
    channel: str | None = None,
    reference: str | None = None,
    max_delay: Positive | None = None,
) -> Estimate:
    """Measure by how much a channel lags a reference, to a fraction of a sample.

    Both must show the same motion, but gain, sign and offset may differ.

    Parameters
    ----------
    channel
        The delayed channel. By default the only signal other than the reference.
    reference
        By default the recipe's reference channel.
    max_delay
        The longest delay to look for, in seconds. By default a quarter of the recording.
    """
    early = _reference(recording, reference, ctx)
    late = _late(recording, [channel] if channel else None, early)
    signal = only(late, recording, "delayed", "channel", ctx)
    delay, plot = _measure(recording, signal, early, max_delay, ctx)
    estimate = Estimate(
        {"delay": Quantity(delay.value, "s", description="how much later the channel is")},
        np.array([[delay.u**2]]),
        delay.dof,
        diagnostics={"correlation": delay.correlation},
        plots=[plot],
        title="Delay",
        verdict=_verdict(delay, signal, early),
    )
    return with_headline(estimate, _HEADLINE)


def _reference(recording: Recording, key: str | None, ctx: Context) -> Channel:
    named = signals(recording, [key]) if key else with_role(recording, REFERENCE)
    found = named or [c for c in measured(recording) if kind_of(c) == "reference"]
    return only(found, recording, "reference", "reference", ctx)


def _late(recording: Recording, keys: list[str] | None, early: Channel | None) -> list[Channel]:
    chosen = signals(recording, keys)
    if keys:
        return chosen
    others = [c for c in chosen if c != early and REFERENCE not in (c.role, kind_of(c))]
    return [c for c in with_role(recording, SENSOR) if c in others] or others


def _measure(
    recording: Recording, late: Channel, early: Channel, max_delay: float | None, ctx: Context
) -> tuple[Delay, Plot]:
    _check_quantities(late, early)
    rate = recording.even_rate()
    signal, reference = _most_active_stretch(recording, late.name, early.name)
    delay = estimate_delay(signal, reference, rate, max_delay)
    if delay.ambiguous:
        ctx.warn(
            "delay_ambiguous",
            f"the motion repeats, so other delays fit '{late.name}' as well; the shortest was "
            f"taken; record the motion's start or end too, or bound the delay with `max_delay`",
        )
    if abs(delay.correlation) < _MIN_CORRELATION:
        ctx.warn(
            "delay_doubtful",
            f"'{late.name}' and '{early.name}' correlate by only {delay.correlation:.2f}; unless "
            f"noise is the cause, they differ by more than a delay and its uncertainty is too "
            f"small",
        )
    return delay, _plot(signal, reference, rate, delay, late, early)


def _check_quantities(late: Channel, early: Channel) -> None:
    """Refuse a channel and its derivative, whose phase shift would look like a delay."""
    if late == early:
        raise UsageError(f"'{late.name}' is its own reference", "name two different channels")
    for power in (-2, -1, 1, 2):
        if units.compatible(late.unit, units.multiply(early.unit, units.power("s", power))):
            raise DataError(
                f"'{late.name}' is in {late.unit}, but '{early.name}' is in {early.unit}",
                "a delay needs two records of the same quantity; `differentiate` one first",
            )


def _most_active_stretch(recording: Recording, late: str, early: str) -> tuple[Array, Array]:
    """Give the unbroken stretch, of bounded length, in which the reference moves most."""
    best, most = (np.zeros(0), np.zeros(0)), -1.0
    for block in recording.blocks([late, early], _MOST_SAMPLES):
        for start, stop in true_runs(np.isfinite(block[late]) & np.isfinite(block[early])):
            if (motion := block[early][start:stop].var() * (stop - start)) > most:
                best, most = (block[late][start:stop], block[early][start:stop]), motion
    return best


def _verdict(delay: Delay, late: Channel, early: Channel) -> str:
    value, u, _ = Quantity(delay.value, "s", delay.u).rounded()
    inverted = ", and is inverted" if delay.correlation < 0 else ""
    return f"'{late.name}' lags '{early.name}' by {value} s (standard uncertainty {u} s){inverted}."


def _plot(
    signal: Array, reference: Array, rate: float, delay: Delay, late: Channel, early: Channel
) -> Plot:
    middle = int(np.argmax(np.abs(reference - np.median(reference))))
    half = max(200, int(3 * abs(delay.value) * rate))
    near = slice(max(middle - half, 0), middle + half)
    time = np.arange(len(signal))[near] / rate
    a, b = ((values - values.mean())[near] / values.std() for values in (signal, reference))
    a = a * np.sign(delay.correlation)
    return Plot(
        "Delay",
        Axis("time in the stretch used", "s"),
        Axis("normalised amplitude"),
        [
            Series(time, b, early.name),
            Series(time, a, f"{late.name}, as recorded"),
            Series(time - delay.value, a, f"{late.name}, without the delay", "dashed"),
        ],
        f"{_verdict(delay, late, early)} The dashed line should lie on the reference.",
    )


@step(version=2)
def remove_delay(
    recording: Recording,
    ctx: Context,
    found: Estimate | None = None,
    *,
    delay: float | None = None,
    channels: list[str] | None = None,
    reference: str | None = None,
    max_delay: Positive | None = None,
) -> Recording:
    """Move channels earlier by their delay, and cut off the end that they no longer cover.

    The delay is the option's, or that of a `find_delay` step given as the input `found`. With
    neither it is measured here, on the channel that moves most.

    Parameters
    ----------
    delay
        By how many seconds the channels are late. Negative if they are early.
    channels
        Those to move. By default the sensor's, or else all signals but the reference.
    reference, max_delay
        As for `find_delay`, if the delay is to be measured.
    """
    if found is not None and delay is not None:
        raise UsageError("the delay is given twice", "leave out `delay` or the input `found`")
    delay = delay if found is None else float(found["delay"].value)
    early = _reference(recording, reference, ctx) if reference or delay is None else None
    if not (late := _late(recording, channels, early)):
        raise DataError(f"{recording.name} has no channel to move", "name one in `channels`")
    if delay is None:
        result, plot = _measure(
            recording, _strongest(recording, late), early or late[0], max_delay, ctx
        )
        delay = result.value
        ctx.show(plot)
    moved = _advanced(recording, late, delay * recording.even_rate(), ctx)
    return moved.replace(metadata={**moved.metadata, "removed_delay": delay})


def _strongest(recording: Recording, channels: list[Channel]) -> Channel:
    if len(channels) == 1:
        return channels[0]
    motion = np.zeros(len(channels))
    for block in recording.blocks([c.name for c in channels], 1 << 16):
        known = [values[np.isfinite(values)] for values in block.values()]
        motion += [values.var() * len(values) if len(values) else 0 for values in known]
    return channels[int(np.argmax(motion))]


def _advanced(recording: Recording, late: list[Channel], samples: float, ctx: Context) -> Recording:
    samples = round(samples) if abs(samples - round(samples)) < 1e-6 else samples
    lost = math.ceil(abs(samples))
    if lost >= recording.samples:
        raise DataError(
            f"a delay of {lost:,} samples leaves nothing of {recording.name}",
            "give `delay` in seconds",
        )
    stated = uncertainties(recording)
    rules = {
        c.name: Rule.of(partial(_shifted, KnownRuns(recording, c.name, ctx), samples), c.name)
        for c in late
    }
    for u in (stated[c.name].name for c in late if c.name in stated):
        rules[u] = Rule.of(partial(_shifted_linearly, samples), u)
    moved = computed(recording, rules, margin=lost + SHIFT_REACH + 1)
    return sliced(moved, lost * (samples < 0), recording.samples - lost * (samples > 0))


def _shifted(stretches: KnownRuns, samples: float, values: Array) -> Array:
    result = np.full(len(values), np.nan)
    for start, stop in stretches(values):
        result[start:stop] = shift(values[start:stop], round(samples) - samples)
    return shift(result, -round(samples))


def _shifted_linearly(samples: float, values: Array) -> Array:
    index = np.arange(len(values))
    return np.interp(index + samples, index, values)

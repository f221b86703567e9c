"""Steps that differentiate and integrate, and that turn encoder counts into motion."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from proofmass import (
    Channel,
    Context,
    DataError,
    NonNegative,
    Positive,
    Recording,
    UsageError,
    step,
    units,
)
from proofmass_plugins.signal.responses import kernel_plot
from proofmass_plugins.signal.smoothing import Degree, window_samples
from proofmass_plugins.toolkit import encoder, kernels
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.signals import (
    drop_uncertainties,
    filtered,
    only,
    signals,
)
from proofmass_plugins.toolkit.sample_clock import between_stalls
from proofmass_plugins.toolkit.sensors.choosing import first_guess, measured
from proofmass_plugins.toolkit.streams import Rule, band_limited, column, computed

_MOTION = {"angle": "rad", "speed": "rad/s", "angular_acceleration": "rad/s^2"}


@step(version=2)
def differentiate(
    recording: Recording,
    ctx: Context,
    *,
    order: Literal[1, 2] = 1,
    window: Positive | None = None,
    degree: Degree = 3,
    channels: list[str] | None = None,
) -> Recording:
    """Differentiate by central differences or, given a window, by Savitzky-Golay.

    The channels keep their names, and their units follow. The frequency response is plotted.

    Parameters
    ----------
    order
        The first or the second derivative.
    window
        Seconds over which a polynomial is fitted around each sample. A longer window gives less
        noise and a lower bandwidth.
    degree
        The degree of that polynomial.
    channels
        By default all signals.
    """
    chosen, rate = signals(recording, channels), recording.even_rate()
    if window is None:
        title, samples, degree = "Central difference", 3, 2
    elif degree < order:
        raise UsageError(
            f"a polynomial of degree {degree} has no derivative of order {order}", "raise `degree`"
        )
    else:
        title, samples = "Savitzky-Golay derivative", window_samples(recording, window, degree + 1)
    kernel = kernels.savgol_kernel(samples, degree, order, rate)
    ctx.show(kernel_plot(title, kernel, rate, order))

    def derivative(values: Array) -> Array:
        # The weights do not sum to exactly zero, so an offset would leak through.
        return kernels.savgol(values - values[0], samples, degree, order, rate)

    result = filtered(recording, chosen, derivative, ctx, samples, samples)
    result = result.replace(channels=_times_seconds(recording, chosen, -order, ctx))
    return band_limited(result, kernels.bandwidth(kernel, rate, order))


def _times_seconds(
    recording: Recording, chosen: Sequence[Channel], power: int, ctx: Context
) -> list[Channel]:
    seconds = units.power("s", power)
    return [
        replace(c, unit=units.multiply(c.unit, seconds)) if c in chosen else c
        for c in drop_uncertainties(recording, chosen, ctx)
    ]


@step(version=2)
def integrate(
    recording: Recording,
    ctx: Context,
    *,
    method: Literal["trapezoid", "simpson"] = "trapezoid",
    initial: float = 0.0,
    channels: list[str] | None = None,
) -> Recording:
    """Integrate over time. The channels keep their names, and their units follow.

    Parameters
    ----------
    method
        Simpson's rule is more accurate for smooth motion, but amplifies noise near Nyquist.
    initial
        The value at the first sample, in the channel's unit times seconds.
    channels
        By default all signals.
    """
    chosen, rate = signals(recording, channels), recording.even_rate()
    areas = partial(interval_areas, rate=rate, simpson=method == "simpson")
    # An even margin keeps the pairs of Simpson's rule in step from piece to piece.
    parts = computed(recording, {c.name: Rule.of(areas, c.name) for c in chosen}, margin=2)

    def summing(name: str) -> Rule:
        lost = partial(
            ctx.warn,
            "missing_samples",
            f"'{name}' of {recording.name} has missing samples, after the first of which its "
            f"integral is unknown; a `resample` step before this one fills short gaps",
        )
        return Rule([name], partial(_running_sum, initial, lost))

    rules = {c.name: summing(c.name) for c in chosen}
    return computed(parts, rules, _times_seconds(recording, chosen, 1, ctx))


def interval_areas(values: Array, rate: float, simpson: bool = False) -> Array:
    """Give the area of the interval before each sample, whose running sum is the integral.

    It is 0 where a stretch of finite samples begins, and NaN for a missing sample.
    """
    padded = np.pad(np.where(np.isfinite(values), values, np.nan), 2, constant_values=np.nan)
    earlier, before, at, after = (padded[n : n + len(values)] for n in range(4))
    areas = np.where(np.isnan(before), 0 * at, (before + at) / 2)
    if simpson:
        # The two intervals of a pair share one parabola; at an end the neighbouring one serves.
        ahead, behind = before - 2 * at + after, earlier - 2 * before + at
        opens_pair = np.arange(len(values)) % 2 == 1
        bend = np.where(np.isnan(behind) | (opens_pair & ~np.isnan(ahead)), ahead, behind)
        areas -= np.nan_to_num(bend) / 12
    return areas / rate


def _running_sum(total: float, lost: Callable[[], None]) -> Callable[[Array], Array]:
    begun = False

    def run(areas: Array) -> Array:
        nonlocal total, begun
        known = np.isfinite(areas)
        if not known.all():
            lost()
        first = 0 if begun else int(np.argmax(np.r_[known, True]))
        sums = np.cumsum(np.r_[total, areas[first:]])
        total, begun = sums[-1], first < len(areas)
        return np.r_[np.full(first, np.nan), sums[1:]]

    return run


@step(version=1)
def decode_encoder(
    recording: Recording,
    ctx: Context,
    *,
    counts_per_rev: Positive,
    channel: str | None = None,
    window: Positive = 0.1,
    wrap: NonNegative | None = None,
) -> Recording:
    """Replace an encoder's counts by `angle`, `speed` and `angular_acceleration`.

    Each has the standard uncertainty due to quantisation. The speed takes over the counter's role.
    Uneven samples are decoded by their timestamps, and no speed is fitted across a stall.

    Parameters
    ----------
    counts_per_rev
        Counts in one revolution, after quadrature decoding.
    channel
        The counter. By default the only channel, or the only one with "enc" in its name or counts
        as its unit.
    window
        Seconds over which a parabola is fitted around each sample; three samples at least.
    wrap
        The count at which the counter wraps to zero, or 0 if it never does. By default one
        revolution or a power of two, as the data show.
    """
    counter = _counter(recording, channel, ctx)
    if recording.timebase.uneven and recording.rate:
        return _decoded_by_stamps(recording, counter, counts_per_rev, window, wrap, ctx)
    rate = recording.even_rate()
    samples = window_samples(recording, max(window, 3 / rate), 3)
    if wrap is None:
        wrap = encoder.find_wrap(partial(column, recording, counter.name), counts_per_rev)
    ctx.show(kernel_plot("Encoder speed", kernels.savgol_kernel(samples, 2, 1, rate), rate, 1))
    unwrap = Rule([counter.name], partial(_unwrapping, wrap, counter.name, ctx))
    counts = computed(recording, {counter.name: unwrap})

    def part(derivative: int, uncertainty: bool, values: Array) -> Array:
        function = encoder.turned_u if uncertainty else encoder.turned
        return function(values, rate, counts_per_rev, samples, derivative)

    rules = {}
    for derivative, name in enumerate(_MOTION):
        rules[name] = Rule.of(partial(part, derivative, False), counter.name)
        rules[f"{name}_u"] = Rule.of(partial(part, derivative, True), counter.name)
    return computed(counts, rules, _with_motion(recording, counter, ctx), margin=samples)


def _with_motion(recording: Recording, counter: Channel, ctx: Context) -> list[Channel]:
    channels = [c for c in drop_uncertainties(recording, [counter], ctx) if c != counter]
    for name, unit in _MOTION.items():
        role = counter.role if name == "speed" else None
        channels += [Channel(name, unit, role=role), Channel(f"{name}_u", unit)]
    return channels


def _decoded_by_stamps(
    recording: Recording,
    counter: Channel,
    counts_per_rev: float,
    window: float,
    wrap: float | None,
    ctx: Context,
) -> Recording:
    """Decode uneven samples, which `resample` cannot prepare since it would smear each wrap."""
    stamps, counts = recording.time(), recording[counter.name]
    if not np.all(np.diff(stamps) >= 0):
        raise DataError(
            f"the time of {recording.name} runs backwards, so its speed is unknown",
            "`trim` it to a part between restarts of its clock",
        )
    motion = encoder.stamped_motion(stamps, counts, counts_per_rev, window, wrap)
    known = stamps[np.isfinite(counts)]
    if len(known) < len(stamps):
        ctx.warn("missing_samples", f"'{counter.name}' has missing counts, whose motion is unknown")
    if wrap != 0 and len(known) > 1 and len(between_stalls(known)) > 1:
        ctx.warn(
            "missing_samples",
            f"the logger of '{counter.name}' stalled, so the angle after the gap may be wrong by "
            "whole wraps of the counter, unless the speed was steady; the speed is not affected",
        )
    own = {"angular_acceleration": "acceleration"}
    columns = {
        name + end: getattr(motion, own.get(name, name) + end)
        for name in _MOTION
        for end in ("", "_u")
    }
    rules = {name: Rule([counter.name], partial(_serving, v)) for name, v in columns.items()}
    return computed(recording, rules, _with_motion(recording, counter, ctx))


def _serving(values: Array) -> Callable[[Array], Array]:
    done = 0

    def run(block: Array) -> Array:
        nonlocal done
        done += len(block)
        return values[done - len(block) : done]

    return run


def _counter(recording: Recording, key: str | None, ctx: Context) -> Channel:
    able = signals(recording, [key]) if key else measured(recording)
    found = first_guess(
        able,
        lambda channel: "enc" in channel.name.lower().replace("reference", ""),
        lambda channel: channel.unit == "count",
    )
    return only(found or able, recording, "encoder", "channel", ctx)


def _unwrapping(wrap: float, name: str, ctx: Context) -> Callable[[Array], Array]:
    unwrap = encoder.Unwrapper(wrap)

    def run(counts: Array) -> Array:
        if not np.isfinite(counts).all():
            turns = ", and the angle after them may be wrong by whole wraps" if wrap else ""
            ctx.warn(
                "missing_samples",
                f"'{name}' has missing counts, so the motion within half a window of them is "
                f"unknown{turns}",
            )
        return unwrap(counts)

    return run

"""A sensor beside a reference for its motion: finding the two, in SI, on one time base."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proofmass import Channel, Context, DataError, Dataset, Recording, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.clocks import on_times_of
from proofmass_plugins.toolkit.sensors.channels import (
    REFERENCE,
    SENSOR,
    find_channels,
    reference_candidates,
)
from proofmass_plugins.toolkit.sensors.choosing import measured_in, require, with_role
from proofmass_plugins.toolkit.sensors.loading import load
from proofmass_plugins.toolkit.uncertainty.verdicts import is_wrong_unit, warn_of_scale

ACCELERATION = "m/s^2"
# Indexed by how often the acceleration has been integrated.
REFERENCE_UNITS = (ACCELERATION, "m/s", "m")
REFERENCE_KINDS = ("an acceleration", "a velocity", "a position")


@dataclass(frozen=True)
class Pair:
    """A sensor's channel and its reference, which is the acceleration integrated 0 to 2 times."""

    recording: Recording
    sensor: Channel
    reference: Channel
    integrations: int
    sign: float = 1.0

    @property
    def unit(self) -> str | None:
        """The SI unit in which the sensor's readings are given."""
        return units.si(self.sensor.unit)

    def blocks(self, size: int) -> Iterator[tuple[Array, Array]]:
        """Yield the readings and the reference, both in SI."""
        scale = self.sign * units.factor(self.reference.unit, REFERENCE_UNITS[self.integrations])
        for block in self.recording.blocks([self.sensor.name, self.reference.name], size):
            yield in_si(block[self.sensor.name], self.sensor), scale * block[self.reference.name]


def in_si(values: Array, channel: Channel) -> Array:
    """Convert a channel's values to its SI unit; those of an unknown unit stay as they are."""
    unit = units.si(channel.unit)
    return units.convert(values, channel.unit, unit) if unit else values


def one_pair(data: Dataset, ctx: Context, invert_reference: bool = False) -> Pair:
    """Find the pair in one recording, or in two that each hold one of the channels."""
    references = [r for r in data if with_role(r, REFERENCE)]
    if len(data) == 2 and len(references) == 1 and not with_role(references[0], SENSOR):
        other = next(r for r in data if r is not references[0])
        return find_pair(_joined(other, references[0], ctx), invert_reference)
    if len(data) > 1:
        raise DataError(
            f"one recording is needed, but the data hold {len(data)}",
            ", ".join(recording.name for recording in data[:8]),
            "give one file and name its `channels` and `reference`, or use `proofmass batch`",
        )
    return find_pair(data[0], invert_reference)


def find_pair(recording: Recording, invert_reference: bool = False) -> Pair:
    """Find the sensor and its reference, whose unit tells what it measures."""
    reference = _reference(recording)
    others = recording.replace(channels=[c for c in recording.channels if c is not reference])
    (sensor,) = find_channels(others, counts=(1,))
    for channel in (sensor, reference):
        if channel.text:
            raise DataError(f"the channel '{channel.name}' holds text", "name a numeric channel")
    if (integrations := _integrations(reference)) is None:
        raise DataError(
            f"the reference '{reference.name}' "
            + (f"has the wrong unit, {reference.unit}" if reference.unit else "has no unit"),
            "its unit must say whether it is an acceleration, a velocity or a position",
            "state it with --set reference_unit=..., such as g, mm/s or um; "
            "convert a reference in volts first",
        )
    return Pair(recording, sensor, reference, integrations, -1.0 if invert_reference else 1.0)


def _integrations(channel: Channel) -> int | None:
    fits = (k for k, unit in enumerate(REFERENCE_UNITS) if units.compatible(channel.unit, unit))
    return next(fits, None)


def _reference(recording: Recording) -> Channel:
    found = reference_candidates(recording, measured_in(*REFERENCE_UNITS[1:]))
    return require(found, recording, "reference", "reference")[0]


def _joined(sensed: Recording, referenced: Recording, ctx: Context) -> Recording:
    """Interpolate the reference onto the sensor's times, and keep the span that both cover."""
    channel, (sensor,) = _reference(referenced), find_channels(sensed, counts=(1,))
    values = load(referenced, [channel], None)
    reference = on_times_of(sensed, referenced, values, ctx, degree=5)[:, 0]
    if not len(known := np.flatnonzero(np.isfinite(reference))):
        raise DataError(f"the reference '{channel.name}' is empty", "check the file")
    both = slice(known[0], known[-1] + 1)
    name = f"{channel.name} (reference)" if channel.name == sensor.name else channel.name
    return Recording.from_arrays(
        {sensor.name: sensed[sensor.name][both], name: reference[both]},
        {sensor.name: sensor.unit, name: channel.unit},
        rate=sensed.even_rate(),
        name=sensed.name,
        roles={sensor.name: SENSOR, name: REFERENCE},
        metadata=sensed.metadata,
    )


def check_gain(gain: float, pair: Pair, ctx: Context, plots: tuple = ()) -> None:
    """Refuse a reference that a sensor in acceleration units contradicts in sign or in size.

    ``gain`` is the reading per unit of the reference's acceleration. A smaller mismatch of size
    gives a warning.
    """
    names = f"'{pair.sensor.name}' and the reference '{pair.reference.name}'"
    flip = f"if the reference has the opposite sign, use {ctx.setting('invert_reference')}".replace(
        "...", "true" if pair.sign > 0 else "false"
    )
    if pair.unit != ACCELERATION:
        if gain < 0:
            ctx.warn(
                "negative_scale", f"{names} have opposite signs, so the scale is negative; {flip}"
            )
    elif is_wrong_unit(gain):
        raise DataError(
            f"{names} differ in size by a factor of {max(abs(gain), 1 / abs(gain)):.3g}, "
            f"so a unit is wrong",
            f"they are taken to be in {pair.sensor.unit} and {pair.reference.unit}, "
            f"which makes the {'sensor' if abs(gain) > 1 else 'reference'} the larger",
            "state the right one with --set reference_unit=... or --set unit=...",
            plots=plots,
        )
    elif gain < 0:
        raise DataError(f"{names} have opposite signs", flip, plots=plots)
    else:
        scale = units.factor(pair.sensor.unit, ACCELERATION) / gain
        warn_of_scale(scale, pair.sensor.unit, ACCELERATION, f"the units of {names}", ctx)


def warn_of_unsettled_delay(pair: Pair, ctx: Context) -> None:
    """Warn that the iteration for the delay between the two did not converge."""
    ctx.warn(
        "not_converged",
        f"the delay in {pair.recording.name} did not converge, so the result may be off by more "
        "than its uncertainty; check that both channels share one clock, and that neither is "
        "AC-coupled",
    )

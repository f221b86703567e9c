"""A sensor beside a reference for its motion: finding the two, in SI, on one time base."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proofmass import Channel, Context, DataError, Recording, UsageError, units
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.detection.chunks import CHUNK, chunks
from proofmass_plugins.toolkit.sections.timeline import Timeline
from proofmass_plugins.toolkit.sensors.channels import (
    find_channels,
    reference_candidates,
)
from proofmass_plugins.toolkit.sensors.choosing import measured_in, require
from proofmass_plugins.toolkit.uncertainty.verdicts import is_wrong_unit, warn_of_scale
from proofmass_plugins.vibration.two_clocks import TwoClocks

ACCELERATION = "m/s^2"
# Indexed by how often the acceleration has been integrated.
REFERENCE_UNITS = (ACCELERATION, "m/s", "m")
REFERENCE_KINDS = ("an acceleration", "a velocity", "a position")


@dataclass(frozen=True)
class Pair:
    """A sensor's channel and its reference, which is the acceleration integrated 0 to 2 times.

    ``clocks`` says how the reference was retimed, if it has a clock of its own.
    """

    recording: Recording
    sensor: Channel
    reference: Channel
    integrations: int
    sign: float = 1.0
    clocks: TwoClocks | None = None

    @property
    def zero(self) -> float:
        """The seconds from the first sample of the sensor's file to that of the pair."""
        return Timeline(self.recording).seconds(0)

    @property
    def delay_note(self) -> str:
        """What to add to the description of a fitted delay."""
        return " at its first sample, with any offset of their clocks" if self.clocks else ""

    @property
    def unit(self) -> str | None:
        """The SI unit in which the sensor's readings are given."""
        return units.si(self.sensor.unit)

    def blocks(self, size: int) -> Iterator[tuple[Array, Array]]:
        """Yield the readings and the reference, both in SI."""
        scale = self.sign * units.factor(self.reference.unit, REFERENCE_UNITS[self.integrations])
        if self.clocks:  # its derivatives are by its own clock's seconds, not the sensor's
            scale /= (1 + self.clocks.match.skew) ** self.integrations
        for block in self.recording.blocks([self.sensor.name, self.reference.name], size):
            yield in_si(block[self.sensor.name], self.sensor), scale * block[self.reference.name]

    def read(self) -> tuple[Array, Array]:
        """Give all of `blocks`, as arrays that the caller may change."""
        readings, reference = np.empty((2, self.recording.samples))
        for part, block in zip(chunks(len(readings)), self.blocks(CHUNK), strict=True):
            readings[part], reference[part] = block
        return readings, reference


def in_si(values: Array, channel: Channel) -> Array:
    """Convert a channel's values to its SI unit; those of an unknown unit stay as they are."""
    unit = units.si(channel.unit)
    return units.convert(values, channel.unit, unit) if unit else values


def find_pair(recording: Recording, invert_reference: bool = False) -> Pair:
    """Find the sensor and its reference, whose unit tells what it measures."""
    reference = find_reference(recording)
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


def may_be_reference(recording: Recording) -> list[Channel]:
    """List the channels that are a reference by role, by name, or as a velocity or a position."""
    return reference_candidates(recording, measured_in(*REFERENCE_UNITS[1:]))


def find_reference(recording: Recording) -> Channel:
    """Give the one reference, or say how to name it."""
    return require(may_be_reference(recording), recording, "reference", "reference")[0]


def refuse_high_pass(recording: Recording, lost: str) -> None:
    """Refuse `band_hz` with a low edge. ``lost`` is what it removes and the method needs."""
    if is_high_passed(recording):
        raise UsageError(
            f"`band_hz` removes the mean of {recording.name}, and with it {lost}",
            "leave `band_hz` out, or give it a low edge of 0",
        )


def is_high_passed(recording: Recording) -> bool:
    """Say whether `band_hz` has removed the recording's mean."""
    return bool(recording.metadata.get("band_hz", [0])[0])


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
            "state the right one with --set reference_unit=... or --set unit=...; if both are "
            "right, look for a resonance or a low-pass filter near the motion's frequency",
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

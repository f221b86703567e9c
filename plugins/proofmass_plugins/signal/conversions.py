"""Steps that work sample by sample: units, and the corrections of an analogue front end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from proofmass import (
    Channel,
    Context,
    DataError,
    Positive,
    Recording,
    Unit,
    UsageError,
    step,
    units,
)
from proofmass_plugins.toolkit.arrays import Array
from proofmass_plugins.toolkit.dsp.signals import (
    in_unit_of,
    quoted_names,
    signals,
    uncertainties,
)
from proofmass_plugins.toolkit.sensors.channels import REFERENCE
from proofmass_plugins.toolkit.sensors.choosing import measured
from proofmass_plugins.toolkit.streams import Rule, computed

_SUPPLY_RANGE = (0.5, 1.5)  # of the nominal voltage; beyond this the unit or the channel is wrong


@dataclass(frozen=True)
class _Conversion:
    """A channel's new values and their derivative by the old, from it and any ``others``."""

    unit: str | None
    value: Callable[..., Array]
    derivative: Callable[..., Array | float]
    others: Sequence[str] = ()


def _changed(recording: Recording, changes: Mapping[str, _Conversion]) -> Recording:
    stated = uncertainties(recording)
    rules, new_units = {}, {}
    for name, change in changes.items():
        rules[name], new_units[name] = Rule.of(change.value, name, *change.others), change.unit
        if u := stated.get(name):
            propagate = partial(_propagated, change, in_unit_of(u, recording.channel(name)))
            rules[u.name] = Rule.of(propagate, u.name, name, *change.others)
            new_units[u.name] = change.unit
    channels = [replace(c, unit=new_units.get(c.name, c.unit)) for c in recording.channels]
    return computed(recording, rules, channels)


def _propagated(change: _Conversion, factor: float, u: Array, *inputs: Array) -> Array:
    return factor * u * np.abs(change.derivative(*inputs))


@step(version=2)
def convert_units(
    recording: Recording, *, to: Unit | None = None, channels: list[str] | None = None
) -> Recording:
    """Convert channels, and their uncertainties, to another unit.

    Parameters
    ----------
    to
        The new unit. By default each channel's SI unit.
    channels
        By default all whose unit can be converted.
    """
    chosen = signals(recording, channels) if channels else _convertible(recording, to)
    return _changed(recording, {c.name: _conversion(c, to) for c in chosen})


def _convertible(recording: Recording, to: str | None) -> list[Channel]:
    able = measured(recording)
    found = [c for c in able if units.compatible(c.unit, to or c.unit)]
    if not found:
        raise DataError(
            f"no channel of {recording.name} can be converted to {to or 'SI'}",
            f"their units are: {', '.join(dict.fromkeys(c.unit or 'unknown' for c in able))}",
            "state a unit that the file lacks with --set unit=...",
        )
    return found


def _conversion(channel: Channel, to: str | None) -> _Conversion:
    unit = to or units.si(channel.unit) or "SI"
    factor = units.factor(channel.unit, unit)
    return _Conversion(unit, partial(units.convert, unit=channel.unit, to=unit), lambda _: factor)


def _volt(channel: Channel) -> float:
    """Give one volt in the channel's unit, or 1 if it holds no voltage."""
    unit = channel.unit
    return units.factor("V", unit) if unit and units.compatible(unit, "V") else 1.0


def _electrical(recording: Recording, keys: list[str] | None, besides: str = "") -> list[Channel]:
    """Give the channels named, or else the signals in volts, counts or no stated unit."""
    found = [c for c in signals(recording, keys) if c.name != besides]
    raw = [
        c
        for c in found
        if c.role != REFERENCE
        and (c.unit is None or any(units.compatible(c.unit, u) for u in ("V", "count", "raw")))
    ]
    if not (chosen := found if keys else raw):
        raise DataError(
            f"{recording.name} has no channel in volts or counts to correct",
            "name the channels to correct in `channels`",
        )
    return chosen


def _each(values: list[float] | None, chosen: Sequence[Channel], option: str) -> list[float]:
    values = values or [0.0]
    if len(values) not in (1, len(chosen)):
        raise UsageError(
            f"`{option}` has {len(values)} values for the channels {quoted_names(chosen)}",
            "give one value for all, or one for each",
        )
    return values * (len(chosen) // len(values))


@step(version=2)
def correct_amplifier(
    recording: Recording,
    *,
    gain: list[float],
    negative_gain: list[float] | None = None,
    input_offset: list[float] | None = None,
    output_offset: list[float] | None = None,
    channels: list[str] | None = None,
) -> Recording:
    """Recover an amplifier's input, where output = gain (input - input_offset) + output_offset.

    Each option takes one value, or one for each channel. Offsets are in volts, or in the
    channel's own unit if that is not a voltage.

    Parameters
    ----------
    gain
        Output over input. Negative for an inverting amplifier.
    negative_gain
        The gain for inputs below `input_offset`, if it differs.
    input_offset
        What is subtracted from the input before it is amplified. By default 0.
    output_offset
        What is added afterwards. By default 0.
    channels
        By default the sensor's channels in volts, counts or no stated unit.
    """
    chosen = _electrical(recording, channels)
    settings = zip(
        _each(gain, chosen, "gain"),
        _each(negative_gain or gain, chosen, "negative_gain"),
        _each(input_offset, chosen, "input_offset"),
        _each(output_offset, chosen, "output_offset"),
        strict=True,
    )
    changes = {c.name: _amplifier(c, *each) for c, each in zip(chosen, settings, strict=True)}
    return _changed(recording, changes)


def _amplifier(
    channel: Channel, gain: float, negative_gain: float, before: float, after: float
) -> _Conversion:
    if gain * negative_gain <= 0:
        raise UsageError(
            f"gains of {gain:g} and {negative_gain:g} for the two polarities cannot be undone",
            "give gains that are not zero and have the same sign",
        )
    before, after = before * _volt(channel), after * _volt(channel)

    def derivative(output: Array) -> Array:
        return np.where((output - after) * gain < 0, 1 / negative_gain, 1 / gain)

    return _Conversion(
        channel.unit, lambda output: (output - after) * derivative(output) + before, derivative
    )


@step(version=2)
def correct_supply(
    recording: Recording,
    ctx: Context,
    *,
    supply: str,
    nominal: Positive,
    channels: list[str] | None = None,
) -> Recording:
    """Refer a ratiometric sensor's output to its nominal supply: output × nominal / supply.

    Put it after `correct_amplifier`: it needs the whole output, measured from ground.

    Parameters
    ----------
    supply
        The channel that holds the supply voltage.
    nominal
        The nominal supply in volts, or in that channel's own unit if that is not a voltage.
    channels
        By default the sensor's channels in volts, counts or no stated unit.
    """
    (rail,) = signals(recording, [supply])
    level = nominal * _volt(rail)

    def derivative(output: Array, volts: Array) -> Array:
        usable = (volts > _SUPPLY_RANGE[0] * level) & (volts < _SUPPLY_RANGE[1] * level)
        if not usable.all():
            ctx.warn(
                "supply_out_of_range",
                f"'{rail.name}' of {recording.name} is at times missing or over 50 % from "
                f"{nominal:g}, and those samples are left missing; check `nominal` and the unit",
            )
        return level / np.where(usable, volts, np.nan)

    chosen = _electrical(recording, channels, rail.name)
    changes = {
        c.name: _Conversion(
            c.unit, lambda x, volts: x * derivative(x, volts), derivative, [rail.name]
        )
        for c in chosen
    }
    return _changed(recording, changes)


@step(version=1)
def scale_temperature(
    recording: Recording,
    *,
    channels: list[str],
    sensitivity: float,
    reading: float,
    at_celsius: float = 25.0,
) -> Recording:
    """Turn a linear temperature sensor's output into °C.

    Parameters
    ----------
    channels
        The temperature sensors' channels.
    sensitivity
        In V/K, or in the channel's own unit per kelvin if that is not a voltage.
    reading
        The output at `at_celsius`, likewise in volts or in the channel's own unit.
    at_celsius
        The temperature at which the sensor gives `reading`.
    """
    if not sensitivity or not channels:
        raise UsageError(
            "a temperature needs a channel and a sensitivity other than 0",
            "take the sensitivity from the datasheet, such as 0.008 for 8 mV/K",
        )

    def change(volt: float) -> _Conversion:
        derivative = 1 / (sensitivity * volt)
        return _Conversion(
            "degC", lambda x: at_celsius + (x - reading * volt) * derivative, lambda _: derivative
        )

    return _changed(recording, {c.name: change(_volt(c)) for c in signals(recording, channels)})
